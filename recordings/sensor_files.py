"""A folder or zip with one file for each sensor, as phone apps export, as one table of raw numbers."""

import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from drivers.findings import Findings
from drivers.forms.headers import is_time
from drivers.forms.raw import RawRows, join_rows
from drivers.meaning import Heading
from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.samples import Array, Table, join_streams
from recordings.csv_reader import TextFile, recognizes
from recordings.unpacking import Member

# By a file's name, the first that matches.
_KINDS = {
    "Linear": r"linear|user.?acc|without.?g|ohne.?g",
    "Gravity": r"^gravity|^gravitation",
    "Accelerometer": r"accel|beschleunigung|(?<![a-z])acc(?![a-z])",
    "Gyroscope": r"gyr|rotation.?rate",
    "Magnetometer": r"magnet|(?<![a-z])mag(?![a-z])",
}
_RAW = re.compile(r"(?i)uncal|raw")
_AXIS = re.compile(r"(?i)(?:^|[^a-z]|acc|accel|gyro?|mag|^[agmw])([xyz])(?![a-z])")
# No value is made up across a step of more than this many usual steps.
_GAP_STEPS = 5


class _Sensor(NamedTuple):
    stem: str
    time_name: str
    dated: bool
    t: Array
    values: Array
    units: list[str]


def holds_sensor_files(files: list[Member]) -> bool:
    return any(_kind(file.stem) for file in files)


def merge_sensor_files(
    files: list[Member],
    options: ReadOptions,
    findings: Findings,
    progress: Callable[[float], None] | None = None,
    most_pieces: int | None = None,
) -> RawRows:
    """Gyro and accelerometer share rows. `most_pieces` reads only each file's start. Raises InputError."""
    chosen = _choose(files)
    sensors: dict[str, _Sensor] = {}
    for number, (kind, file) in enumerate(chosen.items()):
        if sensor := _read(file, options, findings, most_pieces):
            sensors[kind] = sensor
        if progress:
            progress((number + 1) / len(chosen))
    used = [sensor.stem for sensor in sensors.values()]
    if len({(sensor.time_name.lower(), sensor.dated) for sensor in sensors.values()}) > 1:
        listing = ", ".join(f"{sensor.time_name} in {sensor.stem}" for sensor in sensors.values())
        raise InputError(f"Its files have different time columns ({listing}). Give them one name and unit.")
    _restore_gravity(sensors, findings)
    if not sensors:
        raise InputError("None of its files holds samples of a gyro, an accelerometer or a magnetometer.")
    findings.assume(f"These files are read, on one clock: {', '.join(used)}.")
    if unused := [file.stem for file in files if file.stem not in used]:
        findings.assume(f"These files are not read: {', '.join(unused)[:400]}.")
    if "Accelerometer" in sensors and _has_apple_signs(files):
        sensors["Accelerometer"].values[:] *= -1
        findings.assume(
            "The metadata says iOS without standardisation, so the acceleration's sign is reversed."
        )
    return _side_by_side(_on_gyro_rows(sensors, findings))


def _kind(stem: str) -> str | None:
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, stem.lower())), None)


def _choose(files: list[Member]) -> dict[str, Member]:
    """For each kind the best file: calibrated before raw, and total acceleration before any other."""

    def rank(file: Member) -> tuple[bool, bool]:
        return bool(_RAW.search(file.stem)), "total" not in file.stem.lower()

    chosen = {}
    for kind in _KINDS:
        found = sorted((file for file in files if file.size and _kind(file.stem) == kind), key=rank)
        if len(found) > 1 and rank(found[0]) == rank(found[1]):
            raise InputError(f"{found[0].name} and {found[1].name} are of one sensor. Keep only one of them.")
        if found:
            chosen[kind] = found[0]
    return chosen


def _read(file: Member, options: ReadOptions, findings: Findings, most_pieces: int | None) -> _Sensor | None:
    damage: list[str] = []
    own = Findings()
    with closing(file.pieces(damage)) as pieces:
        head = next(pieces, b"")
        if not head or not recognizes(head):
            return None
        text = TextFile(
            islice(chain([head], pieces), most_pieces), replace(options, columns=None), own, damage
        )
        blocks = list(text.rows(whole=most_pieces is None))
    for sentence in own.assumptions:
        findings.assume(f"{file.stem}: {sentence}")
    for sentence in damage + own.warnings():
        findings.remark(f"{file.stem}: {sentence}")
    if not blocks:
        return None
    if any(block.heading.names != blocks[0].heading.names for block in blocks):
        raise InputError(f"The header of {file.name} changes on the way.")
    heading, values, _, _ = join_rows(blocks)
    names = heading.names or ()
    times = [index for index, name in enumerate(names) if is_time(name) or index in heading.date_columns]
    axes = {
        match[1].lower(): index
        for index, name in reversed([*enumerate(names)])
        if (match := _AXIS.search(name))
    }
    if not times or len(axes) < 3:
        raise InputError(f"{file.name} needs a header that names a time column and the axes x, y and z.")
    # Nanoseconds from 1970 lose digits in a double, so elapsed time goes first.
    time = min(times, key=lambda index: "elapsed" not in names[index].lower())
    units = heading.units or [" ".join(re.findall(r"[(\[]([^)\]]*)[)\]]", name)[-1:]) for name in names]
    columns = [axes[axis] for axis in "xyz"]
    t, values = values[:, time], values[:, columns]
    whole = np.isfinite(t) & np.isfinite(values).all(axis=1)
    if not whole.all():
        findings.remark(f"{file.stem}: Rows with an empty cell: {(~whole).sum()}. They were skipped.")
    t, values = t[whole], values[whole]
    if len(t) < 2:
        return None
    if (falls := np.diff(t) < 0).any():
        if (t[:-1] - t[1:]).max() > 100 * abs(np.median(np.diff(t))):
            raise InputError(f"The time in {file.name} jumps back, so it cannot be matched with other files.")
        findings.remark(f"{file.stem}: Rows out of order: {falls.sum()}. They were sorted by time.")
        order = np.argsort(t, kind="stable")
        t, values = t[order], values[order]
    time_name = names[time] + (f" ({units[time]})" if heading.units and units[time] else "")
    endings = [f" ({units[index]})" if units[index] else _unit_ending(names[index]) for index in columns]
    return _Sensor(file.stem, time_name, time in heading.date_columns, t, values, endings)


def _unit_ending(name: str) -> str:
    """What follows the axis, as in gyro_x_dps."""
    match = _AXIS.search(name)
    return (
        name[match.end() :] if match and not re.search(r"(?i)axis|acc|gyr|mag", name[match.end() :]) else ""
    )


def _restore_gravity(sensors: dict[str, _Sensor], findings: Findings) -> None:
    """Leave acceleration with gravity where it can be had, whatever the files are called."""
    gravity, linear = sensors.pop("Gravity", None), sensors.pop("Linear", None)
    accel = sensors.get("Accelerometer", linear)
    if accel is None:
        return
    # Without gravity the mean is near zero in any unit, since the speed stays bounded.
    if gravity and accel.units == gravity.units:
        down = _resample(gravity, accel.t)
        known = ~np.isnan(down[:, 0])
        if (accel.values[known] * down[known]).sum() < 0.5 * (down[known] ** 2).sum():
            findings.assume(f"{accel.stem} holds no gravity, so {gravity.stem} is added to it.")
            sensors["Accelerometer"] = accel._replace(t=accel.t[known], values=(accel.values + down)[known])
            return
    if accel is linear:
        findings.remark(
            f"{accel.stem} holds no gravity, so it gives no tilt. Record acceleration with gravity."
        )
        sensors["Linear acceleration"] = accel


def _has_apple_signs(files: list[Member]) -> bool:
    """Sensor Logger on iOS writes gravity's pull, not the force against it, unless told to standardise."""
    for file in files:
        if file.stem == "Metadata" and file.size < 1 << 16:
            lines = b"".join(file.pieces([])).decode(errors="replace").lower().splitlines()
            facts = dict(zip(*(line.split(",") for line in [*lines, "", ""][:2]), strict=False))
            return facts.get("platform") == "ios" and facts.get("standardisation") != "true"
    return False


def _resample(sensor: _Sensor, t: Array) -> Array:
    """Linear between the sensor's samples; NaN outside them and across gaps."""
    after = np.searchsorted(sensor.t, t).clip(1, len(sensor.t) - 1)
    start, end = sensor.t[after - 1], sensor.t[after]
    close = end - start <= _GAP_STEPS * np.median(np.diff(sensor.t))
    values = np.column_stack([np.interp(t, sensor.t, column) for column in sensor.values.T])
    values[~((close & (start < t) & (t < end)) | (t == start) | (t == end))] = np.nan
    return values


def _on_gyro_rows(sensors: dict[str, _Sensor], findings: Findings) -> dict[str, _Sensor]:
    gyro, accel = sensors.get("Gyroscope"), sensors.get("Accelerometer")
    if gyro is None or accel is None or np.array_equal(gyro.t, accel.t):
        return sensors
    values = _resample(accel, gyro.t) if len(accel.t) > 1 else np.full_like(gyro.values, np.nan)
    outside = (gyro.t < accel.t.min(initial=np.inf)) | (gyro.t > accel.t.max(initial=-np.inf))
    if outside.all():
        raise InputError(f"{gyro.stem} and {accel.stem} cover different times, so they share no clock.")
    findings.assume(
        "The accelerometer is interpolated linearly to the gyro's stamps, but not across gaps. "
        f"Gyro rows before its first sample or after its last are left out: {outside.sum()}."
    )
    t = gyro.t[~outside]
    return sensors | {
        "Gyroscope": gyro._replace(t=t, values=gyro.values[~outside]),
        "Accelerometer": accel._replace(t=t, values=values[~outside]),
    }


def _side_by_side(sensors: dict[str, _Sensor]) -> RawRows:
    tables = {kind: Table(sensor.t, sensor.values, _names(kind, sensor)) for kind, sensor in sensors.items()}
    table, first = join_streams(tables), next(iter(sensors.values()))
    heading = Heading((first.time_name, *table.columns), date_columns=frozenset([0] * first.dated))
    values = np.column_stack([table.t, table.values])
    return RawRows(heading, values, np.arange(1, len(table) + 1), np.full(len(table), np.nan))


def _names(kind: str, sensor: _Sensor) -> tuple[str, ...]:
    return tuple(f"{kind} {axis}{unit}" for axis, unit in zip("xyz", sensor.units, strict=True))
