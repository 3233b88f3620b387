"""What the import dialog shows: a log's first rows under their meanings, and a field for each option."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from PyQt6.QtCore import Qt, pyqtSignal
from PyQt6.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLineEdit,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)

from app.kit.widgets import Choice, plain_label, plain_tip, shortened
from app.window.dialogs.connect_dialog import entry_with_hint, parse_rate
from app.window.dialogs.import_choices import FILLER, SKIP, UNCHOSEN, split_units
from drivers.options import ReadOptions
from drivers.text.meaning.interpretation import Column
from drivers.text.meaning.names import TARGETS
from drivers.text.units import QUANTITY_OF, UNITS

_MOST_COLUMNS = 128
_LONGEST_CELL = 40  # characters
_ROW_PIXELS = 21
_ORIGINS = {"physics": "from the data", "option": "as given"}

_AUTOMATIC = "automatic"
_ALWAYS_SHOWN = ("time", "gyro", "accel")
_UNITS_A_STACK = 4
_ENCODINGS = ("utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "shift-jis", "gbk")
_UNIT_TIP = "Pick a unit. For counts or volts, type the size of one, such as 1/16384g or 500deg/s@1.65."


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


def _typed_choice(choices: Sequence[str], text: str) -> Choice:
    box = Choice()
    box.setEditable(True)
    box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
    box.setCompleter(None)  # It would make mg of m on the way to m/s2.
    box.addItems([_AUTOMATIC, *choices])
    box.setMinimumWidth(130)
    box.setEditText(text)
    box.activated.connect(lambda index: None if index else box.clearEditText())
    _hint(box, _AUTOMATIC)
    return box


def _hint(box: QComboBox, text: str) -> None:
    if entry := box.lineEdit():
        entry.setPlaceholderText(text)


def _typed(box: QComboBox) -> str:
    text = box.currentText().strip()
    return "" if text == _AUTOMATIC else text


def _fixed_choice(choices: Mapping[str, str], value: str | None) -> Choice:
    box = Choice()
    box.addItem(_AUTOMATIC, None)
    for label, each in choices.items():
        box.addItem(label, each)
    if value is not None and value not in choices.values():
        box.addItem(value, value)
    box.setCurrentIndex(0 if value is None else box.findData(value))
    return box


class ImportForm(QWidget):
    changed = pyqtSignal(arguments=[])

    def __init__(self, options: ReadOptions) -> None:
        super().__init__()
        self._base = options
        self.columns = entry_with_hint("pick above, or type: t,gyro_x,gyro_y,…", options.columns)
        self.rate = entry_with_hint(
            "only if there is no time column", f"{options.rate:.12g}" if options.rate else ""
        )
        self.axes = entry_with_hint("only if not forward, right, down: x,-y,-z", options.axes)
        given = split_units(options.units)
        self.units = {
            key: _typed_choice(UNITS[QUANTITY_OF.get(key, key)], given.get(key, ""))
            for key in (*UNITS, *sorted(given.keys() - UNITS.keys()))
        }
        self.encoding = _typed_choice(_ENCODINGS, options.encoding or "")
        separators = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "pipe": "|"}
        self.separator = _fixed_choice(separators, options.separator)
        self.decimal = _fixed_choice({"point": ".", "comma": ","}, options.decimal)
        self.dates = _fixed_choice({"day first": "dmy", "month first": "mdy"}, options.dates)
        self._lay_out()
        self.show_units(())
        for entry in (self.columns, self.rate, self.axes):
            entry.textChanged.connect(self.changed)
        for box in (*self.units.values(), self.encoding, self.separator, self.decimal, self.dates):
            box.currentTextChanged.connect(self.changed)

    def options(self) -> ReadOptions:
        """Raises InputError."""
        units = ",".join(f"{key}={unit}" for key, box in self.units.items() if (unit := _typed(box)))
        return replace(
            self._base,
            columns=self.columns.text().strip() or None,
            rate=parse_rate(self.rate.text().strip()),
            axes=self.axes.text().strip() or None,
            units=units or None,
            encoding=_typed(self.encoding) or None,
            separator=self.separator.currentData(),
            decimal=self.decimal.currentData(),
            dates=self.dates.currentData(),
        )

    def show_units(self, columns: Sequence[Column], needed: Sequence[str] = ()) -> None:
        """Offer the quantities that the columns have or that are `needed`, with the units found for them."""
        for key, box in self.units.items():
            found = dict.fromkeys(each.unit for each in columns if each.quantity == key and each.unit)
            _hint(box, f"{', '.join(found)} (found)" if found and not _typed(box) else _AUTOMATIC)
            if key not in self._shown_units and (found or _typed(box) or key in (*_ALWAYS_SHOWN, *needed)):
                if len(self._shown_units) % _UNITS_A_STACK == 0:
                    self._unit_stack = QFormLayout()
                    self._unit_stacks.addLayout(self._unit_stack)
                self._unit_stack.addRow(key.capitalize(), box)
                box.setToolTip(plain_tip(_UNIT_TIP))
                self._shown_units.append(key)

    def _lay_out(self) -> None:
        self._shown_units: list[str] = []
        self._unit_stacks = QHBoxLayout()
        meaning, text = QFormLayout(), QFormLayout()
        fields: tuple[tuple[QFormLayout, str, QLineEdit | QComboBox], ...] = (
            (meaning, "&Columns", self.columns),
            (meaning, "&Rate (Hz)", self.rate),
            (meaning, "&Axes", self.axes),
            (text, "&Encoding", self.encoding),
            (text, "Se&parator", self.separator),
            (text, "&Decimal mark", self.decimal),
            (text, "Da&tes", self.dates),
        )
        for form, label, widget in fields:
            form.addRow(label, widget)
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(20)
        groups = (("Meaning", meaning, 3), ("Units, or the size of a count", self._unit_stacks, 2))
        for title, layout, stretch in (*groups, ("Text", text, 1)):
            column = QVBoxLayout()
            column.setSpacing(6)
            column.addWidget(plain_label(title, muted=True))
            column.addLayout(layout)
            column.addStretch()
            row.addLayout(column, stretch)
