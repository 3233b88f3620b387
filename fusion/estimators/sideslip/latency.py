"""Finding the probe's latency in flight: with the wrong one, every turn of the aircraft shows in the wind."""

from typing import Any

import numpy as np

from fusion.kernels import kernel
from fusion.maths.frames import Vector

LATENCY_FINDER = np.dtype(
    [
        ("latency_s", "f8"),
        ("stepped_s", "f8"),
        ("bands", "f8", (3, 6)),  # Three lags in turn, of the wind and of its slope against the latency.
        ("product", "f8"),
        ("power", "f8"),
    ],
    align=True,
)

STEP_S = 0.035
NUDGE_S = 0.03

# The band that is compared lies below the boom's ringing and above most gusts.
_LAGS_S = (0.12, 0.12, 0.25)
_MEMORY_S = 120.0
_LEAST_POWER = 0.3  # (m/s²)² s. With less manoeuvring than this, the latency stays as it is.
_LONGEST_S = 0.5
_LONGEST_PAUSE_S = 0.5


@kernel
def refine(finder: Any, t: float, wind: Vector, nudged: Vector) -> None:
    """By least squares, from the wind at the latency found so far and at `NUDGE_S` more."""
    dt, finder.stepped_s, bands = t - finder.stepped_s, t, finder.bands
    if not abs(wind[0] + nudged[0]) < 1e6:
        finder.stepped_s = -np.inf
        return
    for axis in range(3):
        slope = (nudged[axis] - wind[axis]) / NUDGE_S
        # As it would be at no latency, so that a change of the latency is no change of the wind.
        for channel, value in ((axis, wind[axis] - slope * finder.latency_s), (3 + axis, slope)):
            for stage, lag_s in enumerate(_LAGS_S):
                share = 1.0 if dt > _LONGEST_PAUSE_S else dt / (lag_s + dt)
                value = bands[stage, channel] = (
                    value if share == 1.0 else bands[stage, channel] + share * (value - bands[stage, channel])
                )
    if dt > _LONGEST_PAUSE_S:
        return
    kept = 1.0 - dt / _MEMORY_S
    finder.product, finder.power = kept * finder.product, kept * finder.power
    for axis in range(3):
        slope = bands[1, 3 + axis] - bands[2, 3 + axis]
        finder.product += dt * slope * (bands[1, axis] - bands[2, axis])
        finder.power += dt * slope * slope
    if finder.power > _LEAST_POWER:
        finder.latency_s = min(max(-finder.product / finder.power, 0.0), _LONGEST_S)
