"""Taking results away: a range of data, a picture of a panel, or the firmware's header."""

from functools import partial
from pathlib import Path

import numpy as np
from PyQt6.QtWidgets import QMenu

from app.kit.panel import Context
from app.kit.prompts import ask_for_picture, ask_to_write, input_dialog
from app.session.export import export_range
from app.window.docks import DockArea
from app.window.menus.commands import Commands
from app.window.panel_dock import PanelDock
from recordings.export.c_header import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, write_header

_DATA = {"csv": "CSV", "mcap": "MCAP, with samples and estimates"}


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
        what = "estimates" if estimates else "samples"

        def export(path: Path) -> None:
            work = partial(export_range, session, path, start_s, end_s, estimates=estimates)
            session.write_in_background(work, f"Writing {path.name}", f"Wrote {path}.")

        title = f"Export the {what} from {start_s:.2f} s to {end_s:.2f} s"
        ask_to_write(self._context, self._window, title, _DATA, export, self._suggested(what))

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
        dialog.doubleValueSelected.connect(self._ask_for_header)
        dialog.open()

    def _ask_for_header(self, rate_hz: float) -> None:
        session = self._context.session

        def save(path: Path) -> None:
            write_header(path, session.offsets.learned_parameters(), rate_hz)
            self._context.messages.add("info", f"Wrote {path}, for {rate_hz:g} Hz.")
            session.offsets.warn_if_implausible()

        suggested = Path("gyrodeck_coefficients.h")
        ask_to_write(self._context, self._window, "Save the header", {"h": "C headers"}, save, suggested)
