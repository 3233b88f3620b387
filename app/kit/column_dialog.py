"""Naming the numbers in a link's lines, from the lines in sight."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import (
    QComboBox,
    QDialog,
    QDialogButtonBox,
    QGridLayout,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from app.kit.panel import Context
from app.kit.widgets import plain_label
from drivers.links.raw_bytes import as_lines
from drivers.text.forms.printed_lines import usual_rows
from fusion.errors import InputError

_SKIP = "-"
_VECTORS = tuple(f"{sensor}{axis}" for sensor in "agm" for axis in "xyz")
_MEANINGS = {
    "(skip)": _SKIP,
    "time in s": "t",
    "time in ms": "time_ms",
    "time in µs": "time_us",
    **{
        f"{title} {axis}": title[0] + axis
        for title in ("accelerometer", "gyro", "magnetometer")
        for axis in "xyz"
    },
    "throttle": "throttle",
}
_MOST_COLUMNS, _EXAMPLES = 64, 3


def ask_for_columns(context: Context, data: bytes, parent: QWidget) -> None:
    lines = as_lines(data)[1:-1]  # The first and the last may be cut.
    rows = usual_rows(lines[-100:])
    if not rows or len(rows[-1]) > _MOST_COLUMNS:
        context.messages.add(
            "error", f"No whole line in sight holds from 1 to {_MOST_COLUMNS} numbers to name."
        )
        return
    ColumnDialog(context, rows[-_EXAMPLES:], parent).open()


class ColumnDialog(QDialog):
    """Accepting it opens the link again, with the names as its option `columns`."""

    def __init__(self, context: Context, rows: list[list[str]], parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Name the columns")
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self._context = context
        self.meanings: list[QComboBox] = []
        table = QWidget()
        grid = QGridLayout(table)
        for place, values in enumerate(zip(*rows, strict=False)):
            box = QComboBox()
            box.setEditable(True)
            box.addItems(_MEANINGS)
            box.activated.connect(lambda _, place=place: self._bring_along(place))
            box.currentTextChanged.connect(self._show_option)
            self.meanings.append(box)
            grid.addWidget(plain_label(f"Number {place + 1}", muted=True), place, 0)
            for column, value in enumerate(values, 1):
                grid.addWidget(plain_label(value[:20]), place, column, Qt.AlignmentFlag.AlignRight)
            grid.addWidget(box, place, len(rows) + 1)
        grid.setRowStretch(len(self.meanings), 1)
        scroll = QScrollArea()
        scroll.setWidget(table)
        scroll.setWidgetResizable(True)
        self.option = plain_label(wrap=True, muted=True)
        self.option.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        advice = (
            "These numbers are from the latest lines. Choose what each one is, or type a name to plot it."
        )
        layout = QVBoxLayout(self)
        for widget in (plain_label(advice, wrap=True), scroll, self.option, buttons):
            layout.addWidget(widget)
        self.resize(560, min(170 + 32 * len(self.meanings), 620))

    def accept(self) -> None:
        try:
            self._context.session.source.reopen(columns=self._columns())
        except InputError as error:
            self.option.setText(str(error))
            return
        super().accept()

    def _columns(self) -> str:
        texts = (box.currentText().strip() for box in self.meanings)
        return ",".join(_MEANINGS.get(text) or text.replace(",", " ").replace("=", " ") for text in texts)

    def _show_option(self) -> None:
        self.option.setText(f"On the command line: --columns={self._columns()}")

    def _bring_along(self, place: int) -> None:
        """An x brings its y and z along, if the next two numbers are free."""
        box, following = self.meanings[place], self.meanings[place + 1 : place + 3]
        is_x = _MEANINGS.get(box.currentText()) in _VECTORS[::3]
        if is_x and [_MEANINGS.get(each.currentText()) for each in following] == [_SKIP, _SKIP]:
            for step, each in enumerate(following, 1):
                each.setCurrentIndex(box.currentIndex() + step)
