"""Simulated logs, whole or altered."""

from functools import cache

import fusion
from drivers.vehicles import simulate
from fusion.samples import Table, concatenate, split_streams


@cache
def flown(scenario, seconds=30, seed=0):
    return fusion.Log(split_streams(concatenate(list(simulate(scenario, seconds=seconds, seed=seed)))))


def without(log, *names):
    return fusion.Log({name: table for name, table in log.streams.items() if name not in names})


def delayed(log, name, seconds):
    table = log.streams[name]
    return fusion.Log(log.streams | {name: Table(table.t + seconds, table.values, table.columns)})
