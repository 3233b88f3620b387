"""Tables in which the rows of several devices take turns, with a column that says whose each row is."""

import re

import numpy as np

from drivers.text.meaning.column_roles import ColumnRoles, Source
from drivers.text.meaning.names import read_name
from drivers.text.meaning.physics import filled
from fusion.errors import InputError
from fusion.findings import Kind
from fusion.samples import Array

MOST_DEVICES = 32
_MOST_ON_ONE_BOARD = 4
_DEVICE = re.compile(
    r"(?i)(?:device|sensor|imu|node|tag|message)[ _.]?(?:id|name|number|no|index|type|address)?"
    r"|id|i|instance|address|mac|type|设备名称"
)
_XYZ = re.compile(r"(?i)(?:measurement|values?)?[ _.]?[xyz]")


def names_device(name: str) -> bool:
    return _DEVICE.fullmatch(name) is not None


def choose_device(roles: ColumnRoles) -> tuple[int, float] | None:
    """The column and its value in the rows to read, to which the sample is cut; None if all are read."""
    if any(source.label == "t" for source in roles.sources):
        return None
    gyro, accel = roles.of_kind("gyro"), roles.of_kind("accel")
    readings = gyro or accel or [source for source in roles.sources if _XYZ.fullmatch(source.label)]
    if not readings:
        return None
    for source in roles.sources:
        named = names_device(source.label) or source.position in roles.heading.labels
        if source.name and not (named and source.name.kind == "counter"):
            continue
        values = roles.readings(readings[:1])[:, 0] if named else roles.sample[:, readings[0].position]
        marks = _taking_turns(*filled(np.column_stack([roles.sample[:, source.position], values])).T)
        # A column of any other name may be a flag that toggles, unless the readings leap with it.
        leaps = (
            not named
            and bool(marks)
            and _leaps(roles.sample[:, [source.position, *(each.position for each in readings + accel)]])
        )
        if not (named or leaps):
            continue
        labels = [_label(roles, source, mark) for mark in marks]
        kinds = {name.kind for label in labels if (name := read_name(f"{label} x")) and name.doubt < 2}
        if len(kinds) > 1 and not (gyro and accel):
            raise InputError(
                f"Its rows take turns among {', '.join(labels)}, in the same columns. Save each sensor "
                "as a file in one folder, such as Gyroscope.csv and Accelerometer.csv, and open the folder."
            )
        # Beside a column for each sensor, the name of a sensor only says which of them is new.
        if labels and len(kinds) < 2 and (names_device(source.label) or roles.heading.names is None or leaps):
            return _keep(roles, source, marks, labels)
    return None


def _taking_turns(marks: Array, values: Array) -> list[float]:
    """Nothing for a column that counts the rows, or that changes only from one trial to the next."""
    distinct = np.unique(marks)
    if not 1 < len(distinct) <= min(MOST_DEVICES, len(marks) // 3):
        return []
    changes = np.diff(marks) != 0
    if changes.sum() <= max(2 * len(distinct), len(marks) / 100):
        return []
    if len(distinct) > _MOST_ON_ONE_BOARD:
        # A counter that wraps looks the same, but then the readings run on from one row to the next.
        within = np.concatenate([np.diff(values[marks == mark]) for mark in distinct])
        if np.abs(np.diff(values)[changes]).mean() < 1.2 * np.abs(within).mean():
            return []
    return [float(mark) for mark in distinct]


def _leaps(sample: Array) -> bool:
    """Whether readings change far more with the first column than among the rows of one of its values."""
    marks, values = np.hsplit(filled(sample[:20_000]), [1])
    own = [values[marks[:, 0] == mark] for mark in np.unique(marks)]
    within = np.concatenate([np.abs(np.diff(each, axis=0)) for each in own])
    between = np.abs(np.diff(values, axis=0))[np.diff(marks[:, 0]) != 0]
    if len(between) < max(20, len(values) / 3) or not len(within):
        return False
    return bool((between.mean(axis=0) > 5.0 * within.mean(axis=0) + 1e-12).sum() >= 2)


def _label(roles: ColumnRoles, source: Source, mark: float) -> str:
    words = roles.heading.labels.get(source.position)
    return words[int(mark)][:60] if words else f"{source.written}={mark:.15g}"


def _keep(roles: ColumnRoles, source: Source, marks: list[float], labels: list[str]) -> tuple[int, float]:
    number = roles.options.imu or 0
    choices = ", ".join(f"--imu {index} for {label}" for index, label in enumerate(labels))
    column = source.written.removeprefix("column ")
    opening = f"The rows take turns among {len(marks)} devices, by the column {column}"
    if number >= len(marks):
        raise InputError(f"{opening}, so there is no IMU {number}. Give {choices}.")
    sentence = f"{opening}. Only those of {labels[number]} are read"
    if roles.options.imu is None:
        roles.findings.warn(Kind.SOURCE, f"{sentence}; give {choices}.")
    else:
        roles.findings.assume(Kind.SOURCE, f"{sentence}.")
    roles.sample = roles.sample[roles.sample[:, source.position] == marks[number]]
    return source.position, marks[number]
