"""A gyro or an accelerometer that is pinned, or wraps round, at the end of its range."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion.checks.examination import Examination, during, graded, joined, runs
from fusion.findings import Finding, Kind, fault
from fusion.kernels import early_kernel
from fusion.maths.frames import GRAVITY
from fusion.maths.pinning import pinned
from fusion.samples import Array, Table

# A clipped reading is flat, is the largest seen, and lies near one of the ranges that gyros are made with:
# 125 °/s and its doublings. Calibration takes a little off, and some parts read 15 % beyond their range.
_SMALLEST_RANGE = math.radians(125.0)
_BELOW, _ABOVE = 0.96, 1.16
_FLAT = 5e-5
_FLAT_SAMPLES = 3


class _Sensor(NamedTuple):
    kind: Kind
    name: str
    prefix: str  # Of its `sensor.*` parameters.
    first_column: int
    unit: str
    per_si: float
    least_limit: float  # In `unit`.
    loss: str
    loss_per_si: float
    costly: float  # In the unit of `loss`.


_DEGREES = math.degrees(1.0)
_SENSORS = (
    _Sensor(Kind.GYRO_CLIPPING, "gyro", "gyro", 0, " °/s", _DEGREES, 3.0, "° of turning", _DEGREES, 1.0),
    _Sensor(
        Kind.ACCEL_CLIPPING, "accelerometer", "accel", 3, " g", 1 / GRAVITY, 0.3, " m/s of velocity", 1.0, 0.5
    ),
)


def check(examination: Examination) -> Iterator[Finding]:
    t, frozen = examination.raw.t, examination.frozen
    for sensor in _SENSORS:
        events = []
        zeros, scales = (
            examination.parameters[f"sensor.{sensor.prefix}_{key}"] for key in ("offset", "scale")
        )
        for axis in range(3):
            values = (examination.raw.values[:, sensor.first_column + axis] - zeros[axis]) * scales[axis]
            if frozen is not None:
                values[frozen[:, sensor.first_column // 3]] = np.nan
            for wraps, found in enumerate(
                (_pinned(values, examination.period_s), _wrapped(values, examination.period_s))
            ):
                for first, last, limit, lost in found:
                    if limit * sensor.per_si > sensor.least_limit:
                        events.append(
                            (t[first], t[last], axis, wraps, limit * sensor.per_si, lost * sensor.loss_per_si)
                        )
        table = np.array(events).reshape(-1, 6)
        for span in joined(map(tuple, table[:, :2]), 10.0):
            starts, ends, axes, wraps, limits, losses = table[
                (table[:, 0] >= span[0]) & (table[:, 0] <= span[1])
            ].T
            # Losses add up for as long as the filter takes to recover.
            worst = np.bincount(((starts - span[0]) // 3.0).astype(int).clip(max=10**6), losses).max()
            names = " and ".join("xyz"[int(axis)] for axis in np.unique(axes))
            text = (
                f"The {sensor.name} {'wraps round' if wraps.any() else 'clips'} at "
                f"{limits.max():.3g}{sensor.unit} on {names}, for "
                f"{(ends - starts + examination.period_s).sum():.2f} s in all, {during(span)}. That loses "
                f"about {worst:.2g}{sensor.loss}. Set a wider range in the sensor"
                + (", or mount it on something softer." if sensor.first_column else ".")
            )
            yield graded(fault(sensor.kind, text, span), worst > sensor.costly)


def _pinned(values: Array, period_s: float) -> list[tuple[int, int, float, float]]:
    """Each run's first and last row, its limit, and the area of the parabola that was cut off."""
    first, end = runs(pinned(values)).T
    limit, length_s = np.abs(values[first]), (end - first) * period_s
    outside = values[np.maximum(first - 2, 0)], values[np.minimum(end + 1, len(values) - 1)]
    slope = np.nan_to_num(np.abs(values[first] - outside[0]) + np.abs(values[first] - outside[1])) / (
        3.0 * period_s
    )
    return list(zip(first, end - 1, limit, np.minimum(slope * length_s / 6.0, limit) * length_s, strict=True))


def _wrapped(values: Array, period_s: float) -> list[tuple[int, int, float, float]]:
    """A reading that passes its limit comes in from the other side, and later goes back the same way."""
    top = max(np.fmax.reduce(values), -np.fmin.reduce(values))
    changes = np.diff(values)
    jumps = np.flatnonzero(np.abs(changes[1:-1]) > 1.6 * top) + 1
    # Vibration also swings from side to side, but it does not come and go smoothly.
    jumps = jumps[np.minimum(np.abs(changes[jumps - 1]), np.abs(changes[jumps + 1])) < 0.3 * top]
    pairs = zip(jumps[::2], jumps[1::2], strict=False)
    return [
        (first + 1, last, top, 2.0 * top * (last - first) * period_s)
        for first, last in pairs
        if changes[first] * changes[last] < 0.0 and (last - first) * period_s < 10.0
    ]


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
    """Notices a saturated gyro as its samples arrive, since every angle integrated after that is wrong."""

    def __init__(self) -> None:
        self._state = np.zeros((3, 3))

    def update(self, imu: Table) -> Array:
        """For each sample, the saturated axis as 1, 2 or 3, or else 0."""
        flagged = np.zeros(len(imu))
        _find(np.ascontiguousarray(imu.values), self._state, flagged)
        return flagged
