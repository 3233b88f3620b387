"""One trial of some parameter values on one log. This is the part that runs on the workers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fusion.declarations import Value
from fusion.estimator import Evidence, Measure, Misfit
from fusion.log import Log
from fusion.pipeline.aligner import choose_clock
from fusion.pipeline.batch import Estimates, fuse_some, ordered_streams
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import Registry
from fusion.pipeline.sensor_setup import ImuSetup
from fusion.samples import Array, Samples, Table, present_columns
from fusion.scoring.measures import errors_deg, estimate_series
from fusion.scoring.reference import SETTLING_S, Reference, build_reference, with_beta

BLOCKS = 12


@dataclass(eq=False)
class TrialLog:
    """A log made ready for trials, which are judged from `start_s` to `end_s`."""

    streams: Samples
    reference: Reference
    start_s: float
    end_s: float
    evidence: Evidence
    registry: Registry
    _upstream: dict[str, tuple[Parameters, Array]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, samples: Mapping[str, Table], parameters: Parameters, start_s: float | None, end_s: float | None
    ) -> "TrialLog":
        """The estimators run from the log's beginning, so that they meet the range as they did in flight."""
        streams = ordered_streams(samples)
        reference = build_reference(streams, parameters)
        clock = streams.get(choose_clock(streams))
        start_s = max(reference.first_s + SETTLING_S if start_s is None else start_s, reference.first_s)
        end_s = min(math.inf if end_s is None else end_s, float(clock.t[-1]) if clock else 0.0)
        streams = {name: table.between(-math.inf, end_s + 1.0) for name, table in streams.items()}
        evidence = Evidence(present_columns(streams), reference.attitude_kind, reference.beta_kind)
        return cls(streams, reference, start_s, end_s, evidence, parameters.registry)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_upstream": {}}

    def run(self, estimator: str, parameters: Mapping[str, Any]) -> Estimates:
        settings = Parameters(parameters, registry=self.registry)
        known = {name: self._outputs(name, settings) for name in self.registry.estimators[estimator].upstream}
        return fuse_some(Log(self.streams), settings, [estimator], known=known)

    def imu(self, parameters: Mapping[str, Any]) -> Table:
        return ImuSetup().apply(self.streams["imu"], parameters)

    def _outputs(self, estimator: str, parameters: Parameters) -> Array:
        kept = self._upstream.get(estimator)
        if kept is None or estimator in self.registry.affected_by(parameters.differences(kept[0])):
            estimates, outputs = self.run(estimator, parameters), self.registry.estimators[estimator].outputs
            kept = self._upstream[estimator] = (
                parameters,
                np.column_stack([estimates[each.name] for each in outputs]),
            )
        return kept[1]


def try_values(
    case: TrialLog, objective: tuple[Measure, ...] | Misfit, trials: Sequence[Mapping[str, Value]]
) -> Array:
    """For each trial, the sum of squared errors in each block of time, and their count: (n, 2, BLOCKS)."""
    sums = np.zeros((len(trials), 2, BLOCKS))
    if case.start_s >= case.end_s:
        return sums
    for trial, values in zip(sums, trials, strict=True):
        for t, errors in _errors(case, objective, Parameters.stored(values, case.registry)):
            kept = np.isfinite(errors) & (t >= case.start_s) & (t <= case.end_s)
            blocks = (t[kept] - case.start_s) * (BLOCKS / (case.end_s - case.start_s))
            blocks = np.minimum(blocks.astype(np.intp), BLOCKS - 1)
            trial[0] += np.bincount(blocks, errors[kept] ** 2, BLOCKS)
            trial[1] += np.bincount(blocks, minlength=BLOCKS)
    return sums


def _errors(
    case: TrialLog, objective: tuple[Measure, ...] | Misfit, parameters: Parameters
) -> list[tuple[Array, Array]]:
    if isinstance(objective, Misfit):
        return [objective.errors(case, parameters)]
    reference, span = case.reference, (case.start_s, case.end_s)
    if (
        objective[0].against == "beta"
        and reference.beta_kind == "smoothed"
        and parameters["sideslip.latency"]
    ):
        reference = with_beta(reference, case.streams, parameters["sideslip.latency"])
    estimates = case.run(parameters.registry.makers[objective[0].columns[0]], parameters)
    return [
        errors_deg(measure, estimate_series(measure, estimates, *span), reference, *span)
        for measure in objective
        if measure.against in reference.tracks
    ]
