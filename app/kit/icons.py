"""The transport's icons, drawn here since not every system's fonts have them."""

from PyQt6.QtCore import QPointF, Qt
from PyQt6.QtGui import QColor, QIcon, QPainter, QPen, QPixmap, QPolygonF

from app.kit.theme import Theme, blend

_GRID, _PIXELS = 16, 64
# Runs of x and y on the grid. A run that ends where it began is filled.
_SHAPES: dict[str, tuple[tuple[float, ...], ...]] = {
    "play": ((4, 2.5, 13, 8, 4, 13.5, 4, 2.5),),
    "pause": ((4, 3, 6, 3, 6, 13, 4, 13, 4, 3), (10, 3, 12, 3, 12, 13, 10, 13, 10, 3)),
    "start": ((3.5, 4, 3.5, 12), (12, 4, 6.5, 8, 12, 12, 12, 4)),
    "end": ((12.5, 4, 12.5, 12), (4, 4, 9.5, 8, 4, 12, 4, 4)),
    "step back": ((10, 4, 6, 8, 10, 12),),
    "step on": ((6, 4, 10, 8, 6, 12),),
    "loop": ((2, 8, 2, 4, 13, 4), (11, 2, 13, 4, 11, 6), (14, 8, 14, 12, 3, 12), (5, 10, 3, 12, 5, 14)),
    "zoom in": ((3.5, 8, 12.5, 8), (8, 3.5, 8, 12.5)),
    "zoom out": ((3.5, 8, 12.5, 8),),
    "deselect": ((4.5, 4.5, 11.5, 11.5), (11.5, 4.5, 4.5, 11.5)),
}


def transport_icons(theme: Theme) -> dict[str, QIcon]:
    icons = {}
    for name, runs in _SHAPES.items():
        icons[name] = QIcon(_draw(runs, QColor(theme.text)))
        icons[name].addPixmap(_draw(runs, blend(theme.muted, theme.window, 0.45)), QIcon.Mode.Disabled)
    return icons


def _draw(runs: tuple[tuple[float, ...], ...], colour: QColor) -> QPixmap:
    pixmap = QPixmap(_PIXELS, _PIXELS)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.scale(_PIXELS / _GRID, _PIXELS / _GRID)
        painter.setPen(QPen(colour, 1.6, cap=Qt.PenCapStyle.RoundCap, join=Qt.PenJoinStyle.RoundJoin))
        painter.setBrush(colour)
        for run in runs:
            points = QPolygonF([QPointF(x, y) for x, y in zip(run[::2], run[1::2], strict=True)])
            if points.isClosed():
                painter.drawPolygon(points)
            else:
                painter.drawPolyline(points)
    return pixmap
