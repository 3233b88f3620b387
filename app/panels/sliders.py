"""The three parameters that are tuned most."""

from PyQt6.QtWidgets import QVBoxLayout

from app.kit.controls import ParameterControl
from app.kit.panel import Context, Frame, Panel

_LABELS = {
    "complementary.f_cut": "Pitch f_cut",
    "observer.omega0": "Observer ω₀",
    "sideslip.cutoff": "Sideslip cutoff",
}


class SlidersPanel(Panel):
    name = "sliders"
    title = "Main sliders"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.controls = {
            name: ParameterControl(context, context.session.registry.parameters[name], label)
            for name, label in _LABELS.items()
        }
        column = QVBoxLayout(self)
        column.setContentsMargins(8, 4, 6, 4)
        column.setSpacing(0)
        for control in self.controls.values():
            column.addStretch(1)
            column.addWidget(control)
        column.addStretch(1)

    def refresh(self, frame: Frame) -> None:
        for name, control in self.controls.items():
            control.show_value(frame.parameters[name])
