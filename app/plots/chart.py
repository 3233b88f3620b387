"""A chart against frequency or a parameter, with a mark that the mouse can move."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt, pyqtSignal
from PyQt6.QtGui import QColor, QImage, QLinearGradient, QMouseEvent, QPainter, QPaintEvent, QPen, QWheelEvent
from PyQt6.QtWidgets import QSizePolicy, QWidget

from app.kit.panel import Context
from app.kit.theme import blend, see_through
from app.plots.chart_axis import Axis
from app.plots.curve import line_path
from app.session.time_view import ZOOM_PER_NOTCH
from fusion.samples import Array

_GRIP = 7  # pixels
_SCALE_WIDTH = 10  # pixels
_CENTRED = Qt.AlignmentFlag.AlignCenter


@dataclass(frozen=True, eq=False)
class Stroke:
    """A curve. One with a `label` stands in the legend, and one on the `right` uses the second axis."""

    x: Array
    y: Array
    colour: str
    label: str = ""
    right: bool = False
    dashed: bool = False


@dataclass(frozen=True, eq=False)
class Picture:
    """An `image` over a `rectangle` (left, right, bottom, top), whose `colours` run up the second axis."""

    image: QImage
    rectangle: tuple[float, float, float, float]
    colours: Sequence[QColor]


@dataclass(frozen=True, eq=False)
class Drawing:
    """The `mark`, a value and its text, lies on the y axis of a picture, and otherwise on the x axis."""

    x: Axis
    y: Axis
    right: Axis | None = None
    strokes: Sequence[Stroke] = ()
    picture: Picture | None = None
    mark: tuple[float, str] | None = None
    notes: Sequence[tuple[float, float, str]] = ()
    band: tuple[float, float] | None = None
    band_label: str = ""
    along_time: bool = field(default=False, kw_only=True)


class Chart(QWidget):
    """`picked` gives the value that the mark is dragged to, or with `click_picks`, any that is clicked."""

    picked = pyqtSignal(float, arguments=["value"])
    clicked = pyqtSignal(float, arguments=["value"])  # On the x axis, where the click does nothing else.

    def __init__(self, context: Context, click_picks: bool = False) -> None:
        super().__init__()
        self.drawing: Drawing | None = None
        self.notice = ""
        self.cursor_s: float | None = None
        self.dragging = False
        self._context = context
        self._click_picks = click_picks
        self._panned_from: float | None = None
        self.setMouseTracking(True)
        self.setMinimumHeight(7 * self.fontMetrics().height())
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)

    def draw(self, drawing: Drawing | str) -> None:
        """Show a drawing, or say why there is none."""
        self.drawing, self.notice = (None, drawing) if isinstance(drawing, str) else (drawing, "")
        self.update()

    def box(self) -> QRectF:
        line = self.fontMetrics().height()
        side = line + self.fontMetrics().horizontalAdvance("0.0001") + 6
        right = side if self.drawing and self.drawing.right else line
        right += _SCALE_WIDTH if self.drawing and self.drawing.picture else 0
        top = line + 4 if self.drawing and any(each.label for each in self.drawing.strokes) else line / 2
        return QRectF(side, top, max(self.width() - side - right, 1), max(self.height() - top - line - 5, 1))

    def x_of(self, value: Any) -> Any:
        assert self.drawing is not None
        box = self.box()
        return box.left() + box.width() * self.drawing.x.share(value)

    def y_of(self, value: Any, right: bool = False) -> Any:
        assert self.drawing is not None
        box, axis = self.box(), (self.drawing.right if right else None) or self.drawing.y
        return box.bottom() - box.height() * axis.share(value)

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event is None or self.drawing is None or event.button() != Qt.MouseButton.LeftButton:
            return
        place = event.position()
        if self._on_mark(place):
            self.dragging = True
        elif self._click_picks and self.box().contains(place):
            self.dragging = True
            self.mouseMoveEvent(event)
        elif self.drawing.along_time:
            self._panned_from = place.x()
        elif (box := self.box()).contains(place):
            self.clicked.emit(self.drawing.x.value((place.x() - box.left()) / box.width()))

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event is None or (drawing := self.drawing) is None:
            return
        place, box, shape = event.position(), self.box(), Qt.CursorShape
        if self.dragging and drawing.picture:
            self.picked.emit(drawing.y.value((box.bottom() - place.y()) / box.height()))
        elif self.dragging:
            self.picked.emit(drawing.x.value((place.x() - box.left()) / box.width()))
        elif self._panned_from is not None:
            view = self._context.view
            view.pan((self._panned_from - place.x()) / box.width() * view.width_s)
            self._panned_from = place.x()
        elif self._on_mark(place):
            self.setCursor(shape.SizeVerCursor if drawing.picture else shape.SizeHorCursor)
        else:
            self.setCursor(shape.PointingHandCursor if self._click_picks else shape.ArrowCursor)

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self.dragging, self._panned_from = False, None

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event and self.drawing and self.drawing.along_time:
            about_s = self.drawing.x.value((event.position().x() - self.box().left()) / self.box().width())
            self._context.view.zoom(ZOOM_PER_NOTCH ** (event.angleDelta().y() / 120), about_s)
        elif event:
            event.ignore()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, drawing = self._context.theme, self.drawing
        with QPainter(self) as painter:
            painter.fillRect(self.rect(), QColor(theme.surface))
            if drawing is None:
                painter.setPen(QColor(theme.muted))
                flags = _CENTRED | Qt.TextFlag.TextWordWrap
                painter.drawText(self.rect().adjusted(12, 0, -12, 0), flags, self.notice)
                return
            self._paint_axes(painter, drawing)
            self._paint_legend(painter, drawing)
            if drawing.picture:
                self._paint_picture(painter, drawing.picture)
            painter.setClipRect(self.box())
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            for stroke in drawing.strokes:
                painter.setPen(self._pen(stroke.colour, stroke.dashed))
                points = self.x_of(stroke.x), self.y_of(stroke.y, stroke.right)
                painter.drawPath(line_path(*points))
            self._paint_notes(painter, drawing)

    def _mark_line(self) -> QLineF | None:
        """A mark beyond the axis waits at its end, where it can still be taken hold of."""
        if self.drawing is None or self.drawing.mark is None:
            return None
        box, value = self.box(), self.drawing.mark[0]
        if self.drawing.picture:
            y = min(max(self.y_of(value), box.top() + 1), box.bottom() - 1)
            return QLineF(box.left(), y, box.right(), y)
        x = min(max(self.x_of(value), box.left() + 1), box.right() - 1)
        return QLineF(x, box.top(), x, box.bottom())

    def _on_mark(self, place: QPointF) -> bool:
        line = self._mark_line()
        return line is not None and (
            QRectF(line.p1(), line.p2()).adjusted(-_GRIP, -_GRIP, _GRIP, _GRIP).contains(place)
        )

    def _pen(self, colour: str, dashed: bool = False) -> QPen:
        return QPen(QColor(colour), 1, Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)

    def _paint_axes(self, painter: QPainter, drawing: Drawing) -> None:
        theme, box, metrics = self._context.theme, self.box(), self.fontMetrics()
        line, grid = metrics.height(), blend(theme.surface, theme.border, 0.5)
        if drawing.band:
            left, right = map(self.x_of, drawing.band)
            band = QRectF(left, box.top(), right - left, box.height()) & box
            painter.fillRect(band, blend(theme.surface, theme.hues["green"], 0.13))
        for value in drawing.x.ticks(box.width() / metrics.horizontalAdvance(f"0.0001 {drawing.x.unit}")):
            x, text = round(self.x_of(value)), drawing.x.text_with_unit(value)
            painter.setPen(grid)
            painter.drawLine(QLineF(x, box.top(), x, box.bottom() + 3))
            painter.setPen(QColor(theme.muted))
            width = metrics.horizontalAdvance(text) + 2
            painter.drawText(
                QRectF(min(x - width / 2, self.width() - width), box.bottom() + 3, width, line), text
            )
        for axis, on_right in ((drawing.y, False), (drawing.right, True)):
            if axis is None:
                continue
            for value in axis.ticks(box.height() / (1.5 * line)):
                y, text = round(self.y_of(value, on_right)), axis.text(value)
                if not on_right:
                    painter.setPen(grid)
                    painter.drawLine(QLineF(box.left() - 3, y, box.right(), y))
                width = metrics.horizontalAdvance(text) + 1
                x = box.right() + 4 + (_SCALE_WIDTH + 3 if drawing.picture else 0)
                painter.setPen(QColor(theme.muted))
                painter.drawText(
                    QRectF(x if on_right else box.left() - 5 - width, y - line / 2, width, line), text
                )
            painter.save()
            painter.translate(self.width() - line if on_right else 0, self.height())
            painter.rotate(-90)
            painter.setPen(QColor(theme.muted))
            title = metrics.elidedText(axis.unit, Qt.TextElideMode.ElideLeft, self.height())
            painter.drawText(QRectF(0, 0, self.height(), line), _CENTRED, title)
            painter.restore()
        painter.setPen(QColor(theme.border))
        painter.drawRect(box)

    def _paint_legend(self, painter: QPainter, drawing: Drawing) -> None:
        metrics = self.fontMetrics()
        strokes = [stroke for stroke in drawing.strokes if stroke.label]
        widths = [metrics.horizontalAdvance(stroke.label[:30]) + 32 for stroke in strokes]
        x, middle = max(min(self.box().left(), self.width() - sum(widths)), 2), 1 + metrics.height() // 2
        for stroke, width in zip(strokes, widths, strict=True):
            painter.setPen(self._pen(stroke.colour, stroke.dashed))
            painter.drawLine(QLineF(x, middle, x + 16, middle))
            painter.setPen(QColor(self._context.theme.muted))
            painter.drawText(QRectF(x + 20, 1, width, metrics.height()), stroke.label[:30])
            x += width

    def _paint_picture(self, painter: QPainter, picture: Picture) -> None:
        box = self.box()
        scale = QLinearGradient(box.bottomLeft(), box.topLeft())
        for index, colour in enumerate(picture.colours):
            scale.setColorAt(index / (len(picture.colours) - 1), colour)
        painter.fillRect(QRectF(box.right() + 4, box.top(), _SCALE_WIDTH, box.height()), scale)
        left, right, bottom, top = picture.rectangle
        painter.setClipRect(box)
        corners = QPointF(self.x_of(left), self.y_of(top)), QPointF(self.x_of(right), self.y_of(bottom))
        painter.drawImage(QRectF(*corners), picture.image)
        if self.cursor_s is not None and math.isfinite(x := self.x_of(self.cursor_s)):
            painter.setPen(QColor("white"))
            painter.drawLine(QLineF(x, box.top(), x, box.bottom()))

    def _paint_notes(self, painter: QPainter, drawing: Drawing) -> None:
        theme = self._context.theme
        taken: list[QRectF] = []
        if drawing.mark and (line := self._mark_line()):
            painter.setPen(QPen(QColor(theme.surface), 4 if drawing.picture else 0))
            painter.drawLine(line)
            painter.setPen(QPen(QColor(theme.hues["orange"]), 2))
            painter.drawLine(line)
            at_foot = drawing.right is not None and not drawing.picture  # A gain of 1 runs along the top.
            self._paint_text(painter, line.p2() if at_foot else line.p1(), drawing.mark[1], "orange", taken)
        for x, y, text in drawing.notes:
            place = QPointF(self.x_of(x), self.y_of(y))
            if self._paint_text(painter, place, text, "ink", taken):
                painter.drawEllipse(place, 2.5, 2.5)
        if drawing.band:
            place = QPointF(self.x_of(drawing.band[1]), self.y_of(drawing.y.low))
            self._paint_text(painter, place, drawing.band_label, "green", taken)

    def _paint_text(
        self, painter: QPainter, place: QPointF, text: str, hue: str, taken: list[QRectF]
    ) -> bool:
        """Beside `place`, on the first side that is inside the box and free. False if none is."""
        theme, box = self._context.theme, self.box()
        width, height = self.fontMetrics().horizontalAdvance(text) + 6, self.fontMetrics().height()
        heights = (place.y() - height - 3, place.y() + 3)
        for y in heights[::-1] if self._click_picks else heights:  # The least of a curve is free below.
            for x in (place.x() + 3, place.x() - 3 - width):
                area = QRectF(x, y, width, height)
                if box.contains(area) and not any(area.intersects(other) for other in taken):
                    taken.append(area)
                    painter.fillRect(area, see_through(theme.surface, 0.84))
                    painter.setPen(QColor(theme.hues[hue]))
                    painter.drawText(area, _CENTRED, text)
                    return True
        return False


def decades_around(values: Array, most: int) -> tuple[float, float]:
    """A logarithmic range that holds the positive values, or their top `most` decades."""
    positive = values[values > 0.0]
    if not len(positive):
        return 0.1, 1.0
    high = float(np.max(positive))
    return max(float(np.min(positive)), high * 10.0**-most), high
