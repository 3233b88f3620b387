"""The user's own filters' parameters, and the three of ours that are tuned most."""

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
    lists_parameters = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        registry = context.session.registry
        own = {
            each.name: f"{name} {each.label}"
            for name, kind in registry.filters.items()
            for each in kind.parameters
            if each.kind == "number"
        }
        self.controls = {
            name: ParameterControl(context, registry.parameters[name], label)
            for name, label in (own | _LABELS).items()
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
