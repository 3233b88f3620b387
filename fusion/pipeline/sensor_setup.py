"""Sensor set-up: from what the sensor reports to SI units in body axes."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from fusion.declarations import Parameter, Value
from fusion.errors import InputError
from fusion.kernels import early_kernel
from fusion.maths.frames import vector_at
from fusion.samples import Array, Table

# With cross-axis terms under a half, the matrix is diagonally dominant and so never singular.
LARGEST_CROSS = 0.45

_NONE = (0.0, 0.0, 0.0)


class _Scale(Parameter):
    def check(self, value: object) -> Value:
        scales = super().check(value)
        if isinstance(scales, tuple) and not all(1e-12 <= abs(scale) <= 1e12 for scale in scales):
            raise InputError(
                f"{self.name} cannot be {value!r}: a scale of zero would silence an axis. "
                "Its size must be from 1e-12 to 1e12; a negative one reverses the axis."
            )
        return scales


def _cross_terms(name: str, label: str) -> Parameter:
    help_text = "How far the axes are from square, as the terms xy, xz and yz of a symmetric matrix."
    return Parameter(name, label, _NONE, help_text, minimum=-LARGEST_CROSS, maximum=LARGEST_CROSS)


def _angles(name: str, label: str, help_text: str) -> Parameter:
    return Parameter(name, label, _NONE, help_text, unit="°", minimum=-360.0, maximum=360.0)


PARAMETERS = (
    _angles(
        "sensor.mounting",
        "Mounting",
        "The board's roll, pitch and yaw in the vehicle. A board with x forward and z up takes 180, 0, 0.",
    ),
    _Scale(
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
    _Scale(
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
    _cross_terms("sensor.accel_cross", "Accel. cross-axis"),
    _Scale(
        "sensor.mag_scale", "Mag. scale", (1.0, 1.0, 1.0), "Soft iron: K in field = K (reading − offset)."
    ),
    Parameter(
        "sensor.mag_offset", "Mag. offset", _NONE, "Hard iron: the reading in no field, before scaling."
    ),
    _cross_terms("sensor.mag_cross", "Mag. cross-axis"),
    _angles(
        "sensor.mag_mounting",
        "Mag. mounting",
        "The magnetometer's roll, pitch and yaw on the board, where its axes are not the accelerometer's.",
    ),
    Parameter(
        "sensor.airspeed_scale",
        "Airspeed scale",
        1.0,
        "What the airspeed is multiplied by.",
        minimum=0.01,
        maximum=100.0,
    ),
)

# Far past any real sensor: beyond these a value is a corrupt cell, and would ring in a filter for minutes.
_LARGEST_RATE = 200.0  # rad/s
_LARGEST_ACCELERATION = 5000.0  # m/s²
_LONGEST_HOLD_S = 0.5


@early_kernel
def _zero_at_start(t: Array, readings: Array, until_s: float, rest: Array, offsets: Array) -> None:
    """Fill `offsets` with the mean reading so far. `rest` holds each axis's sum, then its count."""
    for row in range(len(t)):
        reading = vector_at(readings, row, 0)
        for axis in range(3):
            if t[row] <= until_s and math.isfinite(reading[axis]):
                rest[0, axis] += reading[axis]
                rest[1, axis] += 1.0
            offsets[row, axis] = rest[0, axis] / rest[1, axis]


@early_kernel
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


@early_kernel
def _count_doubtful(cells: Array) -> int:
    count = 0
    for cell in range(len(cells)):
        count += not abs(cells[cell]) < _LARGEST_RATE
    return count


@early_kernel
def _mix(values: Array, first: int, matrix: Array) -> None:
    """Multiply three columns by `matrix`, in place. A missing axis spoils only those that it enters."""
    for row in range(len(values)):
        vector = vector_at(values, row, first)
        for axis in range(3):
            total = 0.0
            for other in range(3):
                if matrix[axis, other] != 0.0:
                    total += matrix[axis, other] * vector[other]
            values[row, first + axis] = total


def rotation_matrix(angles_deg: tuple[float, ...]) -> Array:
    """From a part's axes to those that it is mounted in. Right angles give exact zeros."""
    radians = np.radians(angles_deg)
    (sr, sp, sy), (cr, cp, cy) = np.sin(radians).round(15), np.cos(radians).round(15)
    roll = np.array([[1.0, 0.0, 0.0], [0.0, cr, -sr], [0.0, sr, cr]])
    pitch = np.array([[cp, 0.0, sp], [0.0, 1.0, 0.0], [-sp, 0.0, cp]])
    yaw = np.array([[cy, -sy, 0.0], [sy, cy, 0.0], [0.0, 0.0, 1.0]])
    matrix: Array = yaw @ pitch @ roll
    return matrix


@lru_cache(maxsize=16)
def _mixing(
    scale: tuple[float, ...], cross: tuple[float, ...], *mountings: tuple[float, ...]
) -> Array | None:
    """What follows the scaling, or None for nothing. With the scaling, `cross` makes a symmetric matrix."""
    if not any(cross) and not any(map(any, mountings)):
        return None
    xy, xz, yz = cross
    root = np.sign(scale) * np.sqrt(np.abs(scale))
    matrix = np.array([[1.0, xy, xz], [xy, 1.0, yz], [xz, yz, 1.0]]) * np.outer(root, 1.0 / root)
    for mounting in mountings:
        matrix = rotation_matrix(mounting) @ matrix
    return matrix


def in_board_axes(readings: Array, sensor: str, parameters: Mapping[str, Any]) -> Array:
    """Readings of "gyro", "accel" or "mag", shape (n, 3), calibrated but not yet turned by the mounting."""
    scale = parameters[f"sensor.{sensor}_scale"]
    values: Array = np.ascontiguousarray((readings - parameters[f"sensor.{sensor}_offset"]) * scale)
    matrix = _mixing(scale, parameters.get(f"sensor.{sensor}_cross", _NONE))
    return values if matrix is None else values @ matrix.T


def field_matrix(parameters: Mapping[str, Any]) -> Array:
    """From the magnetometer's reading, less its offset, to the field in body axes."""
    scale, mountings = (
        parameters["sensor.mag_scale"],
        (parameters["sensor.mag_mounting"], parameters["sensor.mounting"]),
    )
    matrix = _mixing(scale, parameters["sensor.mag_cross"], *mountings)
    return np.asarray((np.eye(3) if matrix is None else matrix) * scale)


def calibrated_field(mag: Table, parameters: Mapping[str, Any]) -> Table:
    """The magnetometer's stream without hard and soft iron, in body axes."""
    scale, offset = parameters["sensor.mag_scale"], parameters["sensor.mag_offset"]
    mountings = parameters["sensor.mag_mounting"], parameters["sensor.mounting"]
    matrix = _mixing(scale, parameters["sensor.mag_cross"], *mountings)
    if matrix is None and scale == (1.0, 1.0, 1.0) and not any(offset):
        return mag
    with np.errstate(over="ignore"):
        values = np.ascontiguousarray((mag.values - offset) * scale)
    values[~mag.values.any(axis=1)] = 0.0  # All zeros stands for "no reading", and must stay so.
    if matrix is not None:
        _mix(values, 0, matrix)
    return Table(mag.t, values, mag.columns)


class ImuSetup:
    """Applies the `sensor.*` parameters to the IMU stream, causally."""

    def __init__(self) -> None:
        self._first_s = math.nan
        self._rest = np.zeros((2, 3))
        self._held = np.full((2, 6), np.nan)

    def apply(self, imu: Table, parameters: Mapping[str, Any]) -> Table:
        """Gives `imu` itself where nothing has to change."""
        if math.isnan(self._first_s):
            self._first_s = float(imu.t[0])
        offset = parameters["sensor.gyro_offset"] + parameters["sensor.accel_offset"]
        gyro_scale, accel_scale = parameters["sensor.gyro_scale"], parameters["sensor.accel_scale"]
        matrices = (
            _mixing(gyro_scale, _NONE, parameters["sensor.mounting"]),
            _mixing(accel_scale, parameters["sensor.accel_cross"], parameters["sensor.mounting"]),
        )
        zero_time_s = parameters["sensor.gyro_zero_time"]
        as_read = gyro_scale == accel_scale == (1.0, 1.0, 1.0) and not (any(offset) or zero_time_s)
        if as_read and all(matrix is None for matrix in matrices) and not _count_doubtful(imu.values.ravel()):
            self._held[0], self._held[1] = imu.values[-1], imu.t[-1]
            return imu
        offsets = np.array([offset])
        if zero_time_s > 0.0:
            offsets = np.repeat(offsets, len(imu), axis=0)
            _zero_at_start(imu.t, imu.values, self._first_s + zero_time_s, self._rest, offsets)
        result = np.empty_like(imu.values)
        _convert(imu.t, imu.values, offsets, np.array(gyro_scale + accel_scale), self._held, result)
        for first, matrix in zip((0, 3), matrices, strict=True):
            if matrix is not None:
                _mix(result, first, matrix)
        return Table(imu.t, result, imu.columns)
