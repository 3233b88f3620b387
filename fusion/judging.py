"""How an estimator declares what its outputs are scored against, and how its parameters are tuned."""

from collections.abc import Callable, Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from fusion.declarations import Signal
from fusion.samples import Array, Samples, Table


@dataclass(frozen=True)
class Measure:
    """One score: some output `columns`, `against` what the reference knows.

    One column is an angle in degrees. Against the attitude, three are roll, pitch and yaw in degrees and
    four are a quaternion, and `part` says how much of the turn between the two counts.
    """

    name: str
    label: str
    columns: tuple[str, ...]
    against: Literal["roll", "pitch", "beta", "attitude"]
    part: Literal["whole", "tilt", "heading"] = "whole"

    @classmethod
    def of(cls, angle: Signal, against: Literal["roll", "pitch", "beta"]) -> "Measure":
        return cls(angle.name.removesuffix("_deg"), angle.label, (angle.name,), against)


class Trials(Protocol):
    """A log that estimators can be run on."""

    streams: Samples

    def run(self, estimator: str, parameters: Mapping[str, Any]) -> Mapping[str, Array]:
        """That estimator's columns, and `t`."""

    def imu(self, parameters: Mapping[str, Any]) -> Table:
        """As the estimators get it."""


@dataclass(frozen=True)
class Misfit:
    """An error that needs no reference. `errors` gives times, and the error at each in `unit`.

    A fit warns with `if_shallow`, which has a {} for the parameter, where its optimum hardly stands out.
    """

    label: str
    unit: str
    explanation: str
    errors: Callable[[Trials, Mapping[str, Any]], tuple[Array, Array]]
    if_shallow: str = ""


class Evidence(NamedTuple):
    """What a log offers to a fit. Its references are each `truth`, `onboard`, `smoothed` or `none`."""

    columns: Set[str]
    attitude: str
    beta: str


@dataclass(frozen=True)
class Tuned:
    """Parameters that are fitted together, for the least error in some measures or in a misfit.

    A parameter is fitted by the first `Tuned` that names it and `applies`. If the user names none, `unasked`
    gives those that a log informs well enough; where it is None, all are fitted. A log that lacks a column
    of `needs`, or for which `obstacle` gives a reason, cannot judge them. They are fitted in their
    estimator's turn, or just before the estimator named in `before`. Every trial uses the values in `held`.
    """

    names: tuple[str, ...]
    by: tuple[Measure, ...] | Misfit
    unasked: Callable[[Evidence], Collection[str]] | None = None
    applies: Callable[[Sequence[Evidence], Mapping[str, Any]], bool] | None = None
    needs: tuple[str, ...] = ()
    obstacle: Callable[[Evidence], str] | None = None
    before: str = ""
    held: Mapping[str, Any] = field(default_factory=dict)


def only_when_asked(evidence: Evidence) -> Collection[str]:
    return ()
