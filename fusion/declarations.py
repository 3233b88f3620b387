"""What an estimator declares: its parameters and outputs, how it is scored and tuned, and its responses."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.errors import InputError
from fusion.samples import Array, Samples, Table

Value: TypeAlias = float | bool | str | tuple[float, ...]
Hue: TypeAlias = Literal["blue", "orange", "green", "purple", "yellow", "red", "grey", "ink"]

# Those of roll, pitch and yaw; of x, y and z; and of north, east and down. Raw measurements are grey.
AXIS_HUES: tuple[Hue, Hue, Hue] = ("orange", "blue", "green")

_SWITCH_WORDS = {"true": True, "on": True, "yes": True, "1": True}
_SWITCH_WORDS |= {"false": False, "off": False, "no": False, "0": False}

Gains: TypeAlias = NDArray[np.inexact[Any]]

BLENDED = ("low-pass (accel)", "high-pass (gyro)")


@dataclass(frozen=True)
class Parameter:
    """One setting. The type of `default` decides its kind; a vector's range holds for each element."""

    name: str
    label: str
    default: Value
    help: str
    unit: str = ""
    minimum: float = -math.inf
    maximum: float = math.inf
    logarithmic: bool = False
    recommended: tuple[float, float] | None = None
    recommended_by: str = ""  # Whose choice that range is, and for what.
    choices: tuple[str, ...] = ()
    why_not_tuned: str = "no score judges it"  # Said where no `Tuned` names it.

    @property
    def kind(self) -> Literal["switch", "choice", "vector", "number"]:
        if isinstance(self.default, bool):
            return "switch"
        if isinstance(self.default, str):
            return "choice"
        return "vector" if isinstance(self.default, tuple) else "number"

    def check(self, value: object) -> Value:
        """The value in this parameter's own type, from text or from Python. Raises InputError."""
        if self.kind == "number":
            return self._number(value)
        if isinstance(self.default, tuple):
            return self._vector(value, len(self.default))
        word = str(value).strip().lower()
        if self.kind == "switch":
            if word not in _SWITCH_WORDS:
                raise InputError(f"{self.name} must be true or false, not {value!r}.")
            return _SWITCH_WORDS[word]
        if word not in self.choices:
            raise InputError(f"{self.name} must be one of {', '.join(self.choices)}, not {value!r}.")
        return word

    def _number(self, value: object) -> float:
        try:
            number = (
                float(value) if isinstance(value, str | Real) and not isinstance(value, bool) else math.nan
            )
        except (ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{self.name} must be a finite number, not {value!r}.")
        if not self.minimum <= number <= self.maximum:
            limits = f"{self.minimum:g} to {self.maximum:g} {self.unit}".strip()
            raise InputError(f"{self.name} = {number:g} is out of range: it must be from {limits}.")
        return number

    def _vector(self, value: object, length: int) -> tuple[float, ...]:
        if isinstance(value, str):
            items: list[object] = list(value.strip("[]() ").replace(",", " ").split())
        else:
            items = list(value) if isinstance(value, Iterable) else [value]
        if len(items) == 1 and length == 3:
            items *= 3  # One number serves all three axes.
        if len(items) != length:
            raise InputError(f"{self.name} takes {length} numbers separated by commas, not {len(items)}.")
        return tuple(self._number(item) for item in items)


@dataclass(frozen=True)
class Envelope:
    """An estimate can be trusted where the output `column` is not 0. `reason` says why not elsewhere."""

    column: str
    reason: str


@dataclass(frozen=True)
class Signal:
    """One column that can be plotted. Its stored value times `scale` is in `unit`.

    An `optional` estimate is left out of exports unless asked for. `delay_s` is how far back a plot
    shifts it to centre it, and `wraps` marks an angle that jumps at ±180°. With no `hue`, a plot picks one.
    Outside its `envelope` it is drawn faint.
    """

    name: str
    label: str
    unit: str = ""
    scale: float = 1.0
    optional: bool = False
    delay_s: float = 0.0
    wraps: bool = False
    hue: Hue | None = None
    envelope: Envelope | None = None


def per_axis(name: str, label: str, unit: str, axes: Iterable[str] = "xyz", **others: Any) -> list[Signal]:
    """Three signals in the axes' hues. `name` and `label` have a {} where the axis goes."""
    return [
        Signal(name.format(axis), label.format(axis), unit, hue=hue, **others)
        for axis, hue in zip(axes, AXIS_HUES, strict=True)
    ]


def as_published(group: str, difference: str) -> Parameter:
    """The switch that gives a paper's method exactly."""
    return Parameter(
        f"{group}.as_published", "As published", False, f"The paper's method exactly. {difference}"
    )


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
