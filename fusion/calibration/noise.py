"""The Allan deviation of a still IMU, and the noise figures of IEEE Std 952 that fit it.

The Allan variance is taken as N²/τ + (0.664 B)² + K² τ/3: white noise, bias instability and a random walk.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.calibration.stillness import block_means
from fusion.errors import InputError
from fusion.findings import spelled
from fusion.gaps import TimeSteps
from fusion.pipeline.freezing import FreezeWatch
from fusion.pipeline.intake import in_order
from fusion.pipeline.sensor_setup import in_board_axes
from fusion.samples import Array, Table

_OFFSET_ROUNDING = 5e-6  # rad/s
FIGURES = ("noise density", "bias instability", "random walk")
# By sensor: the factor from SI, then the units of its readings and of each figure.
UNITS = {
    "gyro": (math.degrees(1.0), "°/s", ("°/s/√Hz", "°/s", "°/s/√s")),
    "accel": (1.0, "m/s²", ("m/s²/√Hz", "m/s²", "m/s²/√s")),
}

_SHORTEST_S, _FEWEST_ROWS = 5.0, 100
_PER_DECADE = 8
_FEWEST_CLUSTERS = 4
_FLICKER = 2.0 * math.log(2.0) / math.pi
_UNFILTERED_S = 0.1  # Below this, a sensor's own low-pass bends the curve.
_SURE_SHARE = 0.1  # A figure is given only if its standard error is below this share of it.
_MOVING = np.repeat([math.radians(1.0), 0.15], 3)  # rad/s and m/s², of a quarter second's mean.
_MOVING_DEVIATIONS, _DRIFT_BLOCKS = 7.0, 80


@dataclass(frozen=True, eq=False)
class Axis:
    """In SI units. A figure is None where the recording is too short to show it."""

    column: str
    mean: float
    deviations: Array
    figures: tuple[float | None, ...]

    @property
    def sensor(self) -> str:
        return self.column.partition("_")[0]


@dataclass(frozen=True, eq=False)
class Noise:
    """`parameters` are those that follow from the figures, as they are typed."""

    duration_s: float
    rate_hz: float
    taus_s: Array
    axes: list[Axis]
    parameters: dict[str, str]
    remarks: list[str]


def allan_deviation(values: Array, counts: Any) -> Array:
    """The overlapping one, for clusters of each of these numbers of samples."""
    sums = np.append(0.0, np.cumsum(values - values.mean()))
    bends = (sums[2 * count :] - 2.0 * sums[count:-count] + sums[: -2 * count] for count in counts)
    return np.sqrt([each @ each / (2.0 * len(each)) for each in bends]) / counts


def measure_noise(imu: Table | None, parameters: Mapping[str, Any]) -> Noise:
    """In the board's own axes, after its calibration. Raises InputError if it moves or is too short."""
    imu, remarks = _still_stretch(imu, parameters)
    duration_s = float(imu.t[-1] - imu.t[0])
    rate_hz, most = (len(imu) - 1) / duration_s, len(imu) // _FEWEST_CLUSTERS
    counts = np.unique(np.geomspace(1, most, round(_PER_DECADE * math.log10(most)) + 1).round().astype(int))
    axes = []
    for column in imu.columns:
        deviations = allan_deviation(imu[column], counts)
        figures = _fit(counts / rate_hz, deviations, duration_s, rate_hz)
        axes.append(Axis(column, float(imu[column].mean()), deviations, figures))
    for index, figure in enumerate(FIGURES):
        if lacking := [axis.column for axis in axes if axis.figures[index] is None]:
            which = "" if len(lacking) == len(axes) else f" of {', '.join(lacking)}"
            remarks.append(f"{duration_s:.0f} s are too short to show the {figure}{which}, or there is none.")
    return Noise(duration_s, rate_hz, counts / rate_hz, axes, _parameters(axes, parameters), remarks)


def _still_stretch(imu: Table | None, parameters: Mapping[str, Any]) -> tuple[Table, list[str]]:
    if imu is None or not len(imu := in_order(imu)):
        raise InputError("There is no IMU to measure.")
    frozen = FreezeWatch().update(imu)
    if frozen is not None:
        raise InputError(
            f"The IMU is frozen at {imu.t[frozen.any(axis=1)][0]:.1f} s, so its noise is not real."
        )
    values = np.hstack(
        [
            in_board_axes(imu.values[:, first : first + 3], sensor, parameters)
            for first, sensor in ((0, "gyro"), (3, "accel"))
        ]
    )
    sane = np.abs(values) < 1e6
    present = sane.any(axis=0)
    rows = sane[:, present].all(axis=1)
    t, values = imu.t[rows], values[rows][:, present]
    edges = [0, *np.flatnonzero(TimeSteps().gaps(t)), len(t)]
    longest = int(np.diff(edges).argmax())
    stretch = Table(t, values, tuple(np.array(imu.columns)[present].tolist())).rows(
        slice(*edges[longest : longest + 2])
    )
    if len(stretch) < _FEWEST_ROWS or stretch.t[-1] - stretch.t[0] < _SHORTEST_S or not present.any():
        raise InputError(
            f"The noise needs at least {_SHORTEST_S:g} s and {_FEWEST_ROWS} samples with no gap."
        )
    _refuse_motion(stretch, _MOVING[present])
    used = f"It has gaps, so only its longest stretch is used: {stretch.t[0]:.1f} to {stretch.t[-1]:.1f} s."
    return stretch, [used] * (len(edges) > 2)


def _refuse_motion(imu: Table, limits: Array) -> None:
    blocks = block_means(imu).rows(slice(1, -1))
    # Against the nearby seconds, since a bias may wander far in hours. Noise scales down in a mean.
    parts = np.array_split(blocks.values, max(1, len(blocks) // _DRIFT_BLOCKS))
    strays = np.vstack([np.abs(part - np.median(part, axis=0)) for part in parts])
    noise = np.median(np.abs(np.diff(imu.values[:100_000], axis=0)), axis=0) * math.sqrt(
        len(blocks) / len(imu)
    )
    moving = (strays > np.clip(_MOVING_DEVIATIONS * noise, limits, 5.0 * limits)).any(axis=1)
    if moving.any():
        first_s, last_s = blocks.t[moving][[0, -1]]
        raise InputError(
            f"The sensor moves between {first_s:.1f} and {last_s + 0.25:.1f} s, so its noise cannot be "
            "measured. Record it lying still with the motors off, or choose a still range."
        )


def _fit(taus_s: Array, deviations: Array, duration_s: float, rate_hz: float) -> tuple[float | None, ...]:
    """By least squares with no negative term. A point weighs by the number of clusters behind it."""
    from scipy.optimize import nnls

    kept = taus_s >= min(_UNFILTERED_S, duration_s / 500.0) - 0.5 / rate_hz
    taus_s, variances = taus_s[kept], deviations[kept] ** 2
    if not variances.all():
        return 0.0, None, None
    design = np.column_stack([1.0 / taus_s, np.full(len(taus_s), _FLICKER), taus_s / 3.0])
    # The points overlap, about three to an octave, and no sensor follows the model to better than 1%.
    shares, model = np.sqrt(3.0 * 1.5 * taus_s / duration_s + 0.01**2), variances
    for _ in range(4):
        weighted = design / (shares * model)[:, None]
        terms = nnls(weighted, variances / (shares * model))[0]
        model = design @ terms
    # Each term's error as a share of itself. A term that the fit leaves out is taken to be absent.
    used = (weighted * terms)[:, terms > 0.0]
    errors = np.full(3, np.inf)
    errors[terms > 0.0] = np.sqrt(np.diag(np.linalg.pinv(used.T @ used)))
    return tuple(
        math.sqrt(term) if error < 2.0 * _SURE_SHARE else None
        for term, error in zip(terms, errors, strict=True)
    )


def _parameters(axes: list[Axis], parameters: Mapping[str, Any]) -> dict[str, str]:
    gyro, accel = (
        max((axis.figures[0] or 0.0 for axis in axes if axis.sensor == name), default=0.0) for name in UNITS
    )
    values = {"attitude.gyro_noise": math.degrees(gyro), "attitude.accel_noise": accel}
    found = {name: f"{min(max(value, 0.001), 5.0):.3g}" for name, value in values.items() if value}
    means = {axis.column: axis.mean for axis in axes}
    scales = parameters["sensor.gyro_scale"]
    offsets = np.array([means.get(f"gyro_{axis}", 0.0) for axis in "xyz"]) / scales
    if offsets.any():
        within = _OFFSET_ROUNDING / np.abs(scales).max()
        found["sensor.gyro_offset"] = spelled(offsets + parameters["sensor.gyro_offset"], within)
    return found


def describe(noise: Noise) -> list[list[str]]:
    """A table for people: a row of headings, then one for each axis."""
    rows = [["", *FIGURES]]
    for axis in noise.axes:
        factor, _, units = UNITS[axis.sensor]
        cells = (
            "–" if value is None else f"{factor * value:.3g} {unit}"
            for value, unit in zip(axis.figures, units, strict=True)
        )
        rows.append([axis.column, *cells])
    return rows
