"""Drawing one signal. Nothing else knows how points become pixels."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QColor, QPen

from fusion.samples import Array


class Curve:
    """A line in a view box, broken wherever a value is NaN. A greater `depth` is drawn on top."""

    def __init__(self, view_box: pg.ViewBox, depth: float) -> None:
        self.x: Array = np.empty(0)
        self.y: Array = np.empty(0)
        self.extent: tuple[float, float] | None = None
        self._view_box = view_box
        self._drawn_for: object = None
        self._item = pg.PlotCurveItem(antialias=False, connect="finite")
        self._item.setZValue(depth)
        view_box.addItem(self._item, ignoreBounds=True)

    def set_pen(self, pen: QPen) -> None:
        self._item.setPen(pen)

    def is_due(self, occasion: object) -> bool:
        """True once for each new `occasion`, which stands for all that the points depend on."""
        due, self._drawn_for = occasion != self._drawn_for, occasion
        return due

    def set_points(self, x: Array, y: Array) -> None:
        if np.array_equal(x, self.x, equal_nan=True) and np.array_equal(y, self.y, equal_nan=True):
            return  # A paused view of a live link asks for the same points on every tick.
        self.x, self.y = x, y
        finite = y[np.isfinite(y)]
        self.extent = (float(finite.min()), float(finite.max())) if len(finite) else None
        if self.extent is None:
            x = y = np.empty(0)
        self._item.setData(x, y, connect="all" if len(finite) == len(y) else "finite")

    def clear(self) -> None:
        self._drawn_for = None
        self.set_points(np.empty(0), np.empty(0))

    def remove(self) -> None:
        self._view_box.removeItem(self._item)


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
