"""Attitude and velocity at every row, carried forward between navigation fixes by the IMU.

The attitude is the onboard one while that is fresh, and ours otherwise. With no IMU, each fix is held.
"""

import math
from typing import Any

import numpy as np

from fusion.estimators.attitude.aided import BIAS_COLUMN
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
from fusion.pipeline.aligner import Side, newest
from fusion.samples import Array

OLDEST_FIX_S = 1.0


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


@inline_kernel
def carry(
    state: Any,
    row: int,
    t: float,
    dt: float,
    imu: Array,
    own_attitude: Array,
    onboard: Side,
    fixes: Side,
    flow: Array,
    latency_s: float,
) -> tuple[Quaternion, Vector]:
    """The attitude and velocity at a row, given the newest sample of each; NaN where that is stale.

    When our attitude is corrected, the air velocity `flow` turns in the world with no change in the wind.
    The velocity is moved by as much, so that a wind filter sees nothing. `state.shift` adds those moves up,
    for taking off the wind again.
    """
    (onboard_s, attitude), (fix_s, fix) = newest(onboard, row), newest(fixes, row)
    q, step_s = as_quaternion(state.q), dt
    if onboard_s > state.onboard_s:
        state.onboard_s, q, step_s = onboard_s, quaternion_at(onboard[1], attitude, 0), t - onboard_s
    own, rate = t - onboard_s > OLDEST_FIX_S, vector_at(imu, row, 0)
    mean_rate = scale(add(as_vector(state.rate), rate), 0.5)
    set_vector(state.rate, rate)
    if own:
        mean_rate = subtract(mean_rate, scale(vector_at(own_attitude, row, BIAS_COLUMN), math.radians(1.0)))
    turn = scale(mean_rate, step_s)
    if not math.isnan(turn[0] + turn[1] + turn[2]):
        q = multiply(q, from_rotation_vector(turn))
    if own:
        carried, q = q, quaternion_at(own_attitude, row, 0)
        moved = subtract(rotate(q, as_vector(flow)), rotate(carried, as_vector(flow)))
        if not math.isnan(moved[0]):
            set_vector(state.shift, add(as_vector(state.shift), moved))
    set_quaternion(state.q, q)

    gained, acceleration = (
        as_vector(state.gained),
        add(rotate(q, vector_at(imu, row, 3)), (0.0, 0.0, GRAVITY)),
    )
    if not math.isnan(acceleration[0]):
        gained = add(gained, scale(acceleration, dt))
        set_vector(state.gained, gained)
    if fix_s > state.fix_s or is_due(state.line, t):
        remember(state.line, t, q, gained)
    if fix_s > state.fix_s:
        state.fix_s = fix_s
        gained_then = recall(state.line, fix_s - latency_s)[1]
        set_vector(state.origin, subtract(vector_at(fixes[1], fix, 0), gained_then))
    if t - fix_s > OLDEST_FIX_S:
        return q, (math.nan, math.nan, math.nan)
    return q, add(add(as_vector(state.origin), gained), as_vector(state.shift))


def new_navigation() -> Any:
    """The state for `carry`, as an array of one record."""
    state = np.zeros(1, _STATE)
    state["q"] = state["rate"] = np.nan
    state["onboard_s"] = state["fix_s"] = -np.inf
    return state
