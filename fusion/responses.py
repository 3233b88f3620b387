"""How an estimator declares what its filters do to a sine, in the discrete form that it runs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.declarations import Parameter
from fusion.samples import Array

Gains: TypeAlias = NDArray[np.inexact[Any]]

BLENDED = ("low-pass (accel)", "high-pass (gyro)")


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
