"""A min/max pyramid, so that drawing a signal costs by the pixel and not by the sample."""

import math

import numpy as np

from fusion.gaps import longest_step_s, usual_rate_hz
from fusion.kernels import early_kernel, kernel
from fusion.samples import Array

_FAN = 32
_STEPS_SAMPLED = 2000
_NODES_TO_ROUND = 8  # A pixel of so many nodes may end up to one of them early.


@early_kernel
def _summarize(source: Array, low_column: int, high_column: int, first: int, end: int, level: Array) -> int:
    """Fill nodes `first` to `end` of a level from the one below. Returns how many values were not NaN."""
    known = 0
    # Unsigned, so that no index has to be tested for counting from the end.
    lows, highs = np.uint64(low_column), np.uint64(high_column)
    for node in range(first, end):
        low, high = math.inf, -math.inf
        for step in range(_FAN):
            row = np.uint64(node * _FAN + step)
            lower, upper = source[row, lows], source[row, highs]
            low = lower if lower < low else low  # NaN compares false, and so is passed over.
            high = upper if upper > high else high
            known += lower == lower
        level[node, 0], level[node, 1] = low, high
    return known


@kernel
def _extremes(
    values: Array, column: int, nodes: Array, capacity: int, start: int, end: int
) -> tuple[float, float]:
    """The extremes of rows `start` to `end`: the ragged ends from each level, the middle from above."""
    low, high = math.inf, -math.inf
    offset, size = -1, capacity
    while start < end:
        inner_start = min(end, (start + _FAN - 1) // _FAN * _FAN)
        inner_end = max(inner_start, end // _FAN * _FAN)
        for first, last in ((start, inner_start), (inner_end, end)):
            for row in range(first, last):
                lower = values[row, column] if offset < 0 else nodes[offset + row, 0]
                upper = lower if offset < 0 else nodes[offset + row, 1]
                low = lower if lower < low else low
                high = upper if upper > high else high
        if inner_start == inner_end:
            break
        start, end = inner_start // _FAN, inner_end // _FAN
        offset, size = (0 if offset < 0 else offset + size), size // _FAN
    return low, high


@kernel
def _seek(t: Array, start: int, guess: int, time_s: float) -> int:
    """The first row from `start` on that is not before `time_s`, galloping out from a guess."""
    low = high = min(max(guess, start), len(t))
    step = 1
    while low > start and t[low - 1] >= time_s:
        low, high, step = max(start, low - step), low, 2 * step
    while high < len(t) and t[high] < time_s:
        low, high, step = high, min(len(t), high + step), 2 * step
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if t[middle] < time_s else (low, middle)
    return low


@early_kernel
def _trace(
    t: Array,
    values: Array,
    column: int,
    nodes: Array,
    capacity: int,
    view: tuple[float, float, float],
    breaks: tuple[float, float],
    points: Array,
) -> int:
    start_s, end_s, pixel_s = view
    break_s, break_jump = breaks
    # One row beyond each side, so that the line runs to the edges.
    row = max(0, _seek(t, 0, 0, start_s) - 1)
    stop = min(len(t), _seek(t, row, row, end_s) + 1)
    count, stride, lead = 0, 1, row
    previous_s, previous = math.nan, math.nan
    while row < stop and count + 4 <= points.shape[1]:
        # Pixels lie on a grid fixed in time, so that a scrolling curve does not shimmer.
        edge_s = (math.floor(t[lead] / pixel_s) + 1.0) * pixel_s
        end = min(stop, _seek(t, lead + 1, lead + stride, edge_s))
        stride, lead = end - lead, end
        # Where that moves it by no visible amount, a pixel ends with a node, and no raw row is fetched.
        even = end // _FAN * _FAN
        if stride >= _NODES_TO_ROUND * _FAN and end < stop and t[end] - t[even] < pixel_s / _NODES_TO_ROUND:
            end = even
        low, high = _extremes(values, column, nodes, capacity, row, end)
        if math.isfinite(high - low):
            enter, leave = (high, low) if abs(previous - high) < abs(previous - low) else (low, high)
            if t[row] - previous_s > break_s or abs(enter - previous) > break_jump:
                points[0, count], points[1, count] = t[row], math.nan
                count += 1
            points[0, count], points[1, count] = t[row], enter
            count += 1
            if end - row > 1:
                if high - low > break_jump:
                    points[0, count], points[1, count] = t[row], math.nan
                    count += 1
                points[0, count], points[1, count] = t[end - 1], leave
                count += 1
            previous_s, previous = t[end - 1], leave
        row = end
    return count


class Pyramid:
    """Summarises one column of an array that only grows. All levels lie in one array, finest first."""

    def __init__(self, column: int) -> None:
        self._column = column
        self._capacity = self._rows = self._known = 0
        self._paced_rows, self._row_hz = 0, math.inf
        self._nodes = np.empty((0, 2))

    def envelope(
        self, t: Array, values: Array, start_s: float, end_s: float, pixels: int, jump: float = math.inf
    ) -> tuple[Array, Array]:
        """Each pixel's extremes as a line, broken by NaN at gaps and at steps larger than `jump`."""
        pixel_s = (end_s - start_s) / max(pixels, 1)
        if not (len(t) and 0.0 < pixel_s < math.inf):
            return np.empty(0), np.empty(0)
        if len(values) // _FAN > self._rows // _FAN or len(values) > self._capacity:
            self._summarize_nodes(*self._summarize_rows(values))
        break_s = max(longest_step_s(self._period_s(t)), 2.0 * pixel_s)
        points = np.empty((2, 4 * (pixels + 8)))
        view = (float(start_s), float(end_s), float(pixel_s))
        count = _trace(t, values, self._column, self._nodes, self._capacity, view, (break_s, jump), points)
        return points[0, :count], points[1, :count]

    def _period_s(self, t: Array) -> float:
        """The usual time between this column's values. A mean over the track would take in its pauses."""
        if not 0.9 * len(t) <= self._paced_rows <= len(t):
            rows = np.arange(0, len(t) - 1, len(t) // _STEPS_SAMPLED | 1)
            self._paced_rows, self._row_hz = len(t), usual_rate_hz(t[rows + 1] - t[rows]) or math.inf
        return len(t) / max(self._known + len(t) % _FAN, 1) / self._row_hz

    def _summarize_rows(self, values: Array) -> tuple[int, int]:
        """Bring the finest level up to date. Gives the range of its new nodes."""
        if len(values) > self._capacity:
            self._capacity, self._rows, self._known = 2 * len(values), 0, 0
            self._nodes = np.empty((self._capacity // (_FAN - 1) + 1, 2))
        first, end, self._rows = self._rows // _FAN, len(values) // _FAN, len(values)
        if first < end:
            self._known += _summarize(values, self._column, self._column, first, end, self._nodes)
        return first, end

    def _summarize_nodes(self, first: int, end: int) -> None:
        offset, size = 0, self._capacity // _FAN
        while (first := first // _FAN) < (end := end // _FAN):
            _summarize(self._nodes[offset:], 0, 1, first, end, self._nodes[offset + size :])
            offset, size = offset + size, size // _FAN
