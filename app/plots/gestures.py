"""What the mouse does on any plot. pyqtgraph passes `axis` as 0 or 1 when it is on the x or the y axis."""

from collections.abc import Callable
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QPointF, QRectF, Qt

from app.session.time_view import ZOOM_PER_NOTCH

_LEFT, _RIGHT = Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton
_CONTROL, _SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
_LEAST_BOX = 20  # pixels; a zoom box that is flatter or narrower than this zooms the other axis alone.


class Gestures(pg.ViewBox):
    """Turns the mouse's events into calls on its canvas, which owns the ranges."""

    def __init__(self) -> None:
        super().__init__(enableMenu=False, defaultPadding=0.0)
        self.disableAutoRange()
        self._grip: Callable[[QPointF], None] | None = None

    def wheelEvent(self, event: Any, axis: int | None = None) -> None:
        canvas, point = self.getViewWidget(), event.scenePos()
        if axis == 1 or (axis is None and event.modifiers() & _CONTROL):
            rulers = [canvas.upright_at(point)]
        else:
            rulers = [canvas.across, canvas.up] if axis is None and canvas.is_map else [canvas.across]
        canvas.zoom(rulers, ZOOM_PER_NOTCH ** (event.delta() / 120), point)
        event.accept()

    def hoverEvent(self, event: Any) -> None:
        canvas = self.getViewWidget()
        if event.isExit():
            canvas.viewport().unsetCursor()
        elif not event.buttons():
            canvas.viewport().setCursor(canvas.pointer_at(event.scenePos()))

    def mouseClickEvent(self, event: Any) -> None:
        canvas = self.getViewWidget()
        event.accept()
        if event.button() == _RIGHT:
            canvas.menu().popup(event.screenPos().toQPoint())
        elif event.button() == _LEFT and event.double():
            canvas.double_click()
        elif event.button() == _LEFT:
            canvas.click(event.scenePos())

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        canvas, origin = self.getViewWidget(), event.buttonDownScenePos()
        event.accept()
        if event.button() == _RIGHT:
            self._drag_box(
                QRectF(self._within(origin), self._within(event.scenePos())).normalized(), event.isFinish()
            )
            return
        if event.isStart():
            selecting = bool(event.modifiers() & _SHIFT)
            self._grip = canvas.grip_at(origin, selecting) if axis != 1 else None
        canvas.dragging = self._grip is not None and not event.isFinish()
        if event.isFinish():
            self._grip = None
            return
        start, end = event.lastScenePos(), event.scenePos()
        if event.modifiers() & _CONTROL and axis != 1 and canvas.along_time:
            canvas.shift_dragged.emit(self.mapSceneToView(end).x() - self.mapSceneToView(start).x())
        elif self._grip:
            self._grip(end)
        else:
            if axis != 1:
                canvas.pan(canvas.across, start, end)
            # A hand never drags quite level, and that must not end the fitting of the values.
            if axis == 1 or (axis is None and (canvas.is_map or not canvas.up.fits)):
                canvas.pan(canvas.upright_at(origin), start, end)

    def _within(self, point: QPointF) -> QPointF:
        whole = self.sceneBoundingRect()
        x = min(max(point.x(), whole.left()), whole.right())
        return QPointF(x, min(max(point.y(), whole.top()), whole.bottom()))

    def _drag_box(self, box: QRectF, finished: bool) -> None:
        canvas, whole = self.getViewWidget(), self.sceneBoundingRect()
        flat = box.height() < min(_LEAST_BOX, box.width())
        narrow = not flat and box.width() < min(_LEAST_BOX, box.height())
        if self.state["aspectLocked"]:
            flat, narrow, middle = False, False, box.center()
            box.setSize(whole.size().scaled(box.size(), Qt.AspectRatioMode.KeepAspectRatioByExpanding))
            box.moveCenter(middle)
        elif flat:
            box = QRectF(box.left(), whole.top(), box.width(), whole.height())
        elif narrow:
            box = QRectF(whole.left(), box.top(), whole.width(), box.height())
        if not finished:
            self.updateScaleBox(self.mapFromScene(box.topLeft()), self.mapFromScene(box.bottomRight()))
            return
        self.rbScaleBox.hide()
        low, high = self.mapSceneToView(box.bottomLeft()), self.mapSceneToView(box.topRight())
        if not narrow:
            canvas.move_to(canvas.across, low.x(), high.x())
        if not flat:
            canvas.move_to(canvas.up, low.y(), high.y())
