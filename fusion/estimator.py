"""What every estimator is: a state and a causal update, how it is scored and tuned, and its responses."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.blocks import Block
from fusion.declarations import Parameter, Signal
from fusion.findings import Finding
from fusion.samples import Array, Samples, Table

Gains: TypeAlias = NDArray[np.inexact[Any]]

BLENDED = ("low-pass (accel)", "high-pass (gyro)")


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


def lag_gains(cutoff_hz: float, _parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    """Those of a first-order lag."""
    r = -math.expm1(-math.tau * cutoff_hz * dt)
    return r / (1.0 - (1.0 - r) * np.exp(-1j * math.tau * hz * dt))


@dataclass(frozen=True)
class Response:
    """A low-pass that one `parameter`, in Hz, rad/s or s, tunes. Layouts store its `name`.

    `signal` shows best what it has to remove, and it steps once for each sample of `clock`. `low_pass`
    takes the cutoff, the parameters, frequencies and the step. `paths` names the low-pass and then, where
    the estimator uses it too, its complement.
    """

    name: str
    label: str
    parameter: Parameter
    signal: str
    clock: str
    low_pass: Callable[[float, Mapping[str, Any], Array, float], Gains]
    paths: tuple[str, ...] = ("low-pass",)

    def cutoff_hz(self, parameters: Mapping[str, Any]) -> float:
        value, unit = float(parameters[self.parameter.name]), self.parameter.unit
        return value if unit == "Hz" else value / math.tau if unit == "rad/s" else 1.0 / (math.tau * value)

    def value_for(self, cutoff_hz: float) -> float:
        """The parameter's value that puts the cutoff here, whether or not it is in range."""
        angular, unit = math.tau * cutoff_hz, self.parameter.unit
        return cutoff_hz if unit == "Hz" else angular if unit == "rad/s" else 1.0 / angular

    def gains(self, parameters: Mapping[str, Any], hz: Array, rate_hz: float) -> Gains:
        """The low-pass's complex gain at frequencies below half the rate. The complement's is 1 less this."""
        return self.low_pass(self.cutoff_hz(parameters), parameters, hz, 1.0 / rate_hz)

    def delay_s(self, parameters: Mapping[str, Any], rate_hz: float) -> float:
        """How late the low-pass shows a motion far slower than its cutoff."""
        hz = 1e-4 * min(self.cutoff_hz(parameters) or rate_hz, rate_hz)
        return -float(np.angle(self.gains(parameters, np.array([hz]), rate_hz)[0])) / (math.tau * hz)


class Estimator(ABC):
    """A subclass keeps its state in attributes that `copy.deepcopy` can copy.

    How the rows are cut into blocks must never change the result.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    outputs: ClassVar[tuple[Signal, ...]]
    responses: ClassVar[tuple[Response, ...]] = ()
    measures: ClassVar[tuple[Measure, ...]] = ()
    tuned: ClassVar[tuple[Tuned, ...]] = ()
    borrows: ClassVar[tuple[str, ...]] = ()  # Other estimators' parameters that this one reads.
    streams: ClassVar[tuple[str, ...]] = ()  # Those that it reads beside the IMU.
    upstream: ClassVar[tuple[str, ...]] = ()  # Estimators whose outputs this one reads.

    def __init__(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings

    def retune(self, settings: Mapping[str, Any]) -> None:
        """Go on with other parameters. The state stays, so the output does not jump."""
        self.settings = settings

    @abstractmethod
    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        """Fill `out` with a row of `outputs` for each row of the block, NaN where an input is lacking."""

    @abstractmethod
    def lacks(self, columns: Set[str]) -> list[str]:
        """The input columns without which nothing comes out, given those that hold data."""

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        """What is assumed or paused: at present, or over the `whole` run."""
        return []


def absent(columns: Set[str], *needed: str) -> list[str]:
    return [name for name in needed if name not in columns]
