"""Compiled writing of rows of numbers, for canonical CSV and the text protocol."""

import math
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import early_kernel, kernel
from fusion.samples import Array

_NEWLINE, _COMMA, _MINUS, _POINT, _ZERO, _E, _I, _N, _F = b"\n,-.0einf"
_DIGITS = 12
_MAX_CELL_BYTES = 32
_LARGEST_WHOLE = 1e18
_TENS = np.array([10**exponent for exponent in range(19)], np.int64)
_POWERS = np.array([float(10**exponent) for exponent in range(309)])


def format_header(columns: Iterable[str]) -> bytes:
    """The header line: `t`, then the columns."""
    return ",".join(map(_as_text_cell, ("t", *columns))).encode(errors="replace") + b"\n"


def _as_text_cell(name: str) -> str:
    name = "".join(character if character.isprintable() else " " for character in name).strip()
    # Spreadsheets run a cell that starts with one of these signs, and some split cells at a semicolon.
    name = re.sub(r'(^|;)(?=[\s"]*[=+\-@])', r"\1'", name)
    return '"' + name.replace('"', '""') + '"' if re.search('[",;]', name) else name


def format_rows(t: Array, values: Array) -> bytes:
    """One line a row. Times are written to the nanosecond, values to 12 digits, and NaN as nothing."""
    cells = np.empty((len(t), 1 + values.shape[1]))
    cells[:, 0] = t
    cells[:, 1:] = values
    text = np.empty(cells.size * _MAX_CELL_BYTES, np.uint8)
    return text[: _format(cells, text)].tobytes()


@kernel
def _put_digits(text: NDArray[np.uint8], at: int, number: int, count: int) -> int:
    """Write `number` with leading zeros to at least `count` digits, and return the offset after it."""
    while count < 19 and number >= _TENS[count]:
        count += 1
    rest, ten = np.uint64(number), np.uint64(10)  # Unsigned division needs no correction for signs.
    for place in range(at + count - 1, at - 1, -1):
        text[place] = np.uint64(_ZERO) + rest % ten
        rest //= ten
    return at + count


@early_kernel
def _format(cells: Array, text: NDArray[np.uint8]) -> int:
    at = 0
    one = min(1, len(cells))  # A literal would have `_put_digits` compiled a second time.
    for row in range(cells.shape[0]):
        for column in range(cells.shape[1]):
            value = cells[row, column]
            if value < 0.0:
                text[at] = _MINUS
                at += 1
                value = -value
            if value == np.inf:
                text[at], text[at + 1], text[at + 2] = _I, _N, _F
                at += 3
            elif value == value:
                exponent = 0
                if column == 0 and value < _LARGEST_WHOLE:
                    # Times since 1970 get no more decimals than it takes to name their double.
                    part = value - int(value)
                    slack = math.ldexp(0.49, math.frexp(value)[1] - 53) if value > 1e6 else 0.0
                    decimals = 3 if value > 1e6 else 9
                    while decimals < 9:
                        if abs(int(part * _POWERS[decimals] + 0.5) / _POWERS[decimals] - part) < slack:
                            break
                        decimals += 1
                elif value < _LARGEST_WHOLE and value == int(value):
                    decimals = 0
                else:
                    magnitude = math.floor(math.log10(value))
                    if magnitude < -5 or value >= _LARGEST_WHOLE:
                        exponent, magnitude = magnitude, 0
                        if exponent > 0:
                            value /= _POWERS[exponent]
                        else:  # In two steps, since 1e324 is no double.
                            value = value * _POWERS[-exponent // 2] * _POWERS[-exponent - -exponent // 2]
                    decimals = max(0, _DIGITS - 1 - magnitude)

                whole = int(value)
                fraction = int((value - whole) * _POWERS[decimals] + 0.5)
                if fraction >= _TENS[decimals]:
                    whole, fraction = whole + 1, 0
                at = _put_digits(text, at, whole, one)
                if fraction:
                    text[at] = _POINT
                    at = _put_digits(text, at + 1, fraction, decimals)
                    while text[at - 1] == _ZERO:
                        at -= 1
                if exponent:
                    text[at], text[at + 1] = _E, _MINUS
                    at = _put_digits(text, at + 1 + (exponent < 0), abs(exponent), one)
            text[at] = _COMMA
            at += 1
        text[at - 1] = _NEWLINE
    return at
