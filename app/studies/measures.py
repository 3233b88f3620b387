"""Logs of the simulated vehicles, and the measures that several studies take."""

import numpy as np

from drivers.vehicles import simulate
from fusion.log import Log
from fusion.samples import Array, concatenate, split_streams

SETTLING_S = 5.0


def flown(scenario: str, seconds: float) -> Log:
    return Log(split_streams(concatenate(list(simulate(scenario, seconds=seconds)))))


def settled_rms(t: Array, values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values[t >= SETTLING_S]))))
