"""Stepping the bank: starting it, feeding it what aids at present, and starting again when it is lost."""

import math
from typing import Any

from fusion.aided import bank as banks
from fusion.aided import kalman as filters
from fusion.aided.kalman import AIRSPEED_SCALE, ANGLE, AXES, GYRO_BIAS, VELOCITY
from fusion.aided.state import AIR_DATA, COASTING, IMU_ONLY, VELOCITY_AIDED
from fusion.delay_line import recall
from fusion.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    air_velocity,
    as_quaternion,
    as_vector,
    conjugate,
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
from fusion.kernels import kernel

FRESH_S = 1.5
_GLANCE_S = 0.45  # How long a start measures the acceleration for.
_TRACK_SPEED = 8.0  # m/s, above which the nose probably points along the track.
_LOST_TILT = math.radians(5.0)
_LOST_HEADING = math.radians(35.0)
_JUMP_DEVIATIONS = 5.0
_LONGEST_REJECTION_S = 0.35
_DOUBT_FADES_S = 5.0
_TOO_MUCH_DOUBT = 2.0
_STIRRING_DEVIATIONS, _STIRRED_FOR_S = 3.0, 10.0
_UNEXPECTED_BIAS = 3.0  # In sizes expected.
_HOVERING_SPEED = 2.0  # m/s

# Measurement noise as densities, so that a stream's rate does not change its weight.
_AIRSPEED_NOISE = 0.3  # m/s √s
_VANE_NOISE = 0.014  # rad √s, mostly gusts and latency.
_UNMEASURED_FLOW_NOISE = 0.04  # rad √s: α and β taken as zero, which they are only on average.
_COMPASS_NOISE = 0.05  # rad √s
_BANK_NOISE = math.radians(1.5)  # rad √s
_ROCKING, _SURE_BANK = math.radians(3.0), math.radians(0.65)
# How far off the airspeed's scale may be: with the air's density known, and with EAS taken as true.
_TRUE_AIRSPEED_SCALE, _EQUIVALENT_AIRSPEED_SCALE = 0.01, 0.05
_RESTING_YAW_NOISE = 0.005  # rad/s √s
_RESTING_SPEED, _RESTING_RATE = 0.3, math.radians(2.0)


@kernel
def _since(strapdown: Any, then_s: float) -> tuple[float, Vector, Quaternion]:
    """The age of a moment, the accelerometer's push since in today's body axes, and the turn back to it."""
    then_s = max(then_s, strapdown.started_s)
    q = as_quaternion(strapdown.q)
    q_then, push_then = recall(strapdown.line, then_s)
    push = unrotate(q, subtract(as_vector(strapdown.push), push_then))
    return strapdown.t - then_s, push, multiply(conjugate(q), q_then)


@kernel
def _rests(supervisor: Any, kalman: Any, rate: Vector) -> bool:
    """Whether it stands still, and turns no faster than the gyro's bias could feign."""
    if length(as_vector(kalman.velocity)) >= _RESTING_SPEED:
        return False
    if supervisor.gyro_bias_size == banks.ZEROED_GYRO_BIAS:
        return length(rate) < _RESTING_RATE
    variance = 0.0
    for state in range(GYRO_BIAS, GYRO_BIAS + 3):
        variance += kalman.covariance[state, state]
    turning = length(subtract(rate, as_vector(kalman.gyro_bias)))
    return turning < max(_RESTING_RATE, 3.0 * math.sqrt(variance))


@kernel
def _take_first_field(supervisor: Any, bank: Any, field: Vector) -> None:
    """A magnetometer that starts late gives the heading, unless a manoeuvre has already told it."""
    supervisor.had_field, kalman = True, bank[0]
    if supervisor.through_air and kalman.covariance[2, 2] > (banks.SPACING / 4.0) ** 2:
        flow = unrotate(as_quaternion(kalman.q), as_vector(kalman.velocity))
        banks.face_north(bank, field)
        set_vector(kalman.velocity, rotate(as_quaternion(kalman.q), flow))
        filters.forget(kalman.covariance, VELOCITY, 3, 0.05 * length(flow))
        filters.tie_velocity_to_attitude(kalman.covariance, as_vector(kalman.velocity))
    elif supervisor.filters > 1 and supervisor.stirred_s == -math.inf:
        banks.face_north(bank, field)
        supervisor.filters = banks.spread(bank, AXES[2], banks.COMPASS_TRUST)


@kernel
def _expect_larger_bias(supervisor: Any, bank: Any) -> None:
    """A large bias on one axis shows a gyro that was never zeroed, so the others may be as far off."""
    size = length(as_vector(bank[0].gyro_bias))
    if size > _UNEXPECTED_BIAS * supervisor.gyro_bias_size:
        supervisor.gyro_bias_size = size
        for index in range(supervisor.filters):
            for state in range(GYRO_BIAS, GYRO_BIAS + 3):
                bank[index].covariance[state, state] += size * size


@kernel
def predict(supervisor: Any, bank: Any, strapdown: Any, settings: Any, field: Vector) -> None:
    """Bring every filter up to the strapdown's time. `field` is the magnetometer's, or NaN."""
    dt, before = strapdown.t - strapdown.stepped_s, as_quaternion(strapdown.stepped_q)
    turn = multiply(conjugate(before), as_quaternion(strapdown.q))
    push = unrotate(before, subtract(as_vector(strapdown.push), as_vector(strapdown.stepped_push)))
    angle_variance = strapdown.angle_variance + settings.gyro_noise**2 * dt
    velocity_variance = strapdown.velocity_variance + settings.accel_noise**2 * dt
    if supervisor.through_air:
        velocity_variance += settings.gustiness**2 * dt
    rate = add(scale(to_rotation_vector(turn), 1.0 / dt), as_vector(strapdown.gyro_bias))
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
            supervisor.through_air,
        )
        if not math.isnan(field[0]):
            filters.observe_north(kalman, field, _COMPASS_NOISE**2 / dt)
        elif _rests(supervisor, kalman, rate):
            filters.observe_no_yaw_rate(kalman, rate, _RESTING_YAW_NOISE**2 / dt)
        filters.apply_error(kalman, supervisor.through_air)
    supervisor.doubt *= math.exp(-dt / _DOUBT_FADES_S)


@kernel
def _restart_velocity(
    supervisor: Any, bank: Any, measured: Vector, age_s: float, push: Vector, deviation: float
) -> None:
    for index in range(supervisor.filters):
        kalman = bank[index]
        expected, _ = filters.velocity_before(kalman, age_s, push)
        set_vector(kalman.velocity, add(as_vector(kalman.velocity), subtract(measured, expected)))
        filters.forget(kalman.covariance, VELOCITY, 3, deviation)
    supervisor.through_air, supervisor.rejected_s = False, math.nan
    set_vector(supervisor.last_innovation, (0.0, 0.0, 0.0))


@kernel
def _glance(
    supervisor: Any,
    bank: Any,
    strapdown: Any,
    fix_s: float,
    fix: Vector,
    shown: Quaternion,
    field: Vector,
    noise: float,
) -> bool:
    """Start the bank from the acceleration between two fixes, once they are far enough apart."""
    interval_s = fix_s - supervisor.first_fix_s
    if 0.0 <= interval_s < _GLANCE_S:
        return False
    first_s, first = supervisor.first_fix_s, as_vector(supervisor.first_fix)
    supervisor.first_fix_s = fix_s
    set_vector(supervisor.first_fix, fix)
    if not (0.0 < interval_s < FRESH_S and first_s >= strapdown.started_s):
        return False
    felt = subtract(_since(strapdown, first_s)[1], _since(strapdown, fix_s)[1])
    seen = subtract(subtract(fix, first), (0.0, 0.0, GRAVITY * interval_s))
    # In free fall there is nothing to match, and where the sizes differ a fix has jumped.
    if length(seen) < 2.0 * interval_s or abs(length(seen) - length(felt)) > 0.3 * length(felt) + 3.0 * noise:
        return False
    axis = scale(seen, 1.0 / length(seen))
    q, trust = banks.turned_onto(shown, felt, seen), 0.0
    if not math.isnan(field[0]):
        q, trust = banks.spun_toward(q, axis, field, AXES[0]), banks.COMPASS_TRUST
    elif math.hypot(fix[0], fix[1]) > _TRACK_SPEED:
        q, trust = banks.spun_toward(q, axis, AXES[0], fix), 10.0
    banks.start_one(bank, q, max(math.radians(3.0), 2.0 * noise / length(seen)), supervisor.gyro_bias_size)
    supervisor.restarts += supervisor.filters > 0
    supervisor.had_field, supervisor.stirred_s = not math.isnan(field[0]), -math.inf
    set_vector(supervisor.steady_velocity, first)
    supervisor.filters, supervisor.doubt = banks.spread(bank, axis, trust), 0.0
    return True


@kernel
def take_fix(
    supervisor: Any,
    bank: Any,
    strapdown: Any,
    settings: Any,
    stamp_s: float,
    fix: Vector,
    shown: Quaternion,
    field: Vector,
) -> None:
    """A north-east-down velocity."""
    fix_s = stamp_s - settings.velocity_latency_s
    age_s, push, _ = _since(strapdown, fix_s)
    variance = max(settings.velocity_noise**2, supervisor.fix_variance)
    best = bank[0]
    # A filter in doubt carries on until the new start is made: it is still better than none.
    started = supervisor.filters == 0 or supervisor.doubt > _TOO_MUCH_DOUBT
    started = started and _glance(supervisor, bank, strapdown, fix_s, fix, shown, field, math.sqrt(variance))
    if supervisor.filters == 0:
        return
    if started or supervisor.through_air:
        if not started and best.covariance[2, 2] > (banks.SPACING / 4.0) ** 2:
            supervisor.filters = banks.spread(bank, AXES[2], 0.0)
        _restart_velocity(supervisor, bank, fix, age_s, push, math.sqrt(variance))
        supervisor.mode, supervisor.aided_s = VELOCITY_AIDED, strapdown.t
        return

    # A fix has jumped only if no filter of the bank expected it.
    surprise = math.inf
    for index in range(supervisor.filters):
        covariance = bank[index].covariance
        expected = variance + max(covariance[3, 3], covariance[4, 4], covariance[5, 5])
        miss = subtract(fix, filters.velocity_before(bank[index], age_s, push)[0])
        surprise = min(surprise, dot(miss, miss) / expected)
    # Noise shows in how the innovation changes from fix to fix; an error of the filter changes slowly.
    innovation = subtract(fix, filters.velocity_before(best, age_s, push)[0])
    change = subtract(innovation, as_vector(supervisor.last_innovation))
    supervisor.fix_variance += 0.05 * (
        min(dot(change, change) / 6.0, 6.0 * variance) - supervisor.fix_variance
    )
    set_vector(supervisor.last_innovation, innovation)
    supervisor.mode, supervisor.aided_s = VELOCITY_AIDED, strapdown.t

    if surprise < _JUMP_DEVIATIONS**2:
        supervisor.rejected_s = math.nan
        supervisor.fixes_taken += 1
        # Only acceleration tells the filters apart. Without it, noise would in time pick one at random.
        steady = as_vector(supervisor.steady_velocity)
        moved = min(length(subtract(as_vector(best.velocity), steady)), length(subtract(fix, steady)))
        if moved > _STIRRING_DEVIATIONS * math.sqrt(variance):
            supervisor.stirred_s = stamp_s
            set_vector(supervisor.steady_velocity, as_vector(best.velocity))
        for index in range(supervisor.filters):
            misfit = filters.observe_velocity(bank[index], fix, age_s, push, variance)
            if stamp_s - supervisor.stirred_s < _STIRRED_FOR_S:
                bank[index].misfit += misfit
            filters.apply_error(bank[index], False)
        supervisor.filters = banks.prune(bank, supervisor.filters)
        if length(fix) < _HOVERING_SPEED:  # In a manoeuvre, late fixes can feign a large bias too.
            _expect_larger_bias(supervisor, bank)
        if supervisor.filters == 1 and best.covariance[2, 2] > _LOST_HEADING**2:
            supervisor.filters = banks.spread(bank, AXES[2], 4.0)
    elif math.isnan(supervisor.rejected_s):
        supervisor.rejected_s = stamp_s
    elif stamp_s - supervisor.rejected_s > _LONGEST_REJECTION_S:
        # The jump has stayed, so follow it. If that keeps happening, the fault is in the attitude.
        _restart_velocity(supervisor, bank, fix, age_s, push, math.sqrt(variance))
        supervisor.doubt += 1.0


@kernel
def take_air(
    supervisor: Any,
    bank: Any,
    strapdown: Any,
    settings: Any,
    stamp_s: float,
    flow: Vector,
    density_known: bool,
    shown: Quaternion,
    field: Vector,
) -> None:
    """`flow` is true airspeed, α and β; either angle may be NaN."""
    airspeed, alpha, beta = flow
    interval_s = min(strapdown.t - supervisor.aided_s, 0.5)
    speed_variance = _AIRSPEED_NOISE**2 / interval_s
    variances = (
        speed_variance,
        (airspeed * (_UNMEASURED_FLOW_NOISE if math.isnan(beta) else _VANE_NOISE)) ** 2 / interval_s,
        (airspeed * (_UNMEASURED_FLOW_NOISE if math.isnan(alpha) else _VANE_NOISE)) ** 2 / interval_s,
    )
    measured = air_velocity(airspeed, alpha, beta)
    age_s, push, back = _since(strapdown, stamp_s - settings.air_latency_s)
    kalman = bank[0]
    fresh_start = supervisor.filters == 0
    if fresh_start:
        glance_s, felt, earlier = _since(strapdown, strapdown.t - _GLANCE_S)
        if glance_s < 0.99 * _GLANCE_S:
            return
        # With the air velocity steady in body axes, what is felt less what turns the flight path is gravity.
        up = subtract(felt, subtract(measured, rotate(earlier, measured)))
        q = banks.turned_onto(shown, up, (0.0, 0.0, -1.0))
        if not math.isnan(field[0]):
            q = banks.spun_toward(q, AXES[2], field, AXES[0])
        # What that leaves out, as a change of speed, also keeps its size from being gravity's.
        deviation = math.radians(10.0) + min(0.7, abs(length(up) / (GRAVITY * glance_s) - 1.0))
        banks.start_one(bank, q, deviation, banks.ZEROED_GYRO_BIAS)
        supervisor.had_field, supervisor.stirred_s = not math.isnan(field[0]), -math.inf
        if math.isnan(field[0]):
            filters.forget(kalman.covariance, ANGLE + 2, 1, banks.SPACING / 2.0)
    if fresh_start or not supervisor.through_air:
        supervisor.filters = 1
        world = rotate(multiply(as_quaternion(kalman.q), back), measured)
        _restart_velocity(supervisor, bank, world, age_s, push, 0.2 * airspeed)
        filters.tie_velocity_to_attitude(kalman.covariance, as_vector(kalman.velocity))
        doubt = _TRUE_AIRSPEED_SCALE if density_known else _EQUIVALENT_AIRSPEED_SCALE
        filters.forget(kalman.covariance, AIRSPEED_SCALE, 1, doubt)
        supervisor.through_air = True
    else:
        filters.observe_air(kalman, measured, age_s, push, back, variances)
        filters.observe_wings_level(kalman, _BANK_NOISE**2 / interval_s, _ROCKING, _SURE_BANK)
        filters.apply_error(kalman, True)
    supervisor.mode, supervisor.aided_s = AIR_DATA, strapdown.t


@kernel
def best_attitude(supervisor: Any, bank: Any) -> Quaternion:
    """Until a manoeuvre shows true north, the heading is the magnetic one.

    Nothing else parts the filter's heading from its magnetometer's error, so a passing disturbance would
    leave the two off by as much, for good.
    """
    q = as_quaternion(bank[0].q)
    if supervisor.had_field and supervisor.stirred_s == -math.inf:
        return multiply(from_rotation_vector((0.0, 0.0, -bank[0].declination)), q)
    return q


@kernel
def conclude(supervisor: Any, bank: Any, strapdown: Any, settings: Any) -> None:
    """Settle the mode, and begin the next step."""
    best = bank[0]
    unaided_s = strapdown.t - supervisor.aided_s
    if supervisor.filters and unaided_s > FRESH_S:
        supervisor.mode = COASTING
        if unaided_s > FRESH_S + settings.coast_s or filters.tilt_variance(best) > _LOST_TILT**2:
            supervisor.filters = 0
    sane = math.isfinite(best.q[0] + filters.tilt_variance(best)) and length(as_vector(best.gyro_bias)) < 0.5
    if supervisor.filters == 0 or not sane:
        supervisor.filters, supervisor.mode, supervisor.through_air = 0, IMU_ONLY, False
    set_vector(strapdown.gyro_bias, as_vector(best.gyro_bias) if supervisor.filters else (0.0, 0.0, 0.0))
    strapdown.stepped_s, strapdown.angle_variance, strapdown.velocity_variance = strapdown.t, 0.0, 0.0
    set_quaternion(strapdown.stepped_q, as_quaternion(strapdown.q))
    set_vector(strapdown.stepped_push, as_vector(strapdown.push))
