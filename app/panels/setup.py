"""Sensor set-up: guided tasks that find the `sensor.*` parameters, from a live link or a log."""

import math
from collections.abc import Mapping

import numpy as np
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QColor, QPainter, QPaintEvent
from PyQt6.QtWidgets import QFrame, QHBoxLayout, QListWidget, QVBoxLayout, QWidget

from app.kit.panel import Context, Frame, Panel
from app.kit.theme import blend
from app.kit.widgets import plain_label, push_button
from app.panels.setup_tasks import TASKS, MountingTask, Task
from fusion.calibration.mounting import find_mounting
from fusion.calibration.outcome import Outcome
from fusion.calibration.stillness import ends_still
from fusion.declarations import Value
from fusion.pipeline import sensor_setup
from fusion.pipeline.parameters import Parameters
from fusion.samples import STREAM_COLUMNS, Table, empty_table

_RECENT_S = 2.0


class Steps(QWidget):
    """A box for each pose or direction, which fills as it is seen."""

    def __init__(self, context: Context) -> None:
        super().__init__()
        self._context = context
        self.shares: Mapping[str, float] = {}
        self.setFixedHeight(self.fontMetrics().height() + 10)

    def show_shares(self, shares: Mapping[str, float]) -> None:
        self.shares = shares
        self.setVisible(bool(shares))
        self.update()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        theme, width = self._context.theme, (self.width() + 3) / max(len(self.shares), 1)
        with QPainter(self) as painter:
            for index, (name, share) in enumerate(self.shares.items()):
                box = QRectF(index * width, 0, width - 3, self.height())
                painter.fillRect(box, QColor(theme.control))
                filled = box.adjusted(0, 0, (share - 1.0) * box.width(), 0)
                painter.fillRect(filled, blend(theme.surface, theme.level_colour("good"), 0.45))
                painter.setPen(QColor(theme.text if share else theme.muted))
                ticked = f"✓ {name}"
                fits = self.fontMetrics().horizontalAdvance(ticked) < box.width()
                painter.drawText(box, Qt.AlignmentFlag.AlignCenter, ticked if share >= 1.0 and fits else name)


class SetupPanel(Panel):
    name = "setup"
    title = "Sensor set-up"
    period_s = 0.25

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.tasks: list[Task] = [kind() for kind in TASKS]
        self.outcome = Outcome("")
        self._frame: Frame | None = None
        self._source = -1
        self._captures: dict[Task, tuple[float, float]] = {}  # One that goes on ends at infinity.
        self._worked_out_for: object = None
        self._mounting: tuple[Table, bool, Value] | None = None  # The samples behind it, `square`, its value.

        self.list = QListWidget()
        self.list.setAccessibleName("Set-up task")
        self.list.addItems([task.title for task in self.tasks])
        self.list.setStyleSheet("QListWidget::item { padding: 2px; }")
        self.list.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.list.setFixedHeight(len(TASKS) * (self.list.sizeHintForRow(0) + 1) + 4)
        self.list.setCurrentRow(0)
        self.prompt, self.source = plain_label(wrap=True), plain_label(muted=True, wrap=True)
        self.steps = Steps(context)
        self.verdict, self.warning = plain_label(wrap=True), plain_label(wrap=True)
        self.start_button, self.apply_button = push_button("Start"), push_button("Apply")
        self.save_button = push_button("Save profile")
        self.list.currentRowChanged.connect(self._show)
        self.start_button.clicked.connect(self._start_or_stop)
        self.apply_button.clicked.connect(self._apply)
        self.save_button.clicked.connect(self._save)

        column, buttons = QVBoxLayout(self), QHBoxLayout()
        column.setContentsMargins(8, 6, 8, 6)
        buttons.addWidget(self.start_button)
        buttons.addWidget(self.apply_button)
        buttons.addStretch(1)
        buttons.addWidget(self.save_button)
        for widget in (self.list, self.prompt, *self.tasks):
            column.addWidget(widget)
        column.addLayout(buttons)
        self._warning_box = _box(self.warning, "warning")
        for widget in (self.source, self.steps, _box(self.verdict, "info"), self._warning_box):
            column.addWidget(widget)
        column.addStretch(1)
        self._show()

    @property
    def task(self) -> Task:
        return self.tasks[max(self.list.currentRow(), 0)]

    def refresh(self, frame: Frame) -> None:
        self._frame = frame
        self._show()

    def _show(self) -> None:
        session, task = self.context.session, self.task
        if self._source != session.source.number:
            self._source, self._captures = session.source.number, {}
        parameters = session.parameters
        changed = parameters.changed()
        for row, each in enumerate(self.tasks):
            each.setVisible(each is task and each.grid.count() > 0)
            is_set = any(name in changed for name in each.sets)
            if item := self.list.item(row):
                item.setText(each.title + ("  ·  set" if is_set else ""))
        extent, source = self._extent()
        settings = [parameters[parameter.name] for parameter in sensor_setup.PARAMETERS]
        occasion = (task, task.inputs(), self._source, extent, source if extent is None else "", settings)
        if occasion != self._worked_out_for:
            self._worked_out_for = occasion
            waits = extent is None and task.captures
            self.outcome = Outcome(source) if waits else task.work_out(self._samples(extent), parameters)
        changes = self.outcome.changes
        in_force = bool(changes) and all(_same(parameters[name], value) for name, value in changes.items())
        self.prompt.setText(task.log_prompt if session.source.log is not None else task.live_prompt)
        self.source.setText(source)
        self.source.setVisible(extent is not None)
        self.steps.show_shares(self.outcome.steps)
        self.verdict.setText(self.outcome.text)
        self.warning.setText(self._lost_axes(parameters) or self.outcome.warning)
        self._warning_box.setVisible(bool(self.warning.text()))
        self.start_button.setVisible(session.source.is_live and task.captures)
        self.start_button.setText(
            "Stop" if self._capturing else "Start again" if task in self._captures else "Start"
        )
        self.apply_button.setText("Applied" if in_force else "Apply")
        self.apply_button.setEnabled(bool(changes) and not in_force)

    def _lost_axes(self, parameters: Parameters) -> str:
        signals = self._frame.signals if self._frame else {}
        absent = [name for name in STREAM_COLUMNS["imu"] if name not in signals]
        askew = any(angle % 90.0 for angle in parameters["sensor.mounting"])
        if 0 < len(absent) < 6 and (askew or any(parameters["sensor.accel_cross"])):
            return (
                f"This source lacks {', '.join(absent)}. A mounting that is not square, or cross-axis terms, "
                "mix them into the other axes and leave estimates empty."
            )
        return ""

    @property
    def _capturing(self) -> bool:
        return (
            self.context.session.source.is_live and self._captures.get(self.task, (0.0, 0.0))[1] == math.inf
        )

    def _extent(self) -> tuple[tuple[float, float] | None, str]:
        """The range that the task works on, and words for it; or None, and what to do about that."""
        session, task = self.context.session, self.task
        span, selection = session.history.span(), self._frame.selection if self._frame else None
        if span is None:
            return None, "There are no samples yet. Connect a link, or open a log."
        if selection and not self._capturing:
            return selection, f"From the selection, {selection[0]:.1f} to {selection[1]:.1f} s."
        if task in self._captures:
            start_s, end_s = self._captures[task][0], min(self._captures[task][1], span[1])
            words = (
                f"Capturing: {end_s - start_s:.0f} s."
                if self._capturing
                else f"Captured {end_s - start_s:.0f} s."
            )
            return (start_s, end_s), words + (self._motion(span[1]) if self._capturing else "")
        if not session.source.is_live:
            return span, "From the whole log."
        if task.captures:
            return None, "Press Start when ready." + self._motion(span[1])
        return (span[1] - _RECENT_S, span[1]), f"From the last {_RECENT_S:g} s."

    def _motion(self, now_s: float) -> str:
        recent = self._samples((now_s - _RECENT_S, now_s))
        if self.task.stream != "imu" or not len(recent) or math.isnan(recent.values[-1, 3:].sum()):
            return ""
        return " It is still." if ends_still(recent, self.context.session.parameters) else " It is moving."

    def _samples(self, extent: tuple[float, float] | None) -> Table:
        streams = self.context.session.source.samples(*extent).streams if extent else {}
        return streams.get(self.task.stream, empty_table(STREAM_COLUMNS[self.task.stream]))

    def _start_or_stop(self) -> None:
        if span := self.context.session.history.span():
            capture = (self._captures[self.task][0], span[1]) if self._capturing else (span[1], math.inf)
            self._captures[self.task] = capture
        self._show()

    def _apply(self) -> None:
        if self._capturing:
            self._start_or_stop()
        else:
            self._show()  # What is applied must be what the inputs hold now.
        task, changes = self.task, self.outcome.changes
        if not changes:
            return
        if isinstance(task, MountingTask):
            self._mounting = (self._samples(self._extent()[0]), task.inputs(), changes["sensor.mounting"])
        else:
            changes = changes | self._mounting_after(self.context.session.parameters.replace(changes))
        self.context.set_parameters(changes)
        self._show()

    def _mounting_after(self, parameters: Parameters) -> dict[str, Value]:
        """A mounting found here was seen through the old accelerometer settings, so it is found again."""
        if self._mounting is None or self._mounting[2] != parameters["sensor.mounting"]:
            return {}
        samples, square, before = self._mounting
        changes = find_mounting(samples, parameters, square=square).changes
        self._mounting = (samples, square, changes.get("sensor.mounting", before))
        return changes

    def _save(self) -> None:
        owner = self.parent()  # Not `window()`, which for a floating panel is its dock.
        while owner is not None and not hasattr(owner, "commands"):
            owner = owner.parent()
        if owner is not None:
            owner.commands["save profile"].trigger()


def _same(first: Value, second: Value) -> bool:
    """To the figures that a calibration keeps."""
    return bool(np.allclose(np.array(first), np.array(second), rtol=2e-6, atol=0.0))


def _box(label: QWidget, level: str) -> QFrame:
    box = QFrame()
    box.setProperty("level", level)
    column = QVBoxLayout(box)
    column.setContentsMargins(8, 5, 6, 5)
    column.addWidget(label)
    return box
