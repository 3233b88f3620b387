"""The attitude from a whole log with no aid: the offline form of Laidig and Seel's filter (see vqf.py).

The filter runs forwards and backwards for the gyro's bias and the field's disturbances. The force and the
heading are then low-passed both ways, so that they do not lag.
"""

import math
from typing import Any

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_X, Block
from fusion.estimators.attitude import vqf
from fusion.kernels import kernel
from fusion.maths import frames
from fusion.maths.frames import multiply, normalize, quaternion_at, rotate, store_quaternion, vector_at
from fusion.maths.series import Series, mean_step_s, stretches
from fusion.samples import Array, Flags

_TILT_TIME_CONSTANT_S, _HEADING_TIME_CONSTANT_S = 3.0, 9.0
_BIAS_SPACING_S = 0.1


@kernel
def _filter(
    dt: float, imu: Array, field: Array, states: Any, every: int, phase: int, kept: Any, disturbed: Flags
) -> None:
    state = states[0]
    vqf.start(state)
    for row in range(len(imu)):
        rate, force = vector_at(imu, row, GYRO_X), vector_at(imu, row, ACCEL_X)
        vqf.step(
            state, dt, rate, force, vector_at(field, row, 0), _TILT_TIME_CONSTANT_S, _HEADING_TIME_CONSTANT_S
        )
        disturbed[row] = vqf.is_disturbed(state)
        if row % every == phase:
            for axis in range(3):
                kept[row // every, 3, axis] = state.bias[axis]
                frames.store_vector(kept[row // every], axis, 0, vector_at(state.covariance, axis, 0))


def _bias_and_disturbance(dt: float, imu: Array, field: Array) -> tuple[Array, Flags]:
    """The two runs' biases, weighed by their covariances; and where both found the field disturbed."""
    every = max(1, round(_BIAS_SPACING_S / dt))
    rows = np.arange(0, len(imu), every)
    kept, disturbed = np.empty((2, len(rows), 4, 3)), np.empty((2, len(imu)), np.bool_)
    _filter(dt, imu, field, np.zeros(1, vqf.VQF), every, 0, kept[0], disturbed[0])
    backwards, phase = imu[::-1] * (-1.0, -1.0, -1.0, 1.0, 1.0, 1.0), (len(imu) - 1) % every
    _filter(dt, backwards, field[::-1].copy(), np.zeros(1, vqf.VQF), every, phase, kept[1], disturbed[1])
    forward, backward = kept[0], kept[1, ::-1]
    apart = -backward[:, 3] - forward[:, 3]
    shift = forward[:, :3] @ np.linalg.solve(forward[:, :3] + backward[:, :3], apart[:, :, None])
    bias = [np.interp(np.arange(len(imu)), rows, axis) for axis in (forward[:, 3] + shift[:, :, 0]).T]
    return np.column_stack(bias), disturbed[0] & disturbed[1, ::-1]


@kernel
def _level(dt: float, imu: Array, bias: Array, force: Array, state: Array, out: Array) -> None:
    """The attitude with no heading. `force` and `state` are room for the low-pass."""
    q, count = (1.0, 0.0, 0.0, 0.0), len(imu)
    for row in range(count):
        rate = frames.subtract(vector_at(imu, row, GYRO_X), vector_at(bias, row, 0))
        q = normalize(multiply(q, frames.from_rotation_vector(frames.scale(rate, dt))))
        store_quaternion(out, row, 0, q)
        frames.store_vector(force, row, 0, rotate(q, vector_at(imu, row, ACCEL_X)))
    for done in range(2 * count):
        row = min(done, 2 * count - 1 - done)
        gains = vqf.low_pass_gains(_TILT_TIME_CONSTANT_S, dt, done * dt, done + 1.0)
        gains = vqf.SETTLE if done == count else gains
        frames.store_vector(force, row, 0, vqf.low_pass(state, vector_at(force, row, 0), gains))
    tilt = (1.0, 0.0, 0.0, 0.0)
    for row in range(count):
        tilt = normalize(multiply(vqf.levelling(rotate(tilt, vector_at(force, row, 0))), tilt))
        store_quaternion(out, row, 0, multiply(tilt, quaternion_at(out, row, 0)))


@kernel
def _turn_north(dt: float, field: Array, disturbed: Flags, headings: Array, out: Array) -> None:
    """The way back filters what the way there has left in `headings`."""
    heading, fields, rejected_s, count = 0.0, 0.0, 0.0, len(out)
    for done in range(2 * count):
        row = min(done, 2 * count - 1 - done)
        if done < count:
            north, east, _ = rotate(quaternion_at(out, row, 0), vector_at(field, row, 0))
            headings[row] = -math.atan2(east, north) if north or east else math.nan
        rejected_s = 0.0 if done == count else rejected_s
        if not math.isnan(headings[row]):
            fields += 1.0
            gain, rejected_s = vqf.heading_gain(
                _HEADING_TIME_CONSTANT_S, dt, fields, disturbed[row], rejected_s
            )
            heading += gain * frames.wrap(headings[row] - heading)
            headings[row] = heading
        if done >= count:
            turn = frames.from_rotation_vector((0.0, 0.0, heading))
            store_quaternion(out, row, 0, multiply(turn, quaternion_at(out, row, 0)))


def offline_attitude(block: Block) -> Array:
    """Body to world at each row, or NaN where there are too few samples in a row."""
    result, mag = np.full((len(block), 4), np.nan), block.side["mag"]
    for t, imu in stretches(block.t, block.imu):
        dt, field, q = mean_step_s(t), np.zeros((len(t), 3)), np.empty((len(t), 4))
        if len(mag.t) > 2:
            field = np.column_stack([np.interp(t, mag.t[1:], axis, 0.0, 0.0) for axis in mag.values[1:].T])
        bias, disturbed = _bias_and_disturbance(dt, imu, field)
        _level(dt, imu, bias, np.empty((len(t), 3)), np.zeros((2, 3)), q)
        if field.any():
            _turn_north(dt, field, disturbed, np.empty(len(t)), q)
        rows = slice(block.t.searchsorted(t[0]), block.t.searchsorted(t[-1], "right"))
        result[rows] = Series(t, q.T).at(block.t[rows]).T
    return result
