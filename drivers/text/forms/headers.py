"""Finding the header among the lines of text above a row."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from drivers.text.forms.cells import NOISE, SEPARATORS, filled_width, is_value, split_cells
from drivers.text.units import UNITS, parse_unit
from fusion.samples import CANONICAL_COLUMNS

CANONICAL = frozenset(CANONICAL_COLUMNS)

_STRAY_CONTROLS = "\x07\x08\x1b\x7f"
_TIME = re.compile(r"(?i)ts?(?:$|[_ (\[])|.{0,20}(?:time|stamp|elapsed)|millis|micros|nanos|seconds|zeit")
_SENSOR = re.compile(
    r"(?i).{0,40}(?:gyr|acc|mag|angular).{0,40}[xyz]|[xyz][_ -]?(?:gyr|acc|mag)"
    r"|(?:[agmw]_?[xyz]|[xyz])(?![a-z])"
)
_AXIS = re.compile(r"(?i)([wxyz]|roll|pitch|yaw)(?:[ -]?axis)?\s*(?:[(\[].*[)\]])?")
_UNIT = re.compile(
    r"(?i)\[[^\]]*\]|\([^)]*\)|[-%1#]|[muµμnkh]?(?:s|sec|g|t|v|a|pa|m|bar|hz|gauss|dps|rps|rad|deg)"
    r"|°[cf]?|℃|deg ?c"
    r"|[ck]|(?:milli|micro|nano)?(?:second|tesla|volt)s?|degrees?|radians?|counts?|lsb|raw|a\.u\.|rpm"
    r"|(?:°|º|m|ft|deg|rad|mrad|degrees?|radians?) ?[/·*] ?s(?:ec|econd)?(?:\^?-?[12]|²|/s(?:ec)?|s)?|hh:mm.*"
)


class Header(NamedTuple):
    names: tuple[str, ...]
    units: tuple[str, ...] | None
    preamble: tuple[str, ...]

    @property
    def familiar(self) -> bool:
        return any(is_sensor(name) or is_time(name) for name in self.names)


def is_time(name: str) -> bool:
    return _TIME.match(name) is not None


def is_sensor(name: str) -> bool:
    """A loose test, to tell a header from a message. What a name means is not settled here."""
    return name in CANONICAL or _SENSOR.match(name) is not None


def read_names(text: str, separator: str) -> list[str] | None:
    """The line's cells, if none is a number."""
    cells = split_cells(re.sub(r"^ *(?:#+|//+|%(?= )) *", "", text), separator)
    if not cells:
        return None
    if sum(map(text.count, _STRAY_CONTROLS)) == 1 and len(cells) > 2:  # One stray key must not cost a header.
        cells[1:] = (cell.translate(dict.fromkeys(map(ord, _STRAY_CONTROLS))) for cell in cells[1:])
    # Noise from a starting board can stand before the first name.
    cells[0] = NOISE.split(cells[0])[-1].lstrip("# ")
    if (tail := re.sub(r"^[^\x00-\x7f]+", "", cells[0])) in CANONICAL or tail == "t":
        cells[0] = tail
    if not any(cells) or any(
        NOISE.search(cell) or (is_value(cell) and cell not in ("1", "(1)")) for cell in cells
    ):
        return None
    return cells


def find_header(lines: Sequence[str], separator: str, row: list[str]) -> Header | None:
    """The nearest header that fits the row; one with familiar names goes before any other."""
    stranger = None
    for index in reversed(range(len(lines))):
        header = _header_at(lines, index, separator, row)
        if header and header.familiar:
            return header
        if header and any(sign.isalpha() for sign in "".join(header.names)):
            stranger = stranger or header
    return stranger


def _header_at(lines: Sequence[str], index: int, separator: str, row: list[str]) -> Header | None:
    text = lines[index]
    spellings = [(text, separator)]
    if separator == " ":  # Names may hold single spaces, and a header may use other separators than its rows.
        spellings = [(text, sign) for sign in SEPARATORS if sign in text.strip()]
        spellings += [(re.sub(r"(?i)\bdate +time\b", "datetime", text), " ")]  # Their cells are one.
        spellings.insert(0, (re.sub(" {2,}", "\t", text.strip()), "\t"))
    for spelling, sign in spellings:
        names = read_names(spelling, sign)
        if names is None or (_are_units(names) and index and read_names(lines[index - 1], sign)):
            continue
        width = max(filled_width(names), filled_width(row))
        if width > min(len(row), len(names)) or "1" in names:
            continue
        axes = [bool(_AXIS.fullmatch(name)) for name in names]
        groups = read_names(lines[index - 1], sign) if index and sum(axes) >= 2 else None
        below = index + 1
        if groups and len(groups) > 1 and filled_width(groups) <= width:
            if sign == " " and len(groups) < width:
                groups = _align(groups, axes)
            names, index = _join(groups, names, axes), index - 1
        units = read_names(lines[below], separator) if below < len(lines) else None
        if units is None or not _are_units(units):
            return Header(_numbered(names[:width]), None, tuple(lines[:index]))
        if separator == " " and len(units) != width:  # Which column lacks its unit cannot be told.
            return Header(_numbered(names[:width]), None, (*lines[:index], lines[below]))
        units = _spread((units + [""] * width)[:width], axes)
        bare = tuple(re.sub(r"^[(\[](.*)[)\]]$", r"\1", unit) for unit in units)
        return Header(_numbered(names[:width]), bare, tuple(lines[:index]))
    return None


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    # A header such as t,a,g is made of the symbols of units too.
    return cells[0] != "t" and 2 * sum(map(_is_unit, filled)) > len(filled)


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(cell)) or ("/" in cell and any(parse_unit(cell, each) for each in UNITS))


def _align(groups: list[str], axes: list[bool]) -> list[str]:
    """Spaces leave no empty cells, so place one group over each three axes if that comes out even."""
    places = [place for place, axis in enumerate(axes) if axis][::3]
    titles = dict(zip(places, groups, strict=True)) if len(places) == len(groups) else {}
    return [titles.get(place, "") for place in range(len(axes))]


def _join(groups: list[str], names: list[str], axes: list[bool]) -> list[str]:
    """Put each group's name before its axes, wherever above them it stands."""
    groups = (groups + [""] * len(names))[: len(names)]
    start = 0
    for stop in range(1, len(names) + 1):
        seen = [name[:1].lower() for name in names[start:stop]]
        whole = {"x", "y", "z"} <= set(seen) and stop < len(names) and names[stop][:1].lower() != "w"
        if stop == len(names) or not (axes[start] and axes[stop]) or names[stop][:1].lower() in seen or whole:
            title = next(filter(None, groups[start:stop]), "")
            for place in range(start, stop):
                title = groups[place] = groups[place] or title
            start = stop
    return [
        name if name == group else f"{group} {name}".strip()
        for group, name in zip(groups, names, strict=True)
    ]


def _spread(units: list[str], axes: list[bool]) -> list[str]:
    """A merged cell over three axes is saved as one unit and two empty cells."""
    for first in range(min(len(units), len(axes)) - 2):
        if all(axes[first : first + 3]) and units[first] and units[first + 1 : first + 3] == ["", ""]:
            units[first + 1 : first + 3] = [units[first]] * 2
            axes = [False] * (first + 3) + axes[first + 3 :]
    return units


def _numbered(names: list[str]) -> tuple[str, ...]:
    return tuple(name or f"column {number}" for number, name in enumerate(names, 1))
