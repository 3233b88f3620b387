"""Small questions that do not stop the window: a file to read or write, or a value to type."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QDialog,
    QDialogButtonBox,
    QFileDialog,
    QFormLayout,
    QInputDialog,
    QLineEdit,
    QWidget,
)

from app.kit.panel import Context
from app.kit.pictures import save_picture
from app.kit.widgets import plain_label
from fusion.errors import InputError


def ask_for_file(
    parent: QWidget,
    title: str,
    kinds: dict[str, str],
    then: Callable[[Path], object],
    save_as: Path | None = None,
) -> QFileDialog:
    """`kinds` maps each suffix, less its dot, to a description. With `save_as`, it asks where to write."""
    dialog = QFileDialog(parent, title)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    suffixes = {f"{description} (*.{suffix})": suffix for suffix, description in kinds.items()}
    dialog.setNameFilters(list(suffixes))
    if save_as is None:
        dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
    else:
        dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
        dialog.setDefaultSuffix(next(iter(kinds)))
        dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(suffixes[chosen]))
        dialog.setDirectory(str(save_as.absolute().parent))
        dialog.selectFile(save_as.name)
    dialog.fileSelected.connect(lambda name: then(Path(name)))
    dialog.open()
    return dialog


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
    session, number = context.session, context.session.source.number

    def write(path: Path) -> None:
        if session.source.number != number:
            raise InputError(f"{path.name} was not written, because another source was opened meanwhile.")
        if session.fusion.run.busy:
            raise InputError(f"{path.name} was not written. Save it again once the history has been fused.")
        save_picture(panel, path)
        context.messages.add("info", f"Wrote {path}.")

    kinds = {suffix: suffix.upper() for suffix in suffixes}
    ask_to_write(context, parent, "Save the panel as a picture", kinds, write, suggested)


class RangeDialog(QDialog):
    """Asks for a "low" and a "high" number. `use` gets those that were given, or refuses with a ValueError.

    `words` name the two sides, and a side that is left empty means no `otherwise`.
    """

    def __init__(
        self,
        parent: QWidget,
        title: str,
        heading: str,
        words: tuple[str, str],
        unit: str,
        shown: Mapping[str, float],
        otherwise: str,
        use: Callable[[dict[str, float]], None],
    ) -> None:
        super().__init__(parent)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.setWindowTitle(title)
        self._use = use
        self.entries = {side: QLineEdit() for side in ("low", "high")}
        self.problem = plain_label(f"Leave a side empty for no {otherwise}.", muted=True, wrap=True)
        form = QFormLayout(self)
        form.addRow(plain_label(heading))
        for (side, entry), word in zip(self.entries.items(), words, strict=True):
            entry.setText(f"{shown[side]:.13g}" if side in shown else "")
            entry.setPlaceholderText(f"no {otherwise}")
            entry.setAccessibleName(word)
            form.addRow(plain_label(f"{word} ({unit})" if unit else word), entry)
        form.addRow(self.problem)
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        form.addRow(buttons)

    def accept(self) -> None:
        texts = {side: entry.text().strip() for side, entry in self.entries.items()}
        try:
            self._use({side: _typed_number(text) for side, text in texts.items() if text})
        except ValueError as error:
            self.problem.setText(str(error))
        else:
            super().accept()


def _typed_number(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text.replace("\N{MINUS SIGN}", "-"))):
            return number
    raise ValueError(f"{text!r} is not a number such as -12.5.")
