"""Every parameter, in groups made from the declarations."""

from collections.abc import Mapping
from typing import Any

from PyQt6.QtWidgets import QVBoxLayout

from app.kit.controls import ParameterControl
from app.kit.panel import Context, Frame, Panel
from app.kit.widgets import plain_label
from fusion.estimators.offsets import TABLE_PARAMETERS

_KEPT_BY_THE_OFFSET_PANEL = (*TABLE_PARAMETERS, "offsets.frozen")


class ParametersPanel(Panel):
    """A layout's setting `group` moves that group to the top, below the user's own filters."""

    name = "parameters"
    title = "Parameters"
    lists_parameters = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.controls = {
            name: ParameterControl(context, parameter)
            for name, parameter in context.session.registry.parameters.items()
            if name not in _KEPT_BY_THE_OFFSET_PANEL
        }
        self._first_group = ""
        self._groups: dict[str, QVBoxLayout] = {}
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(8, 6, 6, 6)
        self._column.setSpacing(14)
        for name, control in self.controls.items():
            self._group(name.partition(".")[0]).addWidget(control)
        self._column.addStretch(1)

    def refresh(self, frame: Frame) -> None:
        for name, control in self.controls.items():
            control.show_value(frame.parameters[name])

    def settings(self) -> dict[str, Any]:
        return {"group": self._first_group}

    def restore(self, settings: Mapping[str, Any]) -> None:
        self._first_group = str(settings.get("group", ""))
        own = self.context.session.registry.filters
        order = sorted(
            self._groups,
            key=lambda prefix: (prefix not in own, prefix != self._first_group, prefix == "sensor"),
        )
        for position, prefix in enumerate(order):
            self._column.removeItem(self._groups[prefix])
            self._column.insertLayout(position, self._groups[prefix])

    def _group(self, prefix: str) -> QVBoxLayout:
        if prefix not in self._groups:
            heading = plain_label(self.context.session.registry.titles[prefix], muted=True, wrap=True)
            heading.setStyleSheet("font-weight: bold;")
            self._groups[prefix] = group = QVBoxLayout()
            group.setSpacing(4)
            group.addWidget(heading)
            self._column.addLayout(group)
        return self._groups[prefix]
