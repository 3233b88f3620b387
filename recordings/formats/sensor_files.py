"""A folder or zip with one file for each sensor, as phone apps export, as one table on one clock."""

import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from drivers.options import ReadOptions
from drivers.tally import Tally
from drivers.text.forms.cells import split_cells
from drivers.text.forms.headers import is_time
from drivers.text.meaning.interpretation import Heading, RawRows, join_rows
from drivers.text.meaning.names import WITHOUT_GRAVITY, read_name
from drivers.text.meaning.physics import USUAL_STEP_S, filled, steady_size
from drivers.text.meaning.sizes import accel_unit
from drivers.text.meaning.timing import rising_share
from fusion.errors import InputError
from fusion.findings import Finding, Kind
from fusion.gaps import longest_step_s
from fusion.log import Log
from fusion.samples import Array, Table, join_streams
from recordings.formats.text import TextFile, assemble_log, recognizes
from recordings.unpacking import Member

# By a file's name, the first that matches.
_KINDS = {
    "Linear": r"linear|user.?acc|without.?g|ohne.?g",
    "Gravity": r"^gravity|^gravitation",
    "Accelerometer": r"accel|beschleunigung|(?<![a-z])acc(?![a-z])",
    "Gyroscope": r"gyr|rotation.?rate",
    "Magnetometer": r"magnet|(?<![a-z])mag(?![a-z])",
}
_RAW = re.compile(r"(?i)uncal|raw|high.?g")
_WHOLE_IMU = re.compile(r"(?i)inertial|imu|sensors")
_NAMED_KINDS = {"gyro": "Gyroscope", "accel": "Accelerometer", "mag": "Magnetometer"}
_AXIS = re.compile(r"(?i)(?:^|[^a-z]|acc|accel|gyro?|mag|^[agmw])([xyz])(?![a-z])")


class _Sensor(NamedTuple):
    stem: str
    time_name: str
    dated: bool
    t: Array
    values: Array
    units: list[str]
    origin: float | None = None  # Where its elapsed time starts, by another clock in the file.


def holds_sensor_files(files: list[Member]) -> bool:
    return any(_kind(file.stem) for file in files)


def read_sensor_files(
    name: str, files: list[Member], options: ReadOptions, progress: Callable[[float], None]
) -> Log:
    findings = Tally("row")
    try:
        log = assemble_log([merge_sensor_files(files, options, findings, progress)], options, findings, [])
    except InputError as error:
        raise type(error)(f"Cannot read {name}. {error}").cured_by(**error.cure) from error
    log.format = "one file for each sensor"
    return log


def merge_sensor_files(
    files: list[Member],
    options: ReadOptions,
    findings: Tally,
    progress: Callable[[float], None] | None = None,
    most_pieces: int | None = None,
) -> RawRows:
    """Gyro and accelerometer share rows. `most_pieces` reads only each file's start. Raises InputError."""
    chosen = _choose(files)
    sensors: dict[str, _Sensor] = {}
    for number, (kind, file) in enumerate(chosen.items()):
        found = _read(file, kind, options, findings, most_pieces)
        sensors = found | sensors | ({kind: found[kind]} if kind in found else {})
        if progress:
            progress((number + 1) / len(chosen))
    whole = [file for file in files if _WHOLE_IMU.fullmatch(file.stem)]
    if len(whole) == 1 and "Gyroscope" not in sensors:
        found = _read(whole[0], None, options, findings, most_pieces)
        sensors = found | sensors | {kind: found[kind] for kind in found.keys() & {"Accelerometer"}}
    if (
        "Gravity" not in sensors
        and "Accelerometer" in sensors
        and not _shows_gravity(sensors["Accelerometer"])
    ):
        for file in _ranked(files, "Accelerometer")[1:2]:
            raw = _read(file, "Accelerometer", options, findings, most_pieces).get("Accelerometer")
            if raw and _shows_gravity(raw):
                findings.assume(
                    Kind.SOURCE, f"{sensors['Accelerometer'].stem} holds no gravity, so {raw.stem} is read."
                )
                sensors["Accelerometer"] = raw
    sensors = _from_one_origin({kind: sensors[kind] for kind in _KINDS if kind in sensors}, findings)
    used = list(dict.fromkeys(sensor.stem for sensor in sensors.values()))
    if len({(sensor.time_name.lower(), sensor.dated) for sensor in sensors.values()}) > 1:
        listing = ", ".join(f"{sensor.time_name} in {sensor.stem}" for sensor in sensors.values())
        raise InputError(f"Its files have different time columns ({listing}). Give them one name and unit.")
    _restore_gravity(sensors, findings)
    if not sensors:
        raise InputError("None of its files holds samples of a gyro, an accelerometer or a magnetometer.")
    findings.assume(Kind.SOURCE, f"These files are read, on one clock: {', '.join(used)}.")
    if unused := [file.stem for file in files if file.stem not in used]:
        findings.assume(Kind.SOURCE, f"These files are not read: {', '.join(unused)[:400]}.")
    if "Accelerometer" in sensors and _has_apple_signs(files):
        sensors["Accelerometer"].values[:] *= -1
        findings.assume(
            Kind.UNITS,
            "The metadata says iOS without standardisation, so the acceleration's sign is reversed.",
        )
    return _side_by_side(_on_gyro_rows(sensors, findings))


def _kind(stem: str) -> str | None:
    return next((kind for kind, pattern in _KINDS.items() if re.search(pattern, stem.lower())), None)


def _rank(file: Member) -> tuple[bool, bool]:
    """Calibrated before raw, and total acceleration before any other."""
    return bool(_RAW.search(file.stem)), "total" not in file.stem.lower()


def _ranked(files: list[Member], kind: str) -> list[Member]:
    return sorted((file for file in files if file.size and _kind(file.stem) == kind), key=_rank)


def _choose(files: list[Member]) -> dict[str, Member]:
    chosen = {}
    for kind in _KINDS:
        found = _ranked(files, kind)
        if len(found) > 1 and _rank(found[0]) == _rank(found[1]):
            raise InputError(
                f"{found[0].name} and {found[1].name} hold the same sensor. Keep only one of them."
            )
        if found:
            chosen[kind] = found[0]
    return chosen


def _read(
    file: Member, kind: str | None, options: ReadOptions, findings: Tally, most_pieces: int | None
) -> dict[str, _Sensor]:
    """The sensor of the `kind` that the file is named after, or all that its header names."""
    damage: list[Finding] = []
    own = Tally()
    with closing(file.pieces(damage)) as pieces:
        head = next(pieces, b"")
        if not head or not recognizes(head):
            return {}
        text = TextFile(
            islice(chain([head], pieces), most_pieces), replace(options, columns=None), own, damage
        )
        blocks = list(text.rows(whole=most_pieces is None))
    findings.add(*(replace(each, text=f"{file.stem}: {each.text}") for each in damage + own.summed_up()))
    if not blocks:
        return {}
    if any(block.heading.names != blocks[0].heading.names for block in blocks):
        raise InputError(f"The header of {file.name} changes partway through the file.")
    heading, values, _, _ = join_rows(blocks)
    if heading.names is None and values.shape[1] == 4 and rising_share(values[:, 0]) > 0.9:
        findings.warn(
            Kind.COLUMNS, f"{file.stem} has no header, so its columns are taken as time, x, y and z."
        )
        heading = replace(heading, names=("time", "x", "y", "z"))
    names = heading.names or ()
    times = [index for index, name in enumerate(names) if is_time(name) or index in heading.date_columns]
    axes = {
        match[1].lower(): index
        for index, name in reversed([*enumerate(names)])
        if (match := _AXIS.search(name))
    }
    named = _named_sensors(names)
    if kind and len(named) < 2:
        named = {kind: [axes[axis] for axis in "xyz"]} if len(axes) == 3 else {}
    if kind and not (times and named):
        raise InputError(f"{file.name} needs a header that names a time column and the axes x, y and z.")
    found = {
        title: _extract(file, heading, values, times, columns, findings)
        for title, columns in named.items()
        if times
    }
    return {title: sensor for title, sensor in found.items() if sensor}


def _named_sensors(names: tuple[str, ...]) -> dict[str, list[int]]:
    """The columns of each sensor whose three axes the header names."""
    axes: dict[str, dict[str, int]] = {}
    for index, name in enumerate(map(read_name, names)):
        if name and name.kind in _NAMED_KINDS and WITHOUT_GRAVITY.isdisjoint(name.words):
            axes.setdefault(_NAMED_KINDS[name.kind], {}).setdefault(name.axis, index)
    return {kind: [found[axis] for axis in "xyz"] for kind, found in axes.items() if len(found) == 3}


def _extract(
    file: Member, heading: Heading, values: Array, times: list[int], columns: list[int], findings: Tally
) -> _Sensor | None:
    names = heading.names or ()
    # Nanoseconds from 1970 lose digits in a double, so elapsed time goes first.
    time = min(times, key=lambda index: "elapsed" not in names[index].lower())
    units = heading.units or [" ".join(re.findall(r"[(\[]([^)\]]*)[)\]]", name)[-1:]) for name in names]
    others = [values[:, index] for index in times if index != time]
    origin = _find_origin(values[:, time], others) if "elapsed" in names[time].lower() else None
    t, values = values[:, time], values[:, columns]
    whole = np.isfinite(t) & np.isfinite(values).all(axis=1)
    if not whole.all():
        findings.warn(
            Kind.DAMAGE, f"{file.stem}: Rows with an empty cell: {(~whole).sum()}. They were skipped."
        )
    t, values = t[whole], values[whole]
    if len(t) < 2:
        return None
    if (falls := np.diff(t) < 0).any():
        if (t[:-1] - t[1:]).max() > 100 * abs(np.median(np.diff(t))):
            raise InputError(f"The time in {file.name} jumps back, so it cannot be matched with other files.")
        findings.warn(
            Kind.TIMING, f"{file.stem}: Rows out of order: {falls.sum()}. They were sorted by time."
        )
        order = np.argsort(t, kind="stable")
        t, values = t[order], values[order]
    time_name = names[time] + (f" ({units[time]})" if heading.units and units[time] else "")
    endings = [f" ({units[index]})" if units[index] else _unit_ending(names[index]) for index in columns]
    return _Sensor(file.stem, time_name, time in heading.date_columns, t, values, endings, origin)


def _unit_ending(name: str) -> str:
    """What follows the axis, as in gyro_x_dps."""
    match = _AXIS.search(name)
    return (
        name[match.end() :] if match and not re.search(r"(?i)axis|acc|gyr|mag", name[match.end() :]) else ""
    )


def _has_apple_signs(files: list[Member]) -> bool:
    """Sensor Logger on iOS writes gravity's pull, not the force against it, unless told to standardise."""
    for file in files:
        if file.stem == "Metadata" and file.size < 1 << 16:
            lines = b"".join(file.pieces([])).decode(errors="replace").lower().splitlines()
            facts = dict(zip(*(split_cells(line, ",") for line in [*lines, "", ""][:2]), strict=False))
            return facts.get("platform") == "ios" and facts.get("standardisation") != "true"
    return False


def _find_origin(elapsed: Array, clocks: list[Array]) -> float | None:
    """The start of the elapsed time, in its own unit, by the first of the clocks that keeps pace with it."""
    for clock in clocks:
        both = filled(np.column_stack([elapsed, clock]))
        if len(both) > 1 and (spans := np.ptp(both, axis=0)).min() > 1e-9:
            ratio = spans[1] / spans[0]
            ticks = 1000.0 ** np.rint(np.log10(ratio) / 3)
            if abs(ratio / ticks - 1) < 0.01:
                return float(np.median(both[:, 1] / ticks - both[:, 0]))
    return None


def _from_one_origin(sensors: dict[str, _Sensor], findings: Tally) -> dict[str, _Sensor]:
    """Some apps count each file's elapsed time from that file's own first row."""
    origins = [sensor.origin for sensor in sensors.values() if sensor.origin is not None]
    if len(origins) < max(2, len(sensors)):
        return sensors
    if np.ptp(origins) <= min(np.median(np.diff(sensor.t)) for sensor in sensors.values()) / 4:
        return sensors
    findings.assume(
        Kind.TIMING,
        "The files' elapsed times start at different moments, so another time column aligns them.",
    )
    return {
        kind: sensor._replace(t=sensor.t + (origin - min(origins)))
        for (kind, sensor), origin in zip(sensors.items(), origins, strict=True)
    }


def _shows_gravity(sensor: _Sensor) -> bool:
    values = filled(sensor.values)
    return accel_unit(steady_size(values, USUAL_STEP_S), values) is not None


def _restore_gravity(sensors: dict[str, _Sensor], findings: Tally) -> None:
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
            findings.assume(Kind.COLUMNS, f"{accel.stem} holds no gravity, so {gravity.stem} is added to it.")
            sensors["Accelerometer"] = accel._replace(t=accel.t[known], values=(accel.values + down)[known])
            return
    if accel is linear:
        findings.warn(
            Kind.COLUMNS,
            f"{accel.stem} holds no gravity, so it gives no tilt. Record acceleration with gravity.",
        )
        sensors["Linear acceleration"] = accel


def _resample(sensor: _Sensor, t: Array) -> Array:
    """Linear between the sensor's samples; NaN outside them and across gaps."""
    after = np.searchsorted(sensor.t, t).clip(1, len(sensor.t) - 1)
    start, end = sensor.t[after - 1], sensor.t[after]
    close = end - start <= longest_step_s(float(np.median(np.diff(sensor.t))))
    values = np.column_stack([np.interp(t, sensor.t, column) for column in sensor.values.T])
    values[~((close & (start < t) & (t < end)) | (t == start) | (t == end))] = np.nan
    return values


def _on_gyro_rows(sensors: dict[str, _Sensor], findings: Tally) -> dict[str, _Sensor]:
    gyro, accel = sensors.get("Gyroscope"), sensors.get("Accelerometer")
    if gyro is None or accel is None or np.array_equal(gyro.t, accel.t):
        return sensors
    values = _resample(accel, gyro.t) if len(accel.t) > 1 else np.full_like(gyro.values, np.nan)
    outside = (gyro.t < accel.t.min(initial=np.inf)) | (gyro.t > accel.t.max(initial=-np.inf))
    if outside.all():
        raise InputError(f"{gyro.stem} and {accel.stem} cover different times, so they share no clock.")
    findings.assume(
        Kind.TIMING,
        "The accelerometer is interpolated linearly to the gyro's stamps, but not across gaps. "
        f"Gyro rows before its first sample or after its last are left out: {outside.sum()}.",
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
