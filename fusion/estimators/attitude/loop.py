"""The loop over rows: integrate the IMU, step the filter when due, and show the result without a jump."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_X, Block, Rows, newest
from fusion.estimators.attitude import aiding, mixture, strapdown, trust, vqf
from fusion.estimators.attitude.aiding import AIDING, Aids, Parts, field_at
from fusion.estimators.attitude.constants import record_of
from fusion.estimators.attitude.kalman import (
    FILTER,
    GYRO_BIAS,
    LATENCY,
    MODEL,
    VELOCITY,
    state,
    tilt_variance,
)
from fusion.estimators.attitude.state import (
    BIAS,
    HEADING_SIGMA,
    HEADING_TRUSTED,
    IMU_ONLY,
    LATENCY_FOUND,
    MODE,
    QUATERNION,
    SIGMA,
    TRUSTED,
    VELOCITY_AIDED,
)
from fusion.estimators.attitude.strapdown import AXES
from fusion.gaps import LONGEST_COAST_S
from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import (
    GRAVITY,
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    blank_row,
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
    vector_at,
)
from fusion.samples import Array

_MOST_ROAMING = 3.0  # m/s. With more, a large bias may be a turn that feigns one.
_ASTRAY = math.radians(15.0)

_OUTPUT = np.dtype(
    [
        ("filtered", "i8"),  # 1 while the filter is shown, and 0 while VQF is.
        ("anchor", "f8", 4),
        ("tilt_variance", "f8"),
        ("heading_variance", "f8"),  # NaN with no north.
        ("tilt_offset", "f8", 3),  # What is left of the corrections that are being let in.
        ("heading_offset", "f8"),
    ]
)
STATE = np.dtype(
    [
        ("imu", strapdown.STRAPDOWN),
        ("aiding", AIDING),
        ("model", MODEL),
        ("trust", trust.TRUST),
        ("output", _OUTPUT),
        ("vqf", vqf.VQF),
    ],
    align=True,
)
# The leading filter at a step, for the smoother.
TRACE = np.dtype(
    [(name, "i8") for name in ("row", "aid", "knows_north", "filtered")]
    + [("q", "f8", 4), ("velocity", "f8", 3), ("covariance", "f8", (6, 6))]
)
_NO_TRACES = np.empty(0, TRACE)


@inline_kernel
def _with_offsets(output: Any, estimate: Quaternion) -> Quaternion:
    heading = from_rotation_vector((0.0, 0.0, output.heading_offset))
    return multiply(heading, multiply(from_rotation_vector(as_vector(output.tilt_offset)), estimate))


@kernel
def _step(now: Any, filters: Any, tuning: Any, aids: Aids, row: int, before: Quaternion) -> Quaternion:
    """Step the filter, and choose between it and VQF. Returns the new estimate."""
    imu, output, shown = now.imu, now.output, _with_offsets(now.output, before)
    strapdown.end_step(imu, tuning)
    aiding.step(Parts(now.aiding, filters, imu, tuning, now.model), aids, row, shown)
    anchor, output.tilt_variance, output.heading_variance = mixture.mean(filters, now.aiding.count)
    estimate, bias = multiply(anchor, as_quaternion(imu.q)), state(filters[0], GYRO_BIAS)
    mode, roams = now.aiding.mode, now.aiding.roaming > _MOST_ROAMING**2
    if not now.aiding.grounded:
        output.heading_variance += tuning.declination**2 if now.aiding.magnetic else math.nan

    # With no aid VQF is the better, but for a gyro bias that it cannot follow.
    limit = tuning.large_bias * (0.6 if output.filtered else 1.0)
    large = filters[0].unzeroed and length(cross(bias, unrotate(estimate, AXES[2]))) > limit
    filtered = mode != IMU_ONLY or (large and not roams)
    if filtered:
        set_quaternion(output.anchor, anchor)
        output.heading_offset = mixture.heading_between(shown, estimate)
        level = multiply(from_rotation_vector((0.0, 0.0, -output.heading_offset)), shown)
        set_vector(output.tilt_offset, to_rotation_vector(multiply(level, conjugate(estimate))))
    else:
        if output.filtered:
            vqf.resume(now.vqf, before, bias)
        # The filter coasts through a held turn, so VQF's distance from it is a measure of VQF's error.
        apart = length(subtract(unrotate(estimate, AXES[2]), unrotate(before, AXES[2])))
        estimate, output.tilt_variance = before, output.tilt_variance + apart**2
        turns = length(as_vector(imu.motion.mean_rate)) > tuning.resting_rate
        if roams and not turns and (apart > _ASTRAY or strapdown.is_still(imu, tuning)):
            now.aiding.count = 0  # With no turn to mislead VQF, it is the filter that has strayed.
    output.filtered = filtered
    output.tilt_variance += trust.unmodelled_variance(now.trust, imu, tuning, mode, filters[0].misfit)
    tilt = math.hypot(math.sqrt(output.tilt_variance), length(as_vector(output.tilt_offset)))
    heading = math.hypot(math.sqrt(output.heading_variance), output.heading_offset)
    trust.judge(now.trust, imu, tuning, mode, estimate, tilt, heading)
    strapdown.begin_step(imu, bias)
    return estimate


@inline_kernel
def _left_after(size: float, dt: float, tuning: Any, fastest: float) -> float:
    """The share of an offset that is left after a sample."""
    return 0.0 if size < 1e-9 else float(max(tuning.fade_s / (tuning.fade_s + dt), 1.0 - fastest * dt / size))


@inline_kernel
def _show(now: Any, filters: Any, tuning: Any, estimate: Quaternion, dt: float, out: Array, row: int) -> None:
    imu, output, offset = now.imu, now.output, as_vector(now.output.tilt_offset)
    # In the first seconds there is nothing worth being smooth with.
    fastest = tuning.fastest_fade if imu.t - imu.started_s > trust.SETTLING_S else 100.0
    set_vector(output.tilt_offset, scale(offset, _left_after(length(offset), dt, tuning, fastest)))
    if not math.isnan(output.heading_variance):  # With no north there is no better heading to offer.
        output.heading_offset *= _left_after(abs(output.heading_offset), dt, tuning, fastest)
    store_quaternion(out, row, QUATERNION, _with_offsets(output, estimate))
    rate = as_vector(imu.rate)
    variance = output.tilt_variance + dot(offset, offset) + tuning.timing_s**2 * dot(rate, rate)
    out[row, MODE], out[row, SIGMA] = now.aiding.mode, math.degrees(math.sqrt(variance))
    out[row, HEADING_SIGMA] = math.degrees(math.sqrt(output.heading_variance + output.heading_offset**2))
    store_vector(
        out, row, BIAS, scale(as_vector(imu.gyro_bias), math.degrees(1.0) if output.filtered else math.nan)
    )
    out[row, LATENCY_FOUND] = filters[0].x[LATENCY] if now.aiding.aid == VELOCITY_AIDED else math.nan
    store_vector(out, row, TRUSTED, as_vector(now.trust.inside))
    out[row, HEADING_TRUSTED] = now.trust.inside[3]


@kernel
def _trace(now: Any, filters: Any, trace: Any) -> None:
    """The filter, carried on from its last step."""
    imu, leader = now.imu, filters[0]
    trace.aid, trace.filtered = now.aiding.aid if now.aiding.count else -1, now.output.filtered
    if now.aiding.count == 0:
        return
    anchor, tilt, heading = mixture.mean(filters, now.aiding.count)
    gained = add(rotate(anchor, as_vector(imu.step.push)), (0.0, 0.0, GRAVITY * imu.step.dt))
    set_quaternion(trace.q, multiply(anchor, as_quaternion(imu.q)))
    set_vector(trace.velocity, add(state(leader, VELOCITY), gained))
    for row in range(6):
        for column in range(6):
            trace.covariance[row, column] = leader.covariance[row, column]
    for axis in range(2):
        trace.covariance[axis, axis] += max(tilt - tilt_variance(leader), 0.0) / 2.0 + imu.step.angle_variance
    trace.covariance[2, 2] = max(heading, leader.covariance[2, 2])
    trace.knows_north = now.output.heading_variance < _ASTRAY**2


@kernel
def _start(now: Any, t: float, rate: Vector, force: Vector, tuning: Any) -> None:
    """At the first sample, and after a gap that is too long to coast through."""
    strapdown.start(now.imu, t, rate, force)
    trust.start(now.trust)
    vqf.start(now.vqf)
    now.aiding.count, now.aiding.aid, now.aiding.mode = 0, IMU_ONLY, IMU_ONLY
    output = now.output
    output.filtered, output.tilt_variance, output.heading_variance = 0, tuning.first_angle**2, math.nan
    set_vector(output.tilt_offset, (0.0, 0.0, 0.0))


@kernel
def _run(rows: Rows, aids: Aids, states: Any, filters: Any, tunings: Any, traces: Any, out: Array) -> None:
    now, tuning, traced = states[0], tunings[0], 0
    imu, output = now.imu, now.output
    for row in range(len(rows.t)):
        t, rate, force = rows.t[row], vector_at(rows.imu, row, GYRO_X), vector_at(rows.imu, row, ACCEL_X)
        if math.isnan(dot(rate, force)):
            blank_row(out, row)
            continue
        if not t - imu.t <= max(LONGEST_COAST_S, rows.dt[row]):
            _start(now, t, rate, force, tuning)
        dt = max(t - imu.t, 0.0)
        # VQF takes a rate to hold over the step before it, which is wrong for the far side of a gap.
        held = scale(add(rate, as_vector(imu.rate)), 0.5) if rows.gap[row] else rate
        strapdown.integrate(imu, tuning, t, dt, rate, force)
        if output.filtered:
            estimate = multiply(as_quaternion(output.anchor), as_quaternion(imu.q))
        else:
            tilt_s, heading_s = tuning.tilt_time_constant, tuning.heading_time_constant
            # VQF knows a disturbed field only once it has turned in the sound one.
            field = (0.0, 0.0, 0.0) if now.aiding.field.disturbed else field_at(aids, row, t, tuning)
            estimate = vqf.step(now.vqf, dt, held, force, field, tilt_s, heading_s)
        new_fix = tuning.use_velocity and newest(aids.velocity, row)[0] > now.aiding.fixes.last_s
        if imu.step.dt >= (tuning.shortest_step_s if new_fix else tuning.step_s):
            estimate = _step(now, filters, tuning, aids, row, estimate)
        _show(now, filters, tuning, estimate, dt, out, row)
        while traced < len(traces) and traces[traced].row <= row:
            if traces[traced].row == row:
                _trace(now, filters, traces[traced])
            traced += 1


class AttitudeFilter:
    def __init__(self) -> None:
        self._state, self._filters = np.zeros(1, STATE), np.zeros(mixture.FILTERS, FILTER)
        self._state["imu"]["t"] = np.nan
        fixes = self["aiding"]["fixes"]
        fixes["first_s"] = fixes["last_s"] = -np.inf

    def __getitem__(self, part: str) -> Any:
        """A part of the state, as it stands."""
        return self._state[part][0]

    def update(self, block: Block, tuning: Mapping[str, float], out: Array, traces: Any = _NO_TRACES) -> None:
        """`traces` are records of TRACE, to fill in at their rows."""
        aids = Aids(*(block.side[name].arrays for name in Aids._fields))
        _run(block.rows, aids, self._state, self._filters, record_of(tuning), traces, out)
