"""What every calibration gives back."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fusion.declarations import Value

# The ends of the three axes, in the order that `ellipsoid.faces` numbers them.
FACES = ("+x", "−x", "+y", "−y", "+z", "−z")


@dataclass(frozen=True)
class Outcome:
    """The parameters to change, with the measure of fit in `text`; or none, with the reason in `text`.

    `steps` says how much of each pose or direction has been seen, from 0 to 1.
    """

    text: str
    changes: dict[str, Value] = field(default_factory=dict)
    steps: dict[str, float] = field(default_factory=dict)
    warning: str = ""


def vector(values: Iterable[float]) -> tuple[float, ...]:
    """To seven figures, so that a profile stays readable."""
    return tuple(float(f"{value:z.7g}") for value in values)


def listed(values: Iterable[float], form: str) -> str:
    return ", ".join(format(value, "z" + form) for value in values)
