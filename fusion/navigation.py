"""Attitude and velocity at every row, carried forward between navigation fixes by the IMU.

The attitude is the onboard one while that is fresh, and ours otherwise. With no IMU, each fix is held.
"""

import math
from typing import Any

import numpy as np

from fusion.delay_line import DELAY_LINE, recall, remember
from fusion.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    from_rotation_vector,
    multiply,
    rotate,
    scale,
    set_quaternion,
    set_vector,
    subtract,
)
from fusion.kernels import inline_kernel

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
    t: float,
    dt: float,
    imu: tuple[Vector, Vector],
    own_attitude: Quaternion,
    gyro_bias: Vector,
    flow: Vector,
    onboard_s: float,
    onboard: Quaternion,
    fix_s: float,
    fix: Vector,
    latency_s: float,
) -> tuple[Quaternion, Vector]:
    """The attitude and velocity at a row, given the newest sample of each; NaN where that is stale.

    When our attitude is corrected, the air velocity `flow` turns in the world with no change in the wind.
    The velocity is moved by as much, so that a wind filter sees nothing. `state.shift` adds those moves up,
    for taking off the wind again.
    """
    rate, force = imu
    q, step_s = as_quaternion(state.q), dt
    if onboard_s > state.onboard_s:
        state.onboard_s, q, step_s = onboard_s, onboard, t - onboard_s
    own = t - onboard_s > OLDEST_FIX_S
    mean_rate = scale(add(as_vector(state.rate), rate), 0.5)
    turn = scale(subtract(mean_rate, gyro_bias) if own else mean_rate, step_s)
    if not math.isnan(turn[0] + turn[1] + turn[2]):
        q = multiply(q, from_rotation_vector(turn))
    if own:
        moved = subtract(rotate(own_attitude, flow), rotate(q, flow))
        if not math.isnan(moved[0]):
            set_vector(state.shift, add(as_vector(state.shift), moved))
        q = own_attitude
    set_quaternion(state.q, q)
    set_vector(state.rate, rate)

    gained, acceleration = as_vector(state.gained), add(rotate(q, force), (0.0, 0.0, GRAVITY))
    if not math.isnan(acceleration[0]):
        gained = add(gained, scale(acceleration, dt))
        set_vector(state.gained, gained)
    remember(state.line, t, q, gained)
    if fix_s > state.fix_s:
        state.fix_s = fix_s
        set_vector(state.origin, subtract(fix, recall(state.line, fix_s - latency_s)[1]))
    if t - fix_s > OLDEST_FIX_S:
        return q, (math.nan, math.nan, math.nan)
    return q, add(add(as_vector(state.origin), gained), as_vector(state.shift))


def new_navigation() -> Any:
    """The state for `carry`, as an array of one record."""
    state = np.zeros(1, _STATE)
    state["q"] = state["rate"] = np.nan
    state["onboard_s"] = state["fix_s"] = -np.inf
    return state
