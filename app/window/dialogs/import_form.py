"""The import dialog's fields: one for each reading option of a text log."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QComboBox, QFormLayout, QHBoxLayout, QLineEdit, QVBoxLayout, QWidget

from app.kit.widgets import Choice, plain_label, plain_tip
from app.window.dialogs.connect_dialog import entry_with_hint, parse_rate
from app.window.dialogs.import_choices import split_units
from drivers.options import ReadOptions
from drivers.text.meaning import QUANTITY_OF, UNITS, Column

_AUTOMATIC = "automatic"
_ALWAYS_SHOWN = ("time", "gyro", "accel")
_UNITS_A_STACK = 4
_ENCODINGS = ("utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "shift-jis", "gbk")
_UNIT_TIP = "Pick a unit. For counts or volts, type the size of one, such as 1/16384g or 500deg/s@1.65."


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
