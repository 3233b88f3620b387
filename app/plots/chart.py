"""A canvas that shows a drawing: curves or a picture, with notes and a mark that the mouse can move."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QColor, QPainter, QPen
from PyQt6.QtWidgets import QApplication, QSizePolicy

from app.kit.panel import Context
from app.kit.theme import see_through
from app.plots.axes import Axis, Ruler
from app.plots.canvas import Canvas
from fusion.maths.spectra import peaks_between
from fusion.samples import Array

_GRIP = 7  # pixels
_SCALE_WIDTH = 10  # pixels
_FARTHEST = 1e3  # views; Qt gives up on a line that ends further off.
_CENTRED = Qt.AlignmentFlag.AlignCenter


@dataclass(frozen=True, eq=False)
class Stroke:
    """A curve. One with a `label` stands in the legend, and one on the `right` uses the second axis.

    Of a `spectrum` with more lines than pixels, each pixel shows the highest.
    """

    x: Array
    y: Array
    colour: str
    label: str = ""
    right: bool = False
    dashed: bool = False
    spectrum: bool = False


@dataclass(frozen=True, eq=False)
class Picture:
    """Spectra side by side over the x values of `span`. The second axis gives their colours."""

    span: tuple[float, float]
    hz: Array
    amplitude: Array


@dataclass(frozen=True, eq=False)
class Drawing:
    """The `mark`, a value and its text, lies on the y axis of a picture, and otherwise on the x axis.

    A zoom ends when the `subject` changes.
    """

    x: Axis
    y: Axis
    right: Axis | None = None
    strokes: Sequence[Stroke] = ()
    picture: Picture | None = None
    mark: tuple[float, str] | None = None
    notes: Sequence[tuple[float, float, str]] = ()
    band: tuple[float, float] | None = None
    band_label: str = ""
    subject: object = None
    along_time: bool = field(default=False, kw_only=True)


class Chart(Canvas):
    """`picked` gives the value that the mark is dragged to, or with `click_picks`, any that is clicked."""

    picked = pyqtSignal(float, arguments=["value"])
    clicked = pyqtSignal(float, arguments=["value"])  # On the x axis, where the click does nothing else.

    def __init__(self, context: Context, click_picks: bool = False) -> None:
        self.drawing: Drawing | None = None
        self.notice = ""
        super().__init__(context, along_time=False)
        self.curves: list[pg.PlotCurveItem] = []
        self.band = self.add(pg.LinearRegionItem(movable=False, pen=pg.mkPen(None)), depth=-2)
        self.image = self.add(pg.ImageItem(), depth=-1)
        self.mark = self.add(pg.InfiniteLine(), depth=10)
        # Viridis brightens steadily, and so reads alike with any colour vision.
        self._colours = pg.colormap.get("viridis")
        self.image.setColorMap(self._colours)
        self._painted_for: object = None
        self._click_picks = click_picks
        self._clicked_value = 0.0
        self._click_wait = QTimer(self)
        self._click_wait.setSingleShot(True)
        self._click_wait.timeout.connect(self._take_click)
        self.plotItem.hide()
        self.setMinimumHeight(7 * self.fontMetrics().height())
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Expanding)

    def draw(self, drawing: Drawing | str) -> None:
        """Show a drawing, or say why there is none."""
        self.drawing, self.notice = (None, drawing) if isinstance(drawing, str) else (drawing, "")
        self.plotItem.setVisible(self.drawing is not None)
        self.apply_theme()
        if isinstance(drawing, str):
            return
        self.along_time = drawing.along_time
        for ruler, axis in zip(self.rulers, (drawing.x, drawing.y, drawing.right), strict=True):
            ruler.wanted = axis or ruler.wanted
        self.turn_to(drawing.subject)
        metrics, scale_width = self.fontMetrics(), _SCALE_WIDTH + 4 if drawing.picture else 0
        top = metrics.height() + 4 if any(each.label for each in drawing.strokes) else metrics.height() // 2
        self.plotItem.layout.setContentsMargins(0, top, 4 if drawing.right else metrics.height(), 0)
        self.plotItem.showAxis("right", drawing.right is not None)
        self.right.setStyle(tickTextOffset=4 + scale_width)
        self.right.setWidth(self.up.maximumWidth() + scale_width if drawing.right else 0)
        self.resized()

    def resized(self) -> None:
        super().resized()
        self.rescaled()

    def rescaled(self) -> None:
        if (drawing := self.drawing) is None:
            return
        if same_scale := self.view_box.state["aspectLocked"]:
            self.across.fits = self.up.fits = self.across.fits and self.up.fits
        # An axis that moved under the pointer would run away from it.
        fitting = [ruler for ruler in self.rulers if ruler.fits and not self.dragging]
        for ruler in fitting:
            self.show_range(ruler, ruler.place(ruler.wanted.low), ruler.place(ruler.wanted.high))
        if same_scale and self.up in fitting:
            self.view_box.setRange(
                QRectF(QPointF(drawing.x.low, drawing.y.low), QPointF(drawing.x.high, drawing.y.high))
            )
        self._draw_strokes(drawing.strokes)
        self._draw_picture(drawing.picture)
        self._draw_mark(drawing)
        self.band.setVisible(drawing.band is not None)
        if drawing.band:
            self.band.setRegion([self.across.place(edge) for edge in drawing.band])
            self.band.setBrush(see_through(self.context.theme.hues["green"], 0.13))
        self.follow_cursor()
        if drawing.picture:
            self.cursor_line.setPen(self.pen("white"))
        self.viewport().update()

    def grip_at(self, point: QPointF, selecting: bool) -> Callable[[QPointF], None] | None:
        picks_anywhere = self._click_picks and self.across.fits and self.box().contains(point)
        if picks_anywhere or self._is_on_mark(point):
            return lambda reached: self.picked.emit(self.value_at(self._marked, reached))
        return super().grip_at(point, selecting)

    def pointer_at(self, point: QPointF) -> Qt.CursorShape:
        shape = Qt.CursorShape
        if self._is_on_mark(point):
            return shape.SizeVerCursor if self._marked is self.up else shape.SizeHorCursor
        return shape.PointingHandCursor if self._click_picks else super().pointer_at(point)

    def click(self, point: QPointF) -> None:
        super().click(point)
        if not self.along_time and self.box().contains(point) and not self._is_on_mark(point):
            self._clicked_value = self.value_at(self.across, point)
            if all(ruler.fits for ruler in self.rulers):
                self._take_click()
            else:  # It may be half of the double click that zooms out, and that must retune nothing.
                self._click_wait.start(QApplication.doubleClickInterval())

    def double_click(self) -> None:
        self._click_wait.stop()
        super().double_click()

    def drawForeground(self, painter: QPainter, exposed: QRectF) -> None:
        painter.setFont(self.font())
        painter.setPen(QColor(self.context.theme.muted))
        if (drawing := self.drawing) is None:
            room = self.rect().adjusted(12, 0, -12, 0)
            painter.drawText(room, _CENTRED | Qt.TextFlag.TextWordWrap, self.notice)
            return
        if drawing.picture:
            box = self.box()
            scale = QRectF(box.right() + 4, box.top(), _SCALE_WIDTH, box.height())
            painter.fillRect(scale, self._colours.getGradient(scale.bottomLeft(), scale.topLeft()))
        self._paint_legend(painter, [stroke for stroke in drawing.strokes if stroke.label])
        self._paint_notes(painter, drawing)

    @property
    def _marked(self) -> Ruler:
        return self.up if self.drawing and self.drawing.picture else self.across

    def _take_click(self) -> None:
        (self.picked if self._click_picks else self.clicked).emit(self._clicked_value)

    def _is_on_mark(self, point: QPointF) -> bool:
        away = self.view_box.mapViewToScene(self.mark.pos()) - point
        return bool(self.mark.isVisible() and abs(away.y() if self._marked is self.up else away.x()) <= _GRIP)

    def _draw_strokes(self, strokes: Sequence[Stroke]) -> None:
        while len(self.curves) < len(strokes):
            self.curves.append(self.add(pg.PlotCurveItem(antialias=True, connect="finite")))
        for unused in self.curves[len(strokes) :]:
            unused.setData([], [])
        bottom, top = self.up.range
        for curve, stroke in zip(self.curves, strokes, strict=False):
            x, y = stroke.x, stroke.y
            if stroke.spectrum:
                edges = np.clip(self.across.steps(round(self.box().width())), x[0], x[-1])
                x, y = (edges[:-1] + edges[1:]) / 2, peaks_between(x, y, edges)
            share = np.clip((self.right if stroke.right else self.up).share(y), -_FARTHEST, _FARTHEST)
            pen = self._pen_of(stroke)
            # Qt takes seconds over one broad, tangled line, but no time over its pieces.
            curve.setSegmentedLineMode("on" if pen.widthF() > 1 and not stroke.dashed else "off")
            curve.setData(self.across.place(x), bottom + (top - bottom) * share, pen=pen)

    def _pen_of(self, stroke: Stroke) -> QPen:
        return self.pen(stroke.colour, dash=[4, 2] if stroke.dashed else None)

    def _draw_picture(self, picture: Picture | None) -> None:
        """With a row for each pixel in view, so that zooming in shows what the rows had merged."""
        low, high = self.up.ends
        in_view = picture is not None and low < picture.hz[-1] and high > picture.hz[0]
        self.image.setVisible(bool(in_view))
        rows = round(self.box().height())
        occasion = (picture, rows, [(each.ends, each.logarithmic) for each in (self.up, self.right)])
        if picture is None or not in_view or occasion == self._painted_for:
            return
        self._painted_for = occasion
        bottom, top = self.up.place(max(low, picture.hz[0])), self.up.place(min(high, picture.hz[-1]))
        edges = self.up.value_at(np.linspace(bottom, top, rows + 2))
        shares = self.right.share(peaks_between(picture.hz, picture.amplitude, edges))
        self.image.setImage(shares.astype(np.float32), levels=(0.0, 1.0))
        self.image.setRect(QRectF(QPointF(picture.span[0], bottom), QPointF(picture.span[1], top)))

    def _draw_mark(self, drawing: Drawing) -> None:
        """A mark beyond the axis waits at its end, where it can still be taken hold of."""
        ruler, mark = self._marked, drawing.mark
        shown = mark is not None and (ruler.fits or 0.0 <= ruler.share(mark[0]) <= 1.0)
        self.mark.setVisible(bool(shown))
        if mark and shown:
            (low, high), share = ruler.range, min(max(ruler.share(mark[0]), 0.004), 0.996)
            self.mark.setAngle(0 if ruler is self.up else 90)
            self.mark.setValue(low + (high - low) * share)
            self.mark.setPen(self.pen(self.context.theme.hues["orange"], width=2))

    def _paint_legend(self, painter: QPainter, strokes: Sequence[Stroke]) -> None:
        metrics = self.fontMetrics()
        widths = [metrics.horizontalAdvance(stroke.label[:30]) + 32 for stroke in strokes]
        x, middle = max(min(self.box().left(), self.width() - sum(widths)), 2), 1 + metrics.height() // 2
        for stroke, width in zip(strokes, widths, strict=True):
            painter.setPen(self._pen_of(stroke))
            painter.drawLine(QLineF(x, middle, x + 16, middle))
            painter.setPen(QColor(self.context.theme.muted))
            painter.drawText(QRectF(x + 20, 1, width, metrics.height()), stroke.label[:30])
            x += width

    def _paint_notes(self, painter: QPainter, drawing: Drawing) -> None:
        box = self.box()
        taken: list[QRectF] = []
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        if drawing.mark and self.mark.isVisible():
            place = self.view_box.mapViewToScene(self.mark.pos())
            if drawing.picture:
                place.setX(box.left())
            else:  # A gain of 1 runs along the top.
                place.setY(box.bottom() if drawing.right else box.top())
            self._paint_text(painter, place, drawing.mark[1], "orange", taken)
        for x, y, text in drawing.notes:
            place = QPointF(self.x_of(x), self.y_of(y))
            if box.contains(place) and self._paint_text(painter, place, text, "ink", taken):
                painter.drawEllipse(place, 2.5, 2.5)
        if drawing.band:
            place = QPointF(self.x_of(drawing.band[1]), box.bottom())
            self._paint_text(painter, place, drawing.band_label, "green", taken)

    def _paint_text(
        self, painter: QPainter, place: QPointF, text: str, hue: str, taken: list[QRectF]
    ) -> bool:
        """Beside `place`, on the first side that is inside the box and free. False if none is."""
        theme, box = self.context.theme, self.box()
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
