"""The window's model: its parts put together, and how far they have got."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from app.session.comparison import Comparison
from app.session.filters import Filters
from app.session.fusion_thread import FusionThread
from app.session.gain_sender import GainSender
from app.session.health import Health
from app.session.history import History
from app.session.jobs import Job
from app.session.mailbox import LogRequest, Mailbox
from app.session.offset_tables import LiveOffsets
from app.session.profile_file import ProfileFile
from app.session.recording import Recording
from app.session.signals import MEASURED
from app.session.smoothing import Smoothing
from app.session.source import Source
from app.session.system import prepare_heap
from app.session.warm_up import STAGES
from drivers.options import ReadOptions
from fusion.declarations import Signal
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import Registry

DEFAULT_HISTORY_S = 600.0


@dataclass(frozen=True)
class Status:
    phase: Literal["compiling", "idle", "loading", "ready"]
    text: str = ""
    progress: float | None = None


class Session:
    """For the GUI thread, which calls `poll` often. Only `wait_idle` and `close` wait for the fusion.

    `history`, `fusion` and `mailbox` may be used from any thread. `first_log` is read once it has started.
    """

    def __init__(
        self,
        parameters: Parameters | None = None,
        profile: Path | None = None,
        options: ReadOptions | None = None,
        history_s: float = DEFAULT_HISTORY_S,
        table_device: str = "",
    ) -> None:
        prepare_heap()
        parameters = parameters or Parameters()
        self.history, self.mailbox = History(MEASURED | parameters.registry.outputs), Mailbox()
        self.fusion = FusionThread(self.history, parameters, self.mailbox)
        self.recording = Recording(self.fusion)
        self.offsets = LiveOffsets(self.fusion, self.mailbox, table_device)
        self.source = Source(self.fusion, self.mailbox, self.recording, self.offsets, history_s)
        self.source.profile_path = profile
        self.source.options = self.source.profile_options = options or ReadOptions()
        self.profile = ProfileFile(self.fusion, self.mailbox, self.source, self.offsets)
        self.smoothing = Smoothing(self.fusion, self.mailbox, self.source)
        self.health = Health(self.fusion, self.mailbox, self.source)
        self.filters = Filters(self.fusion, self.mailbox)
        self.gains = GainSender(self.fusion, self.mailbox, self.source)
        self.comparison = Comparison(self.fusion, self.mailbox, self.source)
        self.first_log: LogRequest | None = None
        self._writing: dict[Job[str], str] = {}

    @property
    def parameters(self) -> Parameters:
        return self.fusion.parameters

    @property
    def registry(self) -> Registry:
        """It is another object once a filter has been added, loaded again or removed."""
        return self.parameters.registry

    @property
    def signals(self) -> Mapping[str, Signal]:
        """Those that Gyrodeck knows, whether or not they hold data."""
        return ChainMap(self.registry.outputs, MEASURED)

    @property
    def status(self) -> Status:
        fusion = self.fusion
        if not fusion.warm:
            return self._compiling()
        if reading := self.source.reading:
            return Status("loading", f"Reading {reading[0].path.name}", reading[1].progress)
        if (share := fusion.loaded_share) is not None:
            return Status("loading", f"Fusing {self.source.title}", share)
        if self._writing:
            return Status("ready", next(iter(self._writing.values())))
        if loading := self.filters.loading:
            return Status("ready", f"Loading {loading[0].path.name}")
        if self.comparison.busy:
            return Status("ready", "Fusing the compared log")
        if self.smoothing.job.busy:
            return Status("ready", "Smoothing the attitude", self.smoothing.job.progress)
        if fusion.run.busy:
            return Status("ready", "Fusing the history again", fusion.run.progress)
        return Status("ready" if self.source.title else "idle")

    def _compiling(self) -> Status:
        left = [stage for stage in STAGES if stage in self.fusion.uncompiled]
        if not (self.fusion.running and left):
            return Status("compiling", "Preparing the first curves. The first start has to compile them.")
        text = f"Compiling the estimator “{self.registry.titles[left[0]]}”. Only the first start does this."
        return Status("compiling", text, 1.0 - len(left) / len(STAGES))

    def start(self) -> None:
        self.fusion.start()
        if self.first_log:
            self.source.read(self.first_log)

    def poll(self) -> None:
        """Take in what the jobs have finished."""
        self.source.poll()
        self.smoothing.poll()
        self.health.poll()
        self.filters.poll()
        self.gains.poll()
        self.comparison.poll()
        for job in [job for job in self._writing if job.wait(0.0)]:
            doing = self._writing.pop(job)
            try:
                self.mailbox.post("info", job.take() or "")
            except Exception as error:
                self.mailbox.post_failure(f"{doing} failed", error)

    def write_in_background(self, work: Callable[[], object], doing: str, done: str) -> None:
        """`doing` is shown as the status meanwhile; then `done`, or the failure, arrives as a message."""
        job: Job[str] = Job()
        job.start(lambda _: (work(), done)[1])
        self._writing[job] = doing

    def wait_idle(self, timeout_s: float) -> bool:
        """Wait until the history has caught up with the source and the parameters."""
        if reading := self.source.reading:
            reading[1].wait(timeout_s)
        self.poll()
        return self.source.reading is None and self.fusion.wait_idle(timeout_s)

    def close(self) -> None:
        """Finishes what is being written, and keeps parameters that were changed but not saved."""
        self.source.close()
        self.smoothing.job.cancel()
        self.health.job.cancel()
        self.comparison.close()
        for job in self._writing:
            job.wait()
        self.fusion.close()
        self.filters.close()
        self.profile.keep_unsaved()
