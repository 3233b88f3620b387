"""Reading the rows under one header."""

import math
import re
from collections import Counter
from dataclasses import replace

from drivers.tally import Tally
from drivers.text.forms.cells import decimal_marks, filled_width, is_value, read_number
from drivers.text.forms.dates import DateReader, is_date, is_day
from drivers.text.forms.headers import CANONICAL, Header, is_sensor
from drivers.text.forms.records import LOGGER_TIME
from drivers.text.meaning.devices import MOST_DEVICES, names_device
from drivers.text.meaning.interpretation import Heading
from drivers.text.meaning.names import is_known_name
from drivers.text.units import UNITS, parse_unit
from fusion.findings import Kind

_WITH_LABEL = re.compile(r"([$A-Za-z][\w/]{0,20}[:,;\s]+)[-+]?\d[\d.]*")
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*(?:[eE][-+]?\d+)? ?([^\d\s.,:/+-]\S{0,11})")


class Layout:
    """How a table's lines are cut, and what their cells hold. `decimal` is None until a number shows it."""

    def __init__(
        self, header: Header | None, separator: str, names: tuple[str, ...], decimal: str | None
    ) -> None:
        self.header = header
        self.separator = separator
        self.names = names
        self.decimal = decimal
        self.heading = (
            Heading(None) if header is None else Heading(header.names, header.units, header.preamble)
        )
        self.problem = ""  # Why a line of the right width was last refused.
        self.text_columns: Counter[int] = Counter()
        self.rows = 0  # Those that the kernel has not read.
        self._sensors = [is_sensor(name) for name in names]
        self._dates: dict[int, DateReader] = {}
        self._days: dict[int, int] = {}
        self._endings: dict[int, str] = {}
        self._label = ""
        self.stamped = False  # Its rows have one more number than cells: a logger's time.

    @property
    def plain(self) -> bool:
        """Whether the compiled scanner can read its rows."""
        is_special = self._dates or self._endings or self._label or self.stamped or self.heading.labels
        return len(self.names) > 1 and not is_special and self.separator.isascii()

    def find_dates(self, row: list[str], order: str | None, *, unpadded: bool = False) -> None:
        """Take the columns of dates from the first row. A day in a column of its own joins its clock time."""
        for index, cell in enumerate(row[: len(self.names)]):
            name = self.names[index]
            if read_number(cell) is None and name not in CANONICAL:
                if not any(map(str.isdigit, cell)) or not (len(name) == 1 or is_known_name(name)):
                    self._sensors[index] = False
                # With no header, nothing says that a skipped word is not a device's name.
                tags_rows = is_known_name(f"{cell} x") if self.header else name == "-"
                if (tags_rows or names_device(name)) and not is_value(cell):
                    self.heading.labels[index] = []
            if is_date(cell):
                self._dates[index] = DateReader(order, unpadded=unpadded)
                if (
                    index
                    and is_day(row[index - 1])
                    and cell.count(":") + ("." not in cell) > 1
                    and is_date(f"{row[index - 1]} {cell}")
                ):
                    self._days[index] = index - 1
        self.heading = replace(self.heading, date_columns=frozenset(self._dates))

    def find_units(self, row: list[str]) -> None:
        """A cell such as "0.01 s" ends in its unit, and a first one such as "DATA:12" has a label."""
        units = list(self.heading.units or [""] * len(self.names))
        for index, cell in enumerate(row[: len(self.names)]):
            if (found := _WITH_UNIT.fullmatch(cell)) and any(parse_unit(found[1], each) for each in UNITS):
                self._endings[index] = units[index] = found[1]
                self._sensors[index] = is_sensor(self.names[index])
                self.heading.labels.pop(index, None)
        if (found := _WITH_LABEL.fullmatch(row[0])) and 0 not in self.heading.labels and 0 not in self._dates:
            self._label, self._sensors[0] = found[1], is_sensor(self.names[0])
        if self._endings:
            self.heading = replace(self.heading, units=tuple(units))

    def add_logger_time(self) -> None:
        self.stamped, (names, units) = True, (self.heading.names, self.heading.units)
        self.heading = replace(
            self.heading,
            names=names and (*names, LOGGER_TIME),
            units=units and (*units, ""),
            date_columns=self.heading.date_columns | {len(self.names)},
            stamped=True,
        )

    def read(self, cells: list[str]) -> list[float] | None:
        """The row's numbers; None if they are no row of this table. Only other columns may hold words."""
        width = len(self.names)
        if len(cells) != width and not filled_width(cells) <= width < len(cells):
            return None
        if self._label:
            cells = [cells[0].removeprefix(self._label), *cells[1:]]
        if self._endings:
            cells = [
                cell.removesuffix(self._endings.get(index, "")).strip() for index, cell in enumerate(cells)
            ]
        if self.decimal is None and (marks := set(decimal_marks(cells))):
            if len(marks - {"?"}) != 1:
                return None
            (self.decimal,) = marks - {"?"}
        decimal = self.decimal or "."
        values, words, numbers = [], [], 0
        for index in range(width):
            value = read_number(cells[index], decimal)
            if value is None and index not in self._dates:
                if self._sensors[index]:
                    self.problem = (
                        f"The cell {cells[index][:40]!r} under {self.names[index]} is not a number."
                    )
                    return None
                words.append(index)
            numbers += value is not None and value == value
            values.append(math.nan if value is None else value)
        if not numbers:
            return None
        for index, reader in self._dates.items():
            day = cells[self._days[index]] + " " if index in self._days else ""
            seconds = reader.read(day + cells[index])
            values[index] = math.nan if seconds is None else seconds
        for index, labels in self.heading.labels.items():
            label = cells[index]
            if label and label not in labels and len(labels) < MOST_DEVICES:
                labels.append(label)
            values[index] = labels.index(label) if label in labels else math.nan
        self.text_columns.update(words)
        self.rows += 1
        return values

    def explain(self, findings: Tally) -> None:
        """Say what only the rows have shown."""
        if self.decimal in (",", ".,"):
            marks = "A comma" if self.decimal == "," else "A comma or a point"
            findings.assume(Kind.FORM, f"{marks} in a number is its decimal mark.")
        for index, reader in self._dates.items():
            findings.assume(
                Kind.FORM,
                f"The column {self.names[index]} holds dates or clock times, in UTC unless they give a zone.",
            )
            if reader.unpadded:
                findings.assume(
                    Kind.FORM, "The milliseconds of clock times lack their leading zeros: 1:02:03.4 has 4 ms."
                )
            if reader.guessed:
                findings.assume(
                    Kind.FORM,
                    f"{reader.guessed} is taken as day, month, year, which affects only the start time; "
                    "--dates mdy changes it.",
                )
        worded = sorted(self.text_columns.keys() - self._days.values())
        if names := [self.names[index] for index in worded if self.names[index] != "-"]:
            findings.assume(Kind.FORM, f"Text in these columns is ignored: {', '.join(names)[:300]}.")
        for index, count in self.text_columns.items():
            if self.rows > count > max(self.rows / 2, 20) and is_known_name(self.names[index]):
                findings.warn(
                    Kind.FORM,
                    f"Most cells under {self.names[index]} are not numbers, so {count} of them are ignored.",
                )
