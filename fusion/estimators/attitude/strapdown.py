"""The IMU integrated once, in a frame of its own, with the noise that its samples show.

Each hypothesis of the filter holds the rotation from that frame to the world.
"""

import math
from typing import Any

import numpy as np

from fusion.kernels import inline_kernel, kernel
from fusion.maths.delay_line import DELAY_LINE, recall, remember
from fusion.maths.frames import (
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    dot,
    from_rotation_vector,
    length,
    multiply,
    normalize,
    rotate,
    scale,
    set_quaternion,
    set_vector,
    subtract,
)

AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))

# Samples on a straight line for this long were interpolated, since a sensor's noise bends it.
_STRAIGHT, _STRAIGHT_S = 0.03, 0.009
_UNREST_S = 0.3  # How long a change of rate is remembered.
_LEAST_RANGE, _SAME_RANGE = 4.0, 0.9  # rad/s, of any gyro; and how alike the ranges of its three axes are.

# Sums since the filter last stepped. Row i of `axes` is ∫ body axis i dt, and of `turns`, ∫ that × ω_i dt.
_STEP = np.dtype(
    [(name, "f8") for name in ("dt", "angle_variance", "velocity_variance", "invented_s", "rate_square")]
    + [
        ("rate", "f8", 3),
        ("force", "f8", 3),
        ("push", "f8", 3),
        ("axes", "f8", (3, 3)),
        ("turns", "f8", (3, 3)),
    ]
)
# Over the last step, and as running means over `memory_s`.
_MOTION = np.dtype(
    [(name, "f8", 3) for name in ("rate", "force", "mean_rate", "mean_force")]
    + [(name, "f8") for name in ("rate_scatter", "force_scatter", "unrest", "rate_square", "invented")]
)
STRAPDOWN = np.dtype(
    [
        ("t", "f8"),
        ("started_s", "f8"),
        ("q", "f8", 4),
        ("push", "f8", 3),  # ∫ specific force dt.
        ("gyro_bias", "f8", 3),  # Taken off the rate as it is integrated.
        *((name, "f8", 3) for name in ("rate", "force", "rate_change", "force_change")),
        ("peak_rate", "f8"),
        ("bend", "f8"),  # The running mean square of the rate's second difference.
        ("straight_s", "f8"),
        ("step", _STEP),
        ("motion", _MOTION),
        ("line", DELAY_LINE),
    ]
)


@kernel
def accumulate(total: Any, vector: Vector, factor: float) -> None:
    set_vector(total, add(as_vector(total), scale(vector, factor)))


@kernel
def lag(mean: Any, vector: Vector, gain: float) -> None:
    accumulate(mean, subtract(vector, as_vector(mean)), gain)


@kernel
def start(imu: Any, t: float, rate: Vector, force: Vector) -> None:
    imu.t, imu.started_s, imu.line.count = t, t, 0
    set_quaternion(imu.q, (1.0, 0.0, 0.0, 0.0))
    set_vector(imu.rate, rate)
    set_vector(imu.force, force)
    begin_step(imu, as_vector(imu.gyro_bias))


@kernel
def begin_step(imu: Any, gyro_bias: Vector) -> None:
    step = imu.step
    step.dt = step.angle_variance = step.velocity_variance = step.invented_s = step.rate_square = 0.0
    for axis in range(3):
        step.rate[axis] = step.force[axis] = step.push[axis] = 0.0
        for part in range(3):
            step.axes[axis, part] = step.turns[axis, part] = 0.0
    set_quaternion(imu.q, normalize(as_quaternion(imu.q)))
    set_vector(imu.gyro_bias, gyro_bias)


@inline_kernel
def integrate(imu: Any, tuning: Any, t: float, dt: float, rate: Vector, force: Vector) -> None:
    """By the trapezoidal rule, which also carries it over a gap."""
    step, before = imu.step, as_quaternion(imu.q)
    mean_rate = scale(add(as_vector(imu.rate), rate), 0.5)
    q = multiply(before, from_rotation_vector(scale(subtract(mean_rate, as_vector(imu.gyro_bias)), dt)))
    pushed = add(rotate(before, as_vector(imu.force)), rotate(q, force))
    accumulate(imu.push, pushed, 0.5 * dt)
    accumulate(step.push, pushed, 0.5 * dt)
    accumulate(step.rate, mean_rate, dt)
    accumulate(step.force, add(as_vector(imu.force), force), 0.5 * dt)
    for axis in range(3):
        direction = rotate(q, AXES[axis])
        for part in range(3):
            step.axes[axis, part] += direction[part] * dt
            step.turns[axis, part] += direction[part] * mean_rate[axis] * dt
    _add_noise(imu, tuning, dt, rate, force)
    imu.t, step.dt = t, step.dt + dt
    set_quaternion(imu.q, q)
    remember(imu.line, t, q, as_vector(imu.push))


@inline_kernel
def _add_noise(imu: Any, tuning: Any, dt: float, rate: Vector, force: Vector) -> None:
    step = imu.step
    rate_change, force_change = subtract(rate, as_vector(imu.rate)), subtract(force, as_vector(imu.force))
    rate_bend = subtract(rate_change, as_vector(imu.rate_change))
    force_bend = subtract(force_change, as_vector(imu.force_change))
    bend, jolt = dot(rate_bend, rate_bend), dot(force_bend, force_bend)
    # Within a long step the rate is as unknown as it has lately varied. In a steady turn that is little.
    mean_rate = as_vector(imu.motion.mean_rate)
    varied = max(imu.motion.rate_square - dot(mean_rate, mean_rate), tuning.resting_rate**2)
    missed = (
        max(varied, dot(rate_change, rate_change) / 4.0)
        * (dt * min(1.0, (dt / tuning.coarse_step_s) ** 2)) ** 2
    )
    step.angle_variance += (tuning.roughness * dt) ** 2 * bend + missed
    step.velocity_variance += (tuning.roughness * dt) ** 2 * jolt + missed * dot(force, force) * (
        dt / 2.0
    ) ** 2
    step.rate_square += dot(rate, rate) * dt

    # A simulator's samples are all smooth. Interpolated ones are far smoother than their neighbours.
    imu.bend += (bend - imu.bend) * min(dt, 1.0)
    straight = bend < _STRAIGHT**2 * min(dot(rate_change, rate_change), 10.0 * imu.bend)
    straight &= jolt < _STRAIGHT**2 * dot(force_change, force_change)
    imu.straight_s = imu.straight_s + dt if straight else 0.0
    clipped = False
    for axis in range(3):
        imu.peak_rate = max(imu.peak_rate, abs(rate[axis]), _LEAST_RANGE)
        clipped |= (
            abs(rate[axis]) > _SAME_RANGE * imu.peak_rate and rate_change[axis] == rate_bend[axis] == 0.0
        )
    step.invented_s += dt * (clipped or imu.straight_s >= _STRAIGHT_S)
    set_vector(imu.rate, rate)
    set_vector(imu.force, force)
    set_vector(imu.rate_change, rate_change)
    set_vector(imu.force_change, force_change)


@kernel
def end_step(imu: Any, tuning: Any) -> None:
    """Bring `motion` up to date, and add the noise that depends on it."""
    step, motion = imu.step, imu.motion
    gain = step.dt / min(tuning.memory_s + step.dt, max(imu.t - imu.started_s, step.dt))
    rate, force = scale(as_vector(step.rate), 1.0 / step.dt), scale(as_vector(step.force), 1.0 / step.dt)
    jerk = length(subtract(rate, as_vector(motion.rate))) if gain < 1.0 else 0.0
    motion.unrest = max(jerk, motion.unrest * _UNREST_S / (_UNREST_S + step.dt))
    set_vector(motion.rate, rate)
    set_vector(motion.force, force)
    lag(motion.mean_rate, rate, gain)
    lag(motion.mean_force, force, gain)
    swing, shake = subtract(rate, as_vector(motion.mean_rate)), subtract(force, as_vector(motion.mean_force))
    motion.rate_scatter += gain * (dot(swing, swing) - motion.rate_scatter)
    motion.force_scatter += gain * (dot(shake, shake) - motion.force_scatter)
    motion.rate_square += gain * (step.rate_square / step.dt - motion.rate_square)
    motion.invented += gain * (motion.rate_square * step.invented_s / step.dt - motion.invented)
    step.angle_variance += (tuning.gyro_noise**2 + tuning.invented_s * motion.invented) * step.dt
    step.angle_variance += tuning.invented_s * motion.rate_square * step.invented_s
    step.velocity_variance += tuning.accel_noise**2 * step.dt


@kernel
def is_still(imu: Any, tuning: Any) -> bool:
    """As at rest, or in a perfectly steady turn."""
    rate, force = math.sqrt(imu.motion.rate_scatter), math.sqrt(imu.motion.force_scatter)
    return bool(rate < tuning.resting_rate and force < tuning.resting_force)


@kernel
def since(imu: Any, t: float) -> tuple[float, Quaternion, Vector]:
    """How long ago `t` was, within what is remembered; the attitude then; and the push since."""
    t = min(max(t, imu.started_s), imu.t)
    q, push = recall(imu.line, t)
    return imu.t - t, q, subtract(as_vector(imu.push), push)
