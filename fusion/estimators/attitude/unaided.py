"""Attitude from the IMU and the magnetometer alone, by the `vqf` package.

VQF takes a fixed sample period and z-up axes. This module gives it real time steps, gaps, changes of
rate and our frames.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_X, Rows, Side, newest
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Vector,
    multiply,
    quaternion_at,
    scale,
    store_quaternion,
    store_vector,
    vector_at,
)
from fusion.samples import Array, Indices

_OLDEST_MAGNETOMETER_S = 1.0
_PERIOD_TOLERANCE = 0.15
_FIRST_PERIOD_S = 0.01  # Serves the first sample only, which has no step before it.

# Each low-pass state of VQF, with the name of its coefficients.
_LOW_PASSES = {
    "accLpState": "accLp",
    "motionBiasEstRLpState": "accLp",
    "motionBiasEstBiasLpState": "accLp",
    "restGyrLpState": "restGyrLp",
    "restAccLpState": "restAccLp",
    "magNormDipLpState": "magNormDipLp",
}


class _Inputs(NamedTuple):
    """VQF's, forward-left-up."""

    rate: Array
    force: Array
    field: Array


@kernel
def _z_up(vector: Vector) -> Vector:
    return vector[0], -vector[1], -vector[2]


@kernel
def _prepare(
    rows: Rows, mag: Side, first: int, fixed_period_s: float, inputs: _Inputs, source: Indices
) -> tuple[int, int]:
    """Fill VQF's inputs from `first` to the next gap or change of rate; return that row and their count.

    `source` gets, for each row, 1 + the index of the input whose result it shows, or −1 for none.
    """
    t, dt, period, gap, imu = rows
    count = 0
    for row in range(first, len(t)):
        changed = period[first] == 0.0 or abs(period[row] / fixed_period_s - 1.0) > _PERIOD_TOLERANCE
        if row > first and (gap[row] or (changed and period[row] > 0.0)):
            return row, count
        rate, force = vector_at(imu, row, GYRO_X), vector_at(imu, row, ACCEL_X)
        if math.isnan(rate[0] + rate[1] + rate[2] + force[0] + force[1] + force[2]):
            source[row] = -1
            continue
        if dt[row] > 0.0 or gap[row] or period[row] == 0.0:
            # Scaling the rate makes VQF turn through the angle of the real step.
            stretch = dt[row] / fixed_period_s
            field_s, latest = newest(mag, row)
            field = (
                vector_at(mag.values, latest, 0)
                if t[row] - field_s <= _OLDEST_MAGNETOMETER_S and not math.isnan(mag.values[latest, 0])
                else (0.0, 0.0, 0.0)
            )
            store_vector(inputs.rate, count, 0, _z_up(scale(rate, stretch)))
            store_vector(inputs.force, count, 0, _z_up(force))
            store_vector(inputs.field, count, 0, _z_up(field))
            count += 1
        source[row] = count
    return len(t), count


@kernel
def _collect(results: Array, before: Array, source: Indices, out: Array) -> None:
    """From forward-left-up in east-north-up to forward-right-down in north-east-down."""
    east_to_north = (math.sqrt(0.5), 0.0, 0.0, math.sqrt(0.5))
    for row in range(len(source)):
        q = quaternion_at(results, source[row] - 1, 0) if source[row] > 0 else quaternion_at(before, 0, 0)
        if source[row] < 0:
            q = (math.nan, math.nan, math.nan, math.nan)
        store_quaternion(out, row, 0, multiply(east_to_north, (q[0], q[1], -q[2], -q[3])))


class UnaidedAttitude:
    def __init__(self) -> None:
        self._filter: Any = None
        self._period_s = _FIRST_PERIOD_S
        self._period_known = False
        self._time_constants_s = (math.nan, math.nan)
        self._last = np.full((1, 4), np.nan)

    def __deepcopy__(self, memo: dict[int, Any]) -> "UnaidedAttitude":
        twin = UnaidedAttitude()
        twin._period_s, twin._time_constants_s, twin._last = (
            self._period_s,
            self._time_constants_s,
            self._last,
        )
        twin._period_known = self._period_known
        if self._filter is not None:
            twin._filter = self._new_filter()
            twin._filter.state = self._filter.state
        return twin

    def update(
        self, all_rows: Rows, mag: Side, start: int, end: int, time_constants_s: tuple[float, float]
    ) -> Array:
        """Body-to-world quaternions for some rows. Heading starts at north where there is no magnetometer."""
        if time_constants_s != self._time_constants_s:
            self._time_constants_s = time_constants_s
            self._rebuild()
        rows = Rows._make(each[start:end] for each in all_rows)
        mag, length = mag._replace(latest=mag.latest[start:end]), end - start
        out, source = np.empty((length, 4)), np.empty(length, np.int64)
        inputs = _Inputs(*np.empty((3, length, 3)))
        first = 0
        while first < length:
            period_s = float(rows.period[first])
            changed = not self._period_known or abs(period_s / self._period_s - 1.0) > _PERIOD_TOLERANCE
            if period_s > 0.0 and changed:
                self._period_s, self._period_known = period_s, True
                self._rebuild()
            if rows.gap[first]:
                self._forget_tilt()
            stop, count = _prepare(rows, mag, first, self._period_s, inputs, source)
            results = (
                self._filter.updateBatch(*(each[:count] for each in inputs))["quat9D"]
                if count
                else self._last
            )
            _collect(results, self._last, source[first:stop], out[first:stop])
            self._last, first = results[-1:].copy(), stop
        return out

    def resume(self, q: Array, gyro_bias: Array) -> None:
        """Go on from another filter's attitude and bias, whatever has been seen before."""
        self._period_s, self._period_known = _FIRST_PERIOD_S, False
        self._filter = self._new_filter()
        w, x, y, z = q * math.sqrt(0.5)
        self._last = np.array([[w + z, x + y, x - y, w - z]])
        b, a = self._filter.coeffs["accLpB"], self._filter.coeffs["accLpA"]
        self._filter.state = self._filter.state | {
            "gyrQuat": self._last[0],
            "accLpState": np.outer((0.0, 0.0, GRAVITY), (1.0 - b[0], b[2] - a[-1])).ravel(),
            "bias": gyro_bias * (1.0, -1.0, -1.0),
            "kMagInit": 0.0,
        }

    def _new_filter(self) -> Any:
        from vqf import VQF

        return VQF(self._period_s, tauAcc=self._time_constants_s[0], tauMag=self._time_constants_s[1])

    def _rebuild(self) -> None:
        """Carry the state into a filter with other coefficients, its low-passes settled where they stood."""
        old, self._filter = self._filter, self._new_filter()
        if old is None:
            self._filter.state = self._filter.state | {"delta": math.pi / 2.0}
            return
        state, before, after = old.state, old.coeffs, self._filter.coeffs
        for name, prefix in _LOW_PASSES.items():
            pairs = np.reshape(state[name], (-1, 2))
            if not math.isnan(pairs[0, 0]):  # NaN marks VQF's start-up average, which needs no change.
                # At a very slow rate a low-pass passes everything, and its state tells nothing.
                kept = 1.0 - before[prefix + "B"][0]
                level = pairs[:, 0] / kept if kept > 0.0 else np.full(len(pairs), np.nan)
                b, a = after[prefix + "B"], after[prefix + "A"]
                state[name] = np.outer(level, (1.0 - b[0], b[2] - a[-1])).ravel()
        self._filter.state = state

    def _forget_tilt(self) -> None:
        """The vehicle may have turned during a gap, so find down and north afresh, and keep the bias."""
        state = self._filter.state
        unsettled = {name: np.full_like(state[name], np.nan) for name in _LOW_PASSES}
        self._filter.state = state | unsettled | {"kMagInit": 1.0}
