"""The strip that shows the whole history, and what the mouse does on it."""

import html
import time
from collections.abc import Callable, Sequence
from functools import partial

from PyQt6.QtCore import QEvent, QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QColor, QHelpEvent, QMouseEvent, QPainter, QPaintEvent, QPen, QPixmap, QWheelEvent
from PyQt6.QtWidgets import QApplication, QSizePolicy, QToolTip, QWidget

from app.kit.panel import Context
from app.kit.theme import see_through
from app.plots.canvas import GRIP_PIXELS, selection_colour
from app.session.time_view import ZOOM_PER_NOTCH, Mode
from app.window.timeline.overview import Overview
from app.window.timeline.picture import FLAG_LANE, Flag, Scale, draw_picture
from fusion import log

_LIVE_PERIOD_S = 0.2
_MOST_NOTES = 10
_LONGEST_NOTE = 150  # characters
_ADVICE = "Click to go there. Drag the ruler to scrub, or the curve to select."


class Timeline(QWidget):
    def __init__(self, context: Context) -> None:
        super().__init__()
        self.overview = Overview(context.session.history)
        self.flags: list[Flag] = []
        self._modes: Sequence[log.Mode] = ()
        self._context = context
        self._view = context.view
        self._picture: QPixmap | None = None
        self._picture_for: object = None
        self._flags_for: object = None
        self._drawn_for: object = None
        self._due_s = 0.0
        self._pressed_at = QPointF()
        self._drag: Callable[[float], None] | None = None
        self._dragging = False
        self.setAccessibleName("Timeline")
        self.setMouseTracking(True)
        self.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        self.setMinimumSize(120, FLAG_LANE + 30 + self.fontMetrics().height())

    @property
    def scale(self) -> Scale | None:
        span = self.overview.span
        return span and Scale(*span, self.width(), self.height() - self.fontMetrics().height() - 1)

    def refresh(self, force: bool = False) -> None:
        session, view = self._context.session, self._view
        if force or not session.source.is_live or time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _LIVE_PERIOD_S
            if self.overview.update(self.width()):
                self._picture = None
        source, self._modes = session.source, session.source.modes
        if (
            occasion := (source.number, source.markers, self._modes, session.health.findings)
        ) != self._flags_for:
            self._flags_for, self._picture = occasion, None
            starts = {mode.start_s: mode.name for mode in self._modes}
            self.flags = [Flag(*log.mode_marker(t, name), "mode") for t, name in starts.items()]
            said = {(flag.t, flag.text) for flag in self.flags}
            self.flags += [Flag(t, note or "Marker") for t, note in source.markers if (t, note) not in said]
            for t, changes in session.source.log.retunings if session.source.log else ():
                text = ", ".join(f"{name} = {value}" for name, value in changes.items())
                self.flags.append(Flag(t, text, "retuning"))
            self.flags += [
                Flag(each.span[0], each.text, each.severity, each.span[1])
                for each in session.health.findings
                if each.span
            ]
        state = (
            view.start_s,
            view.end_s,
            view.moment_s,
            view.selection,
            self._context.theme.name,
            self.overview.span,
            session.source.title,
        )
        if (self._picture is None and self.scale) or state != self._drawn_for:
            self._drawn_for = state
            self.update()

    def tip_at(self, point: QPointF) -> str:
        """The notes under the mouse, or else the time there, as rich text."""
        if (scale := self.scale) is None:
            return ""
        flags = sorted(self._flags_near(scale, point), key=lambda flag: flag.t)
        lines = [f"{flag.t:z.2f} s: {flag.text[:_LONGEST_NOTE]}" for flag in flags[:_MOST_NOTES]]
        if len(flags) > _MOST_NOTES:
            lines.append(f"and {len(flags) - _MOST_NOTES} more")
        t, reach_s, gaps = scale.time_at(point.x()), 2 * scale.pixel_s, self.overview.gaps
        for start_s, end_s in gaps[(gaps[:, 0] - reach_s <= t) & (t <= gaps[:, 1] + reach_s)][:1]:
            lines.append(f"No samples for {end_s - start_s:.2f} s, from {start_s:z.2f} s")
        lines = lines or [f"{t:z.2f} s. The curve is {self.overview.label}.", _ADVICE]
        return f"<p style='white-space: pre'>{'<br>'.join(map(html.escape, lines))}</p>"

    def event(self, event: QEvent | None) -> bool:
        if isinstance(event, QHelpEvent) and event.type() == QEvent.Type.ToolTip:
            QToolTip.showText(event.globalPos(), self.tip_at(QPointF(event.pos())), self)
            return True
        return super().event(event)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and (scale := self.scale):
            self._pressed_at, self._dragging = event.position(), False
            if event.button() == Qt.MouseButton.LeftButton:
                self._drag = self._gesture_at(scale, event.position())[0]
            else:
                self._drag = self._centre_view

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is None or (scale := self.scale) is None:
            return
        point = event.position()
        if self._drag is None:
            self.setCursor(self._gesture_at(scale, point)[1])
            return
        self._dragging |= abs(point.x() - self._pressed_at.x()) >= QApplication.startDragDistance() / 3
        if self._dragging:
            self._drag(scale.time_at(point.x()))

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        drag, self._drag = self._drag, None
        if event is None or drag is None or (scale := self.scale) is None:
            return
        t = scale.time_at(event.position().x())
        if self._dragging or event.button() != Qt.MouseButton.LeftButton:
            drag(t)
        else:
            times = (flag.t for flag in self._flags_near(scale, event.position()))
            self._view.seek(min(times, key=lambda each: abs(each - t), default=t))

    def mouseDoubleClickEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton:
            self._view.selection = None

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event and (scale := self.scale):
            t = min(max(scale.time_at(event.position().x()), self._view.start_s), self._view.end_s)
            self._view.zoom(ZOOM_PER_NOTCH ** (event.angleDelta().y() / 120), t)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, view = self._context.theme, self._view
        with QPainter(self) as painter:
            if (scale := self.scale) is None:
                painter.fillRect(self.rect().adjusted(6, 4, -6, -4), QColor(theme.surface))
                painter.setPen(QColor(theme.muted))
                text = "" if self._context.session.source.title else "Drop a log on this window to replay it."
                painter.drawText(self.rect(), Qt.AlignmentFlag.AlignCenter, text)
                return
            painter.drawPixmap(0, 0, self._picture_at(scale))
            band, seen = scale.band, scale.box(view.start_s, view.end_s)
            if seen.width() < band.width() - 1:
                veil = see_through(theme.window, 0.55)
                painter.fillRect(QRectF(band.topLeft(), seen.bottomLeft()), veil)
                painter.fillRect(QRectF(seen.topRight(), band.bottomRight()), veil)
                painter.setPen(QPen(QColor(theme.muted), 0))
                painter.drawRect(seen.adjusted(0, 0, 0, -1))
            if view.selection:
                self._draw_selection(painter, scale.box(*view.selection))
            x = round(scale.x_of(view.moment_s)) + 0.5
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(QPen(QColor(theme.text), 1))
            painter.setBrush(QColor(theme.text))
            painter.drawLine(QLineF(x, band.top(), x, band.bottom()))
            painter.drawEllipse(QPointF(x, band.bottom()), 4, 4)

    def _draw_selection(self, painter: QPainter, box: QRectF) -> None:
        theme = self._context.theme
        painter.fillRect(box, selection_colour(theme, strength=2))
        for x in (box.left(), box.right()):
            painter.fillRect(QRectF(x - 0.5, box.top(), 1, box.height()), QColor(theme.accent))
            painter.fillRect(QRectF(x - 2, box.center().y() - 7, 4, 14), QColor(theme.accent))

    def _picture_at(self, scale: Scale) -> QPixmap:
        theme, ratio = self._context.theme, self.devicePixelRatioF()
        if self._picture is None or self._picture_for != (scale, theme.name, ratio):
            self._picture_for = (scale, theme.name, ratio)
            self._picture = QPixmap(self.size() * ratio)
            self._picture.setDevicePixelRatio(ratio)
            self._picture.fill(QColor(theme.window))
            with QPainter(self._picture) as painter:
                painter.setFont(self.font())
                draw_picture(painter, scale, self.overview, self._kept_flags(scale), self._modes, theme)
        return self._picture

    def _kept_flags(self, scale: Scale) -> list[Flag]:
        """A log's boot messages come before its first sample, and gather at the edge; a link's expire."""
        return [flag for flag in self.flags if flag.t >= scale.first_s or not self._view.live]

    def _flags_near(self, scale: Scale, point: QPointF) -> list[Flag]:
        flags = self._kept_flags(scale) if point.y() <= FLAG_LANE + 2 else []
        return [flag for flag in flags if abs(scale.x_of(flag.t) - point.x()) <= GRIP_PIXELS]

    def _gesture_at(self, scale: Scale, point: QPointF) -> tuple[Callable[[float], None], Qt.CursorShape]:
        """What a drag from here does with each time that it passes, and the pointer that says so."""
        view, shape, t = self._view, Qt.CursorShape, scale.time_at(point.x())
        if not FLAG_LANE < point.y() < scale.ruler_top - 2:
            return view.seek, shape.PointingHandCursor
        if view.selection:
            near_s, far_s = sorted(view.selection, key=lambda edge_s: abs(edge_s - t))
            if abs(near_s - t) <= GRIP_PIXELS * scale.pixel_s:
                return partial(view.select, far_s), shape.SizeHorCursor
        if view.cursor_s is not None and abs(view.moment_s - t) <= GRIP_PIXELS * scale.pixel_s:
            return view.seek, shape.SplitHCursor
        if view.selection and view.selection[0] < t < view.selection[1]:
            return partial(self._move_selection, view.selection, t), shape.OpenHandCursor
        return partial(view.select, t), shape.IBeamCursor

    def _move_selection(self, selection: tuple[float, float], held_s: float, t: float) -> None:
        (start_s, end_s), clamp = selection, self._view.clamp
        shift_s = clamp(end_s + t - held_s) - end_s if t > held_s else clamp(start_s + t - held_s) - start_s
        self._view.select(start_s + shift_s, end_s + shift_s)

    def _centre_view(self, t: float) -> None:
        if self._view.mode is not Mode.WHOLE:
            self._view.pan(t - (self._view.start_s + self._view.end_s) / 2)
