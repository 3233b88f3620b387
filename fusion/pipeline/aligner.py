"""Brings streams of different rates together by time stamp, whatever order they arrived in."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from fusion.blocks import AIR_COLUMNS, Block, Due
from fusion.gaps import TimeSteps
from fusion.pipeline.intake import Intake
from fusion.pipeline.prefilter import Prefilter
from fusion.samples import STREAM_COLUMNS, STREAMS, Array, Table, concatenate, empty_table

# The estimates have a row for each sample of the first of these streams that the input has.
CLOCK_STREAMS = tuple(name for name, stream in STREAMS.items() if stream.clock)

_OLDEST_USEFUL_S = 5.0  # Longer than any estimator trusts a sample, so older ones need not wait.
_MOST_WAITING_ROWS = 1 << 17  # A clock that has stopped must not fill the memory.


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
        self._side = {name: _nothing_yet(name) for name in STREAMS if name != "imu"}
        self._steps = TimeSteps()
        self.prefilter = Prefilter()

    def push(self, samples: Mapping[str, Table], until: float, parameters: Mapping[str, Any]) -> Block:
        """The rows before `until`, which is the caller's promise that no earlier sample will follow."""
        for name, table in samples.items():
            if name == self.clock or name in self._side:
                self._accept(name, self._intake.ordered(name, table), parameters)
        count = int(np.searchsorted(self._rows.t, until))
        if len(self._rows) - count > _MOST_WAITING_ROWS:
            count = len(self._rows)
        rows, self._rows = self._rows.rows(slice(count)), _tail(self._rows, count)
        before_s = self._steps.last_s
        dt, period, gap = self._steps.update(rows.t)
        side = {name: self._release(name, rows.t, until) for name in self._side}
        imu = self.prefilter.apply(rows.values, dt, period, gap, parameters)
        return Block(rows.t, dt, period, gap, imu, side, before_s, self.clock)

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
