"""One plot: a legend above a canvas of curves."""

from dataclasses import dataclass

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QVBoxLayout, QWidget

from app.window.curve import Curve
from app.window.legend import LegendEntry
from app.window.panel import Context, Frame
from app.window.plot_canvas import PlotCanvas
from app.window.widgets import FlowRow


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


class Plot(QWidget):
    """`choices` says, by signal name, what the user has switched; the plots of a panel share it."""

    choice_changed = pyqtSignal(arguments=[])

    def __init__(self, context: Context, spec: PlotSpec, choices: dict[str, bool]) -> None:
        super().__init__()
        self.spec = spec
        self.curves: dict[str, Curve] = {}
        self.entries: dict[str, LegendEntry] = {}
        self.canvas = PlotCanvas(context.view, spec.unit.replace("°", "deg") or spec.title)
        self.canvas.view_box.fit_asked.connect(self.choice_changed)
        self._context = context
        self._choices = choices
        self._legend = FlowRow()
        self._listed: list[QWidget] = []
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self._legend)
        column.addWidget(self.canvas, 1)
        self.apply_theme()

    def is_shown(self, trace: Trace) -> bool:
        stands_in = bool(trace.stands_in_for) and trace.stands_in_for not in self.curves
        return self._choices.get(trace.signal, stands_in or not trace.on_request)

    def apply_theme(self) -> None:
        theme = self._context.theme
        self.canvas.apply_theme(theme)
        for name, curve in self.curves.items():
            curve.set_pen(theme.pen(name))
            self.entries[name].theme = theme

    def refresh(self, frame: Frame, trailing: list[QWidget]) -> None:
        """Redraw. `trailing` widgets go at the end of the legend."""
        history = self._context.session.history
        traces = [trace for trace in self.spec.traces if trace.signal in frame.signals]
        self._match_curves(traces, frame)
        pixels = max(64, round(self.canvas.width() * self.devicePixelRatioF()))
        for trace in traces:
            curve, entry = self.curves[trace.signal], self.entries[trace.signal]
            entry.setChecked(self.is_shown(trace))
            if self.is_shown(trace):
                curve.set_points(*history.envelope(trace.signal, frame.start_s, frame.end_s, pixels))
                entry.set_value(history.value_at(trace.signal, frame.moment_s))
            else:
                curve.clear()
        listed = [trace for trace in traces if not trace.on_request or self.is_shown(trace)]
        items = [self.entries[trace.signal] for trace in listed] + trailing
        if items != self._listed or any(item.parent() is not self._legend for item in trailing):
            self._listed = items
            self._legend.set_items(items)
        self.canvas.set_markers(frame.markers)
        self.canvas.set_times(frame.start_s, frame.end_s)
        self._fit_values(traces)

    def _match_curves(self, traces: list[Trace], frame: Frame) -> None:
        for name in self.curves.keys() - {trace.signal for trace in traces}:
            self.curves.pop(name).remove()
            self.entries.pop(name).deleteLater()
        for trace in traces:
            if trace.signal not in self.curves:
                self._add_curve(trace, frame)

    def _add_curve(self, trace: Trace, frame: Frame) -> None:
        name, theme = trace.signal, self._context.theme
        # Truth goes just above the first trace, the noisy one, and so never hides an estimate.
        depth = 0.5 if name.startswith("ref_") else self.spec.traces.index(trace)
        self.curves[name] = Curve(self.canvas.view_box, depth)
        self.curves[name].set_pen(theme.pen(name))
        signal = frame.signals[name]
        self.entries[name] = entry = LegendEntry(signal, trace.label or signal.label, theme)
        entry.clicked.connect(self._entry_clicked)

    def _entry_clicked(self, shown: bool) -> None:
        entry = self.sender()
        if isinstance(entry, LegendEntry):
            self._choices[entry.signal.name] = shown
            self.choice_changed.emit()

    def _fit_values(self, traces: list[Trace]) -> None:
        extents = [(trace, extent) for trace in traces if (extent := self.curves[trace.signal].extent)]
        if not extents:
            return
        steady = [extent for trace, extent in extents if not trace.drifts] or [each for _, each in extents]
        low, high = min(extent[0] for extent in steady), max(extent[1] for extent in steady)
        room = max(high - low, self.spec.least_range)
        for _, (bottom, top) in extents:
            if bottom < high + room and top > low - room:
                low, high = min(low, max(bottom, low - room)), max(high, min(top, high + room))
        self.canvas.fit_values(low, high, self.spec.least_range)
