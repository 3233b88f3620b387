"""A bank of filters that differ in the one rotation that a single glance cannot tell.

Matching the accelerometer to the measured acceleration fixes the attitude but for a turn about that
direction: heading in a hover, and heading mixed with tilt in a manoeuvre. A linearised filter cannot start
far off, so one starts at every eighth of that turn, and those that fit worse drop out.
"""

import math
from typing import Any

from fusion.estimators.attitude.kalman import (
    ACCEL_BIAS,
    AIRSPEED_SCALE,
    ANGLE,
    AXES,
    DECLINATION,
    GYRO_BIAS,
    VELOCITY,
    copy,
    forget,
)
from fusion.kernels import kernel
from fusion.maths.frames import (
    Quaternion,
    Vector,
    as_quaternion,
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
    wrap,
)

FILTERS = 8
SPACING = math.tau / FILTERS

ZEROED_GYRO_BIAS = math.radians(0.5)
COMPASS_TRUST = 20.0  # The misfit with which a heading opposite to the magnetometer's starts.

_ACCEL_BIAS = 0.04  # m/s²
_DECLINATION = math.radians(15.0)
_HOPELESS_MISFIT = 60.0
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
def start_one(bank: Any, q: Quaternion, deviation: float, gyro_bias_size: float) -> None:
    """Start the first filter afresh at this attitude. Its velocity is for the caller to set."""
    kalman = bank[0]
    set_quaternion(kalman.q, q)
    set_vector(kalman.gyro_bias, (0.0, 0.0, 0.0))
    set_vector(kalman.accel_bias, (0.0, 0.0, 0.0))
    kalman.declination = kalman.airspeed_scale = kalman.misfit = 0.0
    forget(kalman.covariance, ANGLE, 3, deviation)
    forget(kalman.covariance, VELOCITY, 3, 0.0)
    forget(kalman.covariance, GYRO_BIAS, 3, gyro_bias_size)
    forget(kalman.covariance, ACCEL_BIAS, 3, _ACCEL_BIAS)
    forget(kalman.covariance, DECLINATION, 1, _DECLINATION)
    forget(kalman.covariance, AIRSPEED_SCALE, 1, 0.0)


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
    for index in range(1, FILTERS):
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
    return FILTERS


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
    kept = 1
    for index in range(1, count):
        bank[index].misfit -= bank[0].misfit
        same = (
            abs(multiply(as_quaternion(bank[index].q), conjugate(as_quaternion(bank[0].q)))[0]) > _SAME_COSINE
        )
        if bank[index].misfit < _HOPELESS_MISFIT and not same:
            if kept < index:
                copy(bank[index], bank[kept])
            kept += 1
    bank[0].misfit = 0.0
    return kept
