"""What an estimator is given: rows of the IMU, and the other streams' samples beside them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fusion.gaps import LONGEST_COAST_S
from fusion.kernels import kernel
from fusion.samples import Array, Flags, Indices

# The columns of `Block.imu`. A vector is read from its first.
GYRO_X, GYRO_Y, GYRO_Z, ACCEL_X, ACCEL_Y, ACCEL_Z = range(6)

# Air data as the estimators take it. Each value is held between its own samples; the `new_*` flags are 1
# on the rows that measured it.
AIR_COLUMNS = ("eas", "tas", "alpha", "beta", "new_airspeed", "new_beta")
EAS, TAS, ALPHA, BETA, NEW_AIRSPEED, NEW_BETA = range(6)


class Rows(NamedTuple):
    """A `Block` without its side streams, for a kernel."""

    t: Array
    dt: Array
    period: Array
    gap: Flags
    imu: Array


class Side(NamedTuple):
    """A `Due`, for a kernel."""

    t: Array
    values: Array
    latest: Indices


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
    index = np.uint64(side.latest[row])  # Unsigned, so that it is not tested for counting from the end.
    return side.t[index], index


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
        return Side(self.t, self.values, self.latest)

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
    before_s: float = math.nan  # The time of the row before the first.
    clock: str = "imu"  # The stream that sets the rows.

    def __len__(self) -> int:
        return len(self.t)

    @property
    def rows(self) -> Rows:
        return Rows(self.t, self.dt, self.period, self.gap, self.imu)

    @cached_property
    def coasting(self) -> Rows:
        """The rows for integrating a rate: a gap that is short enough to coast through is a step."""
        if not self.gap.any():
            return self.rows
        steps_s = np.diff(self.t, prepend=self.before_s)
        short = self.gap & (steps_s <= LONGEST_COAST_S)
        return self.rows._replace(dt=np.where(short, steps_s, self.dt), gap=self.gap & ~short)
