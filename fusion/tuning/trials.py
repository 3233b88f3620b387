"""One trial of some parameter values on one log. This is the part that runs on the workers."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fusion.declarations import Value
from fusion.log import Log
from fusion.maths.frames import GRAVITY
from fusion.maths.series import Series
from fusion.pipeline.aligner import choose_clock
from fusion.pipeline.batch import Estimates, fuse_some, ordered_streams
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import ESTIMATORS, affected_by
from fusion.pipeline.sensor_setup import ImuSetup
from fusion.samples import Array, Samples, Table, present_columns
from fusion.scoring.measures import MEASURES, errors_deg, estimate_series
from fusion.scoring.reference import SETTLING_S, Reference, build_reference, with_beta

BLOCKS = 12

# The two objectives that need no reference.
WIND, VELOCITY = "wind", "velocity"

_KINDS = {kind.name: kind for kind in ESTIMATORS}
_WIND_STEP_S = 0.1
_VELOCITY_STEP_S = 0.5
# Fixed, so that the delay found does not hang on the user's choice of filter.
_WIND_SETTINGS = {"sideslip.method": "aligned", "sideslip.cutoff": 1.0}


@dataclass(eq=False)
class TrialLog:
    """A log made ready for trials, which are judged from `start_s` to `end_s`."""

    streams: Samples
    reference: Reference
    start_s: float
    end_s: float
    columns: set[str]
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
        return cls(streams, reference, start_s, end_s, present_columns(streams))

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_upstream": {}}

    def run(self, estimator: str, parameters: Parameters) -> Estimates:
        known = {name: self._outputs(name, parameters) for name in _KINDS[estimator].upstream}
        return fuse_some(Log(self.streams), parameters, [estimator], known=known)

    def _outputs(self, estimator: str, parameters: Parameters) -> Array:
        kept = self._upstream.get(estimator)
        if kept is None or estimator in affected_by(parameters.differences(kept[0])):
            estimates = self.run(estimator, parameters)
            kept = parameters, np.column_stack([estimates[each.name] for each in _KINDS[estimator].outputs])
            self._upstream[estimator] = kept
        return kept[1]


def try_values(case: TrialLog, objective: Sequence[str], trials: Sequence[Mapping[str, Value]]) -> Array:
    """For each trial, the sum of squared errors in each block of time, and their count: (n, 2, BLOCKS)."""
    sums = np.zeros((len(trials), 2, BLOCKS))
    if case.start_s >= case.end_s:
        return sums
    for trial, values in zip(sums, trials, strict=True):
        for t, errors in _errors(case, objective, Parameters(values)):
            kept = np.isfinite(errors) & (t >= case.start_s) & (t <= case.end_s)
            blocks = (t[kept] - case.start_s) * (BLOCKS / (case.end_s - case.start_s))
            blocks = np.minimum(blocks.astype(np.intp), BLOCKS - 1)
            trial[0] += np.bincount(blocks, errors[kept] ** 2, BLOCKS)
            trial[1] += np.bincount(blocks, minlength=BLOCKS)
    return sums


def _errors(case: TrialLog, objective: Sequence[str], parameters: Parameters) -> list[tuple[Array, Array]]:
    if objective[0] == WIND:
        return [_wind_changes(case, parameters)]
    if objective[0] == VELOCITY:
        return [_velocity_misfit(case, parameters)]
    measures, reference = [MEASURES[name] for name in objective], case.reference
    if measures[0].track == "beta" and reference.beta_kind == "smoothed":
        reference = with_beta(reference, case.streams, parameters["sideslip.latency"])
    estimates, span = case.run(measures[0].estimator, parameters), (case.start_s, case.end_s)
    return [
        errors_deg(measure, estimate_series(measure, estimates, *span), reference, *span)
        for measure in measures
        if measure.track in reference.tracks
    ]


def _wind_changes(case: TrialLog, parameters: Parameters) -> tuple[Array, Array]:
    """In m/s². With a wrong latency, every turn of the aircraft shows as a change in the wind."""
    estimates = case.run("sideslip", parameters.replace(_WIND_SETTINGS))
    wind = Series(estimates.t, np.array([estimates[f"wind_{axis}"] for axis in "ned"]))
    changes = wind.values - wind.at(wind.t - _WIND_STEP_S)
    return wind.t, np.linalg.norm(changes, axis=0) / _WIND_STEP_S


def _velocity_misfit(case: TrialLog, parameters: Parameters) -> tuple[Array, Array]:
    """In m/s²: how the velocity changes, less what the IMU felt `attitude.velocity_latency` earlier."""
    estimates = case.run("attitude", parameters)
    t, w = estimates.t, estimates["att_q_w"][:, None]
    axis = np.column_stack([estimates[f"att_q_{part}"] for part in "xyz"])
    force = ImuSetup().apply(case.streams["imu"], parameters).values[:, 3:]
    acceleration = force + 2.0 * np.cross(axis, np.cross(axis, force) + w * force) + (0.0, 0.0, GRAVITY)
    gains = np.nan_to_num(0.5 * (acceleration[1:] + acceleration[:-1]) * np.diff(t)[:, None])
    gained = Series(t[1:], np.cumsum(gains, axis=0).T)
    fixes = case.streams["velocity"]
    rest = Series(fixes.t, fixes.values.T - gained.at(fixes.t - parameters["attitude.velocity_latency"]))
    step_s = max(_VELOCITY_STEP_S, rest.period_s)
    return fixes.t, np.linalg.norm(rest.values - rest.at(fixes.t - step_s), axis=0) / step_s
