"""Flight modes as bands, and markers as lines, as the plots and the timeline draw them."""

from collections.abc import Sequence

from PyQt6.QtCore import QLineF, QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPen

from app.kit.theme import Theme, blend
from fusion.log import Marker, Mode

_HUES = ("blue", "green", "purple", "orange", "grey", "yellow", "red")
_MOST_MARKER_LINES = 8
_WIDEST_NOTE = 260  # pixels


def draw_modes(
    painter: QPainter,
    box: QRectF,
    times: tuple[float, float],
    modes: Sequence[Mode],
    theme: Theme,
    *,
    strength: float,
    labelled: bool,
) -> None:
    """`box` spans `times`. A mode has the same hue wherever it is drawn."""
    names = list(dict.fromkeys(mode.name for mode in modes))
    for mode in modes:
        if mode.end_s <= times[0] or mode.start_s >= times[1]:
            continue
        left, right = (_x_of(t, box, times) for t in mode[:2])
        band = QRectF(left, box.top(), right - left, box.height())
        hue = theme.hues[_HUES[names.index(mode.name) % len(_HUES)]]
        painter.fillRect(band, blend(theme.surface, hue, strength))
        if labelled:
            painter.setPen(blend(hue, theme.text, 0.45))
            _write(painter, band.adjusted(3, 0, -1, 0), mode.name, Qt.AlignmentFlag.AlignTop)


def draw_markers(
    painter: QPainter,
    box: QRectF,
    times: tuple[float, float],
    markers: Sequence[Marker],
    theme: Theme,
    *,
    labelled: bool,
) -> None:
    """A crowd, as of a log's boot messages, shrinks to ticks so as not to hide the curves."""
    notes = {round(_x_of(t, box, times)): note for t, note in markers if times[0] <= t <= times[1]}
    crowded, places = len(notes) > _MOST_MARKER_LINES, sorted(notes)
    painter.setPen(QPen(QColor(theme.muted), 0, Qt.PenStyle.DotLine))
    for x, next_x in zip(places, [*places[1:], box.right()], strict=False):
        painter.drawLine(QLineF(x, box.top(), x, box.top() + 5 if crowded else box.bottom()))
        if labelled and not crowded:
            room = QRectF(x + 3, box.top(), min(next_x - x - 6, _WIDEST_NOTE), box.height())
            _write(painter, room, " ".join(notes[x][:200].split()), Qt.AlignmentFlag.AlignBottom)


def _x_of(t: float, box: QRectF, times: tuple[float, float]) -> float:
    return box.left() + min(max((t - times[0]) / (times[1] - times[0]), 0.0), 1.0) * box.width()


def _write(painter: QPainter, room: QRectF, text: str, side: Qt.AlignmentFlag) -> None:
    """Nothing, where too little of it would be left to tell it by."""
    shown = painter.fontMetrics().elidedText(text, Qt.TextElideMode.ElideRight, round(room.width()))
    if shown == text or len(shown) > 4:
        painter.drawText(room, side | Qt.AlignmentFlag.AlignLeft, shown)
