"""A legend entry: it names a curve, reads out its value, and switches it."""

from PyQt6.QtCore import QRect, QSize, Qt
from PyQt6.QtGui import QColor, QFontMetrics, QPainter, QPaintEvent, QPen
from PyQt6.QtWidgets import QAbstractButton, QSizePolicy, QWidget

from app.kit.panel import Context
from app.kit.theme import ALARM_COLOUR, GHOST_WIDTH, Theme, blend
from app.kit.widgets import format_reading, plain_tip
from fusion.declarations import Signal

_SWATCH = 14  # pixels
_LONGEST_LABEL = 190  # pixels


class LegendEntry(QAbstractButton):
    """`note` follows the reading, with the unit and the limits. `alarm` is set while a limit is broken."""

    def __init__(self, signal: Signal, label: str, theme: Theme) -> None:
        super().__init__()
        self.signal = signal
        self.label = label
        self.theme = theme
        self.pen = QPen()
        self.reading = self.note = self.alarm = ""
        self.doubted = False
        self.setCheckable(True)
        self.setAccessibleName(signal.label)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.CustomContextMenu)
        self._write_tip()

    def set_value(self, value: float, doubted: bool) -> None:
        reading = format_reading(value)
        if (reading, doubted) != (self.reading, self.doubted):
            self.reading, self.doubted = reading, doubted
            self.update()

    def set_notes(self, note: str, alarm: str) -> None:
        if (note, alarm) != (self.note, self.alarm):
            self.note, self.alarm = note, alarm
            self._write_tip()
            self.update()

    def sizeHint(self) -> QSize:
        metrics = self.fontMetrics()
        width = _SWATCH + self._label_width(metrics) + metrics.horizontalAdvance(f"-000.00{self.note}") + 14
        return QSize(width + 6 * bool(self.note), metrics.height() + 3)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, metrics = self.theme, self.fontMetrics()
        quiet = QColor(theme.muted) if self.isChecked() else blend(theme.muted, theme.surface, 0.4)
        loud, pen = QColor(theme.text), QPen(self.pen) if self.isChecked() else QPen(quiet)
        with QPainter(self) as painter:
            if self.hasFocus():
                painter.fillRect(self.rect(), QColor(theme.control))
            if self.alarm:
                painter.fillRect(self.rect().adjusted(_SWATCH + 4, 1, 0, -1), QColor(ALARM_COLOUR))
                quiet = loud = QColor("white")
            pen.setWidth(2 if self.isChecked() else 1)
            pen.setCapStyle(Qt.PenCapStyle.FlatCap)
            painter.setPen(pen)
            painter.drawLine(2, self.height() // 2, 2 + _SWATCH, self.height() // 2)
            width, reading = self._label_width(metrics), self.reading if self.isChecked() else ""
            reading_x = _SWATCH + width + 10
            texts = (
                (_SWATCH + 6, quiet, metrics.elidedText(self.label, Qt.TextElideMode.ElideMiddle, width)),
                (reading_x, theme.ghost_colour(loud) if self.doubted else loud, reading),
                (reading_x + 4 + metrics.horizontalAdvance(reading), quiet, self.note),
            )
            for x, colour, text in texts:
                painter.setPen(colour)
                painter.drawText(
                    QRect(x, 0, self.width(), self.height()), Qt.AlignmentFlag.AlignVCenter, text
                )

    def _write_tip(self) -> None:
        signal = self.signal
        unit = f", {signal.unit}" if signal.unit else ""
        alarm = f"Alarm: {self.alarm}. " if self.alarm else ""
        uses = "Click to show or hide; right-click for limits."
        self.setToolTip(plain_tip(f"{alarm}{signal.label} ({signal.name}{unit}). {uses}"))

    def _label_width(self, metrics: QFontMetrics) -> int:
        return min(metrics.horizontalAdvance(self.label) + 2, _LONGEST_LABEL)


class GhostEntry(QWidget):
    """Says what the broad, pale curves are. It keeps to one line, so that plots stand still during a drag."""

    def __init__(self, context: Context, parent: QWidget) -> None:
        QWidget.__init__(self, parent)
        self.text = ""
        self._context = context
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.hide()

    def set_text(self, text: str) -> None:
        if text != self.text:
            self.text = text
            self.setToolTip(plain_tip(f"{text}. P pins the present curves instead; Shift+P unpins."))
            self.setVisible(bool(text))
            self.update()

    def sizeHint(self) -> QSize:
        return QSize(100, self.fontMetrics().height() + 3)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, box = self._context.theme, self.rect().adjusted(_SWATCH + 6, 0, 0, 0)
        with QPainter(self) as painter:
            painter.fillRect(2, self.height() // 2 - 1, _SWATCH, GHOST_WIDTH, theme.ghost_colour(theme.text))
            painter.setPen(QColor(theme.muted))
            text = self.fontMetrics().elidedText(self.text, Qt.TextElideMode.ElideRight, box.width())
            painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, text)
