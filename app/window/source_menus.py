"""The File and Source menus: opening a link, a demo or a log, and working on the one that is open."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QComboBox, QFileDialog, QInputDialog, QMenu

from app.kit.panel import Context
from app.kit.prompts import input_dialog
from app.kit.widgets import make_searchable, menu_text
from app.session.mailbox import LogRequest
from app.window.commands import Commands
from app.window.dialogs.connect_dialog import ConnectDialog
from app.window.dialogs.import_dialog import ImportDialog
from app.window.preferences import Preferences
from drivers.vehicles import SCENARIOS

_RECORDINGS_LISTED = 9
_MOST_CHOICES = 32


class FileMenu(QMenu):
    """`opening` is called before each change of source."""

    def __init__(
        self, context: Context, commands: Commands, preferences: Preferences, opening: Callable[[], None]
    ) -> None:
        super().__init__("&File", commands.window)
        self._context, self._preferences, self._opening = context, preferences, opening
        self._window = commands.window
        commands.add(self, "connect", "&Connect…", "Ctrl+K", self.ask_for_link)
        commands.add(self, "open", "&Open log…", "Ctrl+O", partial(self._ask_for_log, self.open_log))
        commands.add(self, "open folder", "Open &folder…", "", self._ask_for_folder)
        compare = partial(self._ask_for_log, context.session.comparison.open)
        self._compare = commands.add(self, "compare", "Com&pare with another log…", "Ctrl+D", compare)
        self.recent = QMenu("Open &recent", self)
        self.addAction(self.recent.menuAction())
        self.recordings = QMenu("Open a recordin&g", self)
        self.addAction(self.recordings.menuAction())
        commands.add(
            self, "import", "&Import a text log…", "Ctrl+I", partial(self._ask_for_log, self._import)
        )
        self._correct = commands.add(
            self, "correct", "Correct how this source is r&ead…", "Ctrl+Shift+I", self.correct_source
        )
        demos = QMenu("&Demo", self)
        for name, scenario in SCENARIOS.items():
            text = menu_text(f"{name.capitalize()}: {scenario.description}")
            commands.add(demos, f"demo {name}", text, "", partial(self.open_demo, name))
        self.addAction(demos.menuAction())
        close = partial(self._open, context.session.source.close)
        commands.add(self, "close", "C&lose source", "Ctrl+W", close)
        self.addSeparator()
        commands.add(self, "quit", "&Quit", "Ctrl+Q", commands.window.close)
        self.aboutToShow.connect(self._fill_recent)
        self.aboutToShow.connect(self._fill_recordings)

    def refresh(self) -> None:
        session = self._context.session
        self._compare.setEnabled(bool(session.source.title))
        self._correct.setEnabled(
            bool(session.source.link_settings or (session.source.log_path and session.source.is_text))
        )

    def ask_how_to_read(self, request: LogRequest) -> None:
        for former in self._window.findChildren(ImportDialog):
            former.close()
        dialog = ImportDialog(self._context.session, request, self._window)
        dialog.accepted.connect(self._opening)
        dialog.open()

    def correct_source(self) -> None:
        session = self._context.session
        if session.source.log_path is None:
            self.ask_for_link()
        else:
            self.ask_how_to_read(LogRequest(session.source.log_path, session.source.options))

    def open_log(self, path: Path) -> None:
        self._open(partial(self._context.session.source.open_log, path))

    def open_demo(self, scenario: str) -> None:
        self._open(partial(self._context.session.source.open_demo, scenario))

    def ask_for_link(self) -> ConnectDialog:
        dialog = ConnectDialog(self._context.session, self._preferences, self._window)
        dialog.accepted.connect(self._link_opened)
        dialog.open()
        return dialog

    def _open(self, action: Callable[[], object]) -> None:
        self._opening()
        self._context.attempt(action)

    def _link_opened(self) -> None:
        self._open(self._preferences.save)

    def _import(self, path: Path) -> None:
        self.ask_how_to_read(LogRequest(path, self._context.session.source.profile_options))

    def _ask_for_log(self, then: Callable[[Path], None], folder: Path | None = None) -> None:
        start = str(folder or self._preferences.log_folder)
        name, _ = QFileDialog.getOpenFileName(self._window, "Open a log", start)
        if name:
            then(Path(name))

    def _ask_for_folder(self) -> None:
        title = "Open a folder with one file for each sensor"
        if name := QFileDialog.getExistingDirectory(self._window, title, self._preferences.log_folder):
            self.open_log(Path(name))

    def _fill_recent(self) -> None:
        self.recent.clear()
        self.recent.setEnabled(bool(self._preferences.recent_logs))
        for number, path in enumerate(map(Path, self._preferences.recent_logs), 1):
            text = menu_text(f"{path.name}  ({path.parent})")
            self.recent.addAction(f"&{number}  {text}", partial(self.open_log, path))
        self.recent.addSeparator()
        self.recent.addAction("&Clear this list", self._forget_recent)

    def _fill_recordings(self) -> None:
        folder = self._context.session.recording.plan.place
        newest = _newest_recordings(folder)
        self.recordings.clear()
        self.recordings.setEnabled(bool(newest))
        for number, (path, size_bytes) in enumerate(newest, 1):
            text = menu_text(f"{path.stem}  ({size_bytes / 1e6:.1f} MB)")
            self.recordings.addAction(f"&{number}  {text}", partial(self.open_log, path))
        self.recordings.addSeparator()
        self.recordings.addAction("&All recordings…", partial(self._ask_for_log, self.open_log, folder))

    def _forget_recent(self) -> None:
        self._preferences.recent_logs = []


def _newest_recordings(folder: Path) -> list[tuple[Path, int]]:
    """With their sizes in bytes, the last written first."""
    found = []
    for path in folder.glob("*.mcap"):
        with suppress(OSError):  # It may be a dead link, or deleted meanwhile.
            status = path.stat()
            found.append((status.st_mtime_ns, path, status.st_size))
    return [(path, size) for _, path, size in sorted(found, reverse=True)[:_RECORDINGS_LISTED]]


class SourceMenu(QMenu):
    def __init__(self, context: Context, commands: Commands, show_channel: Callable[[str], None]) -> None:
        super().__init__("&Source", commands.window)
        self._context, self._commands = context, commands
        self._show_channel = show_channel
        self.vehicles, self.imus = QMenu("&Vehicle", self), QMenu("&IMU", self)
        self.recorded = QMenu("Recorded &parameters", self)
        self.flights, self.topics = QMenu("F&light", self), QMenu("&Topic", self)
        for menu in (self.vehicles, self.imus, self.flights, self.topics, self.recorded):
            self.addAction(menu.menuAction())
        self.recorded.addAction("As at the &start", partial(self._use_recorded, -math.inf))
        self.recorded.addAction("As at the time &shown", lambda: self._use_recorded(context.view.moment_s))
        self.recorded.addAction("As at the &end", partial(self._use_recorded, math.inf))
        self._fields = self.addAction("Plot another &field…", self.ask_for_field)
        commands.add(self, "smooth", "&Smooth the attitude", "", self._toggle_smoothing, checkable=True)
        self.addSeparator()
        commands.add(self, "record", "&Record", "Ctrl+R", self._toggle_recording, checkable=True)
        commands.add(self, "mark", "&Mark…", "M", self._ask_for_marker)
        self.aboutToShow.connect(self.fill)

    def refresh(self) -> None:
        self._commands["record"].setChecked(self._is_recording())
        self._commands["record"].setEnabled(self._context.session.source.is_live)
        self._commands["smooth"].setEnabled(self._context.session.source.log is not None)
        self._commands["mark"].setEnabled(self._context.view.span is not None)

    def fill(self) -> None:
        session = self._context.session
        health, log, options = session.source.link_health(), session.source.log, session.source.options
        vehicles = health.vehicles if health else log.vehicles if log else []
        followed = health.vehicle if health else options.vehicle
        self._offer(self.vehicles, "vehicle", list(vehicles), followed)
        self._offer(self.imus, "imu", list(log.imus) if log else [], options.imu)
        self._offer(self.flights, "flight", list(log.flights) if log else [], log and log.flight)
        self._offer(self.topics, "topic", list(log.topics) if log else [], log and log.topic)
        self.recorded.setEnabled(bool(log and log.parameters))
        if self._fields:
            self._fields.setEnabled(bool(log and log.fields))

    def ask_for_field(self) -> QInputDialog:
        log = self._context.session.source.log
        dialog = input_dialog(self.parentWidget(), "Plot another field", "Type part of a field's name:")
        dialog.setComboBoxItems(["", *sorted(log.fields if log else ())])
        dialog.setComboBoxEditable(True)
        if box := dialog.findChild(QComboBox):
            make_searchable(box)
        dialog.textValueSelected.connect(self._plot_field)
        dialog.open()
        return dialog

    def _is_recording(self) -> bool:
        recording = self._context.session.recording.status
        return recording is not None and recording.active

    def _toggle_smoothing(self) -> None:
        smoothing = self._context.session.smoothing
        smoothing.wanted = not smoothing.wanted

    def _toggle_recording(self) -> None:
        session = self._context.session
        self._context.attempt(session.recording.stop if self._is_recording() else session.recording.start)

    def _ask_for_marker(self) -> None:
        """The marker goes where the key was pressed, however long the note takes to type."""
        t = self._context.view.moment_s
        caveat = "\nIt lasts until another source is opened, and is not stored in the file."
        label = f"A note for {t:.2f} s.{'' if self._is_recording() else caveat}"
        dialog = input_dialog(self.parentWidget(), "Marker", label)
        dialog.textValueSelected.connect(partial(self._context.session.source.mark, t))
        dialog.open()

    def _plot_field(self, name: str) -> None:
        log = self._context.session.source.log
        if log is None or name not in log.fields:
            self._context.messages.add("error", f"The log has no field {name!r}.")
            return
        self._context.session.source.show_field(name)
        self._show_channel(name)

    def _offer(self, menu: QMenu, option: str, choices: list[object], chosen: object) -> None:
        menu.clear()
        menu.setEnabled(len(choices) > 1)
        for choice in choices[:_MOST_CHOICES]:
            reopen = partial(self._context.session.source.reopen, **{option: choice})
            if action := menu.addAction(menu_text(str(choice)), partial(self._context.attempt, reopen)):
                action.setCheckable(True)
                action.setChecked(choice == (choices[0] if chosen is None else chosen))

    def _use_recorded(self, t: float) -> None:
        """A recording may also hold the parameters of a filter that is not loaded now."""
        session = self._context.session
        if (log := session.source.log) is not None:
            recorded = log.parameters_at(t).items()
            self._context.set_parameters(
                {name: value for name, value in recorded if name in session.parameters}
            )
