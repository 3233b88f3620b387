"""Checks on each stream before any filter sees it, so that no bad cell reaches a recursion."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.blocks import AIR_COLUMNS, ALPHA, BETA, EAS, NEW_AIRSPEED, NEW_BETA, TAS
from fusion.kernels import early_kernel, kernel
from fusion.maths.frames import (
    AIR_GAS_CONSTANT,
    SEA_LEVEL_DENSITY,
    normalize,
    quaternion_at,
    store_quaternion,
)
from fusion.pipeline.freezing import FreezeWatch, without_frozen
from fusion.pipeline.sensor_setup import ImuSetup, calibrated_field
from fusion.samples import STREAMS, Array, Table

_AIR_LOWEST = (-100.0, -math.pi, -math.pi, 5000.0, 150.0)
_AIR_HIGHEST = (1000.0, math.pi, math.pi, 120000.0, 400.0)
_AIR_HOLD_S = (1.0, 1.0, 1.0, 30.0, 30.0)


@early_kernel
def _never_falling(t: Array, latest_s: float, result: Array) -> None:
    for row in range(len(t)):
        latest_s = max(latest_s, t[row])
        result[row] = latest_s


@early_kernel
def _keep_sane(t: Array, values: Array, largest: float, rotation: bool, times: Array, kept: Array) -> int:
    count = 0
    for row in range(len(t)):
        sane, square = True, 0.0
        for column in range(values.shape[1]):
            value = values[row, column]
            sane &= abs(value) <= largest
            square += value * value
            kept[count, column] = value
        if sane and (not rotation or square > 0.25):
            if rotation:
                store_quaternion(kept, count, 0, normalize(quaternion_at(values, row, 0)))
            times[count] = t[row]
            count += 1
    return count


@kernel
def _standard_temperature(pressure: float) -> float:
    """In K, where the standard atmosphere has this pressure in Pa. It is constant above 11 km."""
    return max(288.15 * (pressure / 101325.0) ** 0.190263, 216.65)


@early_kernel
def _derive_air(t: Array, values: Array, held: Array, times: Array, result: Array) -> int:
    """`held` is each column's last good value, then its time."""
    count = 0
    for row in range(len(t)):
        measured = 0
        for column in range(5):
            if _AIR_LOWEST[column] <= values[row, column] <= _AIR_HIGHEST[column]:
                held[0, column], held[1, column] = values[row, column], t[row]
                measured |= 1 << column
            elif t[row] - held[1, column] > _AIR_HOLD_S[column]:
                held[0, column] = math.nan
        if measured & 0b111:
            pressure, temperature = held[0, 3], held[0, 4]
            if math.isnan(temperature):
                temperature = _standard_temperature(pressure)
            density = pressure / (AIR_GAS_CONSTANT * temperature)
            ratio = 1.0 if math.isnan(density) else math.sqrt(SEA_LEVEL_DENSITY / density)
            times[count] = t[row]
            result[count, EAS], result[count, TAS] = held[0, 0], held[0, 0] * ratio
            result[count, ALPHA], result[count, BETA] = held[0, 1], held[0, 2]
            result[count, NEW_AIRSPEED], result[count, NEW_BETA] = measured & 1, (measured >> 2) & 1
            count += 1
    return count


def in_order(table: Table, latest_s: float = -math.inf) -> Table:
    """The table without rows of unknown time, and with a time that steps back held at the latest so far."""
    if not np.isfinite(table.t).all():
        table = table.rows(np.isfinite(table.t))
    times = np.empty(len(table))
    _never_falling(np.require(table.t, np.float64, ("C", "W")), latest_s, times)
    return Table(times, np.require(table.values, np.float64, ("C", "W")), table.columns)


class Intake:
    """Makes each stream's samples calibrated, finite where it matters, and in order."""

    def __init__(self) -> None:
        self._latest_s: dict[str, float] = {}
        self._imu = ImuSetup()
        self._freezing = FreezeWatch()
        self._air = np.full((2, 5), np.nan)

    def ordered(self, name: str, table: Table) -> Table:
        table = in_order(table, self._latest_s.get(name, -math.inf))
        if len(table):
            self._latest_s[name] = float(table.t[-1])
        return table

    def checked(self, name: str, table: Table, parameters: Mapping[str, Any]) -> Table:
        """The IMU keeps every row; the other streams lose those that cannot be true."""
        if name == "imu":
            return without_frozen(self._imu.apply(table, parameters), self._freezing.update(table))
        if name == "mag":
            table = calibrated_field(table, parameters)
        columns = AIR_COLUMNS if name == "air" else table.columns
        times, values = np.empty(len(table)), np.empty((len(table), len(columns)))
        if name == "air":
            count = _derive_air(table.t, table.values, self._air, times, values)
            if (scale := parameters["sensor.airspeed_scale"]) != 1.0:
                values[:count, [EAS, TAS]] *= scale
        else:
            stream = STREAMS[name]
            count = _keep_sane(table.t, table.values, float(stream.largest), stream.quaternion, times, values)
        return Table(times[:count], values[:count], columns)
