"""Sensor set-up: from what the sensor reports to SI units in body axes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.declarations import Parameter
from fusion.frames import vector_at
from fusion.kernels import kernel
from fusion.samples import Array, Table

PARAMETERS = (
    Parameter(
        "sensor.gyro_scale",
        "Gyro scale",
        (1.0, 1.0, 1.0),
        "K in rate = K (reading − offset). A gyro of 500 °/s per volt takes 8.72665.",
        unit="rad/s per unit",
    ),
    Parameter(
        "sensor.gyro_offset", "Gyro offset", (0.0, 0.0, 0.0), "What the gyro reads at rest, before scaling."
    ),
    Parameter(
        "sensor.gyro_zero_time",
        "Zero at start",
        0.0,
        "Take the gyro's offset from this long a rest at the start. At 0, sensor.gyro_offset is used.",
        unit="s",
        minimum=0.0,
        maximum=60.0,
    ),
    Parameter(
        "sensor.accel_scale",
        "Accel. scale",
        (1.0, 1.0, 1.0),
        "K in acceleration = K (reading − offset).",
        unit="m/s² per unit",
    ),
    Parameter(
        "sensor.accel_offset",
        "Accel. offset",
        (0.0, 0.0, 0.0),
        "What the accelerometer reads in free fall, before scaling.",
    ),
)

# Far past any real sensor: beyond these a value is a corrupt cell, and would ring in a filter for minutes.
_LARGEST_RATE = 200.0  # rad/s
_LARGEST_ACCELERATION = 5000.0  # m/s²
_LONGEST_HOLD_S = 0.5


@kernel
def _zero_at_start(t: Array, readings: Array, until_s: float, rest: Array, offsets: Array) -> None:
    """Fill `offsets` with the mean reading so far. `rest` holds each axis's sum, then its count."""
    for row in range(len(t)):
        reading = vector_at(readings, row, 0)
        for axis in range(3):
            if t[row] <= until_s and math.isfinite(reading[axis]):
                rest[0, axis] += reading[axis]
                rest[1, axis] += 1.0
            offsets[row, axis] = rest[0, axis] / rest[1, axis]


@kernel
def _convert(t: Array, readings: Array, offsets: Array, scales: Array, held: Array, result: Array) -> None:
    """Scale each cell, and bridge a missing or absurd one. `held` is the last good value, then its time."""
    for row in range(len(t)):
        offset_row = min(row, len(offsets) - 1)
        for column in range(6):
            value = (readings[row, column] - offsets[offset_row, column]) * scales[column]
            if abs(value) < (_LARGEST_RATE if column < 3 else _LARGEST_ACCELERATION):
                held[0, column], held[1, column] = value, t[row]
            elif t[row] - held[1, column] <= _LONGEST_HOLD_S:
                value = held[0, column]
            else:
                value = math.nan
            result[row, column] = value


class ImuSetup:
    """Applies the `sensor.*` parameters to the IMU stream, causally."""

    def __init__(self) -> None:
        self._first_s = math.nan
        self._rest = np.zeros((2, 3))
        self._held = np.full((2, 6), np.nan)

    def apply(self, imu: Table, parameters: Mapping[str, Any]) -> Table:
        if math.isnan(self._first_s):
            self._first_s = float(imu.t[0])
        offsets = np.array([parameters["sensor.gyro_offset"] + parameters["sensor.accel_offset"]])
        scales = np.array(parameters["sensor.gyro_scale"] + parameters["sensor.accel_scale"])
        if parameters["sensor.gyro_zero_time"] > 0.0:
            offsets = np.repeat(offsets, len(imu), axis=0)
            until_s = self._first_s + parameters["sensor.gyro_zero_time"]
            _zero_at_start(imu.t, imu.values, until_s, self._rest, offsets)
        result = np.empty_like(imu.values)
        _convert(imu.t, imu.values, offsets, scales, self._held, result)
        return Table(imu.t, result, imu.columns)
