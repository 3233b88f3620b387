"""Calibrating the accelerometer and the magnetometer, by fitting an ellipsoid to their readings.

Only the length of gravity or of the field is used, so the poses need not be square.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fusion.calibration import stillness
from fusion.calibration.outcome import FACES, Outcome, listed, vector
from fusion.calibration.stillness import complete_rows
from fusion.declarations import Value
from fusion.maths.frames import GRAVITY
from fusion.pipeline.sensor_setup import in_board_axes
from fusion.samples import Array, Table

_PAIRS = ([0, 0, 1], [1, 2, 2])
_WORST_CONDITION = 60.0

# The accelerometer's poses.
_DISTINCT_G = 0.25  # Poses nearer than this, about 14°, are one pose.
_POSES_FOR_CROSS = 12
_MOST_ACCEL_MISFIT = 0.02
_MOST_ACCEL_STRETCH = 1.5
_MOST_ASKEW_DEG = 30.0

# The magnetometer, turned every way.
_FEWEST_READINGS = 50
_MOST_READINGS = 50_000
_GRID_CELLS = 40
_LEAST_COVERAGE = 0.8
_MOST_MAG_MISFIT = 0.05
_ROUGH_MISFIT = 0.25  # Noise about one reading fits a small sphere worse than this.
_MOST_MAG_STRETCH = 2.0


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """`matrix` is symmetric, and takes a reading less `centre` onto the unit sphere."""

    centre: Array
    matrix: Array

    def onto_sphere(self, readings: Array) -> Array:
        return (readings - self.centre) @ self.matrix

    def misfits(self, readings: Array) -> Array:
        """As shares of the radius."""
        return np.asarray(np.linalg.norm(self.onto_sphere(readings), axis=1) - 1.0)

    @property
    def stretch(self) -> float:
        """The longest axis over the shortest. Up to 2, the cross-axis terms stay within a third."""
        return float(np.linalg.cond(self.matrix))

    def as_parameters(self, sensor: str, radius: float, parameters: Mapping[str, Any]) -> dict[str, Value]:
        """Lengths say nothing of signs, so an axis that the user has reversed stays so."""
        diagonal = np.diag(self.matrix)
        cross = self.matrix / np.sqrt(np.outer(diagonal, diagonal))
        scale = np.copysign(diagonal * radius, parameters[f"sensor.{sensor}_scale"])
        return {
            f"sensor.{sensor}_scale": vector(scale),
            f"sensor.{sensor}_offset": vector(self.centre),
            f"sensor.{sensor}_cross": vector(cross[_PAIRS].round(6)),
        }


def fit_ellipsoid(readings: Array, shape: Literal["sphere", "upright", "any"]) -> Ellipsoid | None:
    """By least squares on x·Ax + 2b·x = 1. None if the readings do not pin that shape down."""
    mean, spread = readings.mean(axis=0), float(np.linalg.norm(readings.std(axis=0)))
    if not spread > 0.0:
        return None
    x = (readings - mean) / spread
    squares = (x * x).sum(axis=1, keepdims=True) if shape == "sphere" else x * x
    products = [2.0 * x[:, _PAIRS[0]] * x[:, _PAIRS[1]]] if shape == "any" else []
    design = np.hstack([2.0 * x, squares, *products])
    terms, _, rank, singular = np.linalg.lstsq(design, np.ones(len(x)), rcond=None)
    if rank < design.shape[1] or singular[0] > _WORST_CONDITION * singular[-1]:
        return None
    form = np.eye(3) * terms[3:6]
    if shape == "any":
        form[_PAIRS] = form[_PAIRS[::-1]] = terms[6:]
    sizes, axes = np.linalg.eigh(form)
    if sizes[0] <= 1e-9:
        return None
    centre = -np.linalg.solve(form, terms[:3])
    roots = np.sqrt(sizes / (1.0 + centre @ form @ centre))
    return Ellipsoid(mean + spread * centre, (axes * roots) @ axes.T / spread)


def faces(directions: Array) -> NDArray[np.intp]:
    """For each direction, the nearest end of an axis, as an index into `FACES`."""
    axes = np.abs(directions).argmax(axis=1)
    return np.asarray(2 * axes + (directions[np.arange(len(axes)), axes] < 0.0))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def calibrate_accelerometer(imu: Table, parameters: Mapping[str, Any]) -> Outcome:
    steps = {f"{face} up": 0.0 for face in FACES}
    if refusal := stillness.lacks_accelerometer(imu):
        return Outcome(refusal, steps=steps)
    poses = stillness.find_poses(imu, parameters)
    if not poses:
        return Outcome(
            f"No still pose yet. Keep it still for {stillness.POSE_S:g} s on each side.", steps=steps
        )
    readings = _distinct(poses, parameters)
    zeros = [stillness.rough_zero(readings, parameters)]
    if len(readings) >= len(FACES):
        zeros.append((readings.min(axis=0) + readings.max(axis=0)) / 2.0)
    for number, zero in enumerate(zeros):
        seen = set(faces(readings - zero).tolist())
        if number == 0 or len(seen) == len(FACES):
            steps = {name: float(index in seen) for index, name in enumerate(steps)}
    if missing := [name for name, share in steps.items() if not share]:
        return Outcome(f"Too little motion: no still pose yet with {', '.join(missing)}.", steps=steps)

    full = fit_ellipsoid(readings, "any") if len(readings) >= _POSES_FOR_CROSS else None
    fit = full or fit_ellipsoid(readings, "upright")
    if fit is None or fit.stretch > _MOST_ACCEL_STRETCH:
        text = "These poses fit no likely sensor. Lay each axis straight up and straight down, at rest."
        return Outcome(text, steps=steps)
    if (worst := float(np.abs(fit.misfits(readings)).max())) > _MOST_ACCEL_MISFIT:
        text = f"Too much motion: a pose is {worst:.1%} off 1 g after the fit, so it was not at rest."
        return Outcome(text, steps=steps)
    ups = fit.onto_sphere(readings)
    askew_deg = np.degrees(np.arccos(np.clip([ups.max(axis=0), -ups.min(axis=0)], -1.0, 1.0))).T.ravel()
    if askew_deg.max() > _MOST_ASKEW_DEG:
        name = list(steps)[int(askew_deg.argmax())]
        text = (
            f"Too little motion: the best pose for {name} is {askew_deg.max():.0f}° off. Do that one again."
        )
        return Outcome(text, steps=steps | {name: 0.0})

    blocks = np.vstack([pose.readings for pose in poses])
    before = rms(np.linalg.norm(in_board_axes(blocks, "accel", parameters), axis=1) / GRAVITY - 1.0)
    text = (
        f"{len(readings)} poses, up to {askew_deg.max():.0f}° off their axes.\n"
        f"Error in |g|: {rms(fit.misfits(blocks)):.2%} RMS; with the present settings "
        f"{format(before, '.2%') if before < 10.0 else 'over 1000%'}.\n"
        f"Offset {listed(fit.centre, '.4g')}.\nUnits per g {listed(1.0 / np.diag(fit.matrix), '.5g')}."
    )
    if full:
        text += "\nThe cross-axis terms are fitted too."
    elif len(readings) == len(FACES):
        text += "\nSix poses always fit, so that error is noise. Add a slanted one to check it."
    return Outcome(text, fit.as_parameters("accel", GRAVITY, parameters), steps)


def _distinct(poses: list[stillness.Pose], parameters: Mapping[str, Any]) -> Array:
    """The longest-held of each group of like poses."""
    readings = np.array([pose.reading for pose in sorted(poses, key=lambda pose: -len(pose.readings))])
    near = _DISTINCT_G * stillness.rough_g(readings, parameters)
    kept = readings[:1]
    for reading in readings[1:]:
        if np.linalg.norm(kept - reading, axis=1).min() > near:
            kept = np.vstack([kept, reading])
    return kept


def calibrate_magnetometer(mag: Table, parameters: Mapping[str, Any]) -> Outcome:
    """The field keeps its mean size, since only its direction matters."""
    steps = dict.fromkeys(FACES, 0.0)
    readings = complete_rows(mag.rows(slice(None, None, len(mag) // _MOST_READINGS + 1)), slice(0, 3)).values
    readings = readings[readings.any(axis=1)]
    if not len(readings):
        return Outcome("There are no samples of mag_x, mag_y and mag_z.", steps=steps)
    readings = _spread_evenly(readings)
    sphere = fit_ellipsoid(readings, "sphere") if len(readings) >= _FEWEST_READINGS else None
    if sphere is None or rms(sphere.misfits(readings)) > _ROUGH_MISFIT:
        text = (
            "Too little motion, or a changing field: the readings trace no sphere. Turn it about every axis."
        )
        return Outcome(text, steps=steps)
    fit, kept = _fit_without_spikes(readings)
    shares = _coverage((fit or sphere).onto_sphere(kept))
    steps, coverage = dict(zip(FACES, shares.tolist(), strict=True)), float(shares.mean())
    if coverage < _LEAST_COVERAGE or shares.min() < 0.5:
        thin = ", ".join(face for face, share in steps.items() if share < 1.0)
        text = (
            f"Too little motion: {coverage:.0%} of directions seen. It needs {_LEAST_COVERAGE:.0%}, and half "
            f"of each side. Point the board's {thin} along the field "
            "(north, and steeply down or up), and circle it there."
        )
        return Outcome(text, steps=steps)
    residual = rms((fit or sphere).misfits(kept))
    if fit is None or residual > _MOST_MAG_MISFIT:
        text = (
            f"The field did not stay constant: the residual is {residual:.1%}. "
            "Stop the motors, move away from steel and magnets, and turn it on the spot."
        )
        return Outcome(text, steps=steps)
    present = in_board_axes(np.eye(3) + parameters["sensor.mag_offset"], "mag", parameters)
    radius = abs(np.linalg.det(present) / np.linalg.det(fit.matrix)) ** (1.0 / 3.0)
    text = (
        f"Coverage {coverage:.0%}. Residual {residual:.2%} RMS of a field of {radius:.4g}.\n"
        f"Hard iron {listed(fit.centre, '.4g')}.\nSoft iron stretches the field by {fit.stretch - 1.0:.1%}."
    )
    return Outcome(text, fit.as_parameters("mag", radius, parameters), steps)


def _spread_evenly(readings: Array) -> Array:
    """One reading for each cell of a grid, so that a long rest counts once. Wild ones are left out."""
    low, high = np.percentile(readings, [1.0, 99.0], axis=0)
    span = float((high - low).max()) or 1.0
    offsets = (readings - (low + high) / 2.0) / span
    near = np.linalg.norm(offsets, axis=1) < 1.5
    cells = np.round(offsets[near] * _GRID_CELLS) @ (1.0, 256.0, 65536.0)
    return np.asarray(readings[near][np.unique(cells, return_index=True)[1]])


def _fit_without_spikes(readings: Array) -> tuple[Ellipsoid | None, Array]:
    fit = fit_ellipsoid(readings, "any")
    if fit is not None:
        misfits = np.abs(fit.misfits(readings))
        readings = readings[
            misfits <= max(6.0 * float(np.median(misfits)), float(np.percentile(misfits, 95)))
        ]
        fit = fit_ellipsoid(readings, "any")
    return fit if fit is not None and fit.stretch <= _MOST_MAG_STRETCH else None, readings


def _coverage(directions: Array) -> Array:
    """For each end of an axis, the share of the four quadrants about it that hold readings."""
    octants = (directions > 0.0) @ (1, 2, 4)
    counts = np.bincount(faces(directions) * 8 + octants, minlength=48).reshape(6, 8)
    return np.asarray((counts >= 2).sum(axis=1) / 4.0)
