"""One step of the filter: which aid to believe now, starting from it, and measuring with it."""

import math
from typing import Any, NamedTuple

import numpy as np

from fusion.blocks import ALPHA, BETA, TAS, Side, newest
from fusion.estimators.attitude import kalman, measurements, mixture, watch
from fusion.estimators.attitude.kalman import AIRSPEED_SCALE, ANGLE, HEADING, VELOCITY, attitude, reset
from fusion.estimators.attitude.state import (
    AIR_DATA,
    COASTING,
    CRUISE_SPEED,
    IMU_ONLY,
    ROTOR_DRAG,
    VELOCITY_AIDED,
)
from fusion.estimators.attitude.strapdown import AXES, is_still
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    air_velocity,
    as_vector,
    cross,
    length,
    rotate,
    subtract,
    vector_at,
)

_BASELINE_S = 0.5  # A start takes its acceleration from two fixes this far apart.

AIDING = np.dtype(
    [
        ("count", "i8"),  # Of the hypotheses that are alive.
        ("aid", "i8"),  # The mode in whose frame they hold the velocity.
        ("mode", "i8"),
        ("aided_s", "f8"),
        ("taken", "i8"),  # How many fixes, since the velocity became the aid.
        ("grounded", "i8"),  # 1 once the heading has come from a velocity,
        ("magnetic", "i8"),  # and 1 once the hypotheses have met the compass.
        ("roaming", "f8"),  # The running mean square of the horizontal velocity.
        ("fixes", watch.FIXES),
        ("field", watch.FIELD),
        ("flight", watch.FLIGHT),
    ]
)


class Aids(NamedTuple):
    velocity: Side
    air: Side
    mag: Side
    duty: Side


class Parts(NamedTuple):
    """The records that a step works on."""

    aiding: Any
    filters: Any
    imu: Any
    tuning: Any
    model: Any


@kernel
def field_at(aids: Aids, row: int, t: float, tuning: Any) -> Vector:
    """The compass's reading, or NaN."""
    field_s, latest = newest(aids.mag, row)
    if t - field_s < tuning.fresh_s:
        return vector_at(aids.mag.values, latest, 0)
    return math.nan, math.nan, math.nan


@kernel
def step(parts: Parts, aids: Aids, row: int, shown: Quaternion) -> None:
    """`shown` is the attitude to start from, where there is none better."""
    aiding, filters, imu, tuning, model = parts
    gustiness = tuning.gustiness if aiding.mode in (AIR_DATA, CRUISE_SPEED) else 0.0
    for each in filters[: aiding.count]:
        kalman.predict(each, imu, tuning, model, gustiness)
    _use_best_aid(parts, aids, row, shown)
    _use_the_rest(parts, field_at(aids, row, imu.t, tuning))
    aiding.count = mixture.prune(filters, aiding.count, tuning)
    lost = filters[0].covariance[HEADING, HEADING] > (2.0 * tuning.first_angle) ** 2
    if lost and aiding.count == 1 and aiding.mode == VELOCITY_AIDED:
        aiding.count, aiding.magnetic = mixture.split(filters, 1, tuning, AXES[2]), 0


@kernel
def _use_best_aid(parts: Parts, aids: Aids, row: int, shown: Quaternion) -> None:
    aiding, _, imu, tuning, _ = parts
    (fix_s, fix), (flow_s, flow) = newest(aids.velocity, row), newest(aids.air, row)
    air, has_air = aids.air.values, tuning.use_air and imu.t - flow_s < tuning.fresh_s
    airborne = has_air and air[flow, TAS] > tuning.minimum_airspeed
    if tuning.use_velocity and fix_s > aiding.fixes.last_s:
        sound = watch.note_fix(aiding.fixes, imu, tuning, fix_s, vector_at(aids.velocity.values, fix, 0))
        if sound and (aiding.aid == VELOCITY_AIDED or _may_start_from_fixes(parts, airborne)):
            _use_fix(parts, shown)
    if tuning.cruise_speed > 0.0:
        watch.note_flight(aiding.flight, imu, tuning, shown, aids.duty.values[newest(aids.duty, row)[1], 0])

    lapsed_s = imu.t - aiding.aided_s
    if aiding.aid == VELOCITY_AIDED and lapsed_s <= tuning.fresh_s:
        return
    if airborne:
        measured = (air[flow, TAS], air[flow, ALPHA], air[flow, BETA])
        _use_air(parts, AIR_DATA, flow_s - tuning.air_latency, measured, shown)
    elif aiding.aid in (VELOCITY_AIDED, AIR_DATA) and lapsed_s < tuning.coast:
        aiding.mode = COASTING
    elif tuning.cruise_speed > 0.0 and aiding.flight.flying and not has_air:
        _use_air(parts, CRUISE_SPEED, imu.t, (tuning.cruise_speed, math.nan, math.nan), shown)
    else:
        _use_nothing(parts, shown)


@kernel
def _is_unaided(mode: int) -> bool:
    return mode in (IMU_ONLY, ROTOR_DRAG)


@kernel
def _has_settled(parts: Parts) -> bool:
    return bool(parts.aiding.count and parts.imu.t - parts.imu.started_s > parts.tuning.memory_s)


@kernel
def _start(parts: Parts, q: Quaternion, tilt: float, bias: float) -> None:
    aiding, filters, imu, tuning, _ = parts
    aiding.count, aiding.grounded, aiding.magnetic = mixture.start(filters, imu, tuning, q, tilt, bias), 0, 0


@kernel
def _may_start_from_fixes(parts: Parts, airborne: bool) -> bool:
    """Noisy ones give way to air data, and in a hover they wait until the IMU alone has found its feet."""
    fixes, imu, tuning = parts.aiding.fixes, parts.imu, parts.tuning
    early = watch.is_slow(fixes, tuning) and imu.t - imu.started_s < 2.0 * tuning.memory_s
    waits = watch.is_noisy(fixes, tuning) and (airborne or early)
    return bool(fixes.last_s - fixes.first_s >= _BASELINE_S and not waits)


@kernel
def _use_fix(parts: Parts, shown: Quaternion) -> None:
    aiding, filters, imu, tuning, model = parts
    fixes, up = aiding.fixes, watch.UP
    if aiding.aid != VELOCITY_AIDED:
        slow = watch.is_slow(fixes, tuning)
        if _is_unaided(aiding.aid) and not (slow and _has_settled(parts)):
            felt, up = watch.force_over_run(fixes, imu, tuning)
            tilt = tuning.resting_angle if slow and is_still(imu, tuning) else tuning.first_tilt
            _start(parts, mixture.turned_onto(shown, felt, up), tilt, tuning.unzeroed_gyro)
        if not aiding.grounded:
            aiding.count, aiding.magnetic = mixture.split(filters, aiding.count, tuning, up), 0
        for each in filters[: aiding.count]:
            mixture.set_velocity(each, imu, tuning, as_vector(fixes.last), GRAVITY)
            each.scatter, each.fix_variance = fixes.scatter, max(each.fix_variance, fixes.scatter)
        aiding.grounded, aiding.taken = 1, 0
    for each in filters[: aiding.count]:
        measurements.take_velocity(each, imu, tuning, model, fixes, aiding.taken)
    aiding.aid, aiding.mode, aiding.aided_s = VELOCITY_AIDED, VELOCITY_AIDED, imu.t
    aiding.taken += 1


@kernel
def _use_air(parts: Parts, mode: int, t: float, flow: Vector, shown: Quaternion) -> None:
    aiding, filters, imu, tuning, model = parts
    if aiding.aid != mode:
        body, doubt = air_velocity(tuning.direction * flow[0], flow[1], flow[2]), tuning.first_tilt / 2.0
        if _is_unaided(aiding.aid):
            if _has_settled(parts):  # It has coasted through the launch, which no accelerometer could follow.
                for axis in range(2):
                    reset(filters[0], ANGLE + axis, 0.0, doubt)
            else:  # With the velocity steady in body axes, what is felt less what turns the path is gravity.
                up = subtract(as_vector(imu.motion.force), cross(as_vector(imu.motion.rate), body))
                doubt += min(abs(length(up) / GRAVITY - 1.0), tuning.first_angle)
                _start(parts, mixture.turned_onto(shown, up, watch.UP), doubt, 0.0)
            aiding.count = 1  # Air data cannot tell a large gyro bias from a turn.
        for each in filters[: aiding.count]:
            mixture.set_velocity(each, imu, tuning, rotate(attitude(each, imu), body), flow[0])
            reset(each, AIRSPEED_SCALE, 0.0, tuning.airspeed_scale * (mode == AIR_DATA))
    noise = tuning.airspeed_noise if mode == AIR_DATA else tuning.cruise_error * flow[0]
    for each in filters[: aiding.count]:
        measurements.take_air(each, imu, tuning, model, t, flow, noise)
    aiding.aid, aiding.mode, aiding.aided_s = mode, mode, imu.t


@kernel
def _use_nothing(parts: Parts, shown: Quaternion) -> None:
    aiding, filters, imu, tuning, _ = parts
    mode = ROTOR_DRAG if tuning.use_drag else IMU_ONLY
    if aiding.count == 0:
        _start(parts, shown, tuning.first_tilt / 2.0, tuning.unaided_gyro)
    elif aiding.aid == mode:
        return
    else:
        aiding.count = 1
    for each in filters[: aiding.count]:
        mixture.set_velocity(each, imu, tuning, (0.0, 0.0, 0.0), 1.0)
    aiding.aid, aiding.mode, aiding.roaming = mode, mode, 0.0


@kernel
def _use_the_rest(parts: Parts, field: Vector) -> None:
    """The measurements that go with any aid."""
    aiding, filters, imu, tuning, model = parts
    north, east, down = kalman.state(filters[0], VELOCITY)
    aiding.roaming += (north**2 + east**2 - aiding.roaming) * imu.step.dt / (imu.step.dt + tuning.memory_s)
    resting = is_still(imu, tuning) and length((north, east, down)) < tuning.resting_speed
    by_fixes = aiding.mode == VELOCITY_AIDED
    noisy = by_fixes and watch.is_noisy(aiding.fixes, tuning) and watch.is_slow(aiding.fixes, tuning)
    has_north = _accept_field(parts, field)
    for each in filters[: aiding.count]:
        if _is_unaided(aiding.mode) or noisy:
            measurements.take_staying(each, imu, tuning, model, aiding.roaming)
        if aiding.mode == ROTOR_DRAG:
            measurements.take_drag(each, imu, tuning, model)
        if resting and imu.t - imu.started_s > tuning.fresh_s:
            measurements.take_rest(each, imu, tuning, model)
        if has_north:
            measurements.take_compass(each, imu, tuning, model, field, by_fixes)


@kernel
def _accept_field(parts: Parts, field: Vector) -> bool:
    aiding, filters, imu, tuning, _ = parts
    aiding.field.disturbed = 0
    knows_down = kalman.tilt_variance(filters[0]) < tuning.compass_change**2
    if not (
        knows_down and watch.note_field(aiding.field, imu, tuning, rotate(attitude(filters[0], imu), field))
    ):
        return False
    if not aiding.magnetic or aiding.field.seen_s == imu.step.dt:
        cost = 0.0 if aiding.magnetic else tuning.compass_cost  # A field that changes is no witness.
        for each in filters[: aiding.count]:
            if aiding.grounded:
                mixture.adopt_compass(each, imu, tuning, field, cost)
            else:
                mixture.turn_north(each, imu, tuning, field)
        aiding.magnetic = 1
    return True
