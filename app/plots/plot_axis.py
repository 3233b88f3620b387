"""Where a plot's times and values lie, and its axes with their grid."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import TypeVar

from PyQt6.QtCore import QRect, Qt
from PyQt6.QtGui import QColor, QFont, QPainter, QStaticText

from app.kit.theme import Theme, see_through
from app.plots.ticks import multiples, round_step, spelled
from fusion.samples import Array

_Numbers = TypeVar("_Numbers", float, Array)

TEXT_GAP = 4  # pixels
_STRONG, _FAINT = 0.43, 0.2  # The opacity of the lines with a number, and of those between.
_LEAST_FINE_PIXELS = 18
_grid_colour = cache(see_through)


@dataclass(frozen=True)
class PlotScale:
    """`box` is never empty. It spans `times` from left to right, and `values` from bottom to top."""

    box: QRect
    times: tuple[float, float]
    values: tuple[float, float]

    @cached_property
    def pixel_s(self) -> float:
        return (self.times[1] - self.times[0]) / self.box.width()

    def x_of(self, t: _Numbers) -> _Numbers:
        return self.box.left() + (t - self.times[0]) / self.pixel_s

    def time_at(self, x: float) -> float:
        return self.times[0] + (x - self.box.left()) * self.pixel_s

    def y_of(self, value: _Numbers) -> _Numbers:
        bottom, top = self.values
        return self.box.top() + (top - value) / (top - bottom) * self.box.height()

    def value_at(self, y: float) -> float:
        bottom, top = self.values
        return top - (y - self.box.top()) / self.box.height() * (top - bottom)


def lay_out(text: str, font: QFont) -> QStaticText:
    laid_out = QStaticText(text)
    laid_out.prepare(font=font)
    return laid_out


def draw_time_axis(
    painter: QPainter,
    scale: PlotScale,
    theme: Theme,
    laid_out: Callable[[str, QFont], QStaticText],
    *,
    numbered: bool,
) -> None:
    """Each time bears the unit, which saves the line that a label would take."""
    left, top, width, height = scale.box.left(), scale.box.top(), scale.box.width(), scale.box.height()
    font, least_pixels = QFont(painter.font()), max(70, 3.2 * math.sqrt(width))
    step_s, _ = round_step(scale.pixel_s * least_pixels)
    # A device's clock may show many digits.
    widest = (
        laid_out(f"{spelled(max(scale.times, key=abs) // step_s * step_s, step_s)} s", font).size().width()
        + 16
    )
    if widest > least_pixels:
        step_s, _ = round_step(scale.pixel_s * widest)
    colour = _grid_colour(theme.border, _STRONG)
    painter.setPen(QColor(theme.muted))
    for count in multiples(step_s, *scale.times):
        x = round(scale.x_of(count * step_s))
        painter.fillRect(x, top, 1, height, colour)
        if numbered:
            text = laid_out(f"{spelled(count * step_s, step_s)} s", font)
            size = math.ceil(text.size().width())
            start = min(max(x - size // 2, left), left + width - size)  # Half a number is another number.
            painter.drawStaticText(start, top + height + TEXT_GAP, text)
    painter.fillRect(left, top + height, width, 1, QColor(theme.border))


@lru_cache(maxsize=64)
def _value_marks(scale: PlotScale, least_pixels: float) -> list[tuple[int, str]]:
    """The height of each line, and its number if it has one."""
    per_pixel = (scale.values[1] - scale.values[0]) / scale.box.height()
    step, parts = round_step(per_pixel * least_pixels)
    if step / parts / per_pixel < _LEAST_FINE_PIXELS:
        parts = 1
    marks = []
    for count in multiples(step / parts, *scale.values):
        value = count * step / parts
        text = spelled(value, step) if 1e-3 <= abs(value) < 1e6 else f"{value:zg}"
        marks.append((round(scale.y_of(value)), "" if count % parts else text))
    return marks


def draw_value_axis(painter: QPainter, scale: PlotScale, theme: Theme, label: str | None) -> None:
    """With no `label`, only the grid is drawn: a plot that scrolls leaves the numbers at its side alone."""
    left, top, width, height = scale.box.left(), scale.box.top(), scale.box.width(), scale.box.height()
    metrics = painter.fontMetrics()
    # A low plot still needs two numbers.
    least_pixels = max(min(max(24, 2.2 * math.sqrt(height)), height / 5), metrics.ascent())
    marks = _value_marks(PlotScale(scale.box, (0.0, 1.0), scale.values), least_pixels)
    strong, faint = _grid_colour(theme.border, _STRONG), _grid_colour(theme.border, _FAINT)
    for y, text in marks:
        painter.fillRect(left, y, width, 1, strong if text else faint)
    if label is None:
        return
    painter.setPen(QColor(theme.muted))
    for y, text in marks:
        painter.drawText(
            left - TEXT_GAP - metrics.horizontalAdvance(text), y + metrics.capHeight() // 2, text
        )
    painter.fillRect(left - 1, top, 1, height, QColor(theme.border))
    painter.rotate(-90)
    shown = metrics.elidedText(label, Qt.TextElideMode.ElideRight, height)
    painter.drawText(QRect(-top - height, 0, height, metrics.height()), Qt.AlignmentFlag.AlignCenter, shown)
    painter.rotate(90)
