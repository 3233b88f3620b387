"""Keeps the window's shortcuts away from keys that the focused widget has a use for."""

from PyQt6.QtCore import QEvent, QObject, Qt
from PyQt6.QtGui import QKeyEvent
from PyQt6.QtWidgets import (
    QAbstractButton,
    QAbstractItemView,
    QAbstractScrollArea,
    QAbstractSlider,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLineEdit,
    QTabBar,
    QWidget,
)

_Key = Qt.Key
_MOVES = {_Key.Key_Left, _Key.Key_Right, _Key.Key_Home, _Key.Key_End, _Key.Key_PageUp, _Key.Key_PageDown}
_MOVERS = (QAbstractSlider, QAbstractScrollArea, QAbstractSpinBox, QComboBox, QLineEdit, QTabBar)
_PRESSED_BY_SPACE = (QAbstractButton, QAbstractItemView, QComboBox)


class KeyGuard(QObject):
    """Entries claim their letters by themselves; Qt's sliders, lists and buttons claim nothing."""

    def __init__(self, window: QWidget) -> None:
        super().__init__()
        QObject.setParent(self, window)
        self._keys: set[Qt.Key] = set()
        application: QObject | None = QApplication.instance()
        if isinstance(application, QApplication):
            application.focusChanged.connect(self._watch)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        asked = event is not None and event.type() == QEvent.Type.ShortcutOverride
        if asked and isinstance(event, QKeyEvent) and event.key() in self._keys:
            event.accept()
            return True
        return False

    def _watch(self, old: QWidget | None, new: QWidget | None) -> None:
        if old is not None:
            QObject.removeEventFilter(old, self)
        self._keys = set(_MOVES) if isinstance(new, _MOVERS) else set()
        # After a click on a button, Space still means play. After a Tab to it, Space presses it.
        if isinstance(new, _PRESSED_BY_SPACE) and not new.underMouse():
            self._keys.add(_Key.Key_Space)
        if new is not None and self._keys:
            QObject.installEventFilter(new, self)
