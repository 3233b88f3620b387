"""The View menu: the range in time, the theme, and the messages."""

from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QMenu

from app.kit.messages import MessageBanner
from app.kit.panel import Context
from app.kit.theme import THEMES
from app.session.time_view import Mode
from app.window.bars.assumption_bar import AssumptionBar
from app.window.menus.commands import Commands

_MODES = (("follow", "&Follow live", "F", Mode.FOLLOWING), ("whole", "Show &all", "A", Mode.WHOLE))


class ViewMenu(QMenu):
    def __init__(
        self,
        context: Context,
        commands: Commands,
        banner: MessageBanner,
        assumptions: AssumptionBar,
        set_theme: Callable[[str], None],
    ) -> None:
        super().__init__("&View", commands.window)
        self._context, self._commands = context, commands
        self._banner, self._assumptions = banner, assumptions
        for name, text, key, mode in _MODES:
            commands.add(self, name, text, key, partial(context.view.set_mode, mode), checkable=True)
        commands.add(self, "zoom in", "Zoom &in", "+ =", partial(context.view.zoom, 0.5))
        commands.add(self, "zoom out", "Zoom &out", "-", partial(context.view.zoom, 2.0))
        self.addSeparator()
        for name in THEMES:
            commands.add(
                self, name, f"&{name.capitalize()} theme", "", partial(set_theme, name), checkable=True
            )
        self.addSeparator()
        commands.add(self, "messages", "&Messages…", "Ctrl+M", banner.show_all)
        commands.add(self, "assumed", "&What was assumed…", "", assumptions.show_all)
        commands.add(self, "dismiss", "Di&smiss the message", "Esc", self._dismiss)

    def refresh(self) -> None:
        for name, _, _, mode in _MODES:
            self._commands[name].setChecked(self._context.view.mode is mode)
        self._commands["follow"].setEnabled(self._context.session.source.is_live)

    def _dismiss(self) -> None:
        if self._banner.isHidden():
            self._assumptions.dismiss()
        self._banner.hide()
