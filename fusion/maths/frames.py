"""Vectors and Hamilton quaternions (w first, body to world) as tuples, for use inside kernels."""

import math
from typing import TypeAlias

from fusion.kernels import inline_kernel, kernel
from fusion.samples import Array

Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]

GRAVITY = 9.80665  # m/s²
SEA_LEVEL_DENSITY = 1.225  # kg/m³
AIR_GAS_CONSTANT = 287.05287  # J/(kg K)


@kernel
def vector_at(values: Array, row: int, first: int) -> Vector:
    return values[row, first], values[row, first + 1], values[row, first + 2]


@kernel
def quaternion_at(values: Array, row: int, first: int) -> Quaternion:
    return values[row, first], values[row, first + 1], values[row, first + 2], values[row, first + 3]


@kernel
def store_vector(values: Array, row: int, first: int, vector: Vector) -> None:
    values[row, first], values[row, first + 1], values[row, first + 2] = vector


@kernel
def store_quaternion(values: Array, row: int, first: int, q: Quaternion) -> None:
    values[row, first], values[row, first + 1], values[row, first + 2], values[row, first + 3] = q


@kernel
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    return (
        a[0] * b[0] - a[1] * b[1] - a[2] * b[2] - a[3] * b[3],
        a[0] * b[1] + a[1] * b[0] + a[2] * b[3] - a[3] * b[2],
        a[0] * b[2] - a[1] * b[3] + a[2] * b[0] + a[3] * b[1],
        a[0] * b[3] + a[1] * b[2] - a[2] * b[1] + a[3] * b[0],
    )


@kernel
def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@kernel
def normalize(q: Quaternion) -> Quaternion:
    factor = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@kernel
def rotate(q: Quaternion, vector: Vector) -> Vector:
    """From body axes to world axes."""
    axis = (q[1], q[2], q[3])
    twice_cross = scale(cross(axis, vector), 2.0)
    return add(add(vector, scale(twice_cross, q[0])), cross(axis, twice_cross))


@inline_kernel
def from_rotation_vector(turn: Vector) -> Quaternion:
    """The rotation about `turn` by its length in radians."""
    square = dot(turn, turn)
    if square < 1e-4:  # The series is exact to rounding here, and several times quicker.
        cosine = 1.0 - square * (1.0 / 8.0 - square * (1.0 / 384.0))
        factor = 0.5 - square * (1.0 / 48.0 - square * (1.0 / 3840.0))
    else:
        angle = math.sqrt(square)
        cosine, factor = math.cos(angle / 2.0), math.sin(angle / 2.0) / angle
    return cosine, turn[0] * factor, turn[1] * factor, turn[2] * factor


@kernel
def from_euler(roll: float, pitch: float, yaw: float) -> Quaternion:
    """In radians, turned in the order yaw, pitch, roll."""
    about_z = (math.cos(0.5 * yaw), 0.0, 0.0, math.sin(0.5 * yaw))
    about_y = (math.cos(0.5 * pitch), 0.0, math.sin(0.5 * pitch), 0.0)
    return multiply(multiply(about_z, about_y), (math.cos(0.5 * roll), math.sin(0.5 * roll), 0.0, 0.0))


@kernel
def length(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@kernel
def unrotate(q: Quaternion, vector: Vector) -> Vector:
    """From world axes to body axes."""
    return rotate(conjugate(q), vector)


@kernel
def to_rotation_vector(q: Quaternion) -> Vector:
    """The shorter way round."""
    axis = (q[1], q[2], q[3])
    sine = length(axis)
    return scale(axis, math.copysign(2.0 * math.atan2(sine, abs(q[0])) / sine, q[0]) if sine > 0.0 else 0.0)


@kernel
def wrap(angle: float) -> float:
    """To ±π."""
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


@kernel
def as_vector(values: Array) -> Vector:
    return values[0], values[1], values[2]


@kernel
def as_quaternion(values: Array) -> Quaternion:
    return values[0], values[1], values[2], values[3]


@kernel
def set_vector(values: Array, vector: Vector) -> None:
    values[0], values[1], values[2] = vector


@kernel
def set_quaternion(values: Array, q: Quaternion) -> None:
    values[0], values[1], values[2], values[3] = q


@kernel
def air_velocity(airspeed: float, alpha: float, beta: float) -> Vector:
    """In body axes. An angle that is NaN is taken as zero."""
    alpha, beta = 0.0 if math.isnan(alpha) else alpha, 0.0 if math.isnan(beta) else beta
    level = math.cos(beta)
    return scale((math.cos(alpha) * level, math.sin(beta), math.sin(alpha) * level), airspeed)


@kernel
def blank_row(out: Array, row: int) -> None:
    for column in range(out.shape[1]):
        out[row, column] = math.nan


@inline_kernel
def seen_after(down: Vector, turn: Vector) -> Vector:
    """A fixed direction in body axes, after that turn. The quick series is good to 10⁻⁷ for a usual step."""
    square = dot(turn, turn)
    if square > 0.01:
        return unrotate(from_rotation_vector(turn), down)
    once = cross(down, turn)
    return add(down, add(scale(once, 1.0 - square / 6.0), scale(cross(once, turn), 0.5 - square / 24.0)))
