"""Madgwick's gradient-descent filter (Madgwick, Harrison and Vaidyanathan, IEEE ICORR 2011)."""

import math
from typing import Any

from quaternion_steps import Quaternion, Vector, from_readings, keep, moved, rate_of_change, rotate, unit

PARAMETERS = {"beta": (0.033, 0.0001, 2.0, "rad/s"), "use_compass": True}
STATE = {"w": 1.0, "x": 0.0, "y": 0.0, "z": 0.0}


def gradient(q: Quaternion, north: float, down: float, seen: Vector) -> Quaternion:
    """Jᵀf, for the misfit f between a direction (north, 0, down) in the world and how the body saw it."""
    w, x, y, z = q
    a = north * (1.0 - 2.0 * (y * y + z * z)) + 2.0 * down * (x * z - w * y) - seen[0]
    b = 2.0 * north * (x * y - w * z) + 2.0 * down * (w * x + y * z) - seen[1]
    c = 2.0 * north * (w * y + x * z) + down * (1.0 - 2.0 * (x * x + y * y)) - seen[2]
    return (
        2.0 * (north * (y * c - z * b) + down * (x * b - y * a)),
        2.0 * (north * (y * b + z * c) + down * (z * a + w * b - 2.0 * x * c)),
        2.0 * (north * (x * b + w * c - 2.0 * y * a) + down * (z * b - w * a - 2.0 * y * c)),
        2.0 * (north * (x * c - w * b - 2.0 * z * a) + down * (x * a + y * b)),
    )


def step(state: Any, parameters: Any, sample: Any) -> Quaternion:
    down, field = unit(sample.accel, -1.0), unit(sample.mag, 1.0 if parameters.use_compass else 0.0)
    if sample.first:
        return keep(state, from_readings(down, field))
    q = (state.w, state.x, state.y, state.z)
    north, east, dip = rotate(q, field)
    uphill = moved(gradient(q, 0.0, 1.0, down), gradient(q, math.sqrt(north**2 + east**2), dip, field), 1.0)
    size = math.sqrt(uphill[0] ** 2 + uphill[1] ** 2 + uphill[2] ** 2 + uphill[3] ** 2)
    slope = rate_of_change(q, sample.gyro)
    if size > 0.0 and down != (0.0, 0.0, 0.0):
        slope = moved(slope, uphill, -parameters.beta / size)
    return keep(state, moved(q, slope, sample.dt))
