"""The error against one parameter, and the tuner."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from PyQt6.QtWidgets import QHBoxLayout, QPlainTextEdit, QProgressBar, QVBoxLayout

from app.kit.panel import Context, Frame
from app.kit.widgets import plain_tip, push_button
from app.panels.base.analysis_panel import AnalysisPanel, with_unit
from app.panels.base.frequency_panel import narrow_box, pick_value
from app.plots.axes import Axis
from app.plots.chart import Chart, Drawing, Stroke, decades_around
from app.session.jobs import Check, Job
from app.session.session import Session
from fusion.declarations import Value
from fusion.errors import InputError
from fusion.pipeline.registry import Registry
from fusion.tuning.plan import fitting_order
from fusion.tuning.tuner import Sweep, Tuning, sweep, tune

_LIVE_REST_S = 3.0


def _bearings(registry: Registry) -> dict[str, list[str]]:
    """For each parameter that can be swept, the others that move its curve."""
    tuner = {name: estimator for estimator, tuned in fitting_order(registry) for name in tuned.names}
    return {
        name: [
            other
            for other in registry.parameters
            if other != name and tuner[name] in registry.affected_by([other])
        ]
        for name, each in registry.parameters.items()
        if name in tuner and each.kind == "number" and np.isfinite(each.maximum - each.minimum)
    }


def _sweep(
    session: Session, name: str, parameters: Mapping[str, Value], span: tuple[float, float], check: Check
) -> Sweep:
    if span[0] >= span[1]:
        raise InputError("There are no data in this range.")
    # Nobody asked for this work, so it leaves the other cores to the window and the fusion.
    with ThreadPoolExecutor(1, "sweep") as one:
        log = session.source.samples()
        return sweep(log, parameters, name, start_s=span[0], end_s=span[1], executor=one, progress=check)


def _tune(
    session: Session,
    only: list[str] | None,
    parameters: Mapping[str, Value],
    span: tuple[float, float],
    check: Check,
) -> Tuning:
    return tune(
        session.source.samples(), parameters, only=only, start_s=span[0], end_s=span[1], progress=check
    )


def _describe(tuning: Tuning, span: tuple[float, float]) -> str:
    lines = []
    for fit in tuning.fits:
        for name, value in fit.values.items():
            unit = tuning.parameters.registry.parameters[name].unit
            lines.append(f"{name}: {fit.initial[name]:g} → {value:g} {unit}".strip())
        before, after = (with_unit(error, fit.unit) for error in (fit.before, fit.after))
        line = f"{fit.measure} RMS {before} → {after}"
        if fit.held_out_before is not None:
            held = "no estimate" if fit.held_out_after is None else with_unit(fit.held_out_after, fit.unit)
            line += f"; held out {with_unit(fit.held_out_before, fit.unit)} → {held}"
        if fit.outside >= 0.005:
            line += f"; {fit.outside:.0%} outside its envelope"
        lines.append(f"    {line}")
    lines += [f"Warning: {warning}" for warning in tuning.warnings]
    references = " ".join(dict.fromkeys(fit.reference for fit in tuning.fits))
    return "\n".join([*lines, f"Fitted from {span[0]:z.1f} to {span[1]:z.1f} s. {references}"])


class FitPanel(AnalysisPanel[Sweep]):
    name = "fit"
    title = "Fit"
    lists_parameters = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.fitting: Job[Tuning] = Job()
        self.jobs.append(self.fitting)
        self._chosen = ""
        self._span: tuple[float, float] | None = None
        self._fitted_span: tuple[float, float] | None = None  # Set for as long as a fit is awaited.
        self._drawn: object = None
        self._reported_for = context.session.source.number
        registry = context.session.registry
        self._bearing = _bearings(registry)
        self.parameter_box = narrow_box("Parameter", "The parameter. Click the curve to take a value.")
        for name in self._bearing:
            group, label = registry.titles[name.partition(".")[0]], registry.parameters[name].label
            self.parameter_box.addItem(f"{label} · {group}", name)
        self.parameter_box.activated.connect(self._parameter_chosen)
        self.fit_button, self.fit_all_button = push_button("Fit"), push_button("Fit all")
        self.cancel_button = push_button("Cancel")
        self.fit_button.setToolTip(plain_tip("Fit this parameter to the selected or visible range."))
        self.fit_all_button.setToolTip(plain_tip("Fit every parameter that this range can inform."))
        self.fit_button.clicked.connect(self._fit_one)
        self.fit_all_button.clicked.connect(self._fit_all)
        self.cancel_button.clicked.connect(self._cancel)
        self.progress = QProgressBar()
        self.chart = Chart(context, click_picks=True)
        self.chart.picked.connect(self._picked)
        self.report = QPlainTextEdit()
        self.report.setReadOnly(True)
        self.report.setFixedHeight(4 * self.fontMetrics().lineSpacing() + 12)
        row = QHBoxLayout()
        row.addWidget(self.parameter_box, 2)
        row.addWidget(self.progress, 1)
        for button in (self.fit_button, self.fit_all_button, self.cancel_button):
            row.addWidget(button)
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 4, 6, 4)
        column.setSpacing(3)
        column.addLayout(row)
        column.addWidget(self.chart, 1)
        column.addWidget(self.report)
        self._tell("")
        self._show_buttons()

    def settings(self) -> dict[str, Any]:
        return {"parameter": self._chosen}

    def restore(self, settings: Mapping[str, Any]) -> None:
        name = str(settings.get("parameter"))
        self._chosen = name if name in self._bearing else ""

    def refresh(self, frame: Frame) -> None:
        session = self.context.session
        only_air = "beta" in frame.signals and "accel_x" not in frame.signals
        if (touched := self.newly_touched()) in self._bearing:
            self._chosen = touched
        own = (name for name in self._bearing if name.partition(".")[0] in session.registry.filters)
        name = self._chosen or next(own, "sideslip.cutoff" if only_air else "complementary.f_cut")
        if name != self.parameter_box.currentData():
            self.parameter_box.setCurrentIndex(self.parameter_box.findData(name))
        if self.result and self.result.name != name:
            self.give_up("")
        self._span = self.scored_range(frame) if self.collect(frame) else None
        if self._reported_for != session.source.number:
            self._reported_for = session.source.number
            self._tell("")
        if self._fitted_span:
            self._await_fit(self._fitted_span)
        elif self._span:
            choices = (name, [frame.parameters[other] for other in self._bearing[name]], frame.selection)
            work = partial(_sweep, session, name, frame.parameters, self._span)
            self.job.follow(choices, self._span, _LIVE_REST_S * session.source.is_live, work)
        self._show_buttons()
        notice = "" if self.result else self.problem or f"Trying values… {self.job.progress:.0%}"
        stale = self.job.busy and not session.source.is_live
        if (drawn := (self.result, notice, stale, frame.parameters[name], self.context.theme)) != self._drawn:
            self._drawn = drawn
            self.chart.draw(self._drawing(self.result, frame, stale) if self.result else notice)
            self.chart.setToolTip(plain_tip(self.result.reference if self.result else ""))

    def _drawing(self, curve: Sweep, frame: Frame, stale: bool) -> Drawing | str:
        parameter, theme = self.context.session.registry.parameters[curve.name], self.context.theme
        values, now = np.array(curve.values, float), float(frame.parameters[curve.name])  # type: ignore[arg-type]
        if not np.isfinite(curve.errors).any():
            return f"{curve.measure} has no score in this range."
        x = Axis(parameter.minimum, parameter.maximum, parameter.unit, parameter.logarithmic)
        low, high = decades_around(curve.errors, 4)
        room = max(high / low, 1.2) ** 0.22  # For the label under the least error.
        y = Axis(low / room, high * room**0.5, f"RMS error, {curve.unit.replace('°', 'deg')}")
        best = int(np.nanargmin(curve.errors))
        least = f"least {with_unit(curve.errors[best], curve.unit)} near {with_unit(values[best], x.unit)}"
        label = f"{curve.measure}{' (updating)' if stale else ''}"
        return Drawing(
            x,
            y,
            strokes=[Stroke(values, curve.errors, theme.muted if stale else theme.accent, label)],
            mark=(now, f"now {with_unit(now, x.unit)}"),
            notes=[(values[best], curve.errors[best], least)],
            band=parameter.recommended,
            band_label=parameter.recommended_by,
            subject=curve.name,
        )

    def _await_fit(self, span: tuple[float, float]) -> None:
        self._fitted_span = None
        try:
            tuning = self.fitting.take()
        except InputError as error:
            self._tell(str(error))
            return
        if tuning is not None:
            if self.context.set_parameters(tuning.values):
                self._tell(_describe(tuning, span))
                self.job.cancel()  # The curve is drawn again, through the value found.
        elif self.fitting.busy:
            self._fitted_span = span
            self.progress.setValue(round(100 * self.fitting.progress))
        else:
            self._tell("The fit stopped, since the panel was hidden or the source changed. Nothing was set.")

    def _show_buttons(self) -> None:
        running = self._fitted_span is not None
        for button in (self.fit_button, self.fit_all_button):
            button.setVisible(not running)
            button.setEnabled(self._span is not None)
        self.progress.setVisible(running)
        self.cancel_button.setVisible(running)

    def _tell(self, text: str) -> None:
        self.report.setPlainText(text)
        self.report.setVisible(bool(text))

    def _start(self, only: list[str] | None) -> None:
        session = self.context.session
        if self._span is not None:
            if self.job.busy:
                self.job.cancel()
            self._fitted_span = self._span
            self.fitting.start(partial(_tune, session, only, session.parameters, self._span))
            self.progress.setValue(0)
            self._tell("")
            self._show_buttons()

    def _fit_one(self) -> None:
        self._start([self.parameter_box.currentData()])

    def _fit_all(self) -> None:
        self._start(None)

    def _cancel(self) -> None:
        self.fitting.cancel()
        self._fitted_span = None
        self._tell("Cancelled. Nothing was set.")
        self._show_buttons()

    def _parameter_chosen(self, index: int) -> None:
        self._chosen = self.parameter_box.itemData(index)
        self.give_up("")

    def _picked(self, value: float) -> None:
        if self.result is not None:
            pick_value(self.context, self.result.name, value)
