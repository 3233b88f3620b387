"""Whose attitude the wind uses.

Ours is checked against the velocity, and knows its own error. So the onboard one is poor if it stays
further from ours than that error allows.
"""

import math
from typing import Any

import numpy as np

from fusion.estimators.attitude.state import (
    HEADING_SIGMA,
    HEADING_TRUSTED,
    MODE,
    QUATERNION,
    SIGMA,
    VELOCITY_AIDED,
)
from fusion.kernels import kernel
from fusion.maths.frames import Quaternion, multiply, quaternion_at
from fusion.samples import Array

ATTITUDES = ("auto", "onboard", "estimate")
AUTO, ONBOARD, ESTIMATE = range(3)

CHOICE = np.dtype(
    [
        ("stepped_s", "f8"),
        ("misfit", "f8"),  # The recent mean square of the distance between the two, in standard deviations.
        ("onboard_is_poor", "?"),
    ],
    align=True,
)

STEP_S = 0.2

_MEMORY_S = 20.0
_POOR, _SOUND = 3.0**2, 1.5**2
_MOST_MISFIT = 10.0**2  # So that one bad sample decides nothing.
_ONBOARD_SIGMA_DEG = 1.0  # That of a sound autopilot.


@kernel
def compare(choice: Any, t: float, onboard: Quaternion, ours: Array, row: int) -> None:
    """The verdict stands while ours is in no state to judge."""
    choice.stepped_s = t
    if not (ours[row, MODE] == VELOCITY_AIDED and ours[row, HEADING_TRUSTED] == 1.0):
        return
    w, x, y, z = quaternion_at(ours, row, QUATERNION)
    _, north, east, down = multiply(onboard, (w, -x, -y, -z))  # Half the turn between them, in the world.
    tilt = (north * north + east * east) / (ours[row, SIGMA] ** 2 + _ONBOARD_SIGMA_DEG**2)
    heading = down * down / (ours[row, HEADING_SIGMA] ** 2 + _ONBOARD_SIGMA_DEG**2)
    misfit = math.degrees(2.0) ** 2 * (tilt + heading)
    if not math.isnan(misfit):
        choice.misfit += STEP_S / _MEMORY_S * (min(misfit, _MOST_MISFIT) - choice.misfit)
        choice.onboard_is_poor = choice.misfit > (_SOUND if choice.onboard_is_poor else _POOR)
