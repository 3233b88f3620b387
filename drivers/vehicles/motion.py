"""Motion, given as a function of time or stepped at a fixed rate, and what a perfect IMU makes of it.

Vectors have shape (3, n) and quaternions (4, n). These are array forms of what `fusion.maths.frames` does
inside kernels, so that a simulation starts without compiling anything.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.maths.frames import GRAVITY, Vector
from fusion.samples import Array

ROLL, PITCH, YAW = range(3)

_HALF_STEP_S = 1e-4

STEP_S = 0.0025


@dataclass(frozen=True)
class Truth:
    """Attitude, NED velocity (m/s), body rates (rad/s) and specific force in body axes (m/s²)."""

    attitude: Array
    velocity: Array
    gyro: Array
    accel: Array


def differentiate(motion: Callable[[Array], tuple[Array, Array]], t: Array) -> Truth:
    """The truth at times `t`, from a smooth function that gives attitude and velocity."""
    early, late = t - _HALF_STEP_S, t + _HALF_STEP_S
    (attitude_before, velocity_before), (attitude_after, velocity_after) = motion(early), motion(late)
    attitude = normalized(attitude_before + attitude_after)
    gyro = 2 * product(inverse(attitude), (attitude_after - attitude_before) / (late - early))[1:]
    force = (velocity_after - velocity_before) / (late - early)
    force[2] -= GRAVITY
    return Truth(attitude, (velocity_before + velocity_after) / 2, gyro, to_body(attitude, force))


def product(a: Array, b: Array) -> Array:
    (aw, ax, ay, az), (bw, bx, by, bz) = a, b
    return np.array(
        [
            aw * bw - ax * bx - ay * by - az * bz,
            aw * bx + ax * bw + ay * bz - az * by,
            aw * by + ay * bw + az * bx - ax * bz,
            aw * bz + az * bw + ax * by - ay * bx,
        ]
    )


def inverse(attitude: Array) -> Array:
    return np.concatenate([attitude[:1], -attitude[1:]])


def normalized(attitude: Array) -> Array:
    return attitude / np.sqrt((attitude * attitude).sum(axis=0))


def to_body(attitude: Array, vector: Array) -> Array:
    pure = np.concatenate([np.zeros_like(vector[:1]), vector])
    return product(product(inverse(attitude), pure), attitude)[1:]


def nose(attitude: Array) -> Array:
    """The body's forward axis in world axes."""
    w, x, y, z = attitude
    return np.array([1 - 2 * (y * y + z * z), 2 * (x * y + w * z), 2 * (x * z - w * y)])


def turned(*turns: tuple[int, Array], start: Array | None = None) -> Array:
    """The attitude after each (axis, angle) in order, about the body's own axes, from level or `start`."""
    attitude = start
    for axis, angle in turns:
        turn = np.zeros((4, len(angle)))
        turn[0], turn[1 + axis] = np.cos(angle / 2), np.sin(angle / 2)
        attitude = turn if attitude is None else product(attitude, turn)
    assert attitude is not None
    return attitude


def rise(t: Array, start_s: float, seconds: float) -> Array:
    """From 0 to 1, with no jump in the first two derivatives."""
    x = np.clip((t - start_s) / seconds, 0.0, 1.0)
    return x * x * x * (10 + x * (6 * x - 15))


def rise_rate(t: Array, start_s: float, seconds: float) -> Array:
    """The derivative of `rise`, in 1/s."""
    x = np.clip((t - start_s) / seconds, 0.0, 1.0)
    return 30 * (x * (1 - x)) ** 2 / seconds


def wave(t: Array, frequency_hz: float, phase: float = 0.0) -> Array:
    return np.sin(2 * np.pi * frequency_hz * t + phase)


class Moment(NamedTuple):
    """A stepped model at one instant, free of sensor noise and bias. SI units and radians."""

    t: float
    angles: Vector  # Roll, pitch, yaw.
    velocity: Vector  # North, east, down.
    gyro: Vector
    accel: Vector
    air: tuple[float, ...] = ()  # As the probe reports them: eas, alpha, beta, pressure, temperature.
    beta: float = 0.0  # The true sideslip.


class Resampler:
    """Steps a model as far as it is read, and interpolates between its steps."""

    def __init__(self, step: Callable[[], Moment]) -> None:
        self._step = step
        self._moments = [step()]

    def at(self, t: Array) -> tuple[Truth, Array, Array]:
        """The truth, the air data and the true sideslip at times later than those of the last call."""
        moments = self._moments
        while moments[-1].t < t[-1]:
            moments.append(self._step())
        self._moments = moments[-2:]
        times, *fields = np.array(
            [(m.t, m.beta, *m.angles, *m.velocity, *m.gyro, *m.accel, *m.air) for m in moments]
        ).T
        values = np.array([np.interp(t, times, field) for field in fields])
        beta, angles, velocity, gyro, accel, air = np.split(values, [1, 4, 7, 10, 13])
        attitude = turned((YAW, angles[YAW]), (PITCH, angles[PITCH]), (ROLL, angles[ROLL]))
        return Truth(attitude, velocity, gyro, accel), air, beta
