"""A canvas against time: curves, their limits, and the log's flight modes and markers behind them."""

from collections.abc import Sequence

import pyqtgraph as pg
from PyQt6.QtCore import QRectF
from PyQt6.QtGui import QColor, QPainter

from app.kit.panel import Context
from app.plots.annotations import draw_markers, draw_modes
from app.plots.axes import Axis
from app.plots.canvas import LARGEST_VALUE, Canvas
from app.plots.curve import CurveLayer
from fusion.log import Marker, Mode, mode_marker

_LOG_DEPTH = 1e-6  # How far below its top a logarithmic axis reaches for values that are not above zero.


class PlotCanvas(Canvas):
    def __init__(self, context: Context, axis_label: str) -> None:
        super().__init__(context, along_time=True)
        self.across.wanted = Axis(0.0, 1.0, "s", logarithmic=False)
        self.up.wanted = Axis(0.0, 1.0, axis_label, logarithmic=False)
        self.layer = CurveLayer(self.view_box, self.up)
        self.limits: list[tuple[float, QColor]] = []
        self._limit_lines: list[pg.InfiniteLine] = []
        self._least_range = 0.0
        self._annotations: tuple[Sequence[Marker], Sequence[Mode], bool] = ((), (), False)

    def annotate(self, markers: Sequence[Marker], modes: Sequence[Mode], labelled: bool) -> None:
        if modes:  # A change of mode is a marker too, and the band already says it.
            said = {mode_marker(mode.start_s, mode.name) for mode in modes}
            markers = [marker for marker in markers if marker not in said]
        if (markers, modes, labelled) != self._annotations:
            self._annotations = (markers, modes, labelled)
            self.view_box.update()

    def show_limits(self, limits: list[tuple[float, QColor]]) -> None:
        if limits != self.limits:
            self.limits = limits
            self._draw_limits()

    def show_times(self, shown: bool) -> None:
        """Stacked plots share the time labels of the lowest."""
        if shown != self.across.style["showValues"]:
            self.across.setStyle(showValues=shown)
            self.across.setHeight(self.fontMetrics().height() + 7 if shown else 7)

    def set_times(self, start_s: float, end_s: float) -> None:
        self.show_range(self.across, start_s, end_s)
        self.follow_cursor()

    def fit_values(self, low: float, high: float, least_range: float) -> None:
        """Keep these values in view, unless the user has set the range. The axis moves only when it must."""
        low, high = (min(max(value, -LARGEST_VALUE), LARGEST_VALUE) for value in (low, high))
        self.up.wanted, self._least_range = Axis(low, high, self.up.wanted.unit, False), least_range
        if not self.up.fits:
            return
        if self.up.logarithmic:
            low, high, least_range = self.up.place(max(low, high * _LOG_DEPTH)), self.up.place(high), 0.1
        middle = (low + high) / 2
        half = max(high - low, least_range, abs(middle) * 1e-6) / 2
        bottom, top = self.up.range
        at_an_edge = min(low - bottom, top - high) < 0.04 * half  # A line along the frame is not seen.
        if at_an_edge or not 2 * half <= top - bottom <= 3.4 * half:
            self.show_range(self.up, middle - 1.16 * half, middle + 1.16 * half)

    def rescaled(self) -> None:
        self.fit_values(self.up.wanted.low, self.up.wanted.high, self._least_range)
        self._draw_limits()
        self.viewport().update()

    def drawBackground(self, painter: QPainter, exposed: QRectF) -> None:
        theme, (markers, modes, labelled) = self.context.theme, self._annotations
        painter.fillRect(exposed, QColor(theme.surface))
        if markers or modes:
            box, times = self.box(), self.across.ends
            draw_modes(painter, box, times, modes, theme, strength=0.08, labelled=labelled)
            draw_markers(painter, box, times, markers, theme, labelled=labelled)

    def _draw_limits(self) -> None:
        for line in self._limit_lines:
            self.view_box.removeItem(line)
        self._limit_lines = [
            self.add(pg.InfiniteLine(self.up.place(value), angle=0, pen=self.pen(colour, dash=[12, 6])))
            for value, colour in self.limits
        ]
