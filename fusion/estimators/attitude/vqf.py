"""Attitude from the IMU and the magnetometer alone, in our frames and with real time steps.

After D. Laidig and T. Seel, "VQF: Highly accurate IMU orientation estimation with bias estimation and
magnetic disturbance rejection", Information Fusion 91 (2023), whose constants these are. The gyro alone
gives an almost inertial frame. In it accelerations average out, so the low-passed force points up.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from fusion.kernels import inline_kernel, kernel
from fusion.maths import frames
from fusion.maths.frames import GRAVITY, Quaternion, Vector, dot, multiply, rotate, scale, subtract
from fusion.samples import Array

# The gyro's bias, in rad/s: its limit, and its deviation at first and once settled.
_LARGEST_BIAS, _FIRST_SIGMA = math.radians(2.0), math.radians(0.5)
_MOTION_SIGMA, _REST_SIGMA = math.radians(0.1), math.radians(0.03)
_BIAS_WALK = math.radians(0.1) ** 2 / 100.0  # (rad/s)² a second
_VERTICAL_WEIGHT = 1e-4  # Motion does not show the bias about down, which is drawn weakly to zero.
# At rest, the rate (rad/s) and the force (m/s²) have stayed this near their low-passed values.
_REST_RATE, _REST_FORCE, _REST_S, _REST_TIME_CONSTANT_S = math.radians(2.0), 0.5, 1.5, 0.5
# A field is disturbed until its strength (as a share) and its dip have stayed this near the known field's.
_SAME_STRENGTH, _SAME_DIP, _UNDISTURBED_S = 0.1, math.radians(10.0), 0.5
_FIELD_TIME_CONSTANT_S, _KNOWN_FIELD_TIME_CONSTANT_S = 0.05, 20.0
# Another field is accepted when it has held through so long a time of turning, at this rate in rad/s.
_FIRST_FIELD_S, _NEW_FIELD_S, _TURNING_RATE = 5.0, 20.0, math.radians(20.0)
LONGEST_REJECTION_S = 60.0  # After this a disturbed field is followed, at half the gain.
# These two are not the paper's.
_SLOW_STEP_S = 0.019  # The bias and the heading change slowly, and are updated no more often.
_LONGEST_SAMPLE_S = 0.5  # The one sample after a gap does not speak for all of it.

VQF = np.dtype(
    [
        ("strapdown", "f8", 4),  # From the body to the almost inertial frame,
        ("tilt", "f8", 4),  # from there to a level frame,
        ("heading", "f8", 4),  # and from there to the world.
        ("bias", "f8", 3),
        ("covariance", "f8", (3, 3)),
        ("correction", "f8", 3),  # The tilt's corrections, summed over
        ("slow_dt", "f8"),  # the time since the last slow step.
        # Low-passes, each a value and a slope.
        ("inertial_force", "f8", (2, 3)),
        ("rest_rate", "f8", (2, 3)),
        ("rest_force", "f8", (2, 3)),
        ("level_axes", "f8", (3, 2, 3)),  # In body axes.
        ("level_bias", "f8", (2, 3)),
        ("magnetic", "f8", (2, 3)),  # Strength and dip.
        ("known_field", "f8", 2),
        ("new_field", "f8", 2),
        *((name, "f8") for name in ("age_s", "rest_s", "undisturbed_s", "new_field_s", "rejected_s")),
        *((name, "f8") for name in ("samples", "slow_steps", "fields", "heading_angle")),
        ("started", "?"),
    ],
    align=True,
)

# What the error and the slope each add to a low-pass's value, and then what they make of its slope.
Gains: TypeAlias = tuple[float, float, float, float]
SETTLE: Gains = (1.0, 0.0, 0.0, 0.0)  # It takes the sample as its value, with no slope.


@kernel
def low_pass_gains(time_constant_s: float, dt: float, age_s: float, count: float) -> Gains:
    """A second-order Butterworth by the trapezoidal rule. While it is young, the mean of `count` samples."""
    if age_s < time_constant_s:
        return 1.0 / count, 0.0, 0.0, 0.0
    half = min(math.sqrt(0.5) * dt / time_constant_s, 1.0)  # Half the step, in radians at the cutoff.
    share = 2.0 / (1.0 + half * (math.sqrt(2.0) + half))
    return half * half * share, half * share, half * share, share - 1.0


@inline_kernel
def low_pass(state: Array, sample: Vector, gains: Gains) -> Vector:
    for axis in range(3):
        error, slope = sample[axis] - state[0, axis], state[1, axis]
        state[0, axis] += gains[0] * error + gains[1] * slope
        state[1, axis] = gains[2] * error + gains[3] * slope
    return frames.vector_at(state, 0, 0)


@kernel
def levelling(force: Vector) -> Quaternion:
    """The shortest turn that makes a force point up."""
    w = frames.length(force) - force[2]
    return frames.normalize((w, -force[1], force[0], 0.0)) if w > 1e-12 else (0.0, 1.0, 0.0, 0.0)


@kernel
def heading_gain(
    time_constant_s: float, dt: float, count: float, disturbed: bool, rejected_s: float
) -> tuple[float, float]:
    """The share of the heading's error that the `count`th field corrects, and the new `rejected_s`."""
    gain = -math.expm1(-dt / time_constant_s)
    mean = 1.0 / count if count == 1.0 or count * dt < time_constant_s else 0.0
    if not disturbed:
        return max(gain, mean), max(rejected_s - 2.0 * dt, 0.0)
    if rejected_s < LONGEST_REJECTION_S:
        return mean, rejected_s + dt
    return max(0.5 * gain, mean), rejected_s


@kernel
def is_disturbed(vqf: Any) -> bool:
    return bool(vqf.undisturbed_s < _UNDISTURBED_S)


@kernel
def start(vqf: Any) -> None:
    """Find down and north afresh. The bias is kept, and so is the heading until there is a field."""
    if not vqf.started:
        vqf.started, vqf.rejected_s = True, LONGEST_REJECTION_S
        vqf.strapdown[0] = vqf.tilt[0] = vqf.heading[0] = 1.0
        for axis in range(3):
            vqf.covariance[axis, axis] = _FIRST_SIGMA**2
    vqf.age_s = vqf.rest_s = vqf.slow_dt = vqf.samples = vqf.slow_steps = vqf.fields = 0.0
    frames.set_vector(vqf.correction, (0.0, 0.0, 0.0))


@kernel
def resume(vqf: Any, q: Quaternion, gyro_bias: Vector) -> None:
    """Go on from another filter's attitude and bias, settled."""
    start(vqf)
    frames.set_quaternion(vqf.strapdown, q)
    frames.set_quaternion(vqf.tilt, (1.0, 0.0, 0.0, 0.0))
    frames.set_quaternion(vqf.heading, (1.0, 0.0, 0.0, 0.0))
    frames.set_vector(vqf.bias, gyro_bias)
    low_pass(vqf.inertial_force, (0.0, 0.0, -GRAVITY), SETTLE)
    low_pass(vqf.rest_force, frames.unrotate(q, (0.0, 0.0, -GRAVITY)), SETTLE)
    low_pass(vqf.rest_rate, gyro_bias, SETTLE)
    _low_pass_frame(vqf, q, SETTLE)
    vqf.heading_angle = 0.0
    vqf.age_s = vqf.samples = vqf.fields = math.inf


@inline_kernel
def _detect_rest(vqf: Any, dt: float, rate: Vector, force: Vector) -> None:
    gains = low_pass_gains(_REST_TIME_CONSTANT_S, dt, vqf.age_s, vqf.samples)
    steady = low_pass(vqf.rest_rate, rate, gains)
    wobble, shake = subtract(rate, steady), subtract(force, low_pass(vqf.rest_force, force, gains))
    still = dot(wobble, wobble) < _REST_RATE**2 and dot(shake, shake) < _REST_FORCE**2
    turning = max(abs(steady[0]), abs(steady[1]), abs(steady[2])) > _LARGEST_BIAS
    vqf.rest_s = vqf.rest_s + dt if still and not turning else 0.0


@inline_kernel
def _low_pass_frame(vqf: Any, level: Quaternion, gains: Gains) -> None:
    """The tilt's corrections tell of the bias through the force's low-pass, so its model has the same."""
    for axis in range(3):
        low_pass(vqf.level_axes[axis], frames.unrotate(level, _unit(axis)), gains)
    low_pass(vqf.level_bias, rotate(level, frames.as_vector(vqf.bias)), gains)


@kernel
def _unit(axis: int) -> Vector:
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@kernel
def _clipped(rate: float) -> float:
    return min(max(rate, -_LARGEST_BIAS), _LARGEST_BIAS)


@inline_kernel
def _measure_bias(vqf: Any, along: Vector, measured: float, variance: float) -> None:
    """A Kalman update by one component of the bias."""
    p = vqf.covariance
    rows = frames.vector_at(p, 0, 0), frames.vector_at(p, 1, 0), frames.vector_at(p, 2, 0)
    spread = dot(rows[0], along), dot(rows[1], along), dot(rows[2], along)
    gain = scale(spread, 1.0 / (dot(along, spread) + variance))
    innovation = _clipped(measured - dot(along, frames.as_vector(vqf.bias)))
    for row in range(3):
        vqf.bias[row] = _clipped(vqf.bias[row] + gain[row] * innovation)
        for column in range(3):
            p[row, column] -= gain[row] * spread[column]


@inline_kernel
def _estimate_bias(vqf: Any, dt: float) -> None:
    """At rest the gyro reads its bias. In motion the tilt's corrections undo what is left of it."""
    walk, resting = _BIAS_WALK * dt, vqf.rest_s >= _REST_S
    settled = (_REST_SIGMA if resting else _MOTION_SIGMA) ** 2
    variance = settled * settled / walk + settled  # That at which the covariance settles there.
    for axis in range(3):
        if vqf.covariance[axis, axis] < _FIRST_SIGMA**2:
            vqf.covariance[axis, axis] += walk
    for axis in range(3):
        along = frames.vector_at(vqf.level_axes[axis], 0, 0)
        if resting:
            _measure_bias(vqf, _unit(axis), vqf.rest_rate[0, axis], variance)
        elif axis < 2:
            _measure_bias(vqf, along, vqf.level_bias[0, axis] - vqf.correction[axis] / dt, variance)
        else:
            _measure_bias(vqf, along, 0.0, variance / _VERTICAL_WEIGHT)


@kernel
def _follows(field: Array, strength: float, dip: float, dt: float) -> bool:
    """Whether a strength and a dip are like a field's, which is then drawn towards them over `dt`."""
    if abs(strength - field[0]) >= _SAME_STRENGTH * field[0] or abs(dip - field[1]) >= _SAME_DIP:
        return False
    field[0] += (strength - field[0]) * dt / _KNOWN_FIELD_TIME_CONSTANT_S
    field[1] += (dip - field[1]) * dt / _KNOWN_FIELD_TIME_CONSTANT_S
    return True


@inline_kernel
def _detect_disturbance(vqf: Any, dt: float, field: Vector) -> None:
    gains = low_pass_gains(_FIELD_TIME_CONSTANT_S, dt, (vqf.fields - 1.0) * dt, vqf.fields)
    strength = frames.length(field)
    strength, dip, _ = low_pass(vqf.magnetic, (strength, math.asin(field[2] / strength), 0.0), gains)
    known = _follows(vqf.known_field, strength, dip, 0.0 if is_disturbed(vqf) else dt)
    vqf.undisturbed_s = vqf.undisturbed_s + dt if known else 0.0
    if not _follows(vqf.new_field, strength, dip, dt):
        vqf.new_field[0], vqf.new_field[1], vqf.new_field_s = strength, dip, 0.0
    elif frames.length(frames.vector_at(vqf.rest_rate, 0, 0)) >= _TURNING_RATE:
        vqf.new_field_s += dt
    if is_disturbed(vqf) and vqf.new_field_s >= (_NEW_FIELD_S if vqf.known_field[0] else _FIRST_FIELD_S):
        vqf.known_field[0], vqf.known_field[1] = vqf.new_field[0], vqf.new_field[1]
        vqf.undisturbed_s = _UNDISTURBED_S


@inline_kernel
def _correct_heading(vqf: Any, dt: float, field: Vector, time_constant_s: float) -> None:
    """`field` is in the level frame, so it cannot change the tilt."""
    vqf.fields += 1.0
    _detect_disturbance(vqf, dt, field)
    gain, vqf.rejected_s = heading_gain(time_constant_s, dt, vqf.fields, is_disturbed(vqf), vqf.rejected_s)
    vqf.heading_angle += gain * frames.wrap(-math.atan2(field[1], field[0]) - vqf.heading_angle)
    vqf.heading[0], vqf.heading[3] = math.cos(0.5 * vqf.heading_angle), math.sin(0.5 * vqf.heading_angle)


@kernel
def step(
    vqf: Any,
    dt: float,
    rate: Vector,
    force: Vector,
    field: Vector,
    tilt_time_constant_s: float,
    heading_time_constant_s: float,
) -> Quaternion:
    """Take one finite IMU sample, and return body to world. `field` is NaN or zero if there is none."""
    turn = frames.from_rotation_vector(scale(subtract(rate, frames.as_vector(vqf.bias)), dt))
    strapdown = frames.normalize(multiply(frames.as_quaternion(vqf.strapdown), turn))
    frames.set_quaternion(vqf.strapdown, strapdown)
    tilt, dt = frames.as_quaternion(vqf.tilt), min(dt, _LONGEST_SAMPLE_S)
    if (dt > 0.0 or vqf.samples == 0.0) and dot(force, force) > 0.0:
        vqf.samples += 1.0
        vqf.slow_dt += dt
        # Once settled it stays so, though the time constant be raised.
        vqf.age_s += dt if vqf.age_s < max(tilt_time_constant_s, _REST_TIME_CONSTANT_S) else math.inf
        _detect_rest(vqf, dt, rate, force)
        gains = low_pass_gains(tilt_time_constant_s, dt, vqf.age_s, vqf.samples)
        correction = levelling(rotate(tilt, low_pass(vqf.inertial_force, rotate(strapdown, force), gains)))
        tilt = frames.normalize(multiply(correction, tilt))
        frames.set_quaternion(vqf.tilt, tilt)
        if vqf.samples > 1.0:
            vqf.correction[0] += 2.0 * correction[1]
            vqf.correction[1] += 2.0 * correction[2]
    level, dt = multiply(tilt, strapdown), vqf.slow_dt
    if dot(field, field) > 0.0 and (dt >= _SLOW_STEP_S or vqf.fields == 0.0):
        _correct_heading(vqf, dt, rotate(level, field), heading_time_constant_s)
    if dt >= _SLOW_STEP_S:
        vqf.slow_steps += 1.0
        _low_pass_frame(vqf, level, low_pass_gains(tilt_time_constant_s, dt, vqf.age_s, vqf.slow_steps))
        _estimate_bias(vqf, dt)
        vqf.slow_dt = vqf.correction[0] = vqf.correction[1] = 0.0
    return multiply(frames.as_quaternion(vqf.heading), level)
