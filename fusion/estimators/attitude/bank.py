"""A bank of filters that differ in what no single filter can learn. Those that fit worse drop out.

Matching the accelerometer to the measured acceleration fixes the attitude but for a turn about that
direction: heading in a hover, and heading mixed with tilt in a manoeuvre. A linearised filter cannot start
far off, so one starts at every eighth of that turn. Each has a twin that expects a large gyro bias. The
best one keeps a rival for each other roughness of the IMU, which can take over at any time.
"""

import math
from typing import Any

from fusion.estimators.attitude.kalman import (
    ACCEL_BIAS,
    AIRSPEED_SCALE,
    ANGLE,
    AXES,
    DECLINATION,
    DRAG,
    GYRO_BIAS,
    LATENCY,
    ROUGH_NOISES,
    THRUST_AXIS,
    VELOCITY,
    copy,
    forget,
    tilt_variance,
)
from fusion.kernels import kernel
from fusion.maths.frames import (
    Quaternion,
    Vector,
    add,
    as_quaternion,
    as_vector,
    conjugate,
    cross,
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
    unrotate,
    wrap,
)

HEADINGS = 8
ROUGHNESSES = len(ROUGH_NOISES)
FILTERS = 2 * HEADINGS + ROUGHNESSES - 1
SPACING = math.tau / HEADINGS

ZEROED_GYRO_BIAS, UNZEROED_GYRO_BIAS = math.radians(0.5), math.radians(6.0)  # rad/s
COMPASS_TRUST = 20.0  # The misfit with which a heading opposite to the magnetometer's starts.

_ACCEL_BIAS = 0.06  # m/s²
_LATENCY_S = 0.12
_DRAG, _DRAG_DOUBT = 0.3, 0.04  # 1/s
_THRUST_AXIS_DOUBT = 0.2  # rad
_DECLINATION = math.radians(15.0)
_KNOWN_HEADING, _REOPENING = math.radians(4.0), 0.05
_HOPELESS_MISFIT = 100.0
_UNZEROED_MISFIT = 1.0
_RIVAL_MISFIT = 24.0  # A rival never falls further behind, so it is soon ahead when the IMU changes.
_RELATED_COSINE = math.cos(math.radians(40.0) / 2.0)  # One that has strayed further is copied afresh.
_WORTH_SWITCHING_MISFIT = 3.0
_SAME_COSINE = math.cos(math.radians(4.0) / 2.0)


@kernel
def turned_onto(q: Quaternion, body: Vector, world: Vector) -> Quaternion:
    """`q`, turned as little as possible so that it takes `body` to the direction of `world`."""
    start = rotate(q, body)
    sizes = length(start) * length(world)
    x, y, z = cross(start, world)
    if not sizes > 0.0:
        return q
    if sizes + dot(start, world) < 1e-9 * sizes:  # Opposite: any axis across them serves.
        x, y, z = cross(start, AXES[0] if abs(start[0]) < abs(start[1]) + abs(start[2]) else AXES[1])
    return normalize(multiply((sizes + dot(start, world), x, y, z), q))


@kernel
def spun_toward(q: Quaternion, axis: Vector, body: Vector, world: Vector) -> Quaternion:
    """`q`, turned about the unit `axis` so that `body` comes nearest to the direction of `world`."""
    start = rotate(q, body)
    angle = math.atan2(
        dot(axis, cross(start, world)), dot(start, world) - dot(axis, start) * dot(axis, world)
    )
    return multiply(from_rotation_vector(scale(axis, angle)), q)


@kernel
def start_one(bank: Any, q: Quaternion, deviation: float, settings: Any) -> None:
    """Start the first filter afresh at this attitude. Its velocity is for the caller to set."""
    kalman = bank[0]
    set_quaternion(kalman.q, q)
    set_vector(kalman.gyro_bias, (0.0, 0.0, 0.0))
    set_vector(kalman.accel_bias, (0.0, 0.0, 0.0))
    kalman.declination = kalman.airspeed_scale = kalman.misfit = 0.0
    forget(kalman.covariance, ANGLE, 3, deviation)
    forget(kalman.covariance, VELOCITY, 3, 0.0)
    forget(kalman.covariance, GYRO_BIAS, 3, ZEROED_GYRO_BIAS)
    forget(kalman.covariance, ACCEL_BIAS, 3, _ACCEL_BIAS)
    forget(kalman.covariance, DECLINATION, 1, _DECLINATION)
    forget(kalman.covariance, AIRSPEED_SCALE, 1, 0.0)
    kalman.latency_s, kalman.drag, kalman.unzeroed = settings.velocity_latency_s, _DRAG, False
    kalman.roughness = 0
    for axis in range(2):
        kalman.thrust_axis[axis] = 0.0
    forget(kalman.covariance, LATENCY, 1, _LATENCY_S if settings.find_latency else 0.0)
    forget(kalman.covariance, DRAG, 1, _DRAG_DOUBT)
    forget(kalman.covariance, THRUST_AXIS, 2, _THRUST_AXIS_DOUBT)


@kernel
def doubt_the_zero(bank: Any, count: int, bias_size: float) -> int:
    """Give each filter a twin that takes the gyro for one that was never zeroed, and count them all."""
    for index in range(count):
        twin = bank[count + index]
        copy(bank[index], twin)
        twin.unzeroed, twin.misfit = True, twin.misfit + _UNZEROED_MISFIT
        forget(twin.covariance, GYRO_BIAS, 3, bias_size)
    return 2 * count


@kernel
def keep_open(kalman: Any) -> None:
    """While the heading is far from known, its error passes for a latency, so that must not settle."""
    covariance = kalman.covariance
    if kalman.roughness == 0 and covariance[2, 2] > _KNOWN_HEADING**2 and covariance[LATENCY, LATENCY] > 0.0:
        covariance[LATENCY, LATENCY] += _REOPENING * max(0.0, _LATENCY_S**2 - covariance[LATENCY, LATENCY])


@kernel
def face_north(bank: Any, field: Vector) -> None:
    """Turn the first filter to the magnetometer's heading, which is too far for a correction to go."""
    kalman, covariance = bank[0], bank[0].covariance
    set_quaternion(kalman.q, spun_toward(as_quaternion(kalman.q), AXES[2], field, AXES[0]))
    kalman.declination = kalman.misfit = 0.0
    forget(covariance, ANGLE, 2, math.sqrt(max(covariance[0, 0], covariance[1, 1])))
    forget(covariance, ANGLE + 2, 1, SPACING / 2.0)
    forget(covariance, DECLINATION, 1, _DECLINATION)


@kernel
def spread(bank: Any, axis: Vector, trust: float) -> int:
    """Copy the first filter round the unit `axis`. The opposite copy starts with a misfit of `trust`."""
    first = bank[0]
    along = 0.0
    for row in range(3):
        for column in range(3):
            along += axis[row] * first.covariance[row, column] * axis[column]
    for row in range(3):
        for column in range(3):
            first.covariance[row, column] += max(0.0, (SPACING / 2.0) ** 2 - along) * axis[row] * axis[column]
    for index in range(1, HEADINGS):
        copy(first, bank[index])
        turn = from_rotation_vector(scale(axis, index * SPACING))
        set_quaternion(bank[index].q, multiply(turn, as_quaternion(first.q)))
        bank[index].declination += wrap(index * SPACING) * axis[2]
        bank[index].misfit = trust * (1.0 - math.cos(index * SPACING)) / 2.0
        # Its ties to the other errors held for the first filter's attitude only.
        tilt = math.sqrt(max(first.covariance[0, 0], first.covariance[1, 1]))
        if abs(axis[2]) == 1.0:
            forget(bank[index].covariance, ANGLE, 2, tilt)
            forget(bank[index].covariance, ANGLE + 2, 1, SPACING / 2.0)
    return HEADINGS


@kernel
def bias_variance(kalman: Any) -> float:
    covariance = kalman.covariance
    return float(
        covariance[GYRO_BIAS, GYRO_BIAS]
        + covariance[GYRO_BIAS + 1, GYRO_BIAS + 1]
        + covariance[GYRO_BIAS + 2, GYRO_BIAS + 2]
    )


@kernel
def _bias_is_known(kalman: Any) -> bool:
    return bias_variance(kalman) < 3.0 * ZEROED_GYRO_BIAS**2


@kernel
def blend(bank: Any, count: int) -> tuple[Quaternion, float]:
    """The best filter's attitude, tilted to the likelihood-weighted mean, and that tilt's variance."""
    q = as_quaternion(bank[0].q)
    if count == 1:
        return q, tilt_variance(bank[0])
    total, variance, mean = 0.0, 0.0, (0.0, 0.0, 0.0)
    for index in range(count):
        weight = math.exp(-0.5 * bank[index].misfit)
        total, variance = total + weight, variance + weight * tilt_variance(bank[index])
        mean = add(mean, scale(unrotate(as_quaternion(bank[index].q), AXES[2]), weight))
    scatter = 2.0 * max(0.0, 1.0 - length(mean) / total)
    return turned_onto(q, mean, AXES[2]), variance / total + scatter


@kernel
def _is_near(one: Any, other: Any, cosine: float) -> bool:
    return bool(abs(multiply(as_quaternion(one.q), conjugate(as_quaternion(other.q)))[0]) > cosine)


@kernel
def _has_met(kalman: Any, best: Any) -> bool:
    if kalman.unzeroed != best.unzeroed:
        apart = length(subtract(as_vector(kalman.gyro_bias), as_vector(best.gyro_bias)))
        if not (_bias_is_known(kalman) and _bias_is_known(best) and apart < ZEROED_GYRO_BIAS):
            return False
    return _is_near(kalman, best, _SAME_COSINE)


@kernel
def prune(bank: Any, count: int) -> int:
    """Put the best filter first, drop those that are hopeless or have met it, and count the rest."""
    best = 0
    for index in range(1, count):
        if bank[index].misfit < bank[best].misfit - (_WORTH_SWITCHING_MISFIT if best == 0 else 0.0):
            best = index
    if best:
        copy(bank[0], bank[FILTERS])
        copy(bank[best], bank[0])
        copy(bank[FILTERS], bank[best])
    kept, rivals = 1, 0
    for index in range(1, count):
        kalman = bank[index]
        kalman.misfit -= bank[0].misfit
        if kalman.roughness == bank[0].roughness:
            stays = kalman.misfit < _HOPELESS_MISFIT and not _has_met(kalman, bank[0])
        else:
            stays = not rivals >> kalman.roughness & 1 and (
                kalman.misfit < _RIVAL_MISFIT or _is_near(kalman, bank[0], _RELATED_COSINE)
            )
            kalman.misfit, rivals = min(kalman.misfit, _RIVAL_MISFIT), rivals | stays << kalman.roughness
        if stays:
            if kept < index:
                copy(kalman, bank[kept])
            kept += 1
    bank[0].misfit = 0.0
    return kept


@kernel
def alike(bank: Any, count: int) -> int:
    """How many filters take the gyro to be as rough as the best one does."""
    found = 0
    for index in range(count):
        found += bank[index].roughness == bank[0].roughness
    return found


@kernel
def add_rivals(bank: Any, count: int, starting: bool) -> int:
    """See that there is a filter for each roughness of the gyro, and count them all."""
    present = 0
    for index in range(count):
        kalman = bank[index]
        present |= 1 << kalman.roughness
        very_rough = bank[0].roughness == ROUGHNESSES - 1 and not bank[0].unzeroed
        if very_rough and kalman.roughness == 0 and kalman.unzeroed != starting:
            # At a start, a large bias may pass for roughness. Only a smooth filter learns it quickly.
            copy(bank[0], kalman)
            kalman.roughness, kalman.unzeroed, kalman.misfit = 0, starting, _RIVAL_MISFIT
            forget(kalman.covariance, GYRO_BIAS, 3, UNZEROED_GYRO_BIAS if starting else ZEROED_GYRO_BIAS)
    for roughness in range(ROUGHNESSES):
        if not present >> roughness & 1 and count < FILTERS:
            copy(bank[0], bank[count])
            bank[count].roughness, bank[count].misfit, count = roughness, _RIVAL_MISFIT, count + 1
    return count
