"""Whole flights, and their columns as arrays."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from drivers.vehicles import simulate
from fusion.samples import concatenate


@cache
def flown(name, seconds, rate_hz=None, seed=0):
    return concatenate(list(simulate(name, rate_hz, seed, seconds)))


def vectors(table, prefix, axes="xyz"):
    return np.column_stack([table[f"{prefix}_{axis}"] for axis in axes])


def attitude(table, prefix="ref_q"):
    return Rotation.from_quat(vectors(table, prefix, "xyzw"))


def having(table, column):
    return table.rows(np.isfinite(table[column]))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
