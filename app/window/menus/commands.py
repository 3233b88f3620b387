"""The window's commands, by name, and the menus that they stand in."""

from collections.abc import Callable

from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QMenu, QWidget


class Commands(dict[str, QAction]):
    def __init__(self, window: QWidget) -> None:
        super().__init__()
        self.window = window

    def add(
        self, menu: QMenu, name: str, text: str, keys: str, run: Callable[[], object], checkable: bool = False
    ) -> QAction:
        """`keys` are shortcuts with spaces between them."""
        self[name] = action = QAction(text, self.window)
        action.setShortcuts([QKeySequence(key) for key in keys.split()])
        action.setToolTip(f"{action.iconText()} ({keys.split()[0]})" if keys else "")
        action.setCheckable(checkable)
        action.triggered.connect(lambda: run())
        menu.addAction(action)
        return action
