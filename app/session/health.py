"""The open source's findings, kept up with the parameters and with a live link."""

import math
from dataclasses import replace
from functools import partial

from app.session.fusion_thread import FusionThread
from app.session.jobs import Check, Job
from app.session.mailbox import Mailbox
from app.session.source import Source
from fusion.checks.examine import examine
from fusion.findings import Finding
from fusion.pipeline.parameters import Parameters
from recordings.checking import health

_LIVE_S, _LIVE_REST_S = 60.0, 4.0
_MOST_KEPT = 50
# The checks depend on these parameters alone.
_READ = (
    "sensor.",
    "attitude.aiding",
    "attitude.airframe",
    "attitude.velocity_latency",
    "attitude.find_latency",
    "sideslip.latency",
    "sideslip.find_latency",
)


def _examine(source: Source, start_s: float, parameters: Parameters, _: Check) -> tuple[float, list[Finding]]:
    return start_s, examine(source.samples(start_s).streams, parameters)


class Health:
    """For the GUI thread. A link is examined a minute at a time, and only its latest past events are kept."""

    def __init__(self, fusion: FusionThread, mailbox: Mailbox, source: Source) -> None:
        self.findings: list[Finding] = []
        self.checked = False
        self.job: Job[tuple[float, list[Finding]]] = Job()
        self._fusion, self._mailbox, self._source = fusion, mailbox, source
        self._examined: list[Finding] = []
        self._number = source.number
        self._choices: tuple[Parameters | None, object] = (None, None)

    @property
    def holding(self) -> list[Finding]:
        """The faults of a log, or those of a link that hold now."""
        span = self._fusion.history.span()
        since_s = span[1] - 2.5 * _LIVE_REST_S if span and self._source.is_live else None
        return [each for each in self.findings if each.severity == "fault" and each.overlaps(since_s, None)]

    def poll(self) -> None:
        source, fusion = self._source, self._fusion
        if self._number != source.number:
            self._number, self._examined, self.findings, self.checked = source.number, [], [], False
            self.job.cancel()
        span = fusion.history.span()
        if span is None or not fusion.warm or fusion.loaded_share is not None or fusion.has_orders:
            return
        parameters = fusion.parameters
        if parameters is not self._choices[0]:
            self._choices = (
                parameters,
                [value for name, value in parameters.items() if name.startswith(_READ)],
            )
        start_s = -math.inf if source.log else span[1] - _LIVE_S
        self.job.follow(
            self._choices[1], span[1], _LIVE_REST_S, partial(_examine, source, start_s, parameters)
        )
        try:
            if (outcome := self.job.take()) is not None:
                self._take(*outcome, span[0])
        except Exception as error:
            self._mailbox.post_failure("Checking the sensors failed", error)

    def _take(self, start_s: float, found: list[Finding], first_kept_s: float) -> None:
        # An event that began before this minute is no longer seen whole, so its earlier record stays.
        past = [
            each
            for each in self._examined
            if each.span and first_kept_s < each.span[1] and each.span[0] < start_s + _LIVE_REST_S
        ]
        fresh = []
        for new in found:
            for index, old in enumerate(past):
                if new.span and old.span and old.kind == new.kind and new.overlaps(*old.span):
                    if new.span[1] > old.span[1] + 1.0:
                        past[index] = replace(new, span=(old.span[0], new.span[1]))
                    break
            else:
                fresh.append(new)
        source, self._examined, self.checked = self._source, past[-_MOST_KEPT:] + fresh, True
        self.findings = health(source.findings, self._examined, source.axes, source.is_text)
