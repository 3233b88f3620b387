"""A Kalman filter that tells the pitch gyro's ten offsets from true pitching, by where gravity points.

The gyros carry an attitude of its own. An offset tilts that away from gravity, and a real motion does not.
The firmware header has the same filter in C, with these constants.
"""

import math
from typing import Any

import numpy as np

from fusion.estimators.attitude.strapdown import accumulate
from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    dot,
    length,
    multiply,
    normalize,
    rotate,
    set_quaternion,
    set_vector,
)
from fusion.samples import Array

ROWS = 10
# The states: the tilt's error to the north and east, the other two gyros' biases, and the rows. In radians.
_BIAS_X, _BIAS_Z, FIRST_ROW = 2, 3, 4
_STATES = FIRST_ROW + ROWS

STEP_S = 0.1955  # Samples are gathered for so long. No usual rate divides it, so rounding cannot move a step.
LONGEST_SAMPLE_S = 0.15  # Slower samples miss the motion between them.
USUAL_HZ = 0.05  # The speed of learning at which the next two hold.
NOISE = 0.01  # rad √s, of gravity's direction.
DRIFT = math.radians(0.02)  # rad/s/√s, of each offset.
GYRO_NOISE = math.radians(0.05)  # rad/√s
SCALE_ERROR = 0.03  # Of a second's turn: a gyro's scale, or an accelerometer's error in the new pose.
LAG_S = 0.7
MISFIT_S = 5.0  # How long an acceleration may last, and how long it is remembered.
MOST_LOAD, MOST_YAW_RATE = 0.15, math.radians(12.0)  # g and rad/s
TURN_BANK_S = 15.0 / GRAVITY  # A small wing's bank for each rad/s of yaw, which its accelerometer hides.
SLIP_S, USUAL_SLIP = 6.0, math.radians(0.5)  # Gentle accelerations feign less than this mean rate.
_AID_WANDER_S = 0.5  # An aided attitude follows the gyro for a while, so its error moves by σ this quickly.
_ABSURD_G = 100.0
UNLEARNED, _NEW_DAY = math.radians(3.0), math.radians(1.0)  # rad/s

FILTER = np.dtype(
    [
        ("x", "f8", (_STATES,)),
        ("covariance", "f8", (_STATES, _STATES)),
        ("column", "f8", (_STATES,)),
        ("q", "f8", (4,)),
        ("dwell_s", "f8", (ROWS,)),  # This and the next three are sums over the step.
        ("down", "f8", (3,)),
        ("turn", "f8", (3,)),
        ("step_s", "f8"),
        ("gathered_s", "f8"),  # How much of the step `down` covers.
        ("rate", "f8", (3,)),  # This and the next two are lagged.
        ("residual", "f8", (2,)),
        ("load", "f8"),
        ("misfit", "f8"),  # The residual's recent peak, squared: how much acceleration passes for gravity.
        ("slip", "f8"),
        ("learning", "?"),
        ("broken", "?"),  # Something in this step cannot be relied on.
    ],
    align=True,
)


def priors(deviations: Array) -> tuple[Array, Array]:
    """Each row's own σ at the start, and its share of a shift of them all. A deviation of 0 is unknown."""
    known = deviations > 0.0
    return np.where(known, deviations, UNLEARNED), np.where(known, _NEW_DAY, UNLEARNED)


def new_filter(offsets: Array, deviations: Array) -> Any:
    """From a table in rad/s."""
    own, shared = priors(deviations)
    filters = np.zeros(1, FILTER)
    filters["x"][0, FIRST_ROW:], filters["q"][0, 0], filters["learning"] = offsets, 1.0, True
    covariance = filters["covariance"][0]
    covariance[_BIAS_X, _BIAS_X] = covariance[_BIAS_Z, _BIAS_Z] = UNLEARNED**2
    covariance[FIRST_ROW:, FIRST_ROW:] = np.diag(own**2) + np.outer(shared, shared)
    return filters


def noises(learning_hz: float) -> tuple[float, float]:
    """The densities of the measurement's noise and of the offsets' drift, as variances.

    These powers make the filter do the same in half the time at twice the speed.
    """
    speed = learning_hz / USUAL_HZ
    return NOISE**2 / speed**3, DRIFT**2 * speed


@inline_kernel
def carry(state: Any, gyro: Vector, entry: int, dt: float) -> Quaternion:
    """Turn its attitude by the mean reading over a sample."""
    x = (gyro[0] - state.x[_BIAS_X]) * dt
    y = (gyro[1] - state.x[FIRST_ROW + entry]) * dt
    z = (gyro[2] - state.x[_BIAS_Z]) * dt
    squared = x * x + y * y + z * z
    if not squared < 1.0:  # No sample turns by a radian.
        state.broken, x, y, z, squared = True, 0.0, 0.0, 0.0, 0.0
    half = 0.5 - squared / 48.0
    q = multiply(as_quaternion(state.q), (1.0 - squared / 8.0, half * x, half * y, half * z))
    set_quaternion(state.q, q)
    set_vector(state.turn, add(as_vector(state.turn), (x, y, z)))
    state.dwell_s[entry] += dt
    state.step_s += dt
    return q


@inline_kernel
def gather(state: Any, q: Quaternion, down: Vector) -> None:
    """Take in where down is measured to be, in body axes and in g, for the time since the last call."""
    dt = state.step_s - state.gathered_s
    if dot(down, down) < _ABSURD_G**2:
        accumulate(state.down, rotate(q, down), dt)
        state.gathered_s = state.step_s
    else:
        state.broken = True


@kernel
def _predict(state: Any, tilt_noise: float, drift: float) -> None:
    p, q, dt = state.covariance, as_quaternion(state.q), state.step_s
    forward, right, below = rotate(q, (1.0, 0.0, 0.0)), rotate(q, (0.0, 1.0, 0.0)), rotate(q, (0.0, 0.0, 1.0))
    for tilt in range(2):  # A turn about the east tilts to the north, and one about the north to the west.
        sign, slopes = 1.0 - 2.0 * tilt, state.column
        slopes[_BIAS_X], slopes[_BIAS_Z] = sign * forward[1 - tilt] * dt, sign * below[1 - tilt] * dt
        for entry in range(ROWS):
            slopes[FIRST_ROW + entry] = sign * right[1 - tilt] * state.dwell_s[entry]
        for i in range(2, _STATES):
            if slopes[i] != 0.0:
                for j in range(_STATES):
                    p[tilt, j] += slopes[i] * p[i, j]
        for i in range(2, _STATES):
            p[tilt, tilt] += slopes[i] * p[tilt, i]
        for j in range(_STATES):
            p[j, tilt] = p[tilt, j]
        p[tilt, tilt] += tilt_noise * dt
    for i in range(2, _STATES):
        p[i, i] += drift * dt


@kernel
def _correct(state: Any, noise: float) -> None:
    p, x, column, dt = state.covariance, state.x, state.column, state.step_s
    for tilt in range(2):
        weight = 1.0 / math.sqrt(p[tilt, tilt] + noise / dt)
        innovation = weight * (state.down[tilt] / dt - x[tilt])
        for i in range(_STATES):
            column[i] = weight * p[tilt, i]
        for i in range(_STATES):
            share = column[i]
            x[i] += share * innovation
            for j in range(_STATES):
                p[i, j] -= share * column[j]
        state.residual[tilt] += dt / (LAG_S + dt) * (state.down[tilt] / dt - x[tilt] - state.residual[tilt])


@kernel
def _reconsider(state: Any) -> None:
    """Corrections that go on pitching one way mean that the whole table is further off than it says."""
    p, dt, right = state.covariance, state.step_s, rotate(as_quaternion(state.q), (0.0, 1.0, 0.0))
    state.slip += (state.x[0] * right[1] - state.x[1] * right[0] - state.slip * dt) / SLIP_S
    allowed = 0.0
    for entry in range(ROWS):
        allowed += p[FIRST_ROW + entry, FIRST_ROW + entry] * state.dwell_s[entry] / dt
    excess = state.slip**2 - USUAL_SLIP**2 - allowed
    if excess > 0.0:
        for i in range(FIRST_ROW, _STATES):
            for j in range(FIRST_ROW, _STATES):
                p[i, j] += excess * dt / SLIP_S


@kernel
def _level(state: Any, down: Vector) -> None:
    """Turn its attitude by the least that makes `down` point down."""
    w = length(down) + down[2]
    turn = (w, down[1], -down[0], 0.0) if w > 1e-6 else (0.0, 1.0, 0.0, 0.0)
    set_quaternion(state.q, normalize(multiply(turn, as_quaternion(state.q))))


@kernel
def weigh(state: Any, noise: float, drift: float, aid_sigma: float) -> None:
    """End a step. `aid_sigma` is that of the attitude which gave down, or 0 if the accelerometer did."""
    dt, down = state.step_s, as_vector(state.down)
    gain, turn = dt / (LAG_S + dt), rotate(as_quaternion(state.q), as_vector(state.turn))
    for axis in range(3):
        state.rate[axis] += gain * (turn[axis] / dt - state.rate[axis])
    state.load += gain * (length(down) / dt - 1.0 - state.load)
    yaw_rate = 0.0 if aid_sigma > 0.0 else abs(state.rate[2])
    gentle = abs(state.load) < MOST_LOAD and yaw_rate < MOST_YAW_RATE
    first = state.covariance[0, 0] == 0.0  # This step only finds the tilt.
    state.learning = gentle and not state.broken and (first or down[2] > 0.5 * length(down))
    usable = state.learning and not first
    settled = usable and state.covariance[0, 0] < 1.0
    if settled:  # With this step in it, so that a sudden acceleration is doubted before it teaches.
        north = state.residual[0] + gain * (down[0] / dt - state.residual[0])
        east = state.residual[1] + gain * (down[1] / dt - state.residual[1])
        state.misfit = max(north * north + east * east, state.misfit * MISFIT_S / (MISFIT_S + dt))
    tilt_noise = (
        GYRO_NOISE**2
        + (SCALE_ERROR * length(as_vector(state.rate))) ** 2
        + (TURN_BANK_S * yaw_rate**2) ** 2 * MISFIT_S  # A banked turn feigns this pitch rate.
        + state.misfit / MISFIT_S
        + aid_sigma**2 / _AID_WANDER_S
    )
    _predict(state, tilt_noise, drift)
    if usable:
        _correct(state, noise + 0.5 * MISFIT_S * state.misfit)
        if settled:
            _reconsider(state)
        _level(state, (state.x[0], state.x[1], 1.0))
    else:  # Start the tilt again, so that what happened meanwhile teaches nothing.
        _level(state, down)
        for tilt in range(2):
            for i in range(_STATES):
                state.covariance[tilt, i] = state.covariance[i, tilt] = 0.0
            state.covariance[tilt, tilt] = 1.0
    state.x[0] = state.x[1] = state.step_s = state.gathered_s = 0.0
    state.broken = False
    set_vector(state.down, (0.0, 0.0, 0.0))
    set_vector(state.turn, (0.0, 0.0, 0.0))
    for entry in range(ROWS):
        state.dwell_s[entry] = 0.0
