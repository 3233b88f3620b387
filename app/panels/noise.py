"""The Allan deviation of a still range, its noise figures, and the parameters that follow."""

from functools import partial

import numpy as np
from PyQt6.QtWidgets import QComboBox, QHBoxLayout, QVBoxLayout

from app.kit.panel import Context, Frame
from app.kit.widgets import plain_label, plain_tip, push_button
from app.panels.base.analysis_panel import AnalysisPanel
from app.plots.axes import Axis
from app.plots.chart import Chart, Drawing, Stroke, decades_around
from app.session.jobs import Check
from app.session.source import Source
from fusion.calibration.noise import FIGURES, UNITS, Noise, describe, measure_noise
from fusion.declarations import AXIS_HUES
from fusion.findings import as_options
from fusion.pipeline.parameters import Parameters

_LIVE_REST_S = 3.0


def _measure(source: Source, span: tuple[float, float], parameters: Parameters, _: Check) -> Noise:
    return measure_noise(source.samples(*span).streams.get("imu"), parameters)


class NoisePanel(AnalysisPanel[Noise]):
    name = "noise"
    title = "Noise"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sensor = QComboBox()
        self.sensor.setAccessibleName("Sensor")
        self.sensor.addItems(["Gyro", "Accelerometer"])
        self.use_button = push_button("Use these figures")
        self.use_button.clicked.connect(
            lambda: self.result and context.set_parameters(self.result.parameters)
        )
        self.chart, self.figures = Chart(context), plain_label(wrap=True)
        self._drawn: object = None
        row = QHBoxLayout()
        row.addWidget(self.sensor)
        row.addStretch(1)
        row.addWidget(self.use_button)
        column = QVBoxLayout(self)
        column.setContentsMargins(6, 4, 6, 4)
        column.addLayout(row)
        column.addWidget(self.chart, 1)
        column.addWidget(self.figures)

    def refresh(self, frame: Frame) -> None:
        session = self.context.session
        if self.collect(frame):
            span = self.on_data(frame.scope)
            setup = [value for name, value in frame.parameters.items() if name.startswith("sensor.")]
            work = partial(_measure, session.source, span, session.parameters)
            self.job.follow((setup, frame.selection), span, _LIVE_REST_S * session.source.is_live, work)
        if (
            drawn := (self.result, self.problem, self.sensor.currentIndex(), self.context.theme)
        ) != self._drawn:
            self._drawn = drawn
            self._show(self.result, list(UNITS)[self.sensor.currentIndex()])

    def _show(self, noise: Noise | None, sensor: str) -> None:
        axes = [axis for axis in noise.axes if axis.sensor == sensor] if noise else []
        self.use_button.setEnabled(bool(noise and noise.parameters))
        if not (noise and axes):
            self.figures.setText("")
            self.chart.draw("This source lacks that sensor." if noise else self.problem or "Measuring…")
            return
        factor, unit, _ = UNITS[sensor]
        hues = dict(zip("xyz", AXIS_HUES, strict=True))
        strokes = [
            Stroke(
                noise.taus_s,
                factor * axis.deviations,
                self.context.theme.hues[hues[axis.column[-1]]],
                axis.column,
            )
            for axis in axes
        ]
        low, high = decades_around(np.concatenate([stroke.y for stroke in strokes]), 5)
        x, y = (
            Axis(noise.taus_s[0], noise.taus_s[-1], "s"),
            Axis(low / 1.5, high * 1.5, f"Allan deviation, {unit}"),
        )
        self.chart.draw(Drawing(x, y, strokes=strokes, subject=sensor))
        lines = [
            f"{column}: "
            + ", ".join(f"{name} {cell}" for name, cell in zip(FIGURES, cells, strict=True) if cell != "–")
            for column, *cells in describe(noise)
            if column.startswith(sensor)
        ]
        self.figures.setText("\n".join([*lines, " ".join(noise.remarks)]).strip())
        self.use_button.setToolTip(plain_tip(f"The same as {as_options(noise.parameters)}"))
