"""Lines drawn straight into pixels. Qt takes several times as long over the upright strokes of noise."""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.samples import Array

_TILE = 16  # columns
_FARTHEST = 1e9  # pixels; a corrupt sample must not overflow the arithmetic.


@kernel
def _stroke(
    x: Array,
    y: Array,
    placing: tuple[float, float, float, float],
    pen: tuple[int, int, int, int],
    columns: NDArray[np.uint16],
) -> None:
    """A column at a time. Bit n of `dashes` tells whether the nth step of each `period` is inked."""
    left, x_scale, top, y_scale = placing
    ink, thickness, dashes, period = pen
    width, height = columns.shape
    to_x = to_y = np.nan
    steps, last_column, last_row = 0, -1, -1
    for point in range(len(x)):
        from_x, from_y = to_x, to_y
        to_x = (x[point] - left) * x_scale - (thickness - 1) / 2
        to_y = (y[point] - top) * y_scale - (thickness - 1) / 2
        to_y = _FARTHEST if to_y > _FARTHEST else -_FARTHEST if to_y < -_FARTHEST else to_y
        if math.isnan(from_y + to_y) or not (from_x < width and to_x >= 0.0 and to_x >= from_x):
            continue
        slope = (to_y - from_y) / (to_x - from_x)
        for column in range(int(max(from_x, 0.0)), int(min(to_x, width - 1.0)) + 1):
            enter = from_y if column <= from_x else from_y + slope * (column - from_x)
            leave = to_y if column + 1 > to_x else from_y + slope * (column + 1 - from_x)
            if abs(slope) <= 1.0:  # One pixel a column, or a gentle line would thicken at each stair.
                if column == last_column:
                    continue
                enter = leave = (enter + leave) / 2
            if math.isnan(enter + leave) or max(enter, leave) < 0.0 or min(enter, leave) >= height:
                continue
            first, last = int(min(max(enter, 0.0), height - 1.0)), int(min(max(leave, 0.0), height - 1.0))
            way = 1 if last >= first else -1
            if first == last_row and (first != last or column == last_column):
                if first == last:
                    continue
                first += way
            last_column, last_row = column, last
            for wide in range(column, min(column + thickness, width)):
                if period == 1:
                    low = min(first, last)
                    for row in range(np.uint64(low), np.uint64(min(max(first, last) + thickness, height))):
                        columns[np.uint64(wide), row] = ink
                    continue
                for step in range(abs(last - first) + 1):
                    if dashes >> ((steps + step) // thickness % period) & 1:
                        row_at = first + way * step
                        for thick in range(row_at, min(row_at + thickness, height)):
                            columns[wide, thick] = ink
            steps += abs(last - first) + 1


@kernel
def _develop(columns: NDArray[np.uint16], colours: NDArray[np.uint32], rows: NDArray[np.uint32]) -> None:
    """Turn columns of inks into rows of colours, in strips that stay in the processor's cache."""
    width, height = columns.shape
    for left in range(0, width, _TILE):
        for row in range(np.uint64(height)):
            for column in range(np.uint64(left), np.uint64(min(left + _TILE, width))):
                rows[row, column] = colours[columns[column, row]]


@cache
def _dash_bits(dashes: tuple[float, ...]) -> tuple[int, int]:
    """A bit for each step of the pattern, and the number of steps."""
    inked = [index % 2 == 0 for index, length in enumerate(dashes) for _ in range(round(length))]
    return sum(on << step for step, on in enumerate(inked)), max(len(inked), 1)


class Raster:
    """A see-through picture. It is kept by columns, in which an upright stroke is one run of memory."""

    def __init__(self, width: int, height: int, corner: tuple[float, float], far_corner: tuple[float, float]):
        """The corners are the (x, y) at the top left and at the bottom right."""
        (left, top), (right, bottom) = corner, far_corner
        self._placing = (float(left), width / (right - left), float(top), height / (bottom - top))
        self.size = (width, height)
        self._columns = np.zeros((width, height), np.uint16)
        self._colours = [0]

    def draw(
        self, x: Array, y: Array, colour: int, thickness: int = 1, dashes: tuple[float, ...] = ()
    ) -> None:
        """A line whose x never falls, broken at NaN. `dashes` are on and off in turn, in thicknesses."""
        pen = (len(self._colours), thickness, *_dash_bits(dashes))
        self._colours.append(colour)
        _stroke(
            np.ascontiguousarray(x, float), np.ascontiguousarray(y, float), self._placing, pen, self._columns
        )

    def develop(self, rows: NDArray[np.uint32]) -> None:
        """Fill `rows` with the colours, and with 0 where nothing was drawn."""
        _develop(self._columns, np.array(self._colours, np.uint32), rows)
