"""The bar under the menus: common commands, alerts, and the layout presets."""

from collections.abc import Iterable

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction
from PyQt6.QtWidgets import QHBoxLayout, QSizePolicy, QToolBar, QWidget

from app.kit.widgets import plain_label
from app.window.menus.commands import Commands

# Each command's name, and a label that stays short whatever its menu entry says.
_GROUPS = (
    {"connect": "Connect", "open": "Open log"},
    {"record": "Record", "mark": "Mark"},
    {"undo": "Undo", "redo": "Redo", "pin": "Pin"},
)


class _Gap(QWidget):
    """Takes the room that is left and asks for none, so a long alert cannot push the presets off the bar."""

    def __init__(self, alert: QWidget) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        alert.setMinimumWidth(1)
        inner = QWidget()
        inner.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        for outside, inside in ((self, inner), (inner, alert)):
            row = QHBoxLayout(outside)
            row.setContentsMargins(2, 1, 2, 1)
            row.addWidget(inside, 0, Qt.AlignmentFlag.AlignCenter if inside is alert else Qt.AlignmentFlag(0))


class ToolBar(QToolBar):
    def __init__(self, commands: Commands, alert: QWidget, presets: Iterable[QAction]) -> None:
        super().__init__("Tools", commands.window)
        self.setMovable(False)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        for group in _GROUPS:
            present = [(action, label) for name, label in group.items() if (action := commands.get(name))]
            if present and self.actions():
                self.addSeparator()
            for action, label in present:
                action.setIconText(label)
                self.addAction(action)
        self.addWidget(_Gap(alert))
        self.addWidget(plain_label("Layout ", muted=True))
        self.addActions(presets)
