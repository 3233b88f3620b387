"""Attitude and velocity at every row, carried forward between navigation fixes by the IMU.

The attitude is the onboard one or ours. With no IMU, each fix is held.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_X, Rows, Side, newest
from fusion.estimators.attitude.state import BIAS, LATENCY_FOUND, QUATERNION, TRUSTED
from fusion.estimators.sideslip import choice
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
        ("onboard", "f8", (4,)),
        ("rate", "f8", (3,)),
        ("gained", "f8", (3,)),  # The velocity that the IMU has added up.
        ("origin", "f8", (3,)),  # The last fix, less what had been gained at its moment.
        ("shift", "f8", (3,)),
        ("onboard_s", "f8"),
        ("fix_s", "f8"),
        ("own", "?"),  # Whether `q` is ours.
        ("choice", choice.CHOICE),
        ("line", DELAY_LINE),  # Of `q` and `gained`.
    ],
    align=True,
)


class Fixes(NamedTuple):
    """`ours` is the attitude's output, `latency_s` the velocity's as given, and `whose` one of ATTITUDES."""

    ours: Array
    onboard: Side
    velocity: Side
    latency_s: float
    whose: int


@inline_kernel
def _turned(q: Quaternion, rate: Vector, step_s: float) -> Quaternion:
    turn = scale(rate, step_s)
    return q if math.isnan(turn[0] + turn[1] + turn[2]) else multiply(q, from_rotation_vector(turn))


@inline_kernel
def _carry_onboard(state: Any, rows: Rows, row: int, fixes: Fixes, rate: Vector) -> Quaternion:
    """NaN if it is stale."""
    t, (onboard_s, latest) = rows.t[row], newest(fixes.onboard, row)
    if t - onboard_s > OLDEST_FIX_S:
        return math.nan, math.nan, math.nan, math.nan
    q, step_s = as_quaternion(state.onboard), rows.dt[row]
    if onboard_s > state.onboard_s:
        state.onboard_s, q, step_s = onboard_s, quaternion_at(fixes.onboard.values, latest, 0), t - onboard_s
    q = _turned(q, rate, step_s)
    set_quaternion(state.onboard, q)
    if t - state.choice.stepped_s >= choice.STEP_S:
        choice.compare(state.choice, t, q, fixes.ours, row)
    return q


@inline_kernel
def _carry_attitude(state: Any, rows: Rows, row: int, fixes: Fixes, flow: Array) -> Quaternion:
    """When our attitude is corrected, the air velocity `flow` turns in the world with no change in the wind.

    The velocity is moved by as much, so that a wind filter sees nothing. `state.shift` adds those moves up,
    for taking off the wind again.
    """
    rate = vector_at(rows.imu, row, GYRO_X)
    mean_rate = scale(add(as_vector(state.rate), rate), 0.5)
    set_vector(state.rate, rate)
    q, was_own = _carry_onboard(state, rows, row, fixes, mean_rate), state.own
    state.own = fixes.whose == choice.ESTIMATE
    if fixes.whose == choice.AUTO:
        rejected = state.choice.onboard_is_poor and not math.isnan(fixes.ours[row, QUATERNION])
        state.own = rejected or math.isnan(q[0])
    if state.own:
        q = quaternion_at(fixes.ours, row, QUATERNION)
    if state.own or was_own:
        mean_rate = subtract(mean_rate, scale(vector_at(fixes.ours, row, BIAS), math.radians(1.0)))
        carried = _turned(as_quaternion(state.q), mean_rate, rows.dt[row])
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
        found_s = fixes.ours[row, LATENCY_FOUND] if state.own else 0.0
        _, gained_then = recall(
            state.line, fix_s - (found_s if found_s > _LEAST_LATENCY_S else fixes.latency_s)
        )
        set_vector(state.origin, subtract(vector_at(fixes.velocity.values, latest, 0), gained_then))
    if t - fix_s > OLDEST_FIX_S:
        return math.nan, math.nan, math.nan
    return add(add(as_vector(state.origin), gained), as_vector(state.shift))


@inline_kernel
def is_doubted(state: Any, fixes: Fixes, row: int) -> bool:
    """Of the attitude in use."""
    return bool(fixes.ours[row, TRUSTED] == 0.0 if state.own else state.choice.onboard_is_poor)


@inline_kernel
def carry(state: Any, rows: Rows, row: int, fixes: Fixes, flow: Array) -> tuple[Quaternion, Vector]:
    """The attitude and velocity at a row, given the newest sample of each; NaN where that is stale."""
    q = _carry_attitude(state, rows, row, fixes, flow)
    return q, _carry_velocity(state, rows, row, fixes, q)


def new_navigation() -> Any:
    """The state for `carry`, as an array of one record."""
    state = np.zeros(1, _STATE)
    state["q"] = state["rate"] = np.nan
    state["onboard_s"] = state["fix_s"] = state["choice"]["stepped_s"] = -np.inf
    return state
