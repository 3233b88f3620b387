"""A line over the panels that stays for as long as a sensor has a fault."""

from collections.abc import Callable

from PyQt6.QtWidgets import QFrame, QHBoxLayout

from app.kit.panel import Context
from app.kit.widgets import ElidedLabel, plain_tip, tool_button
from fusion.findings import Finding, as_options


class HealthBar(QFrame):
    def __init__(self, context: Context, show_panel: Callable[[], object]) -> None:
        super().__init__()
        self.setProperty("level", "warning")
        self.faults: list[Finding] = []
        self._context = context
        self.label = ElidedLabel()
        self.apply_button = tool_button("Apply the cure", "", lambda: context.apply_cure(self.faults[0].cure))
        self.panel_button = tool_button("", "Show every finding in full", show_panel)
        row = QHBoxLayout(self)
        row.setContentsMargins(10, 3, 4, 3)
        row.addWidget(self.label, 1)
        row.addWidget(self.apply_button)
        row.addWidget(self.panel_button)
        self.hide()

    def refresh(self) -> None:
        self.faults = self._context.session.health.holding
        self.setVisible(bool(self.faults))
        if self.faults:
            options = as_options(self.faults[0].cure)
            self.apply_button.setVisible(bool(options))
            self.apply_button.setToolTip(plain_tip(f"The same as {options}. Undo takes it back."))
            self.panel_button.setText(
                f"All {len(self.faults)} faults…" if len(self.faults) > 1 else "Health…"
            )
            self.label.setToolTip(plain_tip(self.faults[0].text))
            self.label.setText(self.faults[0].text)
