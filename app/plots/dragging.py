"""Signals on their way from the list to a plot."""

import json
from collections.abc import Iterable

from PyQt6.QtCore import QMimeData, QRect, Qt
from PyQt6.QtGui import QColor, QDropEvent, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QWidget

from app.kit.panel import Context
from app.kit.theme import blend

MIME_TYPE = "application/x-gyrodeck-signals"
_ZONE_HEIGHT = 34  # pixels


def pack_signals(names: Iterable[str]) -> QMimeData:
    data = QMimeData()
    data.setData(MIME_TYPE, json.dumps(list(names)).encode())
    return data


def dragged_signals(event: QDropEvent | None) -> list[str]:
    """Empty when something else is being dragged."""
    data = event.mimeData() if event else None
    try:
        names = json.loads(data.data(MIME_TYPE).data()) if data else []
    except ValueError:
        return []
    return [name for name in names if isinstance(name, str)] if isinstance(names, list) else []


class DropHint(QWidget):
    """Lies over a panel during a drag. It frames the `target`, and offers a zone for a new plot."""

    def __init__(self, context: Context, parent: QWidget) -> None:
        QWidget.__init__(self, parent)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._context = context
        self._target: QRect | None = None
        self.hide()

    @staticmethod
    def zone(panel: QRect) -> QRect:
        return panel.adjusted(0, panel.height() - _ZONE_HEIGHT, 0, 0)

    def point_at(self, panel: QRect, target: QRect | None) -> None:
        """With no target, it is the zone that lights up."""
        self._target = target
        self.setGeometry(panel)
        self.show()
        self.raise_()
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, zone = self._context.theme, self.zone(self.rect()).adjusted(2, 2, -3, -3)
        with QPainter(self) as painter:
            if self._target:
                painter.setPen(QPen(QColor(theme.accent), 2))
                painter.drawRect(self._target.adjusted(1, 1, -1, -1))
            painter.setBrush(blend(theme.surface, theme.accent, 0.08 if self._target else 0.35))
            painter.setPen(QPen(QColor(theme.accent), 1, Qt.PenStyle.DashLine))
            painter.drawRect(zone)
            painter.setPen(QColor(theme.text))
            painter.drawText(zone, Qt.AlignmentFlag.AlignCenter, "Drop here for a new plot")
