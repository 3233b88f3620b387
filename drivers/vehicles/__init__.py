"""Simulated vehicles whose true motion is known, for demonstrations, tests and tuning."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np

from drivers.vehicles import flapper, glider, helicopter, tailsitter, tour
from drivers.vehicles.sensors import Flight, Sensors
from fusion.errors import InputError, did_you_mean
from fusion.samples import CANONICAL_COLUMNS, Table

__all__ = ["SCENARIOS", "Scenario", "simulate"]

LOWEST_RATE_HZ = 10.0
HIGHEST_RATE_HZ = 10_000.0

# A few seconds are computed at once, to spread numpy's cost per call.
_BATCH_ROWS = 4000
_BATCH_SECONDS = 8

_Start: TypeAlias = Callable[[Sensors], Flight]


@dataclass(frozen=True)
class Scenario:
    """A vehicle and what it flies, with the default IMU rate and the default length of a file."""

    name: str
    description: str
    rate_hz: float
    seconds: float
    _start: _Start = field(repr=False)


SCENARIOS: dict[str, Scenario] = {
    scenario.name: scenario
    for scenario in (
        Scenario("tour", "Fixed wing, every sensor: doublets, a turn, a roll, a loop", 200, 90, tour.start),
        Scenario("flapper", "Flapping wings, and a gyro offset that follows duty", 50, 120, flapper.start),
        Scenario("helicopter", "An H-19 hovering in gusts, with a biased gyro", 100, 60, helicopter.start),
        Scenario("tailsitter", "A slow roll through 90°, then loops", 100, 84, tailsitter.start),
        Scenario("glider", "A late, ringing sideslip probe in shear and gusts", 80, 50, glider.start),
    )
}


def simulate(
    name: str, rate_hz: float | None = None, seed: int = 0, seconds: float | None = None
) -> Iterator[Table]:
    """Fly a scenario: consecutive tables of about a second, one row per IMU sample from t = 0.

    A slower stream is NaN where it has no sample. There are round(seconds × rate) rows, or no end if
    `seconds` is None. The seed fixes the data, and a shorter run is the beginning of a longer one.
    """
    if name not in SCENARIOS:
        hint = did_you_mean(str(name), SCENARIOS)
        raise InputError(f"There is no scenario {name!r}.{hint} The scenarios are {', '.join(SCENARIOS)}.")
    scenario = SCENARIOS[name]
    rate_hz = scenario.rate_hz if rate_hz is None else rate_hz
    if not (isinstance(rate_hz, Real) and LOWEST_RATE_HZ <= rate_hz <= HIGHEST_RATE_HZ):
        raise InputError(f"The rate must be {LOWEST_RATE_HZ:g} to {HIGHEST_RATE_HZ:g} Hz, not {rate_hz!r}.")
    if not (isinstance(seed, Integral) and seed >= 0):
        raise InputError(f"The seed must be a whole number, 0 or more, not {seed!r}.")
    rows = None
    if seconds is not None:
        if not (isinstance(seconds, Real) and 0.5 < seconds * rate_hz < math.inf):
            raise InputError(
                f"The length must be finite and hold a sample ({1 / rate_hz:g} s or more), not {seconds!r}."
            )
        rows = round(seconds * rate_hz)
    return _tables(scenario._start(Sensors(float(rate_hz), int(seed))), float(rate_hz), rows)


def _tables(flight: Flight, rate_hz: float, rows: int | None) -> Iterator[Table]:
    table_rows = round(rate_hz)
    batch_rows = table_rows * min(max(_BATCH_ROWS // table_rows, 1), _BATCH_SECONDS)
    for first in itertools.count(0, batch_rows):
        # The last batch is flown whole too, so that the noise does not depend on the length.
        t = np.arange(first, first + batch_rows) / rate_hz
        signals = flight(t)
        columns = [column for column in CANONICAL_COLUMNS if column in signals]
        columns += [column for column in signals if column not in CANONICAL_COLUMNS]
        batch = Table(t, np.column_stack([signals[column] for column in columns]), tuple(columns))
        wanted = batch_rows if rows is None else min(batch_rows, rows - first)
        for row in range(0, wanted, table_rows):
            yield batch.rows(slice(row, min(row + table_rows, wanted)))
        if rows is not None and first + wanted == rows:
            return
