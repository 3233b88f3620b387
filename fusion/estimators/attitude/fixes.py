"""Velocity as the aid: starting the bank from it, correcting it, and starting again when it is lost."""

import math
from typing import Any

from fusion.estimators.attitude import bank as banks
from fusion.estimators.attitude import kalman as filters
from fusion.estimators.attitude.kalman import AXES, GYRO_BIAS
from fusion.estimators.attitude.state import VELOCITY_AIDED
from fusion.estimators.attitude.supervisor import FRESH_S, GLANCE_S, restart_velocity, since
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    as_vector,
    dot,
    length,
    scale,
    set_vector,
    subtract,
)

_TRACK_SPEED = 8.0  # m/s, above which the nose probably points along the track.
_LOST_HEADING = math.radians(35.0)
_JUMP_DEVIATIONS = 5.0
_LONGEST_REJECTION_S = 0.35
_TOO_MUCH_DOUBT = 2.0
_STIRRING_DEVIATIONS, _STIRRED_FOR_S = 3.0, 10.0
_UNEXPECTED_BIAS = 3.0  # In sizes expected.
_HOVERING_SPEED = 2.0  # m/s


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
    if 0.0 <= interval_s < GLANCE_S:
        return False
    first_s, first = supervisor.first_fix_s, as_vector(supervisor.first_fix)
    supervisor.first_fix_s = fix_s
    set_vector(supervisor.first_fix, fix)
    if not (0.0 < interval_s < FRESH_S and first_s >= strapdown.started_s):
        return False
    felt = subtract(since(strapdown, first_s)[1], since(strapdown, fix_s)[1])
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
    age_s, push, _ = since(strapdown, fix_s)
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
        restart_velocity(supervisor, bank, fix, age_s, push, math.sqrt(variance))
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
        restart_velocity(supervisor, bank, fix, age_s, push, math.sqrt(variance))
        supervisor.doubt += 1.0
