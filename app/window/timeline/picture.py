"""The part of the timeline that the cursor leaves alone: curve, gaps, ruler and flags."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QLineF, QPointF, QRectF, Qt
from PyQt6.QtGui import QBrush, QColor, QPainter, QPen, QPolygonF

from app.kit.theme import Theme, blend
from app.plots.annotations import draw_modes
from app.plots.axes import multiples, round_step, spelled
from app.window.timeline.overview import Overview
from fusion.log import Mode

FLAG_LANE = 11  # pixels
_MARGIN = 7
_PIXELS_PER_TICK = 80
_SQUARE = ((-3.5, 3), (3.5, 3), (3.5, 10), (-3.5, 10))
# By kind, in the order of drawing: the hue, and the corners in pixels.
_LOOKS: dict[str, tuple[str, tuple[tuple[float, float], ...]]] = {
    "marker": ("orange", ((-4, 2), (4, 2), (0, 11))),
    "mode": ("green", ((-1, 3), (1, 3), (1, 11), (-1, 11))),
    "retuning": ("purple", ((0, 1), (4, 6), (0, 11), (-4, 6))),
    "note": ("blue", _SQUARE),
    "fault": ("red", _SQUARE),
}


@dataclass(frozen=True)
class Flag:
    """A marker, a change of mode or of parameters, or a finding, which lasts until `end_s`."""

    t: float
    text: str
    kind: Literal["marker", "mode", "retuning", "fault", "note"] = "marker"
    end_s: float | None = None


@dataclass(frozen=True)
class Scale:
    """The timeline's three lanes, and the times across them."""

    first_s: float
    last_s: float
    width: int
    ruler_top: int

    @property
    def band(self) -> QRectF:
        return QRectF(_MARGIN, FLAG_LANE, max(self.width - 2 * _MARGIN, 1), self.ruler_top - FLAG_LANE)

    @property
    def pixel_s(self) -> float:
        return (self.last_s - self.first_s) / self.band.width()

    def x_of(self, t: float) -> float:
        return _MARGIN + (min(max(t, self.first_s), self.last_s) - self.first_s) / self.pixel_s

    def time_at(self, x: float) -> float:
        return self.first_s + (x - _MARGIN) * self.pixel_s

    def box(self, start_s: float, end_s: float) -> QRectF:
        """The part of the band between two times, never too thin to see."""
        left, band = self.x_of(start_s), self.band
        return QRectF(left, band.top(), max(self.x_of(end_s) - left, 2.0), band.height())


def draw_picture(
    painter: QPainter,
    scale: Scale,
    overview: Overview,
    flags: Sequence[Flag],
    modes: Sequence[Mode],
    theme: Theme,
) -> None:
    painter.fillRect(scale.band, QColor(theme.surface))
    draw_modes(painter, scale.band, (scale.first_s, scale.last_s), modes, theme, strength=0.25, labelled=True)
    _draw_curve(painter, scale, overview, theme)
    red = theme.level_colour("error")
    for start_s, end_s in _merged(overview.gaps.tolist(), scale.pixel_s):
        box = scale.box(start_s, end_s)
        painter.fillRect(box, blend(theme.surface, red, 0.2))
        painter.fillRect(box, QBrush(blend(theme.surface, red, 0.6), Qt.BrushStyle.BDiagPattern))
        painter.fillRect(box.adjusted(0, box.height() - 3, 0, 0), QColor(red))
    _draw_ruler(painter, scale, theme)
    painter.setRenderHint(QPainter.RenderHint.Antialiasing)
    painter.setPen(QPen(QColor(theme.window), 0.6))
    for kind, (hue, corners) in _LOOKS.items():
        own, colour = [flag for flag in flags if flag.kind == kind], QColor(theme.hues[hue])
        painter.setBrush(colour)
        for flag in own:
            if flag.end_s is not None:
                box = scale.box(flag.t, flag.end_s)
                painter.fillRect(QRectF(box.left(), FLAG_LANE - 2, box.width(), 2), colour)
        for x in sorted({round(scale.x_of(flag.t)) + 0.5 for flag in own}):
            painter.drawPolygon(QPolygonF([QPointF(x + across, down) for across, down in corners]))


def _merged(gaps: list[list[float]], pixel_s: float) -> list[list[float]]:
    """A bad link has more gaps than the timeline has pixels."""
    merged: list[list[float]] = []
    for gap in gaps:
        if merged and gap[0] - merged[-1][1] < pixel_s:
            merged[-1][1] = gap[1]
        else:
            merged.append(gap)
    return merged


def _draw_curve(painter: QPainter, scale: Scale, overview: Overview, theme: Theme) -> None:
    known = overview.y[np.isfinite(overview.y)]
    if not len(known):
        return
    # One knock on landing should not flatten the whole flight.
    low, high = np.percentile(known, (0.5, 99.5))
    share = (np.clip(overview.y, low, high) - low) / (high - low) if high > low else overview.y * 0 + 0.5
    band = scale.band.adjusted(0, 2, 0, -3)
    x = band.left() + (overview.x - scale.first_s) / scale.pixel_s
    painter.setPen(QPen(blend(theme.muted, theme.surface, 0.2), 0))
    painter.drawPath(pg.arrayToQPath(x, band.bottom() - share * band.height(), connect="finite"))


def _draw_ruler(painter: QPainter, scale: Scale, theme: Theme) -> None:
    metrics = painter.fontMetrics()
    least_s = scale.pixel_s * max(_PIXELS_PER_TICK, metrics.horizontalAdvance(f"{scale.last_s:.2f} s") + 20)
    step_s, _ = round_step(least_s)
    painter.setPen(QColor(theme.muted))
    for count in multiples(step_s, scale.first_s, scale.last_s):
        x, text = round(scale.x_of(count * step_s)), f"{spelled(count * step_s, step_s)} s"
        painter.drawLine(QLineF(x, scale.ruler_top, x, scale.ruler_top + 4))
        if x + 4 + metrics.horizontalAdvance(text) <= scale.width:
            painter.drawText(QPointF(x + 4, scale.ruler_top + 1 + metrics.ascent()), text)
