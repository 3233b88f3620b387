"""A panel of stacked plots."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtGui import QDragEnterEvent, QDragLeaveEvent, QDragMoveEvent, QDropEvent
from PyQt6.QtWidgets import QMenu, QToolButton, QVBoxLayout, QWidget

from app.kit.panel import Context, Frame
from app.kit.pictures import NOT_PICTURED
from app.kit.theme import filter_shade, own_shade
from app.kit.widgets import AlertLabel, menu_text, plain_label, tool_button
from app.plots.dragging import DropHint, dragged_signals
from app.plots.legend import GhostEntry
from app.plots.limits import ask_for_limit
from app.plots.plot import Plot, PlotSpec, Trace
from app.plots.plot_state import PlotState, PlotStatePanel, unused_name
from app.session.derived import inputs_of
from fusion.declarations import Signal
from fusion.pipeline.registry import Registry
from layouts.plots import Limit

_MOST_AT_ONCE = 40


class PlotPanel(PlotStatePanel):
    """A subclass declares its plots, and the `estimators` whose reasons and remarks it passes on.

    The plot state holds the curves and plots that the user adds, under the panel's `key`.
    """

    specs: ClassVar[tuple[PlotSpec, ...]] = ()
    estimators: ClassVar[tuple[str, ...]] = ()
    streams: ClassVar[tuple[str, ...]] = ("imu",)  # Those whose alerts it shows.
    switches: ClassVar[tuple[tuple[str, str], ...]] = ()  # The name and the text of each, for `switched`.

    def __init__(self, context: Context, plot_state: PlotState, key: str = "") -> None:
        super().__init__(context, plot_state)
        self.setAcceptDrops(True)
        self.key = key or self.name
        self.ghost_entry = GhostEntry(context, self)
        self.drop_hint = DropHint(context, self)
        self.curve_menu = QMenu(self)
        self.plots: dict[str, Plot] = {}
        self.notice = plain_label(muted=True, wrap=True)
        self.alert = AlertLabel(self)
        self._frame: Frame | None = None
        self._curve_choices: dict[str, bool] = {}
        self._plot_choices: dict[str, bool] = {}
        self.switched: dict[str, bool] = {}
        self.menu = QMenu(self)
        self._removal_menu = QMenu("Remove a curve", self)
        self.menu.aboutToShow.connect(self._fill_menu)
        self._more = tool_button("More ▾", "Choose this panel's plots and curves")
        QWidget.setParent(self._more, self)
        self._more.setStyleSheet("QToolButton { padding: 0; }")
        self._more.setMenu(self.menu)
        self._more.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
        self._more.setProperty(NOT_PICTURED, True)
        self._more.hide()
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(6, 3, 2, 2)
        self._column.setSpacing(0)
        self._column.addWidget(self.ghost_entry)
        self._column.addWidget(self.notice)

    def specs_for(self, frame: Frame) -> tuple[PlotSpec, ...]:
        """Override where the plots depend on the data."""
        return self.specs

    @classmethod
    def shows(cls, group: str, registry: Registry) -> bool:
        return group in cls.estimators

    def estimators_shown(self) -> tuple[str, ...]:
        return self.estimators

    def filter_traces(self, angle: str) -> list[Trace]:
        """Those of the user's own filters. Each keeps one colour, in every plot."""
        registry = self.context.session.registry
        return [
            Trace(signal, shade=filter_shade(place))
            for place, name in enumerate(registry.filters)
            if (signal := f"{name}_{angle}_deg") in registry.outputs
        ]

    def why_empty(self) -> str:
        if not self.specs:
            return "Drag signals here from the Signals panel (Ctrl+F), or double-click them there."
        names = ", ".join(spec.traces[0].signal for spec in self.specs)
        return f"This source gives none of this panel's signals ({names})."

    def remarks_at(self, frame: Frame) -> list[str]:
        """Override to add sentences to the notice."""
        return []

    def refresh(self, frame: Frame) -> None:
        self._frame = frame
        filled = self._filled_specs(frame)
        # With every plot switched off there would be no legend to switch one on from.
        shown = [spec for spec in filled if self._is_shown(spec)] or filled[:1]
        labels = {spec.name: spec.axis_label(frame.signals) for spec in filled}
        for name, plot in list(self.plots.items()):
            if all(spec.name != name for spec in shown):
                plot.hide()
            if labels.get(name) != plot.axis_label:
                self._discard(self.plots.pop(name))
        self.alert.show_alerts([frame.alerts[name] for name in self.streams if name in frame.alerts])
        trailing: list[QWidget] = [self._more, self.alert] if self.alert.text() else [self._more]
        for position, spec in enumerate(shown):
            plot = self._plot_at(position, spec, labels[spec.name])
            plot.canvas.show_times(spec is shown[-1])
            plot.refresh(frame, trailing if position == 0 else [])
        drawn = [
            name for spec in shown for name, curve in self.plots[spec.name].curves.items() if curve.extent
        ]
        self.ghost_entry.set_text(self.plot_state.ghosts.describe(drawn))
        self._explain(frame, has_plots=bool(shown))

    def scroll_to(self, frame: Frame) -> None:
        for plot in self.plots.values():
            if not plot.isHidden():
                plot.scroll_to(frame)

    def show_trace(self, plot: str, signal: str) -> None:
        self.add_signals(plot, [signal])

    def add_signals(self, plot: str, signals: Sequence[str]) -> None:
        """With no name of a plot, they get a new one."""
        if len(signals) > _MOST_AT_ONCE:
            text = f"{len(signals)} signals are too many for one plot. Add up to {_MOST_AT_ONCE} at a time."
            self.context.messages.add("warning", text)
            return
        plot = plot or unused_name()
        specs = self._all_specs(self._frame) if self._frame else self.specs
        traces = [trace for spec in specs if spec.name == plot for trace in spec.traces]
        ours = self.context.session.signals
        taken = {
            own_shade(ours.get(trace.signal) or Signal(trace.signal, ""))
            if trace.shade is None
            else trace.shade
            for trace in traces
            if trace.signal not in signals
        }
        self.plot_state.add_curves(self.key, plot, signals, taken)
        self._plot_choices[plot] = True
        self._curve_choices.update(dict.fromkeys(signals, True))
        self._redraw()

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        self.dragMoveEvent(event)

    def dragMoveEvent(self, event: QDragMoveEvent | None) -> None:
        if event and dragged_signals(event):
            event.acceptProposedAction()
            plot = self._plot_under(event)
            self.drop_hint.point_at(self.rect(), plot.geometry() if plot else None)

    def dragLeaveEvent(self, event: QDragLeaveEvent | None) -> None:
        self.drop_hint.hide()

    def dropEvent(self, event: QDropEvent | None) -> None:
        self.drop_hint.hide()
        if event and (signals := dragged_signals(event)):
            event.acceptProposedAction()
            plot = self._plot_under(event)
            self.add_signals(plot.spec.name if plot else "", signals)

    def apply_theme(self) -> None:
        for plot in self.plots.values():
            plot.apply_theme()
        self._redraw()

    def settings(self) -> dict[str, Any]:
        switches = {"switches": dict(self.switched)} if self.switched else {}
        return {"plots": dict(self._plot_choices), "curves": dict(self._curve_choices)} | switches

    def restore(self, settings: Mapping[str, Any]) -> None:
        kept = {"plots": self._plot_choices, "curves": self._curve_choices, "switches": self.switched}
        for key, choices in kept.items():
            choices.clear()
            if isinstance(stored := settings.get(key), dict):
                choices.update({name: shown for name, shown in stored.items() if isinstance(shown, bool)})

    @property
    def _added(self) -> dict[str, dict[str, int]]:
        return self.plot_state.plots.curves.get(self.key, {})

    def _plot_under(self, event: QDropEvent) -> Plot | None:
        point = event.position().toPoint()
        if DropHint.zone(self.rect()).contains(point):
            return None
        shown = [plot for plot in self.plots.values() if not plot.isHidden()]
        above = [plot for plot in shown if plot.y() <= point.y()]
        return max(above, key=Plot.y) if above else min(shown, key=Plot.y, default=None)

    def _all_specs(self, frame: Frame) -> list[PlotSpec]:
        specs = {spec.name: spec for spec in self.specs_for(frame)}
        for name, shades in self._added.items():
            spec = specs.get(name, PlotSpec(name, "", "", (), least_range=1e-3))
            traces = {trace.signal: trace for trace in spec.traces}
            for signal, shade in shades.items():
                declared = traces.get(signal)
                traces[signal] = (
                    replace(declared, on_request=False) if declared else Trace(signal, shade=shade)
                )
            specs[name] = replace(spec, traces=tuple(traces.values()))
        return list(specs.values())

    def _filled_specs(self, frame: Frame) -> list[PlotSpec]:
        specs = self._all_specs(frame)
        return [spec for spec in specs if any(trace.signal in frame.signals for trace in spec.traces)]

    def _is_shown(self, spec: PlotSpec) -> bool:
        return self._plot_choices.get(spec.name, not spec.on_request)

    def _discard(self, plot: Plot) -> None:
        for widget in (self._more, self.alert):
            if QWidget.isAncestorOf(plot, widget):
                QWidget.setParent(widget, self)
        plot.hide()
        self._column.removeWidget(plot)
        plot.deleteLater()

    def _plot_at(self, position: int, spec: PlotSpec, axis_label: str) -> Plot:
        if spec.name not in self.plots:
            self.plots[spec.name] = Plot(self.context, self.plot_state, spec, axis_label, self._curve_choices)
            self.plots[spec.name].choice_changed.connect(self._redraw)
            self.plots[spec.name].menu_asked.connect(self._show_curve_menu)
        plot = self.plots[spec.name]
        plot.spec = spec
        if self._column.indexOf(plot) != position:
            self._column.removeWidget(plot)
            self._column.insertWidget(position, plot, spec.stretch)
        plot.show()
        return plot

    def _explain(self, frame: Frame, has_plots: bool) -> None:
        sentences = [
            f"{self.context.session.registry.titles[name]}: {said[name]}"
            if len(self.estimators_shown()) > 1 and has_plots
            else said[name]
            for name in self.estimators_shown()
            for said in (frame.reasons, frame.remarks)
            if name in said
        ]
        sentences += self.remarks_at(frame)
        if doubts := [each for plot in self.plots.values() if not plot.isHidden() for each in plot.doubts()]:
            sentences.append(f"Faint is not to be trusted: {'; '.join(dict.fromkeys(doubts))}.")
        added = [name for plot in self._added.values() for name in plot]
        needed = [each for name in added for each in inputs_of(name) or (name,)]
        if lacking := [name for name in needed if name not in frame.signals]:
            sentences.append(f"This source has no values of {', '.join(dict.fromkeys(lacking))}.")
        text = frame.waiting or " ".join(dict.fromkeys(sentences))
        if (self.name == OwnPanel.name and not self._added) or not (text or has_plots):
            text = self.why_empty()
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
                title = spec.title or spec.traces[0].signal
                self._add_switch(f"Plot of {title}", self._plot_choices, spec.name, self._is_shown(spec))
        for spec in filter(self._is_shown, specs):
            self.menu.addSeparator()
            for trace in spec.traces:
                if trace.on_request and trace.signal in signals:
                    shown = spec.name in self.plots and self.plots[spec.name].is_shown(trace)
                    self._add_switch(signals[trace.signal].label, self._curve_choices, trace.signal, shown)
        self.menu.addSeparator()
        for name, text in self.switches:
            self._add_switch(text, self.switched, name, self.switched.get(name, False))
        self._removal_menu.clear()
        for plot, names in self._added.items():
            for name in names:
                text = menu_text(signals[name].label if name in signals else name)
                self._removal_menu.addAction(text, partial(self._remove_curve, plot, name))
        if self._added:
            self.menu.addAction(self._removal_menu.menuAction())
        self.menu.addAction("Fit the value axes", self._fit_value_axes)

    def _show_curve_menu(self, plot: str, name: str, where: QPoint) -> None:
        menu = self.curve_menu
        menu.clear()
        menu.addAction("Limits…", partial(self._ask_for_limits, name))
        if name in self.plot_state.plots.limits:
            menu.addAction("Clear the limits", partial(self.plot_state.set_limit, name, Limit()))
        if name in self._added.get(plot, {}):
            menu.addAction("Remove the curve", partial(self._remove_curve, plot, name))
        menu.popup(where)

    def _ask_for_limits(self, name: str) -> None:
        if self._frame and (signal := self._frame.signals.get(name)):
            ask_for_limit(
                signal, self.plot_state.plots.limits.get(name, Limit()), self.plot_state.set_limit, self
            )

    def _remove_curve(self, plot: str, name: str) -> None:
        self.plot_state.remove_curve(self.key, plot, name)
        self._redraw()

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
            plot.canvas.fit()


class OwnPanel(PlotPanel):
    """A panel that holds only what the user puts there."""

    name = "own"
    title = "Plot"
    streams = ()
