"""Drawing signals. Nothing else knows how points become pixels."""

import math

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QImage, QPaintEngine, QPainter, QPen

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
        if all(
            new.tobytes() == old.tobytes() for new, old in ((y, self.y), (x, self.x), (faint, self.faint))
        ):
            return  # A slider leaves many of its estimator's outputs as they were.
        self.x, self.y, self.faint = x, y, faint
        finite = y[np.isfinite(y)]
        self.extent = (float(finite.min()), float(finite.max())) if len(finite) else None
        self._layer.invalidate()

    def strokes(self) -> list[tuple[Array, QPen]]:
        """The values to draw with each pen. The faint line reaches a point further, so that the two meet."""
        if not self.faint.any():
            return [(self.y, self.pen)]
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


class CurveLayer(pg.GraphicsWidget):
    """The curves of a view box, as one kept picture. For an SVG they are drawn as paths."""

    def __init__(self, view_box: pg.ViewBox) -> None:
        super().__init__(view_box)
        self.curves: list[Curve] = []
        self._picture = QImage()
        self._pixels = np.empty(0, np.uint32)  # The picture's memory.
        self._picture_for: object = None
        self.setZValue(-200)
        self.setAcceptedMouseButtons(Qt.MouseButton.NoButton)
        view_box.sigResized.connect(self._fill_box)
        view_box.sigRangeChanged.connect(self.invalidate)

    def invalidate(self) -> None:
        if self._picture_for is not None:
            self._picture_for = None
            self.update()

    def paint(self, painter: QPainter, *_: object) -> None:
        curves = sorted((curve for curve in self.curves if curve.extent), key=lambda curve: curve.depth)
        (left, right), (bottom, top) = self.parentItem().viewRange()
        box, engine, device = self.rect(), painter.paintEngine(), painter.device()
        assert engine and device
        ratio = device.devicePixelRatioF()
        width, height = math.ceil(box.width() * ratio), math.ceil(box.height() * ratio)
        kept, self._picture_for = self._picture_for == (width, height), (width, height)
        if not (curves and width and height and left < right and bottom < top):
            return
        strokes = ((curve.x, *stroke) for curve in curves for stroke in curve.strokes())
        if engine.type() == QPaintEngine.Type.SVG:
            self._picture_for = ()
            for times, values, pen in strokes:
                x = (times - left) / (right - left) * box.width()
                y = (top - values) / (top - bottom) * box.height()
                painter.setPen(pen)
                painter.drawPath(pg.arrayToQPath(x, y, connect="finite"))
            return
        if not kept:
            raster = Raster(width, height, (left, top), (right, bottom))
            for times, values, pen in strokes:
                thickness = max(round(ratio * pen.width()), 1)
                raster.draw(times, values, pen.color().rgb(), thickness, pen.dashPattern())
            self._pixels = raster.rows()
            self._picture = pg.functions.ndarray_to_qimage(
                self._pixels, QImage.Format.Format_ARGB32_Premultiplied
            )
        painter.drawImage(QRectF(0, 0, width / ratio, height / ratio), self._picture)

    def _fill_box(self) -> None:
        self.setGeometry(self.parentItem().rect())


class LimitLines:
    """Level lines across a view box."""

    def __init__(self, view_box: pg.ViewBox) -> None:
        self._view_box = view_box
        self._levels: list[tuple[float, QColor]] = []
        self._items: list[pg.InfiniteLine] = []

    @property
    def values(self) -> list[float]:
        return [value for value, _ in self._levels]

    def show(self, levels: list[tuple[float, QColor]]) -> None:
        if levels == self._levels:
            return
        for item in self._items:
            self._view_box.removeItem(item)
        self._levels, self._items = levels, []
        for value, colour in levels:
            pen = QPen(colour, 1, Qt.PenStyle.CustomDashLine)
            pen.setDashPattern([12.0, 6.0])
            pen.setCosmetic(True)
            self._items.append(item := pg.InfiniteLine(value, angle=0, pen=pen))
            item.setZValue(100)
            self._view_box.addItem(item, ignoreBounds=True)
