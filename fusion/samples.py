"""The streams and their samples, in SI units and radians; body forward-right-down, world north-east-down."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.declarations import Signal, per_axis

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]

_DEGREES = math.degrees(1.0)


class Quantity(NamedTuple):
    """Columns in one unit, which share a plot. Layouts store that plot by `name`.

    `units` is its key in the `units` option and in drivers/text/units.py. With none, it is read as written.
    """

    name: str
    title: str
    signals: Sequence[Signal]
    units: str = ""


class Stream:
    """Quantities that are sampled together. Estimators get its newest sample beside each row of the IMU.

    They are not given a sample with an empty cell, or with one beyond ±`largest`, and a `quaternion` is
    normalized for them. The first `clock` stream that an input has sets the rows of the estimates.
    The `truth` is there to be scored against, and is not among the raw signals.
    """

    def __init__(
        self,
        *quantities: Quantity,
        largest: float = 1e9,
        quaternion: bool = False,
        clock: bool = False,
        truth: bool = False,
    ) -> None:
        self.quantities = quantities
        self.largest, self.quaternion, self.clock, self.truth = largest, quaternion, clock, truth
        self.signals = tuple(signal for quantity in quantities for signal in quantity.signals)


def quaternion_signals(prefix: str, label: str) -> list[Signal]:
    return [Signal(f"{prefix}q_{part}", f"{label} q {part}") for part in "wxyz"]


STREAMS = {
    "imu": Stream(
        Quantity("gyro", "angular rate", per_axis("gyro_{}", "gyro {}", "°/s", scale=_DEGREES), "gyro"),
        Quantity("accel", "acceleration", per_axis("accel_{}", "accel {}", "m/s²"), "accel"),
        clock=True,
    ),
    "mag": Stream(Quantity("mag", "magnetic field", per_axis("mag_{}", "mag {}", "µT"), "mag")),
    "duty": Stream(Quantity("duty", "duty", [Signal("duty", "duty", hue="purple")], "duty"), largest=1e6),
    # Its sensors may be sampled apart, so the intake checks and holds each column by itself.
    "air": Stream(
        Quantity("airspeed", "airspeed", [Signal("eas", "EAS", "m/s", hue="blue")], "airspeed"),
        Quantity(
            "vanes",
            "flow angles",
            [Signal("alpha", "α", "°", _DEGREES, hue="grey"), Signal("beta", "β", "°", _DEGREES, hue="red")],
            "angle",
        ),
        Quantity(
            "pressure", "pressure", [Signal("pressure", "pressure", "hPa", 0.01, hue="yellow")], "pressure"
        ),
        Quantity(
            "temperature",
            "temperature",
            [Signal("temperature", "temperature", "K", hue="red")],
            "temperature",
        ),
        clock=True,
    ),
    "velocity": Stream(
        Quantity(
            "velocity",
            "velocity",
            per_axis("vel_{0[0]}", "velocity {}", "m/s", ("north", "east", "down")),
            "velocity",
        ),
        largest=2000.0,
    ),
    "onboard": Stream(
        Quantity("onboard", "quaternion", quaternion_signals("", "onboard")),
        largest=1.5,
        quaternion=True,
        clock=True,
    ),
    "reference": Stream(
        Quantity("reference", "true quaternion", quaternion_signals("ref_", "true")),
        largest=1.5,
        quaternion=True,
        clock=True,
        truth=True,
    ),
    "reference_beta": Stream(
        Quantity("ref_beta", "true β", [Signal("ref_beta", "true β", "°", _DEGREES, hue="ink")], "angle"),
        truth=True,
    ),
}
STREAM_COLUMNS = {name: tuple(signal.name for signal in each.signals) for name, each in STREAMS.items()}
CANONICAL_COLUMNS = tuple(column for columns in STREAM_COLUMNS.values() for column in columns)

# Streams that no estimator reads carry this prefix, so that a user's name cannot pass for ours.
EXTRA_PREFIX = "extra:"


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of samples: times `t` in seconds, shape (n,), and `values`, shape (n, len(columns)).

    NaN stands for "no value". A table holds one stream, or several side by side as a CSV file does.
    """

    t: Array
    values: Array
    columns: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, column: str) -> Array:
        if column == "t":
            return self.t
        if column not in self.columns:
            raise KeyError(column)
        return self.values[:, self.columns.index(column)]

    def rows(self, selection: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Table":
        """The selected rows; a slice shares their memory."""
        return Table(self.t[selection], self.values[selection], self.columns)

    def between(self, start_s: float, end_s: float) -> "Table":
        """The rows with start_s <= t <= end_s."""
        return self.rows(slice(np.searchsorted(self.t, start_s), np.searchsorted(self.t, end_s, "right")))


# One table a stream, by stream name. A canonical stream has all its columns, and its time never falls.
Samples: TypeAlias = dict[str, Table]


def empty_table(columns: Sequence[str]) -> Table:
    return Table(np.empty(0), np.empty((0, len(columns))), tuple(columns))


def concatenate(tables: Sequence[Table]) -> Table:
    """Tables with the same columns, end to end."""
    filled = [table for table in tables if len(table)] or [tables[0]]
    if len(filled) == 1:
        return filled[0]
    times = np.concatenate([table.t for table in filled])
    return Table(times, np.concatenate([table.values for table in filled]), filled[0].columns)


def concatenate_samples(blocks: Iterable[Mapping[str, Table]]) -> Samples:
    parts: dict[str, list[Table]] = {}
    for block in blocks:
        for name, table in block.items():
            parts.setdefault(name, []).append(table)
    return {name: concatenate(tables) for name, tables in parts.items()}


def split_streams(table: Table) -> Samples:
    """Sort a wide table's cells into streams. A row with no value for a stream is no sample of it."""
    position = {column: index for index, column in enumerate(table.columns)}
    groups = {name: columns for name, columns in STREAM_COLUMNS.items() if position.keys() & set(columns)}
    groups |= {EXTRA_PREFIX + name: (name,) for name in table.columns if name not in CANONICAL_COLUMNS}
    filled = ~np.isnan(table.values)
    streams = {}
    for name, columns in groups.items():
        targets = [index for index, column in enumerate(columns) if column in position]
        sources = [position[columns[index]] for index in targets]
        rows = np.flatnonzero(filled[:, sources].any(axis=1))
        if len(rows):
            values = np.full((len(rows), len(columns)), np.nan)
            values[:, targets] = table.values[rows[:, None], sources]
            streams[name] = Table(table.t[rows], values, columns)
    return streams


def join_streams(samples: Mapping[str, Table]) -> Table:
    """Lay streams side by side in time order, leaving out columns that hold no value.

    Samples of different streams share a row where their times are equal. A time that repeats within a
    stream takes a row for each sample, so `split_streams` gives every sample back.
    """
    names = [name for name in STREAM_COLUMNS if name in samples]
    tables = [samples[name] for name in names + [name for name in samples if name not in STREAM_COLUMNS]]
    tables = [table for table in tables if len(table)]
    if not tables:
        return empty_table(())
    moments = np.unique(np.concatenate([table.t for table in tables]))
    slots = [np.searchsorted(moments, table.t) for table in tables]
    rows_per_moment = np.max([np.bincount(slot, minlength=len(moments)) for slot in slots], axis=0)
    first_row = np.cumsum(rows_per_moment) - rows_per_moment
    kept = [np.flatnonzero(~np.isnan(table.values).all(axis=0)) for table in tables]
    values = np.full((int(rows_per_moment.sum()), sum(map(len, kept))), np.nan)
    columns: list[str] = []
    for table, slot, indices in zip(tables, slots, kept, strict=True):
        repeat = np.arange(len(table)) - np.searchsorted(table.t, table.t)
        values[first_row[slot] + repeat, len(columns) : len(columns) + len(indices)] = table.values[
            :, indices
        ]
        columns += [table.columns[index] for index in indices]
    return Table(np.repeat(moments, rows_per_moment), values, tuple(columns))


def present_columns(samples: Mapping[str, Table]) -> set[str]:
    """The columns that hold at least one finite value."""
    return {
        column
        for table in samples.values()
        for index, column in enumerate(table.columns)
        if len(table) and (np.isfinite(table.values[0, index]) or np.isfinite(table.values[:, index]).any())
    }


def last_time(samples: Mapping[str, Table]) -> float:
    """That of the latest sample in any stream; minus infinity if there is none."""
    return max((float(table.t[-1]) for table in samples.values() if len(table)), default=-np.inf)


def channel_name(name: str) -> str:
    """A name that a device chose, made printable and kept from passing for one of our own columns."""
    name = "".join(sign if sign.isprintable() else "?" for sign in name).strip() or "unnamed"
    return f"named {name}" if name in CANONICAL_COLUMNS or name == "t" else name
