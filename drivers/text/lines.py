"""Text of any form, from a file or a link, as blocks of raw numbers under a heading."""

import math
import re
from collections import deque
from itertools import groupby

import numpy as np

from drivers.limits import MAX_COLUMNS, MAX_LINE_BYTES
from drivers.options import ReadOptions, parse_columns
from drivers.tally import Mishap, Tally
from drivers.text.forms.cells import (
    NOISE,
    SEPARATORS,
    filled_width,
    is_missing,
    is_value,
    narrow_numbers,
    read_number,
    split_cells,
    split_row,
)
from drivers.text.forms.dates import DateReader
from drivers.text.forms.headers import CANONICAL, Header, find_header, is_sensor, read_names
from drivers.text.forms.layout import Layout
from drivers.text.forms.printed_lines import COMMENT, LooseRows, numbers_in, payload, unwrap
from drivers.text.forms.records import TAGGED_FORM, Record, RecordTable, read_record
from drivers.text.forms.survey import Survey
from drivers.text.meaning.interpretation import Heading, RawRows, join_rows
from drivers.text.number_scan import scan_rows
from fusion.errors import InputError
from fusion.findings import Kind
from fusion.samples import Array

_LINES_ABOVE = 60
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_UNIT_SIGNS = bytes(range(128)) + "°²µ".encode("cp1252")


class TextParser:
    """Reads UTF-8 with LF in pieces of any size. Plain rows go through a kernel, other lines through Python.

    A header takes effect when a row of its width follows, so that a damaged one displaces nothing.
    A file comes with a `survey`, and raises InputError where a link gets a remark and carries on.
    """

    def __init__(self, options: ReadOptions, findings: Tally, survey: Survey | None = None) -> None:
        self.layout: Layout | None = None
        self.records = RecordTable(options.dates)
        self.unfinished = b""
        self.device_text: deque[str] = deque(maxlen=20)
        self.text_lines = self.numbered_lines = 0  # Those that were skipped, and of them those with numbers.
        self.line = 0  # The number of the last line that has ended.
        self.shown: list[list[str]] = []  # The cells of the first `most_shown` rows, as written.
        self.most_shown = 0
        self._options, self._findings, self._survey = options, findings, survey
        self._separator = options.separator
        self._given = () if options.columns is None else parse_columns(options.columns)
        self._loose = LooseRows(len(self._given))
        self._above: deque[str] = deque(maxlen=_LINES_ABOVE)
        self._misses: set[tuple[str, int, int]] = set()
        self._misfit = ""
        self.lacks_header = False  # Whether `advice` asks for a header.
        self._skipping = self._counted = self._started = False
        self._monitor, self._logger = DateReader(None), DateReader(None)
        self._stamp_s: float | None = None  # That of the logger which printed this line.
        self._arrival_s = math.nan
        self._rows: list[tuple[list[float] | Array, int, float]] = []
        self._parts: list[RawRows] = []

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the table's columns."""
        return self.layout.names if self.layout else self._given

    def feed(self, data: bytes) -> list[RawRows]:
        """The rows of all lines that `data` completes."""
        if self._skipping:
            skipped, newline, data = data.partition(b"\n")
            self._count_skipped(skipped)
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
            self._refuse_length(self.line + 1)
            self.skip_line()
        return self._take()

    def finish(self) -> list[RawRows]:
        """The last row of named values, which no later line will end."""
        if self.layout is None:
            self._add_records(self.records.admit_rest())
            self._end_record_row()
        return self._take()

    def skip_line(self) -> None:
        """Give up the unfinished line, up to its newline. It counts as unreadable once it has a byte."""
        self._counted &= self._skipping
        self._count_skipped(self.unfinished)
        self.unfinished = b""
        self._skipping = True

    def _count_skipped(self, skipped: bytes) -> None:
        if skipped and not self._counted:
            self._counted = True
            self._findings.tally(Mishap.UNREADABLE, [self.line + 1])

    def advice(self) -> str:
        """Why lines give no rows at present, and what settles it; empty if they do."""
        return self._misfit

    def explain(self, findings: Tally) -> None:
        """Say what form the text was taken to have, unless it is the canonical one."""
        if self.layout:
            if self.layout.separator != ",":
                sign = self.layout.separator
                findings.assume(Kind.FORM, f"Cells are separated by {SEPARATORS.get(sign, repr(sign))}.")
            self.layout.explain(findings)
        elif self.records.form:
            findings.assume(
                Kind.FORM, f"The lines are {self.records.form}, and a row ends where a name comes again."
            )

    def _read_lines(self, data: bytes, end: int) -> None:
        view = np.frombuffer(data, np.uint8, end)
        start = filled = 0
        cells = np.empty((0, 0))
        while start < end:
            layout = self.layout
            if layout and layout.plain and not self._above and len(self.shown) >= self.most_shown:
                width = len(layout.names)
                if cells.shape[1] != width:
                    # A cell takes at least its separator. Pages that are never written cost no memory.
                    cells, filled = np.empty(((end - start) // width + 1, width)), 0
                # Until a number has shown the decimal mark, no byte is one and only whole numbers pass.
                point = ord(layout.decimal[0]) if layout.decimal else -1
                separator, first = ord(layout.separator), filled
                start, filled = scan_rows(view, start, separator, point, MAX_LINE_BYTES, cells, first)
                if count := filled - first:
                    self._end_rows()
                    places = np.arange(self.line + 1, self.line + 1 + count)
                    self._parts.append(
                        RawRows(layout.heading, cells[first:filled], places, np.full(count, np.nan))
                    )
                    self.line += count
                    self._misfit = ""
            if start < end:
                stop = data.index(b"\n", start)
                self.line += 1
                if stop - start > MAX_LINE_BYTES:
                    self._refuse_length(self.line)
                    self._findings.tally(Mishap.UNREADABLE, [self.line])
                elif stop > start:
                    try:
                        self._read_line(data[start:stop])
                    except InputError as error:
                        self._refuse(error)
                start = stop + 1

    def _refuse(self, error: InputError) -> None:
        if self._survey is not None:
            raise type(error)(f"Line {self.line}: {error}").cured_by(**error.cure)
        self._findings.tally(Mishap.UNREADABLE, [self.line])
        self._misfit, self.lacks_header = str(error), False

    def _refuse_length(self, line: int) -> None:
        if self._survey is not None:
            sentence = f"Line {line} is longer than {MAX_LINE_BYTES:,} bytes, which is the limit."
            if not self._started:
                raise InputError(sentence)
            self._findings.warn(Kind.LIMIT, sentence)

    def _read_line(self, line: bytes) -> None:
        text = self._decode(line)
        text, times = payload(text)
        seconds = self._monitor.read(times["arrival"]) if "arrival" in times else None
        self._arrival_s, self._stamp_s = math.nan if seconds is None else seconds, self._logged_s(times)
        if text.strip(' \t,;"'):
            self._read_text(self._loose.as_row(text))

    def _logged_s(self, times: dict[str, str]) -> float | None:
        if "clock" in times:
            seconds = self._logger.read(times["clock"])
            return None if seconds is None else seconds + int(times.get("us", 0)) / 1e6
        number = read_number(times.get("ms") or times.get("s") or "none")
        return None if number is None or math.isnan(number) else number / (1e3 if "ms" in times else 1)

    def _read_text(self, text: str) -> None:
        layout = self.layout
        if layout is None or layout.separator == ",":
            text = unwrap(text)
        comment = COMMENT.match(text) is not None
        if not comment and "\0" not in text:
            if layout and not self._above and self._read_row(layout, split_cells(text, layout.separator)):
                return
            tabular = layout or (self._survey and self._survey.shape)
            if not tabular and (record := read_record(text, tagged=self._options.columns is None)):
                self._add_records(self.records.admit(record._replace(stamp_s=self._stamp_s)))
                self._note_above(text)
                return
            if not tabular:
                self.records.note_title(text)
        separator, cells, values = split_row(text, self._separator)
        if not comment and "\0" not in text and self._read_new_row(text, separator, cells, values):
            return
        if not self._started and (match := _SEPARATOR_LINE.fullmatch(text)):
            self._separator = self._separator or match[1]
        elif values and not comment and values + sum(map(is_missing, cells)) == len(cells):
            self._note_misfit(separator, cells)
        elif layout is None and not comment and (rows := self._loose.learn(text)) is not None:
            for row in rows:
                self._read_text(row)
        elif not comment and self._is_damaged(text, cells, values):
            self._findings.tally(Mishap.UNREADABLE, [self.line])
        else:
            self._note_above(text)
            if not _is_header(text, layout):
                self.text_lines += self._started
                self.numbered_lines += self._started and len(numbers_in(text)) > 2
                self.device_text.append(text.strip()[:200])

    def _is_damaged(self, text: str, cells: list[str], values: int) -> bool:
        """Whether a line that is no row was meant as one, or is noise; any other is a message."""
        if NOISE.search(text):
            return not _is_header(text, self.layout)
        if self.layout:
            cells = split_cells(text, self.layout.separator)
            return 2 * sum(map(is_value, cells)) >= len(cells)
        if self.records.likely_form == TAGGED_FORM:
            return False
        return (bool(self.records.form) and text[0] in "{>") or 2 * values > len(cells)

    def _decode(self, line: bytes) -> str:
        encoding = "utf-8" if self._survey else self._options.encoding or "utf-8"
        text = line.decode(encoding, "replace")
        if "\ufffd" in text and not line.translate(None, _UNIT_SIGNS) and not self._options.encoding:
            text = line.decode("cp1252")
        return narrow_numbers(text).lstrip("\ufeff").rstrip("\x1a")

    def _note_above(self, text: str) -> None:
        self._above.append(text)
        self._misses.clear()

    def _read_row(self, layout: Layout, cells: list[str]) -> bool:
        values = layout.read(cells)
        if values is None:
            return False
        if layout is not self.layout:
            self._end_rows()
            self.layout = layout
        stamps = [math.nan if self._stamp_s is None else self._stamp_s] * layout.stamped
        self._rows.append((values + stamps, self.line, self._arrival_s))
        self._above.clear()
        self._misfit, self._started = "", True
        if len(self.shown) < self.most_shown:
            self.shown.append(cells[: len(values)])
        return True

    def _read_new_row(self, text: str, separator: str, cells: list[str], values: int) -> bool:
        """Read a line that follows text or fits no table: under a new header, the old one, or none."""
        old = self.layout
        if values > MAX_COLUMNS:
            raise InputError(f"The line has {len(cells)} columns, and the limit is {MAX_COLUMNS}.")
        shape = (separator, len(cells))
        usual = self._survey is not None and self._survey.shape == shape
        if self._survey and self._survey.shape and not usual and not old:
            other = split_cells(text, self._survey.shape[0])
            if len(other) == self._survey.shape[1]:
                separator, cells, usual = self._survey.shape[0], other, True
        key = (*shape, filled_width(cells))
        header = None
        if values and self._above and key not in self._misses:
            header = find_header(list(self._above), separator, cells)
            if header and len(header.names) > MAX_COLUMNS:
                raise InputError(f"The line has {len(header.names)} columns, and the limit is {MAX_COLUMNS}.")
            if header and self._is_new(header, separator, usual):
                layout = self._layout(header, separator, header.names, cells)
                if self._read_row(layout, cells):
                    self._forget_text(header)
                    return True
                self._misfit = self._misfit or layout.problem
            else:
                self._misses.add(key)
        if old:
            return bool(self._above) and self._read_row(old, split_cells(text, old.separator))
        if 2 * values < filled_width(cells) or (self.records.form and not self._given):
            return False
        if self._given:
            return self._read_row(self._layout(None, separator, self._given, cells), cells)
        if usual and not any(_is_header(line, None) for line in self._above):
            width = filled_width(cells)
            names = tuple(f"column {number + 1}" for number in range(max(width, len(cells) - 1)))
            return self._read_row(self._layout(None, separator, names, cells), cells)
        return False

    def _is_new(self, header: Header, separator: str, usual: bool) -> bool:
        old = self.layout
        if (
            old
            and old.header
            and header.names == old.header.names
            and header.units in (None, old.header.units)
        ):
            return separator != old.separator
        if not CANONICAL.isdisjoint(header.names):
            return True
        if old:
            return (
                header.familiar and len(header.names) > 1 and _is_header(separator.join(header.names), None)
            )
        if self._survey:
            return usual and (header.familiar or separator != " ")
        return header.familiar or (len(header.names) > 2 and separator != " " and not self._given)

    def _layout(
        self, header: Header | None, separator: str, names: tuple[str, ...], row: list[str]
    ) -> Layout:
        decimal = self._options.decimal or (self._survey and self._survey.decimal) or None
        if separator == "," and not decimal and not any("," in cell for cell in row):
            decimal = "."
        layout = Layout(header, separator, names, decimal)
        if header is None:
            layout.heading = Heading(None, preamble=tuple(self._above))
        layout.find_dates(row, self._options.dates, unpadded=bool(self._survey and self._survey.unpadded))
        layout.find_units(row)
        if self._stamp_s is not None:
            layout.add_logger_time()
        return layout

    def _forget_text(self, header: Header) -> None:
        """A header with unfamiliar names passed for a message until its row came."""
        if self.device_text and all(name in self.device_text[-1] for name in header.names[:3]):
            self.device_text.pop()

    def _note_misfit(self, separator: str, cells: list[str]) -> None:
        offered = next((line for line in reversed(self._above) if _is_header(line, None)), "")
        names = split_cells(offered, separator) if offered else self.columns
        self._findings.tally(Mishap.UNREADABLE if names else Mishap.UNNAMED, [self.line])
        self.lacks_header = not names
        if not names:
            self._misfit = (
                f"There are {len(cells)} columns, but no header that names them. Put a line "
                "such as t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z first, or name them with --columns."
            )
        elif len(names) == len(cells):
            self._misfit = "The numbers' decimal mark is unclear. Give it with --decimal."
        else:
            source = "--columns" if names == self._given else "the header"
            self._misfit = f"The rows have {len(cells)} cells, but {source} names {len(names)} columns."
            if names == self._given:
                self._misfit += " Name every column, with - for one to skip."
            if separator == "," and len(cells) > 1.5 * len(names):
                self._misfit += " If commas are also the decimal marks, save it with another separator."

    def _add_records(self, records: list[Record]) -> None:
        for record in records:
            if self.records.ends_row(record):
                self._end_record_row()
            if self.records.widens(record):
                self._end_rows()
            self.records.add(record)
            self._started = True

    def _end_record_row(self) -> None:
        if (row := self.records.take_row()) is not None:
            self._rows.append((row, self.line, self._arrival_s))

    def _end_rows(self) -> None:
        if self._rows:
            values, places, arrivals = zip(*self._rows, strict=True)
            heading = self.layout.heading if self.layout else self.records.heading()
            self._parts.append(RawRows(heading, np.array(values), np.array(places), np.array(arrivals)))
            self._rows = []

    def _take(self) -> list[RawRows]:
        self._end_rows()
        parts, self._parts = self._parts, []
        return [join_rows(list(group)) for _, group in groupby(parts, lambda part: part.heading)]


def _is_header(text: str, layout: Layout | None) -> bool:
    """Whether the line is plainly a header and no message."""
    for separator in SEPARATORS:
        if separator in text and (names := read_names(text, separator)):
            if layout and tuple(names[: filled_width(names)]) == layout.names:
                return True
            if not CANONICAL.isdisjoint(names) or sum(map(is_sensor, names)) >= 2 + (separator == " "):
                return True
    return False
