"""Amplitude spectra of unevenly sampled signals with gaps, by Welch's method with a Hann window.

A steady sine reads as its amplitude. No window spans a gap, so a gap adds no false content.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion.errors import InputError
from fusion.gaps import INTERPOLATED_PERIODS, TimeSteps
from fusion.samples import Array

_FEWEST_SAMPLES = 16
_LONGEST_WINDOW = 2**16
_SAMPLES_PER_BATCH = 2**18
_PADDING = 2  # With it, a line between two bins reads at most 4% low.
_LINE_OVER_FLOOR = 3.5


class Line(NamedTuple):
    hz: float
    amplitude: float


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`lines` are the peaks that stand clear of their surroundings, the strongest first."""

    hz: Array
    amplitude: Array
    lines: list[Line]
    rate_hz: float
    gaps: int


@dataclass(frozen=True, eq=False)
class Spectrogram:
    """`amplitude` has a row for each step between `edges`, of time or duty, and NaN where nothing fell."""

    hz: Array
    edges: Array
    amplitude: Array
    window_s: float


def _steps(t: Array) -> tuple[float, float]:
    """The sample period, and the longest step that a window may span."""
    steps = np.diff(t)
    if len(t) < _FEWEST_SAMPLES or not (steps > 0.0).any():
        raise InputError(f"A spectrum needs {_FEWEST_SAMPLES} samples, and this range has too few.")
    longest_s = INTERPOLATED_PERIODS * float(np.percentile(steps[steps > 0.0], 80))
    median_s = np.median(steps)
    regular = np.abs(steps - median_s) < 0.5 * median_s
    # Lost samples must not stretch a steady clock's period; samples that come in bursts have only a mean.
    return float(steps[regular if regular.mean() > 0.9 else steps <= longest_s].mean()), longest_s


def sample_rate_hz(t: Array, values: Array) -> float:
    """The rate at which there are values, gaps aside. Raises InputError."""
    return 1.0 / _steps(t[np.isfinite(values)])[0]


class _Runs:
    """A signal's unbroken stretches."""

    def __init__(self, t: Array, values: Array, wraps: bool) -> None:
        kept = np.abs(values) < 1e100  # Anything larger is corrupt, and its square would overflow.
        self.t, self.values = t[kept], values[kept]
        self.period_s, longest_s = _steps(self.t)
        if wraps:
            self.values = np.unwrap(self.values, period=360.0)
        breaks = np.flatnonzero(np.diff(self.t) > longest_s)
        self.starts_s = self.t[np.append(0, breaks + 1)]
        self.lengths = ((self.t[np.append(breaks, -1)] - self.starts_s) / self.period_s + 1.01).astype(int)

    def fitting(self, size: float) -> int:
        """The window nearest to `size` samples that leaves at least half of the data usable."""
        lengths = np.sort(self.lengths)
        typical = int(lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)])
        if typical < _FEWEST_SAMPLES:
            raise InputError(f"A spectrum needs {_FEWEST_SAMPLES} samples in a row, and gaps leave fewer.")
        return min(max(round(size), _FEWEST_SAMPLES), typical, _LONGEST_WINDOW)

    def windows(self, size: int, hop: float) -> Array:
        """When each window starts. They reach both ends of every run, at most `hop` samples apart."""
        spare = self.lengths - size
        return np.concatenate(
            [
                start_s + self.period_s * np.rint(np.linspace(0, room, math.ceil(room / hop) + 1))
                for start_s, room in zip(self.starts_s[spare >= 0], spare[spare >= 0], strict=True)
            ]
        )

    def frequencies(self, size: int) -> Array:
        return np.arange(_PADDING, _PADDING * size // 2 + 1) / (_PADDING * size * self.period_s)

    def squares(self, starts_s: Array, size: int, check: Callable[[], None]) -> Iterator[tuple[slice, Array]]:
        """The squared amplitudes of each window, a batch at a time."""
        taper, ramp = np.hanning(size + 1)[:-1], np.arange(size) - (size - 1) / 2
        count = max(_SAMPLES_PER_BATCH // size, 1)
        for first in range(0, len(starts_s), count):
            check()
            rows = slice(first, first + count)
            frames = np.interp(starts_s[rows, None] + self.period_s * np.arange(size), self.t, self.values)
            frames -= frames.mean(axis=1, keepdims=True)
            frames -= (frames * ramp).sum(axis=1, keepdims=True) * (ramp / (ramp * ramp).sum())
            transform = np.fft.rfft(frames * taper, _PADDING * size)[:, _PADDING:]
            yield rows, (np.abs(transform) * (2.0 / taper.sum())) ** 2


def spectrum(
    t: Array, values: Array, wraps: bool = False, check: Callable[[], None] = lambda: None
) -> Spectrum:
    """`wraps` marks an angle in degrees, and `check` may raise to cancel. Raises InputError."""
    runs = _Runs(t, values, wraps)
    size = runs.fitting(max(runs.lengths.sum() // 4, 256))
    starts_s = runs.windows(size, size / 4)
    total = np.sum([squares.sum(axis=0) for _, squares in runs.squares(starts_s, size, check)], axis=0)
    hz, amplitude = runs.frequencies(size), np.sqrt(total / len(starts_s))
    noise = 1e-9 * float(np.abs(runs.values).max())  # Rounding alone makes peaks in a constant.
    return Spectrum(
        hz, amplitude, _lines(hz, amplitude, noise), 1.0 / runs.period_s, int(TimeSteps().gaps(runs.t).sum())
    )


def _lines(hz: Array, amplitude: Array, noise: float) -> list[Line]:
    middle = amplitude[1:-1]
    peaks = 1 + np.flatnonzero((middle > amplitude[:-2]) & (middle >= amplitude[2:]) & (middle > noise))
    lines: list[Line] = []
    for peak in peaks[np.argsort(-amplitude[peaks])][:200]:
        reach = max(6 * _PADDING, peak // 3)
        around = amplitude[max(peak - reach, 0) : peak + reach + 1]
        height = amplitude[peak]
        if height == around.max() and height > _LINE_OVER_FLOOR * np.median(around):
            # A Hann window's main lobe is nearly a parabola in the logarithm.
            before, top, after = np.log(np.maximum(amplitude[peak - 1 : peak + 2], 1e-3 * height))
            shift = 0.5 * (before - after) / (before - 2.0 * top + after)
            crest = math.exp(top - 0.25 * (before - after) * shift)
            lines.append(Line(float(hz[peak] + shift * (hz[1] - hz[0])), crest))
    return [line for line in lines if line.amplitude > 0.01 * lines[0].amplitude]


def spectrogram(
    t: Array,
    values: Array,
    duty: tuple[Array, Array] | None = None,
    wraps: bool = False,
    check: Callable[[], None] = lambda: None,
) -> Spectrogram:
    """Spectra along time, or sorted by `duty`, given as its times and values. Raises InputError."""
    runs = _Runs(t, values, wraps)
    span_s = float(runs.t[-1] - runs.t[0])
    size = runs.fitting(min(max(min(span_s / 8, 2.5) / runs.period_s, 32), 4096))
    window_s = size * runs.period_s
    hop = max(size / 8 if len(t) < 200_000 else size / 2, 1)
    starts_s = runs.windows(size, hop)
    places = starts_s + window_s / 2
    if duty is None:
        step_s = max(1.01 * hop * runs.period_s + runs.period_s, span_s / 600)
        edges = places[0] + step_s * (np.arange(int(np.ptp(places) / step_s + 0.5) + 2) - 0.5)
    else:
        places = _mean_duty(*duty, starts_s, window_s)
        starts_s, places = starts_s[np.isfinite(places)], places[np.isfinite(places)]
        if not len(places):
            raise InputError("No duty from 0 to 1 lies beside this signal in this range.")
        # Tenths are the offset table's rows. A hovering vehicle's narrow range needs finer steps.
        edges = np.linspace(0.0, 1.0, 11 if np.ptp(places) > 0.5 else 41)
    columns = np.clip(np.searchsorted(edges, places, "right") - 1, 0, len(edges) - 2)
    hz = runs.frequencies(size)
    sums = np.zeros((len(edges) - 1, len(hz)))
    for rows, squares in runs.squares(starts_s, size, check):
        for column in np.unique(columns[rows]):
            sums[column] += squares[columns[rows] == column].sum(axis=0)
    counts = np.bincount(columns, minlength=len(sums))
    return Spectrogram(hz, edges, np.sqrt(sums / np.where(counts, counts, np.nan)[:, None]), window_s)


def _mean_duty(t: Array, duty: Array, starts_s: Array, window_s: float) -> Array:
    """NaN for a window with no duty in it, or with one that is not a ratio."""
    kept = (duty >= 0.0) & (duty <= 1.01)
    first, end = (np.searchsorted(t[kept], times) for times in (starts_s, starts_s + window_s))
    sums = np.append(0.0, np.cumsum(duty[kept]))
    return (sums[end] - sums[first]) / np.where(end > first, end - first, np.nan)


def peaks_between(hz: Array, amplitude: Array, edges_hz: Array) -> Array:
    """The last axis redrawn onto bands: the largest bin in each, so that a coarse scale loses no line."""
    starts = np.searchsorted(hz, edges_hz)
    place = np.interp(np.sqrt(edges_hz[:-1] * edges_hz[1:]), hz, np.arange(len(hz)))
    left = np.minimum(place.astype(int), len(hz) - 2)
    between = amplitude[..., left] + (place - left) * (amplitude[..., left + 1] - amplitude[..., left])
    used = amplitude[..., : max(np.searchsorted(hz, edges_hz[-1], "right"), 1)]
    largest = np.maximum.reduceat(used, np.minimum(starts[:-1], used.shape[-1] - 1), axis=-1)
    return np.where(starts[1:] > starts[:-1], largest, between)
