"""What the panels that compute in the background have in common."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Generic

from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QHideEvent

from app.kit.panel import Context, Frame, Panel
from app.session.history import ESTIMATES
from app.session.jobs import Job, Result
from fusion.errors import InputError
from fusion.scoring.reference import SETTLING_S

_WATCH_MS = 200


def _cancel(jobs: list[Job[Any]], *_: object) -> None:
    for job in jobs:
        job.cancel()


def with_unit(value: float, unit: str) -> str:
    """A number to three figures, and its unit."""
    number = f"{float(f'{value:.3g}'):g}"
    return f"{number}°" if unit == "°" else f"{number} {unit}".strip()


class AnalysisPanel(Panel, Generic[Result]):
    """`result` is the newest that `job` gave. Without one, `problem` may say why."""

    period_s = 0.02  # On every tick, since a result can arrive while the frame stays the same.

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.job: Job[Result] = Job()
        self.jobs: list[Job[Any]] = [self.job]
        self.result: Result | None = None
        self.problem = ""
        self._source_number = context.session.source.number
        self.destroyed.connect(partial(_cancel, self.jobs))
        self._watch = QTimer(self)
        self._watch.timeout.connect(self._stop_if_covered)

    @property
    def busy(self) -> bool:
        return any(job.busy for job in self.jobs)

    def collect(self, frame: Frame) -> bool:
        """Take in what the job has finished. False while there is nothing to work on."""
        session = self.context.session
        if not self._watch.isActive():
            self._watch.start(_WATCH_MS)
        if session.source.number != self._source_number:
            self._source_number = session.source.number
            _cancel(self.jobs)
            self.give_up("")
        status = session.status
        if frame.waiting or status.phase in ("compiling", "loading"):
            self.give_up(frame.waiting or status.text)
            return False
        try:
            if (result := self.job.take()) is not None:
                self.result, self.problem = result, ""
        except InputError as error:
            self.result, self.problem = None, str(error)
        except Exception:
            self.result, self.problem = None, "This could not be worked out: see View > Messages."
            raise
        return True

    def give_up(self, problem: str) -> None:
        self.job.cancel()
        self.result, self.problem = None, problem

    def on_data(self, scope: tuple[float, float]) -> tuple[float, float]:
        """The part of a range that the history covers."""
        first_s, last_s = self.context.session.history.span() or scope
        return max(scope[0], first_s), min(scope[1], last_s)

    def scored_range(self, frame: Frame) -> tuple[float, float]:
        """The scope, less the estimators' settling time. A selected or short range is scored whole."""
        start_s, end_s = self.on_data(frame.scope)
        history = self.context.session.history
        with history.lock:
            track = history.track(ESTIMATES)
            settled_s = float(track.t.rows[0]) + SETTLING_S if track and len(track.t.rows) else start_s
        if frame.selection is None and end_s > settled_s + 1.0:
            start_s = max(start_s, settled_s)
        return start_s, end_s

    def revisions(self, names: Iterable[str]) -> tuple[int, ...]:
        """Changes when these signals are fused again, but not as a live link adds to them."""
        return tuple(self.context.session.history.revision(name)[0] for name in names)

    def hideEvent(self, event: QHideEvent | None) -> None:
        self._stop()

    def _stop_if_covered(self) -> None:
        if self.visibleRegion().isEmpty():  # A dock behind another tab gets no hide event.
            self._stop()

    def _stop(self) -> None:
        self._watch.stop()
        _cancel([job for job in self.jobs if job.busy])
