"""Readings that are pinned at a sensor's limit, in whatever unit."""

import numpy as np

from fusion.samples import Array, Flags

_FEWEST = 3
_NEAR = 0.05
# How flat the top is, and how many readings must then lie on it for each that is merely near. A sine has
# 0.05 and 0.3. The looser is for a calibration that drifts.
_BANDS = ((1e-4, 0.15), (3e-3, 1.5))


def pinned(values: Array) -> Flags:
    """Which of one axis's readings pile up at their greatest or their least value."""
    found = np.zeros(len(values), bool)
    sample = values[:: max(1, len(values) // 2000)]
    sample = sample[np.isfinite(sample)]
    if len(sample) < 20:
        return found
    # Made-up data have flat tops too, but no noise. A coarse sensor at rest has only a few levels.
    levels = np.unique(sample)
    if len(levels) < 10:
        return found
    quantum = np.diff(levels).min()
    for sign, top in ((1.0, np.fmax.reduce(values)), (-1.0, -np.fmin.reduce(values))):
        if top < 40.0 * quantum:
            continue
        near = np.flatnonzero(values > (1.0 - _NEAR) * top if sign > 0 else values < -(1.0 - _NEAR) * top)
        shortfalls = top - sign * values[near]
        for band, share in _BANDS:
            flat = shortfalls <= band * top
            below = np.count_nonzero(~flat & (shortfalls <= band * top + 1.5 * quantum))
            piled = flat.sum() >= max(_FEWEST, share * (~flat).sum(), 2 * below)
            if piled and _is_unusual(int(flat.sum()), np.delete(values, near[flat])[:5000], top):
                found[near[flat]] = True
    return found


def _is_unusual(count: int, others: Array, top: float) -> bool:
    """Whether the other readings jitter, and do not come as many alike because they were printed often."""
    changes = np.diff(others)
    bends = np.diff(others[1:][changes != 0.0], 3)
    bends = bends[np.abs(bends) > 1e-5 * top]
    held = np.median(np.diff(np.flatnonzero(changes))) if len(bends) > 10 else np.inf
    return bool(count >= _FEWEST * held and np.mean(bends[1:] * bends[:-1] < 0.0) > 0.25)
