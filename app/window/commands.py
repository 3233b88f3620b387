"""The window's commands, by name, and the Help menu that lists their keys."""

import html
from collections.abc import Callable, Iterator
from importlib import metadata

from PyQt6.QtCore import Qt, qVersion
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QDialog, QMenu, QMessageBox, QTextBrowser, QVBoxLayout, QWidget

from app.session.system import user_folder

_Rows = list[tuple[str, str]]
_GESTURES: dict[str, _Rows] = {
    "Mouse on a plot": [
        ("Click", "Place the cursor"),
        ("Drag the cursor", "Scrub"),
        ("Drag", "Pan"),
        ("Shift+drag", "Select a range"),
        ("Ctrl+drag", "Shift the compared log"),
        ("Wheel", "Zoom along the x axis"),
        ("Right drag", "Zoom to a box, or along one axis if it is thin"),
        ("Ctrl+wheel", "Zoom the values"),
        ("Wheel or drag on an axis", "Zoom or pan that axis"),
        ("Double-click", "Fit the values"),
        ("Right-click", "Type a range, use a log scale, or save a picture"),
        ("Click a legend entry", "Hide or show its curve"),
        ("Right-click an entry", "Open its menu"),
    ],
    "Mouse on the timeline": [
        ("Click", "Go to that time or marker"),
        ("Drag the ruler", "Scrub"),
        ("Drag the curve", "Select a range"),
        ("Drag the selection", "Move it, or one edge"),
        ("Double-click", "Clear the selection"),
        ("Wheel", "Zoom along the x axis"),
        ("Right drag", "Move the range in view"),
        ("Hover", "Read a marker or a gap"),
    ],
    "Mouse on the window": [
        ("Drop a file", "Open a log or a profile"),
        ("Drag a signal", "Add it to a plot"),
    ],
}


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


class HelpMenu(QMenu):
    def __init__(self, commands: Commands, menus: list[QMenu]) -> None:
        super().__init__("&Help", commands.window)
        self._menus = menus
        commands.add(self, "shortcuts", "&Keys and mouse…", "F1 ?", self._show_shortcuts)
        commands.add(self, "about", "&About Gyrodeck", "", self._show_about)

    def _show_shortcuts(self) -> None:
        sections = {menu.title().replace("&", ""): list(_shortcuts(menu)) for menu in (*self._menus, self)}
        tables = [(title, rows) for title, rows in sections.items() if rows]
        columns: list[list[tuple[str, _Rows]]] = [[], [], list(_GESTURES.items())]
        left_over = half = sum(len(rows) + 2 for _, rows in tables) / 2
        for title, rows in tables:
            columns[left_over < min(half, len(rows) / 2)].append((title, rows))
            left_over -= len(rows) + 2
        text = QTextBrowser()
        cells = "".join(f"<td valign='top'>{_table(column)}</td>" for column in columns)
        text.setHtml(f"<table width='100%' cellspacing='6'><tr>{cells}</tr></table>")
        dialog = QDialog(self.parentWidget())
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle("Keys and mouse")
        dialog.resize(1080, 620)
        QVBoxLayout(dialog).addWidget(text)
        dialog.show()

    def _show_about(self) -> None:
        box = QMessageBox(self.parentWidget())
        box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        box.setWindowTitle("About Gyrodeck")
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.setText(
            f"Gyrodeck {metadata.version('gyrodeck')}, on Qt {qVersion()}\n\n"
            "A ground station for tuning the estimators of small flying machines.\n"
            "Free software under the GNU GPL, version 3, with no warranty.\n\n"
            f"Your layouts and recordings are in {user_folder()}"
        )
        box.open()


def _shortcuts(menu: QMenu) -> Iterator[tuple[str, str]]:
    for action in menu.actions():
        inner: QMenu | None = QMenu.menuInAction(action)
        if inner is not None:
            yield from _shortcuts(inner)
        elif keys := [key.toString(QKeySequence.SequenceFormat.NativeText) for key in action.shortcuts()]:
            yield " or ".join(keys), action.text().replace("&", "").rstrip("…")


def _table(sections: list[tuple[str, _Rows]]) -> str:
    lines = []
    for title, rows in sections:
        lines.append(f"<tr><td colspan='2' style='padding-top: 8px'><h3>{html.escape(title)}</h3></td></tr>")
        lines += [
            f"<tr><td style='padding-right: 12px'><b>{html.escape(keys)}</b></td>"
            f"<td>{html.escape(meaning)}</td></tr>"
            for keys, meaning in rows
        ]
    return f"<table>{''.join(lines)}</table>"
