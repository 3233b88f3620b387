"""The menu of the present source: recording and marking it, its vehicles, IMUs, fields and settings."""

import math
from collections.abc import Callable
from functools import partial

from PyQt6.QtWidgets import QComboBox, QInputDialog, QMenu

from app.kit.panel import Context
from app.kit.prompts import input_dialog
from app.kit.widgets import make_searchable, menu_text
from app.window.menus.commands import Commands

_MOST_CHOICES = 32


class SourceMenu(QMenu):
    def __init__(self, context: Context, commands: Commands, show_channel: Callable[[str], None]) -> None:
        super().__init__("&Source", commands.window)
        self._context, self._commands = context, commands
        self._show_channel = show_channel
        self.vehicles, self.imus = QMenu("&Vehicle", self), QMenu("&IMU", self)
        self.recorded = QMenu("Recorded &parameters", self)
        self.flights, self.topics = QMenu("F&light", self), QMenu("&Topic", self)
        for menu in (self.vehicles, self.imus, self.flights, self.topics, self.recorded):
            self.addAction(menu.menuAction())
        self.recorded.addAction("As at the &start", partial(self._use_recorded, -math.inf))
        self.recorded.addAction("As at the time &shown", lambda: self._use_recorded(context.view.moment_s))
        self.recorded.addAction("As at the &end", partial(self._use_recorded, math.inf))
        self._fields = self.addAction("Plot another &field…", self.ask_for_field)
        commands.add(self, "smooth", "&Smooth the attitude", "", self._toggle_smoothing, checkable=True)
        self.addSeparator()
        commands.add(self, "record", "&Record", "Ctrl+R", self._toggle_recording, checkable=True)
        commands.add(self, "mark", "&Mark…", "M", self._ask_for_marker)
        self.aboutToShow.connect(self.fill)

    def refresh(self) -> None:
        self._commands["record"].setChecked(self._is_recording())
        self._commands["record"].setEnabled(self._context.session.source.is_live)
        self._commands["smooth"].setEnabled(self._context.session.source.log is not None)
        self._commands["mark"].setEnabled(self._context.view.span is not None)

    def fill(self) -> None:
        session = self._context.session
        health, log, options = session.source.link_health(), session.source.log, session.source.options
        vehicles = health.vehicles if health else log.vehicles if log else []
        followed = health.vehicle if health else options.vehicle
        self._offer(self.vehicles, "vehicle", list(vehicles), followed)
        self._offer(self.imus, "imu", list(log.imus) if log else [], options.imu)
        self._offer(self.flights, "flight", list(log.flights) if log else [], log and log.flight)
        self._offer(self.topics, "topic", list(log.topics) if log else [], log and log.topic)
        self.recorded.setEnabled(bool(log and log.parameters))
        if self._fields:
            self._fields.setEnabled(bool(log and log.fields))

    def ask_for_field(self) -> QInputDialog:
        log = self._context.session.source.log
        dialog = input_dialog(self.parentWidget(), "Plot another field", "Type part of a field's name:")
        dialog.setComboBoxItems(["", *sorted(log.fields if log else ())])
        dialog.setComboBoxEditable(True)
        if box := dialog.findChild(QComboBox):
            make_searchable(box)
        dialog.textValueSelected.connect(self._plot_field)
        dialog.open()
        return dialog

    def _is_recording(self) -> bool:
        recording = self._context.session.recording.status
        return recording is not None and recording.active

    def _toggle_smoothing(self) -> None:
        smoothing = self._context.session.smoothing
        smoothing.wanted = not smoothing.wanted

    def _toggle_recording(self) -> None:
        session = self._context.session
        self._context.attempt(session.recording.stop if self._is_recording() else session.recording.start)

    def _ask_for_marker(self) -> None:
        """The marker goes where the key was pressed, however long the note takes to type."""
        t = self._context.view.moment_s
        caveat = "\nIt lasts until another source is opened, and is not stored in the file."
        label = f"A note for {t:.2f} s.{'' if self._is_recording() else caveat}"
        dialog = input_dialog(self.parentWidget(), "Marker", label)
        dialog.textValueSelected.connect(partial(self._context.session.source.mark, t))
        dialog.open()

    def _plot_field(self, name: str) -> None:
        log = self._context.session.source.log
        if log is None or name not in log.fields:
            self._context.messages.add("error", f"The log has no field {name!r}.")
            return
        self._context.session.source.show_field(name)
        self._show_channel(name)

    def _offer(self, menu: QMenu, option: str, choices: list[object], chosen: object) -> None:
        menu.clear()
        menu.setEnabled(len(choices) > 1)
        for choice in choices[:_MOST_CHOICES]:
            reopen = partial(self._context.session.source.reopen, **{option: choice})
            if action := menu.addAction(menu_text(str(choice)), partial(self._context.attempt, reopen)):
                action.setCheckable(True)
                action.setChecked(choice == (choices[0] if chosen is None else chosen))

    def _use_recorded(self, t: float) -> None:
        """A recording may also hold the parameters of a filter that is not loaded now."""
        session = self._context.session
        if (log := session.source.log) is not None:
            recorded = log.parameters_at(t).items()
            self._context.set_parameters(
                {name: value for name, value in recorded if name in session.parameters}
            )
