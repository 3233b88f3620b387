"""What the vehicle panel draws: flat faces in body axes, about two units across.

The right side is green and the left red, so that inverted flight cannot be taken for level.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fusion.samples import Array

_MIRROR = np.array([1.0, -1.0, 1.0])


class Shape:
    """`faces` are corners and a hue. `outlines` are the lines that draw the truth.

    The first `walls` faces close a body around the origin, and so can be seen from outside only.
    """

    def __init__(
        self, faces: Sequence[tuple[ArrayLike, str]], outlines: Sequence[ArrayLike], walls: int = 0
    ) -> None:
        polygons = [np.array(face, float) for face, _ in faces]
        normals = np.array([np.cross(face[1] - face[0], face[2] - face[0]) for face in polygons])
        self.normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        self.normals *= np.array(
            [[-1.0 if face[0] @ normal < 0 else 1.0] for face, normal in zip(polygons, normals, strict=True)]
        )
        self.walls = walls
        self.hues = [hue for _, hue in faces]
        self.corners = np.concatenate(polygons)
        self.starts = np.cumsum([0, *map(len, polygons)])
        self.outlines = [np.array(line, float) for line in outlines]


def circle(radius: float, centre: ArrayLike = (0, 0, 0), sides: int = 14) -> Array:
    """Level, and closed."""
    angles = np.linspace(0, math.tau, sides + 1)
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) + centre


def _slab(corners: ArrayLike, thickness: float, hues: str) -> list[tuple[ArrayLike, str]]:
    """Four corners on top. `hues` are those of the top, the bottom and each side in turn."""
    top = np.array(corners, float)
    bottom = top + np.array([0, 0, thickness])
    sides = [np.array([top[side - 1], top[side], bottom[side], bottom[side - 1]]) for side in range(4)]
    return list(zip([top, bottom, *sides], hues.split(), strict=True))


def _plane() -> Shape:
    nose, tail, side, top, keel = (1, 0, 0), (-0.9, 0, 0), (0.4, 0.13, 0), (0.4, 0, -0.15), (0.4, 0, 0.11)
    wing = (side, (0.05, 1, -0.06), (-0.15, 1, -0.06), (-0.1, 0.08, 0))
    tailplane = ((-0.6, 0.03, 0), (-0.82, 0.38, 0), (-0.94, 0.38, 0), tail)
    fin = ((-0.55, 0, -0.04), (-0.84, 0, -0.42), (-0.97, 0, -0.42), tail)
    hull = ((nose, side, top), (nose, side, keel), (tail, side, top), (tail, side, keel))
    blue = [(np.array(face) * mirror, "blue") for face in (*hull, tailplane) for mirror in (1.0, _MIRROR)]
    half = np.array([nose, *wing, *tailplane])
    return Shape(
        [*blue, (wing, "green"), (np.array(wing) * _MIRROR, "red"), (fin, "yellow")],
        [half, half * _MIRROR, [nose, top, *fin]],
    )


def _multirotor() -> Shape:
    body = ((0.32, -0.13, -0.08), (0.32, 0.13, -0.08), (-0.3, 0.15, -0.08), (-0.3, -0.15, -0.08))
    nose = ((0.6, 0, 0), *body[:2])
    faces = [*_slab(body, 0.16, "blue grey blue blue blue blue"), (nose, "yellow")]
    outlines: list[ArrayLike] = [(*nose, nose[0])]
    for x in (0.58, -0.58):
        for y, hue in ((0.58, "green"), (-0.58, "red")):
            hub, across = np.array([x, y, -0.04]), np.array([y, -x, 0.0]) * 0.06
            faces.append(((0.25 * hub + across, hub + across, hub - across, 0.25 * hub - across), "blue"))
            faces.append((rotor := circle(0.3, (x, y, -0.12)), hue))
            outlines += [rotor, np.array([0 * hub, hub])]
    return Shape(faces, outlines, walls=6)


def _board() -> Shape:
    """Flat faces are sorted by their middles, so the arrow is a part of the top and does not lie on it."""
    corners = ((0.85, -0.6, -0.05), (0.85, 0.6, -0.05), (-0.85, 0.6, -0.05), (-0.85, -0.6, -0.05))
    tip, right, left = (0.85, 0, -0.05), (-0.85, 0.3, -0.05), (-0.85, -0.3, -0.05)
    top = [((tip, right, left), "yellow"), ((tip, *corners[1:3], right), "green")]
    top.append(((tip, corners[0], corners[3], left), "red"))
    rest = _slab(corners, 0.1, "blue grey blue blue blue blue")[1:]
    return Shape([*top, *rest], [(*corners, corners[0]), (left, tip, right)], walls=8)


SHAPES = {"plane": _plane(), "multirotor": _multirotor(), "board": _board()}
