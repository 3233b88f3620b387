"""One error-state Kalman filter: a hypothesis of the mixture. docs/attitude.md has its equations.

The attitude is `anchor` ⊗ the strapdown's. Its error is a small rotation in world axes:
true = exp(error) ⊗ estimate. Every other state is in `x`, and its error simply adds.
"""

import math
from typing import Any

import numpy as np

from fusion.estimators.attitude.strapdown import AXES
from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    cross,
    from_rotation_vector,
    multiply,
    normalize,
    rotate,
    scale,
    set_quaternion,
    subtract,
    vector_at,
)

# The velocity is over the ground, or through the air while that aids. The thrust axis is x and y for z = 1.
ANGLE, VELOCITY, GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE = 0, 3, 6, 9, 12
LATENCY, DECLINATION, AIRSPEED_SCALE, DRAG, THRUST_AXIS, STATES = 15, 16, 17, 18, 19, 21
HEADING = ANGLE + 2
_MOVING = 6  # The first six states change with time, by the others.

EARLIEST_S, LATEST_S = -0.1, 0.5  # The latencies that can be found.
_LEAST_DRAG = 0.05  # 1/s

FILTER = np.dtype(
    [
        ("anchor", "f8", 4),
        ("x", "f8", STATES),
        ("covariance", "f8", (STATES, STATES)),
        ("cost", "f8"),  # −2 ln likelihood, counted from the best hypothesis.
        ("unzeroed", "f8"),  # 1 if it started by expecting a large gyro bias.
        ("upright", "i8"),  # 1 while the force is as good as vertical.
        # What it has learned of the receiver: its variance r, and running means of the innovations e.
        ("fix_variance", "f8"),
        ("last_innovation", "f8", 3),
        ("mean_innovation", "f8", 3),
        ("scatter", "f8"),  # The variance that e's changes show.
        ("misfit", "f8"),  # The variance that e has beyond that.
    ]
)
# A linearised model, of the motion or of a measurement of up to three parts, and room to work in.
MODEL = np.dtype(
    [
        ("jacobian", "f8", (_MOVING, STATES)),  # F − I, or H.
        ("innovation", "f8", 3),
        ("variance", "f8", 3),
        ("product", "f8", (_MOVING, STATES)),
        ("error", "f8", STATES),
    ]
)


@kernel
def state(kalman: Any, first: int) -> Vector:
    return kalman.x[first], kalman.x[first + 1], kalman.x[first + 2]


@kernel
def attitude(kalman: Any, imu: Any) -> Quaternion:
    return multiply(as_quaternion(kalman.anchor), as_quaternion(imu.q))


@kernel
def tilt_variance(kalman: Any) -> float:
    return float(kalman.covariance[0, 0] + kalman.covariance[1, 1])


@kernel
def reset(kalman: Any, index: int, value: float, deviation: float) -> None:
    """Forget what was known of one state."""
    for other in range(STATES):
        kalman.covariance[index, other] = kalman.covariance[other, index] = 0.0
    kalman.x[index], kalman.covariance[index, index] = value, deviation**2


@kernel
def clear(model: Any, rows: int) -> None:
    for row in range(rows):
        for column in range(STATES):
            model.jacobian[row, column] = 0.0


@kernel
def set_row(model: Any, row: int, first: int, vector: Vector) -> None:
    model.jacobian[row, first], model.jacobian[row, first + 1], model.jacobian[row, first + 2] = vector


@kernel
def set_column(model: Any, first: int, column: int, vector: Vector) -> None:
    model.jacobian[first, column], model.jacobian[first + 1, column], model.jacobian[first + 2, column] = (
        vector
    )


@kernel
def move(kalman: Any, imu: Any, model: Any) -> None:
    """Carry the state over the strapdown's step, and leave F − I in the model."""
    step, anchor = imu.step, as_quaternion(kalman.anchor)
    drift, push = (0.0, 0.0, 0.0), rotate(anchor, as_vector(step.push))
    clear(model, _MOVING)
    for axis in range(3):
        by_bias = scale(rotate(anchor, vector_at(step.axes, axis, 0)), -1.0)
        by_scale = scale(rotate(anchor, vector_at(step.turns, axis, 0)), -1.0)
        drift = add(drift, scale(by_bias, kalman.x[GYRO_BIAS + axis] - imu.gyro_bias[axis]))
        drift = add(drift, scale(by_scale, kalman.x[GYRO_SCALE + axis]))
        push = add(push, scale(by_bias, kalman.x[ACCEL_BIAS + axis]))
        set_column(model, ANGLE, GYRO_BIAS + axis, by_bias)
        set_column(model, ANGLE, GYRO_SCALE + axis, by_scale)
        set_column(model, VELOCITY, ACCEL_BIAS + axis, by_bias)
    push = add(push, scale(cross(drift, push), 0.5))  # On average, half of the drift had happened.
    for axis in range(3):
        set_column(model, VELOCITY, ANGLE + axis, cross(AXES[axis], push))
        for column in (GYRO_BIAS + axis, GYRO_SCALE + axis):
            turned = model.jacobian[0, column], model.jacobian[1, column], model.jacobian[2, column]
            set_column(model, VELOCITY, column, scale(cross(turned, push), 0.5))
        kalman.x[VELOCITY + axis] += push[axis] + GRAVITY * step.dt * AXES[2][axis]
    set_quaternion(kalman.anchor, normalize(multiply(from_rotation_vector(drift), anchor)))


@kernel
def predict(kalman: Any, imu: Any, tuning: Any, model: Any, gustiness: float) -> None:
    """P ← F P Fᵀ + Q."""
    move(kalman, imu, model)
    # A push that is only the accelerometer's noise would seem to show the heading, and turn it at rest.
    square = model.jacobian[VELOCITY, HEADING] ** 2 + model.jacobian[VELOCITY + 1, HEADING] ** 2
    kalman.upright = square < (tuning.resting_force * imu.step.dt) ** 2
    if kalman.upright:
        set_column(model, VELOCITY, HEADING, (0.0, 0.0, 0.0))
    _transform(kalman, model, _MOVING)
    step, covariance = imu.step, kalman.covariance
    for axis in range(3):
        covariance[ANGLE + axis, ANGLE + axis] += step.angle_variance
        covariance[VELOCITY + axis, VELOCITY + axis] += step.velocity_variance + gustiness**2 * step.dt
        covariance[GYRO_BIAS + axis, GYRO_BIAS + axis] += tuning.gyro_bias_walk**2 * step.dt
        covariance[ACCEL_BIAS + axis, ACCEL_BIAS + axis] += tuning.accel_bias_walk**2 * step.dt
    covariance[LATENCY, LATENCY] += tuning.find_latency * tuning.latency_walk**2 * step.dt
    for index in (THRUST_AXIS, THRUST_AXIS + 1):
        covariance[index, index] += tuning.use_drag * tuning.thrust_axis_walk**2 * step.dt


@inline_kernel
def _multiply_row(kalman: Any, model: Any, row: int) -> None:
    """A row of the Jacobian times P."""
    for column in range(STATES):
        model.product[row, column] = 0.0
    for inner in range(STATES):
        factor = model.jacobian[row, inner]
        if factor != 0.0:
            for column in range(STATES):
                model.product[row, column] += factor * kalman.covariance[inner, column]


@inline_kernel
def _dot_rows(model: Any, row: int, other: int) -> float:
    total = 0.0
    for column in range(STATES):
        total += model.product[row, column] * model.jacobian[other, column]
    return total


@kernel
def _transform(kalman: Any, model: Any, rows: int) -> None:
    """P ← (I + J) P (I + J)ᵀ, for a Jacobian J of so many rows."""
    covariance = kalman.covariance
    for row in range(rows):
        _multiply_row(kalman, model, row)
    for row in range(rows):
        for column in range(row, STATES):
            change = model.product[row, column]
            if column < rows:
                change += model.product[column, row] + _dot_rows(model, row, column)
            covariance[row, column] = covariance[column, row] = covariance[row, column] + change


@kernel
def observe(kalman: Any, tuning: Any, model: Any, rows: int, share: float) -> tuple[float, float, float]:
    """Correct by the measurement in the model, of which `share` is news, weighted by Student's t.

    Returns its cost, the weighted mean of e² / S, and the mean of S.
    """
    distance, total, product = 0.0, 0.0, 1.0
    for row in range(rows):
        _multiply_row(kalman, model, row)
        spread = _dot_rows(model, row, row) + model.variance[row]
        distance += model.innovation[row] ** 2 / spread
        total, product = total + spread, product * spread
    weight = (tuning.tails + rows) / (tuning.tails + distance)
    for index in range(STATES):
        model.error[index] = 0.0
    for row in range(rows):  # One part at a time, which needs no inverse.
        if row:
            _multiply_row(kalman, model, row)
        spread = _dot_rows(model, row, row) + model.variance[row] / (share * min(weight, 1.0))
        left = model.innovation[row]
        for index in range(STATES):
            left -= model.jacobian[row, index] * model.error[index]
        for index in range(STATES):
            gain = model.product[row, index] / spread
            if gain != 0.0:
                model.error[index] += gain * left
                for column in range(STATES):
                    kalman.covariance[index, column] -= gain * model.product[row, column]
    correct(kalman, model)
    cost = (tuning.tails + rows) * math.log1p(distance / tuning.tails) + math.log(product)
    return share * cost, weight * distance / rows, total / rows


@kernel
def correct(kalman: Any, model: Any) -> None:
    """Add the model's `error` to the state.

    A turn about the force cannot be seen. That axis turns with the attitude, and the covariance follows.
    """
    turn = from_rotation_vector(as_vector(model.error))
    set_quaternion(kalman.anchor, multiply(turn, as_quaternion(kalman.anchor)))
    for index in range(VELOCITY, STATES):
        kalman.x[index] += model.error[index]
    if kalman.covariance[LATENCY, LATENCY] > 0.0:
        kalman.x[LATENCY] = min(max(kalman.x[LATENCY], EARLIEST_S), LATEST_S)
    kalman.x[DRAG] = max(kalman.x[DRAG], _LEAST_DRAG)
    if kalman.upright:
        turn = from_rotation_vector((0.0, 0.0, model.error[HEADING]))
    clear(model, 3)
    for axis in range(3):
        set_column(model, ANGLE, ANGLE + axis, subtract(rotate(turn, AXES[axis]), AXES[axis]))
    _transform(kalman, model, 3)
