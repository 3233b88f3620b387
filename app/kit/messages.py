"""Messages that never stop the work: a banner for the latest, and a list of all."""

import logging
import time
import traceback
from collections import deque
from dataclasses import dataclass

from PyQt6.QtCore import QObject, Qt, QTimer, pyqtSignal
from PyQt6.QtWidgets import QDialog, QFrame, QHBoxLayout, QPlainTextEdit, QVBoxLayout, QWidget

from app.kit.widgets import plain_label, shortened, tool_button

_LEVELS = ("info", "warning", "error")
_SHOWN_MS = {"info": 6000, "warning": 20000}
_LONGEST_BANNER = 400  # characters


@dataclass(frozen=True)
class Entry:
    clock: str
    level: str
    text: str


class MessageLog(QObject):
    added = pyqtSignal(str, str, arguments=["level", "text"])

    def __init__(self) -> None:
        super().__init__()
        self.entries: deque[Entry] = deque(maxlen=500)
        self._faults: set[tuple[object, ...]] = set()

    def add(self, level: str, text: str) -> None:
        self.entries.append(Entry(time.strftime("%H:%M:%S"), level, text))
        self.added.emit(level, text)

    def add_fault(self, place: str, error: BaseException) -> None:
        """Show and log an exception of ours; once, since a timer would meet it again on every tick."""
        lines = (line for _, line in traceback.walk_tb(error.__traceback__))
        if (fault := (place, type(error), *lines)) not in self._faults:
            self._faults.add(fault)
            logging.getLogger(__name__).error("Internal error in %s", place, exc_info=error)
            self.add("error", f"Internal error in {place}: {type(error).__name__}: {error}")


class MessageBanner(QFrame):
    """The latest message. A lesser one does not push out an error, which stays until it is dismissed."""

    def __init__(self, log: MessageLog, parent: QWidget) -> None:
        super().__init__(parent)
        self._log = log
        self._others = 0
        self.label = plain_label(wrap=True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.label.setMinimumWidth(100)
        self._more = tool_button("", "List every message", self.show_all)
        row = QHBoxLayout(self)
        row.setContentsMargins(10, 3, 4, 3)
        row.addWidget(self.label, 1)
        row.addWidget(self._more)
        row.addWidget(tool_button("Dismiss", "Hide this message (Esc)", self.hide))
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self.hide)
        log.added.connect(self._show_message)
        self.hide()

    def show_all(self) -> None:
        _MessageList(self._log, self).show()

    def _show_message(self, level: str, text: str) -> None:
        self._others = 0 if self.isHidden() else self._others + 1
        self._more.setText(f"{self._others} more…" if self._others else "All messages…")
        if not self.isHidden() and _LEVELS.index(level) < _LEVELS.index(self.property("level")):
            return
        self.label.setText(shortened(text, _LONGEST_BANNER))
        self.setProperty("level", level)
        self.setStyleSheet("/* */")  # Makes Qt match the style sheet against the new level.
        self._timer.stop()
        if level in _SHOWN_MS:
            self._timer.start(_SHOWN_MS[level])
        self.show()


class _MessageList(QDialog):
    def __init__(self, log: MessageLog, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Messages")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(760, 360)
        self._log = log
        self._text = QPlainTextEdit()
        self._text.setReadOnly(True)
        self._text.setPlaceholderText("No messages so far.")
        QVBoxLayout(self).addWidget(self._text)
        log.added.connect(self._fill)
        self._fill()

    def _fill(self) -> None:
        lines = (f"{entry.clock}  {entry.level}: {entry.text}" for entry in reversed(self._log.entries))
        self._text.setPlainText("\n".join(lines))
