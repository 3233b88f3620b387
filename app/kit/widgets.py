"""Small widgets that several parts of the window use."""

import html
import math
from collections.abc import Callable, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter, QPaintEvent, QResizeEvent, QWheelEvent
from PyQt6.QtWidgets import QComboBox, QCompleter, QLabel, QPushButton, QSizePolicy, QToolButton, QWidget

from app.kit.theme import ALARM_COLOUR


def plain_label(text: str = "", *, muted: bool = False, wrap: bool = False) -> QLabel:
    """A label that never takes its text for markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setText(text)
    label.setProperty("muted", muted)
    label.setWordWrap(wrap)
    return label


class ElidedLabel(QLabel):
    """One line of plain text. Where it is too long, an ellipsis stands for what is left out."""

    elision = Qt.TextElideMode.ElideRight

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    @property
    def shown_text(self) -> str:
        return self.fontMetrics().elidedText(self.text(), self.elision, self.contentsRect().width() + 1)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        with QPainter(self) as painter:
            self.drawFrame(painter)
            painter.setPen(self.palette().color(self.foregroundRole()))
            painter.drawText(
                self.contentsRect(), self.alignment() | Qt.TextFlag.TextDontClip, self.shown_text
            )


class AlertLabel(ElidedLabel):
    """A few words of alarm, which take no room while there are none."""

    elision = Qt.TextElideMode.ElideMiddle  # So that the count at its end stays whole.

    def __init__(self, parent: QWidget | None = None) -> None:
        super().__init__(parent)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Preferred)
        self.setStyleSheet(f"background: {ALARM_COLOUR}; color: white; border-radius: 3px; padding: 0 6px;")
        self.hide()

    def show_alerts(self, alerts: Sequence[str]) -> None:
        more = f" and {len(alerts) - 2} more" if len(alerts) > 2 else ""
        text = " · ".join(alerts[:2]) + more
        if text != self.text():
            self.setText(text)
            self.setToolTip(plain_tip(", ".join(alerts)))
            self.adjustSize()
        self.setVisible(bool(text))


class Choice(QComboBox):
    """The wheel scrolls past it, and does not change it."""

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if event:
            event.ignore()


def make_searchable(box: QComboBox) -> None:
    """Typing any part of an entry then narrows the list."""
    box.setEditable(True)
    box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
    if completer := box.completer():
        completer.setCompletionMode(QCompleter.CompletionMode.PopupCompletion)
        completer.setFilterMode(Qt.MatchFlag.MatchContains)


def shortened(text: str, longest: int, ending: str = "…") -> str:
    """`text`, or if it has more than `longest` characters, that many and then `ending`."""
    return text if len(text) <= longest else text[:longest] + ending


def plain_tip(text: str) -> str:
    """`text` as a tool tip that wraps and shows markup as it is."""
    return f"<p>{html.escape(text)}</p>" if text else ""


def menu_text(text: str) -> str:
    return text.replace("&", "&&")


def tool_button(text: str, tip: str, action: Callable[[], object] | None = None) -> QToolButton:
    button = QToolButton()
    button.setText(menu_text(text))
    button.setToolTip(plain_tip(tip))
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    if action:
        button.clicked.connect(lambda: action())
    return button


def push_button(text: str) -> QPushButton:
    """A click leaves the focus alone, or a button that then hides would pass it to whatever stands next."""
    button = QPushButton(text)
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return button


def format_reading(value: float) -> str:
    """A number in at most seven characters, or a dash."""
    if not math.isfinite(value):
        return "–"
    size = abs(value)
    if size >= 999_999:
        return f"{value:.0e}"
    return f"{value:z.{3 if size < 1 else 2 if size < 100 else 1 if size < 1000 else 0}f}"


class FlowRow(QWidget):
    """Widgets side by side, wrapping onto as many lines as they need."""

    def __init__(self) -> None:
        super().__init__()
        self._items: list[QWidget] = []
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.setFixedHeight(0)

    def set_items(self, items: Sequence[QWidget]) -> None:
        for item in self._items:
            if item not in items and item.parent() is self:
                item.hide()
        self._items = list(items)
        for item in items:
            if item.parent() is not self:
                item.setParent(self)
            item.show()
        self._arrange()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self._arrange()

    def _arrange(self) -> None:
        items = [item for item in self._items if item.parent() is self]
        line_height = max((item.sizeHint().height() for item in items), default=0)
        x = y = 0
        for item in items:
            width = min(item.sizeHint().width(), self.width())
            if x and x + width > self.width():
                x, y = 0, y + line_height
            item.setGeometry(x, y, width, line_height)
            x += width + 2
        self.setFixedHeight(y + line_height)
