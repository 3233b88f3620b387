"""A signal's spectrum, under the response of the filter that has to deal with it."""

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from app.kit.panel import Context, Frame
from app.kit.widgets import plain_label
from app.panels.base.analysis_panel import with_unit
from app.panels.base.frequency_panel import (
    LIVE_REST_S,
    FrequencyPanel,
    amplitude_label,
    as_sampled,
    pick_value,
    sensor_of,
)
from app.plots.axes import Axis
from app.plots.chart import Drawing, Stroke, decades_around
from app.session.history import History
from app.session.jobs import Check
from fusion.declarations import Signal
from fusion.errors import InputError
from fusion.estimator import BLENDED
from fusion.maths.spectra import Spectrum, sample_rate_hz, spectrum
from fusion.pipeline import prefilter

_POINTS = 700
_MOST_LINES = 3
_REACH = 10  # pixels


@dataclass(frozen=True, eq=False)
class _Measured:
    """`rate_hz` is the filter's, which need not be the signal's."""

    signal: Signal
    spectrum: Spectrum
    rate_hz: float


def _measure(
    history: History, signal: Signal, clock: str, scope: tuple[float, float], check: Check
) -> _Measured:
    found = spectrum(*history.series(as_sampled(signal), *scope), signal.wraps, check)
    rate_hz = found.rate_hz
    with contextlib.suppress(InputError):  # A filter that is not running is drawn at the signal's rate.
        rate_hz = sample_rate_hz(*history.series(clock, *scope))
    return _Measured(signal, found, rate_hz)


def _percent(gain: float) -> str:
    return "under 0.01%" if gain < 1e-4 else f"{float(f'{100 * gain:.2g}'):g}%"


class SpectrumPanel(FrequencyPanel[_Measured]):
    name = "spectrum"
    title = "Spectrum"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.summary = plain_label(wrap=True)
        self.column.addWidget(self.summary)
        self.chart.clicked.connect(self._put_notch)
        self._drawn: object = None

    def refresh(self, frame: Frame) -> None:
        session = self.context.session
        if signal := self.choose(frame):
            scope, clock = (
                self.on_data(frame.scope),
                signal.name if self._acts_on(signal) else self.filter.clock,
            )
            choices = (signal, clock, self.revisions([signal.name]), frame.selection)
            work = partial(_measure, session.history, signal, clock, scope)
            self.job.follow(choices, scope, LIVE_REST_S * session.source.is_live, work)
        drawn = (self.result, self.problem, self.filter, frame.parameters, self.context.theme)
        if drawn != self._drawn:
            self._drawn = drawn
            self.chart.draw(self._drawing(self.result, frame) if self.result else self.problem or "Working…")
            self.summary.setText(self._summary(self.result, frame) if self.result else "")

    def _acts_on(self, signal: Signal) -> bool:
        """Whether the chosen filter is a prefilter of this signal."""
        return self.filter in prefilter.RESPONSES and sensor_of(signal.name) == sensor_of(self.filter.signal)

    def _sections(self, frame: Frame) -> list[prefilter.Section]:
        """The prefilters that are on, for the chosen one's sensor."""
        sensor = sensor_of(self.filter.signal)
        return [each for each in prefilter.sections(frame.parameters) if each.hz and each.sensor == sensor]

    def _put_notch(self, hz: float) -> None:
        """On the highest point near the click."""
        if self.result is None or sensor_of(self.result.signal.name) != "gyro":
            return
        found = self.result.spectrum
        near = np.abs(self.chart.x_of(found.hz) - self.chart.x_of(hz)) < _REACH
        if near.any():
            hz = float(found.hz[near][np.argmax(found.amplitude[near])])
        pick_value(self.context, prefilter.NOTCH, hz)
        self.context.touch(prefilter.NOTCH)

    def _drawing(self, measured: _Measured, frame: Frame) -> Drawing:
        theme, signal, mark = self.context.theme, measured.signal, self.cutoff_mark(frame)
        found = measured.spectrum
        x = Axis(found.hz[0], found.hz[-1], "Hz")
        if mark:
            x = Axis(min(x.low, mark[0] / 2), max(x.high, 1.2 * mark[0]), "Hz")
        low, high = decades_around(found.amplitude, 5)
        y = Axis(low / 1.5, 5.0 * high, amplitude_label(signal))
        hz = np.geomspace(x.low, min(x.high, 0.4999 * measured.rate_hz), _POINTS)
        gains = self.filter.gains(frame.parameters, hz, measured.rate_hz)
        strokes = [Stroke(found.hz, found.amplitude, theme.text, signal.label, spectrum=True)]
        if self._acts_on(signal) and self._sections(frame):
            passed = found.amplitude * np.abs(self.filter.gains(frame.parameters, found.hz, measured.rate_hz))
            strokes = [
                Stroke(found.hz, found.amplitude, theme.muted, "before", spectrum=True),
                Stroke(found.hz, passed, theme.hues["green"], "after", spectrum=True),
            ]
        for label, path, hue in zip(self.filter.paths, (gains, 1.0 - gains), ("blue", "green"), strict=False):
            strokes.append(
                Stroke(hz, np.abs(path), theme.hues[hue], label, right=True, dashed=hue == "green")
            )
        lines = measured.spectrum.lines[:_MOST_LINES]
        notes = [(line.hz, line.amplitude, with_unit(line.hz, "Hz")) for line in lines]
        gain = Axis(1e-3, 2.0, "filter gain")
        return Drawing(x, y, gain, strokes, mark=mark, notes=notes, subject=signal.name)

    def _summary(self, measured: _Measured, frame: Frame) -> str:
        found, rate_hz = measured.spectrum, measured.rate_hz
        is_prefilter = self.filter in prefilter.RESPONSES
        wants_notch = sensor_of(measured.signal.name) == "gyro" and not frame.parameters[prefilter.NOTCH]
        hint = " Click a peak to put the notch there." * wants_notch
        if is_prefilter and not self._sections(frame):
            return f"It is off.{hint or ' Set it in the Parameters panel.'}"
        hint += (
            f" {frame.remarks[prefilter.NAME]}" if is_prefilter and prefilter.NAME in frame.remarks else ""
        )
        delay_s = self.filter.delay_s(frame.parameters, rate_hz)
        delay = f"{1e3 * delay_s:z.{int(delay_s < 0.01)}f} ms" if delay_s < 1.0 else with_unit(delay_s, "s")
        text = f"{'Prefilter' if is_prefilter else 'Low-pass'} delay {delay} at {rate_hz:.4g} samples/s"
        if self.filter.paths == BLENDED and delay_s > 1e-3:
            text += ", made up by the gyro"
        text += "."
        cutoff_hz = self.filter.cutoff_hz(frame.parameters)
        lines = [line for line in found.lines[:_MOST_LINES] if line.hz < rate_hz / 2]
        gains = np.abs(self.filter.gains(frame.parameters, np.array([line.hz for line in lines]), rate_hz))
        passed = [
            f"{_percent(gain)} of {with_unit(line.hz, 'Hz')}"
            for line, gain in zip(lines, gains, strict=True)
            if line.hz > cutoff_hz or line is lines[0] or is_prefilter
        ]
        text += f" It passes {', '.join(passed)}." if passed else ""
        return text + (f" Gaps skipped: {found.gaps}." if found.gaps else "") + hint
