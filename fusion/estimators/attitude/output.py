"""What is shown of the bank or of VQF: an attitude with no steps, and how far it may be off."""

import math
from typing import Any

from fusion.estimators.attitude import bank as banks
from fusion.estimators.attitude import supervisor as supervision
from fusion.estimators.attitude.kalman import ROUGH_NOISES, tilt_variance
from fusion.estimators.attitude.state import (
    BIAS,
    IMU_ONLY,
    LATENCY_FOUND,
    MODE,
    QUATERNION,
    SIGMA,
    TRUSTED,
    VELOCITY_AIDED,
)
from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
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
    store_quaternion,
    store_vector,
    subtract,
    to_rotation_vector,
    unrotate,
    wrap,
)
from fusion.samples import Array

FIRST_TILT = math.radians(3.0)

# A correction is let in at this pace. In the first seconds there is nothing worth being smooth with.
_FADE_S = 0.15
_FASTEST_FADE = math.radians(30.0)
_SETTLING_S = 3.0


# Errors that no filter can see: of the mounting, and of the IMU's timing in a quick turn.
_LEAST_TILT, _TIMING_S = math.radians(0.4), 0.012
_ROUGH_TILT = math.radians(1.0)  # A rough IMU errs in jumps, which no filter's noise covers.
# With no aid VQF is the better, but for a gyro bias that it cannot follow. A turn can feign one.
_LARGE_BIAS, _MOST_ROAMING = math.radians(1.5), 3.0  # rad/s; m/s


@inline_kernel
def with_offsets(output: Any, estimate: Quaternion) -> Quaternion:
    heading = from_rotation_vector((0.0, 0.0, output.heading_offset))
    return multiply(heading, multiply(from_rotation_vector(as_vector(output.tilt_offset)), estimate))


@kernel
def _absorb(output: Any, shown: Quaternion, estimate: Quaternion) -> None:
    """Set the offsets so that the new estimate shows as the old one did. Heading is kept apart from tilt."""
    difference = multiply(shown, conjugate(estimate))
    output.heading_offset = wrap(2.0 * math.atan2(difference[3], difference[0]))
    tilt = multiply(from_rotation_vector((0.0, 0.0, -output.heading_offset)), difference)
    set_vector(output.tilt_offset, to_rotation_vector(tilt))


@kernel
def _faded(size: float, dt: float, fastest: float) -> float:
    """The share of an offset that is left after a step."""
    return 0.0 if size < 1e-9 else max(_FADE_S / (_FADE_S + dt), 1.0 - fastest * dt / size)


@kernel
def follow_bank(state: Any, bank: Any, shown: Quaternion, before: Quaternion) -> Quaternion:
    """The new estimate. The output takes it up with no step."""
    output, supervisor, best = state.output, state.supervisor, bank[0]
    if supervisor.filters == 0:
        output.filtered, output.tilt_variance = False, FIRST_TILT**2
        return before
    estimate, output.tilt_variance = supervision.best_attitude(supervisor, bank)
    if supervisor.mode == IMU_ONLY:
        bias = length(cross(as_vector(best.gyro_bias), unrotate(estimate, (0.0, 0.0, 1.0))))
        limit = _LARGE_BIAS * (0.6 if output.filtered else 1.0)
        if not (best.unzeroed and bias > limit and supervisor.roaming < _MOST_ROAMING**2):
            # The bank coasts through a held turn, so VQF's distance from it is a measure of VQF's error.
            apart = subtract(unrotate(estimate, (0.0, 0.0, 1.0)), unrotate(before, (0.0, 0.0, 1.0)))
            output.filtered, output.tilt_variance = False, output.tilt_variance + dot(apart, apart)
            return before
    output.filtered = True
    set_quaternion(output.anchor, multiply(estimate, conjugate(as_quaternion(state.strapdown.q))))
    _absorb(output, shown, estimate)
    return estimate


@inline_kernel
def show(
    state: Any, bank: Any, estimate: Quaternion, dt: float, has_north: bool, out: Array, row: int
) -> None:
    """Let the offsets fade, and write the row."""
    strapdown, supervisor, output = state.strapdown, state.supervisor, state.output
    fastest = _FASTEST_FADE if strapdown.t - strapdown.started_s > _SETTLING_S else 100.0
    tilt, rate = as_vector(output.tilt_offset), as_vector(output.previous_rate)
    set_vector(output.tilt_offset, scale(tilt, _faded(length(tilt), dt, fastest)))
    if supervisor.mode != IMU_ONLY or has_north:  # Otherwise there is no better heading to offer.
        output.heading_offset *= _faded(abs(output.heading_offset), dt, fastest)
    set_quaternion(output.estimate, estimate)
    store_quaternion(out, row, QUATERNION, with_offsets(output, estimate))
    variance = output.tilt_variance + dot(tilt, tilt) + _LEAST_TILT**2 + _TIMING_S**2 * dot(rate, rate)
    variance += _ROUGH_TILT**2 * (output.filtered and bank[0].roughness > 0)
    out[row, MODE], out[row, SIGMA] = supervisor.mode, math.degrees(math.sqrt(variance))
    store_vector(
        out,
        row,
        BIAS,
        scale(as_vector(strapdown.gyro_bias), math.degrees(1.0) if output.filtered else math.nan),
    )
    out[row, LATENCY_FOUND] = bank[0].latency_s if supervisor.aid == VELOCITY_AIDED else math.nan
    store_vector(out, row, TRUSTED, as_vector(state.envelopes.inside))


@kernel
def trace_bank(state: Any, bank: Any, trace: Any) -> None:
    """The best filter, carried forward from its last step."""
    strapdown, supervisor, best = state.strapdown, state.supervisor, bank[0]
    trace.aid, trace.filtered = supervisor.aid if supervisor.filters else -1, state.output.filtered
    if supervisor.filters == 0:
        return
    q, variance = supervision.best_attitude(supervisor, bank)
    age_s, anchor = (
        strapdown.t - strapdown.stepped_s,
        multiply(q, conjugate(as_quaternion(strapdown.stepped_q))),
    )
    push = rotate(anchor, subtract(as_vector(strapdown.push), as_vector(strapdown.stepped_push)))
    set_quaternion(trace.q, multiply(anchor, as_quaternion(strapdown.q)))
    set_vector(trace.velocity, add(as_vector(best.velocity), add(push, (0.0, 0.0, GRAVITY * age_s))))
    for row in range(6):
        for column in range(6):
            trace.covariance[row, column] = best.covariance[row, column]
    for axis in range(2):
        grown = ROUGH_NOISES[best.roughness][0] ** 2 * age_s
        trace.covariance[axis, axis] += max(0.0, variance - tilt_variance(best)) / 2.0 + grown
    sure = supervisor.aid == VELOCITY_AIDED and banks.alike(bank, supervisor.filters) <= 2
    trace.rough = best.roughness > 0
    trace.knows_north = sure or supervisor.had_field
