"""How a signal's spectrum changes with time or with duty, under a filter's cutoff."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from app.kit.panel import Context, Frame
from app.panels.base.frequency_panel import (
    LIVE_REST_S,
    FrequencyPanel,
    amplitude_label,
    as_sampled,
    narrow_box,
)
from app.plots.axes import Axis
from app.plots.chart import Drawing, Picture, decades_around
from app.session.history import History
from app.session.jobs import Check
from fusion.declarations import Signal
from fusion.maths.spectra import spectrogram

_MARGIN_S = 1.5  # Over half a window, so that the picture reaches the edges of the view.


@dataclass(frozen=True, eq=False)
class _Measured:
    signal: Signal
    picture: Picture
    scale: Axis
    by_duty: bool


def _measure(
    history: History, signal: Signal, by_duty: bool, scope: tuple[float, float], check: Check
) -> _Measured:
    margin_s = 0.0 if by_duty else _MARGIN_S
    t, values = history.series(as_sampled(signal), scope[0] - margin_s, scope[1] + margin_s)
    duty = history.series("duty", *scope) if by_duty else None
    found = spectrogram(t, values, duty, signal.wraps, check)
    high = decades_around(found.amplitude, 3)[1]
    low = min(max(float(np.nanpercentile(found.amplitude, 25)), high / 1000), high / 10)
    picture = Picture((found.edges[0], found.edges[-1]), found.hz, found.amplitude)
    return _Measured(signal, picture, Axis(low, high, amplitude_label(signal)), by_duty)


class SpectrogramPanel(FrequencyPanel[_Measured]):
    name = "spectrogram"
    title = "Spectrogram"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.against_box = narrow_box("Against", "Along time, or sorted by the motor's duty ratio.")
        self.against_box.addItems(["by time", "by duty"])
        self.row.addWidget(self.against_box, 3)
        self._drawn: object = None

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"against": "duty" if self.against_box.currentIndex() else "time"}

    def restore(self, settings: Mapping[str, Any]) -> None:
        super().restore(settings)
        self.against_box.setCurrentIndex(int(settings.get("against") == "duty"))

    def refresh(self, frame: Frame) -> None:
        session, by_duty = self.context.session, bool(self.against_box.currentIndex())
        view = (frame.start_s, frame.end_s)
        signal = self.choose(frame)
        if signal and by_duty and "duty" not in frame.signals:
            self.give_up("This source has no duty to sort the spectra by.")
        elif signal:
            scope = self.on_data(frame.scope if by_duty else view)
            choices = (signal, by_duty, self.revisions([signal.name]))
            work = partial(_measure, session.history, signal, by_duty, scope)
            self.job.follow(choices, scope, LIVE_REST_S * session.source.is_live, work)
        drawn = (self.result, self.problem, self.cutoff_mark(frame), view, self.context.theme)
        if drawn != self._drawn:
            self._drawn = drawn
            self.chart.draw(self._drawing(self.result, frame) if self.result else self.problem or "Working…")
        self.chart.follow_cursor()

    def _drawing(self, measured: _Measured, frame: Frame) -> Drawing:
        mark, (low_hz, high_hz) = self.cutoff_mark(frame), measured.picture.hz[[0, -1]]
        # A cutoff far below the picture waits at the axis's end rather than squash it.
        y = Axis(max(min(low_hz, mark[0] / 1.3 if mark else low_hz), low_hz / 3), high_hz, "frequency, Hz")
        x = (
            Axis(0.0, 1.0, "duty {}", False)
            if measured.by_duty
            else Axis(frame.start_s, frame.end_s, "s", False)
        )
        return Drawing(
            x,
            y,
            measured.scale,
            picture=measured.picture,
            mark=mark,
            subject=(measured.signal.name, measured.by_duty),
            along_time=not measured.by_duty,
        )
