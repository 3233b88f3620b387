"""The Tune and Export menus: undo, profiles and the user's filters, and taking the results away."""

from functools import partial
from pathlib import Path

import numpy as np
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QMenu

from app.kit.panel import Context
from app.kit.prompts import ask_for_file, ask_for_picture, ask_to_write, input_dialog
from app.kit.widgets import menu_text
from app.session.export import Export
from app.session.profile_file import last_profile_path
from app.session.undo import Step
from app.window.commands import Commands
from app.window.docks import DockArea
from app.window.panel_dock import PanelDock
from drivers.user_filters.loading import PUBLISHED
from fusion.estimators.offsets import TABLE_PARAMETERS
from fusion.pipeline.parameters import Parameters
from recordings.export.c_header import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, write_header
from recordings.profiles import Profile

_PROFILES = {"toml": "Profiles"}
# These describe the vehicle and took work to measure, so a reset of the tuning keeps them.
_KEPT_BY_A_RESET = ("sensor.", *TABLE_PARAMETERS, "offsets.frozen")
_DATA = {"csv": "CSV", "mcap": "MCAP, with samples and estimates"}


class TuneMenu(QMenu):
    def __init__(self, context: Context, commands: Commands) -> None:
        super().__init__("&Tune", commands.window)
        self._context = context
        self._window = commands.window
        self._undo = commands.add(self, "undo", "&Undo", "Ctrl+Z", lambda: context.take(context.undo.undo()))
        self._redo = commands.add(
            self, "redo", "&Redo", "Ctrl+Shift+Z Ctrl+Y", lambda: context.take(context.undo.redo())
        )
        commands.add(self, "reset", "Reset the tuning to its &defaults", "", self._reset)
        self.addSeparator()
        commands.add(self, "open profile", "&Open profile…", "Ctrl+Shift+O", self._ask_to_open)
        self._save = commands.add(self, "save profile", "&Save profile", "Ctrl+S", self._save_or_ask)
        commands.add(self, "save profile as", "Save profile &as…", "Ctrl+Shift+S", self._ask_to_save)
        self._last = commands.add(
            self, "last parameters", "Restore the &last unsaved parameters", "", self._restore
        )
        self.addSeparator()
        self._adding, self._removal = QMenu("Add &filter", self), QMenu("Re&move filter", self)
        commands.add(self._adding, "add filter", "Run your &own Python or C file…", "", self._ask_for_filter)
        for name, path in PUBLISHED.items():
            commands.add(self._adding, f"add {name}", name.capitalize(), "", partial(self.add_filter, path))
        self.addActions(filter(None, (self._adding.menuAction(), self._removal.menuAction())))
        self.aboutToShow.connect(self._describe)

    def refresh(self) -> None:
        undo = self._context.undo
        if QApplication.mouseButtons() == Qt.MouseButton.NoButton:
            undo.end_drag()
        self._undo.setEnabled(bool(undo.done))
        self._redo.setEnabled(bool(undo.undone))

    def open_profile(self, path: Path) -> None:
        def load() -> None:
            with self._context.undoable():
                self._context.session.profile.open(path)
            self._context.messages.add("info", f"Using the profile {path.name}.")

        self._context.attempt(load)

    def save_profile(self, path: Path) -> None:
        if self._context.attempt(lambda: self._context.session.profile.save(path)):
            self._context.messages.add("info", f"Saved the profile {path}.")

    def add_filter(self, path: Path) -> None:
        self._context.attempt(partial(self._context.session.filters.add, path))

    def _ask_for_filter(self) -> None:
        ask_for_file(self._window, "Run a filter's code", {"py *.c": "Python or C filters"}, self.add_filter)

    def _describe(self) -> None:
        filters = self._context.session.filters
        self._removal.clear()
        self._removal.setEnabled(bool(filters.watched))
        for name in filters.watched:
            self._removal.addAction(name, partial(filters.remove, name))
        undo, profile = self._context.undo, self._context.session.source.profile_path
        for action, verb, steps in ((self._undo, "&Undo", undo.done), (self._redo, "&Redo", undo.undone)):
            action.setText(f"{verb} {_named(steps[-1])}" if steps else verb)
            action.setIconText(verb[1:])
        self._save.setText(f"&Save profile {menu_text(profile.name)}" if profile else "&Save profile…")
        self._last.setEnabled(last_profile_path().exists())

    def _reset(self) -> None:
        self._context.set_parameters(
            {
                name: each.default
                for name, each in self._context.session.registry.parameters.items()
                if not name.startswith(_KEPT_BY_A_RESET)
            }
        )

    def _restore(self) -> None:
        self._context.attempt(
            lambda: self._context.set_parameters(
                Profile.load(last_profile_path(), registry=self._context.session.registry).parameters
            )
        )

    def _ask_to_open(self) -> None:
        ask_for_file(self._window, "Open a profile", _PROFILES, self.open_profile)

    def _ask_to_save(self) -> None:
        suggested = self._context.session.source.profile_path or Path("vehicle.toml")
        ask_for_file(self._window, "Save the profile", _PROFILES, self.save_profile, suggested)

    def _save_or_ask(self) -> None:
        if (profile := self._context.session.source.profile_path) is None:
            self._ask_to_save()
        else:
            self.save_profile(profile)


def _named(step: Step) -> str:
    return next(iter(step.after)) if len(step.after) == 1 else f"{len(step.after)} parameters"


class ExportMenu(QMenu):
    def __init__(self, context: Context, commands: Commands, area: DockArea) -> None:
        super().__init__("&Export", commands.window)
        self._context = context
        self._window = commands.window
        self._area = area
        commands.add(
            self, "export estimates", "&Estimates of the range…", "Ctrl+E", partial(self._ask_for_data, True)
        )
        commands.add(self, "export samples", "&Samples of the range…", "", partial(self._ask_for_data, False))
        self.pictures = QMenu("&Picture of a panel", self)
        self.pictures.aboutToShow.connect(self.list_panels)
        self.addAction(self.pictures.menuAction())
        commands.add(self, "export header", "C &header for the firmware…", "", self._ask_for_rate)

    def list_panels(self) -> None:
        self.pictures.clear()
        for dock in self._area.docks.values():
            if dock.is_seen():
                self.pictures.addAction(f"{dock.windowTitle()}…", partial(self._ask_for_picture, dock))

    def _suggested(self, ending: str) -> Path:
        log = self._context.session.source.log_path
        return log.with_name(f"{log.name.partition('.')[0]}-{ending}") if log else Path(ending)

    def _ask_for_data(self, estimates: bool) -> None:
        session, view = self._context.session, self._context.view
        start_s, end_s = view.selection or (view.start_s, view.end_s)
        what, export = "estimates" if estimates else "samples", Export(session, start_s, end_s)

        def write(path: Path) -> None:
            work = partial(export.write, path, estimates=estimates)
            session.write_in_background(work, f"Writing {path.name}", f"Wrote {path}.")

        title = f"Export the {what} from {start_s:.2f} s to {end_s:.2f} s"
        ask_to_write(self._context, self._window, title, _DATA, write, self._suggested(what))

    def _ask_for_picture(self, dock: PanelDock) -> None:
        suggested = self._suggested(dock.objectName())
        ask_for_picture(self._context, self._window, dock.panel, ("png", "svg"), suggested)

    def _ask_for_rate(self) -> None:
        span = self._context.session.history.span() or (0.0, 0.0)
        steps = np.diff(self._context.session.history.series("gyro_y", span[1] - 10.0, span[1])[0])
        steps = steps[steps > 0.0]
        dialog = input_dialog(
            self._window, "C header", "The rate at which the firmware runs its filters, in Hz:"
        )
        dialog.setDoubleRange(LOWEST_RATE_HZ, HIGHEST_RATE_HZ)
        dialog.setDoubleValue(round(1.0 / float(np.median(steps))) if len(steps) else 100.0)
        learned = self._context.session.offsets.learned_parameters()
        dialog.doubleValueSelected.connect(partial(self._ask_for_header, learned))
        dialog.open()

    def _ask_for_header(self, learned: Parameters, rate_hz: float) -> None:
        def save(path: Path) -> None:
            write_header(path, learned, rate_hz)
            self._context.messages.add("info", f"Wrote {path}, for {rate_hz:g} Hz.")
            self._context.session.offsets.warn_if_doubtful(learned)

        suggested = Path("gyrodeck_coefficients.h")
        ask_to_write(self._context, self._window, "Save the header", {"h": "C headers"}, save, suggested)
