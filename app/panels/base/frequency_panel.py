"""What the spectrum and the spectrogram share: a signal, a filter, and a cutoff that can be dragged."""

from collections.abc import Mapping
from typing import Any

from PyQt6.QtCore import Qt, QTimer
from PyQt6.QtGui import QFocusEvent
from PyQt6.QtWidgets import QComboBox, QHBoxLayout, QVBoxLayout

from app.kit.panel import Context, Frame
from app.kit.widgets import make_searchable, plain_tip
from app.panels.base.analysis_panel import AnalysisPanel, with_unit
from app.plots.chart import Chart
from app.session.jobs import Result
from app.session.signals import FAST
from fusion.declarations import Signal
from fusion.pipeline.prefilter import NOTCH
from fusion.samples import STREAM_COLUMNS

LIVE_REST_S = 0.5


def pick_value(context: Context, name: str, value: float) -> None:
    """Set a parameter from the mouse: in range, and to three figures like a slider."""
    parameter = context.session.registry.parameters[name]
    context.set_parameters({name: min(max(float(f"{value:.3g}"), parameter.minimum), parameter.maximum)})


def sensor_of(signal: str) -> str:
    """`gyro` or `accel` for an axis of the IMU, and otherwise nothing."""
    column = signal.removeprefix("fast_")
    return column.partition("_")[0] if column in STREAM_COLUMNS["imu"] else ""


def as_sampled(signal: Signal) -> str:
    """The series to analyse. β_m is held between air samples, and those steps would show as false lines."""
    return "beta" if signal.name == "beta_m_deg" else signal.name


def amplitude_label(signal: Signal) -> str:
    return f"amplitude, {signal.unit}".strip(", ").replace("°", "deg")


class _Chooser(QComboBox):
    def focusInEvent(self, event: QFocusEvent | None) -> None:
        super().focusInEvent(event)
        # Typing then starts a search. It waits for the click, which would undo the selection.
        if event and event.reason() == Qt.FocusReason.MouseFocusReason and (entry := self.lineEdit()):
            QTimer.singleShot(0, entry.selectAll)


def narrow_box(name: str, tip: str) -> QComboBox:
    """A chooser that its longest entry does not widen."""
    box = _Chooser()
    box.setAccessibleName(name)
    box.setToolTip(plain_tip(tip))
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(5)
    box.setMaxVisibleItems(24)
    box.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
    return box


class FrequencyPanel(AnalysisPanel[Result]):
    """Until the user chooses, the filter follows the data and the signal follows the filter.

    Moving a filter's slider chooses it.
    """

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._signal_name = self._filter_name = ""
        self._listed: object = None
        self._fetched: object = None
        self._usual_signal = ""
        self._filters = context.session.registry.responses
        self.filter = self._filters["complementary"]
        self.signal_box = narrow_box("Signal", "The signal. Type a part of its name to search.")
        make_searchable(self.signal_box)
        if entry := self.signal_box.lineEdit():
            entry.editingFinished.connect(self._typed)
        self.signal_box.activated.connect(self._signal_chosen)
        self.filter_box = narrow_box("Filter", "The filter drawn over it. Drag its cutoff to retune it.")
        for name, each in self._filters.items():
            self.filter_box.addItem(each.label, name)
        self.filter_box.activated.connect(self._filter_chosen)
        self.chart = Chart(context)
        self.chart.picked.connect(self._cutoff_dragged)
        self.row = QHBoxLayout()
        self.row.addWidget(self.signal_box, 6)
        self.row.addWidget(self.filter_box, 5)
        self.column = QVBoxLayout(self)
        self.column.setContentsMargins(6, 4, 6, 4)
        self.column.setSpacing(3)
        self.column.addLayout(self.row)
        self.column.addWidget(self.chart, 1)

    def settings(self) -> dict[str, Any]:
        return {"signal": self._signal_name, "filter": self._filter_name}

    def restore(self, settings: Mapping[str, Any]) -> None:
        signal, name = settings.get("signal"), str(settings.get("filter"))
        self._signal_name = signal if isinstance(signal, str) else ""
        self._filter_name = name if name in self._filters else ""

    def choose(self, frame: Frame) -> Signal | None:
        """Bring the choosers and `filter` up to date, and give the signal if there is one to work on."""
        self._follow_the_slider()
        source = self.context.session.source
        fast = {name: FAST[name] for name in FAST if source.log and name in source.log.fields}
        signals = fast | dict(frame.signals)
        usual = "butterworth" if "beta_m_deg" in signals else "complementary"
        filter_name = self._filter_name or ("gyro_notch" if sensor_of(self._signal_name) == "gyro" else usual)
        self.filter = self._filters[filter_name]
        self._usual_signal = (
            f"fast_{self.filter.signal}" if f"fast_{self.filter.signal}" in fast else self.filter.signal
        )
        name = self._signal_name or self._usual_signal
        if (listed := (name, filter_name, *sorted(signals))) != self._listed:
            self._listed = listed
            self.filter_box.setCurrentIndex(self.filter_box.findData(filter_name))
            self.signal_box.clear()
            for each in dict.fromkeys([*signals, name]):
                label = signals[each].label if each in signals else each
                self.signal_box.addItem(
                    each if label.replace(" ", "_") == each else f"{label}  ({each})", each
                )
            self.signal_box.setCurrentIndex(self.signal_box.findData(name))
            if entry := self.signal_box.lineEdit():
                entry.setCursorPosition(0)
        if not self.collect(frame):
            return None
        if name not in signals:
            self.give_up(f"This source has no {name}. Choose another signal above.")
        elif name not in frame.signals and self._fetched != (source.number, name):
            self._fetched = (source.number, name)
            source.show_field(name)
        return frame.signals.get(name)

    def cutoff_mark(self, frame: Frame) -> tuple[float, str] | None:
        cutoff_hz, parameter = self.filter.cutoff_hz(frame.parameters), self.filter.parameter
        if not cutoff_hz:
            return None
        own = (
            ""
            if parameter.unit == "Hz"
            else f" ({with_unit(self.filter.value_for(cutoff_hz), parameter.unit)})"
        )
        return (
            cutoff_hz,
            f"{'notch' if parameter.name == NOTCH else 'cutoff'} {with_unit(cutoff_hz, 'Hz')}{own}",
        )

    def _follow_the_slider(self) -> None:
        """A filter's other parameters, such as a damping, bring it up too."""
        touched = self.newly_touched()
        group = [
            each
            for each in self._filters.values()
            if each.parameter.name.split(".")[0] == touched.split(".")[0]
        ]
        own = [each for each in group if each.parameter.name == touched]
        if (own or self.filter not in group) and (chosen := next(iter(own or group), None)):
            same_sensor = (sensor := sensor_of(chosen.signal)) and sensor == sensor_of(self._signal_name)
            if chosen is not self.filter and not same_sensor:
                self._signal_name = ""
            self._filter_name = chosen.name

    def _signal_chosen(self, index: int) -> None:
        name = self.signal_box.itemData(index)
        self._signal_name = "" if name == self._usual_signal and self._filter_name else name
        self._listed = None
        self.signal_box.clearFocus()  # Gives the one-key shortcuts back to the window.

    def _typed(self) -> None:
        """Part of a name takes the first signal that has it. Anything else leaves the choice as it was."""
        box, entry = self.signal_box, self.signal_box.lineEdit()
        if entry is None or not entry.isModified():
            return
        entry.setModified(False)
        self._listed = None
        if entry.text() and (index := box.findText(entry.text(), Qt.MatchFlag.MatchContains)) >= 0:
            self._signal_chosen(index)

    def _filter_chosen(self, index: int) -> None:
        self._filter_name = self.filter_box.itemData(index)

    def _cutoff_dragged(self, cutoff_hz: float) -> None:
        pick_value(self.context, self.filter.parameter.name, self.filter.value_for(cutoff_hz))
