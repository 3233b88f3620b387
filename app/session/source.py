"""What is open: a link, a demo or a log."""

import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import recordings
from app.session.fusion_thread import FusionThread
from app.session.jobs import Check, Job
from app.session.link_reader import LinkReader
from app.session.mailbox import LogRequest, Mailbox
from app.session.offset_tables import DEMO_OWNER, LiveOffsets
from app.session.recording import Recording
from drivers.links.health import LinkHealth
from drivers.links.link import LinkSettings
from drivers.links.peers import log_device
from drivers.options import ReadOptions
from drivers.protocols import make_encoder
from drivers.vehicles import simulate
from drivers.vehicles.playback import SimulatedTransport
from fusion.errors import AmbiguousInputError, InputError
from fusion.findings import Finding
from fusion.log import Log, Marker, Mode, mode_spans
from fusion.pipeline.parameters import Parameters
from recordings.profiles import spare_remarks
from recordings.summary import summarize


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False


def _read(request: LogRequest, check: Check) -> tuple[Log, dict[str, Any]]:
    log = recordings.read(request.path, request.options, progress=check)
    return log, summarize(log)


class Source:
    """For the GUI thread; only `samples` may be called from any. A log is read by a job, which `poll` ends.

    `number` rises with each source that is opened, and `options` are those that it was opened with. The
    profile's path and options serve a source that brings none. `left_undone` says what may not be as it
    was on the last vehicle, and `failure` why a log that was `required` could not be read.
    """

    def __init__(
        self,
        fusion: FusionThread,
        mailbox: Mailbox,
        recording: Recording,
        offsets: LiveOffsets,
        history_s: float,
    ) -> None:
        self.number = 0
        self.title = self.left_undone = ""
        self.markers: list[Marker] = []
        self.link: LinkReader | None = None
        self.log: Log | None = None
        self.log_path: Path | None = None
        self.log_summary: dict[str, Any] | None = None
        self.profile_path: Path | None = None
        self.options = self.profile_options = ReadOptions()
        self.reading: tuple[LogRequest, Job[tuple[Log, dict[str, Any]]]] | None = None
        self.failure: Exception | None = None
        self._fusion, self._mailbox, self._recording, self._offsets = fusion, mailbox, recording, offsets
        self._history_s = history_s
        self._is_demo = False
        self._modes: list[Mode] = []  # Those of the last link, which stay with its history.

    @property
    def is_live(self) -> bool:
        return self.link is not None

    @property
    def link_settings(self) -> LinkSettings | None:
        """Those of the open link. A demo has none."""
        return self.link.settings if self.link is not None and not self._is_demo else None

    @property
    def is_text(self) -> bool:
        return self.link.guesses_columns if self.link else bool(self.log and self.log.is_text)

    @property
    def axes(self) -> str | None:
        """Those in force: the option's, over the format's own."""
        return self.link.axes if self.link else (self.log and self.log.axes) or self.options.axes

    @property
    def findings(self) -> list[Finding]:
        source = self.link or self.log
        return list(source.findings) if source else []

    @property
    def modes(self) -> list[Mode]:
        """A link's present mode has no end."""
        if self.link is not None:
            self._modes = mode_spans(self.link.mode_changes(), math.inf)
        return self.log.modes if self.log else self._modes

    @property
    def airframe(self) -> str:
        """`plane` or `multirotor`, where the source says which it is."""
        if self.link is not None:
            return "plane" if self._is_demo else self.link.airframe
        return self.log.airframe if self.log else ""

    def link_health(self) -> LinkHealth | None:
        return self.link.health() if self.link is not None else None

    def open_demo(self, scenario: str) -> None:
        transport = SimulatedTransport(simulate(scenario), make_encoder("text"))
        link = LinkReader(LinkSettings(f"demo {scenario}", protocol="text"), ReadOptions(), transport)
        self._go_live(link, f"Demo: {scenario}", owner=DEMO_OWNER if scenario == "flapper" else None)
        self._is_demo, self.options = True, self.profile_options
        self._fusion.order(link.start)  # The flight waits for the estimators, and so is seen from its start.

    def open_link(self, settings: LinkSettings, options: ReadOptions | None = None) -> None:
        """Raises InputError, and then leaves the present source as it is."""
        if self.link is not None and self.link.settings.address == settings.address:
            self.close()  # We would find our own port in use.
        options = options or self.profile_options
        link = LinkReader(settings, options)
        self._go_live(
            link, settings.address, str(self.profile_path.resolve()) if self.profile_path else "default"
        )
        self._is_demo, self.options = False, options
        if self._recording.plan.enabled:
            try:
                self._recording.start()
            except InputError as error:
                self._mailbox.post("error", f"The link is open, but is not being recorded. {error}")
        link.start()

    def open_log(self, path: Path, options: ReadOptions | None = None) -> None:
        """Reads in the background, while the present source goes on. A link's own recording ends it first."""
        path, recording = Path(path), self._recording.status
        if recording and _same_file(path, recording.path):
            self.close()
        if options is None and self.profile_path and self.profile_options != ReadOptions():
            self._mailbox.post("info", f"Reading {path.name} with the options in {self.profile_path.name}.")
        self.read(LogRequest(path, options or self.profile_options))

    def read(self, request: LogRequest) -> None:
        """The newest request wins."""
        self._stop_reading()
        self.reading = (request, Job())
        self.reading[1].start(partial(_read, request))

    def poll(self) -> None:
        """Show the log that has been read meanwhile, or say why it could not be."""
        if self.reading is None:
            return
        request, job = self.reading
        try:
            if (outcome := job.take()) is not None:
                self.show_log(request, *outcome)
        except Exception as error:
            self.reading = None
            if request.required:
                self.failure = error
            elif isinstance(error, AmbiguousInputError):
                self._mailbox.post_question(str(error), request)
            else:
                self._mailbox.post_failure(f"{request.path.name} could not be read", error)

    def show_log(self, request: LogRequest, log: Log, summary: dict[str, Any] | None = None) -> None:
        """Take a log that has been read. With no profile, a recording brings its own parameters."""
        path, fusion = request.path, self._fusion
        parameters = request.required(log) if request.required else None
        with fusion.changed:
            again = path == self.log_path
            self.close()
            if parameters is not None:
                fusion.retune(parameters)
            elif log.parameters and not again and self.profile_path is None:
                recorded, refusals = Parameters.stored(log.parameters_at(math.inf)).under(
                    fusion.parameters.registry
                )
                fusion.retune(recorded)
                self._mailbox.post("info", "The parameters are now those that the recording ended with.")
                self._mailbox.post("warning", *refusals, *spare_remarks(recorded))
            elif not again:
                self._offsets.start_afresh()
            self._name(path.name, list(log.markers))
            self._offsets.device = log_device(log, path.name)
            self.log, self.log_path, self.log_summary, self.options = (
                log,
                path,
                summary or summarize(log),
                request.options,
            )
            self._mailbox.post("warning", *log.warnings)
            fusion.load(log)

    def reopen(self, **changes: Any) -> None:
        """Open the same link or log with other reading options, such as `imu` or `vehicle`."""
        options = replace(self.options, **changes)
        if self.link is not None:
            self.open_link(replace(self.link.settings, reset=False), options)
        elif self.log_path is not None:
            self.open_log(self.log_path, options)

    def show_field(self, name: str) -> None:
        """Bring one of the log's other fields into the history."""
        if self.log is not None and name in self.log.fields:
            self._fusion.show_field(name, self.log.fields[name])

    def samples(self, start_s: float = -math.inf, end_s: float = math.inf) -> Log:
        """The kept samples of a range, in SI units as they came. Safe to keep."""
        return Log(self._fusion.history.streams(start_s, end_s, copy=self.log is None), markers=self.markers)

    def mark(self, t: float, note: str) -> None:
        self.markers = sorted([*self.markers, Marker(t, note)])
        self._recording.mark(t, note)

    def send_line(self, line: str) -> None:
        """It is told, and marked in the recording. Raises InputError."""
        if self.link is None:
            raise InputError("Only a live link takes lines.")
        self.link.send_line(line)
        self._mailbox.post("info", f"Sent: {line}")
        self.mark((self._fusion.history.span() or (0.0, 0.0))[1], f"Sent: {line}")

    def check_output(self, path: Path) -> None:
        """Raises InputError if writing there would destroy the open log or the recording."""
        recording = self._recording.status
        if any(own and _same_file(path, own) for own in (self.log_path, recording and recording.path)):
            raise InputError(f"{path} is the source itself, and would be overwritten. Choose another name.")

    def cancel_loading(self) -> None:
        """A log that is still being read leaves the present source as it is; one being fused leaves none."""
        if self.reading is None and self._fusion.loaded_share is not None:
            self._name("", [])
            self._fusion.clear()
        self._stop_reading()

    def close(self) -> None:
        """Stop the link or the reading. What has been seen stays in the history."""
        self._stop_reading()
        link, self.link, self._recording.link = self.link, None, None
        if link is not None:
            link.close()
            self.left_undone = link.left_undone
            self._mailbox.post("warning", *filter(None, [link.left_undone]))
            self._fusion.drain(link)
            self._offsets.end_link()

    def _stop_reading(self) -> None:
        if self.reading is not None:
            self.reading[1].cancel()
        self.reading = None

    def _name(self, title: str, markers: list[Marker]) -> None:
        self.title, self.markers, self._modes = title, markers, []
        self.log = self.log_path = self.log_summary = None
        self.number += 1

    def _go_live(self, link: LinkReader, title: str, owner: str | None) -> None:
        with self._fusion.changed:
            self.close()
            self._offsets.begin_link(link, owner)
            self._name(title, [])
            self.link = self._recording.link = link
            self._fusion.follow(link, self._history_s, self._offsets.meet)
