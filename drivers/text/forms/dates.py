"""Dates and clock times as seconds."""

import re
from datetime import date
from functools import lru_cache
from itertools import pairwise, zip_longest

from fusion.errors import AmbiguousInputError

_DAY_S = 86400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DAY = r"\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4}|\d\d? [A-Za-z]{3} \d{4}|\d{4}年\d\d?月\d\d?日"
_DAY_ALONE = re.compile(_DAY, re.ASCII)
_MOMENT = re.compile(
    rf"(?:({_DAY})(?:[T_/]|,? +)|\d days? )?(\d{{1,3}}):(\d\d?)(?::(\d\d?))?(?:(?:[.,]|::?)(\d{{1,12}}))?"
    r"(?: ?([AaPp])\.?[Mm]\.?)?(?: ?(?:Z|UTC|GMT))?(?: ?([+-])(\d\d):?(\d\d)?)?",
    re.ASCII,
)


# As in file names, which cannot hold colons.
_NO_COLONS = re.compile(r"(\d{4}-\d\d-\d\d[T_ ]\d\d)[-.](\d\d)[-.](\d\d)(?:[-._](\d{1,9}))?", re.ASCII)
# As C's ctime writes it.
_YEAR_LAST = re.compile(r"[A-Za-z]{3} ([A-Za-z]{3}) +(\d\d?) ([\d:.]{8,18}) (\d{4})", re.ASCII)
_FRACTION = re.compile(rb"\d:(\d\d?):(\d\d?)[.:](\d+)")


def _match(cell: str) -> re.Match[str] | None:
    if cell[:1].isalpha():
        found = _YEAR_LAST.fullmatch(cell)
        return found and _MOMENT.fullmatch(f"{found[2]} {found[1]} {found[4]} {found[3]}")
    if ":" in cell:
        return _MOMENT.fullmatch(cell)
    found = _NO_COLONS.fullmatch(cell)
    return found and _MOMENT.fullmatch(f"{found[1]}:{found[2]}:{found[3]}.{found[4] or 0}")


def drops_leading_zeros(lines: list[bytes]) -> bool:
    """Whether clock times end in whole milliseconds, so that 10:11:12.20 comes before 10:11:12.100."""
    for column in zip_longest(*(_FRACTION.findall(line) for line in lines if b":" in line)):
        stamps = [stamp for stamp in column if stamp]
        if max(len(stamp[2]) for stamp in stamps) == 3:
            steps = [(old[2], new[2]) for old, new in pairwise(stamps) if old[:2] == new[:2]]
            # Digits compare as text in the way that they do as a decimal fraction.
            if sum(new < old for old, new in steps) > sum(int(new) < int(old) for old, new in steps):
                return True
    return False


def is_date(cell: str) -> bool:
    """Whether the cell holds a clock time, with or without a day."""
    return (":" in cell or len(cell) > 18) and _match(cell) is not None


def is_day(cell: str) -> bool:
    return _DAY_ALONE.fullmatch(cell) is not None


class DateReader:
    """Reads one column in order: seconds from 1970, or from the first midnight where there is no day.

    `order` is "dmy", "mdy" or None. `guessed` is the first day, if it could be read in both orders.
    With `unpadded`, up to three digits after the seconds are whole milliseconds.
    """

    def __init__(self, order: str | None, *, unpadded: bool = False) -> None:
        self._order = order
        self.unpadded = unpadded
        self.guessed = ""
        self._day = ""
        self._days = 0
        self._turns_s = 0
        self._last_s: float | None = None

    def read(self, cell: str) -> float | None:
        """None if the cell is no time. Raises AmbiguousInputError if the order of day and month matters."""
        match = _match(cell)
        if match is None:
            return None
        day, first, second, third, fraction, half, sign, zone_hours, zone_minutes = match.groups()
        hours, minutes, seconds, period_s = int(first), int(second), int(third or 0), _DAY_S
        if third is None and fraction and not day:  # A spreadsheet shows minutes and seconds alone.
            hours, minutes, seconds, period_s = 0, hours, minutes, 3600
        elif minutes > 59:
            return None
        if half:
            hours = hours % 12 + 12 * (half in "Pp")
        whole_s = 3600 * hours + 60 * minutes + seconds
        if day:
            if day != self._day and not self._move_to(day, whole_s):
                return None
            self._last_s = whole_s
            whole_s += self._days * _DAY_S
        else:
            whole_s += self._turns(whole_s, period_s)
        if sign:
            whole_s -= int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
        scale = 10 ** max(len(fraction or ""), 3 * self.unpadded)
        return (whole_s * scale + int(fraction or 0)) / scale

    def _turns(self, clock_s: int, period_s: int) -> int:
        step_s = 0 if self._last_s is None else clock_s - self._last_s
        if step_s < -period_s / 2:
            self._turns_s += period_s
        elif self._turns_s and step_s > period_s - 60:  # A late row from before midnight.
            self._turns_s -= period_s
        self._last_s = clock_s
        return self._turns_s

    def _move_to(self, day: str, clock_s: int) -> bool:
        readings = _readings(day, self._order)
        if not readings:
            return False
        before = _readings(self._day, self._order) if self._day else {}
        orders = [order for order in readings if order in before]
        if not orders:
            self._days = next(iter(readings.values()))
            self.guessed = day if len(set(readings.values())) > 1 else ""
        else:
            steps = {order: readings[order] - before[order] for order in orders}
            if len(set(steps.values())) > 1:
                past_midnight = (self._last_s or 0) - clock_s > _DAY_S / 2
                steps = {order: step for order, step in steps.items() if step == 1 and past_midnight}
            if not steps:
                raise AmbiguousInputError(
                    f"The date changes from {self._day} to {day}, and either the day or the month could "
                    "come first. Give --dates dmy or --dates mdy."
                ).cured_by(dates="")
            if len(steps) == 1:
                (self._order,) = steps
            self._days += next(iter(steps.values()))
        self._day = day
        return True


@lru_cache(maxsize=64)
def _readings(day: str, given: str | None) -> dict[str, int]:
    """The days since 1970, for each order of day and month that gives a real date."""
    first, second, third = re.findall(r"[0-9]+|[A-Za-z]+", day)
    if second.isalpha():
        if second.lower() not in _MONTHS:
            return {}
        second, given = str(_MONTHS.index(second.lower()) + 1), "dmy"
    if len(first) == 4:
        parts = dict.fromkeys(("dmy", "mdy"), (first, second, third))
    else:
        parts = {"dmy": (third, second, first), "mdy": (third, first, second)}
        given = given or ("dmy" if "." in day else None)  # No country writes the month first with points.
        parts = {given: parts[given]} if given else parts
    readings = {}
    for order, (year, month, day_of_month) in parts.items():
        try:
            moment = date(int(year) + 2000 * (len(year) < 3), int(month), int(day_of_month))
        except ValueError:
            continue
        readings[order] = (moment - date(1970, 1, 1)).days
    return readings
