"""The menu of what the present source offers: its vehicles, IMUs and fields, and the settings it recorded."""

import math
from collections.abc import Callable
from functools import partial

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QComboBox, QInputDialog, QMenu, QWidget

from app.window.panel import Context
from app.window.widgets import menu_text

_MOST_CHOICES = 32


class SourceMenu(QMenu):
    """Fixed actions may be added; the rest is filled in each time it opens."""

    def __init__(self, context: Context, show_channel: Callable[[str], None], parent: QWidget) -> None:
        super().__init__("&Source", parent)
        self._context = context
        self._show_channel = show_channel
        self.vehicles, self.imus = QMenu("&Vehicle", self), QMenu("&IMU", self)
        self.recorded = QMenu("Recorded &parameters", self)
        for menu in (self.vehicles, self.imus, self.recorded):
            self.addAction(menu.menuAction())
        self.recorded.addAction("As at the &start", partial(self._use_recorded, -math.inf))
        self.recorded.addAction("As at the time &shown", lambda: self._use_recorded(context.view.moment_s))
        self.recorded.addAction("As at the &end", partial(self._use_recorded, math.inf))
        self._fields = self.addAction("Plot another &field…", self.ask_for_field)
        self.addSeparator()
        self.aboutToShow.connect(self.fill)

    def fill(self) -> None:
        session = self._context.session
        health, log, options = session.link_health(), session.log, session.source_options
        vehicles = health.vehicles if health else log.vehicles if log else []
        followed = health.vehicle if health else options.vehicle
        self._offer(self.vehicles, "vehicle", list(vehicles), followed)
        self._offer(self.imus, "imu", list(log.imus) if log else [], options.imu)
        self.recorded.setEnabled(bool(log and log.parameters))
        if self._fields:
            self._fields.setEnabled(bool(log and log.fields))

    def ask_for_field(self) -> QInputDialog:
        log = self._context.session.log
        dialog = QInputDialog(self.parentWidget())
        dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        dialog.setWindowTitle("Plot another field")
        dialog.setLabelText("Type part of a field's name:")
        dialog.setComboBoxItems(["", *sorted(log.fields if log else ())])
        dialog.setComboBoxEditable(True)
        if (box := dialog.findChild(QComboBox)) and (completer := box.completer()):
            completer.setFilterMode(Qt.MatchFlag.MatchContains)
            completer.setCompletionMode(completer.CompletionMode.PopupCompletion)
        dialog.textValueSelected.connect(self._plot_field)
        dialog.open()
        return dialog

    def _plot_field(self, name: str) -> None:
        log = self._context.session.log
        if log is None or name not in log.fields:
            self._context.messages.add("error", f"The log has no field {name!r}.")
            return
        self._context.session.show_field(name)
        self._show_channel(name)

    def _offer(self, menu: QMenu, option: str, choices: list[object], chosen: object) -> None:
        menu.clear()
        menu.setEnabled(len(choices) > 1)
        for choice in choices[:_MOST_CHOICES]:
            reopen = partial(self._context.session.reopen, **{option: choice})
            if action := menu.addAction(menu_text(str(choice)), partial(self._context.attempt, reopen)):
                action.setCheckable(True)
                action.setChecked(choice == (choices[0] if chosen is None else chosen))

    def _use_recorded(self, t: float) -> None:
        if (log := self._context.session.log) is not None:
            self._context.set_parameters(log.parameters_at(t))
