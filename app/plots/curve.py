"""Drawing signals. Nothing else knows how points become pixels."""

import math
from bisect import insort
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QImage, QPaintEngine, QPainter, QPainterPath, QPen

from app.plots.plot_axis import PlotScale
from app.session.raster import Raster, extent_of
from fusion.samples import Array, Flags

_NONE_FAINT: Flags = np.empty(0, bool)


class Ink(NamedTuple):
    """A pen, and what a raster needs of it."""

    pen: QPen
    colour: int
    width: int
    dashes: tuple[float, ...]

    @classmethod
    def of(cls, pen: QPen) -> "Ink":
        return cls(pen, pen.color().rgb(), pen.width(), tuple(pen.dashPattern()))


class Curve:
    """A line, broken wherever a value is NaN. A greater `depth` is drawn on top.

    The points that `faint` marks are drawn with the faint pen.
    """

    def __init__(self, layer: "CurveLayer", depth: float) -> None:
        self.x: Array = np.empty(0)
        self.y: Array = np.empty(0)
        self.extent: tuple[float, float] | None = None
        self.faint: Flags = _NONE_FAINT
        self.ink = self._faint_ink = Ink.of(QPen())
        self.depth = depth
        self._layer = layer
        self._drawn_for: object = None
        insort(layer.curves, self, key=lambda curve: curve.depth)

    def set_pen(self, pen: QPen, faint_pen: QPen) -> None:
        self.ink, self._faint_ink = Ink.of(pen), Ink.of(faint_pen)
        self._layer.invalidate()

    def is_due(self, occasion: object) -> bool:
        """True once for each new `occasion`, which stands for all that the points depend on."""
        due, self._drawn_for = occasion != self._drawn_for, occasion
        return due

    def set_points(self, x: Array, y: Array, faint: Flags = _NONE_FAINT) -> None:
        """`faint` is empty, or has a flag for each point."""
        if y.tobytes() == self.y.tobytes() and (x.tobytes(), faint.tobytes()) == (
            self.x.tobytes(),
            self.faint.tobytes(),
        ):
            return  # A slider leaves many of its estimator's outputs as they were.
        self.x, self.y, self.faint = x, y, faint
        low, high = extent_of(y)
        self.extent = (low, high) if math.isfinite(high - low) else None
        self._layer.invalidate()

    def strokes(self) -> list[tuple[Array, Ink]]:
        """The values to draw with each pen. The faint line reaches a point further, so that the two meet."""
        if (count := self.faint.tobytes().count(1)) in (0, len(self.faint)):
            return [(self.y, self._faint_ink if count else self.ink)]
        reach = np.convolve(self.faint, (True, True, True))[1:-1]
        return [
            (np.where(reach, self.y, np.nan), self._faint_ink),
            (np.where(self.faint, np.nan, self.y), self.ink),
        ]

    def clear(self) -> None:
        self._drawn_for = None
        if len(self.x):
            self.set_points(np.empty(0), np.empty(0))

    def remove(self) -> None:
        self._layer.curves.remove(self)
        self._layer.invalidate()


class CurveLayer:
    """Curves as one kept picture. For an SVG they are drawn as paths."""

    def __init__(self, changed: Callable[[], object]) -> None:
        self.curves: list[Curve] = []
        self._changed = changed
        self._picture = QImage()
        self._picture_for: object = None

    def invalidate(self) -> None:
        if self._picture_for is not None:
            self._picture_for = None
            self._changed()

    def paint(
        self, painter: QPainter, scale: PlotScale, grid: tuple[float, float], part: tuple[float, float]
    ) -> None:
        """The times of `part`, on the pixels that a view of `grid` has, moved to where `scale` shows them."""
        box, engine, device = scale.box, painter.paintEngine(), painter.device()
        assert engine and device
        if engine.type() == QPaintEngine.Type.SVG:
            for times, values, ink in self._strokes():
                painter.setPen(ink.pen)
                painter.drawPath(line_path(scale.x_of(times), scale.y_of(values)))
            return
        ratio = device.devicePixelRatioF()
        pixel_s = (grid[1] - grid[0]) / math.ceil(box.width() * ratio)
        first, end = (round((t - grid[0]) / pixel_s) for t in part)
        size = (max(end - first, 1), math.ceil(box.height() * ratio))
        left_s, (bottom, top) = grid[0] + first * pixel_s, scale.values
        corners = ((left_s, top), (left_s + size[0] * pixel_s, bottom))
        if self._picture_for != (size, corners):
            self._picture_for = (size, corners)
            self._develop(Raster(*size, *corners), ratio)
        shift = first - round((scale.times[0] - grid[0]) / pixel_s)
        painter.drawImage(
            QRectF(box.left() + shift / ratio, box.top(), size[0] / ratio, size[1] / ratio), self._picture
        )

    def _strokes(self) -> list[tuple[Array, Array, Ink]]:
        return [(curve.x, *stroke) for curve in self.curves if curve.extent for stroke in curve.strokes()]

    def _develop(self, raster: Raster, ratio: float) -> None:
        for times, values, ink in self._strokes():
            raster.draw(times, values, ink.colour, round(ratio * ink.width) or 1, ink.dashes)
        picture = self._picture = QImage(*raster.size, QImage.Format.Format_ARGB32_Premultiplied)
        memory = picture.bits()
        assert memory is not None
        memory.setsize(picture.sizeInBytes())
        raster.develop(np.ndarray(raster.size[::-1], np.uint32, cast(bytes, memory)))


def line_path(x: Array, y: Array) -> QPainterPath:
    """Broken wherever a value is NaN."""
    from pyqtgraph import arrayToQPath

    path: QPainterPath = arrayToQPath(x, y, connect="finite")
    return path
