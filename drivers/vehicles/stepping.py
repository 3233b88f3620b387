"""Models that are stepped at a fixed rate, and read at any other."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drivers.vehicles.motion import PITCH, ROLL, YAW, Truth, turned
from fusion.maths.frames import Vector
from fusion.samples import Array

STEP_S = 0.0025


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
