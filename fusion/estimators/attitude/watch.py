"""What the sensors say of themselves, before the filter believes them: the fixes, the field, and flight."""

import math
from typing import Any

import numpy as np

from fusion.estimators.attitude.strapdown import is_still, lag, since
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    as_quaternion,
    as_vector,
    cross,
    length,
    rotate,
    scale,
    set_vector,
    subtract,
    unrotate,
)

UP = (0.0, 0.0, -1.0)
_FLYING_S, _SURE_OF_FLIGHT_S = 1.0, 10.0  # Of evidence: enough to call it flight, and the most that is kept.
_CLEAR_LOAD = 0.25 * GRAVITY
FLAPS_S = 0.5  # Flapping averages out over this time.
CLEAR_FORCE = 0.5  # m/s². Less could be the accelerometer's error.

# A run of fixes that have followed each other closely. `scatter` is the variance that their bends show.
FIXES = np.dtype(
    [(name, "f8") for name in ("first_s", "last_s", "interval_s", "scatter")]
    + [(name, "f8", 3) for name in ("first", "last", "change")]
)
# The `usual` field as (horizontal size, 0, part downwards); when it was last seen, and for how long.
FIELD = np.dtype([("usual", "f8", 3), ("last_s", "f8"), ("seen_s", "f8"), ("disturbed", "i8")])
# The force and ω × V in the strapdown's frame, and the horizontal velocity that has lately been gained.
FLIGHT = np.dtype(
    [(name, "f8", 3) for name in ("felt", "turning", "gained")]
    + [(name, "f8") for name in ("sideways", "evidence_s", "flying")]
)


@kernel
def note_fix(fixes: Any, imu: Any, tuning: Any, stamp_s: float, fix: Vector) -> bool:
    """Whether it is fresh, and carries on a run."""
    change = subtract(fix, as_vector(fixes.last))
    fixes.interval_s, fixes.last_s = stamp_s - fixes.last_s, stamp_s
    set_vector(fixes.last, fix)
    if not fixes.interval_s < tuning.fresh_s or fixes.first_s < imu.started_s or math.isnan(length(change)):
        fixes.first_s, fixes.scatter = stamp_s, 0.0
        set_vector(fixes.first, fix)
        set_vector(fixes.change, (0.0, 0.0, 0.0))
        return False
    variance = length(subtract(change, as_vector(fixes.change))) ** 2 / 18.0
    gain = fixes.interval_s / min(stamp_s - fixes.first_s, tuning.memory_s)
    fixes.scatter += gain * (variance - fixes.scatter)
    set_vector(fixes.change, change)
    return bool(imu.t - stamp_s < tuning.fresh_s)


@kernel
def is_noisy(fixes: Any, tuning: Any) -> bool:
    return bool(fixes.scatter > (2.0 * tuning.fix_noise) ** 2)


@kernel
def is_slow(fixes: Any, tuning: Any) -> bool:
    """Whether the last fix could be of a vehicle that hovers or stands."""
    return bool(length(as_vector(fixes.last)) < tuning.resting_speed + 5.0 * math.sqrt(fixes.scatter))


@kernel
def force_over_run(fixes: Any, imu: Any, tuning: Any) -> tuple[Vector, Vector]:
    """The specific force in body axes, and its direction in the world."""
    run_s = fixes.last_s - fixes.first_s
    push = subtract(since(imu, fixes.first_s)[2], since(imu, fixes.last_s)[2])
    felt = scale(unrotate(as_quaternion(imu.q), push), 1.0 / run_s)
    change = subtract(as_vector(fixes.last), as_vector(fixes.first))
    seen = subtract(scale(change, 1.0 / run_s), (0.0, 0.0, GRAVITY))
    # Noisy fixes feign an acceleration. One that is real is felt too, as a force that is not gravity's.
    beyond = abs(GRAVITY - length(felt))
    agreed = abs(length(seen) - length(felt)) < 0.5 * beyond - tuning.resting_force or beyond > _CLEAR_LOAD
    return felt, scale(seen, 1.0 / length(seen)) if agreed else UP


@kernel
def note_field(field: Any, imu: Any, tuning: Any, in_world: Vector) -> bool:
    """Whether it is sound. One of another size or dip is not, until it has outlasted the usual one."""
    now, usual = (math.hypot(in_world[0], in_world[1]), 0.0, in_world[2]), as_vector(field.usual)
    if not now[0] > 0.1 * abs(now[2]):
        return False
    if length(subtract(now, usual)) > tuning.compass_change * length(usual):
        if imu.t - field.last_s < min(3.0 * field.seen_s, tuning.compass_patience_s):
            field.disturbed = 1
            return False
        field.seen_s = 0.0
    field.last_s, field.seen_s = imu.t, field.seen_s + imu.step.dt
    lag(field.usual, now, imu.step.dt / min(field.seen_s, tuning.compass_patience_s))
    return True


@kernel
def note_flight(flight: Any, imu: Any, tuning: Any, q: Quaternion, throttle: float) -> None:
    """A wing that turns or pulls up feels ω × V beside gravity. A board that is turned by hand does not.

    While it does neither, the answer stands, and matters little. At rest it fades to no.
    """
    dt, still = imu.step.dt, is_still(imu, tuning)
    gain = dt / min(dt + FLAPS_S, imu.t - imu.started_s)
    rate = subtract(as_vector(imu.motion.rate), as_vector(imu.gyro_bias))
    turning = cross(rate, (tuning.direction * tuning.cruise_speed, 0.0, 0.0))
    lag(flight.felt, scale(as_vector(imu.step.push), 1.0 / dt), gain)
    lag(flight.turning, rotate(as_quaternion(imu.q), turning), gain)
    flight.sideways += gain * (imu.motion.force[1] - flight.sideways)

    # How much of the force each answer leaves unexplained. A wing feels next to none sideways.
    if_standing, if_flying = abs(length(as_vector(flight.felt)) - GRAVITY), math.inf
    for share in (1.0 - tuning.cruise_error, 1.0, 1.0 + tuning.cruise_error):
        gravity = subtract(as_vector(flight.felt), scale(as_vector(flight.turning), share))
        if_flying = min(if_flying, abs(length(gravity) - GRAVITY) + abs(flight.sideways))
    if max(if_standing, if_flying) > CLEAR_FORCE:
        flight.evidence_s += dt * (if_standing - if_flying) / max(if_standing, if_flying)
    elif still:
        flight.evidence_s -= dt

    north, east, _ = rotate(q, as_vector(imu.motion.force))
    lag(flight.gained, scale((north, east, 0.0), tuning.memory_s), dt / tuning.memory_s)
    if throttle > tuning.throttle and length(as_vector(flight.gained)) > tuning.take_off_speed and not still:
        flight.evidence_s = _SURE_OF_FLIGHT_S
    flight.evidence_s = min(max(flight.evidence_s, 0.0), _SURE_OF_FLIGHT_S)
    flight.flying = flight.evidence_s > (0.0 if flight.flying else _FLYING_S)
