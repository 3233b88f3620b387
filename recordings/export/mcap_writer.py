"""Writing tables as MCAP, for Foxglove, PlotJuggler and the `mcap` library."""

import json
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from drivers.text.number_format import format_rows
from fusion.samples import Table
from recordings.files import atomic_write
from recordings.recorder.file_format import ESTIMATES, FORMAT_VERSION

_ROWS_A_PIECE = 4096
# Log times are nanoseconds, which many readers keep in a signed 64-bit number.
_LATEST_S = 9e9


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
                (table.t[start], channel, start, table.rows(slice(start, start + _ROWS_A_PIECE)))
                for start in range(0, len(table), _ROWS_A_PIECE)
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
