"""The window's model: the source, its history, and the parameters. No Qt in here."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

from app.session.errands import Errands
from app.session.folders import user_folder
from app.session.fusion_thread import FusionThread
from app.session.heap import prepare_heap
from app.session.history import History
from app.session.link_reader import LinkReader
from app.session.log_reader import LogReader
from app.session.mailbox import LogRequest, Mailbox, Message
from app.session.offset_tables import DEMO_OWNER, KeptTables, OffsetTable, admit, table_at
from app.session.recording import RecordingPlan
from drivers.links.devices import log_device
from drivers.links.health import LinkHealth
from drivers.links.link import LinkSettings
from drivers.options import ReadOptions
from drivers.protocols import make_encoder
from drivers.vehicles import simulate
from drivers.vehicles.playback import SimulatedTransport
from fusion.errors import InputError
from fusion.log import Log, Marker
from fusion.pipeline.parameters import Parameters
from fusion.samples import EXTRA_PREFIX
from recordings.files import make_folder, set_aside
from recordings.profiles import Profile, read_settings, write_settings
from recordings.recorder.writer import RecorderStatus
from recordings.summary import summarize

DEFAULT_HISTORY_S = 600.0


@dataclass(frozen=True)
class Status:
    phase: Literal["compiling", "idle", "loading", "ready"]
    text: str = ""
    progress: float | None = None


def last_profile_path() -> Path:
    """Where parameters that were not saved are kept when the window closes."""
    return user_folder() / "last-parameters.toml"


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:
        return False


class Session:
    """Call its methods from one thread, the GUI's. None of them waits for the fusion."""

    def __init__(
        self,
        parameters: Parameters | None = None,
        profile: Path | None = None,
        options: ReadOptions | None = None,
        history_s: float = DEFAULT_HISTORY_S,
        table_device: str = "",
    ) -> None:
        prepare_heap()
        self.profile = profile
        self.read_options = options or ReadOptions()  # The profile's, for a source that brings none.
        self.recording_plan = RecordingPlan()
        self.history = History()
        self.source_number = 0  # Rises with each source that is opened.
        self.title = ""
        self.markers: list[Marker] = []
        self.log: Log | None = None
        self.log_path: Path | None = None
        self.log_summary: dict[str, Any] | None = None
        self._history_s = history_s
        self.mailbox = Mailbox()
        self._fusion = FusionThread(self.history, parameters or Parameters(), self.mailbox)
        self._starting_table = OffsetTable.from_parameters(self.parameters, table_device)
        self._table_device = table_device
        self.left_undone = ""  # What may not be as it was on the last vehicle.
        self._saved = self.parameters
        self._errands = Errands(self.mailbox)
        self._kept_tables: KeptTables | None = None
        self._link: LinkReader | None = None
        self._met: LinkReader | None = None
        self._is_demo = False
        self._source_options = self.read_options
        self._reader = LogReader(self._fusion.changed, self.mailbox)

    def start(self) -> None:
        self._fusion.start()

    def close(self) -> None:
        """Finishes what is being written, and keeps parameters that were changed but not saved."""
        self.close_source()
        self._errands.finish()
        self._fusion.close()
        saved, self._saved = self._saved, self.parameters
        if self.parameters.differences(saved).keys() - OffsetTable().as_parameters().keys():
            with suppress(InputError):  # A convenience, and nobody is left to tell.
                make_folder(last_profile_path().parent)
                Profile(self.parameters, self.read_options, self._table_device).save(last_profile_path())

    @property
    def parameters(self) -> Parameters:
        return self._fusion.parameters

    @property
    def is_live(self) -> bool:
        return self._link is not None

    @property
    def link(self) -> LinkReader | None:
        return self._link

    @property
    def link_settings(self) -> LinkSettings | None:
        """Those of the open link. A demo has none."""
        return self._link.settings if self._link is not None and not self._is_demo else None

    @property
    def status(self) -> Status:
        fusion = self._fusion
        if not fusion.warm:
            return Status("compiling", "Preparing the estimators. The first run has to compile them.")
        if (request := self._reader.request) is not None:
            return Status("loading", f"Reading {request.path.name}", self._reader.progress)
        if (share := fusion.loaded_share) is not None:
            return Status("loading", f"Fusing {self.title}", share)
        if doing := self._errands.doing:
            return Status("ready", doing)
        if fusion.run.busy:
            return Status("ready", "Fusing the history again", fusion.run.progress)
        return Status("ready" if self.title else "idle")

    def open_demo(self, scenario: str) -> None:
        transport = SimulatedTransport(simulate(scenario), make_encoder("text"))
        link = LinkReader(LinkSettings(f"demo {scenario}", protocol="text"), ReadOptions(), transport)
        self._go_live(link, f"Demo: {scenario}", owner=DEMO_OWNER if scenario == "flapper" else None)
        self._is_demo, self._source_options = True, self.read_options
        self._fusion.order(link.start)  # The flight waits for the estimators, and so is seen from its start.

    def open_link(self, settings: LinkSettings, options: ReadOptions | None = None) -> None:
        """Raises InputError, and then leaves the present source as it is."""
        if self._link is not None and self._link.settings.address == settings.address:
            self.close_source()  # We would find our own port in use.
        options = options or self.read_options
        link = LinkReader(settings, options)
        self._go_live(link, settings.address, str(self.profile.resolve()) if self.profile else "default")
        self._is_demo, self._source_options = False, options
        if self.recording_plan.enabled:
            try:
                self.start_recording()
            except InputError as error:
                self.mailbox.post("error", f"The link is open, but is not being recorded. {error}")
        link.start()

    def open_log(self, path: Path, options: ReadOptions | None = None) -> None:
        """Reads in the background, while the present source goes on. A link's own recording ends it first."""
        if self.recording and _same_file(Path(path), self.recording.path):
            self.close_source()
        if options is None and self.profile and self.read_options != ReadOptions():
            self.mailbox.post("info", f"Reading {Path(path).name} with the options in {self.profile.name}.")
        self._reader.read(LogRequest(Path(path), options or self.read_options), self.show_log)

    def show_log(
        self, log: Log, path: Path, options: ReadOptions, parameters: Parameters | None = None
    ) -> None:
        """Take a log that has been read already. With no profile, a recording brings its own parameters."""
        summary = summarize(log)
        with self._fusion.changed:
            again = path == self.log_path
            self.close_source()
            if parameters is not None:
                self._fusion.retune(parameters)
            elif log.parameters and not again and self.profile is None:
                self._fusion.retune(Parameters(log.parameters_at(math.inf)))
                self.mailbox.post("info", "The parameters are now those that the recording ended with.")
            elif not again:
                self._use_table(self._starting_table)
            self._name_source(path.name, list(log.markers))
            self._table_device = log_device(log, path.name)
            self.log, self.log_path, self.log_summary, self._source_options = log, path, summary, options
            self.mailbox.post("warning", *log.warnings)
            self._fusion.load(log)

    def reopen(self, **changes: Any) -> None:
        """Open the same link or log with other reading options, such as `imu` or `vehicle`."""
        options = replace(self._source_options, **changes)
        if self._link is not None:
            self.open_link(replace(self._link.settings, reset=False), options)
        elif self.log_path is not None:
            self.open_log(self.log_path, options)

    @property
    def source_options(self) -> ReadOptions:
        """The reading options that the present source was opened with."""
        return self._source_options

    def assumptions(self) -> list[str]:
        """What the present source was taken to mean, as sentences."""
        source = self._link or self.log
        return list(source.assumptions) if source else []

    def show_field(self, name: str) -> None:
        """Bring one of the log's other fields into the history."""
        if self.log is not None and name in self.log.fields:
            read = self.log.fields[name]
            self._fusion.order(lambda: self._fusion.run.add_channel(EXTRA_PREFIX + name, read()))

    def samples(self, start_s: float = -math.inf, end_s: float = math.inf) -> Log:
        """The kept samples of a range, in SI units as they came. Safe to call and to keep on any thread."""
        return Log(self.history.streams(start_s, end_s, copy=self.log is None), markers=self.markers)

    def cancel_loading(self) -> None:
        """A log that is still being read leaves the present source as it is; one being fused leaves none."""
        with self._fusion.changed:
            if self._reader.request is None and self._fusion.loaded_share is not None:
                self._name_source("", [])
                self._fusion.clear()
            self._reader.stop()

    def close_source(self) -> None:
        """Stop the link or the reading. What has been seen stays in the history."""
        self._reader.stop()
        link, self._link = self._link, None
        if link is not None:
            link.close()
            self.left_undone = link.left_undone
            self.mailbox.post("warning", *filter(None, [link.left_undone]))
            self._fusion.drain(link)
            if self._kept_tables is not None:
                self._fusion.order(partial(self._keep_table, self._kept_tables, link))

    @property
    def recording(self) -> RecorderStatus | None:
        recorder = self._link.recorder if self._link is not None else None
        return recorder.status if recorder is not None else None

    def start_recording(self) -> None:
        """Raises InputError."""
        if self._link is None:
            raise InputError("There is no live link to record. Connect one first.")
        path, budget_bytes = self.recording_plan.new_file(self._link.settings.address)
        self._link.start_recording(path, self.parameters, budget_bytes)

    def stop_recording(self) -> None:
        if self._link is not None:
            self._link.stop_recording()

    def mark(self, t: float, note: str) -> None:
        self.markers = sorted([*self.markers, Marker(t, note)])
        if self._link is not None and self._link.recorder is not None:
            self._link.recorder.mark(t, note)

    def set_parameters(self, changes: Mapping[str, object]) -> None:
        """Raises InputError. The history is fused again in the background, and the newest request wins."""
        with self._fusion.changed:
            before = self.parameters
            self._fusion.retune(before.replace(changes))
            moved = self.parameters.differences(before)
        if moved and self._link is not None and self._link.recorder is not None:
            self._link.recorder.note_parameters((self.history.span() or (0.0, 0.0))[1], moved)

    def learned_parameters(self) -> Parameters:
        """The parameters, with the offset table as it has been learned by now."""
        return self.parameters.replace(self.offset_table().as_parameters())

    def open_profile(self, path: Path) -> None:
        """Its reading options serve the next source. Raises InputError, and then changes nothing."""
        profile = Profile.load(path)
        self._starting_table = OffsetTable.from_parameters(profile.parameters, profile.table_device)
        table = self._admitted(self._starting_table)
        self._use_table(table, {**profile.parameters, **table.as_parameters()})
        self.profile, self.read_options, self._saved = path, profile.options, profile.parameters
        if self._kept_tables is not None:
            self._kept_tables = KeptTables(str(path.resolve()), self._starting_table)

    def save_profile(self, path: Path) -> None:
        """With the table as learned. A file there that cannot be read is moved aside. Raises InputError."""
        self.check_output(path)
        try:
            if path.is_file():
                Profile.load(path)
        except InputError as error:
            self.mailbox.post("warning", f"{error} {set_aside(path)}")
        options = self._source_options if self.log_path or self.is_live else self.read_options
        Profile(self.learned_parameters(), options, self.offset_table().device).save(path)
        self.profile, self._saved = path, self.parameters

    def save_read_options(self, path: Path, options: ReadOptions) -> None:
        """Into a new profile, or one that keeps its parameters, IMU and vehicle. Raises InputError."""
        self.check_output(path)
        values, former, table_device = read_settings(path) if path.exists() else ({}, options, "")
        options = replace(options, imu=former.imu, vehicle=former.vehicle, velocity=former.velocity)
        write_settings(path, values, options, table_device)
        if self.profile is not None and self.profile.resolve() == path.resolve():
            self.read_options = options

    def check_output(self, path: Path) -> None:
        """Raises InputError if writing there would destroy the open log or the recording."""
        for source in (self.log_path, self.recording.path if self.recording else None):
            if source is not None and _same_file(path, source):
                raise InputError(
                    f"{path} is the source itself, and would be overwritten. Choose another name."
                )

    def in_background(self, work: Callable[[], object], doing: str, done: str) -> None:
        """`doing` is shown as the status meanwhile; then `done`, or the failure, arrives as a message."""
        self._errands.start(work, doing, done)

    def wait_idle(self, timeout_s: float) -> bool:
        """Wait until the history has caught up with the source and the parameters."""
        with self._fusion.changed:
            return self._fusion.changed.wait_for(
                lambda: self._fusion.idle and self._reader.request is None, timeout_s
            )

    def take_messages(self) -> list[Message]:
        return self.mailbox.take()

    def link_health(self) -> LinkHealth | None:
        return self._link.health() if self._link is not None else None

    def reasons(self) -> dict[str, str]:
        """Why each estimator that cannot run cannot, by its name."""
        run = self._fusion.run
        return run.pipeline.reasons(run.columns)

    def remarks(self) -> dict[str, str]:
        """What each running estimator assumes, or why it is paused."""
        run = self._fusion.run
        return run.pipeline.remarks(run.columns, whole=not self.is_live)

    def offset_table(self, at_s: float | None = None) -> OffsetTable:
        if not self._fusion.warm:
            return OffsetTable.from_parameters(self.parameters, self._table_device)
        with self.history.lock:
            return replace(table_at(self._fusion.run, self.history, at_s), device=self._table_device)

    def freeze_offsets(self, frozen: bool) -> None:
        """Freezing keeps the table as it stands now, and shows the whole history with it."""
        self._use_table(self.offset_table(), {"offsets.frozen": frozen})

    def reset_offsets(self) -> None:
        self._use_table(OffsetTable())

    def save_offsets(self, path: Path) -> None:
        self.offset_table().save(Path(path))

    def load_offsets(self, path: Path) -> None:
        self._use_table(self._admitted(OffsetTable.load(Path(path))))

    def _admitted(self, table: OffsetTable) -> OffsetTable:
        device = self._link.device() if self._link else ""
        return admit(table, device, self.mailbox) if device else table

    def _use_table(self, table: OffsetTable, changes: Mapping[str, object] | None = None) -> None:
        with self._fusion.changed:
            self.set_parameters({**table.as_parameters(), **(changes or {})})
            self._table_device = (self._link.device() if self._link else "") or table.device
            if self.is_live:
                self._fusion.reload_table()

    def _keep_table(self, kept: KeptTables, link: LinkReader) -> None:
        # A link that ended before its device was met has not taken up the table that it would overwrite.
        if link is self._met and (device := link.device()):
            kept.save(replace(table_at(self._fusion.run, self.history, None), device=device))

    def _meet_device(self, link: LinkReader, device: str) -> None:
        """Called on the fusion thread, once a link's first samples have shown who sends them."""
        with self._fusion.changed:
            if link is not self._link:
                return
            self._met, self._table_device, start = link, device, self._starting_table
            fixed = self.parameters["offsets.frozen"] and any(start.offsets_deg_s)
            kept = self._kept_tables.load(device, self.mailbox) if self._kept_tables and not fixed else None
            if (table := kept or admit(start, device, self.mailbox)) is not start:
                self.set_parameters(table.as_parameters())

    def _name_source(self, title: str, markers: list[Marker]) -> None:
        self.title, self.markers = title, markers
        self.log = self.log_path = self.log_summary = None
        self.source_number += 1

    def _go_live(self, link: LinkReader, title: str, owner: str | None) -> None:
        with self._fusion.changed:
            self.close_source()
            self._kept_tables = KeptTables(owner, self._starting_table) if owner else None
            self._use_table(self._starting_table)
            self._name_source(title, [])
            self._link = link
            self._fusion.follow(link, self._history_s, self._meet_device)
