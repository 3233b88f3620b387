"""One plot: a legend above a canvas of curves."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from PyQt6.QtCore import QPoint, pyqtSignal
from PyQt6.QtWidgets import QVBoxLayout, QWidget

from app.kit.panel import Context, Frame
from app.kit.widgets import FlowRow
from app.plots.curve import Curve, LimitLines
from app.plots.legend import LegendEntry
from app.plots.limits import describe_limit
from app.plots.plot_canvas import PlotCanvas
from app.plots.plot_state import PlotState
from fusion.declarations import Signal


@dataclass(frozen=True)
class Trace:
    """A signal's place in a plot.

    `label` is a short name for the legend. A trace `on_request` starts hidden and out of the legend. One that
    `drifts` may run off the plot rather than flatten the others.
    """

    signal: str
    label: str = ""
    on_request: bool = False
    drifts: bool = False
    stands_in_for: str = ""  # Starts shown, though `on_request`, where there is no such signal.
    shade: int | None = None  # In place of the signal's own.


@dataclass(frozen=True)
class PlotSpec:
    """`least_range`, in `unit`, keeps a still signal from being blown up into noise."""

    name: str
    title: str
    unit: str
    traces: tuple[Trace, ...]
    on_request: bool = False
    least_range: float = 1.0
    stretch: int = 2

    def units(self, signals: Mapping[str, Signal]) -> list[str]:
        return list(
            dict.fromkeys(signals[each.signal].unit for each in self.traces if each.signal in signals)
        )

    def axis_label(self, signals: Mapping[str, Signal]) -> str:
        units = self.units(signals)
        if len(units) > 1:
            return "mixed units"
        return "".join(units).replace("°", "deg") or ("value" if self.unit or not self.title else self.title)


class Plot(QWidget):
    """`choices` says, by signal name, what the user has switched; the plots of a panel share it."""

    choice_changed = pyqtSignal(arguments=[])
    menu_asked = pyqtSignal(str, str, QPoint, arguments=["plot", "signal", "where"])

    def __init__(
        self,
        context: Context,
        plot_state: PlotState,
        spec: PlotSpec,
        axis_label: str,
        choices: dict[str, bool],
    ) -> None:
        super().__init__()
        self.spec = spec
        self.axis_label = axis_label
        self.curves: dict[str, Curve] = {}
        self.ghosts: dict[str, Curve] = {}
        self.entries: dict[str, LegendEntry] = {}
        self.canvas = PlotCanvas(context.view, axis_label)
        self.canvas.view_box.fit_asked.connect(self.choice_changed)
        for widget in (self.canvas, self.canvas.viewport()):
            widget.setAcceptDrops(False)  # A graphics view would swallow what is meant for the panel.
        self.limit_lines = LimitLines(self.canvas.view_box)
        self._context = context
        self._plot_state = plot_state
        self._choices = choices
        self._legend = FlowRow()
        self._listed: object = None
        self._traces: dict[str, tuple[Trace, Signal]] = {}
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self._legend)
        column.addWidget(self.canvas, 1)
        self.apply_theme()

    def is_shown(self, trace: Trace) -> bool:
        stands_in = bool(trace.stands_in_for) and trace.stands_in_for not in self.curves
        return self._choices.get(trace.signal, stands_in or not trace.on_request)

    def doubts(self) -> list[str]:
        """Why the curves that are partly faint are so."""
        envelopes = (
            self.entries[name].signal.envelope for name, curve in self.curves.items() if curve.faint.any()
        )
        return [envelope.reason for envelope in envelopes if envelope]

    def apply_theme(self) -> None:
        self.canvas.apply_theme(self._context.theme)
        for trace, _ in self._traces.values():
            self._colour(trace)

    def refresh(self, frame: Frame, trailing: list[QWidget]) -> None:
        """Redraw. `trailing` widgets go at the end of the legend."""
        traces = [trace for trace in self.spec.traces if trace.signal in frame.signals]
        self._match_curves(traces, frame)
        pixels = max(64, round(self.canvas.width() * self.devicePixelRatioF()))
        for trace in traces:
            self._draw(trace, frame, (frame.start_s, frame.end_s, pixels))
        self._fill_legend(traces, frame, trailing)
        limits = self._plot_state.plots.limits
        self.limit_lines.show(
            [
                (value, self.entries[trace.signal].pen.color())
                for trace in traces
                if trace.signal in limits and self.is_shown(trace)
                for value in limits[trace.signal].sides.values()
            ]
        )
        self.canvas.set_markers(frame.markers)
        self.canvas.set_times(frame.start_s, frame.end_s)
        self._fit_values(traces)

    def _draw(self, trace: Trace, frame: Frame, view: tuple[float, float, int]) -> None:
        history, name = self._context.session.history, trace.signal
        curve, ghost, entry = self.curves[name], self.ghosts[name], self.entries[name]
        entry.setChecked(self.is_shown(trace))
        if not self.is_shown(trace):
            curve.clear()
            ghost.clear()
            return
        envelope = entry.signal.envelope
        entry.set_value(
            history.value_at(name, frame.moment_s), bool(history.outside(name, np.array([frame.moment_s]))[0])
        )
        if curve.is_due(
            (history.revision(name, frame.end_s), envelope and history.revision(envelope.column)[0], view)
        ):
            x, y = history.envelope(name, *view)
            curve.set_points(x, y, history.outside(name, x) if envelope else None)
        if (revision := history.ghost_revision(name)) < 0:
            ghost.clear()
        elif ghost.is_due((revision, view)):
            ghost.set_points(*history.ghost_envelope(name, *view))

    def _fill_legend(self, traces: list[Trace], frame: Frame, trailing: list[QWidget]) -> None:
        limits, mixed = self._plot_state.plots.limits, len(self.spec.units(frame.signals)) > 1
        entries = [self.entries[each.signal] for each in traces if not each.on_request or self.is_shown(each)]
        for entry in entries:
            name = entry.signal.name
            limit = f"[{describe_limit(limits[name])}]" if name in limits else ""
            note = f"{entry.signal.unit if mixed else ''} {limit}".strip()
            entry.set_notes(note, self._plot_state.broken.get(name, ""))
        items = [*entries, *trailing]
        listed = (items, [entry.note for entry in entries])
        if listed != self._listed or any(item.parent() is not self._legend for item in trailing):
            self._listed = listed
            self._legend.set_items(items)

    def _match_curves(self, traces: list[Trace], frame: Frame) -> None:
        wanted = {trace.signal: (trace, frame.signals[trace.signal]) for trace in traces}
        if wanted == self._traces:
            return
        for name in [name for name in self.curves if wanted.get(name) != self._traces[name]]:
            self.curves.pop(name).remove()
            self.ghosts.pop(name).remove()
            self.entries.pop(name).deleteLater()
        self._traces = wanted
        for trace, signal in wanted.values():
            if trace.signal not in self.curves:
                self._add_curve(trace, signal)

    def _add_curve(self, trace: Trace, signal: Signal) -> None:
        name = trace.signal
        # Truth and ghosts go just above the first trace, the noisy one, and so never hide an estimate.
        depth = 0.5 if name.startswith("ref_") else self.spec.traces.index(trace)
        self.curves[name] = Curve(self.canvas.layer, depth)
        self.ghosts[name] = Curve(self.canvas.layer, min(depth - 0.25, 0.25))
        self.entries[name] = entry = LegendEntry(signal, trace.label or signal.label, self._context.theme)
        entry.clicked.connect(self._entry_clicked)
        entry.customContextMenuRequested.connect(self._entry_menu_asked)
        self._colour(trace)

    def _colour(self, trace: Trace) -> None:
        theme, entry = self._context.theme, self.entries[trace.signal]
        entry.theme, entry.pen = theme, theme.pen(entry.signal, trace.shade)
        faint = theme.pen(entry.signal, trace.shade)
        faint.setColor(theme.ghost_colour(faint.color()))
        self.curves[trace.signal].set_pen(entry.pen, faint)
        self.ghosts[trace.signal].set_pen(faint, faint)

    def _entry_clicked(self, shown: bool) -> None:
        entry = self.sender()
        if isinstance(entry, LegendEntry):
            self._choices[entry.signal.name] = shown
            self.choice_changed.emit()

    def _entry_menu_asked(self, point: QPoint) -> None:
        entry = self.sender()
        if isinstance(entry, LegendEntry):
            self.menu_asked.emit(self.spec.name, entry.signal.name, entry.mapToGlobal(point))

    def _fit_values(self, traces: list[Trace]) -> None:
        extents = [
            (trace, extent)
            for trace in traces
            for curves in (self.curves, self.ghosts)
            if (extent := curves[trace.signal].extent)
        ]
        if not extents:
            return
        steady = [extent for trace, extent in extents if not trace.drifts] or [each for _, each in extents]
        low, high = min(extent[0] for extent in steady), max(extent[1] for extent in steady)
        room = max(high - low, self.spec.least_range)
        for _, (bottom, top) in extents:
            if bottom < high + room and top > low - room:
                low, high = min(low, max(bottom, low - room)), max(high, min(top, high + room))
        levels = [low, high, *self.limit_lines.values]
        self.canvas.fit_values(min(levels), max(levels), self.spec.least_range)
