"""The commands that move the cursor and the selection."""

import math
from functools import partial

from PyQt6.QtWidgets import QMenu

from app.kit.panel import Context
from app.session.playback import Playback
from app.window.menus.commands import Commands


class ReplayMenu(QMenu):
    def __init__(self, context: Context, commands: Commands, playback: Playback) -> None:
        super().__init__("&Replay", commands.window)
        self._context, self._commands, self._playback = context, commands, playback
        view, add = context.view, partial(commands.add, self)
        add("play", "&Play or pause", "Space", playback.toggle)
        add("slower", "Slo&wer", "[", partial(playback.change_speed, -1))
        add("faster", "&Faster", "]", partial(playback.change_speed, 1))
        add("loop", "&Loop the selection", "L", self._toggle_loop, checkable=True)
        self.addSeparator()
        add("step back", "One sample &back", "Left", partial(playback.step, -1))
        add("step on", "One sample &on", "Right", partial(playback.step, 1))
        add("skip back", "One second back", "Shift+Left", partial(playback.skip, -1.0))
        add("skip on", "One second on", "Shift+Right", partial(playback.skip, 1.0))
        add("previous marker", "P&revious marker", "PgUp", partial(self._go_to_marker, -1))
        add("next marker", "&Next marker", "PgDown", partial(self._go_to_marker, 1))
        add("start", "Go to the &start", "Home", partial(view.seek, -math.inf))
        add("end", "Go to the &end", "End", partial(view.seek, math.inf))
        self.addSeparator()
        add("select from", "Select fro&m the cursor", "I", partial(self._select, math.inf))
        add("select to", "Select &to the cursor", "O", partial(self._select, -math.inf))
        add("show selection", "&Zoom to the selection", "Z", self._show_selection)
        add("deselect", "&Clear the selection", "X", partial(setattr, view, "selection", None))
        self._moves = [action for action in self.actions() if not action.isSeparator()]

    def refresh(self) -> None:
        view, commands = self._context.view, self._commands
        marked, selected = bool(self._context.session.source.markers), view.selection is not None
        needs = {
            commands["previous marker"]: marked,
            commands["next marker"]: marked,
            commands["show selection"]: selected,
            commands["deselect"]: selected,
        }
        for action in self._moves:
            action.setEnabled(needs.get(action, view.span is not None))
        commands["loop"].setChecked(self._playback.looping)

    def _toggle_loop(self) -> None:
        self._playback.looping = not self._playback.looping

    def _go_to_marker(self, direction: int) -> None:
        self._playback.go_to_nearest([marker.t for marker in self._context.session.source.markers], direction)

    def _select(self, towards_s: float) -> None:
        """From the cursor to the selection's other edge if that lies this way, or else as far as can be."""
        view = self._context.view
        edge_s = view.selection[1 if towards_s > 0 else 0] if view.selection else towards_s
        view.select(view.moment_s, edge_s if (edge_s - view.moment_s) * towards_s > 0 else towards_s)

    def _show_selection(self) -> None:
        if selection := self._context.view.selection:
            margin_s = 0.05 * (selection[1] - selection[0])
            self._context.view.show_range(selection[0] - margin_s, selection[1] + margin_s)
