"""Writing canonical CSV."""

import gzip
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from drivers.text.number_format import format_header, format_rows
from fusion.samples import Array, Table
from recordings.files import atomic_write

_ROWS_A_PIECE = 8192


def write_csv(
    path: str | os.PathLike[str],
    t: Array,
    columns: Mapping[str, Array],
    progress: Callable[[float], None] | None = None,
) -> None:
    """Write `t` and columns of its length, as `write_table` does. `progress` gets the part done, 0 to 1."""
    if any(len(column) != len(t) for column in columns.values()):
        raise ValueError("Every column must be as long as t.")

    def pieces() -> Iterator[Table]:
        for start in range(0, max(len(t), 1), _ROWS_A_PIECE):
            rows = slice(start, start + _ROWS_A_PIECE)
            values = np.empty((len(t[rows]), len(columns)))
            for index, column in enumerate(columns.values()):
                values[:, index] = column[rows]
            yield Table(t[rows], values, tuple(columns))

    _write(Path(path), pieces(), len(t), progress)


def write_table(
    path: str | os.PathLike[str], tables: Iterable[Table], progress: Callable[[float], None] | None = None
) -> None:
    """Write wide tables with the same columns end to end: all or nothing, gzipped if the name ends in .gz.

    `progress` gets the part done, from 0 to 1, and may raise to cancel. The length of an iterator is not
    known, so for one it gets 0 until the end. Raises InputError if the file cannot be written.
    """
    _write(Path(path), tables, sum(map(len, tables)) if isinstance(tables, list | tuple) else 0, progress)


def _write(path: Path, tables: Iterable[Table], total: int, progress: Callable[[float], None] | None) -> None:
    progress = progress or (lambda _: None)
    packed = path.suffix.lower() == ".gz"
    columns: tuple[str, ...] | None = None
    written = 0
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
                written += len(piece)
                progress(written / total if total else 0.0)
        if columns is None:
            stream.write(format_header(()))
        if not total:
            progress(1.0)
