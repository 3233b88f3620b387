"""The observer's design rule: the ω₀ at which a sideways sway costs no more than an allowed error."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from PyQt6.QtWidgets import QDoubleSpinBox, QGridLayout, QHBoxLayout, QVBoxLayout

from app.kit.panel import Context, Frame, Panel
from app.kit.widgets import plain_label, plain_tip, push_button
from app.panels.base.analysis_panel import with_unit
from app.panels.base.frequency_panel import pick_value
from app.plots.axes import Axis
from app.plots.chart import Chart, Drawing, Stroke
from fusion.declarations import Parameter
from fusion.errors import InputError
from fusion.estimators.observer import Observer, design_omega0, sway_error_rad

_OMEGA0 = Observer.parameters[0]
_INPUTS = (
    Parameter("period_s", "Sway period", 6.0, "The period of the sideways acceleration.", "s", 0.01, 1000.0),
    Parameter("load_g", "Load", 0.1, "The amplitude of that acceleration.", "g", 0.001, 10.0),
    Parameter("error_deg", "Allowed error", 1.0, "The angle error that it may cause.", "°", 0.01, 90.0),
)


class DesignPanel(Panel):
    name = "design"
    title = "Observer design"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.entries: dict[str, QDoubleSpinBox] = {}
        self._advised = 0.0
        self._drawn: object = None
        self.answer = plain_label(wrap=True)
        self.use_button = push_button("Use it")
        self.use_button.clicked.connect(self._use)
        self.chart = Chart(context, click_picks=True)
        self.chart.picked.connect(self._picked)
        grid = QGridLayout()
        grid.setVerticalSpacing(1)
        for place, each in enumerate(_INPUTS):
            entry = self.entries[each.name] = QDoubleSpinBox()
            entry.setDecimals(round(-math.log10(each.minimum)))
            entry.setRange(each.minimum, each.maximum)
            entry.setStepType(QDoubleSpinBox.StepType.AdaptiveDecimalStepType)
            entry.setSuffix(each.unit if each.unit == "°" else f" {each.unit}")
            entry.setAccessibleName(each.label)
            entry.setToolTip(plain_tip(each.help))
            entry.valueChanged.connect(self._show)
            grid.addWidget(plain_label(each.label, muted=True), 0, place)
            grid.addWidget(entry, 1, place)
        row = QHBoxLayout()
        row.addWidget(self.answer, 1)
        row.addWidget(self.use_button)
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 4, 6, 4)
        column.setSpacing(4)
        column.addLayout(grid)
        column.addLayout(row)
        column.addWidget(self.chart, 1)
        self.restore({})

    def settings(self) -> dict[str, Any]:
        return {name: entry.value() for name, entry in self.entries.items()}

    def restore(self, settings: Mapping[str, Any]) -> None:
        for each in _INPUTS:
            try:
                value: Any = each.check(settings.get(each.name))
            except InputError:
                value = each.default
            self.entries[each.name].setValue(value)

    def refresh(self, frame: Frame) -> None:
        self._show()

    def apply_theme(self) -> None:
        self._show()

    def _show(self) -> None:
        parameters, theme = self.context.session.parameters, self.context.theme
        omega0, zeta0 = parameters[_OMEGA0.name], parameters["observer.zeta0"]
        if (drawn := (omega0, zeta0, self.settings(), theme)) == self._drawn:
            return
        self._drawn = drawn
        period_s, load_g, allowed_deg = (entry.value() for entry in self.entries.values())
        sway = math.tau / period_s
        advised = self._advised = float(
            f"{design_omega0(sway, load_g, math.radians(allowed_deg), zeta0):.3g}"
        )
        values = np.geomspace(_OMEGA0.minimum, _OMEGA0.maximum, 300)
        errors = np.degrees(sway_error_rad(sway, load_g, values, zeta0))
        there, now = np.degrees(sway_error_rad(sway, load_g, np.array([advised, omega0]), zeta0))
        in_range = _OMEGA0.minimum <= advised <= _OMEGA0.maximum
        text = f"The rule gives ω₀ = {with_unit(advised, 'rad/s')} at ζ₀ = {zeta0:g}"
        text += (
            f", where the exact error is {with_unit(there, '°')}." if in_range else ", which is out of range."
        )
        if advised > sway / 3.0:
            text += " The rule holds only well below the sway's frequency, so use the curve instead."
        self.answer.setText(f"{text} At the present ω₀ the error is {with_unit(now, '°')}.")
        self.use_button.setEnabled(in_range and advised != omega0)
        x = Axis(_OMEGA0.minimum, _OMEGA0.maximum, "rad/s")
        y = Axis(min(errors.min(), allowed_deg / 2), 3.0 * max(errors.max(), allowed_deg), "error, deg")
        strokes = [
            Stroke(values, errors, theme.accent, "exact error against ω₀"),
            Stroke(values[[0, -1]], np.full(2, allowed_deg), theme.hues["green"], "allowed", dashed=True),
        ]
        self.chart.draw(Drawing(x, y, strokes=strokes, mark=(omega0, f"now {with_unit(omega0, 'rad/s')}")))

    def _use(self) -> None:
        self._picked(self._advised)

    def _picked(self, omega0: float) -> None:
        pick_value(self.context, _OMEGA0.name, omega0)
