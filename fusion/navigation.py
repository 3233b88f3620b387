"""Attitude and velocity at every row, carried forward between navigation fixes by the IMU."""

import math

import numpy as np

from fusion.aligner import Block, Indices
from fusion.frames import (
    GRAVITY,
    add,
    from_rotation_vector,
    multiply,
    quaternion_at,
    rotate,
    scale,
    store_quaternion,
    store_vector,
    vector_at,
)
from fusion.kernels import kernel
from fusion.samples import Array

OLDEST_FIX_S = 1.0


@kernel
def _carry(
    t: Array,
    dt: Array,
    imu: Array,
    own_attitude: Array,
    onboard_s: Array,
    onboard: Array,
    latest_onboard: Indices,
    velocity_s: Array,
    velocities: Array,
    latest_velocity: Indices,
    state: Array,
    out: Array,
) -> None:
    q, velocity = quaternion_at(state, 0, 0), vector_at(state, 0, 4)
    previous_rate = vector_at(state, 0, 7)
    onboard_index = velocity_index = 0
    for row in range(len(t)):
        rate, step = vector_at(imu, row, 0), dt[row]
        if latest_onboard[row] > onboard_index:
            onboard_index = latest_onboard[row]
            q, step = quaternion_at(onboard, onboard_index, 0), t[row] - onboard_s[onboard_index]
        if t[row] - onboard_s[onboard_index] > OLDEST_FIX_S:
            q = quaternion_at(own_attitude, row, 0)
        else:
            turn = scale(add(previous_rate, rate), 0.5 * step)
            if not math.isnan(turn[0] + turn[1] + turn[2]):
                q = multiply(q, from_rotation_vector(turn))
        previous_rate, step = rate, dt[row]

        if latest_velocity[row] > velocity_index:
            velocity_index = latest_velocity[row]
            velocity, step = vector_at(velocities, velocity_index, 0), t[row] - velocity_s[velocity_index]
        if t[row] - velocity_s[velocity_index] > OLDEST_FIX_S:
            velocity = (math.nan, math.nan, math.nan)
        acceleration = add(rotate(q, vector_at(imu, row, 3)), (0.0, 0.0, GRAVITY))
        if not math.isnan(acceleration[0]):
            velocity = add(velocity, scale(acceleration, step))

        store_quaternion(out, row, 0, q)
        store_vector(out, row, 4, velocity)
    store_quaternion(state, 0, 0, q)
    store_vector(state, 0, 4, velocity)
    store_vector(state, 0, 7, previous_rate)


class Navigation:
    """Takes the onboard attitude while it is fresh, and ours otherwise. With no IMU, each fix is held."""

    def __init__(self) -> None:
        self._state = np.full((1, 10), np.nan)

    def update(self, block: Block, own_attitude: Array) -> Array:
        """The quaternion, then north-east-down velocity in m/s; shape (n, 7), NaN where stale."""
        onboard, velocity = block.side["onboard"], block.side["velocity"]
        out = np.empty((len(block), 7))
        _carry(
            *(block.t, block.dt, block.imu, own_attitude),
            *(onboard.t, onboard.values, onboard.latest),
            *(velocity.t, velocity.values, velocity.latest),
            *(self._state, out),
        )
        return out
