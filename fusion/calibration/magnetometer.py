"""Hard and soft iron, from turning the vehicle every way."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.calibration.ellipsoid import Ellipsoid, faces, fit_ellipsoid, rms
from fusion.calibration.outcome import FACES, Outcome, listed
from fusion.calibration.stillness import complete_rows
from fusion.pipeline.sensor_setup import in_board_axes
from fusion.samples import Array, Table

_FEWEST_READINGS = 50
_MOST_READINGS = 50_000
_GRID_CELLS = 40
_LEAST_COVERAGE = 0.8
_MOST_MISFIT = 0.05
_ROUGH_MISFIT = 0.25  # Noise about one reading fits a small sphere worse than this.
_MOST_STRETCH = 2.0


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
    if fit is None or residual > _MOST_MISFIT:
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
    return fit if fit is not None and fit.stretch <= _MOST_STRETCH else None, readings


def _coverage(directions: Array) -> Array:
    """For each end of an axis, the share of the four quadrants about it that hold readings."""
    octants = (directions > 0.0) @ (1, 2, 4)
    counts = np.bincount(faces(directions) * 8 + octants, minlength=48).reshape(6, 8)
    return np.asarray((counts >= 2).sum(axis=1) / 4.0)
