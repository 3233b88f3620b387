"""Undoing the wrap of gyro rates that are sent as 16 bits of mrad/s."""

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.samples import Array

_SPAN_RAD_S = 65.536
# Autopilots' gyros end at 2000 °/s, which is 35 rad/s. A rate is unwrapped only if the result is below the
# first limit, and differs from the rate before it by less than the second.
_FASTEST_RAD_S, _LARGEST_STEP_RAD_S = 45.0, 16.0


class WrappedRates:
    def __init__(self) -> None:
        self._latest = np.zeros(3)

    def undo(self, wide: Array, sixteen_bits: NDArray[np.bool_]) -> bool:
        """Mends the first three columns of the chosen rows in place, and says whether any had wrapped."""
        return _undo(wide, sixteen_bits, self._latest) > 0


@kernel
def _undo(wide: Array, sixteen_bits: NDArray[np.bool_], latest: Array) -> int:
    count = 0
    for row in range(len(wide)):
        if sixteen_bits[row] and wide[row, 0] == wide[row, 0]:
            for axis in range(3):
                other = wide[row, axis] + (_SPAN_RAD_S if wide[row, axis] < 0.0 else -_SPAN_RAD_S)
                if abs(other) < _FASTEST_RAD_S and abs(other - latest[axis]) < _LARGEST_STEP_RAD_S:
                    wide[row, axis] = other
                    count += 1
                latest[axis] = wide[row, axis]
    return count
