"""A plot's axes: what they span, whether in logarithms, and the round values that they show."""

import html
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QFontMetrics, QPainter

from app.kit.theme import Theme

_GRID_ALPHA = 115  # Of 255. The names of flight modes lie under the grid, and must show through it.
_LOG_FLOOR = 1e-30  # Where a logarithmic axis puts zero and less: far below anything in view.
# The numbers in each decade of a logarithmic axis, by how many it has room for.
_DIGITS = ((6.8, (1, 2, 3, 5, 7)), (3.3, (1, 2, 5)), (2.1, (1, 3)), (0.0, (1,)))


def round_step(least: float) -> tuple[float, int]:
    """The first round step from `least` up, and the number of round parts that it divides into."""
    decade = 10.0 ** math.floor(math.log10(least))
    digit = next((digit for digit in (1, 2, 5) if digit * decade >= least), 10)
    return digit * decade, 5 if digit == 5 else 2


def multiples(step: float, low: float, high: float) -> range:
    """How many steps from zero each mark in a range lies."""
    return range(math.ceil(low / step), math.floor(high / step) + 1)


def spelled(value: float, step: float) -> str:
    """With just the decimals that tell it from its neighbours."""
    return f"{value:z.{max(0, math.ceil(-math.log10(step) - 1e-9))}f}"


@dataclass(frozen=True)
class Axis:
    """The range that fits a plot's data. A `unit` with a {} in it says where the number goes."""

    low: float
    high: float
    unit: str
    logarithmic: bool = True

    def with_unit(self, number: str) -> str:
        return (self.unit if "{}" in self.unit else f"{{}} {self.unit}").replace("{}", number).strip()


class Ruler(pg.AxisItem):
    """An axis on screen. Its `range` is in places, which are values or their logarithms.

    It shows `wanted` for as long as it `fits`, which is until the user moves it.
    """

    def __init__(self, side: str, metrics: QFontMetrics) -> None:
        self.wanted = Axis(0.0, 1.0, "", logarithmic=False)
        self.fits = True
        self.logarithmic = False
        self._metrics = metrics
        super().__init__(side, maxTickLength=0)
        self.enableAutoSIPrefix(False)
        self.setStyle(tickAlpha=_GRID_ALPHA, hideOverlappingLabels=False, textFillLimits=[(0, 10.0)])
        self.setStyle(tickTextOffset=4)

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the greatest value in view."""
        return float(self.value_at(self.range[0])), float(self.value_at(self.range[1]))

    def place(self, value: Any) -> Any:
        return np.log10(np.maximum(value, _LOG_FLOOR)) if self.logarithmic else value

    def value_at(self, place: Any) -> Any:
        return 10.0**place if self.logarithmic else place

    def share(self, value: Any) -> Any:
        """From 0 at the low end to 1 at the high end, for a number or an array."""
        return (self.place(value) - self.range[0]) / (self.range[1] - self.range[0])

    def steps(self, count: int) -> Any:
        """The values that cut the range into `count` even parts."""
        return self.value_at(np.linspace(self.range[0], self.range[1], count + 1))

    def apply_theme(self, theme: Theme) -> None:
        self.setPen(theme.border)
        self.setTickPen(theme.border)
        self.setTextPen(theme.muted)

    def write_title(self) -> None:
        """Along the bottom each number bears the unit instead, which saves a line."""
        if self.orientation != "bottom":
            title = self._metrics.elidedText(self.wanted.unit, Qt.TextElideMode.ElideLeft, int(self.height()))
            if html.escape(title) != self.labelText:
                self.setLabel(html.escape(title))

    def linkedViewChanged(self, view: pg.ViewBox, ends: object = None) -> None:
        if self.orientation != "right":  # That one has a range of its own, and shares only the mouse.
            super().linkedViewChanged(view, ends)

    def boundingRect(self) -> QRectF:
        # pyqtgraph leaves out a number that sticks out of this, as those at the ends do.
        area = self.geometry() | self.linkedView().geometry() if self.grid else self.geometry()
        return QRectF(self.mapRectFromParent(area)).adjusted(-24, -8, 0, 8)

    def paint(self, painter: QPainter, *options: object) -> None:
        """pyqtgraph records an axis before it draws it, which is wasted on one that scrolls."""
        if self.orientation != "bottom":
            super().paint(painter, *options)
        elif specs := self.generateDrawSpecs(painter):
            self.drawPicture(painter, *specs)

    def tickValues(self, low: float, high: float, pixels: float) -> list[tuple[float, list[float]]]:
        pixels = max(pixels, 1.0)
        if self.orientation == "bottom":
            spacing = max(70, 3.2 * math.sqrt(pixels))
            step, _ = round_step((high - low) / pixels * spacing)
            widest = self.tickStrings([max(low, high, key=abs) // step * step], 1.0, step)[0]
            spacing = max(spacing, self._metrics.horizontalAdvance(widest) + 16)  # A clock has many digits.
        else:  # A low plot still needs two numbers.
            spacing = max(min(max(24, 2.2 * math.sqrt(pixels)), pixels / 5), self._metrics.ascent())
        most = max(pixels / spacing, 2.0)
        if self.logarithmic and high - low >= 0.7:
            return [(1.0, _round_logarithms(low, high, most))]
        low, high = self.value_at(low), self.value_at(high)
        step, _ = round_step((high - low) / most)
        return [(step, [self.place(count * step) for count in multiples(step, low, high)])]

    def tickStrings(self, places: list[float], scale: float, step: float) -> list[str]:
        if self.logarithmic:
            numbers = [f"{self.value_at(place):.6g}" for place in places]
        else:
            plain = step >= 1e-5 and (self.orientation == "bottom" or 1e-3 <= step < 1e5)
            numbers = [spelled(place, step) if plain else f"{place:z.9g}" for place in places]
        numbers = [number.replace("e-0", "e-").replace("e+0", "e") for number in numbers]
        return [self.wanted.with_unit(each) for each in numbers] if self.orientation == "bottom" else numbers


def _round_logarithms(low: float, high: float, most: float) -> list[float]:
    per_decade = most / (high - low)
    digits = next(digits for least, digits in _DIGITS if per_decade >= least)
    stride = math.ceil(1.0 / per_decade)
    powers = [power for power in range(math.floor(low), math.ceil(high) + 1) if power % stride == 0]
    places = [power + math.log10(digit) for power in powers for digit in digits]
    return [place for place in places if low - 1e-9 <= place <= high + 1e-9]
