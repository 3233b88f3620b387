"""Hands trials to an executor, remembers their results, and turns them into errors."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from fusion.pipeline.parameters import Parameters
from fusion.samples import Array, Flags
from fusion.tuning.plan import Group
from fusion.tuning.search import Point
from fusion.tuning.trials import BLOCKS, TrialLog, try_values

_ROWS_PER_TASK = 100_000  # About a tenth of a second: worth sending, and soon cancelled.
_LEAST_COVERAGE = 0.95


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def given_or_threads(executor: Executor | None) -> Iterator[Executor]:
    if executor is not None:
        yield executor
        return
    with ThreadPoolExecutor(min(local_cores(), 8), "tuner") as threads:
        yield threads


class Bench:
    """The trials of one group. `handles` stand for the `cases` in tasks; `tick` hears of trials done."""

    def __init__(
        self,
        group: Group,
        parameters: Parameters,
        cases: Sequence[TrialLog],
        handles: Sequence[Any],
        executor: Executor,
        tick: Callable[[float], None],
    ) -> None:
        self.group = group
        self.axes = [parameters.registry.parameters[name] for name in group.names]
        self.start: Point = tuple(parameters[name] for name in group.names)
        self._parameters = {**parameters, **group.held}
        self._handles = [handles[index] for index in group.logs]
        self._rows = [max([1, *map(len, cases[index].streams.values())]) for index in group.logs]
        self._executor = executor
        self._tick = tick
        self._sums: dict[Point, Array] = {}
        self._run([self.start])
        # Masks, like this one, are by log and block of time.
        self.scored: Flags = self._sums[self.start][:, 1] > 0.0

    @property
    def tried(self) -> list[Point]:
        return list(self._sums)

    def errors(self, points: Sequence[Point], mask: Flags | None = None) -> Array:
        """RMS over the mask, each log weighing the same. Infinite for values that silence the estimator."""
        self._run([point for point in dict.fromkeys(points) if point not in self._sums])
        mask = self.scored if mask is None else mask
        logs = mask.any(axis=1)
        sums = np.array([self._sums[point] for point in (self.start, *points)])
        squares, counts = np.moveaxis((sums * mask[:, None])[:, logs].sum(axis=-1), -1, 0)
        errors = np.sqrt((squares / np.maximum(counts, 1.0)).mean(axis=1))
        return np.where((counts >= _LEAST_COVERAGE * counts[0]).all(axis=1), errors, np.inf)[1:]

    def _run(self, points: Sequence[Point]) -> None:
        trials = [self._parameters | dict(zip(self.group.names, point, strict=True)) for point in points]
        sums = np.empty((len(points), len(self._handles), 2, BLOCKS))
        pending = {}
        try:
            for log, (handle, rows) in enumerate(zip(self._handles, self._rows, strict=True)):
                size = max(min(_ROWS_PER_TASK // rows, math.ceil(len(points) / local_cores())), 1)
                for first in range(0, len(points), size):
                    part = slice(first, first + size)
                    task = self._executor.submit(try_values, handle, self.group.objective, trials[part])
                    pending[task] = (part, log)
            while pending:
                finished = 0
                for task in wait(pending, 0.2, FIRST_COMPLETED).done:
                    result = sums[pending.pop(task)] = task.result()
                    finished += len(result)
                self._tick(finished / len(self._handles))
        finally:
            for task in pending:
                task.cancel()
        self._sums |= dict(zip(points, sums, strict=True))
