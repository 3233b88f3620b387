"""Velocity as the aid: starting the bank from it, correcting it, and starting again when it is lost."""

import math
from typing import Any

from fusion.estimators.attitude import bank as banks
from fusion.estimators.attitude import kalman as filters
from fusion.estimators.attitude.kalman import AXES, LATENCY
from fusion.estimators.attitude.state import AIR_DATA, VELOCITY_AIDED
from fusion.estimators.attitude.supervisor import (
    FRESH_S,
    GLANCE_S,
    force_around,
    is_aided,
    restart_velocity,
    since,
)
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    dot,
    length,
    rotate,
    scale,
    set_vector,
    store_vector,
    subtract,
    vector_at,
)

_TRACK_SPEED = 8.0  # m/s, above which the nose probably points along the track.
_CLOSE_FIXES_S = 0.3
_NOISY, _STRAYED_DEVIATIONS = 0.8, 1.5  # m/s; standard deviations of the fixes' noise
_GLANCE_DOUBT = math.radians(6.0)
_FAINTEST_ACCELERATION = 0.2  # m/s²
_WRONG_HEADING_CORRECTION = math.radians(20.0)  # Of tilt within a second, which a wrong heading brings about.
_LOST_HEADING = math.radians(35.0)
_JUMP_DEVIATIONS = 5.0
_LONGEST_REJECTION_S = 0.35
_TOO_MUCH_DOUBT = 2.0
_STARTING_S = 5.0
_STIRRING_DEVIATIONS, _STIRRED_FOR_S = 3.0, 10.0


@kernel
def _note_scatter(supervisor: Any, change: Vector, weight: float, most: float) -> None:
    """`change` is a difference of fixes that is all noise, and has `weight` times a fix's variance."""
    supervisor.fixes_seen += 1
    scatter = min(dot(change, change) / (3.0 * weight), most)
    supervisor.fix_variance += max(0.05, 1.0 / supervisor.fixes_seen) * (scatter - supervisor.fix_variance)


@kernel
def _glance(
    supervisor: Any,
    bank: Any,
    strapdown: Any,
    settings: Any,
    fix_s: float,
    fix: Vector,
    shown: Quaternion,
    field: Vector,
) -> bool:
    """Start the bank from the acceleration between two fixes, once they are far enough apart."""
    interval_s = fix_s - supervisor.first_fix_s
    if 0.0 <= interval_s < GLANCE_S:
        return False
    first_s, first = supervisor.first_fix_s, as_vector(supervisor.first_fix)
    supervisor.first_fix_s = fix_s
    set_vector(supervisor.first_fix, fix)
    if not (0.0 < interval_s < FRESH_S and first_s >= strapdown.started_s):
        return False
    noise = max(settings.velocity_noise, math.sqrt(supervisor.fix_variance))
    felt = subtract(since(strapdown, first_s)[1], since(strapdown, fix_s)[1])
    seen = subtract(subtract(fix, first), (0.0, 0.0, GRAVITY * interval_s))
    deviation = max(_GLANCE_DOUBT, 2.0 * noise / length(felt))
    if noise > _NOISY:  # Two such fixes show no acceleration, so go by the filter that has run without them.
        shown = as_quaternion(bank[0].q)
        seen, deviation = (
            rotate(shown, felt),
            math.sqrt(filters.tilt_variance(bank[0])) + _GLANCE_DOUBT / 3.0,
        )
    # In free fall there is nothing to match, and where the sizes differ a fix has jumped.
    if length(seen) < 2.0 * interval_s or abs(length(seen) - length(felt)) > 0.3 * length(felt) + 3.0 * noise:
        return False
    axis = scale(seen, 1.0 / length(seen))
    q, trust = banks.turned_onto(shown, felt, seen), 0.0
    if not math.isnan(field[0]):
        q, trust = banks.spun_toward(q, axis, field, AXES[0]), banks.COMPASS_TRUST
    elif math.hypot(fix[0], fix[1]) > _TRACK_SPEED + 3.0 * noise:
        q, trust = banks.spun_toward(q, axis, AXES[0], scale(fix, settings.direction)), 10.0
    banks.start_one(bank, q, deviation, settings)
    supervisor.restarts += is_aided(supervisor)
    supervisor.had_field, supervisor.stirred_s = not math.isnan(field[0]), -math.inf
    set_vector(supervisor.steady_velocity, first)
    supervisor.filters, supervisor.doubt = (
        banks.doubt_the_zero(bank, banks.spread(bank, axis, trust), banks.UNZEROED_GYRO_BIAS),
        0.0,
    )
    return True


@kernel
def _at_fix(kalman: Any, strapdown: Any, stamp_s: float) -> tuple[float, Vector, Vector]:
    """By this filter's latency: the fix's age, the push since, and the world acceleration then."""
    age_s, push, _ = since(strapdown, stamp_s - kalman.latency_s)
    if kalman.covariance[LATENCY, LATENCY] == 0.0:
        return age_s, push, (0.0, 0.0, 0.0)
    force = subtract(force_around(strapdown, stamp_s - kalman.latency_s), as_vector(kalman.accel_bias))
    acceleration = add(rotate(as_quaternion(kalman.q), force), (0.0, 0.0, GRAVITY))
    # An error of tilt feigns a little acceleration, which says nothing of the latency.
    feigned = _FAINTEST_ACCELERATION**2 + 4.0 * GRAVITY**2 * filters.tilt_variance(kalman)
    square = dot(acceleration, acceleration)
    return age_s, push, scale(acceleration, square / (square + feigned))


@kernel
def _surprise(
    supervisor: Any, bank: Any, strapdown: Any, stamp_s: float, fix: Vector, variance: float
) -> float:
    """In squared deviations. A fix has jumped only if no filter of the bank expected it."""
    surprise, sudden = math.inf, False
    for index in range(supervisor.filters):
        kalman, covariance = bank[index], bank[index].covariance
        if sudden and kalman.roughness > bank[0].roughness:  # An error of tilt shows little by little.
            continue
        age_s, push, acceleration = _at_fix(kalman, strapdown, stamp_s)
        expected = variance + max(covariance[3, 3], covariance[4, 4], covariance[5, 5])
        expected += dot(acceleration, acceleration) * covariance[LATENCY, LATENCY]
        miss = subtract(fix, filters.velocity_before(kalman, age_s, push)[0])
        if index == 0:
            # Noise changes the innovation from fix to fix; an error of the filter changes it slowly.
            change = subtract(miss, as_vector(supervisor.last_innovation))
            _note_scatter(supervisor, change, 2.0, 6.0 * variance)
            sudden = dot(change, change) > _JUMP_DEVIATIONS**2 * variance or not math.isnan(
                supervisor.rejected_s
            )
            set_vector(supervisor.last_innovation, miss)
        surprise = min(surprise, dot(miss, miss) / expected)
        if surprise < _JUMP_DEVIATIONS**2:
            break
    return surprise


@kernel
def _correct(
    supervisor: Any, bank: Any, strapdown: Any, stamp_s: float, fix: Vector, variance: float
) -> None:
    # Only acceleration tells the headings apart. Without it, noise would in time pick one at random.
    steady, velocity = as_vector(supervisor.steady_velocity), as_vector(bank[0].velocity)
    moved = min(length(subtract(velocity, steady)), length(subtract(fix, steady)))
    if moved > _STIRRING_DEVIATIONS * math.sqrt(variance):
        supervisor.stirred_s = stamp_s
        set_vector(supervisor.steady_velocity, velocity)
    stirred, zeroed, unzeroed = stamp_s - supervisor.stirred_s < _STIRRED_FOR_S, math.nan, math.nan
    for index in range(supervisor.filters):
        kalman = bank[index]
        age_s, push, acceleration = _at_fix(kalman, strapdown, stamp_s)
        misfit = filters.observe_velocity(kalman, fix, age_s, push, acceleration, variance)
        if kalman.roughness != bank[0].roughness:
            kalman.misfit += misfit
        elif kalman.unzeroed and (stirred or math.isnan(unzeroed)):
            unzeroed = misfit
        elif not kalman.unzeroed and (stirred or math.isnan(zeroed)):
            zeroed = misfit
        if kalman.roughness == bank[0].roughness:
            kalman.misfit += unzeroed if kalman.unzeroed else zeroed
        if index == 0:
            set_vector(
                supervisor.corrected,
                add(as_vector(supervisor.corrected), (kalman.error[0], kalman.error[1], 0.0)),
            )
        filters.apply_error(kalman, False)
        banks.keep_open(kalman)
    roughness, unsure = bank[0].roughness, banks.alike(bank, supervisor.filters) > 2
    count = banks.prune(bank, supervisor.filters)
    lost = banks.alike(bank, count) == 1 and bank[0].covariance[2, 2] > _LOST_HEADING**2
    # A rival is a copy of one heading, which may not have been the right one.
    if (
        lost
        or (unsure and bank[0].roughness > roughness)
        or length(as_vector(supervisor.corrected)) > _WRONG_HEADING_CORRECTION
    ):
        set_vector(supervisor.corrected, (0.0, 0.0, 0.0))
        count = banks.spread(bank, AXES[2], 4.0)
    supervisor.filters = banks.add_rivals(bank, count, stamp_s - supervisor.first_fix_s < _STARTING_S)


@kernel
def _follow(supervisor: Any, bank: Any, strapdown: Any, stamp_s: float, fix: Vector, variance: float) -> None:
    """Take the velocity from this fix, and leave the attitude alone."""
    age_s, push, _ = since(strapdown, stamp_s - bank[0].latency_s)
    restart_velocity(supervisor, bank, fix, age_s, push, math.sqrt(variance))
    for index in range(supervisor.filters):
        filters.tie_velocity_to_latency(bank[index].covariance, _at_fix(bank[index], strapdown, stamp_s)[2])
    supervisor.aid = VELOCITY_AIDED


@kernel
def is_too_noisy(supervisor: Any, bank: Any) -> bool:
    """Noisy fixes are worse than air data, and than assuming zero velocity for a vehicle that hovers."""
    if supervisor.fix_variance <= _NOISY**2 or supervisor.mode == VELOCITY_AIDED:
        return False
    strayed = math.hypot(bank[0].velocity[0], bank[0].velocity[1]) if supervisor.filters else 0.0
    return bool(
        supervisor.mode == AIR_DATA or strayed < _STRAYED_DEVIATIONS * math.sqrt(supervisor.fix_variance)
    )


@kernel
def note_fix(supervisor: Any, stamp_s: float, fix: Vector) -> None:
    """How often the fixes come, and how much they scatter, whether or not they are used."""
    interval_s, last = stamp_s - supervisor.used_fix_s, supervisor.last_fixes
    supervisor.lone_fixes = supervisor.lone_fixes + 1 if interval_s > FRESH_S else 0
    supervisor.close_fixes = supervisor.close_fixes + 1 if interval_s < _CLOSE_FIXES_S else 0
    supervisor.used_fix_s = stamp_s
    if supervisor.mode != VELOCITY_AIDED and supervisor.close_fixes >= 2:
        bend = subtract(add(fix, vector_at(last, 1, 0)), scale(vector_at(last, 0, 0), 2.0))
        _note_scatter(supervisor, bend, 6.0, math.inf)
    store_vector(last, 1, 0, vector_at(last, 0, 0))
    store_vector(last, 0, 0, fix)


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
    aided, variance = is_aided(supervisor), max(settings.velocity_noise**2, supervisor.fix_variance)
    # A filter in doubt carries on until the new start is made: it is still better than none.
    started = not aided or supervisor.doubt > _TOO_MUCH_DOUBT
    fix_s = stamp_s - settings.velocity_latency_s
    started = started and _glance(supervisor, bank, strapdown, settings, fix_s, fix, shown, field)
    if not (aided or started):
        return
    supervisor.mode, supervisor.aided_s = VELOCITY_AIDED, strapdown.t
    if started or supervisor.aid != VELOCITY_AIDED:
        if not started and bank[0].covariance[2, 2] > (banks.SPACING / 4.0) ** 2:
            supervisor.filters = banks.spread(bank, AXES[2], 0.0)
        _follow(supervisor, bank, strapdown, stamp_s, fix, variance)
    elif _surprise(supervisor, bank, strapdown, stamp_s, fix, variance) < _JUMP_DEVIATIONS**2:
        supervisor.rejected_s = math.nan
        supervisor.fixes_taken += 1
        _correct(supervisor, bank, strapdown, stamp_s, fix, variance)
    elif math.isnan(supervisor.rejected_s):
        supervisor.rejected_s = stamp_s
    elif stamp_s - supervisor.rejected_s > _LONGEST_REJECTION_S:
        # The jump has stayed. If that keeps happening, the fault is in the attitude.
        _follow(supervisor, bank, strapdown, stamp_s, fix, variance)
        supervisor.doubt += 1.0
