"""A legend entry: it names a curve, reads out its value, and switches it."""

from PyQt6.QtCore import QRect, QSize, Qt
from PyQt6.QtGui import QColor, QFontMetrics, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QAbstractButton

from app.window.theme import Theme, blend
from app.window.widgets import format_reading, plain_tip
from fusion.declarations import Signal

_SWATCH = 14  # pixels
_LONGEST_LABEL = 190  # pixels


class LegendEntry(QAbstractButton):
    def __init__(self, signal: Signal, label: str, theme: Theme) -> None:
        super().__init__()
        self.signal = signal
        self.label = label
        self.theme = theme
        self.reading = ""
        self.setCheckable(True)
        self.setAccessibleName(signal.label)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        unit = f", {signal.unit}" if signal.unit else ""
        self.setToolTip(plain_tip(f"{signal.label} ({signal.name}{unit}). Click to show or hide."))

    def set_value(self, value: float) -> None:
        reading = format_reading(value)
        if reading != self.reading:
            self.reading = reading
            self.update()

    def sizeHint(self) -> QSize:
        metrics = self.fontMetrics()
        width = _SWATCH + self._label_width(metrics) + metrics.horizontalAdvance("-000.00") + 14
        return QSize(width, metrics.height() + 3)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, metrics = self.theme, self.fontMetrics()
        faded = blend(theme.muted, theme.surface, 0.4)
        with QPainter(self) as painter:
            if self.hasFocus():
                painter.fillRect(self.rect(), QColor(theme.control))
            pen = QPen(theme.pen(self.signal.name)) if self.isChecked() else QPen(faded)
            pen.setWidth(2 if self.isChecked() else 1)
            pen.setCapStyle(Qt.PenCapStyle.FlatCap)
            painter.setPen(pen)
            painter.drawLine(2, self.height() // 2, 2 + _SWATCH, self.height() // 2)
            width = self._label_width(metrics)
            box = QRect(_SWATCH + 6, 0, self.width(), self.height())
            painter.setPen(QColor(theme.muted) if self.isChecked() else faded)
            label = metrics.elidedText(self.label, Qt.TextElideMode.ElideMiddle, width)
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, label)
            if self.isChecked():
                painter.setPen(QColor(theme.text))
                painter.drawText(box.translated(width + 4, 0), Qt.AlignmentFlag.AlignVCenter, self.reading)

    def _label_width(self, metrics: QFontMetrics) -> int:
        return min(metrics.horizontalAdvance(self.label) + 2, _LONGEST_LABEL)
