"""`tune`, and the error against one parameter."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from fusion.declarations import Value
from fusion.errors import InputError
from fusion.estimator import Misfit
from fusion.log import Log
from fusion.maths.series import rows_between
from fusion.pipeline.aligner import CLOCK_STREAMS
from fusion.pipeline.batch import parameters_or_recorded
from fusion.pipeline.parameters import Parameters
from fusion.samples import Array
from fusion.scoring.measures import outside_share
from fusion.scoring.scores import check_range, describe_clock
from fusion.tuning.bench import Bench, given_or_threads
from fusion.tuning.plan import Group, check_names, plan
from fusion.tuning.review import (
    envelope_warnings,
    fault_warnings,
    held_out_warnings,
    hold_out,
    left_out_warnings,
    optimum_warnings,
    shortness_warnings,
)
from fusion.tuning.search import grid, minimise
from fusion.tuning.trials import TrialLog

Progress: TypeAlias = Callable[[float], None]


@dataclass(frozen=True)
class Fit:
    """Parameters fitted together, with the RMS of their `measure`, in `unit`, over all the data.

    The held-out errors come from a second fit that never saw the `held_out` part. `outside` is the share
    of the time in which the estimator was outside its envelope.
    """

    initial: dict[str, Value]
    values: dict[str, Value]
    measure: str
    unit: str
    reference: str
    before: float
    after: float
    held_out: str
    held_out_before: float | None
    held_out_after: float | None
    outside: float = 0.0


@dataclass(frozen=True)
class Tuning:
    """`parameters` has every parameter, ready for `fuse`, and `values` the fitted ones alone."""

    parameters: Parameters
    values: dict[str, Value]
    fits: list[Fit]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The RMS of `measure`, in `unit`, at each of a parameter's values; NaN where there is no estimate."""

    name: str
    values: list[Value]
    errors: Array
    measure: str
    unit: str
    reference: str


class _Meter:
    """A share done that never falls, though a search's length is known only roughly."""

    def __init__(self, progress: Progress | None, trials: Sequence[float]) -> None:
        self._progress = progress
        self._trials = trials
        self._stage = 0
        self._done = 0.0

    def tick(self, trials: float) -> None:
        self._done += trials
        if self._progress is not None:
            expected = self._trials[self._stage]
            within = expected * math.tanh(1.2 * self._done / expected)
            self._progress((sum(self._trials[: self._stage]) + within) / sum(self._trials))

    def next_stage(self) -> None:
        self._stage, self._done = self._stage + 1, 0.0
        if self._progress is not None:
            self._progress(sum(self._trials[: self._stage]) / sum(self._trials))


def tune(
    logs: Log | Sequence[Log],
    parameters: Mapping[str, object] | None = None,
    *,
    only: Collection[str] | None = None,
    start_s: float | None = None,
    end_s: float | None = None,
    executor: Executor | None = None,
    share: Callable[[Any], Any] | None = None,
    progress: Progress | None = None,
) -> Tuning:
    """Fit the parameters named in `only`, or those that the logs can inform, starting from `parameters`.

    Errors count from `start_s` to `end_s` on each log's clock: by default, all but its first 5 s. Trials
    run on `executor`, or on local threads. `share` is called once with each log's data, and what it
    returns goes into the tasks in their place. `progress` is called with the share done, and may raise
    to cancel. Raises InputError.
    """
    only = [only] if isinstance(only, str) else only
    settings, cases, groups = _prepare(logs, parameters, only, start_s, end_s, progress)
    handles = [share(case) for case in cases] if share else cases
    meter = _Meter(progress, [70.0 * len(group.names) ** 2 for group in groups])
    fits, warnings = [], shortness_warnings(cases) + fault_warnings(cases, settings, start_s, end_s)
    for group in groups:
        # A user's code runs on this machine alone.
        local = group.names[0].partition(".")[0] in settings.registry.filters
        with given_or_threads(None if local else executor) as workers:
            bench = Bench(group, settings, cases, cases if local else handles, workers, meter.tick)
            if bench.scored.any():
                fit, remarks = _fit(bench, cases, _outside(group, cases, settings))
                settings = settings.replace(fit.values)
                fits.append(fit)
                warnings += remarks
                warnings += left_out_warnings(bench, len(cases))
            elif only is not None:
                raise _nothing_to_score(group)
            meter.next_stage()
    if not fits:
        raise InputError("Nothing can be fitted: no estimate has a reference in this range.")
    return Tuning(settings, {name: settings[name] for fit in fits for name in fit.values}, fits, warnings)


def sweep(
    logs: Log | Sequence[Log],
    parameters: Mapping[str, object] | None,
    name: str,
    *,
    points: int = 41,
    start_s: float | None = None,
    end_s: float | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """The error that `tune` would minimise, across one parameter's range and at its present value."""
    settings, cases, (group,) = _prepare(logs, parameters, [name], start_s, end_s, progress)
    parameter = settings.registry.parameters[name]
    values = grid(parameter, max(points, 2))
    if not parameter.choices:
        values = sorted({*values, settings[name]})
    meter = _Meter(progress, [len(values)])
    with given_or_threads(executor) as workers:
        bench = Bench(group, settings, cases, cases, workers, meter.tick)
        if not bench.scored.any():
            raise _nothing_to_score(group)
        errors = bench.errors([(value,) for value in values])
    meter.next_stage()
    errors[np.isinf(errors)] = np.nan
    return Sweep(name, values, errors, group.label, group.unit, group.reference(cases))


def _prepare(
    logs: Log | Sequence[Log],
    parameters: Mapping[str, object] | None,
    only: Collection[str] | None,
    start_s: float | None,
    end_s: float | None,
    progress: Progress | None,
) -> tuple[Parameters, list[TrialLog], list[Group]]:
    logs = [logs] if isinstance(logs, Log) else list(logs)
    if not logs:
        raise InputError("Tuning needs at least one log.")
    check_range(start_s, end_s)
    settings = parameters_or_recorded(logs[0], parameters)
    if only is not None:
        check_names(settings.registry, only)
    cases = []
    for log in logs:
        if progress is not None:
            progress(0.0)
        cases.append(TrialLog.of(log.streams, settings, start_s, end_s))
    if not any(name in case.streams for case in cases for name in CLOCK_STREAMS):
        raise InputError(
            "There is nothing to fit: no IMU, air data or attitude lies in this range. "
            + describe_clock(logs[0])
        )
    if all(case.start_s >= case.end_s for case in cases):
        raise InputError(f"There is nothing to fit in this range. {describe_clock(logs[0])}")
    return settings, cases, plan(cases, settings, only)


def _nothing_to_score(group: Group) -> InputError:
    return InputError(f"{', '.join(group.names)} cannot be fitted: {group.label} has no score in this range.")


def _outside(group: Group, cases: Sequence[TrialLog], parameters: Parameters) -> float:
    registry = parameters.registry
    if isinstance(group.objective, Misfit) or not (
        envelope := registry.outputs[group.objective[0].columns[0]].envelope
    ):
        return 0.0
    shares = []
    for case in (cases[index] for index in group.logs):
        estimates = case.run(registry.makers[envelope.column], parameters)
        shares.append(
            outside_share(
                envelope, estimates, estimates.t[rows_between(estimates.t, case.start_s, case.end_s)]
            )
        )
    return float(np.mean(shares))


def _fit(bench: Bench, cases: Sequence[TrialLog], outside: float) -> tuple[Fit, list[str]]:
    """The values come from all the data, since the held-out part may hold the only manoeuvre."""
    group, axes = bench.group, bench.axes
    held, description = hold_out(bench.scored)
    held_before = held_after = None
    if held.any():
        blind = minimise(axes, bench.start, lambda points: bench.errors(points, bench.scored & ~held))
        held_before, held_after = bench.errors([bench.start, blind], held).tolist()
        warnings = held_out_warnings(bench, held, held_before, held_after)
    else:
        description, warnings = "nothing", [f"Too few data judge {', '.join(group.names)} to hold any out."]
    best = minimise(axes, bench.start, bench.errors)
    before, after = bench.errors([bench.start, best]).tolist()
    fit = Fit(
        initial=dict(zip(group.names, bench.start, strict=True)),
        values=dict(zip(group.names, best, strict=True)),
        measure=group.label,
        unit=group.unit,
        reference=group.reference(cases),
        before=before,
        after=after,
        held_out=description,
        held_out_before=held_before,
        held_out_after=None if held_after == math.inf else held_after,
        outside=outside,
    )
    # Values that stay as they were leave nothing for held-out data to confirm.
    return fit, optimum_warnings(bench, best) + envelope_warnings(group, outside) + (
        warnings if best != bench.start else []
    )
