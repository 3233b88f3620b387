"""The main window: its menus and bars, and the one timer that feeds the panels."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QSize, Qt, QTimer
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import (
    QApplication,
    QFileDialog,
    QHBoxLayout,
    QInputDialog,
    QMainWindow,
    QMenu,
    QSizePolicy,
    QToolBar,
    QVBoxLayout,
    QWidget,
)

from app.alerts import stream_alerts
from app.panels.registry import PANELS
from app.session import Session
from app.window.commands import Commands
from app.window.connect_dialog import ConnectDialog
from app.window.docks import DockArea
from app.window.export_menu import ExportMenu
from app.window.layout_menu import LayoutMenu
from app.window.messages import MessageBanner, MessageLog
from app.window.panel import Context, Frame
from app.window.plot_menu import PlotMenu
from app.window.plot_panel import PlotPanel
from app.window.preferences import Preferences, load_preferences
from app.window.source_menu import SourceMenu
from app.window.status_bar import StatusBar
from app.window.theme import THEMES
from app.window.time_view import Mode, TimeView
from app.window.tune_menu import TuneMenu
from app.window.widgets import AlertLabel, menu_text, plain_label
from drivers.vehicles import SCENARIOS
from fusion.errors import InputError

_FRAME_MS = 33
_SLOWEST_FRAME_MS = 200
_BUSIEST_SHARE = 0.5
_TITLE_BAR_PIXELS = 40
_STATUS_PERIOD_S = 0.25
_SMALLEST = QSize(640, 420)


class MainWindow(QMainWindow):
    """Shows a session, which it neither starts nor closes. `layout` None restores the last arrangement."""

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
        self.status_bar = StatusBar()
        self.commands = Commands(self)
        self.tune_menu = TuneMenu(self.context, self.commands)
        self.plot_menu = PlotMenu(self.context, self.commands, self.area)
        self.export_menu = ExportMenu(self.context, self.commands, self.area)
        self.source_menu = SourceMenu(self.context, self._show_channel, self)
        self.alert = AlertLabel()
        self._source: tuple[int, bool] | None = None
        self._status_due_s = 0.0
        self._worked_s = time.thread_time()
        self._frame_cost_ms = 0.0

        centre = QWidget()
        column = QVBoxLayout(centre)
        column.setContentsMargins(4, 0, 4, 0)
        column.setSpacing(4)
        column.addWidget(self.banner)
        column.addWidget(self.area, 1)
        self.setCentralWidget(centre)
        self.setStatusBar(self.status_bar)
        self._add_menus()
        self._add_tool_bar()
        self.set_theme(self.preferences.theme)
        self._restore_size()
        self.layout_menu.apply(layout)
        # Otherwise a parameter's entry would take the focus, and Space or F would be typed into it.
        self.area.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.area.setFocus()

        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_FRAME_MS)

    def refresh(self, force: bool = False) -> None:
        """Pull what has changed from the session, and redraw the panels in sight; all of them if forced."""
        session = self.session
        for message in session.take_messages():
            self.messages.add(message.level, message.text)
        if self._source != (session.source_number, session.is_live):
            self._source = (session.source_number, session.is_live)
            self.view.reset(session.is_live)
            self.setWindowTitle(f"{session.title} – Gyrodeck" if session.title else "Gyrodeck")
        if force or time.monotonic() >= self._status_due_s:
            self._status_due_s = time.monotonic() + _STATUS_PERIOD_S
            self.status_bar.refresh(session)
        if force:
            for dock in self.area.docks.values():
                dock.invalidate()
        if not self.isMinimized():
            frame = self._read_frame()
            self.alert.show_alerts([*frame.alerts.values(), *self.plot_menu.alarms(frame)])
            self.area.refresh(frame)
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

    def open_log(self, path: Path) -> None:
        self._open(lambda: self.session.open_log(path))

    def open_demo(self, scenario: str) -> None:
        self._open(lambda: self.session.open_demo(scenario))

    def ask_for_link(self) -> ConnectDialog:
        dialog = ConnectDialog(self.session, self.preferences, self)
        dialog.accepted.connect(self._link_opened)
        dialog.open()
        return dialog

    def ask_for_marker(self) -> QInputDialog:
        """The marker goes where the key was pressed, however long the note takes to type."""
        t = self.view.moment_s
        dialog = QInputDialog(self)
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle("Marker")
        dialog.setLabelText(f"A note for {t:.2f} s:")
        dialog.textValueSelected.connect(partial(self.session.mark, t))
        dialog.open()
        return dialog

    def closeEvent(self, event: QCloseEvent | None) -> None:
        self._timer.stop()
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
        self._timer.setInterval(max(_FRAME_MS, round(self._frame_cost_ms / _BUSIEST_SHARE)))
        self.refresh()

    def _read_frame(self) -> Frame:
        session, view = self.session, self.view
        version = session.history.version  # First, so that data which arrive during the redraw cause another.
        span = session.history.span()
        view.advance(span)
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

    def _open(self, action: Callable[[], object]) -> None:
        self.banner.hide()
        if self.context.attempt(action):
            self._source = None

    def _link_opened(self) -> None:
        self.banner.hide()
        self._source = None
        self.context.attempt(self.preferences.save)

    def _ask_for_log(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self, "Open a log", self.preferences.log_folder)
        if name:
            self.preferences.log_folder = str(Path(name).parent)
            self.open_log(Path(name))

    def _show_channel(self, name: str) -> None:
        dock = self.area.docks["raw"]
        dock.show()
        dock.raise_()
        if isinstance(dock.panel, PlotPanel):
            dock.panel.show_trace("extra", name)

    def _toggle_recording(self) -> None:
        active = (recording := self.session.recording) is not None and recording.active
        self.context.attempt(self.session.stop_recording if active else self.session.start_recording)

    def _toggle_pause(self) -> None:
        running = Mode.FOLLOWING if self.session.is_live else Mode.WHOLE
        self.view.set_mode(running if self.view.mode is Mode.PAUSED else Mode.PAUSED)

    def _show_mode(self) -> None:
        for name, mode in (("pause", Mode.PAUSED), ("follow", Mode.FOLLOWING), ("whole", Mode.WHOLE)):
            self.commands[name].setChecked(self.view.mode is mode)
        recording = self.session.recording
        self.commands["record"].setChecked(recording is not None and recording.active)
        for name in ("pause", "follow", "record", "mark"):
            self.commands[name].setEnabled(self.session.is_live)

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
        file, view, panels = (QMenu(title, self) for title in ("&File", "&View", "&Panels"))
        self.commands.add(file, "connect", "&Connect…", "Ctrl+K", self.ask_for_link)
        self.commands.add(file, "open", "&Open log…", "Ctrl+O", self._ask_for_log)
        demos = QMenu("&Demo", self)
        for name, scenario in SCENARIOS.items():
            text = menu_text(f"{name.capitalize()}: {scenario.description}")
            self.commands.add(demos, f"demo {name}", text, "", partial(self.open_demo, name))
        file.addMenu(demos)
        self.commands.add(
            file, "close", "C&lose source", "Ctrl+W", partial(self._open, self.session.close_source)
        )
        file.addSeparator()
        self.commands.add(file, "quit", "&Quit", "Ctrl+Q", self.close)

        self.commands.add(
            self.source_menu, "record", "&Record", "Ctrl+R", self._toggle_recording, checkable=True
        )
        self.commands.add(self.source_menu, "mark", "&Mark…", "M", self.ask_for_marker)

        times = self.view
        self.commands.add(view, "pause", "&Pause", "Space", self._toggle_pause, checkable=True)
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
        self.commands.add(view, "dismiss", "Di&smiss the message", "Esc", self.banner.hide)

        for dock in self.area.docks.values():
            panels.addAction(dock.toggleViewAction())
        bar = self.menuBar()
        assert bar is not None
        for menu in (
            file,
            self.source_menu,
            self.tune_menu,
            view,
            self.plot_menu,
            panels,
            self.layout_menu,
            self.export_menu,
        ):
            bar.addMenu(menu)

    def _add_tool_bar(self) -> None:
        bar = QToolBar("Tools", self)
        bar.setMovable(False)
        bar.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.NoContextMenu)
        for index, group in enumerate(
            (("connect", "open"), ("record", "mark"), ("pause", "follow", "whole"), ("zoom in", "zoom out"))
        ):
            if index:
                bar.addSeparator()
            bar.addActions(self.commands[name] for name in group)
        gap = QWidget()
        gap.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        row = QHBoxLayout(gap)
        row.setContentsMargins(0, 2, 0, 2)
        row.addWidget(self.alert, 0, Qt.AlignmentFlag.AlignCenter)
        bar.addWidget(gap)
        bar.addWidget(plain_label("Layout ", muted=True))
        bar.addActions(self.layout_menu.preset_actions.values())
        self.addToolBar(bar)
