"""The runs of a signal between its gaps, for methods that need even steps."""

from collections.abc import Iterator

import numpy as np

from fusion.gaps import TimeSteps
from fusion.samples import Array

_FEWEST_ROWS = 32


def stretches(t: Array, values: Array) -> Iterator[tuple[Array, Array]]:
    """Each run between gaps, on evenly spaced times."""
    kept = np.isfinite(values).all(axis=1)
    t, values = t[kept], values[kept]
    cuts = np.flatnonzero(TimeSteps().gaps(t))
    for times, rows in zip(np.split(t, cuts), np.split(values, cuts), strict=True):
        if len(times) >= _FEWEST_ROWS and times[-1] > times[0]:
            even = np.linspace(times[0], times[-1], len(times))
            even = times if np.allclose(even, times, rtol=0.0, atol=1e-6) else even
            yield even, np.column_stack([np.interp(even, times, column) for column in rows.T])


def mean_step_s(t: Array) -> float:
    return float(t[-1] - t[0]) / (len(t) - 1)
