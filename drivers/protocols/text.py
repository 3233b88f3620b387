"""The text protocol, which is also canonical CSV: a header of names, then rows of numbers."""

import csv
import math
import re
from collections import deque

import numpy as np

from drivers.assembler import Rows
from drivers.findings import Fault, Findings
from drivers.options import ReadOptions, parse_columns
from drivers.protocols.number_scan import scan_rows
from drivers.protocols.time_names import find_time_column
from fusion.samples import CANONICAL_COLUMNS, Table

MAX_LINE_BYTES = 65536
MAX_COLUMNS = 1024
UNTIMED = -math.inf

_SEPARATOR, _POINT = b",."
_CANONICAL = frozenset(CANONICAL_COLUMNS)
_NOISE = re.compile("[\x00-\x08\x0a-\x1f\x7f\ufffd]")


def split_cells(line: bytes) -> list[str]:
    text = line.decode(errors="replace").lstrip("\ufeff").strip()
    try:
        cells = next(csv.reader([text], skipinitialspace=True)) if '"' in text else text.split(",")
    except csv.Error:
        cells = text.split(",")
    return [cell.strip() for cell in cells]


def read_cell(cell: str) -> float | None:
    """The cell's number; NaN if it is empty or not finite; None if it is no number."""
    if cell in ("", "ovf"):  # Arduino prints "ovf" for a float that is too large.
        return math.nan
    try:
        value = float(cell)
    except ValueError:
        return None
    if "_" in cell or not cell.isascii():  # Only Python takes these for numbers.
        return None
    return value if math.isfinite(value) else math.nan


def read_header(cells: list[str]) -> tuple[str, ...] | None:
    """The column names, if the cells are a header."""
    # Noise from a starting board, or a comment sign, can stand before the first name.
    names = [_NOISE.split(cells[0])[-1].lstrip("# "), *cells[1:]]
    if len(names) > MAX_COLUMNS or (
        _CANONICAL.isdisjoint(names) and not (names[1:] and find_time_column(names))
    ):
        return None
    if any(name and (read_cell(name) is not None or _NOISE.search(name)) for name in names):
        return None
    return tuple(name or f"column {number}" for number, name in enumerate(names, 1))


class TextParser:
    """Reads bytes in pieces of any size. Plain rows go through a kernel, and only other lines through Python.

    A header takes effect when a row of its width follows, so that a damaged one displaces nothing.
    Rows with neither a time column nor a rate are read only if `live`, and get the stamp UNTIMED.
    """

    def __init__(self, options: ReadOptions, findings: Findings, *, live: bool = False) -> None:
        self.columns: tuple[str, ...] = ()
        self.unfinished = b""
        self.device_text: deque[str] = deque(maxlen=20)
        self.text_lines = 0
        self.counted_rows = 0  # Rows whose time comes from the rate.
        self._rate = options.rate
        self._live = live
        self._findings = findings
        self._given = () if options.columns is None else parse_columns(options.columns)
        self._offered: tuple[str, ...] = ()
        self._refusal = ""
        self._misfit_width = 0
        self._skipping = False
        self.line = 0  # The number of the last line that has ended.
        self._cells = np.empty((0, 0))
        self._places = np.empty(0, np.int64)
        self._filled = 0
        self._blocks: list[Rows] = []
        if self._given and self._is_usable(self._given, "--columns"):
            self.columns = self._given

    def feed(self, data: bytes) -> list[Rows]:
        """The rows of all lines that `data` completes."""
        if self._skipping:
            _, newline, data = data.partition(b"\n")
            if not newline:
                return []
            self._skipping = False
            self.line += 1
        data = self.unfinished + data
        end = data.rfind(b"\n") + 1
        self.unfinished = data[end:]
        if end:
            self._read_lines(data, end)
        if len(self.unfinished) > MAX_LINE_BYTES:
            self.skip_line()
        blocks, self._blocks = self._blocks, []
        return blocks

    def skip_line(self) -> None:
        """Give up the unfinished line, up to its newline."""
        if not self._skipping:
            self._findings.count(Fault.UNREADABLE, [self.line + 1])
        self.unfinished = b""
        self._skipping = True

    def advice(self) -> str:
        """Why lines give no rows at present, and what settles it; empty if they do."""
        if not self.columns and self._refusal:
            return self._refusal
        names = self._offered or self.columns
        if self._misfit_width and names:
            source = "--columns" if names == self._given else "the header"
            return f"The rows have {self._misfit_width} cells, but {source} names {len(names)} columns."
        if self._misfit_width:
            return (
                f"There are rows of {self._misfit_width} numbers, but no header that names them. Put a line "
                "such as t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z first, or name them with --columns."
            )
        return ""

    def _read_lines(self, data: bytes, end: int) -> None:
        view = np.frombuffer(data, np.uint8, end)
        start = 0
        self._begin_block(end)
        while start < end:
            if len(self.columns) > 1 and not self._offered:
                first = self._filled
                start, self._filled = scan_rows(
                    view, start, _SEPARATOR, _POINT, MAX_LINE_BYTES, self._cells, first
                )
                if count := self._filled - first:
                    self._places[first : self._filled] = np.arange(self.line + 1, self.line + 1 + count)
                    self.line += count
                    self._misfit_width = 0
            if start < end:
                stop = data.index(b"\n", start)
                self.line += 1
                self._read_line(data[start:stop], end - start)
                start = stop + 1
        self._end_block()

    def _read_line(self, line: bytes, bytes_left: int) -> None:
        if len(line) > MAX_LINE_BYTES:
            self._findings.count(Fault.UNREADABLE, [self.line])
            return
        cells = split_cells(line)
        if cells == [""]:
            return
        if header := read_header(cells):
            self._offer(header)
            return
        values = [read_cell(cell) for cell in cells]
        if self._offered and _fits(values, self._offered):
            self._adopt(bytes_left)
        if _fits(values, self.columns) and b"\0" not in line:
            self._offered = ()
            self._misfit_width = 0
            self._cells[self._filled] = [math.nan if value is None else value for value in values]
            self._places[self._filled] = self.line
            self._filled += 1
        elif None not in values:
            self._misfit_width = len(values)
            self._findings.count(Fault.UNREADABLE if self.columns else Fault.UNNAMED, [self.line])
        elif 2 * values.count(None) <= len(values) or _NOISE.search("".join(cells)):
            self._findings.count(Fault.UNREADABLE, [self.line])
        else:
            self.text_lines += 1
            self.device_text.append(line.decode(errors="replace").strip()[:200])

    def _offer(self, header: tuple[str, ...]) -> None:
        renamed = len(header) == len(self._given) and (_count_known(header) < _count_known(self._given))
        if header == self.columns or renamed:
            self._offered = ()
        elif self._is_usable(header, "The header"):
            self._offered = header
        elif self.columns:
            self._findings.count(Fault.UNREADABLE, [self.line])

    def _is_usable(self, names: tuple[str, ...], source: str) -> bool:
        if len(set(names)) < len(names):
            self._refusal = f"{source} names {max(names, key=names.count)!r} more than once."
        elif self._rate is None and not self._live and not find_time_column(names):
            self._refusal = (
                f"{source} has no time column whose name gives its unit, such as t (in seconds), time_ms or "
                "time_us. Name one with --columns, or give the rows a second with --rate."
            )
        else:
            return True
        return False

    def _adopt(self, bytes_left: int) -> None:
        if self.columns:
            former = "--columns" if self.columns == self._given else "the one before"
            self._findings.remark(
                f"A header differs from {former}, and is used from there on: {','.join(self._offered)[:200]}."
            )
        self._end_block()
        self.columns, self._offered = self._offered, ()
        self._begin_block(bytes_left)

    def _begin_block(self, byte_count: int) -> None:
        # A cell takes at least its separator. Pages that are never written cost no memory.
        capacity = byte_count // len(self.columns) + 1 if self.columns else 0
        self._cells = np.empty((capacity, len(self.columns)))
        self._places = np.empty(capacity, np.int64)

    def _end_block(self) -> None:
        count, self._filled = self._filled, 0
        if not count:
            return
        cells = self._cells[:count]
        time = find_time_column(self.columns)
        if time:
            index = self.columns.index(time.name)
            stamps, cells = cells[:, index] / time.ticks_per_s, np.delete(cells, index, axis=1)
            if time.name != "t":
                self._findings.assume(f"The column {time.name} is the time, in {time.unit}.")
        elif self._rate is None:
            stamps = np.full(count, UNTIMED)
        else:
            self._findings.assume(
                f"There is no time column; the rows are taken at {self._rate:g} Hz from t = 0."
            )
            stamps = np.arange(self.counted_rows, self.counted_rows + count) / self._rate
            self.counted_rows += count
        names = tuple(name for name in self.columns if not time or name != time.name)
        self._blocks.append(Rows(Table(stamps, cells, names), self._places[:count].copy()))


def _count_known(names: tuple[str, ...]) -> int:
    return len(_CANONICAL.intersection(names)) + bool(find_time_column(names))


def _fits(values: list[float | None], names: tuple[str, ...]) -> bool:
    """Whether the cells are a row of these columns. Columns that no estimator reads may hold words."""
    return (
        len(values) == len(names)
        and any(value is not None for value in values)
        and not any(value is None and name in _CANONICAL for value, name in zip(values, names, strict=True))
    )
