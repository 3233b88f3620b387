"""Lines that name their values: the Arduino plotter's pairs, Teleplot and JSON."""

import json
import math
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from drivers.limits import MAX_COLUMNS, MAX_JSON_DEPTH
from drivers.text.forms.cells import read_number, split_cells
from drivers.text.forms.dates import DateReader, is_date
from drivers.text.forms.headers import is_time
from drivers.text.forms.printed_lines import NUMBER, UNIT, as_pairs
from drivers.text.meaning.devices import names_device
from drivers.text.meaning.interpretation import Heading
from drivers.text.meaning.names import is_known_name, read_name
from fusion.errors import InputError
from fusion.samples import Array

_PAIR = re.compile(
    rf"[\s,;|]*([^\W\d][^:=,;|\t]{{0,60}}?) *[:=]\s*({NUMBER})"
    rf"(?:(?![,;|\t]) ?({UNIT}))?"
    r"(?=[\s,;|]|$)"
)
_TELEPLOT = re.compile(
    rf"(?:>|(?=[^\W\d]\S*:\d\S*:))([^:|]{{1,60}}):(?:({NUMBER}):)?({NUMBER})(?:§([^|]{{0,20}}))?(?:\|[\w,]*)?"
)
# Only a date or a time from 1970, since a shorter number may be what is left of a damaged line.
_LEADING_STAMP = re.compile(r"(?:(1\d{9}(?:\d{3}|\.\d+)?)|(\d{4}-\d\d-\d\d[ T][\d:.]{7,17}\d))[,;:\s]+")
_BARE_AXIS = re.compile(r"(?i)([wxyz])\d?($| \(.*)")
# As in "100.02 7 IMU_GYRO 1.5 0.8 0.3", where a word says whose three numbers follow.
_TAGGED = re.compile(
    rf"(?:({NUMBER})[,;\s]+(?:(\d+)[,;\s]+)?)?([A-Za-z]\w{{2,30}})" + rf"[,;\s]+({NUMBER})" * 3 + r"[,;\s]*"
)
TAGGED_FORM = "rows labelled with a sensor's name"
_STAMP, LOGGER_TIME = "time_ms", "the logger's time"
_SENDER = "id"
_FEWEST_IN_A_BATCH = 5  # Fewer numbers in a list are a vector or a quaternion.
# Values that are printed one after another share a row, though the clock ticks meanwhile.
_SAME_ROW_MS = 3.0
# A message such as "Range: 250" names a value too, but not again and again.
_REPEATS = 3
_MOST_HELD = 256

_AS_JSON = {"'": '"', "True": "true", "False": "false", "None": "null", "nan": "NaN", "(": "[", ")": "]"}
_PYTHON_WORDS = re.compile(r"'|(?<=: )(?:True|False|None|nan|\()|(?<=\d)\)(?=[,}])")

Values = dict[str, float | str]


class Record(NamedTuple):
    """`rest` are the later samples of a line that holds several, and `stamp_s` is its logger's time."""

    form: str
    values: Values
    rest: tuple[Values, ...] = ()
    stamp_s: float | None = None


def read_record(text: str, *, tagged: bool = False) -> Record | None:
    """The line's named values, if that is all it holds. Raises InputError past a limit."""
    text = text.strip()
    if text.startswith(("{", "[{")):
        return _read_json(text.removesuffix(","))
    values: Values = {}
    if (
        tagged
        and (match := _TAGGED.fullmatch(text))
        and (tag := read_name(f"{match[3]} x"))
        and tag.doubt < 2
    ):
        values = {"time": _number(match[1])} if match[1] else {}
        values |= {_SENDER: float(match[2])} if match[2] else {}
        return Record(
            TAGGED_FORM,
            values | {f"{match[3]} {axis}": _number(match[at]) for at, axis in enumerate("xyz", 4)},
        )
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
        names = [name for name, _, _ in pairs[-3:]]
        group = names[0][:-1]
        if "".join(name[-1] for name in names).lower() == "xyz" and names[1][:-1] == names[2][:-1] in (
            "",
            group,
        ):
            pairs[-3:] = [(group + name[-1], number, unit or match[3]) for name, number, unit in pairs[-3:]]
    values: Values = {f"{name} ({unit})" if unit else name: _number(number) for name, number, unit in pairs}
    return Record("name:value pairs", values) if pairs and len(values) == len(pairs) else None


def _number(cell: str) -> float:
    value = read_number(cell)
    return math.nan if value is None else value


def _read_json(text: str) -> Record | None:
    too_deep = InputError(f"The line's JSON is nested more than {MAX_JSON_DEPTH} deep, which is the limit.")
    if '"' not in text:  # As Python prints a dictionary.
        text = _PYTHON_WORDS.sub(lambda word: _AS_JSON[word[0]], text)
    try:
        document = json.loads(text, parse_int=float)
        first, *rest = [values for each in _samples(document) if (values := _flattened(each, too_deep))]
    except RecursionError:
        raise too_deep from None
    except InputError:
        raise
    except ValueError:
        return None
    return Record("JSON lines", first, tuple(rest))


def _samples(document: Any) -> list[dict[str, Any]]:
    """A message may hold several: as a list of objects, or as a list of numbers for each name."""
    if isinstance(document, list):
        return [each for each in document if isinstance(each, dict)]
    lists = {key: node for key, node in document.items() if isinstance(node, list) and len(node) > 1}
    for key, node in lists.items():
        if all(isinstance(each, dict) and each.keys() == node[0].keys() for each in node) and _is_sample(
            node[0]
        ):
            shared = {other: value for other, value in document.items() if other not in lists}
            return [shared | (each if not is_known_name(f"{key} x") else _under(key, each)) for each in node]
    count = max((len(node) for key, node in lists.items() if is_known_name(key)), default=0)
    series = [key for key, node in lists.items() if len(node) == count >= _FEWEST_IN_A_BATCH]
    if not series:
        return [document]
    shared = {key: value for key, value in document.items() if key not in lists}
    return [shared | {key: lists[key][row] for key in series} for row in range(count)]


def _is_sample(node: dict[str, Any]) -> bool:
    """A list of devices has a name for each, and no time."""
    named = any(names_device(key) or key == "name" for key in node)
    return any(map(is_time, node)) or (not named and any(is_known_name(key) or key == "x" for key in node))


def _under(key: str, node: dict[str, Any]) -> dict[str, Any]:
    return {name if is_time(name) else f"{key}.{name}": value for name, value in node.items()}


def _flattened(document: dict[str, Any], too_deep: InputError) -> Values:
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
    return {name.encode(errors="replace").decode(): value for name, value in values.items()}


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
        self._title, self._time_name = "", "time"

    @property
    def likely_form(self) -> str:
        return self.form or (self._held[-1].form if self._held else "")

    def heading(self) -> Heading:
        dated = [index for name, index in self.names.items() if index in self._dates or name == LOGGER_TIME]
        return Heading(tuple(self.names), date_columns=frozenset(dated))

    def note_title(self, text: str) -> None:
        """A line such as "Gyroscope:" names the bare axes on the lines below it."""
        title = text.strip()
        if not self.form and len(cells := split_cells(title, ",")) in (5, 6) and is_time(cells[0]):
            self._time_name = cells[0]  # From a header above tagged rows.
        if title.endswith(":"):
            self._title = title[:-1] if is_known_name(f"{title[:-1]} x") else ""

    def admit(self, record: Record) -> list[Record]:
        """The records that are now known to be data. The first ones wait until their names have repeated."""
        if self._title and all(_BARE_AXIS.match(name) for name in record.values):
            titled = {_BARE_AXIS.sub(r"\1\2", name): value for name, value in record.values.items()}
            record = record._replace(values={f"{self._title} {name}": each for name, each in titled.items()})
        if record.form == TAGGED_FORM:
            renamed = {
                self._time_name if name == "time" else name: each for name, each in record.values.items()
            }
            record = record._replace(values=renamed)
        if record.rest:
            samples = (
                Record(record.form, values, (), record.stamp_s) for values in (record.values, *record.rest)
            )
            return [admitted for sample in samples for admitted in self.admit(sample)]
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
            and not (name == _SENDER and self.form == TAGGED_FORM and value == self._row[self.names[name]])
            and not (is_time(name) and (stamp is not None or value == self._row[self.names[name]]))
            for name, value in record.values.items()
        )

    def widens(self, record: Record) -> bool:
        """Whether the record has a new name. Raises InputError past the limit."""
        new = sum(name not in self.names for name in record.values)
        new += record.stamp_s is not None and LOGGER_TIME not in self.names
        if len(self.names) + new > MAX_COLUMNS:
            raise InputError(
                f"With this line there are more than {MAX_COLUMNS} names, which is the limit on columns."
            )
        return new > 0

    def add(self, record: Record) -> None:
        if record.stamp_s is not None:  # The first line of a row gives its time.
            self._row.setdefault(self.names.setdefault(LOGGER_TIME, len(self.names)), record.stamp_s)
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
