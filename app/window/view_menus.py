"""The View, Replay, Plots and Layout menus: which time, curves and panels are in sight."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QInputDialog, QMenu, QWidget

from app.kit.messages import MessageBanner, MessageLog
from app.kit.panel import Context
from app.kit.prompts import ask_for_picture, input_dialog
from app.kit.theme import THEMES
from app.kit.widgets import menu_text
from app.plots.limits import ask_for_limit, describe_limit
from app.session.playback import Playback
from app.session.system import user_folder
from app.session.time_view import Mode
from app.window.commands import Commands
from app.window.docks import DockArea
from app.window.notice_bars import AssumptionBar
from fusion.declarations import Signal
from fusion.errors import InputError
from layouts.document import LayoutError
from layouts.library import DEFAULT_PRESET, PRESET_NAMES, LayoutLibrary, preset
from recordings.files import atomic_write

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
        ask_for_limit(
            signal, self._plot_state.plots.limits[signal.name], self._plot_state.set_limit, self._area
        )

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


def user_layouts() -> LayoutLibrary:
    return LayoutLibrary(user_folder(), atomic_write)


class LayoutMenu(QMenu):
    def __init__(self, area: DockArea, messages: MessageLog, parent: QWidget) -> None:
        super().__init__("&Layout", parent)
        self._area = area
        self._messages = messages
        self._library = user_layouts()
        self._is_first = True
        self.preset_actions: dict[str, QAction] = {}
        for number, name in enumerate(PRESET_NAMES, 1):
            self.preset_actions[name] = action = QAction(name.capitalize(), self)
            action.setShortcut(QKeySequence(f"Ctrl+{number}"))
            action.setToolTip(f"Arrange the panels as the {name} layout (Ctrl+{number})")
            action.setCheckable(True)
            action.triggered.connect(partial(self._chosen, name))
        self._delete_menu = QMenu("Delete", self)
        self.aboutToShow.connect(self._fill)
        self._fill()

    def apply(self, name: str | None) -> None:
        """Arrange the panels by name, or as they last were. What cannot be used gives way to the default."""
        if self._is_first and name is not None:
            self._keep_last_plots()
        self._is_first = False
        try:
            layout = self._library.load_last() if name is None else self._library.load(name)
            if layout and not self._area.arrange(layout):
                raise LayoutError(f"Qt cannot restore the layout {name or 'of the last run'}.")
        except LayoutError as error:
            self._messages.add("warning", str(error))
            layout = None
        if layout is None:
            name = DEFAULT_PRESET
            self._area.arrange(preset(name))
        for each, action in self.preset_actions.items():
            action.setChecked(each == name)

    def save(self, name: str | None) -> None:
        """Keep the present arrangement under a name, or as the one for the next start."""
        try:
            if name is None:
                self._library.save_last(self._area.capture())
            else:
                self._library.save(name, self._area.capture())
                self._messages.add("info", f"Saved the layout “{name}”.")
        except (LayoutError, InputError) as error:
            self._messages.add("error", str(error))

    def _keep_last_plots(self) -> None:
        """A start with a named layout would otherwise lose them, when it saves its own arrangement."""
        try:
            if last := self._library.load_last():
                self._area.take_in_plots(last)
        except LayoutError as error:
            self._messages.add("warning", str(error))

    def _fill(self) -> None:
        self.clear()
        self._delete_menu.clear()
        self.addActions(self.preset_actions.values())
        self.addSeparator()
        for name in self._library.own_names():
            self.addAction(menu_text(name), partial(self.apply, name))
            self._delete_menu.addAction(menu_text(name), partial(self._delete, name))
        self.addSeparator()
        self.addAction("Save as…", self._ask_name)
        self._delete_menu.setEnabled(not self._delete_menu.isEmpty())
        self.addAction(self._delete_menu.menuAction())

    def _chosen(self, name: str, _checked: bool) -> None:
        self.apply(name)

    def _ask_name(self) -> None:
        prompt = "Name (a layout of yours with this name is replaced):"
        name, accepted = QInputDialog.getText(self.parentWidget(), "Save the layout", prompt)
        if accepted:
            self.save(name.strip())

    def _delete(self, name: str) -> None:
        try:
            self._library.delete(name)
        except LayoutError as error:
            self._messages.add("error", str(error))
