"""Stepping the bank, whatever aids it, and settling the mode."""

import math
from typing import Any

from fusion.estimators.attitude import bank as banks
from fusion.estimators.attitude import kalman as filters
from fusion.estimators.attitude.kalman import AXES, VELOCITY
from fusion.estimators.attitude.state import AIR_DATA, COASTING, IMU_ONLY, ROTOR_DRAG, VELOCITY_AIDED
from fusion.kernels import kernel
from fusion.maths.delay_line import recall
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    conjugate,
    cross,
    dot,
    from_rotation_vector,
    length,
    multiply,
    rotate,
    scale,
    set_quaternion,
    set_vector,
    subtract,
    to_rotation_vector,
    unrotate,
)

FRESH_S = 1.5
GLANCE_S = 0.45  # How long a start measures the acceleration for.
_LOST_TILT = math.radians(5.0)
_DOUBT_FADES_S = 5.0
_SWING_NOISE = 0.0015  # s^1.5: a force that swings round quickly is set against the wrong moment's attitude.
_UNREST_FADES_S = 0.3
_FORCE_REACH_S = 0.06
# Misfit a second. In a steady turn a large bias fits as well as none, and must not win by chance.
_UNZEROED_HANDICAP = 1.0

_COMPASS_NOISE = 0.05  # rad √s: a density, so that the rate of steps does not change its weight.
_RESTING_YAW_NOISE = 0.005  # rad/s √s
_RESTING_SPEED, _RESTING_RATE = 0.3, math.radians(2.0)


@kernel
def force_around(strapdown: Any, then_s: float) -> Vector:
    """The mean specific force about a moment, in today's body axes."""
    end_s = min(then_s + _FORCE_REACH_S, strapdown.t)
    start_s = max(min(then_s, end_s) - _FORCE_REACH_S, strapdown.started_s)
    push = subtract(recall(strapdown.line, end_s)[1], recall(strapdown.line, start_s)[1])
    return unrotate(as_quaternion(strapdown.q), scale(push, 1.0 / max(end_s - start_s, 1e-6)))


@kernel
def force_since_step(strapdown: Any) -> Vector:
    """The mean specific force since the filters last stepped, in today's body axes."""
    push = subtract(as_vector(strapdown.push), as_vector(strapdown.stepped_push))
    return unrotate(as_quaternion(strapdown.q), scale(push, 1.0 / (strapdown.t - strapdown.stepped_s)))


@kernel
def since(strapdown: Any, then_s: float) -> tuple[float, Vector, Quaternion]:
    """The age of a moment, the accelerometer's push since in today's body axes, and the turn back to it."""
    then_s = max(then_s, strapdown.started_s)
    q = as_quaternion(strapdown.q)
    age_s = strapdown.t - then_s
    if age_s < 0.0:  # A moment yet to come is reached at the present acceleration.
        return age_s, scale(force_around(strapdown, strapdown.t), age_s), (1.0, 0.0, 0.0, 0.0)
    q_then, push_then = recall(strapdown.line, then_s)
    push = unrotate(q, subtract(as_vector(strapdown.push), push_then))
    return age_s, push, multiply(conjugate(q), q_then)


@kernel
def is_aided(supervisor: Any) -> bool:
    """By velocity or air data, or coasting from them."""
    return bool(supervisor.mode != IMU_ONLY and supervisor.mode != ROTOR_DRAG)


@kernel
def _rests(supervisor: Any, kalman: Any, rate: Vector) -> bool:
    """Whether it stands still, and turns no faster than the gyro's bias could feign."""
    if length(as_vector(kalman.velocity)) >= _RESTING_SPEED:
        return False
    if supervisor.unrest > _RESTING_RATE / 4.0 and (kalman.unzeroed or supervisor.aid != VELOCITY_AIDED):
        return False
    if not kalman.unzeroed:
        return length(rate) < _RESTING_RATE
    turning = length(subtract(rate, as_vector(kalman.gyro_bias)))
    return turning < max(_RESTING_RATE, 3.0 * math.sqrt(banks.bias_variance(kalman)))


@kernel
def _take_first_field(supervisor: Any, bank: Any, field: Vector) -> None:
    """A magnetometer that starts late gives the heading, unless a manoeuvre has already told it."""
    supervisor.had_field, kalman = True, bank[0]
    if supervisor.aid == AIR_DATA and kalman.covariance[2, 2] > (banks.SPACING / 4.0) ** 2:
        flow = unrotate(as_quaternion(kalman.q), as_vector(kalman.velocity))
        banks.face_north(bank, field)
        set_vector(kalman.velocity, rotate(as_quaternion(kalman.q), flow))
        filters.forget(kalman.covariance, VELOCITY, 3, 0.05 * length(flow))
        filters.tie_velocity_to_attitude(kalman.covariance, as_vector(kalman.velocity))
    elif supervisor.aid != VELOCITY_AIDED and supervisor.aid != AIR_DATA:
        banks.face_north(bank, field)
        supervisor.filters = 1
    elif supervisor.filters > 1 and supervisor.stirred_s == -math.inf:
        banks.face_north(bank, field)
        supervisor.filters = banks.spread(bank, AXES[2], banks.COMPASS_TRUST)


@kernel
def predict(supervisor: Any, bank: Any, strapdown: Any, settings: Any, field: Vector) -> None:
    """Bring every filter up to the strapdown's time. `field` is the magnetometer's, or NaN."""
    dt, before = strapdown.t - strapdown.stepped_s, as_quaternion(strapdown.stepped_q)
    turn = multiply(conjugate(before), as_quaternion(strapdown.q))
    push = unrotate(before, subtract(as_vector(strapdown.push), as_vector(strapdown.stepped_push)))
    angle_variance = strapdown.angle_variance + settings.gyro_noise**2 * dt
    velocity_variance = strapdown.velocity_variance + settings.accel_noise**2 * dt
    if supervisor.aid == AIR_DATA:
        velocity_variance += settings.gustiness**2 * dt
    rate = add(scale(to_rotation_vector(turn), 1.0 / dt), as_vector(strapdown.gyro_bias))
    supervisor.unrest = max(
        length(subtract(rate, as_vector(supervisor.last_rate))),
        supervisor.unrest * _UNREST_FADES_S / (_UNREST_FADES_S + dt),
    )
    set_vector(supervisor.last_rate, rate)
    swing = cross(rate, push)
    velocity_variance += _SWING_NOISE**2 * dot(swing, swing) / dt
    lies_still = supervisor.aid == IMU_ONLY and abs(length(push) / (GRAVITY * dt) - 1.0) < 0.03
    if supervisor.filters and not supervisor.had_field and not math.isnan(field[0]):
        _take_first_field(supervisor, bank, field)
    for index in range(supervisor.filters):
        kalman = bank[index]
        drift = scale(subtract(as_vector(strapdown.gyro_bias), as_vector(kalman.gyro_bias)), dt)
        filters.predict(
            kalman,
            dt,
            multiply(turn, from_rotation_vector(drift)),
            push,
            (angle_variance, velocity_variance),
            supervisor.aid == AIR_DATA,
        )
        if kalman.unzeroed and supervisor.aid == VELOCITY_AIDED:
            kalman.misfit += _UNZEROED_HANDICAP * dt
        if not math.isnan(field[0]):
            filters.observe_north(kalman, field, _COMPASS_NOISE**2 / dt)
        elif _rests(supervisor, kalman, rate):
            filters.observe_no_turning(kalman, rate, 2, _RESTING_YAW_NOISE**2 / dt)
        if lies_still and kalman.unzeroed and _rests(supervisor, kalman, rate):
            for axis in range(2):  # If it is really tilting, this filter soon fits worse than its twin.
                filters.observe_no_turning(kalman, rate, axis, _RESTING_YAW_NOISE**2 / dt)
        filters.apply_error(kalman, supervisor.aid == AIR_DATA)
    set_vector(supervisor.corrected, scale(as_vector(supervisor.corrected), 1.0 / (1.0 + dt)))
    supervisor.doubt *= math.exp(-dt / _DOUBT_FADES_S)


@kernel
def restart_velocity(
    supervisor: Any, bank: Any, measured: Vector, age_s: float, push: Vector, deviation: float
) -> None:
    for index in range(supervisor.filters):
        kalman = bank[index]
        expected, _ = filters.velocity_before(kalman, age_s, push)
        set_vector(kalman.velocity, add(as_vector(kalman.velocity), subtract(measured, expected)))
        filters.forget(kalman.covariance, VELOCITY, 3, deviation)
    supervisor.rejected_s = math.nan
    set_vector(supervisor.last_innovation, (0.0, 0.0, 0.0))


@kernel
def best_attitude(supervisor: Any, bank: Any) -> tuple[Quaternion, float]:
    """Until a manoeuvre shows true north, the heading is the magnetic one.

    Nothing else parts the filter's heading from its magnetometer's error, so a passing disturbance would
    leave the two off by as much, for good.
    """
    q, variance = banks.blend(bank, supervisor.filters)
    if supervisor.had_field and supervisor.stirred_s == -math.inf:
        q = multiply(from_rotation_vector((0.0, 0.0, -bank[0].declination)), q)
    return q, variance


@kernel
def conclude(supervisor: Any, bank: Any, strapdown: Any, settings: Any) -> None:
    """Settle the mode, and begin the next step."""
    best = bank[0]
    unaided_s = strapdown.t - supervisor.aided_s
    if is_aided(supervisor) and unaided_s > FRESH_S:
        lost = unaided_s > FRESH_S + settings.coast_s or filters.tilt_variance(best) > _LOST_TILT**2
        supervisor.mode = IMU_ONLY if lost or settings.use_drag else COASTING
    sane = math.isfinite(best.q[0] + filters.tilt_variance(best)) and length(as_vector(best.gyro_bias)) < 0.8
    if supervisor.filters == 0 or not sane:
        supervisor.filters, supervisor.mode, supervisor.aid = 0, IMU_ONLY, IMU_ONLY
    set_vector(strapdown.gyro_bias, as_vector(best.gyro_bias) if supervisor.filters else (0.0, 0.0, 0.0))
    strapdown.stepped_s, strapdown.angle_variance, strapdown.velocity_variance = strapdown.t, 0.0, 0.0
    set_quaternion(strapdown.stepped_q, as_quaternion(strapdown.q))
    set_vector(strapdown.stepped_push, as_vector(strapdown.push))
