"""Opening sources: a link, a demo, or a log by dialog or from the recent ones, or a recording."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QMenu

from app.kit.panel import Context
from app.kit.widgets import menu_text
from app.session.mailbox import LogRequest
from app.window.dialogs.connect_dialog import ConnectDialog
from app.window.dialogs.import_dialog import ImportDialog
from app.window.menus.commands import Commands
from app.window.preferences import Preferences
from drivers.vehicles import SCENARIOS

_RECORDINGS_LISTED = 9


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
