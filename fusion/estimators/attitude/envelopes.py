"""Whether the attitude can be trusted, and whether the flight suits the papers' filters."""

import math
from typing import Any

from fusion.estimators.attitude.state import IMU_ONLY
from fusion.estimators.attitude.supervisor import force_since_step
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_vector,
    length,
    rotate,
    scale,
    set_vector,
    subtract,
    unrotate,
)
from fusion.samples import Array

TRUSTED_TILT = math.radians(5.0)  # The most that the tilt's deviation may be.
SETTLING_S = 5.0  # After a start, doubt is expected. It is shown, but not held against the other estimators.

_BRIEF_S, _SUSTAINED_S = 0.7, 5.0
_RETURN_S = (1.0, 1.5, 1.5)  # How long it has to be back inside each envelope.

_GENTLE_LOAD, _STEADY_LOAD = 0.15, 0.07  # g
_GENTLE_ROLL, _GENTLE_PITCH = math.sin(math.radians(25.0)), math.cos(math.radians(60.0))
_GENTLE_YAW_RATE, _STRAIGHT_YAW_RATE = math.radians(12.0), math.radians(1.5)
_ASTRAY_TILT = math.radians(15.0)
_ABSURD_BIAS = math.radians(25.0)  # rad/s. The filter is explaining away an aid with wrong axes.


@kernel
def start_envelopes(envelopes: Any) -> None:
    set_vector(envelopes.force, (0.0, 0.0, -1.0))
    set_vector(envelopes.load, (0.0, 0.0, 0.0))
    set_vector(envelopes.sustained_load, (0.0, 0.0, 0.0))
    set_vector(envelopes.body_load, (0.0, 0.0, 0.0))
    set_vector(envelopes.left_s, (-math.inf, -math.inf, -math.inf))
    set_vector(envelopes.inside, (1.0, 1.0, 1.0))
    envelopes.yaw_rate = envelopes.turning = 0.0


@kernel
def _lag(state: Array, value: Vector, dt: float, span_s: float) -> None:
    set_vector(state, add(as_vector(state), scale(subtract(value, as_vector(state)), dt / (span_s + dt))))


@kernel
def feel_load(state: Any, shown: Quaternion) -> None:
    """Before a step. Up and down count half, since an accelerometer's error of scale feigns some."""
    envelopes, dt = state.envelopes, state.strapdown.t - state.strapdown.stepped_s
    force = scale(force_since_step(state.strapdown), 1.0 / GRAVITY)
    north, east, down = rotate(shown, force)
    _lag(envelopes.force, force, dt, _BRIEF_S)
    _lag(envelopes.load, (north, east, 0.5 * (down + 1.0)), dt, _BRIEF_S)
    _lag(envelopes.sustained_load, (north, east, 0.5 * (down + 1.0)), dt, _SUSTAINED_S)
    # In a quick circle the load averages out over the ground, but not in the body.
    _lag(envelopes.body_load, unrotate(shown, (north, east, 0.0)), dt, _SUSTAINED_S)


@kernel
def judge(state: Any, bank: Any, estimate: Quaternion, dt: float) -> None:
    """After a step of `dt`."""
    envelopes, supervisor, now_s = state.envelopes, state.supervisor, state.strapdown.t
    envelopes.yaw_rate += (supervisor.last_rate[2] - envelopes.yaw_rate) * dt / (_BRIEF_S + dt)
    envelopes.turning += (abs(envelopes.yaw_rate) - envelopes.turning) * dt / (_SUSTAINED_S + dt)
    deviation = math.hypot(math.sqrt(state.output.tilt_variance), length(as_vector(state.output.tilt_offset)))
    settled = now_s - state.strapdown.started_s > SETTLING_S
    trusted = deviation < TRUSTED_TILT and length(as_vector(state.strapdown.gyro_bias)) < _ABSURD_BIAS
    _, wing, upright = unrotate(estimate, (0.0, 0.0, 1.0))
    gentle = abs(wing) < _GENTLE_ROLL and upright > _GENTLE_PITCH
    load = max(length(as_vector(envelopes.sustained_load)), length(as_vector(envelopes.body_load)))
    steady = load < _STEADY_LOAD
    if supervisor.mode == IMU_ONLY:  # The tilt's own error would pass for a load, so go by the sensors.
        gentle &= abs(length(as_vector(envelopes.force)) - 1.0) < _GENTLE_LOAD
        gentle &= abs(envelopes.yaw_rate) < _GENTLE_YAW_RATE
        if envelopes.turning < _STRAIGHT_YAW_RATE:  # A drifting gyro feigns a load as large as the doubt.
            steady = load < _STEADY_LOAD + 2.0 * deviation
        believed = True
        if settled and deviation > _ASTRAY_TILT and envelopes.turning < _STRAIGHT_YAW_RATE:
            supervisor.filters = 0  # With no turn to mislead VQF, it is the bank that has strayed.
    else:
        gentle &= length(as_vector(envelopes.load)) < _GENTLE_LOAD or not (trusted or settled)
        believed = trusted or not settled
    for index, inside in enumerate((trusted, gentle and believed, steady and believed)):
        if not inside:
            envelopes.left_s[index] = now_s
        envelopes.inside[index] = inside and now_s - envelopes.left_s[index] > _RETURN_S[index]
    if settled:
        envelopes.total_s += dt
        envelopes.untrusted_s += dt * (1.0 - envelopes.inside[0])
        envelopes.rough_s += dt * (supervisor.filters > 0 and bank[0].roughness == 2)
