"""The atmosphere, and the air-data probe and boom of NAL TR-1305."""

import math
from collections import deque
from typing import TypeVar

from fusion.maths.frames import AIR_GAS_CONSTANT, SEA_LEVEL_DENSITY
from fusion.samples import Array

PROBE_DEAD_TIME_S = 0.09125
PROBE_LAG_S = 0.040
PROBE_LATENCY_S = PROBE_DEAD_TIME_S + PROBE_LAG_S
BOOM_HZ = 6.1
BOOM_DAMPING = 0.01  # The report's text; its appendix has 0.001.

Value = TypeVar("Value", float, Array)


def atmosphere(height_m: Value) -> tuple[Value, Value, Value]:
    """Standard pressure (Pa) and temperature (K), and the ratio of equivalent to true airspeed."""
    temperature = 288.15 - 0.0065 * height_m
    pressure = 101325.0 * (temperature / 288.15) ** 5.25588
    return pressure, temperature, (pressure / (AIR_GAS_CONSTANT * temperature * SEA_LEVEL_DENSITY)) ** 0.5


class Probe:
    """One channel of the probe: a first-order lag and a dead time, settled on its first input."""

    def __init__(self, step_s: float) -> None:
        # The discrete lag answers half a step early, which the dead time makes up.
        whole, self._fraction = divmod(PROBE_DEAD_TIME_S / step_s + 0.5, 1.0)
        self._length = int(whole) + 2
        self._gain = 1 - math.exp(-step_s / PROBE_LAG_S)
        self._past: deque[float] = deque(maxlen=self._length)

    def step(self, value: float) -> float:
        past = self._past
        if not past:
            past.extend([value] * self._length)
        past.append(past[-1] + self._gain * (value - past[-1]))
        return past[1] + self._fraction * (past[0] - past[1])


class Boom:
    """The false sideslip of a boom that the rudder shakes:

    Δβ = 0.0006 (0.824 − s/TAS) · s²/(s² + 2ζω₁s + ω₁²) · ω₂/(s + ω₂) · 16.37 δ_r
    """

    def __init__(self, step_s: float, damping: float = BOOM_DAMPING) -> None:
        self._step_s, self._damping = step_s, damping
        self._drive = self._bend = self._bend_rate = 0.0

    def step(self, rudder: float, true_airspeed: float) -> float:
        """Δβ now, in the rudder's unit; then time moves on by one step."""
        omega, lag_omega = 2 * math.pi * BOOM_HZ, 2 * math.pi * 6.0
        friction, stiffness = 2 * self._damping * omega, omega * omega
        drive_rate = (rudder - self._drive) * (1 - math.exp(-lag_omega * self._step_s)) / self._step_s
        shake = self._drive - friction * self._bend_rate - stiffness * self._bend
        # Leapfrog, which adds no damping of its own: the rate is kept half a step behind.
        rate_now = self._bend_rate + shake * self._step_s / 2
        shake_rate = drive_rate - friction * shake - stiffness * rate_now
        self._bend_rate += shake * self._step_s
        self._bend += self._bend_rate * self._step_s
        self._drive += drive_rate * self._step_s
        return 0.0006 * 16.37 * (0.824 * shake - shake_rate / true_airspeed)
