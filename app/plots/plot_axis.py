"""A plot's axis with its grid. pyqtgraph's own way of drawing one costs more than the curves do."""

import math
from collections.abc import Iterator

import pyqtgraph as pg
from PyQt6.QtCore import QRect, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter

_GRID_OPACITIES = (0.43, 0.2)  # Of the lines with a number, and of those between.
_TEXT_GAP = 4  # pixels
_LEAST_PIXELS = {"bottom": 70, "left": 24}  # Between numbers.
_LEAST_FINE_PIXELS = 18


def _round_step(least: float) -> tuple[float, int]:
    """The first round step from `least` up, and the number of round parts that it divides into."""
    decade = 10.0 ** math.floor(math.log10(least))
    digit = next((digit for digit in (1, 2, 5) if digit * decade >= least), 10)
    return digit * decade, 5 if digit == 5 else 2


class PlotAxis(pg.AxisItem):
    """Along the bottom it shows times. Each bears the unit, which saves the line a label would take."""

    def paint(self, painter: QPainter, *_: object) -> None:
        box, (low, high) = self.mapRectFromParent(self.linkedView().geometry()), self.range
        if not (0.0 < high - low < math.inf and box.width() > 0 and box.height() > 0):
            return
        upright, metrics = self.orientation == "left", painter.fontMetrics()
        length = box.height() if upright else box.width()
        least_pixels = max(_LEAST_PIXELS[self.orientation], math.sqrt(length) * (2.2 if upright else 3.2))
        if upright:  # A low plot still needs two numbers.
            least_pixels = max(min(least_pixels, length / 5), metrics.ascent())
        step, parts = _round_step((high - low) / length * least_pixels)
        if not upright:  # A device's clock may show many digits.
            widest = metrics.horizontalAdvance(self._text(max(low, high, key=abs), step)) + 16
            step, parts = _round_step((high - low) / length * max(least_pixels, widest))
        if step / parts / (high - low) * length < _LEAST_FINE_PIXELS:
            parts = 1
        line = self.pen().color()
        strong, faint = (
            QColor(line.red(), line.green(), line.blue(), round(255 * a)) for a in _GRID_OPACITIES
        )
        left, top, width, height = map(round, (box.left(), box.top(), box.width(), box.height()))
        painter.setPen(self.textPen())
        for count, share in self._ticks(step / parts):
            colour = faint if count % parts else strong
            if upright:
                y = round(box.bottom() - share * length)
                painter.fillRect(left, y, width, 1, colour)
                place = QRectF(left - _TEXT_GAP - 200, y - 20, 200, 40)
                fits, alignment = True, Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
            else:
                x = round(box.left() + share * length)
                painter.fillRect(x, top, 1, height, colour)
                place = QRectF(x - 100, top + height + _TEXT_GAP, 200, 40)
                fits, alignment = x + widest / 2 <= box.right() + 16, Qt.AlignmentFlag.AlignHCenter
            if fits and count % parts == 0 and self.style["showValues"]:
                painter.drawText(place, alignment, self._text(count // parts * step, step))
        edge = QRect(left - 1, top, 1, height) if upright else QRect(left, top + height, width, 1)
        painter.fillRect(edge, line)

    def _ticks(self, step: float) -> Iterator[tuple[int, float]]:
        """Each multiple of `step` in view, and how far along the axis it lies, from 0 to 1."""
        low, high = self.range
        for count in range(math.ceil(low / step), math.floor(high / step) + 1):
            yield count, (count * step - low) / (high - low)

    def _text(self, value: float, step: float) -> str:
        decimals = max(0, math.ceil(-math.log10(step) - 1e-9))
        if self.orientation == "bottom":
            return f"{value:z.{decimals}f} s"
        return f"{value:z.{decimals}f}" if 1e-3 <= abs(value) < 1e6 else f"{value:zg}"
