"""Fitting an ellipsoid to readings of a vector whose length is constant."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fusion.calibration.outcome import vector
from fusion.declarations import Value
from fusion.samples import Array

_PAIRS = ([0, 0, 1], [1, 2, 2])
_WORST_CONDITION = 60.0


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
