"""Any signal against any other, over the selection or else the range in view."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from PyQt6.QtGui import QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QCheckBox, QComboBox, QHBoxLayout, QVBoxLayout

from app.kit.panel import Context, Frame
from app.kit.widgets import format_reading, make_searchable, plain_label
from app.plots.axes import Axis
from app.plots.chart import Chart, Drawing, Stroke
from app.plots.dragging import dragged_signals
from app.plots.plot_state import PlotState, PlotStatePanel
from app.session.derived import read_together
from fusion.samples import Array

_MOST_POINTS = 3000
_FIRST_PAIRS = (("mag_x", "mag_y"), ("vel_e", "vel_n"), ("gyro_x", "gyro_y"))


class XYPanel(PlotStatePanel):
    name = "xy"
    title = "XY plot"

    def __init__(self, context: Context, plot_state: PlotState) -> None:
        super().__init__(context, plot_state)
        self.setAcceptDrops(True)
        self.chosen = {"x": "", "y": ""}
        self.boxes = {axis: QComboBox() for axis in self.chosen}
        self.equal = QCheckBox("Same scale")
        self.equal.setToolTip("Gives both axes the same scale, so that a compass's circle looks round.")
        self.equal.toggled.connect(self._redraw)
        self.chart = Chart(context)
        self.chart.is_map = True
        self._frame: Frame | None = None
        self._names: list[str] = []
        row = QHBoxLayout()
        for axis, box in self.boxes.items():
            box.setAccessibleName(f"Signal on the {axis} axis")
            box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
            box.setMinimumContentsLength(6)
            make_searchable(box)  # A log has thousands of fields.
            box.activated.connect(self._picked)
            row.addWidget(plain_label(axis, muted=True))
            row.addWidget(box, 1)
        row.addWidget(self.equal)
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 4, 6, 4)
        column.addLayout(row)
        column.addWidget(self.chart, 1)

    def refresh(self, frame: Frame) -> None:
        self._frame = frame
        first = next((pair for pair in _FIRST_PAIRS if frame.signals.keys() >= set(pair)), ("", ""))
        pair = [name or default for name, default in zip(self.chosen.values(), first, strict=True)]
        self.plot_state.also_wanted[self.name] = pair
        log = self.context.session.source.log
        names = list(dict.fromkeys(filter(None, [*frame.signals, *(log.fields if log else ()), *pair])))
        for box, name in zip(self.boxes.values(), pair, strict=True):
            if names != self._names:
                box.clear()
                box.addItems(names)
            if box.itemText(box.currentIndex()) != name:
                box.setCurrentIndex(box.findText(name))
        self._names = names
        if lacking := [name for name in pair if name not in frame.signals]:
            text = f"This source has no values of {lacking[0]}." if lacking[0] else "Choose two signals."
            self.chart.draw(frame.waiting or text)
        else:
            self.chart.draw(self._drawing(frame, *pair))

    def apply_theme(self) -> None:
        self._redraw()

    def settings(self) -> dict[str, Any]:
        return {**self.chosen, "same_scale": self.equal.isChecked()}

    def restore(self, settings: Mapping[str, Any]) -> None:
        self.chosen = {axis: name if isinstance(name := settings.get(axis), str) else "" for axis in "xy"}
        self.equal.setChecked(settings.get("same_scale") is True)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and dragged_signals(event):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent | None) -> None:
        """Two signals are x and y. One takes the axis that it is dropped nearer to."""
        if event and (signals := dragged_signals(event)):
            event.acceptProposedAction()
            place = event.position()
            low = place.x() / self.width() + place.y() / self.height() > 1.0
            self.chosen |= dict(zip("xy" if len(signals) > 1 or low else "y", signals, strict=False))
            self._redraw()

    def _picked(self) -> None:
        self.chosen = {axis: box.itemText(box.currentIndex()) for axis, box in self.boxes.items()}
        self._redraw()

    def _redraw(self) -> None:
        if self._frame:
            self.refresh(self._frame)

    def _drawing(self, frame: Frame, x_name: str, y_name: str) -> Drawing | str:
        history, signals = (
            self.context.session.history,
            {name: frame.signals[name] for name in (x_name, y_name)},
        )
        _, t, values = read_together(history, signals, *frame.scope)
        x, y = values[x_name], values[y_name]
        if not (known := np.isfinite(x) & np.isfinite(y)).any():
            return "These two signals have no samples together in this range."
        self.chart.view_box.setAspectLocked(self.equal.isChecked())
        rows = slice(None, None, math.ceil(len(t) / _MOST_POINTS))
        now = [history.value_at(name, frame.moment_s) for name in (x_name, y_name)]
        return Drawing(
            _axis_for(x[known], signals[x_name].unit),
            _axis_for(y[known], signals[y_name].unit),
            strokes=[Stroke(x[rows], y[rows], self.context.theme.accent)],
            notes=[(now[0], now[1], ", ".join(map(format_reading, now)))] if np.isfinite(now).all() else [],
            subject=(x_name, y_name, self.equal.isChecked()),
        )


def _axis_for(values: Array, unit: str) -> Axis:
    low, high = np.clip((values.min(), values.max()), -1e30, 1e30).tolist()
    margin = max(0.04 * (high - low), 1e-6 * abs(high), 1e-6)
    return Axis(low - margin, high + margin, unit, logarithmic=False)
