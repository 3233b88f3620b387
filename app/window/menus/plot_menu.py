"""Ghosts, new plots and value limits, and the menu on a panel's title."""

from functools import partial
from pathlib import Path

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtWidgets import QMenu

from app.kit.panel import Context
from app.kit.prompts import ask_for_picture, input_dialog
from app.kit.widgets import menu_text
from app.plots.limits import LimitDialog, describe_limit
from app.window.docks import DockArea
from app.window.menus.commands import Commands
from fusion.declarations import Signal


class PlotMenu(QMenu):
    def __init__(self, context: Context, commands: Commands, area: DockArea) -> None:
        super().__init__("Pl&ots", commands.window)
        self._context = context
        self._area = area
        self._plot_state = area.plot_state
        commands.add(self, "find signal", "&Find a signal…", "Ctrl+F", self._find_signal)
        commands.add(self, "new plot", "&New plot panel", "Ctrl+N", self._new_panel)
        self.addSeparator()
        commands.add(self, "pin", "&Pin the curves as ghosts", "P", self._pin)
        commands.add(self, "unpin", "&Unpin the ghosts", "Shift+P", self._plot_state.ghosts.unpin)
        self.addSeparator()
        self.own_panels, self.limits = QMenu("&Your panels", self), QMenu("&Limits", self)
        for menu in (self.own_panels, self.limits):
            self.addAction(menu.menuAction())
        self.title_menu = QMenu(self)
        area.menu_asked.connect(self._show_title_menu)
        self.aboutToShow.connect(self._fill)

    def _find_signal(self) -> None:
        self._area.reveal("signals")
        panel = self._area.docks["signals"].panel
        panel.activateWindow()
        panel.setFocus(Qt.FocusReason.ShortcutFocusReason)

    def _new_panel(self) -> None:
        self._area.plot([], in_new_panel=True)

    def _pin(self) -> None:
        if self._context.session.history.span() is None:
            self._context.messages.add("info", "There are no curves to pin yet.")
        else:
            self._plot_state.ghosts.pin()

    def _fill(self) -> None:
        self.own_panels.clear()
        for name in self._plot_state.plots.titles:
            self.own_panels.addAction(self._area.docks[name].toggleViewAction())
        self.own_panels.setEnabled(not self.own_panels.isEmpty())
        self.limits.clear()
        signals = self._context.session.history.signals()
        for name, limit in self._plot_state.plots.limits.items():
            signal = signals.get(name, Signal(name, name))
            text = f"{signal.label}: {describe_limit(limit)} {signal.unit}".strip()
            self.limits.addAction(menu_text(text) + "…", partial(self._ask_for_limits, signal))
        if self.limits.isEmpty() and (
            hint := self.limits.addAction("Right-click a legend entry to set some")
        ):
            hint.setEnabled(False)

    def _ask_for_limits(self, signal: Signal) -> None:
        LimitDialog(
            signal, self._plot_state.plots.limits[signal.name], self._plot_state.set_limit, self._area
        ).open()

    def _show_title_menu(self, name: str, where: QPoint) -> None:
        menu = self.title_menu
        menu.clear()
        for kind in ("png", "svg"):
            menu.addAction(f"Save as {kind.upper()}…", partial(self._ask_for_picture, name, kind))
        if name in self._plot_state.plots.titles:
            menu.addSeparator()
            menu.addAction("Rename…", partial(self._ask_for_title, name))
            menu.addAction("Remove the panel and its curves", partial(self._plot_state.remove_panel, name))
        menu.popup(where)

    def _ask_for_title(self, name: str) -> None:
        dialog = input_dialog(self._area, "Rename the panel", "Name:")
        dialog.setTextValue(self._plot_state.plots.titles[name])
        dialog.textValueSelected.connect(partial(self._plot_state.rename_panel, name))
        dialog.open()

    def _ask_for_picture(self, name: str, kind: str) -> None:
        suggested = Path(f"{'plot' if name in self._plot_state.plots.titles else name}.{kind}")
        ask_for_picture(self._context, self._area, self._area.docks[name].panel, (kind,), suggested)
