"""The wind with no vane: a Kalman filter on the wind, the airspeed's scale and one side-force coefficient.

The velocity less the wind is as long as the true airspeed, and sideslip pushes the aircraft sideways:
β = c × accel_y / EAS².
"""

import math
from typing import Any

import numpy as np

from fusion.estimators.sideslip import gusts
from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_vector,
    dot,
    length,
    rotate,
    scale,
    set_vector,
    subtract,
    unrotate,
)

_DOWN, _SCALE, _COEFFICIENT, _STATES = 2, 3, 4, 5  # The wind takes the first three.

SIDE_FORCE = np.dtype(
    [
        ("state", "f8", (_STATES,)),
        ("covariance", "f8", (_STATES, _STATES)),
        ("sensitivity", "f8", (_STATES,)),
        ("gain", "f8", (_STATES,)),
        ("usual_coefficient", "f8"),  # The state is a multiple of this.
        ("stepped_s", "f8"),
        ("started_s", "f8"),
        ("corrected_s", "f8"),
        ("push_per_accel", "f8"),  # rad per m/s², at the present airspeed.
        ("gusts", gusts.GUSTS),
        ("sigma_deg", "f8"),  # NaN while the filter is not running.
        # Added up over the rows since the last step:
        ("rows", "f8"),
        ("wing", "f8", (3,)),
        ("along_wing", "f8"),
        ("side_force", "f8"),
    ],
    align=True,
)

STEP_S = 0.09
_LONGEST_PAUSE_S = 10.0  # The wind outlasts a stall, or a few lost samples.
_LONGEST_STEP_S = 1.0
_LARGEST_ALPHA = math.sin(math.radians(30.0))

_FIRST_DEVIATIONS = (3.0, 3.0, 1.0, 0.08, 0.5)
_USUAL_SPEED = 15.0  # m/s, of a small wing.
_USUAL_SLIP_PER_G = 1.3  # rad, in cruise
_GUST, _VERTICAL_GUST, _COEFFICIENT_WALK = 0.15, 0.1, 0.01  # Each per √s.
_VERTICAL_WIND, _AIRSPEED_NOISE = 1.0, 0.2  # m/s √s
_SLIP_NOISE, _SLIP_NOISE_SHARE = math.radians(0.25), 0.08  # Each times √s.
_GUST_S = 1.0  # How long one lasts.
_REAL_PUSH = math.radians(0.5)
# What the model leaves out, such as the rudder's own force.
_LEAST_ERROR, _ERROR_SHARE = math.radians(0.3), 0.2


@inline_kernel
def add_row(kalman: Any, q: Quaternion, velocity: Vector, accel_y: float) -> None:
    wing = rotate(q, (0.0, 1.0, 0.0))
    set_vector(kalman.wing, add(as_vector(kalman.wing), wing))
    kalman.rows, kalman.along_wing = kalman.rows + 1.0, kalman.along_wing + dot(wing, velocity)
    kalman.side_force += accel_y


@kernel
def _observe(kalman: Any, innovation: float, variance: float) -> float:
    """With the `sensitivity` that has been set. Returns the variance of what was expected."""
    spread = 0.0
    for state in range(_STATES):
        kalman.gain[state] = 0.0
        for other in range(_STATES):
            kalman.gain[state] += kalman.covariance[state, other] * kalman.sensitivity[other]
        spread += kalman.sensitivity[state] * kalman.gain[state]
    inverse = 1.0 / max(spread + variance, (innovation / 3.0) ** 2)
    for state in range(_STATES):
        kalman.sensitivity[state] = 0.0
        kalman.state[state] += kalman.gain[state] * inverse * innovation
        for other in range(_STATES):
            kalman.covariance[state, other] -= kalman.gain[state] * kalman.gain[other] * inverse
    return spread


@kernel
def _start(kalman: Any, q: Quaternion, velocity: Vector, shift: Vector, eas: float, tas: float) -> None:
    """With the air along the nose."""
    north, east, _ = subtract(velocity, rotate(q, (tas, 0.0, 0.0)))
    set_vector(kalman.state, (north, east, shift[2]))
    for state in range(_STATES if kalman.usual_coefficient == 0.0 else _SCALE):
        for other in range(_STATES):
            kalman.covariance[state, other] = kalman.covariance[other, state] = 0.0
        kalman.covariance[state, state] = _FIRST_DEVIATIONS[state] ** 2
    if kalman.usual_coefficient == 0.0:
        kalman.state[_SCALE] = kalman.state[_COEFFICIENT] = 1.0
        kalman.usual_coefficient = -(max(eas, _USUAL_SPEED) ** 2) / GRAVITY * _USUAL_SLIP_PER_G


@kernel
def _correct(kalman: Any, dt: float, velocity: Vector, shift: Vector, eas: float, tas: float) -> None:
    state, covariance, sensitivity = kalman.state, kalman.covariance, kalman.sensitivity
    for axis in range(2):
        covariance[axis, axis] += _GUST**2 * dt
    covariance[_DOWN, _DOWN] += _VERTICAL_GUST**2 * dt
    covariance[_COEFFICIENT, _COEFFICIENT] += _COEFFICIENT_WALK**2 * dt
    # Left free, the vertical wind would soak up α.
    sensitivity[_DOWN] = 1.0
    _observe(kalman, shift[2] - state[_DOWN], _VERTICAL_WIND**2 / dt)

    flow = subtract(velocity, as_vector(state))
    set_vector(sensitivity, scale(flow, -1.0 / length(flow)))
    sensitivity[_SCALE] = -tas
    airspeed_miss = state[_SCALE] * tas - length(flow)
    gustiness = min(kalman.gusts.variance, kalman.gusts.roughness) * _GUST_S
    _observe(kalman, airspeed_miss, (_AIRSPEED_NOISE**2 + gustiness * tas * tas) / dt)

    flow = subtract(velocity, as_vector(state))
    speed = length(flow)
    wing = scale(as_vector(kalman.wing), 1.0 / (kalman.rows * speed))
    slip = kalman.along_wing / (kalman.rows * speed) - dot(wing, as_vector(state))
    pushed = kalman.usual_coefficient * kalman.side_force / (kalman.rows * eas * eas)
    # An angle says nothing of the wind along the path.
    set_vector(sensitivity, subtract(scale(flow, slip / speed**2), wing))
    # Noise alone would shrink the coefficient, so it learns only from a real push.
    sensitivity[_COEFFICIENT] = -pushed * pushed**2 / (pushed**2 + _REAL_PUSH**2)
    variance = (_SLIP_NOISE**2 + (_SLIP_NOISE_SHARE * pushed) ** 2 + gustiness) / dt
    spread = _observe(kalman, state[_COEFFICIENT] * pushed - slip, variance)
    state[_COEFFICIENT] = min(max(state[_COEFFICIENT], 0.1), 10.0)
    kalman.push_per_accel = kalman.usual_coefficient / (eas * eas)
    # At a low airspeed, as on the runway, a small force passes for a large angle.
    weight = dt * min(eas / _USUAL_SPEED, 1.0) ** 4
    gusts.weigh(kalman.gusts, dt, weight, slip, pushed, airspeed_miss / tas)
    blended = gusts.blended_variance(kalman.gusts, spread * variance / (spread + variance))
    beta = slip + kalman.gusts.share * kalman.gusts.quick
    kalman.sigma_deg = math.degrees(math.sqrt(blended + _LEAST_ERROR**2 + (_ERROR_SHARE * beta) ** 2))


@kernel
def step(
    kalman: Any, t: float, q: Quaternion, velocity: Vector, shift: Vector, eas: float, tas: float
) -> None:
    """At an airspeed sample; NaN if too slow. The wind is kept with `shift` added, as the velocity has it."""
    dt, kalman.stepped_s = t - kalman.stepped_s, t
    if not (kalman.rows and math.isfinite(kalman.along_wing + kalman.side_force + tas)):
        kalman.sigma_deg = math.nan
    else:
        if t - kalman.corrected_s > _LONGEST_PAUSE_S:
            _start(kalman, q, velocity, shift, eas, tas)
            kalman.started_s = t
        flow = unrotate(q, subtract(velocity, as_vector(kalman.state)))
        if flow[0] > 0.0 and abs(flow[2]) < _LARGEST_ALPHA * length(flow):
            _correct(kalman, min(dt, _LONGEST_STEP_S), velocity, shift, eas, tas)
            kalman.corrected_s = t
        else:  # The wing is not flying.
            kalman.sigma_deg = math.nan
    kalman.rows = kalman.along_wing = kalman.side_force = 0.0
    set_vector(kalman.wing, (0.0, 0.0, 0.0))
