"""A signal's spectrum, under the response of the filter that has to deal with it."""

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.kit.panel import Context, Frame
from app.kit.widgets import plain_label
from app.panels.base.analysis_panel import with_unit
from app.panels.base.frequency_panel import LIVE_REST_S, FrequencyPanel, as_sampled
from app.plots.chart import Drawing, Stroke, decades_around
from app.plots.chart_axis import Axis
from app.session.history import History
from app.session.jobs import Check
from fusion.declarations import Signal
from fusion.errors import InputError
from fusion.maths.spectra import Spectrum, peaks_between, sample_rate_hz, spectrum
from fusion.responses import BLENDED
from fusion.samples import Array

_POINTS = 700
_MOST_LINES = 3


@dataclass(frozen=True, eq=False)
class _Measured:
    """`rate_hz` is the filter's, which need not be the signal's."""

    signal: Signal
    spectrum: Spectrum
    hz: Array
    amplitude: Array
    rate_hz: float


def _measure(
    history: History, signal: Signal, clock: str, scope: tuple[float, float], check: Check
) -> _Measured:
    found = spectrum(*history.series(as_sampled(signal), *scope), signal.wraps, check)
    rate_hz = found.rate_hz
    with contextlib.suppress(InputError):  # A filter that is not running is drawn at the signal's rate.
        rate_hz = sample_rate_hz(*history.series(clock, *scope))
    edges = np.geomspace(found.hz[0], found.hz[-1], _POINTS + 1)
    amplitude = peaks_between(found.hz, found.amplitude, edges)
    return _Measured(signal, found, np.sqrt(edges[:-1] * edges[1:]), amplitude, rate_hz)


def _percent(gain: float) -> str:
    return "under 0.01%" if gain < 1e-4 else f"{float(f'{100 * gain:.2g}'):g}%"


class SpectrumPanel(FrequencyPanel[_Measured]):
    name = "spectrum"
    title = "Spectrum"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.summary = plain_label(wrap=True)
        self.column.addWidget(self.summary)
        self._drawn: object = None

    def refresh(self, frame: Frame) -> None:
        session = self.context.session
        if signal := self.choose(frame):
            scope, clock = self.on_data(frame.scope), self.filter.clock
            choices = (signal, clock, self.revisions([signal.name]), frame.selection)
            work = partial(_measure, session.history, signal, clock, scope)
            self.job.follow(choices, scope, LIVE_REST_S * session.source.is_live, work)
        drawn = (self.result, self.problem, self.filter, frame.parameters, self.context.theme)
        if drawn != self._drawn:
            self._drawn = drawn
            self.chart.draw(self._drawing(self.result, frame) if self.result else self.problem or "Working…")
            self.summary.setText(self._summary(self.result, frame) if self.result else "")

    def _drawing(self, measured: _Measured, frame: Frame) -> Drawing:
        theme, signal, mark = self.context.theme, measured.signal, self.cutoff_mark(frame)
        x = Axis(min(measured.hz[0], mark[0] / 2), max(measured.hz[-1], 1.2 * mark[0]), "Hz")
        if self.chart.dragging and self.chart.drawing:
            x = self.chart.drawing.x  # An axis that moved under the pointer would run away from it.
        low, high = decades_around(measured.amplitude, 5)
        y = Axis(low / 1.5, 5.0 * high, f"amplitude, {signal.unit}".strip(", ").replace("°", "deg"))
        hz = np.geomspace(x.low, min(x.high, 0.4999 * measured.rate_hz), 300)
        gains = self.filter.gains(frame.parameters, hz, measured.rate_hz)
        strokes = [Stroke(measured.hz, measured.amplitude, theme.text, signal.label)]
        for label, path, hue in zip(self.filter.paths, (gains, 1.0 - gains), ("blue", "green"), strict=False):
            strokes.append(
                Stroke(hz, np.abs(path), theme.hues[hue], label, right=True, dashed=hue == "green")
            )
        lines = measured.spectrum.lines[:_MOST_LINES]
        notes = [(line.hz, line.amplitude, with_unit(line.hz, "Hz")) for line in lines]
        return Drawing(x, y, Axis(1e-3, 2.0, "filter gain"), strokes, mark=mark, notes=notes)

    def _summary(self, measured: _Measured, frame: Frame) -> str:
        found, rate_hz = measured.spectrum, measured.rate_hz
        delay_s = self.filter.delay_s(frame.parameters, rate_hz)
        delay = f"{1e3 * delay_s:z.0f} ms" if delay_s < 1.0 else with_unit(delay_s, "s")
        text = f"Low-pass delay {delay} at {rate_hz:.4g} samples/s"
        if self.filter.paths == BLENDED and delay_s > 1e-3:
            text += ", made up by the gyro"
        text += "."
        cutoff_hz = self.filter.cutoff_hz(frame.parameters)
        lines = [line for line in found.lines[:_MOST_LINES] if line.hz < rate_hz / 2]
        gains = np.abs(self.filter.gains(frame.parameters, np.array([line.hz for line in lines]), rate_hz))
        passed = [
            f"{_percent(gain)} of {with_unit(line.hz, 'Hz')}"
            for line, gain in zip(lines, gains, strict=True)
            if line.hz > cutoff_hz or line is lines[0]
        ]
        text += f" It passes {', '.join(passed)}." if passed else ""
        return text + (f" Gaps skipped: {found.gaps}." if found.gaps else "")
