"""What each filter does to a sine, in the discrete form that the estimators run."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.estimators.baselines import TAP_PERIOD_S, fir_taps
from fusion.maths.filters import BUTTERWORTH_DAMPING, HIGHEST_CUTOFF_IN_RATES
from fusion.pipeline.registry import PARAMETERS
from fusion.samples import Array

Gains: TypeAlias = NDArray[np.inexact[Any]]


def _lag(cutoff_hz: float, _parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    r = -math.expm1(-math.tau * cutoff_hz * dt)
    return r / (1.0 - (1.0 - r) * np.exp(-1j * math.tau * hz * dt))


def _fir(cutoff_hz: float, _parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    taps = fir_taps(cutoff_hz)
    gains = np.exp(-1j * math.tau * TAP_PERIOD_S * np.outer(hz, np.arange(len(taps)))) @ taps
    # Faster data are averaged onto the tap rate and the result is held: a moving average, twice.
    width_s = max(TAP_PERIOD_S, dt)
    average = np.sinc(hz * width_s) / np.sinc(hz * dt) * np.exp(-1j * math.pi * hz * (width_s - dt))
    return gains * average**2


def _second_order(ratio: Array, zeta: float) -> Gains:
    return (1.0 + 2j * zeta * ratio) / (1.0 - ratio**2 + 2j * zeta * ratio)


def _observer(cutoff_hz: float, parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    warped_hz = np.tan(math.pi * hz * dt) / (math.pi * dt)
    return _second_order(warped_hz / cutoff_hz, parameters["observer.zeta0"])


def _butterworth(cutoff_hz: float, _parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    s = 1j * np.tan(math.pi * hz * dt) / math.tan(math.pi * min(cutoff_hz * dt, HIGHEST_CUTOFF_IN_RATES))
    first, second = (s * s + damping * s + 1.0 for damping in BUTTERWORTH_DAMPING)
    return 1.0 / (first * second)


@dataclass(frozen=True)
class Filter:
    """A low-pass that one `parameter` tunes.

    `signal` shows best what it has to remove, and it steps once for each sample of `clock`. `paths` names
    the low-pass and then, where the estimator uses it too, its complement.
    """

    label: str
    parameter: str
    signal: str
    clock: str
    paths: tuple[str, ...]
    _low_pass: Callable[[float, Mapping[str, Any], Array, float], Gains]

    def cutoff_hz(self, parameters: Mapping[str, Any]) -> float:
        value, unit = float(parameters[self.parameter]), PARAMETERS[self.parameter].unit
        return {"Hz": value, "rad/s": value / math.tau, "s": 1.0 / (math.tau * value)}[unit]

    def value_for(self, cutoff_hz: float) -> float:
        """The parameter's value that puts the cutoff here, whether or not it is in range."""
        angular = math.tau * cutoff_hz
        return {"Hz": cutoff_hz, "rad/s": angular, "s": 1.0 / angular}[PARAMETERS[self.parameter].unit]

    def gains(self, parameters: Mapping[str, Any], hz: Array, rate_hz: float) -> Gains:
        """The low-pass's complex gain at frequencies below half the rate. The complement's is 1 less this."""
        return self._low_pass(self.cutoff_hz(parameters), parameters, hz, 1.0 / rate_hz)

    def delay_s(self, parameters: Mapping[str, Any], rate_hz: float) -> float:
        """How late the low-pass shows a motion far slower than its cutoff."""
        hz = 1e-4 * min(self.cutoff_hz(parameters), rate_hz)
        return -float(np.angle(self.gains(parameters, np.array([hz]), rate_hz)[0])) / (math.tau * hz)


BLENDED = ("low-pass (accel)", "high-pass (gyro)")
FILTERS = {
    "complementary": Filter(
        "Complementary", "complementary.f_cut", "theta_acc_deg", "accel_x", BLENDED, _lag
    ),
    "fir": Filter("FIR", "baselines.cutoff", "theta_acc_deg", "accel_x", ("low-pass",), _fir),
    "offsets": Filter("Offset learning", "offsets.f_cut", "gyro_y", "gyro_y", ("learned", "kept"), _lag),
    "observer": Filter("Observer", "observer.omega0", "accel_y", "accel_y", BLENDED, _observer),
    "butterworth": Filter(
        "Butterworth", "sideslip.cutoff", "beta_m_deg", "beta", ("low-pass",), _butterworth
    ),
    "b1": Filter("B1 lag", "sideslip.time_constant", "beta_m_deg", "beta", ("low-pass",), _lag),
}


def sway_error_rad(sway_rad_s: float, load_g: float, omega0: Array, zeta0: float) -> Array:
    """The amplitude of the observer's angle error in a sideways sway, at each ω₀ in rad/s."""
    return load_g * np.abs(_second_order(sway_rad_s / omega0, zeta0))
