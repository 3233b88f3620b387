"""Gusts with no vane: they miss a slow wind, but the side force feels them at once.

The side force also holds the rudder's own force. So the sideslip follows it only as far as it departs from
the slow wind's by more than that explains, and as the airspeed shows rough air too.
"""

import math
from typing import Any

import numpy as np

from fusion.kernels import inline_kernel, kernel

GUSTS = np.dtype(
    [
        ("seen", "f8"),  # Seconds, weighted.
        *((name, "f8") for name in ("slip_trend", "push_trend", "miss_trend")),
        # Mean distances from those trends, in rad. A jump of the velocity would rule a mean square.
        *((name, "f8") for name in ("slip_swing", "push_swing", "miss_swing")),
        *((name, "f8") for name in ("push", "mismatch", "roughness")),  # Mean squares, in rad².
        ("coefficient", "f8"),  # β is this many times the push.
        ("variance", "f8"),  # Of the angle that the gusts make.
        ("share", "f8"),  # How much of the mismatch is gust.
        ("quick", "f8"),  # The mismatch at present, in rad.
    ],
    align=True,
)

_SWING_S = 0.5  # About as quick as an aircraft yaws into a gust.
_ROUGHNESS_S = 1.0  # What is slower may be an error of the wind.
_MEMORY_S, _COEFFICIENT_MEMORY_S = 10.0, 120.0
_CORNER_IN_CUTOFFS = 2.5  # An accelerometer has no boom that rings, so it can be followed further.
_USUAL_SWING = math.radians(5.0)  # rad s. The usual coefficient counts for this much evidence.
_LARGEST_SWING = math.radians(4.0)  # A wider one counts for no more.
_RUDDER_SHARE, _LEAST_MISMATCH = 0.25, math.radians(0.3)
_MOST_ACROSS = 3.0  # The gusts across the path are at most this many times the quick ones along it.
_LARGEST_PUSH = math.radians(30.0)  # A harder one comes from the ground.
_CALM = math.radians(1.0)


@inline_kernel
def _limited(push: float) -> float:
    return min(max(push, -_LARGEST_PUSH), _LARGEST_PUSH)


@kernel
def _learn_coefficient(gusts: Any, dt: float, weight: float, slip: float, push: float) -> None:
    """From how far each swings. A regression would shrink it, since gusts are in the push alone."""
    gain = dt / (_SWING_S + dt)
    gusts.slip_trend += gain * (slip - gusts.slip_trend)
    gusts.push_trend += gain * (push - gusts.push_trend)
    slip, push = abs(slip - gusts.slip_trend), abs(push - gusts.push_trend)
    gain = weight / min(gusts.seen, _COEFFICIENT_MEMORY_S) / max(max(slip, push) / _LARGEST_SWING, 1.0)
    gusts.slip_swing += gain * (slip - gusts.slip_swing)
    gusts.push_swing += gain * (push - gusts.push_swing)
    usual = _USUAL_SWING / min(gusts.seen, _COEFFICIENT_MEMORY_S)
    gusts.coefficient = (gusts.slip_swing + usual) / (gusts.push_swing + usual)


@kernel
def weigh(gusts: Any, dt: float, weight: float, slip: float, push: float, miss: float) -> None:
    """In rad: the slow wind's β, the side force's on a usual aircraft, and the airspeed's relative miss.

    The step counts for `weight` seconds.
    """
    if gusts.seen == 0.0:
        gusts.slip_trend, gusts.push_trend, gusts.miss_trend = slip, push, miss
    gusts.seen += weight
    _learn_coefficient(gusts, dt, weight, slip, push)
    gusts.miss_trend += dt / (_ROUGHNESS_S + dt) * (miss - gusts.miss_trend)
    push, gain = _limited(gusts.coefficient * push), weight / _MEMORY_S
    gusts.push += gain * (push * push - gusts.push)
    gusts.mismatch += gain * ((push - slip) ** 2 - gusts.mismatch)
    gusts.miss_swing += gain * (abs(miss - gusts.miss_trend) - gusts.miss_swing)
    gusts.roughness = math.pi / 2.0 * gusts.miss_swing**2
    gusts.variance = min(gusts.mismatch, _MOST_ACROSS**2 * gusts.roughness)
    gusts.variance = max(gusts.variance - _push_variance(gusts), 0.0)
    gusts.share = gusts.variance / (gusts.variance + _push_variance(gusts))


@inline_kernel
def _push_variance(gusts: Any) -> float:
    return float(_RUDDER_SHARE**2 * gusts.push + _LEAST_MISMATCH**2)


@inline_kernel
def blended_variance(gusts: Any, wind_variance: float) -> float:
    """That of what `feel` gives, where the slow wind leaves `wind_variance` in calm air."""
    slow = (1.0 - gusts.share) ** 2 * (wind_variance + gusts.variance)
    return float(slow + gusts.share**2 * _push_variance(gusts))


@inline_kernel
def feel(gusts: Any, dt: float, cutoff_hz: float, slip: float, push: float) -> float:
    """β at a row, in rad. Only the gust's part is filtered, so a manoeuvre is not late."""
    if not math.isnan(push):
        mismatch = _limited(gusts.coefficient * push) - slip
        step = math.tau * _CORNER_IN_CUTOFFS * cutoff_hz * dt
        gusts.quick += step / (1.0 + step) * (mismatch - gusts.quick)
    return float(slip + gusts.share * gusts.quick)


@inline_kernel
def is_calm(gusts: Any) -> bool:
    return bool(gusts.seen > _MEMORY_S and gusts.variance < _CALM**2)
