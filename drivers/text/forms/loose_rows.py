"""Rows in text of any other shape, such as "ACC<12/-3/1002> GYR<5/0/1>", once the user has named them."""

import re
from collections import Counter
from collections.abc import Iterable

from drivers.text.forms.cells import is_value, split_row

_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][-+]\d+)?")
_LONGEST_LINE = 2000


def numbers_in(line: str) -> list[str]:
    return _NUMBER.findall(line[:_LONGEST_LINE])


def _shape(line: str) -> str:
    """What is left of a line without its numbers and spaces."""
    return "".join(_NUMBER.sub("\0", line[:_LONGEST_LINE]).split())


def usual_rows(lines: Iterable[str]) -> list[list[str]]:
    """The values in the lines of the commonest shape, as the option `columns` counts them."""
    lines = [line for line in lines if numbers_in(line)]
    usual = [shape for shape, _ in Counter(map(_shape, lines)).most_common(1)]
    rows = [(split_row(line)[1], line) for line in lines if _shape(line) in usual]
    return [cells if all(map(is_value, cells)) else numbers_in(line) for cells, line in rows]


class LooseRows:
    """Two lines of one shape, with a number for each of `width` columns, make that the shape of a row."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._shape: str | None = None
        self._candidates: dict[str, str] = {}

    def as_row(self, line: str) -> str:
        return ",".join(numbers_in(line)) if self._shape and _shape(line) == self._shape else line

    def learn(self, line: str) -> list[str] | None:
        """Take a line that is no row. None if it cannot be one, and otherwise the rows that it settles."""
        if self._shape or not self._width or len(numbers_in(line)) != self._width:
            return None
        if (shape := _shape(line)) not in self._candidates:
            self._candidates = dict([*self._candidates.items(), (shape, line)][-20:])
            return []
        self._shape = shape
        return [self.as_row(self._candidates[shape]), self.as_row(line)]
