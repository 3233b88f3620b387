"""The three winds of NAL TR-1305, for an aircraft that heads north."""

import math
import random
from collections.abc import Callable
from typing import TypeAlias

from drivers.vehicles.motion import STEP_S

# Called once a step with time (s), height (m) and true airspeed (m/s); gives the wind north and east (m/s).
Wind: TypeAlias = Callable[[float, float, float], tuple[float, float]]

_FOOT_M = 0.3048


def calm(t: float, height_m: float, airspeed: float) -> tuple[float, float]:
    return 0.0, 0.0


def discrete_gust(t: float, height_m: float, airspeed: float) -> tuple[float, float]:
    """A side gust that builds to 3 m/s over 60 m from t = 20 s, as 1 − cos, and stays."""
    progress = min(max((t - 20.0) * airspeed / 60.0, 0.0), 1.0)
    return 0.0, 1.5 * (1 - math.cos(math.pi * progress))


class Crosswind:
    """5.144 m/s at 20 ft, with the logarithmic shear and the horizontal Dryden gusts of MIL-F-8785C."""

    def __init__(self, seed: int = 0, gust_m_s: float = 0.5144) -> None:
        self._gauss = random.Random(seed).gauss
        self._gust_m_s = gust_m_s
        self._along = self._across = self._across_lagged = 0.0

    def __call__(self, t: float, height_m: float, airspeed: float) -> tuple[float, float]:
        height_ft = min(max(height_m / _FOOT_M, 10.0), 1000.0)  # Where the low-altitude forms hold.
        mean = 5.144 * math.log(height_ft / 0.15) / math.log(20 / 0.15)
        scale_m = _FOOT_M * height_ft / (0.177 + 0.000823 * height_ft) ** 1.2
        passed = STEP_S * airspeed / scale_m
        self._along += math.sqrt(2 * passed) * self._gauss(0, 1) - passed * self._along
        self._across += math.sqrt(passed) * self._gauss(0, 1) - passed * self._across
        self._across_lagged += passed * (self._across - self._across_lagged)
        across = 3**0.5 * self._across + (1 - 3**0.5) * self._across_lagged
        return self._gust_m_s * self._along, mean + self._gust_m_s * across
