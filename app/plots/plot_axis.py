"""A plot's axis with its grid. pyqtgraph's own way of drawing one costs more than the curves do."""

import math

import pyqtgraph as pg
from PyQt6.QtCore import QRect
from PyQt6.QtGui import QColor, QPainter

from app.plots.ticks import multiples, round_step, spelled
from app.plots.time_marks import see_through

_GRID_OPACITIES = (0.43, 0.2)  # Of the lines with a number, and of those between.
_TEXT_GAP = 4  # pixels
_LEAST_PIXELS = {"bottom": 70, "left": 24}  # Between numbers.
_LEAST_FINE_PIXELS = 18


class PlotAxis(pg.AxisItem):
    """Along the bottom it shows times. Each bears the unit, which saves the line a label would take."""

    numbers_exposed = True  # A scrolling plot repaints its grid, but not the numbers at its side.
    _colours = (QColor(),) * 4

    def set_colours(self, line: str, text: str) -> None:
        strong, faint = (see_through(line, opacity) for opacity in _GRID_OPACITIES)
        self._colours = (QColor(line), strong, faint, QColor(text))
        self.update()

    def paint(self, painter: QPainter, *_: object) -> None:
        box, (low, high) = self.mapRectFromParent(self.linkedView().geometry()), self.range
        if not (0.0 < high - low < math.inf and box.width() > 0 and box.height() > 0):
            return
        upright, metrics = self.orientation == "left", painter.fontMetrics()
        length = box.height() if upright else box.width()
        least_pixels = max(_LEAST_PIXELS[self.orientation], math.sqrt(length) * (2.2 if upright else 3.2))
        if upright:  # A low plot still needs two numbers.
            least_pixels = max(min(least_pixels, length / 5), metrics.ascent())
        step, parts = round_step((high - low) / length * least_pixels)
        if not upright:  # A device's clock may show many digits.
            widest = metrics.horizontalAdvance(self._text(max(low, high, key=abs), step)) + 16
            step, parts = round_step((high - low) / length * max(least_pixels, widest))
        # Upright lines are the dearest to draw, and times are read from the cursor.
        if not upright or step / parts / (high - low) * length < _LEAST_FINE_PIXELS:
            parts = 1
        line, strong, faint, text_colour = self._colours
        left, top, width, height = map(round, (box.left(), box.top(), box.width(), box.height()))
        painter.setPen(text_colour)
        numbered = self.style["showValues"] and self.numbers_exposed
        for count in multiples(step / parts, low, high):
            share = (count * step / parts - low) / (high - low)
            x, y = round(left + share * length), round(top + height - share * length)
            colour = faint if count % parts else strong
            if upright:
                painter.fillRect(left, y, width, 1, colour)
            else:
                painter.fillRect(x, top, 1, height, colour)
            if count % parts or not numbered:
                continue
            text = self._text(count // parts * step, step)
            size = metrics.horizontalAdvance(text)
            if upright:
                painter.drawText(left - _TEXT_GAP - size, y + metrics.capHeight() // 2, text)
            else:  # What lies beyond the box is not painted, and half a number would be another number.
                start = min(max(x - size // 2, left), left + width - size)
                painter.drawText(start, top + height + _TEXT_GAP + metrics.ascent(), text)
        edge = QRect(left - 1, top, 1, height) if upright else QRect(left, top + height, width, 1)
        painter.fillRect(edge, line)

    def _text(self, value: float, step: float) -> str:
        if self.orientation == "bottom":
            return f"{spelled(value, step)} s"
        return spelled(value, step) if 1e-3 <= abs(value) < 1e6 else f"{value:zg}"
