"""Drawing signals. Nothing else knows how points become pixels."""

import math
from bisect import insort
from typing import NamedTuple, cast

import numpy as np
import pyqtgraph as pg
from numpy.typing import NDArray
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QImage, QPaintEngine, QPainter, QPen
from PyQt6.QtWidgets import QGraphicsWidget

from app.plots.axes import Ruler
from app.session.raster import Raster
from fusion.samples import Array, Flags

NONE_FAINT: Flags = np.empty(0, bool)
_DOT_PIXELS = 3


class Ink(NamedTuple):
    """A pen, and what a raster needs of it."""

    pen: QPen
    colour: int
    width: int
    dashes: tuple[float, ...]

    @classmethod
    def of(cls, pen: QPen) -> "Ink":
        return cls(pen, pen.color().rgb(), pen.width(), tuple(pen.dashPattern()))


def _unseen_pieces(x: Array, y: Array, pixel_s: float) -> NDArray[np.intp]:
    """The first point of each piece of a broken line that is narrower than a pixel."""
    broken = np.concatenate(([True], np.isnan(y), [True]))
    (edges,) = (broken[1:] != broken[:-1]).nonzero()
    starts, ends = edges[::2], edges[1::2]
    return starts[x[ends - 1] - x[starts] < pixel_s]


class Curve:
    """A line, broken wherever a value is NaN. A greater `depth` is drawn on top.

    The points that `faint` marks are drawn with the faint pen.
    """

    def __init__(self, layer: "CurveLayer", depth: float) -> None:
        self.x: Array = np.empty(0)
        self.y: Array = np.empty(0)
        self.extent: tuple[float, float] | None = None
        self.faint: Flags = NONE_FAINT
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

    def set_points(self, x: Array, y: Array, faint: Flags = NONE_FAINT) -> None:
        """`faint` is empty, or has a flag for each point."""
        self.x, self.y, self.faint = x, y, faint
        low, high = float(np.fmin.reduce(y, initial=math.inf)), float(np.fmax.reduce(y, initial=-math.inf))
        self.extent = (low, high) if math.isfinite(high - low) else None
        self._layer.invalidate()

    def strokes(self, pixel_s: float) -> list[tuple[Array, Array, Ink]]:
        """The points to draw with each pen."""
        x, y = self.x, self.y
        if (count := np.count_nonzero(self.faint)) in (0, len(self.faint)):
            strokes = [(x, y, self._faint_ink if count else self.ink)]
        else:  # The faint line reaches a point further, so that the two meet.
            reach = np.convolve(self.faint, (True, True, True))[1:-1]
            strokes = [
                (x, np.where(reach, y, np.nan), self._faint_ink),
                (x, np.where(self.faint, np.nan, y), self.ink),
            ]
        if len(lone := _unseen_pieces(x, y, pixel_s)):
            dot = Ink.of(QPen(strokes[-1][2].pen.color(), _DOT_PIXELS))
            dashes_x, dashes_y = x[lone, None] + (0, pixel_s / 8, np.nan), y[lone, None] + (0, 0, np.nan)
            strokes.append((dashes_x.ravel(), dashes_y.ravel(), dot))
        return strokes

    def clear(self) -> None:
        self._drawn_for = None
        if len(self.x):
            self.set_points(np.empty(0), np.empty(0))

    def remove(self) -> None:
        self._layer.curves.remove(self)
        self._layer.invalidate()


class CurveLayer(QGraphicsWidget):
    """A plot's curves as one kept picture, over which the cursor moves. For an SVG they are paths."""

    def __init__(self, view_box: pg.ViewBox, up: Ruler) -> None:
        super().__init__(view_box)
        self.curves: list[Curve] = []
        self._view_box, self._up = view_box, up
        self._picture = QImage()
        self._picture_for: object = None
        self.setZValue(-1)  # Under the view's own items, such as the cursor.
        view_box.sigResized.connect(self._fill_view)

    def invalidate(self) -> None:
        if self._picture_for is not None:
            self._picture_for = None
            self.update()

    def paint(self, painter: QPainter | None, *_: object) -> None:
        assert painter
        engine, device = painter.paintEngine(), painter.device()
        assert engine and device
        (left, right), (bottom, top) = self._view_box.viewRange()
        box, ratio = self.rect(), device.devicePixelRatioF()
        if box.isEmpty():
            return
        pixel_s = (right - left) / box.width()
        if engine.type() == QPaintEngine.Type.SVG:
            for times, places, ink in self._strokes(pixel_s):
                x, y = (times - left) / pixel_s, (top - places) / (top - bottom) * box.height()
                painter.setPen(ink.pen)
                painter.drawPath(pg.arrayToQPath(x, y, connect="finite"))
            return
        size = (math.ceil(box.width() * ratio), math.ceil(box.height() * ratio))
        corners = ((left, top), (right, bottom))
        if self._picture_for != (size, corners, self._up.logarithmic):
            self._picture_for = (size, corners, self._up.logarithmic)
            self._develop(Raster(*size, *corners), pixel_s, ratio)
        painter.drawImage(QRectF(0, 0, size[0] / ratio, size[1] / ratio), self._picture)

    def _fill_view(self) -> None:
        self.resize(self._view_box.size())

    def _strokes(self, pixel_s: float) -> list[tuple[Array, Array, Ink]]:
        strokes = [stroke for curve in self.curves if curve.extent for stroke in curve.strokes(pixel_s)]
        return [(times, self._up.place(values), ink) for times, values, ink in strokes]

    def _develop(self, raster: Raster, pixel_s: float, ratio: float) -> None:
        for times, places, ink in self._strokes(pixel_s):
            raster.draw(times, places, ink.colour, round(ratio * ink.width) or 1, ink.dashes)
        picture = self._picture = QImage(*raster.size, QImage.Format.Format_ARGB32_Premultiplied)
        memory = picture.bits()
        assert memory is not None
        memory.setsize(picture.sizeInBytes())
        raster.develop(np.ndarray(raster.size[::-1], np.uint32, cast(bytes, memory)))
