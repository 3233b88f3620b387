"""Brings streams of different rates together by time stamp, whatever order they arrived in."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.pipeline.intake import AIR_COLUMNS, SIDE_STREAMS, Intake
from fusion.samples import STREAM_COLUMNS, Array, Table, concatenate, empty_table

Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Side: TypeAlias = tuple[Array, Array, Indices]

# The estimates have a row for each sample of the first of these streams that the input has.
CLOCK_STREAMS = ("imu", "air", "onboard", "reference")

# A step is a gap when it is longer than both of these. Rates are not integrated across a gap.
SHORTEST_GAP_S = 0.25
GAP_IN_PERIODS = 8.0

_PERIOD_MEMORY = 200.0  # samples
_OLDEST_USEFUL_S = 5.0  # Longer than any estimator trusts a sample, so older ones need not wait.
_MOST_WAITING_ROWS = 1 << 17  # A clock that has stopped must not fill the memory.


@kernel
def _latest_indices(rows_s: Array, samples_s: Array, latest: Indices) -> None:
    index, next_s = 0, samples_s[1] if len(samples_s) > 1 else math.inf
    for row in range(len(rows_s)):
        while next_s <= rows_s[row]:
            index += 1
            next_s = samples_s[index + 1] if index + 1 < len(samples_s) else math.inf
        latest[row] = index


@kernel
def newest(side: Side, row: int) -> tuple[float, Any]:
    """The time and the index of a stream's newest sample at a row."""
    index = np.uint64(side[2][row])  # Unsigned, so that it is not tested for counting from the end.
    return side[0][index], index


@kernel
def _time_steps(t: Array, state: Array, dt: Array, period: Array, gap: Flags) -> None:
    previous_s, mean_s, count, gaps_in_a_row = state[0], state[1], state[2], state[3]
    for row in range(len(t)):
        step = t[row] - previous_s
        previous_s = t[row]
        gap[row] = step > max(SHORTEST_GAP_S, GAP_IN_PERIODS * mean_s) and (count > 0.0 or step > 2.0)
        gaps_in_a_row = gaps_in_a_row + 1.0 if gap[row] else 0.0
        if gaps_in_a_row >= 3.0:  # Not gaps, then, but a slower rate.
            gap[row], count = False, 0.0
        dt[row] = step if step > 0.0 and not gap[row] else 0.0
        if dt[row] > 0.0:
            count = min(count + 1.0, _PERIOD_MEMORY)
            mean_s += (step - mean_s) * (1.0 / count)
        period[row] = mean_s
    state[0], state[1], state[2], state[3] = previous_s, mean_s, count, gaps_in_a_row


@dataclass(frozen=True, eq=False)
class Due:
    """A side stream's samples that fall due within a block, after the last one from before it.

    Sample 0 is that earlier one (NaN at time −inf if there was none), so it is never new.
    """

    t: Array
    values: Array
    rows_s: Array

    @cached_property
    def latest(self) -> Indices:
        """For each row of the block, the index of the newest sample at or before it."""
        latest = np.empty(len(self.rows_s), np.int64)
        _latest_indices(self.rows_s, self.t, latest)
        return latest

    @property
    def arrays(self) -> Side:
        """For a kernel."""
        return self.t, self.values, self.latest

    def first_row(self) -> int:
        """The first row of the block by which the stream has had any sample; its length if there is none."""
        if self.t[0] > -math.inf:
            return 0
        return int(self.rows_s.searchsorted(self.t[1])) if len(self.t) > 1 else len(self.rows_s)

    def held(self, oldest_s: float) -> Array:
        """The newest sample at each row, or NaN where that is older than `oldest_s`."""
        values = self.values.take(self.latest, axis=0)
        values[self.rows_s - self.t[self.latest] > oldest_s] = np.nan
        return values


@dataclass(frozen=True, eq=False)
class Block:
    """What the estimators work on: n rows at times `t`, in seconds.

    `dt` is the real step to each row, and 0 at the first row, a repeated stamp or a `gap`. `period` is
    the recent mean step. `imu` is (n, 6): rad/s, then m/s², with NaN where an axis has no value.
    """

    t: Array
    dt: Array
    period: Array
    gap: Flags
    imu: Array
    side: Mapping[str, Due]

    def __len__(self) -> int:
        return len(self.t)


def choose_clock(streams: Collection[str]) -> str:
    return next((name for name in CLOCK_STREAMS if name in streams), CLOCK_STREAMS[0])


def _nothing_yet(name: str) -> Table:
    columns = AIR_COLUMNS if name == "air" else STREAM_COLUMNS[name]
    return Table(np.array([-np.inf]), np.full((1, len(columns)), np.nan), columns)


def _tail(table: Table, first: int) -> Table:
    """A copy, so that a few waiting rows do not keep a whole block alive."""
    return Table(table.t[first:].copy(), table.values[first:].copy(), table.columns)


class Aligner:
    """Holds samples back until every stream is complete up to their time."""

    def __init__(self, clock: str) -> None:
        self.clock = clock
        self._intake = Intake()
        self._rows = empty_table(STREAM_COLUMNS["imu"])
        self._side = {name: _nothing_yet(name) for name in SIDE_STREAMS}
        self._steps = np.array([np.nan, 0.0, 0.0, 0.0])

    def push(self, samples: Mapping[str, Table], until: float, parameters: Mapping[str, Any]) -> Block:
        """The rows before `until`, which is the caller's promise that no earlier sample will follow."""
        for name, table in samples.items():
            if name == self.clock or name in self._side:
                self._accept(name, self._intake.ordered(name, table), parameters)
        count = int(np.searchsorted(self._rows.t, until))
        if len(self._rows) - count > _MOST_WAITING_ROWS:
            count = len(self._rows)
        rows, self._rows = self._rows.rows(slice(count)), _tail(self._rows, count)
        dt, period, gap = np.empty(count), np.empty(count), np.empty(count, np.bool_)
        _time_steps(rows.t, self._steps, dt, period, gap)
        side = {name: self._release(name, rows.t, until) for name in self._side}
        return Block(rows.t, dt, period, gap, rows.values, side)

    def _accept(self, name: str, table: Table, parameters: Mapping[str, Any]) -> None:
        if not len(table):
            return
        checked = self._intake.checked(name, table, parameters)
        if name in self._side:
            self._side[name] = concatenate([self._side[name], checked])
        if name == self.clock:
            if name != "imu":
                checked = Table(table.t, np.full((len(table), 6), np.nan), self._rows.columns)
            self._rows = concatenate([self._rows, checked])

    def _release(self, name: str, rows_s: Array, until: float) -> Due:
        waiting = self._side[name]
        if len(waiting) == 1:
            return Due(waiting.t, waiting.values, rows_s)
        count = max(1, int(np.searchsorted(waiting.t, rows_s[-1], "right"))) if len(rows_s) else 1
        expired = int(np.searchsorted(waiting.t, until - _OLDEST_USEFUL_S)) if math.isfinite(until) else 0
        self._side[name] = _tail(waiting, max(count, expired, len(waiting) - _MOST_WAITING_ROWS) - 1)
        return Due(waiting.t[:count], waiting.values[:count], rows_s)
