"""The main window: its menus and bars, and the one timer that feeds the panels."""

import time
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QEvent, QSize, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent
from PyQt6.QtWidgets import QApplication, QInputDialog, QMainWindow, QMenu, QVBoxLayout, QWidget

from app.alerts import stream_alerts
from app.heap import release_freed_memory
from app.panels.registry import PANELS
from app.session import Session
from app.window.assumption_bar import AssumptionBar
from app.window.commands import Commands
from app.window.connect_dialog import ConnectDialog
from app.window.docks import DockArea
from app.window.export_menu import ExportMenu
from app.window.file_menu import FileMenu
from app.window.help_menu import HelpMenu
from app.window.import_dialog import title_text
from app.window.key_guard import KeyGuard
from app.window.layout_menu import LayoutMenu
from app.window.messages import MessageBanner, MessageLog
from app.window.overview import last_attitude_s
from app.window.panel import Context, Frame
from app.window.playback import Playback
from app.window.plot_canvas import PlotCanvas
from app.window.plot_menu import PlotMenu
from app.window.plot_panel import PlotPanel
from app.window.preferences import Preferences, load_preferences
from app.window.replay_menu import ReplayMenu
from app.window.source_menu import SourceMenu
from app.window.status_bar import StatusBar
from app.window.theme import THEMES
from app.window.time_view import Mode, TimeView
from app.window.tool_bar import ToolBar
from app.window.transport_bar import TransportBar
from app.window.tune_menu import TuneMenu
from app.window.widgets import AlertLabel
from fusion.errors import InputError

_FRAME_MS = 33
_SLOWEST_FRAME_MS = 200
_BUSIEST_SHARE = 0.5  # Of a core, for frames that answer the user.
_WATCHING_SHARE = 0.2  # For those that only follow a link, as they may all day on a battery.
_SLOWEST_WATCHING_MS = 80
_TITLE_BAR_PIXELS = 40
_STATUS_PERIOD_S = 0.25
_SMALLEST = QSize(640, 420)


class MainWindow(QMainWindow):
    """Shows a session, which it neither starts nor closes. `layout` None restores the last arrangement."""

    _fused_again = pyqtSignal(arguments=[])
    _stirred = False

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
        self.replay_menu = ReplayMenu(self.context, self.commands, self.playback)
        self.tune_menu = TuneMenu(self.context, self.commands)
        self.plot_menu = PlotMenu(self.context, self.commands, self.area)
        self.export_menu = ExportMenu(self.context, self.commands, self.area)
        self.source_menu = SourceMenu(self.context, self._show_channel, self)
        self.alert = AlertLabel()
        self._source: tuple[int, bool] | None = None
        self._stage: object = None
        self._status_due_s = 0.0
        self._worked_s = time.thread_time()
        self._frame_cost_ms = 0.0
        self._ticked_s = time.monotonic()
        self._rest_for: int | None = None
        self._marks_for: object = None
        self._ticked_for: object = None
        self._add_menus()
        self.transport = TransportBar(self.context, self.commands, self.playback)

        centre = QWidget()
        column = QVBoxLayout(centre)
        column.setContentsMargins(4, 0, 4, 0)
        column.setSpacing(4)
        column.addWidget(self.banner)
        column.addWidget(self.assumption_bar)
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

        self._timer = QTimer(self)
        self._timer.setObjectName("frames")
        self._timer.timeout.connect(self._tick)
        self._timer.start(_FRAME_MS)
        self._fused_again.connect(self._show_result, Qt.ConnectionType.QueuedConnection)
        self._watcher = self._fused_again.emit
        session.history.watchers.append(self._watcher)

    def refresh(self, force: bool = False) -> None:
        """Pull what has changed from the session, and redraw the panels in sight; all of them if forced."""
        session = self.session
        for message in session.take_messages():
            self.messages.add(message.level, message.text)
            if message.ambiguous:
                self.file_menu.ask_how_to_read(message.ambiguous)
        if self._source != (session.source_number, session.is_live):
            self._source = (session.source_number, session.is_live)
            self.view.reset(session.is_live)
            self._rest_for, self._status_due_s = None, 0.0
            if session.log_path:
                self.preferences.remember_log(session.log_path)
            self.setWindowTitle(f"{title_text(session.title)} – Gyrodeck" if session.title else "Gyrodeck")
        if force or time.monotonic() >= self._status_due_s:
            self._status_due_s = time.monotonic() + _STATUS_PERIOD_S
            if (stage := (session.source_number, session.status.phase)) != self._stage:
                self._stage = stage
                release_freed_memory()
            self.status_bar.refresh()
            self.file_menu.refresh()
            self.assumption_bar.refresh()
        if force:
            for dock in self.area.docks.values():
                dock.invalidate()
        if not self.isMinimized():
            frame = self._read_frame()
            self.alert.show_alerts([*frame.alerts.values(), *self.plot_menu.alarms(frame)])
            self.area.refresh(frame)
            self.transport.refresh(force)
            if (marks := (self.view.cursor_s, self.view.rest_s, self.view.selection)) != self._marks_for:
                self._marks_for = marks
                for canvas in self.area.findChildren(PlotCanvas):
                    canvas.follow_cursor()
        self.replay_menu.refresh()
        self.tune_menu.refresh()
        self._show_mode()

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

    def open_demo(self, scenario: str) -> None:
        self.file_menu.open_demo(scenario)

    def ask_for_link(self) -> ConnectDialog:
        return self.file_menu.ask_for_link()

    def ask_for_marker(self) -> QInputDialog:
        """The marker goes where the key was pressed, however long the note takes to type."""
        t = self.view.moment_s
        dialog = QInputDialog(self)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle("Marker")
        recording = self.session.recording
        stored = recording is not None and recording.active
        caveat = "" if stored else "\nIt lasts until another source is opened, and is not stored in the file."
        dialog.setLabelText(f"A note for {t:.2f} s.{caveat}")
        dialog.textValueSelected.connect(partial(self.session.mark, t))
        dialog.open()
        return dialog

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
            self.session.open_log(logs[0])
        if left_out := ", ".join(path.name for path in (*logs[1:], *profiles[1:])):
            self.messages.add("warning", f"One log and one profile open at a time. Left out: {left_out}.")

    def event(self, event: QEvent | None) -> bool:
        if event and event.type() == QEvent.Type.UpdateRequest:
            self._stirred = True  # Whatever the user does to the window repaints some part of it.
        return super().event(event)

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._timer.stop()
        with self.session.history.lock:
            if self._watcher in (watchers := self.session.history.watchers):
                watchers.remove(self._watcher)
        self.layout_menu.save(None)
        self.preferences.maximized = self.isMaximized()
        if not self.isMaximized():
            self.preferences.width, self.preferences.height = self.width(), self.height()
        self.context.attempt(self.preferences.save)
        super().closeEvent(event)

    def _tick(self) -> None:
        """Frames come less often where they are dear, which leaves the interpreter to the link and fusion."""
        before_s, self._worked_s = self._worked_s, time.thread_time()
        cost_ms = min(1e3 * (self._worked_s - before_s), _SLOWEST_FRAME_MS * _BUSIEST_SHARE)
        self._frame_cost_ms += 0.2 * (cost_ms - self._frame_cost_ms)
        interval_ms = max(_FRAME_MS, self._frame_cost_ms / _BUSIEST_SHARE)
        following = self.session.is_live and self.view.mode is not Mode.PAUSED
        if following and QApplication.mouseButtons() == Qt.MouseButton.NoButton:
            interval_ms = max(interval_ms, min(self._frame_cost_ms / _WATCHING_SHARE, _SLOWEST_WATCHING_MS))
        self._timer.setInterval(round(interval_ms))
        before_s, self._ticked_s = self._ticked_s, time.monotonic()
        self.playback.advance(self._ticked_s - before_s)
        news = self._news()
        # A moving progress bar is no reason to take the interpreter from the work that it shows.
        stirred = self._stirred and self.session.wait_idle(0.0)
        if stirred or news != self._ticked_for or self._ticked_s >= self._status_due_s:
            self._ticked_for, self._stirred = news, False
            self.refresh()

    def _news(self) -> object:
        """What calls for a frame at once. All else waits for the status bar's turn, so stillness is cheap."""
        session, view = self.session, self.view
        behind = session.is_live and view.mode is Mode.PAUSED and view.span and view.end_s < view.span[1]
        return (
            None if behind else session.history.version,
            (session.source_number, session.parameters, session.markers),
            (view.mode, view.start_s, view.end_s, view.cursor_s, view.selection),
            self.area.news(),
        )

    def _show_result(self) -> None:
        if self._timer.isActive():
            self.refresh()

    def _read_frame(self) -> Frame:
        session, view = self.session, self.view
        version = session.history.version  # First, so that data which arrive during the redraw cause another.
        span = session.history.span()
        view.advance(span)
        if span and not session.is_live and view.cursor_s is None and version != self._rest_for:
            self._rest_for, view.rest_s = version, last_attitude_s(session.history, span)
        return Frame(
            version,
            view.start_s,
            view.end_s,
            view.moment_s,
            view.selection,
            session.history.signals(),
            session.parameters,
            session.reasons(),
            session.remarks(),
            stream_alerts(session, view.start_s, view.end_s),
            session.markers,
            waiting="" if span else self._why_empty(),
        )

    def _why_empty(self) -> str:
        status = self.session.status
        if status.phase in ("compiling", "loading"):
            return status.text
        if self.session.is_live:
            return "No samples yet. The link layout shows what arrives."
        return "Nothing is open. Connect a link, or open a log or a demo."

    def _show_channel(self, name: str) -> None:
        dock = self.area.docks["raw"]
        dock.show()
        dock.raise_()
        if isinstance(dock.panel, PlotPanel):
            dock.panel.show_trace("extra", name)

    def _dismiss(self) -> None:
        if self.banner.isHidden():
            self.assumption_bar.dismiss()
        self.banner.hide()

    def _toggle_recording(self) -> None:
        active = (recording := self.session.recording) is not None and recording.active
        self.context.attempt(self.session.stop_recording if active else self.session.start_recording)

    def _show_mode(self) -> None:
        for name, mode in (("follow", Mode.FOLLOWING), ("whole", Mode.WHOLE)):
            self.commands[name].setChecked(self.view.mode is mode)
        recording = self.session.recording
        self.commands["record"].setChecked(recording is not None and recording.active)
        for name in ("follow", "record"):
            self.commands[name].setEnabled(self.session.is_live)
        self.commands["mark"].setEnabled(self.view.span is not None)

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
        view, panels = QMenu("&View", self), QMenu("&Panels", self)
        self.commands.add(
            self.source_menu, "record", "&Record", "Ctrl+R", self._toggle_recording, checkable=True
        )
        self.commands.add(self.source_menu, "mark", "&Mark…", "M", self.ask_for_marker)

        times = self.view
        self.commands.add(
            view, "follow", "&Follow live", "F", partial(times.set_mode, Mode.FOLLOWING), checkable=True
        )
        self.commands.add(
            view, "whole", "Show &all", "A", partial(times.set_mode, Mode.WHOLE), checkable=True
        )
        self.commands.add(view, "zoom in", "Zoom &in", "+ =", partial(times.zoom, 0.5))
        self.commands.add(view, "zoom out", "Zoom &out", "-", partial(times.zoom, 2.0))
        view.addSeparator()
        for name in THEMES:
            self.commands.add(
                view, name, f"&{name.capitalize()} theme", "", partial(self.set_theme, name), checkable=True
            )
        view.addSeparator()
        self.commands.add(view, "messages", "&Messages…", "Ctrl+M", self.banner.show_all)
        self.commands.add(view, "assumed", "&What was assumed…", "", self.assumption_bar.show_all)
        self.commands.add(view, "dismiss", "Di&smiss the message", "Esc", self._dismiss)

        for dock in self.area.docks.values():
            panels.addAction(dock.toggleViewAction())
        bar = self.menuBar()
        assert bar is not None
        menus = [self.file_menu, self.source_menu, self.replay_menu, self.tune_menu, view, self.plot_menu]
        menus += [panels, self.layout_menu, self.export_menu]
        self.help_menu = HelpMenu(self.commands, menus)
        for menu in (*menus, self.help_menu):
            bar.addMenu(menu)


def _dropped_files(event: QDropEvent) -> list[Path]:
    data = event.mimeData()
    return [Path(url.toLocalFile()) for url in (data.urls() if data else ()) if url.isLocalFile()]
