"""Reading the quantities out of a block of messages, each from the best message that carries it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.autopilot import FIX_3D
from drivers.protocols.mavlink.definitions import (
    ANGLES,
    FRACTION,
    LARGEST_HPA,
    NUMBERS,
    PLACED,
    PRESSURE,
    READINGS,
    SCALED_IMUS,
    SENSOR,
    Id,
    Reading,
    id_table,
    layout,
)
from drivers.protocols.mavlink.framing import Messages
from drivers.tally import Tally
from fusion.findings import Kind
from fusion.kernels import kernel
from fusion.maths.frames import from_euler, store_quaternion, vector_at
from fusion.samples import Array, channel_name

RANKS = 64
# The columns of a measurement: its message's row, the quantity's number, and the source's rank.
ROW, QUANTITY, RANK = range(3)
# The chosen source gives way once another has sent this many, or for this long, without it.
_PATIENCE_MESSAGES = 50
_PATIENCE_S = 2.0
# It comes back when no more than this many of the other lie between two of its own.
_RETURN_MESSAGES = 4
# The coarsest stamps count milliseconds.
_SAME_SAMPLE_S = 1e-3


class Choice:
    """Follows each quantity's best source on offer, rank 0 being the best. Sources never interleave.

    `widths` are the quantities' numbers of columns. A source of a quantity's `barred` rank or worse is
    never taken, but is news when it goes on after the chosen one has stopped.
    """

    def __init__(self, widths: Sequence[int], barred: Sequence[int]) -> None:
        self._edges = np.cumsum([0, *widths], dtype=np.int64)
        # The chosen rank, the samples taken, the time and rank of the last, and the barred rank.
        self._state = np.array([[RANKS, 0.0, np.nan, -1.0, rank] for rank in barred])
        # By rank: the samples taken when it was last heard, and its messages and first time since the last.
        self._rivals = np.full((len(widths), RANKS, 3), -1.0)

    def expect(self, measurements: NDArray[np.int64]) -> None:
        for _, quantity, rank in measurements.tolist():
            if rank < self._state[quantity, 4]:
                self._state[quantity, 0] = min(self._state[quantity, 0], rank)

    def take(
        self, measurements: NDArray[np.int64], values: Array, times: Array
    ) -> tuple[Array, NDArray[np.int64], NDArray[np.int64]]:
        """A wide row for each message that is used, those messages' rows, and those from a new source."""
        wide, rows = np.empty((len(times), self._edges[-1])), np.empty(len(times), np.int64)
        news = np.empty_like(measurements)
        used, new = _take(
            measurements, values, times, self._edges, self._state, self._rivals, wide, rows, news
        )
        return wide[:used], rows[:used], news[:new]


@kernel
def _take(
    measurements: NDArray[np.int64],
    values: Array,
    times: Array,
    edges: NDArray[np.int64],
    state: Array,
    rivals: Array,
    wide: Array,
    rows: NDArray[np.int64],
    news: NDArray[np.int64],
) -> tuple[int, int]:
    used = new = 0
    for index in range(len(measurements)):
        row, quantity, rank = (
            measurements[index, ROW],
            measurements[index, QUANTITY],
            measurements[index, RANK],
        )
        chosen, count, time = state[quantity, 0], state[quantity, 1], times[row]
        take = rank == chosen
        if not take:
            heard_at = rivals[quantity, rank, 0]
            if heard_at != count:
                rivals[quantity, rank, 1], rivals[quantity, rank, 2] = 0.0, time
            rivals[quantity, rank, 1] += 1.0
            messages, since_s = rivals[quantity, rank, 1], rivals[quantity, rank, 2]
            better = rank < chosen and (heard_at < 0.0 or count - heard_at <= _RETURN_MESSAGES)
            outlasted = messages > 2.0 and time - since_s > _PATIENCE_S
            if rank >= state[quantity, 4]:
                if outlasted and count > 0.0:
                    news[new, ROW], news[new, QUANTITY], news[new, RANK] = row, quantity, rank
                    new += 1
                    rivals[quantity, rank, 2] = np.inf  # Once for each silence.
            elif better or outlasted or messages > _PATIENCE_MESSAGES:
                state[quantity, 0] = rank
                take = not abs(time - state[quantity, 2]) < _SAME_SAMPLE_S
        rivals[quantity, rank, 0] = count
        if not take:
            continue
        if rank != state[quantity, 3]:
            news[new, ROW], news[new, QUANTITY], news[new, RANK] = row, quantity, rank
            new += 1
        state[quantity, 1], state[quantity, 2], state[quantity, 3] = count + 1.0, time, rank
        if used == 0 or rows[used - 1] != row:
            rows[used] = row
            for column in range(wide.shape[1]):
                wide[used, column] = np.nan
            used += 1
        for column in range(edges[quantity], edges[quantity + 1]):
            wide[used - 1, column] = values[index, column - edges[quantity]]
    return used, new


RANKS_PER_IMU = 8
_MOST_IMUS = RANKS // RANKS_PER_IMU - 1
_WIDEST = 6
_MOST_A_MESSAGE = max(map(len, READINGS.values()))
_IMU = NUMBERS["imu"]
_LATITUDE = 1  # In words of four bytes; the longitude follows.

# A reading as numbers. Fields are offsets in the payload; -1 stands for none.
_RECIPE = np.dtype(
    [
        *((name, np.int64) for name in ("quantity", "rank", "rule", "count", "floats", "bits", "bits_field")),
        *((name, np.int64) for name in ("instance", "instance_field")),
        ("fields", np.int64, _WIDEST),
        ("divisor", float),
        ("factors", float, _WIDEST),
    ]
)


class Measurements(NamedTuple):
    """For each quantity that a message holds: a row of `heads` (ROW, QUANTITY, RANK), and its values."""

    heads: NDArray[np.int64]
    values: Array

    def select(self, selection: NDArray[np.bool_] | NDArray[np.intp]) -> "Measurements":
        return Measurements(self.heads[selection], self.values[selection])

    def joined(self, rows: NDArray[np.intp], quantity: str, values: Array) -> "Measurements":
        """With more measurements of one quantity, all in the order of their messages."""
        heads = np.zeros((len(rows), RANK + 1), np.int64)
        heads[:, ROW], heads[:, QUANTITY] = rows, NUMBERS[quantity]
        padded = np.pad(values, ((0, 0), (0, _WIDEST - values.shape[1])))
        both = Measurements(np.concatenate([self.heads, heads]), np.concatenate([self.values, padded]))
        return both.select(np.argsort(both.heads[:, ROW], kind="stable"))


class MeasurementReader:
    """`order` has each quantity's messages, best first. The instance `imu` ranks before the others."""

    def __init__(self, order: Mapping[str, Sequence[Id]], imu: int | None) -> None:
        self.imus_heard = np.zeros(256, np.bool_)
        self._imu = -1 if imu is None else min(imu, len(self.imus_heard))
        self._spans = np.zeros((max(Id) + 1, 2), np.int64)
        recipes: list[tuple[object, ...]] = []
        for message, readings in READINGS.items():
            used = [reading for reading in readings if message in order[reading.quantity]]
            self._spans[message] = len(recipes), len(recipes) + len(used)
            recipes += [_recipe(message, each, order[each.quantity].index(message)) for each in used]
        self._recipes = np.array(recipes, _RECIPE)

    def read(self, messages: Messages) -> Measurements:
        room = _MOST_A_MESSAGE * messages.size
        heads, values = np.empty((room, RANK + 1), np.int64), np.empty((room, _WIDEST))
        payloads = np.ascontiguousarray(messages.payloads)
        views = payloads, payloads.view("<i2"), payloads.view("<f4")
        count = _read(
            messages.ids, *views, self._spans, self._recipes, self._imu, self.imus_heard, heads, values
        )
        return Measurements(heads[:count], values[:count])


def _recipe(message: Id, reading: Reading, rank: int) -> tuple[object, ...]:
    """The widest fields come first in a payload, so each of these is aligned."""
    types, count = layout(message), len(reading.fields)
    offsets = {name: field[1] for name, field in (types.fields or {}).items()}
    per_imu = reading.quantity in ("imu", "mag")
    return (
        NUMBERS[reading.quantity],
        rank,
        reading.rule,
        count,
        types[reading.fields[0]].kind == "f",
        reading.updated_bits,
        offsets["fields_updated"] if reading.updated_bits else -1,
        SCALED_IMUS.index(message) if message in SCALED_IMUS else -1,
        offsets.get("id", -1) if per_imu else -1,
        [offsets[name] for name in reading.fields] + [-1] * (_WIDEST - count),
        reading.divisor,
        np.resize(reading.factors, _WIDEST),
    )


@kernel
def _read(
    ids: NDArray[np.int64],
    octets: NDArray[np.uint8],
    shorts: NDArray[np.int16],
    floats: NDArray[np.float32],
    spans: NDArray[np.int64],
    recipes: NDArray[np.void],
    wanted_imu: int,
    imus_heard: NDArray[np.bool_],
    heads: NDArray[np.int64],
    values: Array,
) -> int:
    count = 0
    for row in range(len(ids)):
        for index in range(spans[ids[row], 0], spans[ids[row], 1]):
            recipe = recipes[index]
            rule = recipe["rule"]
            if recipe["bits"]:
                # A sender that sets no bit at all does not use them.
                updated = shorts[row, recipe["bits_field"] >> 1]
                if updated != 0 and updated & recipe["bits"] == 0:
                    continue
            finite, zero = True, True
            for column in range(recipe["count"]):
                field = recipe["fields"][column]
                value = 1.0 * floats[row, field >> 2] if recipe["floats"] else 1.0 * shorts[row, field >> 1]
                finite, zero = finite and math.isfinite(value), zero and value == 0.0
                values[count, column] = value / recipe["divisor"] * recipe["factors"][column]
            nowhere = rule == PLACED and floats[row, _LATITUDE] == 0.0 and floats[row, _LATITUDE + 1] == 0.0
            if not finite or (zero and (nowhere or rule in (SENSOR, PRESSURE))):
                continue
            if rule == PRESSURE and values[count, 0] <= LARGEST_HPA:
                values[count, 0] *= 100.0
            elif rule == FRACTION:
                values[count, 0] = min(max(values[count, 0], 0.0), 1.0)
            elif rule == ANGLES:
                store_quaternion(values, count, 0, from_euler(*vector_at(values, count, 0)))

            rank, instance = recipe["rank"], recipe["instance"]
            if recipe["instance_field"] >= 0:
                instance = octets[row, recipe["instance_field"]]
            # The wanted instance comes first, and then the others from 0 up.
            if instance >= 0 and instance != wanted_imu:
                rank += RANKS_PER_IMU * (1 + min(instance, _MOST_IMUS - 1))
            if recipe["quantity"] == _IMU:
                imus_heard[instance] = True
            heads[count, ROW], heads[count, QUANTITY], heads[count, RANK] = row, recipe["quantity"], rank
            count += 1
    return count


_UNKNOWN = 65535
_LONGEST_STEP_S = 2.5


class GpsVelocity:
    """The GPS's own velocity, which MAVLink carries only as a speed, a course and a height."""

    def __init__(self) -> None:
        self._time_s = self._height = np.nan

    def add_to(self, measurements: Measurements, messages: Messages, times: Array) -> Measurements:
        rows, fixes = messages.records(Id.GPS_RAW_INT)
        good = (fixes["fix_type"] >= FIX_3D) & (fixes["vel"] != _UNKNOWN)
        rows, fixes = rows[good], fixes[good]
        if not len(rows):
            return measurements
        fix_s = np.where(fixes["time_usec"] > 0, fixes["time_usec"] / 1e6, times[rows])
        steps_s, climbs = (
            np.diff(fix_s, prepend=self._time_s),
            np.diff(fixes["alt"] / 1e3, prepend=self._height),
        )
        self._time_s, self._height = fix_s[-1], fixes["alt"][-1] / 1e3
        new = (steps_s > 0.0) & (steps_s < _LONGEST_STEP_S)  # A fix is sent again until the next comes.
        fixes = fixes[new]
        speed = np.where(fixes["cog"] == _UNKNOWN, 0.0, fixes["vel"] / 100.0)  # At rest there is no course.
        course = np.radians(fixes["cog"] / 100.0)
        velocity = np.column_stack(
            [speed * np.cos(course), speed * np.sin(course), -climbs[new] / steps_s[new]]
        )
        return measurements.joined(rows[new], "velocity", velocity)


# Each message's fields, with what they add to the name.
NAMED_FIELDS = {
    Id.NAMED_VALUE_FLOAT: {"value": ""},
    Id.NAMED_VALUE_INT: {"value": ""},
    Id.DEBUG_VECT: {axis: f".{axis}" for axis in "xyz"},
}
MOST_CHANNELS = 100
_IS_NAMED = id_table(NAMED_FIELDS)


class NamedValues:
    """Messages that carry many signals, told apart by name. Each name becomes a channel.

    `columns` numbers the channels heard so far.
    """

    def __init__(self, findings: Tally) -> None:
        self.columns: dict[str, int] = {}
        self._findings = findings

    def read(self, messages: Messages) -> tuple[NDArray[np.intp], Array]:
        """The rows of the messages that hold a value, and for each a cell for every channel."""
        rows = _IS_NAMED[messages.ids].nonzero()[0]
        if not len(rows):
            return rows, np.empty((0, len(self.columns)))
        named, series = messages.select(rows), []
        for message, fields in NAMED_FIELDS.items():
            own, records = named.records(message)
            for name in np.unique(records["name"]).tolist():
                text, chosen = name.partition(b"\0")[0].decode(errors="replace"), records["name"] == name
                series += [(own[chosen], text + end, records[field][chosen]) for field, end in fields.items()]
        cells = np.full((len(rows), MOST_CHANNELS), np.nan)
        for own, name, values in sorted(series, key=lambda each: each[0][0]):
            if (name := channel_name(name)) in self.columns or len(self.columns) < MOST_CHANNELS:
                column = self.columns.setdefault(name, len(self.columns))
                cells[own, column] = np.where(np.isfinite(values), values, np.nan)
            else:
                self._findings.warn(
                    Kind.LIMIT, f"Only the first {MOST_CHANNELS} named values become channels."
                )
        filled = ~np.isnan(cells).all(axis=1)
        return rows[filled], cells[filled, : len(self.columns)]


_SPAN_RAD_S = 65.536
# Autopilots' gyros end at 2000 °/s, which is 35 rad/s. A rate is unwrapped only if the result is below the
# first limit, and differs from the rate before it by less than the second.
_FASTEST_RAD_S, _LARGEST_STEP_RAD_S = 45.0, 16.0


class WrappedRates:
    """Undoing the wrap of gyro rates that are sent as 16 bits of mrad/s."""

    def __init__(self) -> None:
        self._latest = np.zeros(3)

    def undo(self, wide: Array, sixteen_bits: NDArray[np.bool_]) -> bool:
        """Mends the first three columns of the chosen rows in place, and says whether any had wrapped."""
        return _undo(wide, sixteen_bits, self._latest) > 0


@kernel
def _undo(wide: Array, sixteen_bits: NDArray[np.bool_], latest: Array) -> int:
    count = 0
    for row in range(len(wide)):
        if sixteen_bits[row] and wide[row, 0] == wide[row, 0]:
            for axis in range(3):
                other = wide[row, axis] + (_SPAN_RAD_S if wide[row, axis] < 0.0 else -_SPAN_RAD_S)
                if abs(other) < _FASTEST_RAD_S and abs(other - latest[axis]) < _LARGEST_STEP_RAD_S:
                    wide[row, axis] = other
                    count += 1
                latest[axis] = wide[row, axis]
    return count
