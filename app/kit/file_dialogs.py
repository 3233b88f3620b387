"""Asking for a file without stopping the window."""

from collections.abc import Callable
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFileDialog, QWidget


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
