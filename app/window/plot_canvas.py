"""The axes of a plot against time, and what the mouse does on them."""

import html
import math
from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QLineF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QPainter, QPen
from PyQt6.QtWidgets import QFrame, QSizePolicy

from app.window.theme import Theme
from app.window.time_view import TimeView
from fusion.log import Marker

_MOST_MARKER_LINES = 8
_ZOOM_PER_NOTCH = 0.8
_LARGEST_VALUE = 1e30  # Beyond this, a corrupt sample would overflow the view's transform.


class _TimeAxis(pg.AxisItem):
    """Carries the unit on each tick, which saves the line that a label would take."""

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        decimals = max(0, math.ceil(-math.log10(spacing)))
        return [f"{value:z.{decimals}f} s" for value in values]


class _TimeViewBox(pg.ViewBox):
    """Passes gestures along time to the shared view, and keeps those along the value axis."""

    fit_asked = pyqtSignal(arguments=[])

    def __init__(self, view: TimeView) -> None:
        super().__init__(enableMenu=False, defaultPadding=0.0)
        self.time_view = view
        self.fits_values = True
        self.disableAutoRange()

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        event.accept()
        factor = _ZOOM_PER_NOTCH ** (event.delta() / 120)
        point = self.mapSceneToView(event.scenePos())
        if axis == 1 or event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self.fits_values = False
            self.scaleBy(y=factor, center=point)
        else:
            self.time_view.zoom(factor, point.x())

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        event.accept()
        here = self.mapSceneToView(event.scenePos())
        step = self.mapSceneToView(event.lastScenePos()) - here
        if event.button() == Qt.MouseButton.RightButton:
            origin = event.buttonDownScenePos()
            self.updateScaleBox(self.mapFromScene(origin), self.mapFromScene(event.scenePos()))
            if event.isFinish():
                self.rbScaleBox.hide()
                self.time_view.show_range(*sorted((self.mapSceneToView(origin).x(), here.x())))
            return
        if axis != 1:
            self.time_view.pan(step.x())
        if axis == 1 or (axis is None and not self.fits_values):
            self.fits_values = False
            self.translateBy(y=step.y())

    def mouseClickEvent(self, event: Any) -> None:
        if event.double():
            event.accept()
            self.fits_values = True
            self.fit_asked.emit()


class PlotCanvas(pg.GraphicsView):
    def __init__(self, view: TimeView, axis_label: str) -> None:
        super().__init__()
        self.view_box = _TimeViewBox(view)
        self._axis_label = axis_label
        self._markers: Sequence[Marker] = ()
        self._marker_pen = QPen()
        self._time_axis = _TimeAxis("bottom", maxTickLength=-5)
        self._value_axis = pg.AxisItem("left")
        self._value_axis.enableAutoSIPrefix(False)
        self._value_axis.setWidth(self.fontMetrics().horizontalAdvance("-0.000") + 24)
        grid = pg.GraphicsLayout()
        grid.setContentsMargins(2, 4, 8, 2)
        grid.setSpacing(0)
        grid.addItem(self._value_axis, 0, 0)
        grid.addItem(self.view_box, 0, 1)
        grid.addItem(self._time_axis, 1, 1)
        for axis in (self._time_axis, self._value_axis):
            axis.linkToView(self.view_box)
            axis.setGrid(110)
            axis.setZValue(-1000)
            axis.setStyle(maxTickLevel=1, maxTextLevel=1, tickTextOffset=4, hideOverlappingLabels=True)
        self._time_axis.setTickDensity(0.7)
        self._value_axis.setStyle(hideOverlappingLabels=8)
        self.setCentralItem(grid)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumHeight(72)
        # Beside a wrapped notice, a scroll area would grant the whole of pyqtgraph's large size hint.
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def apply_theme(self, theme: Theme) -> None:
        self.setBackground(theme.surface)
        self._marker_pen = QPen(QColor(theme.muted), 0, Qt.PenStyle.DotLine)
        self._value_axis.setLabel(html.escape(self._axis_label), color=theme.muted)
        for axis in (self._time_axis, self._value_axis):
            axis.setPen(theme.border)
            axis.setTextPen(theme.muted)

    def set_markers(self, markers: Sequence[Marker]) -> None:
        if markers is not self._markers:
            self._markers = markers
            self.viewport().update()

    def drawForeground(self, painter: QPainter, _exposed: QRectF) -> None:
        start_s, end_s = self.view_box.viewRange()[0]
        times = [marker.t for marker in self._markers if start_s <= marker.t <= end_s]
        box = self.view_box.sceneBoundingRect()
        # A crowd of markers, as from a log's boot messages, shrinks to ticks so as not to hide the curves.
        bottom = box.bottom() if len(times) <= _MOST_MARKER_LINES else box.top() + 5
        painter.setPen(self._marker_pen)
        for x in {round(box.left() + (t - start_s) / (end_s - start_s) * box.width()) for t in times}:
            painter.drawLine(QLineF(x, box.top(), x, bottom))

    def show_times(self, shown: bool) -> None:
        """Stacked plots share the time labels of the lowest."""
        if self._time_axis.style["showValues"] != shown:
            self._time_axis.setStyle(showValues=shown)
            self._time_axis.setHeight(None if shown else 5)

    def set_times(self, start_s: float, end_s: float) -> None:
        if self.view_box.viewRange()[0] != [start_s, end_s]:
            self.view_box.setXRange(start_s, end_s, padding=0)

    def fit_values(self, low: float, high: float, least_range: float) -> None:
        """Keep these values in view, unless the user has set the range. The axis moves only when it must."""
        if not self.view_box.fits_values:
            return
        low, high = (min(max(value, -_LARGEST_VALUE), _LARGEST_VALUE) for value in (low, high))
        middle = (low + high) / 2
        half = max(high - low, least_range, abs(middle) * 1e-6) / 2
        bottom, top = self.view_box.viewRange()[1]
        if low < bottom or high > top or not 2 * half <= top - bottom <= 3.4 * half:
            self.view_box.setYRange(middle - 1.16 * half, middle + 1.16 * half, padding=0)
