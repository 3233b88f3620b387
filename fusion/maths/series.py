"""Signals with holes: reading one at any time but never across a hole, and its runs between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fusion.gaps import INTERPOLATED_PERIODS, TimeSteps
from fusion.samples import Array

_FEWEST_ROWS = 32


@dataclass(frozen=True, eq=False)
class Series:
    """`values` has a row for each component: shape (1, n) in degrees, or (4, n) for quaternions."""

    t: Array
    values: Array
    wraps: bool = False

    @cached_property
    def period_s(self) -> float:
        stride = max(len(self.t) // 512, 1)
        steps = self.t[1::stride] - self.t[:-1:stride]
        return float(np.median(steps[steps > 0.0])) if (steps > 0.0).any() else 0.0

    def between(self, start_s: float, end_s: float) -> "Series":
        rows = rows_between(self.t, start_s, end_s)
        return Series(self.t[rows], self.values[:, rows], self.wraps)

    def at(self, times: Array) -> Array:
        """Interpolated, and NaN outside the track or in a hole."""
        if len(self.t) < 2 or not len(times):
            return np.full((len(self.values), len(times)), np.nan)
        first = int(np.searchsorted(self.t, times[0]))
        if np.array_equal(self.t[first : first + len(times)], times):
            return self.values[:, first : first + len(times)]
        left = np.clip(np.searchsorted(self.t, times, "right") - 1, 0, len(self.t) - 2)
        step = self.t[left + 1] - self.t[left]
        share = (times - self.t[left]) / np.maximum(step, 1e-12)
        before, after = (np.array([row[at] for row in self.values]) for at in (left, left + 1))
        if len(before) == 4:
            after = after * np.copysign(1.0, (before * after).sum(axis=0))
        change = wrapped(after - before) if self.wraps else after - before
        bridged = (step <= INTERPOLATED_PERIODS * self.period_s) & (share >= 0.0) & (share <= 1.0)
        result = before + np.where(bridged, share, np.nan) * change
        result = np.where(share == 0.0, before, np.where(share == 1.0, after, result))
        return result / np.sqrt((result * result).sum(axis=0)) if len(result) == 4 else result


def rows_between(t: Array, start_s: float, end_s: float) -> slice:
    return slice(int(np.searchsorted(t, start_s)), int(np.searchsorted(t, end_s, "right")))


def wrapped(degrees: Array) -> Array:
    return degrees - 360.0 * np.rint(degrees * (1.0 / 360.0))


def paired(estimate: Series, reference: Series, start_s: float, end_s: float) -> tuple[Array, Array, Array]:
    """Times, estimates and references. The faster is read at the slower's times, which costs it least."""
    if reference.period_s > 0.9 * estimate.period_s:
        part = reference.between(start_s, end_s)
        return part.t, estimate.at(part.t), part.values
    part = estimate.between(start_s, end_s)
    return part.t, part.values, reference.at(part.t)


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
