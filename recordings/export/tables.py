"""Writing tables as canonical CSV, or as MCAP for Foxglove, PlotJuggler and the `mcap` library."""

import gzip
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from drivers.text.number_format import format_header, format_rows
from fusion.samples import Array, Table
from recordings.files import atomic_write
from recordings.recorder.file_format import ESTIMATES, FORMAT_VERSION

_ROWS_A_PIECE = 8192
_MESSAGES_A_PIECE = 4096
# Log times are nanoseconds, which many readers keep in a signed 64-bit number.
_LATEST_S = 9e9


def write_csv(
    path: str | os.PathLike[str],
    t: Array,
    columns: Mapping[str, Array],
    progress: Callable[[float], None] | None = None,
) -> None:
    """Write `t` and columns of its length, as `write_table` does. `progress` is as for `write_mcap`."""
    if any(len(column) != len(t) for column in columns.values()):
        raise ValueError("Every column must be as long as t.")

    def pieces() -> Iterator[Table]:
        for start in range(0, max(len(t), 1), _ROWS_A_PIECE):
            rows = slice(start, start + _ROWS_A_PIECE)
            values = np.empty((len(t[rows]), len(columns)))
            for index, column in enumerate(columns.values()):
                values[:, index] = column[rows]
            yield Table(t[rows], values, tuple(columns))
            if progress:
                progress(min(1.0, rows.stop / max(len(t), 1)))

    write_table(path, pieces())


def write_table(path: str | os.PathLike[str], tables: Iterable[Table]) -> None:
    """Write wide tables with the same columns end to end: all or nothing, gzipped if the name ends in .gz.

    Raises InputError if the file cannot be written.
    """
    path = Path(path)
    packed = path.suffix.lower() == ".gz"
    columns: tuple[str, ...] | None = None
    with (
        atomic_write(path) as file,
        # With no name or date inside, equal samples give equal files. Higher levels gain little on digits.
        gzip.GzipFile("", "wb", 2, file, mtime=0) if packed else nullcontext(file) as stream,
    ):
        for table in tables:
            if columns is None:
                columns = table.columns
                stream.write(format_header(columns))
            elif table.columns != columns:
                raise ValueError("Every table must have the same columns.")
            for start in range(0, len(table), _ROWS_A_PIECE):
                piece = table.rows(slice(start, start + _ROWS_A_PIECE))
                stream.write(format_rows(piece.t, piece.values))
        if columns is None:
            stream.write(format_header(()))


def write_mcap(
    path: str | os.PathLike[str],
    tables: Mapping[str, Table],
    progress: Callable[[float], None] | None = None,
) -> None:
    """Write each table as a topic of JSON messages, one a row: all or nothing. Raises InputError.

    A message's log time is its `t`, unless some `t` would not fit: then the earliest row has log time 0.
    `progress` gets the part done, from 0 to 1, and may raise to cancel.
    """
    from mcap.writer import Writer

    filled = [table for table in tables.values() if len(table)]
    first_s = min((float(table.t.min()) for table in filled), default=0.0)
    last_s = max((float(table.t.max()) for table in filled), default=0.0)
    origin_s = 0.0 if first_s >= 0.0 and last_s < _LATEST_S else first_s
    total, written = sum(map(len, filled)), 0
    with atomic_write(Path(path)) as file:
        writer = Writer(file)
        writer.start(library="gyrodeck")
        writer.add_metadata(ESTIMATES, {"format_version": str(FORMAT_VERSION)})
        pieces = []
        for topic, table in tables.items():
            name = "gyrodeck." + topic.strip("/").replace("/", ".")
            schema = writer.register_schema(name, "jsonschema", _schema(table))
            channel = writer.register_channel(topic, "json", schema)
            pieces += [
                (table.t[start], channel, start, table.rows(slice(start, start + _MESSAGES_A_PIECE)))
                for start in range(0, len(table), _MESSAGES_A_PIECE)
            ]
        for _, channel, start, piece in sorted(pieces, key=lambda entry: entry[:3]):
            times_ns = np.rint(np.clip(piece.t - origin_s, 0.0, _LATEST_S) * 1e9).astype(np.int64).tolist()
            for row, (time_ns, message) in enumerate(zip(times_ns, _messages(piece), strict=True), start):
                writer.add_message(channel, time_ns, message, time_ns, row)
            written += len(piece)
            if progress:
                progress(written / total)
        writer.finish()


def _schema(table: Table) -> bytes:
    properties: dict[str, object] = {"t": {"type": "number", "description": "seconds, on the input's clock"}}
    # Foxglove refuses a list of types.
    properties |= {column: {"type": "number", "nullable": True} for column in table.columns}
    return json.dumps({"type": "object", "properties": properties, "required": ["t"]}).encode()


def _messages(table: Table) -> Iterator[bytes]:
    """The compiled CSV formatter makes the digits, several times faster than `json` does."""
    keys = [json.dumps(column).replace("%", "%%") for column in ("t", *table.columns)]
    template = ("{" + ",".join(f"{key}:%b" for key in keys) + "}").encode()
    text = format_rows(table.t, np.where(np.isfinite(table.values), table.values, np.nan))
    # Twice, since neighbouring empty cells share a comma.
    text = text.replace(b",,", b",null,").replace(b",,", b",null,").replace(b",\n", b",null\n")
    return (template % tuple(line.split(b",")) for line in text.splitlines())
