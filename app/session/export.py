"""Writing a range of the session's history to a file. It takes a while, so not on the GUI thread."""

from pathlib import Path

import numpy as np

from app.session.history import ESTIMATES
from app.session.session import Session
from fusion.errors import InputError
from fusion.maths.series import rows_between
from fusion.samples import EXTRA_PREFIX, Table, join_streams
from recordings.export.csv_writer import write_table
from recordings.export.mcap_writer import write_mcap

_PATIENCE_S = 120.0


def export_range(session: Session, path: Path, start_s: float, end_s: float, *, estimates: bool) -> None:
    """CSV holds the estimates or else the samples, and MCAP holds both. Raises InputError."""
    session.fusion.wait_idle(_PATIENCE_S)  # Otherwise the estimates could mix old and new parameters.
    both = path.suffix.lower() == ".mcap"
    tables = {"estimates": _estimates(session, start_s, end_s)} if estimates or both else {}
    if both or not estimates:
        streams = session.source.samples(start_s, end_s).streams
        topics = {name.replace(EXTRA_PREFIX, "extra/"): table for name, table in streams.items()}
        tables |= topics if both else {"samples": join_streams(streams)}
    tables = {name: table for name, table in tables.items() if len(table)}
    if not tables:
        raise InputError(f"There is nothing to export from {start_s:.2f} s to {end_s:.2f} s.")
    if both:
        write_mcap(path, tables)
    else:
        write_table(path, list(tables.values()))


def _estimates(session: Session, start_s: float, end_s: float) -> Table:
    """The columns that `gyrodeck fuse` writes."""
    names = tuple(name for name, signal in session.registry.outputs.items() if not signal.optional)
    with session.history.lock:
        track = session.history.track(ESTIMATES)
        if track is None:
            return Table(np.empty(0), np.empty((0, len(names))), names)
        rows = rows_between(track.t.rows, start_s, end_s)
        columns = {
            signal.name: track.parts[part].rows[rows, column]
            for part, signals in track.signals.items()
            for column, signal in enumerate(signals)
        }
        return Table(track.t.rows[rows].copy(), np.column_stack([columns[name] for name in names]), names)
