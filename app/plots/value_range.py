"""Which values a plot keeps in view."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from fusion.samples import Array

Extent: TypeAlias = tuple[float, float]

_ENDING = 0.08  # The share of a log in which a crash, or a hand that picks the vehicle up, is looked for.
_STRAY_ROOM = 0.25  # Of the steady curves' range, on each side.


def without_tumble(x: Array, y: Array, least_range: float) -> Extent:
    """A curve's extent. Its ending is left out where that alone would more than double it."""
    x, y = x[known := np.isfinite(y)], y[known]
    flight = y[x <= x[-1] - _ENDING * (x[-1] - x[0])]
    kept = flight if np.ptp(y) > 2.0 * max(np.ptp(flight), 10.0 * least_range) else y
    return float(kept.min()), float(kept.max())


def around_the_steady(steady: Sequence[Extent], strays: Sequence[Extent], least_range: float) -> Extent:
    """All of the steady curves, and a little more where a stray one is near."""
    bottoms, tops = zip(*(steady or strays), strict=True)
    low, high = min(bottoms), max(tops)
    room = max(_STRAY_ROOM * (high - low), least_range)
    floor, ceiling = low - room, high + room
    for bottom, top in strays:
        if bottom < ceiling and top > floor:
            low, high = min(low, max(bottom, floor)), max(high, min(top, ceiling))
    return low, high
