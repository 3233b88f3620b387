"""The foot of the window: the replay's buttons and time, the timeline, and the view's buttons."""

from collections.abc import Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QIcon
from PyQt6.QtWidgets import QComboBox, QHBoxLayout, QSizePolicy, QToolButton, QVBoxLayout, QWidget

from app.kit.icons import transport_icons
from app.kit.panel import Context
from app.kit.widgets import plain_label
from app.session.playback import SPEEDS, Playback
from app.window.menus.commands import Commands
from app.window.timeline.strip import Timeline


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
