"""Reading the quantities out of a block of messages, by the table of readings."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.choice import QUANTITY, RANK, RANKS, ROW
from drivers.protocols.mavlink.definitions import Id, layout
from drivers.protocols.mavlink.messages import Messages
from drivers.protocols.mavlink.quantities import (
    ANGLES,
    FRACTION,
    LARGEST_HPA,
    NUMBERS,
    PLACED,
    PRESSURE,
    READINGS,
    SCALED_IMUS,
    SENSOR,
    Reading,
)
from fusion.kernels import kernel
from fusion.maths.frames import from_euler, store_quaternion, vector_at
from fusion.samples import Array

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
