"""Reading the unit of a time column from its name."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_UNITS = {
    "seconds": (1.0, "s|secs?|seconds"),
    "milliseconds": (1e3, "ms|msecs?|millis|milliseconds"),
    "microseconds": (1e6, "[uμ]s|[uμ]secs?|micros|microseconds"),
    "nanoseconds": (1e9, "ns|nsecs?|nanos|nanoseconds"),
}
_TIME = r"(?:(?:time|time_?stamp|stamp|uptime|elapsed)(?:_boot)?_?|ts?_)"


class TimeColumn(NamedTuple):
    name: str
    unit: str
    ticks_per_s: float


def find_time_column(names: Sequence[str]) -> TimeColumn | None:
    """`t`, or else the first name that says both that it is the time and in what unit."""
    if "t" in names:
        return TimeColumn("t", "seconds", 1.0)
    for name in names:
        spelling = "_".join(re.findall(r"[^\W_]+", name.casefold()))
        for unit, (ticks_per_s, symbols) in _UNITS.items():
            # Alone, a short symbol could mean anything.
            if re.fullmatch(rf"(?:{_TIME}|(?=.{{5}}))(?:{symbols})", spelling):
                return TimeColumn(name, unit, ticks_per_s)
    return None
