"""The instruments that every vehicle carries: their rates, noise and biases."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from drivers.vehicles.motion import Truth, normalized, product, to_body
from fusion.samples import STREAM_COLUMNS, Array

Signals: TypeAlias = dict[str, Array]
# Called with consecutive runs of sample times; gives each column's values at those times.
Flight: TypeAlias = Callable[[Array], Signals]

NAVIGATION_RATE_HZ = 10.0
AIR_RATE_HZ = 80.0
MAGNETIC_FIELD_UT = (20.0, 0.0, 44.0)  # North, east, down: no declination.

_GYRO_NOISE = math.radians(0.008)  # rad/s/√Hz
_ACCEL_NOISE = 0.003  # m/s²/√Hz
_GYRO_BIAS = math.radians(0.05)
_ACCEL_BIAS = 0.015
_AIR_NOISE = (0.08, math.radians(0.04), math.radians(0.04), 2.0, 0.03)


class Sensors:
    """Turns the truth into readings. The biases are drawn once, and a scenario may change them."""

    def __init__(self, rate_hz: float, seed: int) -> None:
        self.rate_hz = rate_hz
        self.seed = seed
        # The 1 keeps the noise independent of what a scenario draws from the seed itself.
        self._random = np.random.default_rng([seed, 1])
        self.gyro_bias = self._random.normal(0, _GYRO_BIAS, 3)
        self.accel_bias = self._random.normal(0, _ACCEL_BIAS, 3)

    def due(self, t: Array, rate_hz: float) -> NDArray[np.bool_]:
        """The rows on which a slower stream is sampled: the first at or after each of its ticks."""
        row = np.rint(t * self.rate_hz)
        return np.floor(row * rate_hz / self.rate_hz) > np.floor((row - 1) * rate_hz / self.rate_hz)

    def stream(
        self, columns: Sequence[str], due: NDArray[np.bool_], values: Array, noise: Array | float = 0.0
    ) -> Signals:
        """Columns that hold `values`, shape (columns, rows due), plus noise, and NaN on the other rows."""
        cells = np.full((len(columns), len(due)), np.nan)
        cells[:, due] = self._noisy(values, noise)
        return dict(zip(columns, cells, strict=True))

    def inertial(self, truth: Truth) -> Signals:
        """The IMU, and the true attitude beside it."""
        root_rate = math.sqrt(self.rate_hz)
        gyro = self._noisy(truth.gyro + self.gyro_bias[:, None], _GYRO_NOISE * root_rate)
        accel = self._noisy(truth.accel + self.accel_bias[:, None], _ACCEL_NOISE * root_rate)
        columns = STREAM_COLUMNS["imu"] + STREAM_COLUMNS["reference"]
        return dict(zip(columns, [*gyro, *accel, *truth.attitude], strict=True))

    def magnetometer(self, t: Array, truth: Truth) -> Signals:
        due = self.due(t, 50.0)
        field = to_body(truth.attitude[:, due], np.array(MAGNETIC_FIELD_UT)[:, None])
        return self.stream(STREAM_COLUMNS["mag"], due, field, 0.3)

    def velocity(self, t: Array, truth: Truth) -> Signals:
        due = self.due(t, NAVIGATION_RATE_HZ)
        return self.stream(STREAM_COLUMNS["velocity"], due, truth.velocity[:, due], 0.02)

    def onboard_attitude(
        self, t: Array, truth: Truth, rate_hz: float = NAVIGATION_RATE_HZ, noise_deg: float = 0.03
    ) -> Signals:
        due = self.due(t, rate_hz)
        error = self._random.normal(0, math.radians(noise_deg) / 2, (4, int(due.sum())))
        error[0] = 1.0
        return self.stream(STREAM_COLUMNS["onboard"], due, normalized(product(truth.attitude[:, due], error)))

    def air(self, due: NDArray[np.bool_], values: Array) -> Signals:
        """Air data from its noiseless values on the rows that are due, in canonical order."""
        return self.stream(STREAM_COLUMNS["air"], due, values, np.array(_AIR_NOISE)[:, None])

    def _noisy(self, values: Array, deviation: Array | float) -> Array:
        if not np.any(deviation):
            return values
        return values + deviation * self._random.standard_normal(values.shape)
