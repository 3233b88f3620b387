"""Attitude and velocity at every row, carried forward between navigation fixes by the IMU.

The attitude is the onboard one while that is fresh, and ours otherwise. With no IMU, each fix is held.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_X, Rows, Side, newest
from fusion.estimators.attitude.state import BIAS, LATENCY_FOUND, QUATERNION
from fusion.kernels import inline_kernel
from fusion.maths.delay_line import DELAY_LINE, is_due, recall, remember
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    from_rotation_vector,
    multiply,
    quaternion_at,
    rotate,
    scale,
    set_quaternion,
    set_vector,
    subtract,
    vector_at,
)
from fusion.samples import Array

OLDEST_FIX_S = 1.0
_LEAST_LATENCY_S = 0.05  # A smaller one that the attitude has found may be its noise.


_STATE = np.dtype(
    [
        ("q", "f8", (4,)),
        ("rate", "f8", (3,)),
        ("gained", "f8", (3,)),  # The velocity that the IMU has added up.
        ("origin", "f8", (3,)),  # The last fix, less what had been gained at its moment.
        ("shift", "f8", (3,)),
        ("onboard_s", "f8"),
        ("fix_s", "f8"),
        ("line", DELAY_LINE),  # Of `q` and `gained`.
    ],
    align=True,
)


class Fixes(NamedTuple):
    """`ours` is the attitude estimator's output, and `latency_s` is the velocity's, as given."""

    ours: Array
    onboard: Side
    velocity: Side
    latency_s: float


@inline_kernel
def _carry_attitude(state: Any, rows: Rows, row: int, fixes: Fixes, flow: Array) -> Quaternion:
    """When our attitude is corrected, the air velocity `flow` turns in the world with no change in the wind.

    The velocity is moved by as much, so that a wind filter sees nothing. `state.shift` adds those moves up,
    for taking off the wind again.
    """
    t, (onboard_s, latest) = rows.t[row], newest(fixes.onboard, row)
    q, step_s = as_quaternion(state.q), rows.dt[row]
    if onboard_s > state.onboard_s:
        state.onboard_s, q, step_s = onboard_s, quaternion_at(fixes.onboard.values, latest, 0), t - onboard_s
    own, rate = t - onboard_s > OLDEST_FIX_S, vector_at(rows.imu, row, GYRO_X)
    mean_rate = scale(add(as_vector(state.rate), rate), 0.5)
    set_vector(state.rate, rate)
    if own:
        mean_rate = subtract(mean_rate, scale(vector_at(fixes.ours, row, BIAS), math.radians(1.0)))
    turn = scale(mean_rate, step_s)
    if not math.isnan(turn[0] + turn[1] + turn[2]):
        q = multiply(q, from_rotation_vector(turn))
    if own:
        carried, q = q, quaternion_at(fixes.ours, row, QUATERNION)
        moved = subtract(rotate(q, as_vector(flow)), rotate(carried, as_vector(flow)))
        if not math.isnan(moved[0]):
            set_vector(state.shift, add(as_vector(state.shift), moved))
    set_quaternion(state.q, q)
    return q


@inline_kernel
def _carry_velocity(state: Any, rows: Rows, row: int, fixes: Fixes, q: Quaternion) -> Vector:
    t, (fix_s, latest) = rows.t[row], newest(fixes.velocity, row)
    gained = as_vector(state.gained)
    acceleration = add(rotate(q, vector_at(rows.imu, row, ACCEL_X)), (0.0, 0.0, GRAVITY))
    if not math.isnan(acceleration[0]):
        gained = add(gained, scale(acceleration, rows.dt[row]))
        set_vector(state.gained, gained)
    if fix_s > state.fix_s or is_due(state.line, t):
        remember(state.line, t, q, gained)
    if fix_s > state.fix_s:
        state.fix_s = fix_s
        # Beside an onboard attitude, the velocity is as a rule the same filter's, and not late.
        found_s = fixes.ours[row, LATENCY_FOUND] if uses_our_attitude(state, t) else 0.0
        _, gained_then = recall(
            state.line, fix_s - (found_s if found_s > _LEAST_LATENCY_S else fixes.latency_s)
        )
        set_vector(state.origin, subtract(vector_at(fixes.velocity.values, latest, 0), gained_then))
    if t - fix_s > OLDEST_FIX_S:
        return math.nan, math.nan, math.nan
    return add(add(as_vector(state.origin), gained), as_vector(state.shift))


@inline_kernel
def uses_our_attitude(state: Any, t: float) -> bool:
    return bool(t - state.onboard_s > OLDEST_FIX_S)


@inline_kernel
def carry(state: Any, rows: Rows, row: int, fixes: Fixes, flow: Array) -> tuple[Quaternion, Vector]:
    """The attitude and velocity at a row, given the newest sample of each; NaN where that is stale."""
    q = _carry_attitude(state, rows, row, fixes, flow)
    return q, _carry_velocity(state, rows, row, fixes, q)


def new_navigation() -> Any:
    """The state for `carry`, as an array of one record."""
    state = np.zeros(1, _STATE)
    state["q"] = state["rate"] = np.nan
    state["onboard_s"] = state["fix_s"] = -np.inf
    return state
