"""A deterministic search: grids first, against local minima, then a shrinking pattern."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from fusion.declarations import Parameter, Value
from fusion.samples import Array

Point: TypeAlias = tuple[Value, ...]
Costs: TypeAlias = Callable[[Sequence[Point]], Array]

NEGLIGIBLE = 0.002  # A share of the error that is no reason to move a parameter.
_FINEST_STEP = 0.0005  # Of a parameter's range.
_MOST_MOVES = 40


def position(parameter: Parameter, value: Value) -> float:
    """From 0 to 1 along the parameter's slider."""
    assert isinstance(value, float)
    if parameter.logarithmic:
        return math.log(value / parameter.minimum) / math.log(parameter.maximum / parameter.minimum)
    return (value - parameter.minimum) / (parameter.maximum - parameter.minimum)


def value_at(parameter: Parameter, share: float) -> float:
    low, high = parameter.minimum, parameter.maximum
    value = low * (high / low) ** share if parameter.logarithmic else low + share * (high - low)
    return min(max(float(f"{value:.4g}"), low), high)


def grid(parameter: Parameter, count: int) -> list[Value]:
    return [*parameter.choices] or [value_at(parameter, index / (count - 1)) for index in range(count)]


def changed(point: Point, axis: int, value: Value) -> Point:
    return (*point[:axis], value, *point[axis + 1 :])


def minimise(axes: Sequence[Parameter], start: Point, costs: Costs) -> Point:
    """The best point found. It is never worse than `start`, and keeps the values that hardly matter."""
    if len(axes) == 1:
        count = 41 if not axes[0].logarithmic else 25
        line: list[Point] = [(value,) for value in grid(axes[0], count)]
        padded = np.pad(costs(line), 1, constant_values=np.inf)
        dips = np.flatnonzero((padded[1:-1] < padded[:-2]) & (padded[1:-1] <= padded[2:]))
        seeds = [line[index] for index in sorted(dips, key=lambda index: padded[index + 1])[:3]]
    else:
        count = 13
        coarse = list(itertools.product(*(grid(axis, 9 if len(axes) == 2 else 4) for axis in axes)))
        seeds = [start, _best(coarse, costs)] if len(axes) <= 3 else [start]
        seeds = [_scan(axes, _scan(axes, seed, count, costs), count, costs) for seed in seeds]
    best = _best([start, *(_refine(axes, seed, 0.5 / (count - 1), costs) for seed in seeds)], costs)
    tolerated = costs([best])[0] * (1.0 + NEGLIGIBLE)
    for axis, value in enumerate(start):
        if costs([changed(best, axis, value)])[0] <= tolerated:
            best = changed(best, axis, value)
    return best


def _best(points: Sequence[Point], costs: Costs) -> Point:
    return points[int(np.argmin(costs(points)))]


def _scan(axes: Sequence[Parameter], point: Point, count: int, costs: Costs) -> Point:
    for axis, parameter in enumerate(axes):
        point = _best([point, *(changed(point, axis, value) for value in grid(parameter, count))], costs)
    return point


def _refine(axes: Sequence[Parameter], point: Point, step: float, costs: Costs) -> Point:
    numbers = [axis for axis, parameter in enumerate(axes) if not parameter.choices]
    moves = [{axis: sign} for axis in numbers for sign in (-1, 1)]
    if len(numbers) == 2:  # A natural frequency and a damping make a slanting valley.
        moves += [dict(zip(numbers, signs, strict=True)) for signs in itertools.product((-1, 1), repeat=2)]
    for _ in range(_MOST_MOVES):
        if step < _FINEST_STEP * len(axes) ** 2:
            break
        around = [
            tuple(
                value_at(axes[axis], position(axes[axis], value) + step * move[axis])
                if axis in move
                else value
                for axis, value in enumerate(point)
            )
            for move in moves
        ]
        before = costs([point])[0]
        point = _best([point, *around], costs)
        if not costs([point])[0] < before * (1.0 - 0.1 * NEGLIGIBLE):
            step /= 2.0
    return point
