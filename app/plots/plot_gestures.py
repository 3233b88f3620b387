"""What the mouse does on a plot against time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from PyQt6.QtCore import QPointF, QRect, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QMouseEvent, QWheelEvent
from PyQt6.QtWidgets import QWidget

from app.plots.plot_axis import PlotScale
from app.plots.time_marks import GRIP_PIXELS
from app.session.time_view import ZOOM_PER_NOTCH, TimeView

LARGEST_VALUE = 1e30  # Beyond this, a corrupt sample would overflow the arithmetic of drawing.
_LEFT, _RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
_CONTROL, _SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier


class PlotGestures(QWidget):
    """Passes gestures along time to the shared view, and keeps those along the value axis."""

    fit_asked = pyqtSignal(arguments=[])
    shift_dragged = pyqtSignal(float, arguments=["step_s"])

    def __init__(self, view: TimeView) -> None:
        super().__init__()
        self.view = view
        self.scale = PlotScale(QRect(0, 0, 1, 1), (0.0, 1.0), (0.0, 1.0))
        self.fits_values = True
        self.zoom_box = QRectF()  # While the right button is dragged.
        self._pressed_at: QPointF | None = None
        self._moved_to: QPointF | None = None  # Once the press has become a drag.
        self._drag: Callable[[float], None] | None = None
        self._before_click = (view.mode, view.cursor_s)
        self.setMouseTracking(True)

    def set_values(self, bottom: float, top: float) -> None:
        """A range that is too wide or too narrow to draw is not taken."""
        if max(1e-12 * abs(top), 1 / LARGEST_VALUE) < top - bottom < 10 * LARGEST_VALUE:
            self.scale = replace(self.scale, values=(bottom, top))
            self.update()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event is None:
            return
        turned, point = event.angleDelta(), event.position()
        factor = ZOOM_PER_NOTCH ** ((turned.y() or turned.x()) / 120)
        if self._on_value_axis(point) or event.modifiers() & _CONTROL:
            self.fits_values, about = False, self.scale.value_at(point.y())
            self.set_values(*(about + (value - about) * factor for value in self.scale.values))
        else:
            self.view.zoom(factor, self.scale.time_at(point.x()))

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event:
            self._pressed_at, self._moved_to = event.position(), None
            self._drag = self._gesture_at(event.position(), selecting=bool(event.modifiers() & _SHIFT))

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is None:
            return
        point, origin = event.position(), self._pressed_at
        if origin is None or not event.buttons():
            on_cursor = self._gesture_at(point, selecting=False)
            self.setCursor(Qt.CursorShape.SplitHCursor if on_cursor else Qt.CursorShape.ArrowCursor)
        elif self._moved_to is not None or (point - origin).manhattanLength() >= GRIP_PIXELS:
            before, self._moved_to = origin if self._moved_to is None else self._moved_to, point
            self._follow_drag(event, origin, before)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        origin, self._pressed_at = self._pressed_at, None
        if event is None or origin is None:
            return
        point, view = event.position(), self.view
        if self._moved_to is None and event.button() == _LEFT:
            self._before_click = (view.mode, view.cursor_s)
            if not self._on_value_axis(point):
                self._scrub(self.scale.time_at(point.x()))
        elif self._moved_to is not None and event.button() == _RIGHT:
            view.show_range(*sorted(self.scale.time_at(each.x()) for each in (origin, point)))
        if not self.zoom_box.isNull():
            self.zoom_box = QRectF()
            self.update()

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == _LEFT:
            self.view.mode, self.view.cursor_s = self._before_click  # Its first half was not for the cursor.
            self.fits_values = True
            self.fit_asked.emit()
        else:
            self.mousePressEvent(event)

    def _follow_drag(self, event: QMouseEvent, origin: QPointF, before: QPointF) -> None:
        point, scale = event.position(), self.scale
        step_s, on_value_axis = (point.x() - before.x()) * scale.pixel_s, self._on_value_axis(origin)
        if event.buttons() & _RIGHT:
            self.zoom_box = QRectF(origin.x(), 0, point.x() - origin.x(), self.height()).normalized()
            self.update()
        elif event.modifiers() & _CONTROL and not on_value_axis:
            self.shift_dragged.emit(step_s)
        elif self._drag:
            self._drag(scale.time_at(point.x()))
        else:
            if not on_value_axis:
                self.view.pan(-step_s)
            if on_value_axis or (not self.fits_values and origin.y() <= scale.box.bottom()):
                self.fits_values, step = False, scale.value_at(before.y()) - scale.value_at(point.y())
                self.set_values(*(value + step for value in scale.values))

    def _on_value_axis(self, point: QPointF) -> bool:
        return point.x() < self.scale.box.left()

    def _gesture_at(self, point: QPointF, selecting: bool) -> Callable[[float], None] | None:
        """What a drag from this point does with each time that it passes; None if it pans."""
        view, t, reach_s = self.view, self.scale.time_at(point.x()), GRIP_PIXELS * self.scale.pixel_s
        if self._on_value_axis(point):
            return None
        if selecting:
            near_s, far_s = sorted(view.selection or (t, t), key=lambda edge_s: abs(edge_s - t))
            return partial(view.select, far_s if abs(near_s - t) <= reach_s else t)
        return self._scrub if view.shows_cursor and abs(view.moment_s - t) <= reach_s else None

    def _scrub(self, t: float) -> None:
        self.view.seek(min(max(t, self.view.start_s), self.view.end_s), reveal=False)
