"""The small questions that several menus ask: a value to type, or a file to write."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QInputDialog, QWidget

from app.kit.file_dialogs import ask_for_file
from app.kit.panel import Context
from app.kit.pictures import save_picture


def input_dialog(parent: QWidget | None, title: str, label: str) -> QInputDialog:
    dialog = QInputDialog(parent)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.setWindowTitle(title)
    dialog.setLabelText(label)
    return dialog


def ask_to_write(
    context: Context,
    parent: QWidget,
    title: str,
    kinds: dict[str, str],
    write: Callable[[Path], object],
    suggested: Path,
) -> None:
    """The open log and the running recording are refused. A refusal becomes a message."""

    def write_checked(path: Path) -> None:
        context.session.source.check_output(path)
        write(path)

    ask_for_file(parent, title, kinds, lambda path: context.attempt(lambda: write_checked(path)), suggested)


def ask_for_picture(
    context: Context, parent: QWidget, panel: QWidget, suffixes: tuple[str, ...], suggested: Path
) -> None:
    def write(path: Path) -> None:
        save_picture(panel, path)
        context.messages.add("info", f"Wrote {path}.")

    kinds = {suffix: suffix.upper() for suffix in suffixes}
    ask_to_write(context, parent, "Save the panel as a picture", kinds, write, suggested)
