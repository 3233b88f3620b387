"""How parameters and signals are declared. Sliders, `--set`, profiles and plots all read these."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, TypeAlias

from fusion.errors import InputError

Value: TypeAlias = float | bool | str | tuple[float, ...]
Hue: TypeAlias = Literal["blue", "orange", "green", "purple", "yellow", "red", "grey", "ink"]

# Those of roll, pitch and yaw; of x, y and z; and of north, east and down. Raw measurements are grey.
AXIS_HUES: tuple[Hue, Hue, Hue] = ("orange", "blue", "green")

_SWITCH_WORDS = {"true": True, "on": True, "yes": True, "1": True}
_SWITCH_WORDS |= {"false": False, "off": False, "no": False, "0": False}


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
