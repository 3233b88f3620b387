"""A link's bytes as they arrive, as lines or in hex, and a box to send a line back."""

from functools import partial

from PyQt6.QtGui import QFontDatabase
from PyQt6.QtWidgets import QApplication, QHBoxLayout, QLineEdit, QPlainTextEdit, QSizePolicy, QVBoxLayout

from app.kit.column_dialog import ask_for_columns
from app.kit.panel import Context, Frame, Panel
from app.kit.widgets import plain_tip, tool_button
from drivers.links.raw_bytes import as_hex, as_lines, look_of

_MOST_LINES = 300
_LONGEST_LINE = 500  # characters


class ConsolePanel(Panel):
    name = "console"
    title = "Console"
    period_s = 0.2

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.text = QPlainTextEdit()
        self.text.setReadOnly(True)
        self.text.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.text.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.text.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.text.setMinimumHeight(40)
        self.pause = tool_button("Pause", "Hold the lines still. The link and its recording go on")
        self.hex = tool_button("Hex", "Show each byte as a number", self._choose_form)
        self.copy = tool_button("Copy", "Copy the selected text, or else all of it", self._copy)
        self.name_columns = tool_button("Name the columns…", "Say what the numbers mean", self._name_columns)
        self.entry = QLineEdit()
        self.entry.returnPressed.connect(self._send)
        self._data, self._first = b"", 0
        self._form_chosen_for: int | None = None
        self._shown: object = None
        buttons = QHBoxLayout()
        buttons.setSpacing(2)
        for button in (self.pause, self.hex, self.copy, self.name_columns):
            button.setCheckable(button in (self.pause, self.hex))
            buttons.addWidget(button)
        buttons.addStretch(1)
        column = QVBoxLayout(self)
        column.setContentsMargins(4, 3, 4, 3)
        column.setSpacing(3)
        column.addLayout(buttons)
        column.addWidget(self.text, 1)
        column.addWidget(self.entry)

    def refresh(self, frame: Frame) -> None:
        session = self.context.session
        link = session.source.link
        if link is not None and not self.pause.isChecked():
            self._data, self._first = link.raw.latest()
        is_text = look_of(self._data) == "text"
        if self._form_chosen_for != session.source.number:
            self.hex.setChecked(look_of(self._data) == "garbage")
        self.name_columns.setEnabled(is_text and session.source.link_settings is not None)
        refusal = link.why_not_send() if link else "Only a live link takes lines."
        self.entry.setEnabled(not refusal)
        self.entry.setPlaceholderText(refusal or "Type a line, and press Enter to send it")
        self.entry.setToolTip(plain_tip(refusal))
        self.text.setPlaceholderText("No byte has arrived." if link else "Connect a link to see its bytes.")
        self._show()

    def _show(self) -> None:
        if self._shown == (state := (self._first, self._data, self.hex.isChecked())):
            return
        self._shown = state
        lines = as_hex(self._data, self._first) if self.hex.isChecked() else as_lines(self._data)
        down, across = self.text.verticalScrollBar(), self.text.horizontalScrollBar()
        assert down and across
        position = across.value()
        self.text.setPlainText("\n".join(line[:_LONGEST_LINE] for line in lines[-_MOST_LINES:]))
        down.setValue(down.maximum())
        across.setValue(position)

    def _choose_form(self) -> None:
        self._form_chosen_for = self.context.session.source.number
        self._show()

    def _copy(self) -> None:
        selected = self.text.textCursor().selection().toPlainText()
        if clipboard := QApplication.clipboard():
            clipboard.setText(selected or self.text.toPlainText())

    def _name_columns(self) -> None:
        ask_for_columns(self.context, self._data, self)

    def _send(self) -> None:
        if self.context.attempt(partial(self.context.session.source.send_line, self.entry.text())):
            self.entry.clear()
