"""One step of the filter: which aid to believe now, starting from it, and measuring with it."""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ALPHA, BETA, TAS, Side, newest
from fusion.estimators.attitude import measurements, mixture
from fusion.estimators.attitude.kalman import (
    AIRSPEED_SCALE,
    ANGLE,
    HEADING,
    VELOCITY,
    attitude,
    predict,
    reset,
    state,
    tilt_variance,
)
from fusion.estimators.attitude.state import (
    AIR_DATA,
    COASTING,
    CRUISE_SPEED,
    IMU_ONLY,
    ROTOR_DRAG,
    VELOCITY_AIDED,
)
from fusion.estimators.attitude.strapdown import AXES, is_still, lag, since
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    air_velocity,
    as_quaternion,
    as_vector,
    cross,
    length,
    rotate,
    scale,
    set_vector,
    subtract,
    unrotate,
    vector_at,
)

_UP = (0.0, 0.0, -1.0)
_BASELINE_S = 0.5  # A start takes its acceleration from two fixes this far apart.
_FLYING_S, _SURE_OF_FLIGHT_S = 1.0, 10.0  # Of evidence: enough to call it flight, and the most that is kept.
_CLEAR_FORCE = 0.5  # m/s². Less could be the accelerometer's error.

AIDING = np.dtype(
    [
        ("count", "i8"),  # Of the filters that are alive.
        ("aid", "i8"),  # The mode in whose frame they hold the velocity.
        ("mode", "i8"),
        ("aided_s", "f8"),
        ("grounded", "i8"),  # 1 once the heading has come from a velocity.
        ("roaming", "f8"),  # The running mean square of the horizontal velocity.
        ("fixes", "i8"),  # Taken since the velocity became the aid.
        ("fix_s", "f8"),  # The last fix that was seen,
        ("first_fix_s", "f8"),  # and the first of those that have followed each other closely.
        ("first_fix", "f8", 3),
        ("last_fix", "f8", 3),
        ("last_change", "f8", 3),
        ("scatter", "f8"),  # The variance that their second differences show.
        ("field", "f8", 3),  # The usual field: its horizontal size, 0, and its part downwards.
        ("field_s", "f8"),  # When it was last seen,
        ("field_seen_s", "f8"),  # and for how long in all; 0 while the filters have no compass.
        ("flight_s", "f8"),  # The evidence that a wing is flying,
        (
            "felt",
            "f8",
            3,
        ),  # from the force and from ω × V, in the strapdown's frame and with flapping averaged out.
        ("turning", "f8", 3),
        ("sideways", "f8"),
        ("gained", "f8", 3),  # The horizontal velocity that it has lately gained.
    ]
)


class Aids(NamedTuple):
    velocity: Side
    air: Side
    mag: Side
    duty: Side


@kernel
def is_unaided(mode: int) -> bool:
    return mode in (IMU_ONLY, ROTOR_DRAG)


@kernel
def field_at(aids: Aids, row: int, t: float, tuning: Any) -> Vector:
    """The compass's reading, or NaN."""
    field_s, latest = newest(aids.mag, row)
    field = vector_at(aids.mag.values, latest, 0)
    return (
        field if t - field_s < tuning.fresh_s and field != (0.0, 0.0, 0.0) else (math.nan, math.nan, math.nan)
    )


@kernel
def step(
    aiding: Any, filters: Any, imu: Any, tuning: Any, model: Any, aids: Aids, row: int, shown: Quaternion
) -> None:
    """`shown` is the attitude to start from, where there is none better."""
    gustiness = tuning.gustiness if aiding.mode in (AIR_DATA, CRUISE_SPEED) else 0.0
    for kalman in filters[: aiding.count]:
        predict(kalman, imu, tuning, model, gustiness)
    field = field_at(aids, row, imu.t, tuning)
    (fix_s, fix), (flow_s, flow) = newest(aids.velocity, row), newest(aids.air, row)
    air, has_air = aids.air.values, tuning.use_air and imu.t - flow_s < tuning.fresh_s
    airborne = has_air and air[flow, TAS] > tuning.minimum_airspeed
    if tuning.use_velocity and fix_s > aiding.fix_s:
        velocity, interval_s = vector_at(aids.velocity.values, fix, 0), fix_s - aiding.fix_s
        if _is_worth_taking(aiding, imu, tuning, fix_s, velocity, airborne):
            _use_fix(aiding, filters, imu, tuning, model, velocity, interval_s, shown)
    flying = tuning.cruise_speed > 0.0 and _is_flying(
        aiding, imu, tuning, shown, aids.duty.values[newest(aids.duty, row)[1], 0]
    )
    if aiding.aid != VELOCITY_AIDED or imu.t - aiding.aided_s > tuning.fresh_s:
        if airborne:
            measured = (air[flow, TAS], air[flow, ALPHA], air[flow, BETA])
            _use_air(
                aiding, filters, imu, tuning, model, AIR_DATA, flow_s - tuning.air_latency, measured, shown
            )
        elif (
            flying and not has_air and (aiding.aid != VELOCITY_AIDED or imu.t - aiding.aided_s > tuning.coast)
        ):
            measured = (tuning.cruise_speed, math.nan, math.nan)
            _use_air(aiding, filters, imu, tuning, model, CRUISE_SPEED, imu.t, measured, shown)
        elif (
            not is_unaided(aiding.aid)
            and aiding.aid != CRUISE_SPEED
            and imu.t - aiding.aided_s < tuning.coast
        ):
            aiding.mode = COASTING
        else:
            _use_nothing(aiding, filters, imu, tuning, shown)
    _use_the_rest(aiding, filters, imu, tuning, model, field)
    aiding.count = mixture.prune(filters, aiding.count, tuning)
    lost = filters[0].covariance[HEADING, HEADING] > (2.0 * tuning.first_angle) ** 2
    if lost and aiding.count == 1 and aiding.mode == VELOCITY_AIDED:
        aiding.count, aiding.field_seen_s = mixture.split(filters, 1, tuning, AXES[2]), 0.0


@kernel
def _start(aiding: Any, filters: Any, imu: Any, tuning: Any, q: Quaternion, tilt: float, bias: float) -> None:
    aiding.count = mixture.start(filters, imu, tuning, q, tilt, bias)
    aiding.grounded, aiding.field_seen_s = 0, 0.0


@kernel
def _is_noisy(aiding: Any, tuning: Any) -> bool:
    return bool(aiding.scatter > (2.0 * tuning.fix_noise) ** 2)


@kernel
def _is_slow(aiding: Any, tuning: Any) -> bool:
    """Whether the last fix could be of a vehicle that hovers or stands."""
    return bool(length(as_vector(aiding.last_fix)) < tuning.resting_speed + 5.0 * math.sqrt(aiding.scatter))


@kernel
def _is_worth_taking(aiding: Any, imu: Any, tuning: Any, stamp_s: float, fix: Vector, airborne: bool) -> bool:
    """Note a fix. Noisy ones give way to air data, and wait until the IMU alone has found its feet."""
    interval_s, change = stamp_s - aiding.fix_s, subtract(fix, as_vector(aiding.last_fix))
    aiding.fix_s = stamp_s
    set_vector(aiding.last_fix, fix)
    if not interval_s < tuning.fresh_s or aiding.first_fix_s < imu.started_s or math.isnan(length(change)):
        aiding.first_fix_s, aiding.scatter = stamp_s, 0.0
        set_vector(aiding.first_fix, fix)
        set_vector(aiding.last_change, (0.0, 0.0, 0.0))
        return False
    run_s, bend = stamp_s - aiding.first_fix_s, length(subtract(change, as_vector(aiding.last_change)))
    aiding.scatter += (bend**2 / 18.0 - aiding.scatter) * interval_s / min(run_s, tuning.memory_s)
    set_vector(aiding.last_change, change)
    early = _is_slow(aiding, tuning) and imu.t - imu.started_s < 2.0 * tuning.memory_s
    ready = run_s >= _BASELINE_S and not (_is_noisy(aiding, tuning) and (airborne or early))
    return bool(imu.t - stamp_s < tuning.fresh_s and (ready or aiding.aid == VELOCITY_AIDED))


@kernel
def _use_fix(
    aiding: Any,
    filters: Any,
    imu: Any,
    tuning: Any,
    model: Any,
    fix: Vector,
    interval_s: float,
    shown: Quaternion,
) -> None:
    if aiding.aid != VELOCITY_AIDED:
        up, settled = _UP, imu.t - imu.started_s > tuning.memory_s and _is_slow(aiding, tuning)
        if is_unaided(aiding.aid) and not (settled and aiding.count):
            felt, up = _forces_between_fixes(aiding, imu, tuning)
            tilt = (
                tuning.resting_angle
                if is_still(imu, tuning) and _is_slow(aiding, tuning)
                else tuning.first_tilt
            )
            _start(
                aiding, filters, imu, tuning, mixture.turned_onto(shown, felt, up), tilt, tuning.unzeroed_gyro
            )
        if not aiding.grounded:
            aiding.count, aiding.field_seen_s = mixture.split(filters, aiding.count, tuning, up), 0.0
        for kalman in filters[: aiding.count]:
            mixture.set_velocity(kalman, imu, tuning, fix, GRAVITY)
            kalman.scatter, kalman.fix_variance = aiding.scatter, max(kalman.fix_variance, aiding.scatter)
        aiding.grounded, aiding.fixes = 1, 0
    for kalman in filters[: aiding.count]:
        measurements.take_velocity(kalman, imu, tuning, model, aiding.fix_s, fix, interval_s, aiding.fixes)
    aiding.aid, aiding.mode, aiding.aided_s = VELOCITY_AIDED, VELOCITY_AIDED, imu.t
    aiding.fixes += 1


@kernel
def _forces_between_fixes(aiding: Any, imu: Any, tuning: Any) -> tuple[Vector, Vector]:
    """The specific force in body axes, and its direction in the world."""
    baseline_s = aiding.fix_s - aiding.first_fix_s
    push = subtract(since(imu, aiding.first_fix_s)[2], since(imu, aiding.fix_s)[2])
    felt = scale(unrotate(as_quaternion(imu.q), push), 1.0 / baseline_s)
    change = subtract(as_vector(aiding.last_fix), as_vector(aiding.first_fix))
    seen = subtract(scale(change, 1.0 / baseline_s), (0.0, 0.0, GRAVITY))
    # Noisy fixes feign an acceleration, and then its size is not the one that was felt.
    agreed = abs(length(seen) - length(felt)) < 0.5 * abs(GRAVITY - length(felt)) - tuning.resting_force
    return felt, scale(seen, 1.0 / length(seen)) if agreed else _UP


@kernel
def _use_air(
    aiding: Any,
    filters: Any,
    imu: Any,
    tuning: Any,
    model: Any,
    mode: int,
    t: float,
    flow: Vector,
    shown: Quaternion,
) -> None:
    if aiding.aid != mode:
        body = air_velocity(tuning.direction * flow[0], flow[1], flow[2])
        if is_unaided(aiding.aid) and aiding.count and imu.t - imu.started_s > tuning.memory_s:
            for axis in range(2):  # It has coasted through the launch, which no accelerometer could follow.
                reset(filters[0], ANGLE + axis, 0.0, tuning.first_tilt / 2.0)
            aiding.count = 1
        elif is_unaided(aiding.aid):
            # With the velocity steady in body axes, what is felt less what turns the path is gravity.
            up = subtract(as_vector(imu.motion.force), cross(as_vector(imu.motion.rate), body))
            doubt = tuning.first_tilt / 2.0 + min(abs(length(up) / GRAVITY - 1.0), tuning.first_angle)
            _start(aiding, filters, imu, tuning, mixture.turned_onto(shown, up, _UP), doubt, 0.0)
            aiding.count = 1
        for kalman in filters[: aiding.count]:
            mixture.set_velocity(kalman, imu, tuning, rotate(attitude(kalman, imu), body), flow[0])
            reset(kalman, AIRSPEED_SCALE, 0.0, tuning.airspeed_scale * (mode == AIR_DATA))
    noise = tuning.airspeed_noise if mode == AIR_DATA else tuning.cruise_error * flow[0]
    for kalman in filters[: aiding.count]:
        measurements.take_air(kalman, imu, tuning, model, t, flow, noise)
    aiding.aid, aiding.mode, aiding.aided_s = mode, mode, imu.t


@kernel
def _is_flying(aiding: Any, imu: Any, tuning: Any, q: Quaternion, throttle: float) -> bool:
    """A wing that turns or pulls up feels ω × V beside gravity. A board that is turned by hand does not.

    While it does neither, the answer stands, and matters little. At rest it fades to no.
    """
    dt = imu.step.dt
    rate, path = (
        subtract(as_vector(imu.motion.rate), as_vector(imu.gyro_bias)),
        tuning.direction * tuning.cruise_speed,
    )
    gain = dt / min(dt + 0.5, imu.t - imu.started_s)
    lag(aiding.felt, scale(as_vector(imu.step.push), 1.0 / dt), gain)
    lag(aiding.turning, rotate(as_quaternion(imu.q), cross(rate, (path, 0.0, 0.0))), gain)
    if_standing = abs(length(as_vector(aiding.felt)) - GRAVITY)
    if_flying = math.inf
    for share in (1.0 - tuning.cruise_error, 1.0, 1.0 + tuning.cruise_error):
        gravity = subtract(as_vector(aiding.felt), scale(as_vector(aiding.turning), share))
        if_flying = min(if_flying, abs(length(gravity) - GRAVITY))
    aiding.sideways += gain * (imu.motion.force[1] - aiding.sideways)
    if_flying += abs(aiding.sideways)  # A wing feels next to none.
    evidence = -1.0 if is_still(imu, tuning) and if_standing < _CLEAR_FORCE else 0.0
    if max(if_standing, if_flying) > _CLEAR_FORCE:
        evidence = (if_standing - if_flying) / max(if_standing, if_flying)
    north, east, _ = rotate(q, as_vector(imu.motion.force))
    lag(aiding.gained, scale((north, east, 0.0), tuning.memory_s), dt / tuning.memory_s)
    if throttle > tuning.throttle and length(as_vector(aiding.gained)) > tuning.take_off_speed:
        aiding.flight_s = _SURE_OF_FLIGHT_S
    aiding.flight_s = min(max(aiding.flight_s + evidence * dt, 0.0), _SURE_OF_FLIGHT_S)
    return bool(aiding.flight_s > (0.0 if aiding.aid == CRUISE_SPEED else _FLYING_S))


@kernel
def _use_nothing(aiding: Any, filters: Any, imu: Any, tuning: Any, shown: Quaternion) -> None:
    mode = ROTOR_DRAG if tuning.use_drag else IMU_ONLY
    if aiding.count == 0:
        _start(aiding, filters, imu, tuning, shown, tuning.first_tilt / 2.0, tuning.unaided_gyro)
    elif aiding.aid == mode:
        return
    else:
        aiding.count = 1
    for kalman in filters[: aiding.count]:
        mixture.set_velocity(kalman, imu, tuning, (0.0, 0.0, 0.0), 1.0)
    aiding.aid, aiding.mode, aiding.roaming = mode, mode, 0.0


@kernel
def _use_the_rest(aiding: Any, filters: Any, imu: Any, tuning: Any, model: Any, field: Vector) -> None:
    """The measurements that go with any aid."""
    north, east, down = state(filters[0], VELOCITY)
    aiding.roaming += (north**2 + east**2 - aiding.roaming) * imu.step.dt / (imu.step.dt + tuning.memory_s)
    resting = is_still(imu, tuning) and length((north, east, down)) < tuning.resting_speed
    noisy = aiding.mode == VELOCITY_AIDED and _is_noisy(aiding, tuning) and _is_slow(aiding, tuning)
    has_north = not math.isnan(field[0]) and _accept_field(aiding, filters, imu, tuning, field)
    for kalman in filters[: aiding.count]:
        if is_unaided(aiding.mode) or noisy:
            measurements.take_staying(kalman, imu, tuning, model, aiding.roaming)
        if aiding.mode == ROTOR_DRAG:
            measurements.take_drag(kalman, imu, tuning, model)
        if resting and imu.t - imu.started_s > tuning.fresh_s:
            measurements.take_rest(kalman, imu, tuning, model)
        if has_north:
            measurements.take_compass(kalman, imu, tuning, model, field, aiding.mode == VELOCITY_AIDED)


@kernel
def _accept_field(aiding: Any, filters: Any, imu: Any, tuning: Any, field: Vector) -> bool:
    """The Earth's field keeps its size and dip. Another is passed over until it has outlasted the usual one."""
    north, east, down = rotate(attitude(filters[0], imu), field)
    now, usual = (math.hypot(north, east), 0.0, down), as_vector(aiding.field)
    if now[0] < 0.1 * abs(down) or tilt_variance(filters[0]) > tuning.compass_change**2:
        return False
    if aiding.field_seen_s == 0.0 or length(subtract(now, usual)) > tuning.compass_change * length(usual):
        if imu.t - aiding.field_s < min(3.0 * aiding.field_seen_s, tuning.compass_patience_s):
            return False
        cost = 0.0 if aiding.field_seen_s else tuning.compass_cost  # A field that changes is no witness.
        aiding.field_seen_s = 0.0
        if aiding.grounded:
            mixture.adopt_compass(filters, aiding.count, imu, tuning, field, cost)
        else:  # The heading was arbitrary, so the world is turned to suit the compass.
            for kalman in filters[: aiding.count]:
                mixture.turn_north(kalman, imu, tuning, field)
    aiding.field_s, aiding.field_seen_s = imu.t, aiding.field_seen_s + imu.step.dt
    lag(aiding.field, now, imu.step.dt / min(aiding.field_seen_s, tuning.compass_patience_s))
    return True
