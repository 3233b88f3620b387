"""Times for rows that carry none, from a given rate or from the times at which they arrived."""

import numpy as np

from drivers.assembler import Rows
from drivers.timing import OUTAGE_S, PAUSE_S
from fusion.kernels import kernel
from fusion.samples import Array, Table

# The first rows wait this long, to show their period.
_OPENING_S = 0.5
_OPENING_ROWS = 8192
# The straight line through the arrivals remembers about this much.
_MEMORY_S = 4.0
_FEWEST_ROWS = 8.0
_SHORTEST_STEP_S = 1e-6


class RateClock:
    """Counts rows at a given rate from zero, and leaves a gap where their link was away."""

    def __init__(self) -> None:
        self._rows = 0
        self._lost_s = 0.0
        self._arrival_s = np.nan
        self._resumed = 0, np.nan  # The number and the arrival of the first row since the last pause.

    def place(self, arrivals: Array, rate_hz: float) -> Array:
        """The times of the next rows. A file's arrivals are NaN."""
        before = np.append(self._arrival_s, arrivals[:-1])
        lost_s = np.full(len(arrivals), self._lost_s)
        if not self._rows:
            self._resumed = 0, arrivals[0]
        for index in np.flatnonzero(arrivals - before > OUTAGE_S).tolist():
            row, resumed_s = self._resumed
            counted_s, taken_s = (self._rows + index - 1 - row) / rate_hz, before[index] - resumed_s
            # A device that sends in batches runs far ahead in each, and then its pause is no loss.
            ahead_s = counted_s - taken_s if counted_s > 2.0 * taken_s else 0.0
            missing_s = arrivals[index] - before[index] - ahead_s - 1.0 / rate_hz
            if missing_s > OUTAGE_S:
                lost_s[index:] += missing_s
            self._resumed = self._rows + index, arrivals[index]
        times = np.arange(self._rows, self._rows + len(arrivals)) / rate_hz + lost_s
        self._rows, self._lost_s, self._arrival_s = self._rows + len(arrivals), lost_s[-1], arrivals[-1]
        return times


class ArrivalClock:
    """Fits a line to arrival time against row number, with a fading memory. Times rise from zero."""

    def __init__(self) -> None:
        self._held: list[Rows] = []
        self._origin_s: float | None = None
        self._state = np.zeros(3)  # The last time, the period, and the number of rows remembered.

    def place(self, blocks: list[Rows], *, final: bool = False) -> list[Rows]:
        """Take rows stamped with their arrival, and give the settled ones; with `final`, all."""
        self._held += blocks
        if not self._held:
            return []
        arrivals = np.concatenate([rows.table.t for rows in self._held])
        times = np.empty(len(arrivals))
        opening = 0
        if self._origin_s is None:
            beyond = np.flatnonzero(arrivals[:_OPENING_ROWS] > arrivals[0] + _OPENING_S)
            if not (len(beyond) or final or len(arrivals) >= _OPENING_ROWS):
                return []
            opening = min(len(arrivals), _OPENING_ROWS)
            if len(beyond):  # The row beyond may follow a pause, so it counts only where rows are slow.
                opening = int(beyond[0]) + bool(arrivals[beyond[0] - 1] - arrivals[0] < _OPENING_S / 4)
            times[:opening] = self._open(arrivals[:opening])
        _follow(arrivals[opening:] - (self._origin_s or 0.0), self._state, times[opening:])
        blocks, self._held = self._held, []
        parts = np.split(times, np.cumsum([len(rows.table) for rows in blocks])[:-1])
        return [
            Rows(Table(part, rows.table.values, rows.table.columns), rows.places)
            for part, rows in zip(parts, blocks, strict=True)
        ]

    def _open(self, arrivals: Array) -> Array:
        numbers = np.arange(len(arrivals), dtype=float)
        elapsed = arrivals - arrivals[0]
        period_s = max(_SHORTEST_STEP_S, np.polyfit(numbers, elapsed, 1)[0] if len(arrivals) > 1 else 0.0)
        times = numbers * period_s
        self._origin_s = float(arrivals[0] + (elapsed - times).mean())
        self._state[:] = times[-1], period_s, len(arrivals)
        return times


@kernel
def _follow(arrivals: Array, state: Array, times: Array) -> None:
    time, period, rows = state[0], state[1], state[2]
    for index in range(len(arrivals)):
        error = arrivals[index] - (time + period)
        rows = max(_FEWEST_ROWS, min(rows + 1.0, _MEMORY_S / period))
        if abs(error) > PAUSE_S:  # A pause, or a new rate: trust the past less.
            rows = max(_FEWEST_ROWS, rows / 4.0)
        if error > PAUSE_S:
            step = period + error
        else:  # These gains make the recursion a least-squares line through the last `rows` arrivals.
            step = max(0.5 * period, period + error * (4.0 * rows - 2.0) / (rows * (rows + 1.0)))
        change = 6.0 * min(error, PAUSE_S) / (rows * (rows + 1.0))
        period = max(_SHORTEST_STEP_S, 0.5 * period, period + change)
        time = times[index] = max(time + _SHORTEST_STEP_S, min(time + step, arrivals[index] + PAUSE_S))
    state[0], state[1], state[2] = time, period, rows
