"""Drawing signals. Nothing else knows how points become pixels."""

import math
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QImage, QPaintEngine, QPainter, QPainterPath, QPen

from app.plots.plot_axis import PlotScale
from app.session.raster import Raster
from fusion.samples import Array, Flags


class Curve:
    """A line, broken wherever a value is NaN. A greater `depth` is drawn on top.

    The points that `faint` marks are drawn with `faint_pen`.
    """

    def __init__(self, layer: "CurveLayer", depth: float) -> None:
        self.x: Array = np.empty(0)
        self.y: Array = np.empty(0)
        self.extent: tuple[float, float] | None = None
        self.faint: Flags = np.empty(0, bool)
        self.pen = self.faint_pen = QPen()
        self.depth = depth
        self._layer = layer
        self._drawn_for: object = None
        layer.curves.append(self)

    def set_pen(self, pen: QPen, faint_pen: QPen) -> None:
        self.pen, self.faint_pen = pen, faint_pen
        self._layer.invalidate()

    def is_due(self, occasion: object) -> bool:
        """True once for each new `occasion`, which stands for all that the points depend on."""
        due, self._drawn_for = occasion != self._drawn_for, occasion
        return due

    def set_points(self, x: Array, y: Array, faint: Flags | None = None) -> None:
        faint = np.zeros(len(x), bool) if faint is None else faint
        if y.tobytes() == self.y.tobytes() and (x.tobytes(), faint.tobytes()) == (
            self.x.tobytes(),
            self.faint.tobytes(),
        ):
            return  # A slider leaves many of its estimator's outputs as they were.
        self.x, self.y, self.faint = x, y, faint
        low, high = float(np.fmin.reduce(y, initial=math.inf)), float(np.fmax.reduce(y, initial=-math.inf))
        self.extent = (low, high) if math.isfinite(high - low) else None
        self._layer.invalidate()

    def strokes(self) -> list[tuple[Array, QPen]]:
        """The values to draw with each pen. The faint line reaches a point further, so that the two meet."""
        if (count := np.count_nonzero(self.faint)) in (0, len(self.faint)):
            return [(self.y, self.faint_pen if count else self.pen)]
        reach = np.convolve(self.faint, (True, True, True))[1:-1]
        return [
            (np.where(reach, self.y, np.nan), self.faint_pen),
            (np.where(self.faint, np.nan, self.y), self.pen),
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
            for times, values, pen in self._strokes():
                painter.setPen(pen)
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

    def _strokes(self) -> Iterator[tuple[Array, Array, QPen]]:
        for curve in sorted((curve for curve in self.curves if curve.extent), key=lambda curve: curve.depth):
            yield from ((curve.x, *stroke) for stroke in curve.strokes())

    def _develop(self, raster: Raster, ratio: float) -> None:
        for times, values, pen in self._strokes():
            raster.draw(
                times, values, pen.color().rgb(), max(round(ratio * pen.width()), 1), pen.dashPattern()
            )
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
