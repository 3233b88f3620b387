"""What Madgwick's and Mahony's filters share: the first attitude, and arithmetic on quaternions."""

import math
from typing import Any, TypeAlias

Vector: TypeAlias = tuple[float, float, float]
Quaternion: TypeAlias = tuple[float, float, float, float]


def unit(vector: Any, sign: float) -> Vector:
    """Zeros stay zeros."""
    size = math.sqrt(vector[0] ** 2 + vector[1] ** 2 + vector[2] ** 2)
    factor = sign / size if size > 0.0 else 0.0
    return factor * vector[0], factor * vector[1], factor * vector[2]


def rotate(q: Quaternion, vector: Vector) -> Vector:
    (w, x, y, z), (a, b, c) = q, vector
    d, e, f = 2.0 * (y * c - z * b), 2.0 * (z * a - x * c), 2.0 * (x * b - y * a)
    return a + w * d + y * f - z * e, b + w * e + z * d - x * f, c + w * f + x * e - y * d


def from_readings(down: Vector, field: Vector) -> Quaternion:
    """The attitude of a body at rest. With no field it heads north."""
    roll, pitch = math.atan2(down[1], down[2]), math.atan2(-down[0], math.hypot(down[1], down[2]))
    cr, sr, cp, sp = math.cos(roll / 2), math.sin(roll / 2), math.cos(pitch / 2), math.sin(pitch / 2)
    w, x, y, z = cr * cp, sr * cp, cr * sp, -sr * sp
    north, east, _ = rotate((w, x, y, z), field)
    yaw = math.atan2(-east, north) if north or east else 0.0
    cy, sy = math.cos(yaw / 2), math.sin(yaw / 2)
    return cy * w - sy * z, cy * x - sy * y, cy * y + sy * x, cy * z + sy * w


def rate_of_change(q: Quaternion, rate: Vector) -> Quaternion:
    """½ q ⊗ ω."""
    (w, x, y, z), a, b, c = q, 0.5 * rate[0], 0.5 * rate[1], 0.5 * rate[2]
    return -x * a - y * b - z * c, w * a + y * c - z * b, w * b + z * a - x * c, w * c + x * b - y * a


def moved(q: Quaternion, slope: Quaternion, step: float) -> Quaternion:
    return q[0] + step * slope[0], q[1] + step * slope[1], q[2] + step * slope[2], q[3] + step * slope[3]


def keep(state: Any, q: Quaternion) -> Quaternion:
    factor = 1.0 / math.sqrt(q[0] ** 2 + q[1] ** 2 + q[2] ** 2 + q[3] ** 2)
    state.w, state.x, state.y, state.z = factor * q[0], factor * q[1], factor * q[2], factor * q[3]
    return state.w, state.x, state.y, state.z
