"""An autopilot's IMU at its full rate, before its own filters. It is read when a spectrum asks for it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fusion.findings import Kind
from fusion.samples import Array, Table
from recordings.formats.autopilot.builder import LogBuilder
from recordings.formats.autopilot.messages import LoggedMessage, elements

_BLOCK = 32  # samples in a record of ISBD, and at most in one of PX4's
_SHORTEST_HOLE_S = 0.01


def offer_ardupilot(builder: LogBuilder, imu: int) -> None:
    for kind, (sensor, name, prefix) in enumerate((("accel", "ACC", "Acc"), ("gyro", "GYR", "Gyr"))):
        columns = [prefix + axis for axis in "XYZ"]
        if raw := builder.find(name, *columns, instance=imu) or builder.find(f"{name}{imu + 1}", *columns):
            _offer(builder, sensor, raw.label, partial(_one_by_one, builder, raw, prefix))
        elif data := builder.find("ISBD", "N", "seqno", *(f"{axis}[0]" for axis in "xyz")):
            for header in builder.instances("ISBH", "N", "type", "mul", "SampleUS", "smp_rate").values():
                instance = header.read("instance") if header.has("instance") else header.instance
                if (own := (header.read("type") == kind) & (instance == imu)).any():
                    _offer(builder, sensor, "ISBD, in bursts", partial(_batches, builder, header, own, data))


def offer_px4(builder: LogBuilder, imu: int) -> None:
    columns = ("timestamp_sample", "dt", "scale", "samples", *(f"{axis}[0]" for axis in "xyz"))
    for sensor in ("gyro", "accel"):
        if fifo := builder.find(f"sensor_{sensor}_fifo", *columns, instance=imu):
            _offer(builder, sensor, fifo.label, partial(_fifo, builder, fifo))


def _offer(builder: LogBuilder, sensor: str, origin: str, read: Callable[[str], tuple[Array, Array]]) -> None:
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
