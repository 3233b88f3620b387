"""Writing a range of the session's history to a file."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from app.session.fusion_run import FusionRun
from app.session.history import ESTIMATES
from app.session.session import Session
from fusion.errors import InputError
from fusion.maths.series import rows_between
from fusion.pipeline.pipeline import Fused
from fusion.samples import EXTRA_PREFIX, Samples, Table, concatenate, join_streams
from recordings.export.tables import write_mcap, write_table


class Export:
    """A range of the source that is open as it is made, under the parameters of that moment."""

    def __init__(self, session: Session, start_s: float, end_s: float) -> None:
        self._start_s, self._end_s = start_s, end_s
        self._history, self._registry = session.history, session.registry
        self._copy = session.source.log is None  # A link's rows move as its history is trimmed.
        self._taken = session.fusion.look(self._take)

    def write(self, path: Path, *, estimates: bool) -> None:
        """CSV holds the estimates or else the samples, and MCAP holds both. Raises InputError.

        It takes a while, so it is not for the GUI thread.
        """
        streams, blocks = self._taken.result()
        both = path.suffix.lower() == ".mcap"
        parts = list(self._estimates(blocks)) if estimates or both else []
        tables = {"estimates": concatenate(parts)} if parts else {}
        if both or not estimates:
            topics = {name.replace(EXTRA_PREFIX, "extra/"): table for name, table in streams.items()}
            tables |= topics if both else {"samples": join_streams(streams)}
        tables = {name: table for name, table in tables.items() if len(table)}
        if not tables:
            raise InputError(f"There is nothing to export from {self._start_s:.2f} s to {self._end_s:.2f} s.")
        if both:
            write_mcap(path, tables)
        else:
            write_table(path, list(tables.values()))

    def _take(self, run: FusionRun) -> tuple[Samples, Iterable[Fused]]:
        """The samples and the estimates. Where the history lags, the export fuses its own."""
        streams = self._history.streams(self._start_s, self._end_s, copy=self._copy)
        track = self._history.track(ESTIMATES)
        if track is None or not run.settled:
            return streams, run.replay()
        rows = rows_between(track.t.rows, self._start_s, self._end_s)
        outputs = {name: np.array(part.rows[rows], copy=self._copy) for name, part in track.parts.items()}
        return streams, [Fused(track.t.rows[rows].copy(), outputs)]

    def _estimates(self, blocks: Iterable[Fused]) -> Iterator[Table]:
        """The columns that `gyrodeck fuse` writes."""
        names = tuple(name for name, signal in self._registry.outputs.items() if not signal.optional)
        for block in blocks:
            rows = rows_between(block.t, self._start_s, self._end_s)
            columns = {
                signal.name: block.outputs[name][rows, column]
                for name, kind in self._registry.estimators.items()
                for column, signal in enumerate(kind.outputs)
            }
            yield Table(block.t[rows], np.column_stack([columns[name] for name in names]), names)
            if len(block.t) and block.t[-1] > self._end_s:
                return
