"""The bars that are always there: the tools, the replay's transport, and the status."""

from collections.abc import Iterable, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QIcon
from PyQt6.QtWidgets import (
    QComboBox,
    QHBoxLayout,
    QProgressBar,
    QSizePolicy,
    QStatusBar,
    QToolBar,
    QToolButton,
    QVBoxLayout,
    QWidget,
)

from app.kit.icons import transport_icons
from app.kit.panel import Context
from app.kit.widgets import plain_label, plain_tip, tool_button
from app.session.playback import SPEEDS, Playback
from app.session.session import Session
from app.window.commands import Commands
from app.window.timeline.strip import Timeline

# Each command's name, and a label that stays short whatever its menu entry says.
_GROUPS = (
    {"connect": "Connect", "open": "Open log"},
    {"record": "Record", "mark": "Mark"},
    {"undo": "Undo", "redo": "Redo", "pin": "Pin"},
)


class _Gap(QWidget):
    """Takes the room that is left and asks for none, so a long alert cannot push the presets off the bar."""

    def __init__(self, alert: QWidget) -> None:
        super().__init__()
        self.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Preferred)
        alert.setMinimumWidth(1)
        inner = QWidget()
        inner.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        for outside, inside in ((self, inner), (inner, alert)):
            row = QHBoxLayout(outside)
            row.setContentsMargins(2, 1, 2, 1)
            row.addWidget(inside, 0, Qt.AlignmentFlag.AlignCenter if inside is alert else Qt.AlignmentFlag(0))


class ToolBar(QToolBar):
    def __init__(self, commands: Commands, alert: QWidget, presets: Iterable[QAction]) -> None:
        super().__init__("Tools", commands.window)
        self.setMovable(False)
        self.setContextMenuPolicy(Qt.ContextMenuPolicy.PreventContextMenu)
        for group in _GROUPS:
            if self.actions():
                self.addSeparator()
            for name, label in group.items():
                commands[name].setIconText(label)
                self.addAction(commands[name])
        self.addWidget(_Gap(alert))
        self.addWidget(plain_label("Layout ", muted=True))
        self.addActions(presets)


class TransportBar(QWidget):
    def __init__(self, context: Context, commands: Commands, playback: Playback) -> None:
        super().__init__()
        self._context, self._commands, self._playback = context, commands, playback
        self._icons: dict[str, QIcon] = {}
        self._shown_running: bool | None = None
        self.buttons: dict[str, QToolButton] = {}
        self.timeline = Timeline(context)
        self.clock = plain_label()
        self.clock.setStyleSheet("font-weight: bold; padding-left: 4px;")
        self.clock.setToolTip("The cursor's time")
        self.selected = plain_label(muted=True)
        self.selected.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        for label in (self.clock, self.selected):  # Or the timeline would twitch with every digit.
            label.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.speed = QComboBox()
        self.speed.addItems([f"{speed:g}×" for speed in SPEEDS])
        self.speed.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.speed.setAccessibleName("Speed")
        self.speed.setToolTip("Speed ([ and ])")
        self.speed.activated.connect(self._speed_chosen)

        moves = [self._button(name) for name in ("start", "step back", "play", "step on", "end", "loop")]
        left = self._block([*moves, self.speed], [self.clock, self.selected, self._button("deselect")])
        zooms = [self._button(name) for name in ("zoom out", "zoom in", "whole")]
        row = QHBoxLayout(self)
        row.setContentsMargins(0, 0, 0, 0)
        row.setSpacing(4)
        row.addLayout(left)
        row.addWidget(self.timeline, 1)
        row.addLayout(self._block(zooms, [self._button("follow")]))
        self.buttons["follow"].setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)

    def apply_theme(self) -> None:
        self._icons, self._shown_running = transport_icons(self._context.theme), None
        for name in self._icons.keys() & self.buttons.keys():
            self._commands[name].setIcon(self._icons[name])
            self._commands[name].setIconVisibleInMenu(False)

    def refresh(self, force: bool = False) -> None:
        view, playback = self._context.view, self._playback
        if playback.running != self._shown_running:
            self._shown_running = playback.running
            self._commands["play"].setIcon(self._icons["pause" if playback.running else "play"])
        self.speed.setCurrentIndex(SPEEDS.index(playback.speed))
        self.speed.setEnabled(view.span is not None)
        self.clock.setText(f"{view.moment_s:z.3f} s" if view.span else "")
        start_s, end_s = view.selection or (0.0, 0.0)
        self.selected.setText(f"{end_s - start_s:.{2 if end_s - start_s < 100 else 0}f} s selected")
        self.selected.setToolTip(f"From {start_s:z.3f} s to {end_s:z.3f} s")
        for widget in (self.selected, self.buttons["deselect"]):
            widget.setVisible(view.selection is not None)
        self.timeline.refresh(force)

    def _speed_chosen(self, index: int) -> None:
        self._playback.speed = SPEEDS[index]

    def _button(self, name: str) -> QToolButton:
        self.buttons[name] = button = QToolButton()
        button.setDefaultAction(self._commands[name])
        button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        button.setAutoRepeat(name.startswith("step"))
        return button

    @staticmethod
    def _block(*lines: Sequence[QWidget]) -> QVBoxLayout:
        block = QVBoxLayout()
        block.setSpacing(0)
        for widgets in lines:
            line = QHBoxLayout()
            line.setSpacing(1)
            for widget in widgets:
                line.addWidget(widget)
            block.addLayout(line, 1)
        return block


class StatusBar(QStatusBar):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.cancel = tool_button("Cancel", "Stop opening this log", session.source.cancel_loading)
        self.cancel.setStyleSheet("QToolButton { padding: 0 4px; }")
        self.cancel.hide()
        self.source = plain_label()
        self.source.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.link = plain_label(muted=True)
        self.progress = QProgressBar()
        self.progress.setFixedSize(140, 10)
        self.progress.setTextVisible(False)
        self.setSizeGripEnabled(False)
        self.setContentsMargins(6, 0, 6, 0)
        self.addWidget(self.source, 1)
        self.addPermanentWidget(self.progress)
        self.addPermanentWidget(self.cancel)
        self.addPermanentWidget(self.link)
        self.setMinimumHeight(self.cancel.sizeHint().height() + 5)  # No jump when the button comes.

    def refresh(self) -> None:
        session = self._session
        status, health = session.status, session.source.link_health()
        self.source.setText(
            " · ".join(dict.fromkeys(text for text in (session.source.title, status.text) if text))
        )
        self.progress.setVisible(status.phase in ("compiling", "loading") or status.progress is not None)
        self.progress.setRange(0, 0 if status.progress is None else 100)
        self.progress.setValue(round(100 * (status.progress or 0)))
        self.cancel.setVisible(status.phase == "loading")
        parts = []
        if health:
            parts = [str(health.state)[:80], f"{health.bytes_per_s / 1e3:.1f} kB/s"]
            if "imu" in health.streams and (rate_hz := health.streams["imu"].rate_hz):
                parts.append(f"IMU {rate_hz:.0f} Hz")
        if recording := session.recording.status:
            size = f"{recording.size_bytes / 1e6:.1f} MB"
            parts.append(f"● recording, {size}" if recording.active else f"recording stopped at {size}")
        self.link.setToolTip(plain_tip(str(recording.path)) if recording else "")
        self.link.setText(" · ".join(parts))
