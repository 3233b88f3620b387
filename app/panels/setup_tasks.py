"""The guided tasks of the sensor set-up: their prompts, their own inputs, and the maths that each calls."""

from collections.abc import Hashable
from typing import ClassVar

from PyQt6.QtWidgets import QComboBox, QGridLayout, QLineEdit, QWidget

from app.kit.widgets import plain_label
from fusion.calibration import datasheet, stillness
from fusion.calibration.ellipsoid import calibrate_accelerometer, calibrate_magnetometer
from fusion.calibration.gyro import REST_S, zero_gyro
from fusion.calibration.mounting import find_mounting
from fusion.calibration.outcome import Outcome, listed
from fusion.declarations import Value
from fusion.errors import InputError
from fusion.pipeline.parameters import Parameters
from fusion.samples import Table


class Task(QWidget):
    """The widget holds the task's own inputs, if it has any."""

    title: ClassVar[str]
    live_prompt: ClassVar[str]
    log_prompt: ClassVar[str]
    sets: ClassVar[tuple[str, ...]]  # The task counts as set once one of these has left its default.
    stream: ClassVar[str] = "imu"
    captures: ClassVar[bool] = True

    def __init__(self) -> None:
        super().__init__()
        self.grid = QGridLayout(self)
        self.grid.setContentsMargins(0, 0, 0, 0)
        self.grid.setVerticalSpacing(3)

    def inputs(self) -> Hashable:
        return ()

    def work_out(self, samples: Table, parameters: Parameters) -> Outcome:
        raise NotImplementedError


class ScaleTask(Task):
    title = "Scale from a datasheet"
    live_prompt = log_prompt = (
        "For sensors that send counts or volts. Give the zero level in the same unit. "
        "Empty boxes change nothing."
    )
    sets = ("sensor.gyro_scale",)  # The six positions give the other scale too, but never this one.
    captures = False

    def __init__(self) -> None:
        super().__init__()
        self.entries: dict[str, tuple[QLineEdit, QComboBox, QLineEdit]] = {}
        self.grid.addWidget(plain_label("Sensitivity", muted=True), 0, 1, 1, 2)
        self.grid.addWidget(plain_label("Zero level", muted=True), 0, 3)
        for row, (sensor, units) in enumerate(datasheet.UNITS.items(), 1):
            sensitivity, unit, zero_level = self.entries[sensor] = QLineEdit(), QComboBox(), QLineEdit()
            unit.addItems(units)
            self.grid.addWidget(plain_label("Gyro" if sensor == "gyro" else "Accel."), row, 0)
            named = {"sensitivity": sensitivity, "unit": unit, "zero level": zero_level}
            for column, (name, widget) in enumerate(named.items(), 1):
                widget.setAccessibleName(f"{datasheet.TITLES[sensor]} {name}")
                self.grid.addWidget(widget, row, column)
            sensitivity.setToolTip("One number, or three for x, y and z. A sensor that sends °/s or g has 1.")

    def inputs(self) -> tuple[tuple[str, str, str, str], ...]:
        return tuple(
            (sensor, sensitivity.text(), unit.currentText(), zero_level.text())
            for sensor, (sensitivity, unit, zero_level) in self.entries.items()
        )

    def work_out(self, samples: Table, parameters: Parameters) -> Outcome:
        changes: dict[str, Value] = {}
        try:
            for typed in self.inputs():
                changes |= datasheet.from_datasheet(*typed, parameters)
            parameters = parameters.replace(changes)
        except InputError as error:
            return Outcome(str(error))
        lines = [
            f"{datasheet.TITLES[sensor]}: {listed(dict.fromkeys(parameters[name]), '.5g')} {unit} per unit."
            for sensor, unit in (("gyro", "rad/s"), ("accel", "m/s²"))
            if (name := f"sensor.{sensor}_scale") in changes
        ]
        readings = stillness.complete_rows(samples, slice(3, 6)).values
        if not len(readings):
            return Outcome(
                "\n".join([*lines, "There are no three-axis accelerometer samples to check |g| with."]),
                changes,
            )
        size_g = stillness.gravity_in_g(readings, parameters)
        lines.append(
            f"|g| {'would read' if changes else 'now reads'} {size_g:.3f} g. At rest it should be 1."
        )
        warning = "Check the accelerometer's range, unit and zero level." if abs(size_g - 1.0) > 0.15 else ""
        return Outcome("\n".join(lines), changes, warning=warning)


class GyroTask(Task):
    title = "Zero the gyro"
    live_prompt = (
        f"Stop the motors, put the vehicle down, press Start, and leave it for {REST_S:g} s or more."
    )
    log_prompt = f"Uses the longest rest, of {REST_S:g} s or more. Select a range to choose another."
    sets = ("sensor.gyro_offset", "sensor.gyro_zero_time")

    def work_out(self, samples: Table, parameters: Parameters) -> Outcome:
        return zero_gyro(samples, parameters)


class AccelerometerTask(Task):
    title = "Accelerometer, six positions"
    live_prompt = (
        "Press Start, then rest the board on each of its six sides for 2 s, in any order. "
        "A few degrees off does no harm."
    )
    log_prompt = (
        "Finds the still poses by itself. It needs the board resting for 2 s on each of its six sides."
    )
    sets = ("sensor.accel_offset", "sensor.accel_cross")

    def work_out(self, samples: Table, parameters: Parameters) -> Outcome:
        return calibrate_accelerometer(samples, parameters)


class MountingTask(Task):
    title = "Mounting"
    live_prompt = (
        "Stand the vehicle level and press Start. Once “level” is ticked, raise the nose 30° to 90° "
        "with the wings level, and hold it."
    )
    log_prompt = "Select a range that starts with the vehicle still and level, and then holds it nose up."
    sets = ("sensor.mounting",)

    def __init__(self) -> None:
        super().__init__()
        self.kind = QComboBox()
        self.kind.addItems(["Nearest square mounting (steps of 90°)", "Exact rotation, as the poses give it"])
        self.kind.setAccessibleName("Kind of mounting")
        self.grid.addWidget(self.kind)

    def inputs(self) -> bool:
        return self.kind.currentIndex() == 0

    def work_out(self, samples: Table, parameters: Parameters) -> Outcome:
        return find_mounting(samples, parameters, square=self.inputs())


class MagnetometerTask(Task):
    title = "Magnetometer, hard and soft iron"
    live_prompt = (
        "Away from steel, press Start and tumble the whole vehicle slowly every way, "
        "until the six sides fill."
    )
    log_prompt = "Needs a range in which the whole vehicle is tumbled every way, away from steel."
    sets = ("sensor.mag_offset", "sensor.mag_scale", "sensor.mag_cross")
    stream = "mag"

    def work_out(self, samples: Table, parameters: Parameters) -> Outcome:
        return calibrate_magnetometer(samples, parameters)


TASKS = (ScaleTask, GyroTask, AccelerometerTask, MountingTask, MagnetometerTask)
