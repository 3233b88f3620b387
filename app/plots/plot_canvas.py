"""Painting a plot against time. A scene of pyqtgraph's items would cost more than the curves do."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from PyQt6.QtCore import QLineF, QRect, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent, QPen, QResizeEvent
from PyQt6.QtWidgets import QSizePolicy

from app.kit.theme import THEMES, Theme
from app.plots.annotations import draw_markers, draw_modes
from app.plots.curve import CurveLayer
from app.plots.plot_axis import TEXT_GAP, draw_time_axis, draw_value_axis, lay_out
from app.plots.plot_gestures import LARGEST_VALUE, PlotGestures
from app.plots.time_marks import TimeMarks, selection_colour
from app.session.time_view import TimeView
from fusion.log import Marker, Mode, mode_marker

_TOP, _RIGHT = 4, 8  # Margins, in pixels.


class PlotCanvas(PlotGestures):
    """`layer` keeps a picture of the curves, over which the cursor moves.

    While a link is followed, that picture slides along, and `tail` takes the place of its newest part.
    """

    def __init__(self, view: TimeView, axis_label: str) -> None:
        super().__init__(view)
        self.layer = CurveLayer(self._update_box)
        self.tail = CurveLayer(self._update_box)
        self.limits: list[tuple[float, QColor]] = []
        self._axis_label = axis_label
        self._annotations: tuple[Sequence[Marker], Sequence[Mode], bool] = ((), (), False)
        self._theme = THEMES["dark"]
        self._marks = TimeMarks(QRect(), QRect())
        self._shows_times = True
        # Shaping the same times anew in each frame is slow. The cache must not outlive the application.
        self._laid_out = lru_cache(maxsize=32)(lay_out)
        self._layer_times = self.scale.times
        self._tail_times: tuple[float, float] | None = None
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setMinimumHeight(72)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

    def apply_theme(self, theme: Theme) -> None:
        self._theme = theme
        self.update()

    def annotate(self, markers: Sequence[Marker], modes: Sequence[Mode], labelled: bool) -> None:
        if modes:  # A change of mode is a marker too, and the band already says it.
            said = {mode_marker(mode.start_s, mode.name) for mode in modes}
            markers = [marker for marker in markers if marker not in said]
        if (markers, modes, labelled) != self._annotations:
            self._annotations = (markers, modes, labelled)
            self._update_box()

    def show_limits(self, limits: list[tuple[float, QColor]]) -> None:
        if limits != self.limits:
            self.limits = limits
            self._update_box()

    def show_times(self, shown: bool) -> None:
        """Stacked plots share the time labels of the lowest."""
        if shown != self._shows_times:
            self._shows_times = shown
            self._place_box()

    def set_times(self, start_s: float, end_s: float) -> None:
        """The curves of `layer` now cover this range."""
        self._layer_times = (start_s, end_s)
        self.slide_to(start_s, end_s, None)

    def can_slide_to(self, start_s: float, end_s: float) -> bool:
        first_s, last_s = self._layer_times
        return start_s >= first_s and math.isclose(end_s - start_s, last_s - first_s, rel_tol=1e-4)

    def slide_to(self, start_s: float, end_s: float, tail_times: tuple[float, float] | None) -> None:
        if ((start_s, end_s), tail_times) != (self.scale.times, self._tail_times) and end_s > start_s:
            self.scale, self._tail_times = replace(self.scale, times=(start_s, end_s)), tail_times
            self._update_box()
        self.follow_cursor()

    def follow_cursor(self) -> None:
        """Repaint what the view's cursor and selection have changed."""
        before, self._marks = self._marks, TimeMarks.placed(self.view, self.scale)
        if self._marks.shade != before.shade:
            self._update_box()
        elif self._marks != before:
            self.update(before.cursor_region.united(self._marks.cursor_region))

    def fit_values(self, low: float, high: float, least_range: float) -> None:
        """Keep these values in view, unless the user has set the range. The axis moves only when it must."""
        if not self.fits_values:
            return
        low, high = (min(max(value, -LARGEST_VALUE), LARGEST_VALUE) for value in (low, high))
        middle = (low + high) / 2
        half = max(high - low, least_range, abs(middle) * 1e-6) / 2
        bottom, top = self.scale.values
        if low < bottom or high > top or not 2 * half <= top - bottom <= 3.4 * half:
            self.set_values(middle - 1.16 * half, middle + 1.16 * half)

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._place_box()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, scale, exposed = self._theme, self.scale, event.rect() if event else self.rect()
        markers, modes, labelled = self._annotations
        with QPainter(self) as painter:
            painter.fillRect(exposed, QColor(theme.surface))
            if markers or modes:
                box = QRectF(scale.box)
                draw_modes(painter, box, scale.times, modes, theme, strength=0.08, labelled=labelled)
                draw_markers(painter, box, scale.times, markers, theme, labelled=labelled)
            label = self._axis_label if exposed.left() < scale.box.left() else None
            draw_value_axis(painter, scale, theme, label)
            draw_time_axis(painter, scale, theme, self._laid_out, numbered=self._shows_times)
            self._draw_curves(painter)
            self._draw_limits(painter)
            if not self.zoom_box.isNull():
                painter.fillRect(self.zoom_box, selection_colour(theme, strength=2))
            self._marks.draw(painter, theme)

    def _draw_curves(self, painter: QPainter) -> None:
        scale, older = self.scale, QRect(self.scale.box)
        if self._tail_times:
            older.setRight(min(math.ceil(scale.x_of(self._tail_times[0])), older.right()))
        painter.setClipRect(older)
        self.layer.paint(painter, scale, self._layer_times, self._layer_times)
        painter.setClipRect(scale.box)
        if self._tail_times:
            self.tail.paint(painter, scale, self._layer_times, self._tail_times)

    def _draw_limits(self, painter: QPainter) -> None:
        for value, colour in self.limits:
            if self.scale.values[0] <= value <= self.scale.values[1]:
                pen, y = QPen(colour, 1), round(self.scale.y_of(value))
                pen.setDashPattern([12.0, 6.0])
                painter.setPen(pen)
                painter.drawLine(QLineF(self.scale.box.left(), y, self.width(), y))

    def _update_box(self) -> None:
        left = self.scale.box.left()
        self.update(left, 0, self.width() - left, self.height())

    def _place_box(self) -> None:
        metrics = self.fontMetrics()
        left = metrics.horizontalAdvance("-0.000") + 26
        below = metrics.height() + TEXT_GAP + 2 if self._shows_times else 7
        box = QRect(left, _TOP, max(self.width() - left - _RIGHT, 1), max(self.height() - _TOP - below, 1))
        self.scale = replace(self.scale, box=box)
        self._marks = TimeMarks.placed(self.view, self.scale)
        self.update()
