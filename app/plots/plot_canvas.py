"""The axes of a plot against time, and what the mouse does on them."""

import html
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QMouseEvent, QPainter, QPaintEvent, QPixmap, QRegion
from PyQt6.QtWidgets import QFrame, QSizePolicy

from app.kit.theme import THEMES, Theme
from app.plots.annotations import draw_markers, draw_modes
from app.plots.curve import CurveLayer
from app.plots.plot_axis import PlotAxis
from app.plots.time_marks import GRIP_PIXELS, TimeMarks
from app.session.time_view import ZOOM_PER_NOTCH, TimeView
from fusion.log import Marker, Mode

_LARGEST_VALUE = 1e30  # Beyond this, a corrupt sample would overflow the view's transform.


class _TimeViewBox(pg.ViewBox):
    """Passes gestures along time to the shared view, and keeps those along the value axis."""

    fit_asked = pyqtSignal(arguments=[])
    shift_dragged = pyqtSignal(float, arguments=["step_s"])

    def __init__(self, view: TimeView) -> None:
        super().__init__(enableMenu=False, defaultPadding=0.0)
        self.time_view = view
        self.fits_values = True
        self._drag: Callable[[float], None] | None = None
        self._before_click = (view.mode, view.cursor_s)
        self.disableAutoRange()

    def prepareForPaint(self) -> None:
        """Only limit lines and the zoom's box need the transform, which is dear to keep up with a link."""
        if any(item.isVisible() for item in self.childGroup.childItems()):
            super().prepareForPaint()

    def gesture_at(self, point: QPointF, selecting: bool) -> Callable[[float], None] | None:
        """What a drag from this point of the scene does with each time that it passes; None if it pans."""
        view, t = self.time_view, self.mapSceneToView(point).x()
        reach_s = GRIP_PIXELS * view.width_s / max(self.width(), 1)
        if selecting:
            near_s, far_s = sorted(view.selection or (t, t), key=lambda edge_s: abs(edge_s - t))
            return partial(view.select, far_s if abs(near_s - t) <= reach_s else t)
        return self._scrub if view.shows_cursor and abs(view.moment_s - t) <= reach_s else None

    def _scrub(self, t: float) -> None:
        view = self.time_view
        view.seek(min(max(t, view.start_s), view.end_s), reveal=False)

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        event.accept()
        factor = ZOOM_PER_NOTCH ** (event.delta() / 120)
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
        if event.modifiers() & Qt.KeyboardModifier.ControlModifier and axis != 1:
            self.shift_dragged.emit(-step.x())
            return
        if event.isStart():
            selecting = bool(event.modifiers() & Qt.KeyboardModifier.ShiftModifier)
            self._drag = None if axis == 1 else self.gesture_at(event.buttonDownScenePos(), selecting)
        if self._drag:
            self._drag(here.x())
            return
        if axis != 1:
            self.time_view.pan(step.x())
        if axis == 1 or (axis is None and not self.fits_values):
            self.fits_values = False
            self.translateBy(y=step.y())

    def mouseClickEvent(self, event: Any) -> None:
        view = self.time_view
        if event.button() != Qt.MouseButton.LeftButton:
            return
        event.accept()
        if event.double():
            view.mode, view.cursor_s = self._before_click  # Its first half was not meant for the cursor.
            self.fits_values = True
            self.fit_asked.emit()
        else:
            self._before_click = (view.mode, view.cursor_s)
            if event.scenePos().x() >= self.sceneBoundingRect().left():
                self._scrub(self.mapSceneToView(event.scenePos()).x())


class PlotCanvas(pg.GraphicsView):
    """The cursor moves over a kept picture of the scene, and so costs no redraw of the curves."""

    def __init__(self, view: TimeView, axis_label: str) -> None:
        super().__init__()
        self.view_box = _TimeViewBox(view)
        self.layer = CurveLayer(self.view_box)
        self._axis_label = axis_label
        self._annotations: tuple[Sequence[Marker], Sequence[Mode], bool] = ((), (), False)
        self._theme = THEMES["dark"]
        self._marks: TimeMarks | None = None
        self._cursor_trail = QRegion()
        self._backdrop: QPixmap | None = None
        self._time_axis = PlotAxis("bottom", maxTickLength=-5)
        self._value_axis = PlotAxis("left")
        self._value_axis.setWidth(self.fontMetrics().horizontalAdvance("-0.000") + 24)
        grid = pg.GraphicsLayout()
        grid.setContentsMargins(2, 4, 8, 2)
        grid.setSpacing(0)
        grid.addItem(self._value_axis, 0, 0)
        grid.addItem(self.view_box, 0, 1)
        grid.addItem(self._time_axis, 1, 1)
        for axis in (self._time_axis, self._value_axis):
            axis.enableAutoSIPrefix(False)
            axis.linkToView(self.view_box)
            axis.setGrid(True)  # So that its bounds take in the grid.
            axis.setZValue(-1000)
            axis.setStyle(tickTextOffset=4, hideOverlappingLabels=False)
        self.setCentralItem(grid)
        self.setFrameShape(QFrame.Shape.NoFrame)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setMinimumHeight(72)
        # Beside a wrapped notice, a scroll area would grant the whole of pyqtgraph's large size hint.
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def apply_theme(self, theme: Theme) -> None:
        self._theme = theme
        self.setBackground(theme.surface)
        self._value_axis.setLabel(html.escape(self._axis_label), color=theme.muted)
        for axis in (self._time_axis, self._value_axis):
            axis.set_colours(theme.border, theme.muted)

    def annotate(self, markers: Sequence[Marker], modes: Sequence[Mode], labelled: bool) -> None:
        if modes:  # A change of mode is a marker too, and the band already says it.
            starts = {mode.start_s for mode in modes}
            markers = [marker for marker in markers if marker.t not in starts]
        if (markers, modes, labelled) != self._annotations:
            self._annotations = (markers, modes, labelled)
            self.viewport().update()

    def follow_cursor(self) -> None:
        """Repaint what the view's cursor and selection have changed."""
        before, now = self._marks, self._place_marks()
        if before is None or now.shade != before.shade:
            self.viewport().update()
        elif now != before:
            self._cursor_trail = before.cursor_region.united(now.cursor_region).united(self._cursor_trail)
            self.viewport().update(self._cursor_trail)
        self._marks = now

    def paintEvent(self, event: QPaintEvent) -> None:
        trail, self._cursor_trail = self._cursor_trail, QRegion()
        only_cursor = not trail.isEmpty() and event.region().subtracted(trail).isEmpty()
        if not only_cursor:
            self._backdrop = None
            self._value_axis.numbers_exposed = event.rect().left() < self.view_box.x() - 4
            super().paintEvent(event)
            self._value_axis.numbers_exposed = True
        elif self._backdrop is None:
            self._backdrop = self._photograph()
        if self._marks is None or event.rect().contains(self.viewport().rect()):
            self._marks = self._place_marks()  # The canvas may have a new size.
        elif not only_cursor and self._marks != self._place_marks():
            self.follow_cursor()
        with QPainter(self.viewport()) as painter:
            if self._backdrop is not None:
                painter.drawPixmap(0, 0, self._backdrop)
            self._marks.draw(painter, self._theme)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        if not event.buttons():
            on_cursor = self.view_box.gesture_at(event.position(), selecting=False)
            self.viewport().setCursor(
                Qt.CursorShape.SplitHCursor if on_cursor else Qt.CursorShape.ArrowCursor
            )
        super().mouseMoveEvent(event)

    def _place_marks(self) -> TimeMarks:
        box = self.view_box
        return TimeMarks.placed(box.time_view, box.mapRectToScene(box.rect()), box.viewRange()[0])

    def _photograph(self) -> QPixmap:
        area, ratio = self.viewport().rect(), self.devicePixelRatioF()
        picture = QPixmap(area.size() * ratio)
        picture.setDevicePixelRatio(ratio)
        with QPainter(picture) as painter:
            painter.setFont(self.font())
            self.render(painter, QRectF(area), area)
        return picture

    def drawBackground(self, painter: QPainter, exposed: QRectF) -> None:
        super().drawBackground(painter, exposed)
        markers, modes, labelled = self._annotations
        box, times = self.view_box.mapRectToScene(self.view_box.rect()), self.view_box.viewRange()[0]
        painter.setFont(self.font())
        draw_modes(painter, box, times, modes, self._theme, strength=0.08, labelled=labelled)
        draw_markers(painter, box, times, markers, self._theme, labelled=labelled)

    def show_times(self, shown: bool) -> None:
        """Stacked plots share the time labels of the lowest."""
        if self._time_axis.style["showValues"] != shown:
            self._time_axis.setStyle(showValues=shown)
            self._time_axis.setHeight(None if shown else 5)

    def set_times(self, start_s: float, end_s: float) -> None:
        if self.view_box.viewRange()[0] != [start_s, end_s]:
            self.view_box.setXRange(start_s, end_s, padding=0)
        self.follow_cursor()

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
