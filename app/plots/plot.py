"""One plot: a legend above a canvas of curves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from PyQt6.QtCore import QPoint, pyqtSignal
from PyQt6.QtGui import QPen
from PyQt6.QtWidgets import QVBoxLayout, QWidget

from app.kit.panel import Context, Frame
from app.kit.theme import GHOST_WIDTH, blend
from app.kit.widgets import FlowRow, format_reading
from app.plots.curve import NONE_FAINT, Curve
from app.plots.legend import LegendEntry
from app.plots.limits import describe_limit
from app.plots.plot_canvas import PlotCanvas
from app.plots.plot_state import PlotState
from fusion.declarations import Signal
from fusion.maths.series import wrapped

Extent = tuple[float, float]

_STRAY_ROOM = 0.25  # Of the steady curves' range, on each side.


@dataclass(frozen=True)
class Trace:
    """A signal's place in a plot.

    `label` is a short name for the legend. A trace `on_request` starts hidden and out of the legend. One that
    `strays`, by drift or by noise, may run off the plot rather than flatten the others.
    """

    signal: str
    label: str = ""
    on_request: bool = False
    strays: bool = False
    noisy: bool = False  # Drawn pale, so that it is a ground for the others.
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
        self.compared: dict[str, Curve] = {}
        self.entries: dict[str, LegendEntry] = {}
        self.canvas = PlotCanvas(context, axis_label)
        self.canvas.shift_dragged.connect(self._shift_compared)
        self._shown: list[Trace] = []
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
        return [reason for envelope in envelopes if envelope for reason in envelope.reason.split("; ")]

    def apply_theme(self) -> None:
        self.canvas.apply_theme()
        for trace, _ in self._traces.values():
            self._colour(trace)

    def refresh(self, frame: Frame, trailing: list[QWidget]) -> None:
        """Redraw. `trailing` widgets go at the end of the legend, and mark a panel's top plot."""
        traces = [trace for trace in self.spec.traces if trace.signal in frame.signals]
        self._match_curves(traces, frame)
        self.canvas.turn_to(self.spec.name)
        for trace in traces:
            self._read_out(trace, frame.moment_s)
        self._fill_legend(traces, frame, trailing)
        limits = self._plot_state.plots.limits
        self.canvas.show_limits(
            [
                (value, self.entries[trace.signal].pen.color())
                for trace in traces
                if trace.signal in limits and self.is_shown(trace)
                for value in limits[trace.signal].sides.values()
            ]
        )
        self.canvas.annotate(frame.markers, frame.modes, labelled=bool(trailing))
        self._shown = [trace for trace in traces if self.is_shown(trace)]
        self.scroll_to(frame)

    def scroll_to(self, frame: Frame) -> None:
        """Draw the curves of the last refresh over this frame's range."""
        pixels = max(64, round(self.canvas.width() * self.devicePixelRatioF()))
        for trace in self._shown:
            self._draw(trace.signal, (frame.start_s, frame.end_s, pixels))
        self.canvas.set_times(frame.start_s, frame.end_s)
        self._fit_values()

    def _read_out(self, trace: Trace, moment_s: float) -> None:
        history, name = self._context.session.history, trace.signal
        self.entries[name].setChecked(self.is_shown(trace))
        if self.is_shown(trace):
            self.entries[name].set_value(history.value_at(name, moment_s), history.is_outside(name, moment_s))
        else:
            for curves in (self.curves, self.ghosts, self.compared):
                curves[name].clear()

    def _draw(self, name: str, view: tuple[float, float, int]) -> None:
        history, curve, ghost = self._context.session.history, self.curves[name], self.ghosts[name]
        envelope = self.entries[name].signal.envelope
        if curve.is_due(
            (history.revision(name, view[1]), envelope and history.revision(envelope.column)[0], view)
        ):
            x, y = history.envelope(name, *view)
            curve.set_points(x, y, history.outside(name, x) if envelope else NONE_FAINT)
        if (revision := history.ghost_revision(name)) < 0:
            ghost.clear()
        elif ghost.is_due((revision, view)):
            ghost.set_points(*history.ghost_envelope(name, *view))
        self._draw_compared(name, view)

    def _draw_compared(self, name: str, view: tuple[float, float, int]) -> None:
        comparison, curve = self._context.session.comparison, self.compared[name]
        if comparison.path is None or math.isnan(offset_s := comparison.offset_s):
            curve.clear()
        elif curve.is_due((comparison.path, comparison.history.revision(name), offset_s, view)):
            x, y = comparison.history.envelope(name, view[0] - offset_s, view[1] - offset_s, view[2])
            curve.set_points(x + offset_s, y)

    def _shift_compared(self, step_s: float) -> None:
        self._context.session.comparison.shift_s += step_s

    def _change_over(self, name: str, selection: tuple[float, float] | None) -> str:
        if selection is None or not self.entries[name].isChecked():
            return ""
        before, after = (self._context.session.history.value_at(name, t) for t in selection)
        change = wrapped(np.array(after - before)) if self.entries[name].signal.wraps else after - before
        return f"Δ {format_reading(float(change))}"

    def _fill_legend(self, traces: list[Trace], frame: Frame, trailing: list[QWidget]) -> None:
        limits, mixed = self._plot_state.plots.limits, len(self.spec.units(frame.signals)) > 1
        entries = [self.entries[each.signal] for each in traces if not each.on_request or self.is_shown(each)]
        for entry in entries:
            name = entry.signal.name
            limit = f"[{describe_limit(limits[name])}]" if name in limits else ""
            parts = (entry.signal.unit if mixed else "", self._change_over(name, frame.selection), limit)
            note = " ".join(filter(None, parts))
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
            for curves in (self.curves, self.ghosts, self.compared):
                curves.pop(name).remove()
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
        self.compared[name] = Curve(self.canvas.layer, -1.0 / (2.0 + depth) - 1.0)
        self.entries[name] = entry = LegendEntry(signal, trace.label or signal.label, self._context.theme)
        entry.clicked.connect(self._entry_clicked)
        entry.customContextMenuRequested.connect(self._entry_menu_asked)
        self._colour(trace)

    def _colour(self, trace: Trace) -> None:
        theme, entry = self._context.theme, self.entries[trace.signal]
        entry.theme, entry.pen = theme, theme.pen(entry.signal, trace.shade)
        if trace.noisy:
            entry.pen.setColor(blend(entry.pen.color(), theme.surface, 0.45))
        faint = QPen(entry.pen)
        faint.setColor(theme.ghost_colour(faint.color()))
        self.curves[trace.signal].set_pen(entry.pen, faint)
        # Only these two are broad, so neither can be taken for the truth or for a faint estimate.
        ghost, compared = QPen(faint), QPen(entry.pen)
        ghost.setWidth(GHOST_WIDTH)
        compared.setWidth(2)
        compared.setColor(blend(blend(entry.pen.color(), theme.muted, 0.45), theme.surface, 0.58))
        self.ghosts[trace.signal].set_pen(ghost, ghost)
        self.compared[trace.signal].set_pen(compared, compared)

    def _entry_clicked(self, shown: bool) -> None:
        entry = self.sender()
        if isinstance(entry, LegendEntry):
            self._choices[entry.signal.name] = shown
            self.choice_changed.emit()

    def _entry_menu_asked(self, point: QPoint) -> None:
        entry = self.sender()
        if isinstance(entry, LegendEntry):
            self.menu_asked.emit(self.spec.name, entry.signal.name, entry.mapToGlobal(point))

    def _fit_values(self) -> None:
        least = self.spec.least_range
        extents: dict[bool, list[Extent]] = {False: [], True: []}
        for trace in self._shown:
            for curves in (self.curves, self.ghosts, self.compared):
                if extent := curves[trace.signal].extent:
                    extents[trace.strays].append(extent)
        if extents[False] or extents[True]:
            levels = [
                *around_the_steady(extents[False], extents[True], least),
                *(value for value, _ in self.canvas.limits),
            ]
            self.canvas.fit_values(min(levels), max(levels), least)


def around_the_steady(steady: Sequence[Extent], strays: Sequence[Extent], least_range: float) -> Extent:
    """All of the steady curves, and a little more where a stray one is near."""
    bottoms, tops = zip(*(steady or strays), strict=True)
    low, high = min(bottoms), max(tops)
    room = max(_STRAY_ROOM * (high - low), least_range)
    floor, ceiling = low - room, high + room
    for bottom, top in strays:
        if bottom < ceiling and top > floor:
            low, high = min(low, max(bottom, floor)), max(high, min(top, ceiling))
    return low, high
