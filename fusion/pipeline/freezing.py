"""Noticing, as the samples come, a gyro or an accelerometer that has stopped and repeats itself.

Three things also repeat, and are sound: made-up data with no noise, a slow sensor that is printed often,
and a coarse one at rest. So a sensor must have shown noise, and must stay still for longer than is usual.
"""

import math
from typing import Any

import numpy as np

from fusion.kernels import early_kernel, inline_kernel, kernel
from fusion.maths.frames import GRAVITY, Vector, as_vector, length, set_vector, subtract, vector_at
from fusion.samples import Array, Table

_SHORTEST_S = 0.15
_FEWEST_JITTERS, _JITTER_SHARE, _ENOUGH_CHANGES = 20, 0.15, 1000
_FINE_ACCEL = 0.02  # m/s²: with steps this fine, noise always shows.
_LIVELY_RATE = 0.3  # rad/s

_SENSOR = np.dtype(
    [
        *((name, "f8", (3,)) for name in ("value", "change", "bend")),
        ("changed_s", "f8"),
        ("repeats", "f8"),
        ("usual_repeats", "f8"),
        ("quantum", "f8"),  # The least step that its readings can take.
        ("changes", "i8"),
        ("jitters", "i8"),  # Changes that bent one way and then the other, by more than rounding.
        ("frozen", "?"),
    ],
    align=True,
)


@kernel
def _is_noisy(sensor: Any) -> bool:
    return bool(sensor.jitters >= max(_FEWEST_JITTERS, _JITTER_SHARE * sensor.changes))


@kernel
def _note_noise(sensor: Any, change: Vector) -> None:
    bend, jittered = subtract(change, as_vector(sensor.change)), False
    for axis in range(3):
        size = abs(bend[axis])
        if size > 1e-9:
            sensor.quantum = min(sensor.quantum, size)
        beyond_rounding = min(size, abs(sensor.bend[axis])) > 2.5 * sensor.quantum
        jittered |= beyond_rounding and bend[axis] * sensor.bend[axis] < 0.0
    sensor.changes, sensor.jitters = sensor.changes + 1, sensor.jitters + jittered
    set_vector(sensor.change, change)
    set_vector(sensor.bend, bend)


@inline_kernel
def _is_stuck(sensor: Any, t: float, value: Vector) -> bool:
    change = subtract(value, as_vector(sensor.value))
    if change[0] == 0.0 and change[1] == 0.0 and change[2] == 0.0:
        sensor.repeats += 1.0
        lasting = t - sensor.changed_s > _SHORTEST_S and sensor.repeats > 4.0 * sensor.usual_repeats + 3.0
        return bool(lasting and _is_noisy(sensor))
    if not sensor.frozen:
        sensor.usual_repeats = max(0.999 * sensor.usual_repeats, sensor.repeats)
    if sensor.changes < _ENOUGH_CHANGES or not _is_noisy(sensor):
        _note_noise(sensor, change)
    sensor.repeats, sensor.changed_s = 0.0, t
    set_vector(sensor.value, value)
    return False


@early_kernel
def _watch(t: Array, imu: Array, sensors: Any, frozen: Any) -> int:
    gyro, accel, count = sensors[0], sensors[1], 0
    for row in range(len(t)):
        rate, force = vector_at(imu, row, 0), vector_at(imu, row, 3)
        gyro_stuck, accel_stuck = _is_stuck(gyro, t[row], rate), _is_stuck(accel, t[row], force)
        accel.frozen = accel_stuck and (
            accel.quantum < _FINE_ACCEL or length(force) < 0.2 * GRAVITY or length(rate) > _LIVELY_RATE
        )
        # Some gyros read exactly zero at rest, and one that clips on every axis is as still.
        clipped = abs(rate[0]) == abs(rate[1]) == abs(rate[2])
        gyro.frozen = gyro_stuck and (accel.frozen or (length(rate) > 5.0 * gyro.quantum and not clipped))
        accel.frozen |= accel_stuck and gyro.frozen
        frozen[row, 0], frozen[row, 1] = gyro.frozen, accel.frozen
        count += gyro.frozen or accel.frozen
    return count


class FreezeWatch:
    def __init__(self) -> None:
        self._sensors = np.zeros(2, _SENSOR)
        self._sensors["quantum"] = math.inf

    def update(self, imu: Table) -> Any:
        """For each reading, whether the gyro and the accelerometer are frozen. None if neither ever is."""
        frozen = np.empty((len(imu), 2), np.bool_)
        return frozen if _watch(imu.t, imu.values, self._sensors, frozen) else None


def without_frozen(imu: Table, frozen: Any) -> Table:
    if frozen is None:
        return imu
    return Table(imu.t, np.where(frozen.repeat(3, axis=1), np.nan, imu.values), imu.columns)
