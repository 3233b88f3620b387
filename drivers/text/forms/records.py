"""Lines that name their values: the Arduino plotter's pairs, Teleplot and JSON."""

import json
import math
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from drivers.limits import MAX_COLUMNS, MAX_JSON_DEPTH
from drivers.text.forms.cells import read_number
from drivers.text.forms.dates import DateReader, is_date
from drivers.text.forms.headers import is_time
from drivers.text.forms.printed_lines import NUMBER, UNIT, as_pairs
from drivers.text.meaning import Heading, is_known_name
from fusion.errors import InputError
from fusion.samples import Array

_PAIR = re.compile(
    rf"[\s,;|]*([^\W\d][^:=,;|\t]{{0,60}}?) *[:=]\s*({NUMBER})"
    rf"(?:(?![,;|\t]) ?({UNIT}))?"
    r"(?=[\s,;|]|$)"
)
_TELEPLOT = re.compile(
    rf"(?:>|(?=[^\W\d]\S*:\d\S*:))([^:|]{{1,60}}):(?:({NUMBER}):)?({NUMBER})(?:§([^|]{{0,20}}))?(?:\|\w*)?"
)
# Only a date or a time from 1970, since a shorter number may be what is left of a damaged line.
_LEADING_STAMP = re.compile(r"(?:(1\d{9}(?:\d{3}|\.\d+)?)|(\d{4}-\d\d-\d\d[ T][\d:.]{7,17}\d))[,;:\s]+")
_BARE_AXIS = re.compile(r"(?i)[wxyz](?:$| \()")
_STAMP = "time_ms"
# Values that are printed one after another share a row, though the clock ticks meanwhile.
_SAME_ROW_MS = 3.0
# A message such as "Range: 250" names a value too, but not again and again.
_REPEATS = 3
_MOST_HELD = 256

Values = dict[str, float | str]


class Record(NamedTuple):
    form: str
    values: Values


def read_record(text: str) -> Record | None:
    """The line's named values, if that is all it holds. Raises InputError past a limit."""
    text = text.strip()
    if text.startswith("{"):
        return _read_json(text.removesuffix(","))
    values: Values = {}
    if match := _TELEPLOT.fullmatch(text):
        name, stamp, number, unit = match.groups()
        values = {_STAMP: _number(stamp)} if stamp else {}
        return Record("Teleplot values", values | {f"{name} ({unit})" if unit else name: _number(number)})
    text = text.removeprefix(">").rstrip(",;| \t")
    if leading := _LEADING_STAMP.match(text):
        text = text[leading.end() :]
    if (record := _read_pairs(text)) is None and (spelled := as_pairs(text)) != text:
        record = _read_pairs(spelled)
    if record and leading:
        return Record(record.form, {"host_time": leading[2] or float(leading[1]), **record.values})
    return record


def _read_pairs(text: str) -> Record | None:
    at = 0
    pairs: list[tuple[str, str, str | None]] = []
    while at < len(text):
        if (match := _PAIR.match(text, at)) is None:
            return None
        pairs.append((match[1], match[2], match[3]))
        at = match.end()
        # As in "Accel X: 1, Y: 2, Z: 3 g", where the first name and the last unit hold for all three.
        if (
            match[1] in ("z", "Z")
            and len(pairs) > 2
            and pairs[-2][0] in ("y", "Y")
            and pairs[-3][0][-1] in "xX"
        ):
            group = pairs[-3][0][:-1]
            pairs[-3:] = [(group + name[-1], number, unit or match[3]) for name, number, unit in pairs[-3:]]
    values: Values = {f"{name} ({unit})" if unit else name: _number(number) for name, number, unit in pairs}
    return Record("name:value pairs", values) if pairs and len(values) == len(pairs) else None


def _number(cell: str) -> float:
    value = read_number(cell)
    return math.nan if value is None else value


def _read_json(text: str) -> Record | None:
    too_deep = InputError(f"The line's JSON is nested more than {MAX_JSON_DEPTH} deep, which is the limit.")
    try:
        document = json.loads(text, parse_int=float)
    except RecursionError:
        raise too_deep from None
    except ValueError:
        return None
    values: Values = {}

    def flatten(name: str, node: Any, depth: int) -> None:
        if isinstance(node, dict | list):
            if depth >= MAX_JSON_DEPTH:
                raise too_deep
            keys = node if isinstance(node, dict) else "xyz" if len(node) == 3 else map(str, range(len(node)))
            for key, child in zip(keys, node.values() if isinstance(node, dict) else node, strict=True):
                flatten(f"{name}.{key}"[-200:] if name else key, child, depth + 1)
        elif isinstance(node, str):
            if is_date(node):
                values[name] = node
            elif node and (number := read_number(node)) is not None:
                values[name] = number
        elif node is not None:
            values[name] = float(node) if math.isfinite(node) else math.nan

    flatten("", document, 0)
    source = next(
        (document[key] for key in ("sensor", "type", "name") if isinstance(document.get(key), str)), ""
    )
    if source and any(name in ("x", "values.x", "data.x") for name in values):
        values = {name if is_time(name) else f"{source}.{name}": value for name, value in values.items()}
    values = {name.encode(errors="replace").decode(): value for name, value in values.items()}
    return Record("JSON lines", values) if values else None


class RecordTable:
    """Gathers named values into rows. A row ends where a name comes again; a new name adds a column."""

    def __init__(self, dates: str | None) -> None:
        self.form = ""
        self.names: dict[str, int] = {}
        self._order = dates
        self._dates: dict[int, DateReader] = {}
        self._held: list[Record] = []
        self._counts: Counter[str] = Counter()
        self._row: dict[int, float] = {}
        self._stamp_ms = math.nan
        self._title = ""

    def heading(self) -> Heading:
        return Heading(tuple(self.names), date_columns=frozenset(self._dates))

    def note_title(self, text: str) -> None:
        """A line such as "Gyroscope:" names the bare axes on the lines below it."""
        title = text.strip()
        if title.endswith(":"):
            self._title = title[:-1] if is_known_name(f"{title[:-1]} x") else ""

    def admit(self, record: Record) -> list[Record]:
        """The records that are now known to be data. The first ones wait until their names have repeated."""
        if self._title and all(_BARE_AXIS.match(name) for name in record.values):
            titled = {f"{self._title} {name}": value for name, value in record.values.items()}
            record = Record(record.form, titled)
        if self.form:
            return [record] if record.form == self.form else []
        if len(self._held) == _MOST_HELD:
            self._held, self._counts = [], Counter()
        self._held.append(record)
        self._counts.update(name for name in record.values if name != _STAMP)
        if all(self._counts[name] < _REPEATS for name in record.values):
            return []
        self.form, held, self._held = record.form, self._held, []
        # What comes before the first repeated name is a boot message, or a line joined in its middle.
        repeated = [all(self._counts[name] != 1 for name in each.values) for each in held]
        first = repeated.index(True) if True in repeated and self.form != "JSON lines" else 0
        return [each for each in held[first:] if each.form == self.form]

    def admit_rest(self) -> list[Record]:
        """At the end of a very short input: the records that still wait, if they are plainly data."""
        held = [each for each in self._held if len(each.values) > 2 and each.form == self._held[-1].form]
        self.form, self._held = held[0].form if held else self.form, []
        return held

    def ends_row(self, record: Record) -> bool:
        stamp = record.values.get(_STAMP) if self.form == "Teleplot values" else None
        if isinstance(stamp, float) and abs(stamp - self._stamp_ms) > _SAME_ROW_MS:
            return bool(self._row)
        return any(
            self.names.get(name) in self._row
            and not (is_time(name) and (stamp is not None or value == self._row[self.names[name]]))
            for name, value in record.values.items()
        )

    def widens(self, record: Record) -> bool:
        """Whether the record has a new name. Raises InputError past the limit."""
        new = sum(name not in self.names for name in record.values)
        if len(self.names) + new > MAX_COLUMNS:
            raise InputError(
                f"The line brings the names to more than {MAX_COLUMNS}, which is the limit on columns."
            )
        return new > 0

    def add(self, record: Record) -> None:
        for name, value in record.values.items():
            index = self.names.setdefault(name, len(self.names))
            if isinstance(value, str):
                seconds = self._dates.setdefault(index, DateReader(self._order)).read(value)
                value = math.nan if seconds is None else seconds
            self._row.setdefault(index, value)
            if name == _STAMP:
                self._stamp_ms = value

    def take_row(self) -> Array | None:
        if not self._row:
            return None
        row = np.full(len(self.names), np.nan)
        row[list(self._row)] = list(self._row.values())
        self._row = {}
        return row
