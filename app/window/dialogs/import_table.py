"""A log's first rows, under the meaning and the unit of each column."""

from collections.abc import Sequence

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import QTableWidget, QTableWidgetItem

from app.kit.widgets import Choice, plain_tip, shortened
from app.window.dialogs.import_choices import FILLER, SKIP, UNCHOSEN
from drivers.text.meaning import TARGETS, Column

_MOST_COLUMNS = 128
_LONGEST_CELL = 40  # characters
_ROW_PIXELS = 21
_ORIGINS = {"physics": "from the data", "option": "as given"}


class ImportTable(QTableWidget):
    """`chosen` gives a column's position and its new meaning."""

    chosen = pyqtSignal(int, str, arguments=["position", "meaning"])

    def __init__(self) -> None:
        super().__init__()
        self.meanings: list[Choice] = []
        self.setEditTriggers(self.EditTrigger.NoEditTriggers)
        self.setSelectionMode(self.SelectionMode.NoSelection)
        self.setHorizontalScrollMode(self.ScrollMode.ScrollPerPixel)
        self.setTabKeyNavigation(False)
        self.setAlternatingRowColors(True)
        self.setWordWrap(False)
        if (header := self.verticalHeader()) is not None:
            header.setDefaultSectionSize(_ROW_PIXELS)

    def show_rows(
        self,
        names: Sequence[str],
        rows: Sequence[Sequence[str]],
        columns: Sequence[Column | None],
        given: Sequence[str],
        by_name: bool,
    ) -> None:
        """`columns` is what the reader made of each column, and `given` what the options say of it."""
        count = min(len(columns), _MOST_COLUMNS)
        self.setRowCount(2 + len(rows))
        self.setColumnCount(count)
        self.setVerticalHeaderLabels(["Meaning", "Unit", *map(str, range(1, len(rows) + 1))])
        del self.meanings[count:]
        for position, column in enumerate(columns[:count]):
            name = names[position] if position < len(names) else f"Column {position + 1}"
            heading = _cell(name)
            heading.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
            self.setHorizontalHeaderItem(position, heading)
            self._show_meaning(position, column, given[position], by_name)
            unit = ""
            if column and column.unit:
                unit = f"{column.unit}, {_ORIGINS.get(column.reason, f'from the {column.reason}')}"
            self.setItem(1, position, _cell(unit))
            for row, cells in enumerate(rows, 2):
                self.setItem(row, position, _cell(cells[position] if position < len(cells) else ""))
        self.setRowHidden(1, not any(column and column.unit for column in columns))
        self.resizeColumnsToContents()
        self.resizeRowToContents(0)

    def _show_meaning(self, position: int, column: Column | None, given: str, by_name: bool) -> None:
        if position == len(self.meanings):
            self.meanings.append(box := Choice())
            box.setSizeAdjustPolicy(box.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.setMinimumContentsLength(7)
            box.setMaxVisibleItems(20)
            box.addItem("")
            box.addItem("skip", SKIP)
            for meaning in TARGETS:
                box.addItem(meaning, meaning)
            box.setItemData(0, UNCHOSEN)
            if view := box.view():
                view.setMinimumWidth(view.sizeHintForColumn(0) + 30)
            box.activated.connect(self._activated)
            self.setCellWidget(0, position, box)
        box = self.meanings[position]
        target = column.target if column else None
        if column and not target and given != SKIP:
            box.setItemText(0, "automatic" if by_name and given else "plot only")
        elif by_name or target or given in (SKIP, *TARGETS) or given.startswith(FILLER):
            box.setItemText(0, "automatic" if by_name else "plot only")
        else:  # A typed name such as gx has a meaning only once the log can be read.
            box.setItemText(0, given or "choose…")
        box.setCurrentIndex(max(0, box.findData(given if given in (SKIP, *TARGETS) else target or UNCHOSEN)))

    def _activated(self) -> None:
        if isinstance(box := self.sender(), Choice):
            self.chosen.emit(self.meanings.index(box), box.currentData())


def _cell(text: str) -> QTableWidgetItem:
    item = QTableWidgetItem(shortened(text, _LONGEST_CELL))
    item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
    if len(text) > _LONGEST_CELL:
        item.setToolTip(plain_tip(text[:1000]))
    return item
