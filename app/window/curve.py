"""Drawing one signal. Nothing else knows how points become pixels."""

import numpy as np
import pyqtgraph as pg
from PyQt6.QtGui import QPen

from fusion.samples import Array


class Curve:
    """A line in a view box, broken wherever a value is NaN. A greater `depth` is drawn on top."""

    def __init__(self, view_box: pg.ViewBox, depth: float) -> None:
        self.x: Array = np.empty(0)
        self.y: Array = np.empty(0)
        self.extent: tuple[float, float] | None = None
        self._view_box = view_box
        self._item = pg.PlotCurveItem(antialias=False, connect="finite")
        self._item.setZValue(depth)
        view_box.addItem(self._item, ignoreBounds=True)

    def set_pen(self, pen: QPen) -> None:
        self._item.setPen(pen)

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
        self.set_points(np.empty(0), np.empty(0))

    def remove(self) -> None:
        self._view_box.removeItem(self._item)
