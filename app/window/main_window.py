"""The main window: it puts the menus, bars and panels together, and refreshes them."""

import time
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QEvent, QSize, Qt
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QApplication, QMainWindow, QMenu, QVBoxLayout, QWidget

from app.kit.messages import MessageBanner, MessageLog
from app.kit.panel import Context
from app.kit.theme import THEMES
from app.kit.widgets import AlertLabel
from app.panels.base.plot_panel import PlotPanel
from app.panels.registry import PANELS
from app.plots.canvas import Canvas
from app.session.playback import Playback
from app.session.session import Session
from app.session.system import release_freed_memory
from app.session.time_view import TimeView
from app.window.commands import Commands, HelpMenu
from app.window.control_bars import StatusBar, ToolBar, TransportBar
from app.window.dialogs.import_dialog import title_text
from app.window.docks import DockArea
from app.window.frame_clock import STILL_PERIOD_S, FrameClock
from app.window.frame_reader import FrameReader
from app.window.key_guard import KeyGuard
from app.window.notice_bars import AssumptionBar, CompareBar, HealthBar, LinkHelpBar
from app.window.preferences import Preferences, load_preferences
from app.window.source_menus import FileMenu, SourceMenu
from app.window.tuning_menus import ExportMenu, TuneMenu
from app.window.view_menus import LayoutMenu, PlotMenu, ReplayMenu, ViewMenu
from fusion.errors import InputError

_TITLE_BAR_PIXELS = 40
_SMALLEST = QSize(640, 420)


class MainWindow(QMainWindow):
    """Shows a session, which it neither starts nor closes. `layout` None restores the last arrangement."""

    _clock: FrameClock | None = None  # Events arrive while the window is still being built.

    def __init__(self, session: Session, layout: str | None = None) -> None:
        super().__init__()
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.session = session
        self.view = TimeView()
        self.messages = MessageLog()
        self.banner = MessageBanner(self.messages, self)
        self.preferences = self._load_preferences()
        self.context = Context(session, self.view, self.messages, THEMES["dark"])
        self.area = DockArea(self.context, PANELS.values())
        self.layout_menu = LayoutMenu(self.area, self.messages, self)
        self.status_bar = StatusBar(session)
        self.commands = Commands(self)
        self.playback = Playback(self.view, session.history)
        self.file_menu = FileMenu(self.context, self.commands, self.preferences, self.banner.hide)
        self.assumption_bar = AssumptionBar(session, self.file_menu.correct_source)
        self.link_help = LinkHelpBar(
            self.context, self.file_menu.ask_for_link, partial(self.area.show_panel, "console")
        )
        self.health_bar = HealthBar(self.context, partial(self.area.show_panel, "health"))
        self.compare_bar = CompareBar(session.comparison)
        self.replay_menu = ReplayMenu(self.context, self.commands, self.playback)
        self.tune_menu = TuneMenu(self.context, self.commands)
        self.plot_menu = PlotMenu(self.context, self.commands, self.area)
        self.export_menu = ExportMenu(self.context, self.commands, self.area)
        self.source_menu = SourceMenu(self.context, self.commands, self._show_channel)
        self.view_menu = ViewMenu(
            self.context, self.commands, self.banner, self.assumption_bar, self.set_theme
        )
        self.alert = AlertLabel()
        self._source: tuple[int, bool] | None = None
        self._stage: object = None
        self._status_due_s = 0.0
        self._frames = FrameReader(session, self.view)
        self._marks_for: object = None
        self._problems: set[str] = set()  # With the user's filters. An error goes once it is mended.
        self._add_menus()
        self.transport = TransportBar(self.context, self.commands, self.playback)

        centre = QWidget()
        column = QVBoxLayout(centre)
        column.setContentsMargins(4, 0, 4, 0)
        column.setSpacing(4)
        column.addWidget(self.banner)
        column.addWidget(self.health_bar)
        column.addWidget(self.assumption_bar)
        column.addWidget(self.link_help)
        column.addWidget(self.compare_bar)
        column.addWidget(self.area, 1)
        column.addWidget(self.transport)
        self.setCentralWidget(centre)
        self.setStatusBar(self.status_bar)
        self.tool_bar = ToolBar(self.commands, self.alert, self.layout_menu.preset_actions.values())
        self.addToolBar(self.tool_bar)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        self.setAcceptDrops(True)
        self._key_guard = KeyGuard(self)
        self.set_theme(self.preferences.theme)
        self._restore_size()
        self.layout_menu.apply(layout)
        # Otherwise a parameter's entry would take the focus, and Space or F would be typed into it.
        self.area.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.area.setFocus()

        self._clock = FrameClock(self.context, self.area.news, self)
        self._clock.ticked.connect(self.playback.advance)
        self._clock.due.connect(self.refresh)
        self._clock.scroll_due.connect(self._scroll)

    def refresh(self, force: bool = False) -> None:
        """Pull what has changed from the session, and redraw the panels in sight; all of them if forced."""
        session = self.session
        session.poll()
        problems = {each.problem for each in session.filters.watched.values() if each.problem}
        if any(mended.startswith(self.banner.label.text()[:100]) for mended in self._problems - problems):
            self.banner.hide()
        self._problems = problems
        for message in session.mailbox.take():
            self.messages.add(message.level, message.text)
            if message.ambiguous:
                self.file_menu.ask_how_to_read(message.ambiguous)
        if self._source != (session.source.number, session.source.is_live):
            self._source = (session.source.number, session.source.is_live)
            self._frames.restart()
            self._status_due_s = 0.0
            if session.source.log_path:
                self.preferences.remember_log(session.source.log_path)
            self.setWindowTitle(
                f"{title_text(session.source.title)} – Gyrodeck" if session.source.title else "Gyrodeck"
            )
        if force or time.monotonic() >= self._status_due_s:
            self._status_due_s = time.monotonic() + STILL_PERIOD_S
            if (stage := (session.source.number, session.status.phase)) != self._stage:
                self._stage = stage
                release_freed_memory()
            self.status_bar.refresh()
            self.file_menu.refresh()
            self.assumption_bar.refresh()
            self.link_help.refresh()
            self.health_bar.refresh()
            said = [each.text for each in self.health_bar.faults[:1]]
            if self.banner.label.text() in said + [self.link_help.label.text()] * (
                not self.link_help.isHidden()
            ):
                self.banner.hide()  # Or the same words would stand there twice.
        if force:
            for dock in self.area.docks.values():
                dock.invalidate()
        if not self.isMinimized():
            frame = self._frames.read()
            self.compare_bar.refresh()
            self.area.refresh(frame)
            self.alert.show_alerts([*frame.alerts.values(), *self.area.plot_state.broken.values()])
            self.transport.refresh(force)
            if (marks := (self.view.cursor_s, self.view.rest_s, self.view.selection)) != self._marks_for:
                self._marks_for = marks
                for canvas in self.area.findChildren(Canvas):
                    canvas.follow_cursor()
        for menu in (self.source_menu, self.replay_menu, self.tune_menu, self.view_menu):
            menu.refresh()

    def set_theme(self, name: str) -> None:
        theme = self.context.theme = THEMES.get(name, THEMES["dark"])
        self.preferences.theme = theme.name
        QApplication.setPalette(theme.palette())
        self.setStyleSheet(theme.style_sheet())
        for each in THEMES:
            self.commands[each].setChecked(each == theme.name)
        for dock in self.area.docks.values():
            dock.apply_theme()
        self.transport.apply_theme()

    def open_log(self, path: Path) -> None:
        self.file_menu.open_log(path)

    def dragEnterEvent(self, event: QDragEnterEvent | None) -> None:
        if event and _dropped_files(event):
            event.setDropAction(Qt.DropAction.CopyAction)  # After a move, the sender would delete the file.
            event.accept()

    def dropEvent(self, event: QDropEvent | None) -> None:
        if event is None:
            return
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()
        files = _dropped_files(event)
        profiles = [path for path in files if path.suffix.lower() == ".toml"]
        logs = [path for path in files if path not in profiles]
        self.banner.hide()
        if profiles:
            self.tune_menu.open_profile(profiles[0])
        if logs:
            self.session.source.open_log(logs[0])
        if left_out := ", ".join(path.name for path in (*logs[1:], *profiles[1:])):
            self.messages.add("warning", f"One log and one profile open at a time. Left out: {left_out}.")

    def event(self, event: QEvent | None) -> bool:
        if event and self._clock and event.type() == QEvent.Type.UpdateRequest:
            self._clock.stirred = True  # Whatever the user does to the window repaints some part of it.
        return super().event(event)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        if self._clock:
            self._clock.stop()
        self.layout_menu.save(None)
        self.preferences.maximized = self.isMaximized()
        if not self.isMaximized():
            self.preferences.width, self.preferences.height = self.width(), self.height()
        self.context.attempt(self.preferences.save)
        super().closeEvent(event)

    def _scroll(self) -> None:
        if not self.isMinimized() and (frame := self._frames.scrolled()):
            self.area.scroll_to(frame)

    def _show_channel(self, name: str) -> None:
        dock = self.area.docks["raw"]
        dock.show()
        dock.raise_()
        if isinstance(dock.panel, PlotPanel):
            dock.panel.show_trace("extra", name)

    def _load_preferences(self) -> Preferences:
        try:
            return load_preferences()
        except InputError as error:
            self.messages.add("warning", str(error))
            return Preferences()

    def _restore_size(self) -> None:
        size = QSize(
            *(min(max(side, 0), 20_000) for side in (self.preferences.width, self.preferences.height))
        )
        maximized = False
        # The off-screen platform's nominal screen is tiny, and would cramp a screenshot.
        if (screen := self.screen()) and QApplication.platformName() != "offscreen":
            too_tall = size.height() + _TITLE_BAR_PIXELS > screen.availableSize().height()
            maximized = self.preferences.maximized or too_tall
            size = size.boundedTo(screen.availableSize())
        self.resize(size.expandedTo(_SMALLEST))
        if maximized:
            self.setWindowState(Qt.WindowState.WindowMaximized)

    def _add_menus(self) -> None:
        panels = QMenu("&Panels", self)
        for dock in self.area.docks.values():
            panels.addAction(dock.toggleViewAction())
        bar = self.menuBar()
        assert bar is not None
        menus = [self.file_menu, self.source_menu, self.replay_menu, self.tune_menu, self.view_menu]
        menus += [self.plot_menu, panels, self.layout_menu, self.export_menu]
        self.help_menu = HelpMenu(self.commands, menus)
        for menu in (*menus, self.help_menu):
            bar.addMenu(menu)


def _dropped_files(event: QDropEvent) -> list[Path]:
    data = event.mimeData()
    return [Path(url.toLocalFile()) for url in (data.urls() if data else ()) if url.isLocalFile()]
