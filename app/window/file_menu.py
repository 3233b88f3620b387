"""Opening sources: a link, a demo, or a log by dialog or from the recent ones."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QFileDialog, QMenu

from app.window.commands import Commands
from app.window.connect_dialog import ConnectDialog
from app.window.panel import Context
from app.window.preferences import Preferences
from app.window.widgets import menu_text
from drivers.vehicles import SCENARIOS


class FileMenu(QMenu):
    """`opening` is called before each change of source."""

    def __init__(
        self, context: Context, commands: Commands, preferences: Preferences, opening: Callable[[], None]
    ) -> None:
        super().__init__("&File", commands.window)
        self._context, self._preferences, self._opening = context, preferences, opening
        self._window = commands.window
        commands.add(self, "connect", "&Connect…", "Ctrl+K", self.ask_for_link)
        commands.add(self, "open", "&Open log…", "Ctrl+O", self._ask_for_log)
        self.recent = QMenu("Open &recent", self)
        self.addAction(self.recent.menuAction())
        demos = QMenu("&Demo", self)
        for name, scenario in SCENARIOS.items():
            text = menu_text(f"{name.capitalize()}: {scenario.description}")
            commands.add(demos, f"demo {name}", text, "", partial(self.open_demo, name))
        self.addAction(demos.menuAction())
        close = partial(self._open, context.session.close_source)
        commands.add(self, "close", "C&lose source", "Ctrl+W", close)
        self.addSeparator()
        commands.add(self, "quit", "&Quit", "Ctrl+Q", commands.window.close)
        self.aboutToShow.connect(self._fill_recent)

    def open_log(self, path: Path) -> None:
        self._open(partial(self._context.session.open_log, path))

    def open_demo(self, scenario: str) -> None:
        self._open(partial(self._context.session.open_demo, scenario))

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

    def _ask_for_log(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self._window, "Open a log", self._preferences.log_folder)
        if name:
            self.open_log(Path(name))

    def _fill_recent(self) -> None:
        self.recent.clear()
        self.recent.setEnabled(bool(self._preferences.recent_logs))
        for number, path in enumerate(map(Path, self._preferences.recent_logs), 1):
            text = menu_text(f"{path.name}  ({path.parent})")
            self.recent.addAction(f"&{number}  {text}", partial(self.open_log, path))
        self.recent.addSeparator()
        self.recent.addAction("&Clear this list", self._forget_recent)

    def _forget_recent(self) -> None:
        self._preferences.recent_logs = []
