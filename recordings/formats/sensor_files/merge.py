"""Bringing sensors that were logged apart onto one clock and into one table."""

from typing import NamedTuple

import numpy as np

from drivers.tally import Tally
from drivers.text.forms.raw import RawRows
from drivers.text.meaning import Heading
from drivers.text.meaning.physics import USUAL_STEP_S, filled, steady_size
from drivers.text.meaning.sizes import accel_unit
from fusion.errors import InputError
from fusion.findings import Kind
from fusion.gaps import longest_step_s
from fusion.samples import Array, Table, join_streams


class Sensor(NamedTuple):
    stem: str
    time_name: str
    dated: bool
    t: Array
    values: Array
    units: list[str]
    origin: float | None = None  # Where its elapsed time starts, by another clock in the file.


def find_origin(elapsed: Array, clocks: list[Array]) -> float | None:
    """The start of the elapsed time, in its own unit, by the first of the clocks that keeps pace with it."""
    for clock in clocks:
        both = filled(np.column_stack([elapsed, clock]))
        if len(both) > 1 and (spans := np.ptp(both, axis=0)).min() > 1e-9:
            ratio = spans[1] / spans[0]
            ticks = 1000.0 ** np.rint(np.log10(ratio) / 3)
            if abs(ratio / ticks - 1) < 0.01:
                return float(np.median(both[:, 1] / ticks - both[:, 0]))
    return None


def from_one_origin(sensors: dict[str, Sensor], findings: Tally) -> dict[str, Sensor]:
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


def shows_gravity(sensor: Sensor) -> bool:
    values = filled(sensor.values)
    return accel_unit(steady_size(values, USUAL_STEP_S), values) is not None


def restore_gravity(sensors: dict[str, Sensor], findings: Tally) -> None:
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


def _resample(sensor: Sensor, t: Array) -> Array:
    """Linear between the sensor's samples; NaN outside them and across gaps."""
    after = np.searchsorted(sensor.t, t).clip(1, len(sensor.t) - 1)
    start, end = sensor.t[after - 1], sensor.t[after]
    close = end - start <= longest_step_s(float(np.median(np.diff(sensor.t))))
    values = np.column_stack([np.interp(t, sensor.t, column) for column in sensor.values.T])
    values[~((close & (start < t) & (t < end)) | (t == start) | (t == end))] = np.nan
    return values


def on_gyro_rows(sensors: dict[str, Sensor], findings: Tally) -> dict[str, Sensor]:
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


def side_by_side(sensors: dict[str, Sensor]) -> RawRows:
    tables = {kind: Table(sensor.t, sensor.values, _names(kind, sensor)) for kind, sensor in sensors.items()}
    table, first = join_streams(tables), next(iter(sensors.values()))
    heading = Heading((first.time_name, *table.columns), date_columns=frozenset([0] * first.dated))
    values = np.column_stack([table.t, table.values])
    return RawRows(heading, values, np.arange(1, len(table) + 1), np.full(len(table), np.nan))


def _names(kind: str, sensor: Sensor) -> tuple[str, ...]:
    return tuple(f"{kind} {axis}{unit}" for axis, unit in zip("xyz", sensor.units, strict=True))
