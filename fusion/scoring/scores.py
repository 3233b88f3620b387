"""RMS error, worst error and lag for every estimator."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fusion.errors import InputError
from fusion.estimators.user_filter import UserFilter
from fusion.log import Log
from fusion.maths.series import Series
from fusion.pipeline.aligner import choose_clock
from fusion.pipeline.batch import fuse, ordered_streams, parameters_or_recorded
from fusion.pipeline.registry import Registry
from fusion.samples import Array
from fusion.scoring.measures import errors_deg, estimate_series, held, lag_s, outside_share
from fusion.scoring.reference import SETTLING_S, Reference, build_reference


@dataclass(frozen=True)
class Score:
    """`lag_s` is None where it cannot be told. `against` is `truth`, `onboard` or `smoothed`.

    `outside` is the share of the samples at which the estimator was outside its envelope.
    `scored` is the share of the reference's time in the range for which it gave a number.
    """

    label: str
    estimator: str
    rms_deg: float
    worst_deg: float
    worst_at_s: float
    lag_s: float | None
    samples: int
    against: str
    outside: float = 0.0
    scored: float = 1.0


class Scores(Mapping[str, Score]):
    """The scores that could be had, by name. `reference` says in words what they are measured against."""

    def __init__(self, scores: dict[str, Score], reference: str, start_s: float, end_s: float) -> None:
        self._scores = scores
        self.reference = reference
        self.start_s = start_s
        self.end_s = end_s

    def __getitem__(self, name: str) -> Score:
        return self._scores[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scores)

    def __len__(self) -> int:
        return len(self._scores)


def score(
    log: Log,
    parameters: Mapping[str, object] | None = None,
    *,
    start_s: float | None = None,
    end_s: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Scores:
    """Run every estimator as `fuse` does, and score it over a range of the log's clock.

    The range is by default all but the first 5 s.
    """
    check_range(start_s, end_s)
    settings = parameters_or_recorded(log, parameters)
    estimates = fuse(log, settings, progress=progress)
    registry = settings.registry
    # A user's filter that lacks its inputs has not failed.
    idle = {name for name in estimates.missing if issubclass(registry.estimators[name], UserFilter)}
    names = [name for name, each in registry.measures.items() if registry.makers[each.columns[0]] not in idle]
    return score_columns(registry, build_reference(log.streams, settings), estimates, start_s, end_s, names)


def check_range(start_s: float | None, end_s: float | None) -> None:
    start_s, end_s = -math.inf if start_s is None else start_s, math.inf if end_s is None else end_s
    if not start_s < end_s:
        raise InputError(f"The range's start ({moment(start_s)}) must come before its end ({moment(end_s)}).")


def moment(t: float) -> str:
    """To the millisecond, also on a clock that counts from 1970."""
    return f"{round(t, 3):.13g} s"


def describe_clock(log: Log) -> str:
    """Sentences for a user whose range holds nothing."""
    streams = ordered_streams(log.streams)
    clock = streams.get(choose_clock(streams))
    runs = f", which runs from {moment(clock.t[0])} to {moment(clock.t[-1])}" if clock else ""
    return f"The range is on the log's own clock{runs}. By default the first 5 s are left out."


def score_columns(
    registry: Registry,
    reference: Reference,
    columns: Mapping[str, Array],
    start_s: float | None = None,
    end_s: float | None = None,
    names: Collection[str] | None = None,
) -> Scores:
    """Score whichever estimates `columns` holds beside `t`, or the `names` among the measures alone."""
    t = columns["t"]
    first_s, last_s = (float(t[0]), float(t[-1])) if len(t) else (0.0, 0.0)
    start_s = max(reference.first_s + SETTLING_S if start_s is None else start_s, first_s)
    end_s = min(math.inf if end_s is None else end_s, last_s)
    scores = {}
    estimates: dict[tuple[str, ...], Series] = {}
    for name, measure in registry.measures.items():
        wanted = (names is None or name in names) and all(column in columns for column in measure.columns)
        if not wanted or name in reference.unjudged or measure.against not in reference.tracks:
            continue
        if measure.columns not in estimates:
            estimates = {measure.columns: estimate_series(measure, columns, start_s, end_s)}
        estimate = estimates[measure.columns]
        times, errors = errors_deg(measure, estimate, reference, start_s, end_s)
        maker, scored = registry.makers[measure.columns[0]], 1.0
        if not np.isfinite(estimate.values).all():
            _, charged = errors_deg(measure, held(estimate), reference, start_s, end_s)
            scored = float(np.isfinite(errors).sum() / max(np.isfinite(charged).sum(), 1))
            # Ours fall silent for want of an input. A user's has failed, and must not gain by that.
            if issubclass(registry.estimators[maker], UserFilter):
                errors = charged
        if not (kept := np.isfinite(errors)).all():
            times, errors = times[kept], errors[kept]
        if not len(errors):
            continue
        squares = errors * errors
        worst = int(np.argmax(squares))
        lag = None
        if measure.part != "heading" or reference.knows_north:
            lag = lag_s(estimate, reference.tracks[measure.against], heading=measure.part == "heading")
        scores[name] = Score(
            measure.label,
            maker,
            math.sqrt(squares.mean()),
            abs(float(errors[worst])),
            float(times[worst]),
            lag,
            len(errors),
            reference.kind(measure.against),
            outside_share(registry.outputs[measure.columns[0]].envelope, columns, times),
            scored,
        )
    description = reference.description
    judged = [registry.measures[name] for name in scores]
    if not reference.knows_north and any(
        each.against == "attitude" and each.part != "tilt" for each in judged
    ):
        description += " With no common north, the mean difference in heading is left out."
    return Scores(scores, description, start_s, end_s)
