"""A panel of stacked plots."""

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QMenu, QToolButton, QVBoxLayout, QWidget

from app.window.panel import Context, Frame, Panel
from app.window.plot import Plot, PlotSpec
from app.window.widgets import AlertLabel, menu_text, plain_label, tool_button
from fusion.registry import ESTIMATORS

_ESTIMATOR_TITLES = {estimator.name: estimator.title for estimator in ESTIMATORS}


class PlotPanel(Panel):
    """A subclass declares its plots, and the `estimators` whose reasons and remarks it passes on."""

    specs: ClassVar[tuple[PlotSpec, ...]] = ()
    estimators: ClassVar[tuple[str, ...]] = ()
    streams: ClassVar[tuple[str, ...]] = ("imu",)  # Those whose alerts it shows.

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.plots: dict[str, Plot] = {}
        self.notice = plain_label(muted=True, wrap=True)
        self.alert = AlertLabel(self)
        self._frame: Frame | None = None
        self._curve_choices: dict[str, bool] = {}
        self._plot_choices: dict[str, bool] = {}
        self.menu = QMenu(self)
        self.menu.aboutToShow.connect(self._fill_menu)
        self._more = tool_button("More ▾", "Choose this panel's plots and curves")
        QWidget.setParent(self._more, self)
        self._more.setStyleSheet("QToolButton { padding: 0; }")
        self._more.setMenu(self.menu)
        self._more.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self._more.hide()
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(6, 3, 2, 2)
        self._column.setSpacing(0)
        self._column.addWidget(self.notice)

    def specs_for(self, frame: Frame) -> tuple[PlotSpec, ...]:
        """Override where the plots depend on the data."""
        return self.specs

    def refresh(self, frame: Frame) -> None:
        self._frame = frame
        filled = self._filled_specs(frame)
        # With every plot switched off there would be no legend to switch one on from.
        shown = [spec for spec in filled if self._is_shown(spec)] or filled[:1]
        for name, plot in self.plots.items():
            if all(spec.name != name for spec in shown):
                plot.hide()
        self.alert.show_alerts([frame.alerts[name] for name in self.streams if name in frame.alerts])
        trailing: list[QWidget] = [self._more, self.alert] if self.alert.text() else [self._more]
        for position, spec in enumerate(shown):
            plot = self._plot_at(position, spec)
            plot.canvas.show_times(spec is shown[-1])
            plot.refresh(frame, trailing if position == 0 else [])
        self._explain(frame, has_plots=bool(shown))

    def show_trace(self, plot: str, signal: str) -> None:
        self._plot_choices[plot] = self._curve_choices[signal] = True

    def apply_theme(self) -> None:
        for plot in self.plots.values():
            plot.apply_theme()

    def settings(self) -> dict[str, Any]:
        return {"plots": dict(self._plot_choices), "curves": dict(self._curve_choices)}

    def restore(self, settings: Mapping[str, Any]) -> None:
        for key, choices in (("plots", self._plot_choices), ("curves", self._curve_choices)):
            choices.clear()
            if isinstance(stored := settings.get(key), dict):
                choices.update({name: shown for name, shown in stored.items() if isinstance(shown, bool)})

    def _filled_specs(self, frame: Frame) -> list[PlotSpec]:
        specs = self.specs_for(frame)
        return [spec for spec in specs if any(trace.signal in frame.signals for trace in spec.traces)]

    def _is_shown(self, spec: PlotSpec) -> bool:
        return self._plot_choices.get(spec.name, not spec.on_request)

    def _plot_at(self, position: int, spec: PlotSpec) -> Plot:
        if spec.name not in self.plots:
            self.plots[spec.name] = Plot(self.context, spec, self._curve_choices)
            self.plots[spec.name].choice_changed.connect(self._redraw)
        plot = self.plots[spec.name]
        plot.spec = spec
        if self._column.indexOf(plot) != position:
            self._column.removeWidget(plot)
            self._column.insertWidget(position, plot, spec.stretch)
        plot.show()
        return plot

    def _explain(self, frame: Frame, has_plots: bool) -> None:
        sentences = [
            f"{_ESTIMATOR_TITLES[name]}: {said[name]}"
            if len(self.estimators) > 1 and has_plots
            else said[name]
            for name in self.estimators
            for said in (frame.reasons, frame.remarks)
            if name in said
        ]
        text = frame.waiting or " ".join(dict.fromkeys(sentences))
        if not text and not has_plots:
            names = ", ".join(spec.traces[0].signal for spec in self.specs)
            text = f"This source gives none of this panel's signals ({names})."
        self.notice.setText(text)
        self.notice.setAlignment(Qt.AlignmentFlag.AlignLeft if has_plots else Qt.AlignmentFlag.AlignCenter)
        self.notice.setVisible(bool(text))

    def _redraw(self) -> None:
        if self._frame:
            self.refresh(self._frame)

    def _fill_menu(self) -> None:
        self.menu.clear()
        if self._frame is None:
            return
        signals = self._frame.signals
        specs = self._filled_specs(self._frame)
        if len(specs) > 1:
            for spec in specs:
                self._add_switch(f"Plot of {spec.title}", self._plot_choices, spec.name, self._is_shown(spec))
        for spec in filter(self._is_shown, specs):
            self.menu.addSeparator()
            for trace in spec.traces:
                if trace.on_request and trace.signal in signals:
                    shown = spec.name in self.plots and self.plots[spec.name].is_shown(trace)
                    self._add_switch(signals[trace.signal].label, self._curve_choices, trace.signal, shown)
        self.menu.addSeparator()
        self.menu.addAction("Fit the value axes", self._fit_value_axes)

    def _add_switch(self, text: str, choices: dict[str, bool], name: str, shown: bool) -> None:
        action = self.menu.addAction(menu_text(text))
        assert action is not None
        action.setCheckable(True)
        action.setChecked(shown)
        action.toggled.connect(partial(self._choose, choices, name))

    def _choose(self, choices: dict[str, bool], name: str, shown: bool) -> None:
        choices[name] = shown
        self._redraw()

    def _fit_value_axes(self) -> None:
        for plot in self.plots.values():
            plot.canvas.view_box.fits_values = True
        self._redraw()
