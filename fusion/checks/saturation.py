"""Noticing a gyro that has hit the end of its range, after which every integrated angle is wrong."""

import math

import numpy as np

from fusion.kernels import early_kernel
from fusion.samples import Array, Table

# A clipped reading is flat, is the largest seen, and lies near one of the ranges that gyros are made with:
# 125 °/s and its doublings. Calibration takes a little off, and some parts read 15 % beyond their range.
_SMALLEST_RANGE = math.radians(125.0)
_BELOW, _ABOVE = 0.96, 1.16
_FLAT = 5e-5
_FLAT_SAMPLES = 3


@early_kernel
def _find(imu: Array, state: Array, flagged: Array) -> None:
    """`state` holds, for each axis, the last reading, the length of its flat run, and the largest size."""
    for row in range(len(imu)):
        for axis in range(3):
            rate = imu[row, axis]
            size = abs(rate)
            if not _BELOW * _SMALLEST_RANGE < size < 100.0:
                state[axis, 1] = 0.0
                continue
            flat = abs(rate - state[axis, 0]) < _FLAT * size
            state[axis, 0] = state[axis, 0] if flat else rate
            state[axis, 1] = state[axis, 1] + 1.0 if flat else 1.0
            state[axis, 2] = max(state[axis, 2], size)
            if state[axis, 1] >= _FLAT_SAMPLES and size > _BELOW * state[axis, 2]:
                ranges = size / _SMALLEST_RANGE
                if _BELOW < ranges / 2.0 ** round(math.log2(ranges)) < _ABOVE:
                    flagged[row] = axis + 1.0


class SaturationWatch:
    def __init__(self) -> None:
        self._state = np.zeros((3, 3))

    def update(self, imu: Table) -> Array:
        """For each sample, the saturated axis as 1, 2 or 3, or else 0."""
        flagged = np.zeros(len(imu))
        _find(np.ascontiguousarray(imu.values), self._state, flagged)
        return flagged
