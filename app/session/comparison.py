"""A second log, fused with the same parameters, to be drawn behind the source."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import recordings
from app.session.derived import Derived
from app.session.fusion_thread import FusionThread
from app.session.history import History
from app.session.jobs import Job
from app.session.mailbox import Mailbox
from app.session.signals import MEASURED
from app.session.source import Source
from fusion.declarations import Signal
from fusion.log import Log


def _ending(path: Path) -> str:
    """The suffix that tells a log's kind, whether or not it is gzipped. A folder has none."""
    return "" if path.is_dir() else Path(path.name.lower().removesuffix(".gz")).suffix


class Comparison:
    """For the GUI thread. `history` is empty while nothing is compared."""

    def __init__(self, fusion: FusionThread, mailbox: Mailbox, source: Source) -> None:
        self.path: Path | None = None
        self.shift_s = 0.0  # How much later than the source it is drawn to start.
        self._main, self._mailbox, self._source = fusion, mailbox, source
        self._fusion: FusionThread | None = None
        self._log: Log | None = None
        self._job: Job[Log] = Job()
        self._unread = False
        self._source_start: tuple[int, float] = (-1, math.nan)
        self._start_history({})

    @property
    def offset_s(self) -> float:
        """What is added to its times to give the source's. NaN until both have samples."""
        span = self.history.span()
        return self._source_start[1] - span[0] + self.shift_s if span else math.nan

    @property
    def state(self) -> object:
        """Differs whenever its curves have to be drawn again."""
        return self.path and (self.path, self.history.version, self.shift_s, self._source_start)

    @property
    def busy(self) -> bool:
        return self._unread or self._job.busy or bool(self._fusion and not self._fusion.idle)

    def open(self, path: Path) -> None:
        self.close()
        self.path, self._unread = path, True

    def close(self) -> None:
        self._job.cancel()
        if self._fusion:
            self._fusion.close()
        self.path = self._fusion = self._log = None
        self.shift_s, self._unread = 0.0, False
        self._start_history({})

    def poll(self) -> None:
        source, main = self._source, self._main
        if self.path is None or not main.warm or main.has_orders or source.reading:
            return
        if self._source_start[0] != source.number and (span := main.history.span()):
            self._source_start = (source.number, span[0])
        if self._unread:
            # The units and axes of a file of the same kind are taken to be the same.
            alike = source.log_path is not None and _ending(source.log_path) == _ending(self.path)
            options = replace(source.options, flight=None) if alike else source.profile_options
            self._unread, path = False, self.path
            self._job.start(lambda check: recordings.read(path, options, progress=check))
        try:
            if (log := self._job.take()) is not None:
                self._show(log, self.path.name)
        except Exception as error:
            self._mailbox.post_failure(f"{self.path.name} could not be read", error)
            self.close()
        if self._fusion and self._fusion.parameters is not main.parameters:
            self._fusion.retune(main.parameters)

    def provide(self, names: Collection[str]) -> None:
        """Bring those of these signals that are derived, or fields of its log, into its history."""
        if self._log and (fusion := self._fusion) and fusion.idle:
            for name in self._log.fields.keys() & set(names) - self._fields:
                self._fields.add(name)
                fusion.show_field(name, self._log.fields[name])
            self._derived.refresh(names)

    def _start_history(self, signals: Mapping[str, Signal]) -> None:
        self.history = History(signals)
        self._derived = Derived(self.history)
        self._fields: set[str] = set()

    def _show(self, log: Log, name: str) -> None:
        parameters = self._main.parameters
        self._log = log
        self._start_history(MEASURED | parameters.registry.outputs)
        self._fusion = FusionThread(self.history, parameters, self._mailbox)
        self._fusion.load(log)
        self._fusion.start()
        self._mailbox.post("warning", *(f"{name}: {text}" for text in log.warnings))
