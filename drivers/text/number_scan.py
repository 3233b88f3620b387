"""Compiled reading of rows of decimal numbers, each rounded exactly as `float` rounds it."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import early_kernel, kernel
from fusion.samples import Array

_NEWLINE, _RETURN, _SPACE, _PLUS, _MINUS, _ZERO, _NINE, _A, _E, _N = b"\n\r +-09aen"
_LOWER_CASE = 0x20
_MAX_EXPONENT = 100
_FULL_MANTISSA = 9 * 10**17  # One more digit still fits in 63 bits.


def _power_of_ten(exponent: int) -> tuple[float, float]:
    exact = Fraction(10) ** exponent
    return float(exact), float(exact - Fraction(float(exact)))


# Each power of ten as the sum of two doubles.
_POWERS = np.array([_power_of_ten(exponent) for exponent in range(-_MAX_EXPONENT, _MAX_EXPONENT + 1)])


@kernel
def _scale_long(mantissa: int, exponent: int, cut: bool) -> float:
    """mantissa × 10^exponent in twice a double's precision; NaN if even that leaves the rounding open."""
    power, power_rest = _POWERS[_MAX_EXPONENT + exponent, 0], _POWERS[_MAX_EXPONENT + exponent, 1]
    head = float(mantissa)
    rest = float(mantissa - int(head))
    # Dekker's product: halves of 26 bits multiply without rounding.
    head_high = head * 134217729.0 - (head * 134217729.0 - head)
    power_high = power * 134217729.0 - (power * 134217729.0 - power)
    head_low, power_low = head - head_high, power - power_high
    product = head * power
    error = head_high * power_high - product + head_high * power_low + head_low * power_high
    error += head_low * power_low
    error += head * power_rest + rest * power
    doubt = product * 1e-28
    lowest = product + (error - doubt)
    highest = product + (error + doubt + (power if cut else 0.0))
    return lowest if lowest == highest else np.nan


@early_kernel
def scan_rows(
    data: NDArray[np.uint8], start: int, separator: int, point: int, longest: int, cells: Array, row: int
) -> tuple[int, int]:
    """Read lines from `start` into `cells`, from `row` on, and stop at the first that is not plain.

    A plain line has at most `longest` bytes, and one number, "nan" or nothing for each column of `cells`.
    Separators may trail, and a space as the separator stands for a run of spaces.
    `data` must end with a newline. Returns the offset and the row at which reading stopped.
    """
    width = cells.shape[1]
    while start < len(data) and row < len(cells):
        at = start
        for column in range(width):
            while data[at] == _SPACE:
                at += 1
            cell_start = at
            negative = data[at] == _MINUS
            if negative or data[at] == _PLUS:
                at += 1
            mantissa = exponent = digits = 0
            cut = fraction = False
            while True:
                byte = int(data[at])
                if _ZERO <= byte <= _NINE:
                    digits += 1
                    if mantissa < _FULL_MANTISSA:
                        mantissa = mantissa * 10 + (byte - _ZERO)
                        exponent -= fraction
                    else:
                        cut = True
                        exponent += not fraction
                elif byte == point and not fraction:
                    fraction = True
                else:
                    break
                at += 1

            value = np.nan
            if digits:
                if data[at] | _LOWER_CASE == _E:
                    at += 1
                    sign = -1 if data[at] == _MINUS else 1
                    if sign < 0 or data[at] == _PLUS:
                        at += 1
                    written, written_start = 0, at
                    while _ZERO <= data[at] <= _NINE and at - written_start < 4:
                        written = written * 10 + (int(data[at]) - _ZERO)
                        at += 1
                    if at == written_start:
                        return start, row
                    exponent += sign * written
                if mantissa < 2**53 and -22 <= exponent <= 0:  # Both are exact, so there is one rounding.
                    value = mantissa / _POWERS[_MAX_EXPONENT - exponent, 0]
                elif abs(exponent) <= _MAX_EXPONENT:
                    value = _scale_long(mantissa, exponent, cut)
                if value != value:
                    return start, row
            elif (
                not fraction
                and data[at] | _LOWER_CASE == _N
                and data[at + 1] | _LOWER_CASE == _A
                and data[at + 2] | _LOWER_CASE == _N
            ):
                at += 3
            elif at > cell_start:
                return start, row
            cells[row, column] = -value if negative else value

            cell_end = at
            while data[at] == _SPACE or data[at] == _RETURN:
                at += 1
            if separator == _SPACE:
                if cell_end == cell_start or (at == cell_end and column < width - 1):
                    return start, row
            elif column < width - 1:
                if data[at] != separator:
                    return start, row
                at += 1
        while data[at] == separator:
            at += 1
        if data[at] != _NEWLINE:
            return start, row
        at += 1
        if at - start - 1 > longest:
            break
        start = at
        row += 1
    return start, row
