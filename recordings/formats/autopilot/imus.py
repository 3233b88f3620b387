"""An autopilot's IMUs: whether the one that is read failed or stopped, and its samples at their full rate.

Those come before the autopilot's own filters, and are read only when a spectrum asks for them.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from fusion.findings import Finding, Findings, Kind
from fusion.gaps import longest_step_s
from fusion.samples import Array, Table
from recordings.formats.autopilot.builder import LogBuilder
from recordings.formats.autopilot.messages import LoggedMessage, elements

# Fewer unhealthy records than this are a hiccup.
_FEWEST_RECORDS = 3
# A shorter gap may be the logger's delay, and not the IMU's.
_SHORTEST_STOP_S = 1.0

_BLOCK = 32  # samples in a record of ISBD, and at most in one of PX4's
_SHORTEST_HOLE_S = 0.01


class ImuRecord(NamedTuple):
    """The times of an IMU's samples, and those at which the autopilot called it unhealthy."""

    t: Array
    unhealthy_s: Array


def imu_faults(chosen: int, imus: Mapping[int, ImuRecord]) -> list[Finding]:
    own, found = imus[chosen], Findings()
    others = {number: imu for number, imu in sorted(imus.items()) if number != chosen and len(imu.t)}
    if len(own.unhealthy_s) >= _FEWEST_RECORDS:
        start_s, end_s = own.unhealthy_s[0], own.unhealthy_s[-1]
        sound = [number for number, imu in others.items() if _is_sound(imu, start_s, end_s)]
        cure = (
            f"IMU {sound[0]} was healthy then: use --imu {sound[0]}."
            if sound
            else "No other IMU was healthy."
        )
        found.warn(
            Kind.SENSOR,
            f"The autopilot calls IMU {chosen} unhealthy between {start_s:.1f} and {end_s:.1f} s, "
            f"so the estimates cannot be trusted from there. {cure}",
            (float(start_s), float(end_s)),
            {"imu": str(sound[0])} if sound else None,
        )
    if len(own.t) > 1 and others:
        steps = np.diff(own.t, append=max(imu.t[-1] for imu in others.values()))
        holes = np.flatnonzero(steps > max(_SHORTEST_STOP_S, longest_step_s(np.median(steps[:1000]))))
        for row in holes[np.argsort(-steps[holes])[:20]].tolist():
            start_s, end_s = own.t[row], own.t[row] + steps[row]
            if sound := [number for number, imu in others.items() if _is_sound(imu, start_s, end_s)]:
                until = f" until {end_s:.1f} s" if row + 1 < len(own.t) else ""
                found.warn(
                    Kind.SENSOR,
                    f"IMU {chosen} stops at {start_s:.1f} s{until}, and the estimates with it. "
                    f"IMU {sound[0]} goes on: use --imu {sound[0]}.",
                    (float(start_s), float(end_s)),
                    {"imu": str(sound[0])},
                )
                break
    return found


def _is_sound(imu: ImuRecord, start_s: float, end_s: float) -> bool:
    """Whether it is healthy, and has samples in the middle of the span and not only at its edges."""
    edge_s = (end_s - start_s) / 4.0 if end_s - start_s > _SHORTEST_STOP_S else -_SHORTEST_STOP_S
    inside = np.diff(imu.t.searchsorted([start_s + edge_s, end_s - edge_s]))[0]
    faults = np.count_nonzero((imu.unhealthy_s >= start_s) & (imu.unhealthy_s <= end_s))
    return bool(inside and faults < _FEWEST_RECORDS)


def offer_fast_ardupilot(builder: LogBuilder, imu: int) -> None:
    for kind, (sensor, name, prefix) in enumerate((("accel", "ACC", "Acc"), ("gyro", "GYR", "Gyr"))):
        columns = [prefix + axis for axis in "XYZ"]
        if raw := builder.find(name, *columns, instance=imu) or builder.find(f"{name}{imu + 1}", *columns):
            offer_fast(builder, sensor, raw.label, partial(_one_by_one, builder, raw, prefix))
        elif data := builder.find("ISBD", "N", "seqno", *(f"{axis}[0]" for axis in "xyz")):
            for header in builder.instances("ISBH", "N", "type", "mul", "SampleUS", "smp_rate").values():
                instance = header.read("instance") if header.has("instance") else header.instance
                if (own := (header.read("type") == kind) & (instance == imu)).any():
                    offer_fast(
                        builder, sensor, "ISBD, in bursts", partial(_batches, builder, header, own, data)
                    )


def offer_fast_px4(builder: LogBuilder, imu: int) -> None:
    columns = ("timestamp_sample", "dt", "scale", "samples", *(f"{axis}[0]" for axis in "xyz"))
    for sensor in ("gyro", "accel"):
        if fifo := builder.find(f"sensor_{sensor}_fifo", *columns, instance=imu):
            offer_fast(builder, sensor, fifo.label, partial(_fifo, builder, fifo))


def offer_fast(
    builder: LogBuilder, sensor: str, origin: str, read: Callable[[str], tuple[Array, Array]]
) -> None:
    def table(name: str) -> Table:
        with np.errstate(all="ignore"):
            t, values = read(name[-1])
        kept = np.isfinite(t + values)
        return Table(np.maximum.accumulate(_evened(t[kept])), values[kept, None], (name,))

    builder.log.fields |= {name: partial(table, name) for name in (f"fast_{sensor}_{axis}" for axis in "xyz")}
    builder.log.findings.assume(Kind.SOURCE, f"fast_{sensor}_x to z, for spectra, come from {origin}.")


def _sampled_s(builder: LogBuilder, message: LoggedMessage, column: str) -> Array:
    """A column of microseconds since boot, on the log's clock."""
    t = np.full(len(message.places), np.nan)
    known = builder.times(message)
    t[: len(known)] = known
    return t + (message.read(column) / 1e6 - message.stamps) if message.has(column) else t


def _block(message: LoggedMessage, axis: str) -> Array:
    return message.stack(*filter(message.has, elements(axis, _BLOCK)))


def _one_by_one(builder: LogBuilder, message: LoggedMessage, prefix: str, axis: str) -> tuple[Array, Array]:
    return _sampled_s(builder, message, "SampleUS"), message.read(prefix + axis.upper())


def _batches(
    builder: LogBuilder, header: LoggedMessage, own: Array, data: LoggedMessage, axis: str
) -> tuple[Array, Array]:
    """A header has the time of its burst's first sample, and what the readings were multiplied by."""
    number, factor, rate_hz = (
        header.held_at(header.read(each), data.places) for each in ("N", "mul", "smp_rate")
    )
    start_s = header.held_at(np.where(own, _sampled_s(builder, header, "SampleUS"), np.nan), data.places)
    start_s[number != data.read("N")] = np.nan
    counts = _BLOCK * data.read("seqno")[:, None] + np.arange(_BLOCK)
    return (start_s[:, None] + counts / rate_hz[:, None]).ravel(), (
        _block(data, axis) / factor[:, None]
    ).ravel()


def _fifo(builder: LogBuilder, message: LoggedMessage, axis: str) -> tuple[Array, Array]:
    """A record has the time of its last sample."""
    values = _block(message, axis) * message.read("scale")[:, None]
    behind = message.read("samples")[:, None] - 1 - np.arange(values.shape[1])
    t = _sampled_s(builder, message, "timestamp_sample")[:, None] - behind * message.read("dt")[:, None] / 1e6
    return t[behind >= 0], values[behind >= 0]


def _evened(t: Array) -> Array:
    """The sensor samples evenly, but its readings are stamped in bunches, as they are fetched."""
    if len(t) < 3:
        return t
    steps_s = np.diff(t)
    holes = np.flatnonzero(np.abs(steps_s) > max(_SHORTEST_HOLE_S, 3.0 * np.quantile(steps_s, 0.9)))
    ends = np.unique(np.concatenate([[0, len(t) - 1], holes, holes + 1]))
    return np.asarray(np.interp(np.arange(len(t)), ends, t[ends]))
