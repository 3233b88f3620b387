"""Mahony's explicit complementary filter (Mahony, Hamel and Pflimlin, IEEE TAC 53(5), 2008)."""

import math
from typing import Any

from quaternion_steps import Quaternion, Vector, from_readings, keep, moved, rate_of_change, rotate, unit

PARAMETERS = {"kp": (1.0, 0.001, 20.0, "rad/s"), "ki": (0.3, 0.0, 2.0, "rad/s²"), "use_compass": True}
STATE = {"w": 1.0, "x": 0.0, "y": 0.0, "z": 0.0, "bias": (0.0, 0.0, 0.0)}


def misalignment(q: Quaternion, world: Vector, seen: Vector) -> Vector:
    """v × v̂, between a direction as the body has seen it and as it expects to."""
    (a, b, c), (d, e, f) = seen, rotate((q[0], -q[1], -q[2], -q[3]), world)
    return b * f - c * e, c * d - a * f, a * e - b * d


def step(state: Any, parameters: Any, sample: Any) -> Quaternion:
    down, field = unit(sample.accel, -1.0), unit(sample.mag, 1.0 if parameters.use_compass else 0.0)
    if sample.first:
        return keep(state, from_readings(down, field))
    q = (state.w, state.x, state.y, state.z)
    north, east, dip = rotate(q, field)
    tilt = misalignment(q, (0.0, 0.0, 1.0), down)
    turn = misalignment(q, (math.sqrt(north**2 + east**2), 0.0, dip), field)
    error = (tilt[0] + turn[0], tilt[1] + turn[1], tilt[2] + turn[2])
    for axis in range(3):
        state.bias[axis] -= parameters.ki * error[axis] * sample.dt
    rate = (
        sample.gyro[0] - state.bias[0] + parameters.kp * error[0],
        sample.gyro[1] - state.bias[1] + parameters.kp * error[1],
        sample.gyro[2] - state.bias[2] + parameters.kp * error[2],
    )
    return keep(state, moved(q, rate_of_change(q, rate), sample.dt))
