"""A line over the panels that names the compared log, and holds its shift in time."""

from PyQt6.QtWidgets import QDoubleSpinBox, QFrame, QHBoxLayout

from app.kit.widgets import ElidedLabel, plain_label, tool_button
from app.session.comparison import Comparison


class CompareBar(QFrame):
    def __init__(self, comparison: Comparison) -> None:
        super().__init__()
        self.setProperty("level", "info")
        self._comparison = comparison
        self.label = ElidedLabel()
        self.shift = QDoubleSpinBox()
        self.shift.setRange(-1e6, 1e6)
        self.shift.setSingleStep(0.1)
        self.shift.setSuffix(" s")
        self.shift.setKeyboardTracking(False)
        self.shift.setAccessibleName("Shift of the compared log")
        self.shift.setToolTip("At 0, the two logs start together.")
        self.shift.valueChanged.connect(self._shift_typed)
        self.close_button = tool_button("Stop comparing", "Take the second log away", comparison.close)
        row = QHBoxLayout(self)
        row.setContentsMargins(10, 2, 4, 2)
        row.addWidget(self.label, 1)
        for widget in (plain_label("Shift"), self.shift, self.close_button):
            row.addWidget(widget)
        self.hide()

    def refresh(self) -> None:
        path = self._comparison.path
        self.setVisible(path is not None)
        if path is not None:
            self.label.setText(f"The broad, greyed curves are {path.name}. Ctrl+drag a plot to shift them.")
            if abs(self.shift.value() - self._comparison.shift_s) > 0.005:
                self.shift.blockSignals(True)
                self.shift.setValue(self._comparison.shift_s)
                self.shift.blockSignals(False)

    def _shift_typed(self, shift_s: float) -> None:
        self._comparison.shift_s = shift_s
