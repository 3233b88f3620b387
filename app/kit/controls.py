"""The control for one parameter, made from its declaration."""

import math

from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QMouseEvent, QPainter, QPaintEvent, QWheelEvent
from PyQt6.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QLineEdit, QSlider, QVBoxLayout, QWidget

from app.kit.panel import Context
from app.kit.widgets import Choice, plain_label, plain_tip, tool_button
from fusion.declarations import Parameter, Value

_STEPS = 1000
_LEAST_SHARE = 1e-4
_HANDLE_RADIUS = 6  # pixels


def _as_text(value: Value) -> str:
    if isinstance(value, tuple):
        return ", ".join(f"{item:.6g}" for item in value)
    return f"{value:.6g}" if isinstance(value, float) else str(value).lower()


class ParameterSlider(QSlider):
    """Linear or logarithmic, with the recommended range marked. A click takes the handle straight there."""

    def __init__(self, context: Context, parameter: Parameter) -> None:
        super().__init__(Qt.Orientation.Horizontal)
        self._context = context
        self._parameter = parameter
        self._logarithmic = parameter.logarithmic
        # Where 0 means off, it takes the first position of a logarithmic scale.
        self._low = parameter.minimum or _LEAST_SHARE * parameter.maximum * parameter.logarithmic
        self.setRange(0, _STEPS)
        self.setSingleStep(_STEPS // 100)
        self.setPageStep(_STEPS // 10)
        self.setFixedHeight(2 * _HANDLE_RADIUS + 4)
        self.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        self.setAccessibleName(parameter.label)

    def position_of(self, number: float) -> int:
        warp = math.log if self._logarithmic else float
        low, high = warp(self._low), warp(self._parameter.maximum)
        return round(_STEPS * (warp(max(number, self._low)) - low) / (high - low))

    def number_at(self, position: int) -> float:
        """To three figures, so that a drag leaves a value worth writing down."""
        low, high, share = self._low, self._parameter.maximum, position / _STEPS
        number = low * (high / low) ** share if self._logarithmic else low + (high - low) * share
        return min(max(float(f"{number:.3g}"), low), high) if position else self._parameter.minimum

    def x_of(self, position: int) -> float:
        margin = _HANDLE_RADIUS + 1
        return margin + (self.width() - 2 * margin) * position / _STEPS

    def mousePressEvent(self, event: QMouseEvent | None) -> None:
        if event and event.button() == Qt.MouseButton.LeftButton:
            self.setSliderDown(True)
            if abs(event.position().x() - self.x_of(self.value())) > _HANDLE_RADIUS:
                self.mouseMoveEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent | None) -> None:
        if event and self.isSliderDown():
            share = (event.position().x() - self.x_of(0)) / (self.x_of(_STEPS) - self.x_of(0))
            self.setValue(round(_STEPS * share))

    def mouseReleaseEvent(self, event: QMouseEvent | None) -> None:
        self.setSliderDown(False)
        self._context.undo.end_drag()

    def wheelEvent(self, event: QWheelEvent | None) -> None:
        if self.hasFocus():
            super().wheelEvent(event)
        elif event:
            event.ignore()  # Scrolling down the list must not retune whatever passes under the pointer.

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, middle = self._context.theme, self.height() / 2
        with QPainter(self) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setPen(Qt.PenStyle.NoPen)
            stretches = [(0, _STEPS, theme.border, 2.0)]
            if self._parameter.recommended:
                low, high = map(self.position_of, self._parameter.recommended)
                stretches.append((low, high, theme.hues["green"], 3.0))
            for first, last, colour, half in stretches:
                painter.setBrush(QColor(colour))
                left, right = self.x_of(first), self.x_of(last)
                painter.drawRoundedRect(QRectF(left, middle - half, right - left, 2 * half), 2, 2)
            painter.setPen(QColor(theme.surface))
            painter.setBrush(QColor(theme.accent if self.hasFocus() else theme.text))
            radius = _HANDLE_RADIUS
            handle = QRectF(
                self.x_of(self.value()) - radius / 2 - 1, middle - radius - 1, radius + 2, 2 * radius + 2
            )
            painter.drawRoundedRect(handle, 3, 3)


class ParameterControl(QWidget):
    """A label, an editor that suits the parameter's kind, and a button that resets it."""

    def __init__(self, context: Context, parameter: Parameter, label: str = "") -> None:
        super().__init__()
        self.parameter = parameter
        self.slider: ParameterSlider | None = None
        self._context = context
        self._shown: Value | None = None
        default = f"{_as_text(parameter.default)} {parameter.unit}".strip()
        self.reset_button = tool_button("↺", f"Reset to {default}", lambda: self._set(parameter.default))
        self.editor = self._make_editor()
        self.editor.setAccessibleName(parameter.label)
        self.setToolTip(plain_tip(self._description()))

        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(1)
        row = QHBoxLayout()
        row.setSpacing(4)
        column.addLayout(row)
        row.addWidget(plain_label(label or parameter.label, wrap=True), 1)
        if parameter.kind == "vector":
            column.addWidget(self.editor)
        else:
            row.addWidget(self.editor)
        if parameter.kind in ("number", "vector"):
            unit = plain_label(parameter.unit, muted=True)
            unit.setMinimumWidth(max(unit.sizeHint().width(), self.fontMetrics().horizontalAdvance("rad/s ")))
            row.addWidget(unit)
        row.addWidget(self.reset_button)
        if parameter.kind == "number" and math.isfinite(parameter.maximum - parameter.minimum):
            self.slider = ParameterSlider(context, parameter)
            self.slider.valueChanged.connect(self._slid)
            column.addWidget(self.slider)
        if parameter.recommended_by:
            column.addWidget(plain_label(f"Green: {parameter.recommended_by}", muted=True, wrap=True))
        self.show_value(context.session.parameters[parameter.name])

    def show_value(self, value: Value) -> None:
        if value == self._shown:
            return
        self._shown = value
        self.reset_button.setEnabled(value != self.parameter.default)
        if isinstance(self.editor, QLineEdit):
            self.editor.setText(_as_text(value))
            self.editor.setCursorPosition(0)
        elif isinstance(self.editor, QComboBox):
            self.editor.setCurrentText(str(value))
        else:
            self.editor.setChecked(bool(value))
        if self.slider and isinstance(value, float) and self.slider.number_at(self.slider.value()) != value:
            self.slider.blockSignals(True)
            self.slider.setValue(self.slider.position_of(value))
            self.slider.blockSignals(False)

    def _make_editor(self) -> QLineEdit | QComboBox | QCheckBox:
        if self.parameter.kind == "switch":
            switch = QCheckBox()
            switch.clicked.connect(self._set)
            return switch
        if self.parameter.kind == "choice":
            box = Choice()
            box.setMinimumWidth(100)
            box.addItems(self.parameter.choices)
            box.textActivated.connect(self._set)
            return box
        entry = QLineEdit()
        if self.parameter.kind == "number":
            entry.setFixedWidth(self.fontMetrics().horizontalAdvance("0.00000") + 12)
            entry.setAlignment(Qt.AlignmentFlag.AlignRight)
        entry.editingFinished.connect(self._typed)
        entry.returnPressed.connect(entry.clearFocus)  # Gives the one-key shortcuts back to the window.
        return entry

    def _description(self) -> str:
        parameter = self.parameter
        text = f"{parameter.name}: {parameter.help}"
        if parameter.recommended:
            low, high = parameter.recommended
            text += (
                f" Green, {f'{low:g} to {high:g} {parameter.unit}'.strip()}, is {parameter.recommended_by}."
            )
        return text

    def _slid(self, position: int) -> None:
        assert self.slider is not None
        self._set(self.slider.number_at(position))

    def _typed(self) -> None:
        if isinstance(self.editor, QLineEdit) and self.editor.isModified():
            self._set(self.editor.text())

    def _set(self, value: Value) -> None:
        self._context.set_parameters({self.parameter.name: value})
        self._context.touch(self.parameter.name)
        self._shown = None  # A refused entry goes back to the value in force.
        self.show_value(self._context.session.parameters[self.parameter.name])
