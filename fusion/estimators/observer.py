"""The linear roll, pitch and gyro-bias observer (Sasa, Nagayasu and Yanagihara, NAL TM-593)."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.blocks import Block
from fusion.declarations import Parameter, Signal
from fusion.estimator import Estimator, absent
from fusion.findings import Finding, Kind, note
from fusion.judging import Measure, Tuned
from fusion.kernels import kernel
from fusion.maths.frames import GRAVITY
from fusion.responses import BLENDED, Gains, Response
from fusion.samples import Array


def gains(omega0: float, zeta0: float) -> tuple[float, float]:
    """k₁ and k₂, which multiply the error in m/s²."""
    return -2.0 * zeta0 * omega0 / GRAVITY, omega0**2 / GRAVITY


def design_omega0(disturbance_rad_s: float, load_g: float, allowed_error_rad: float, zeta0: float) -> float:
    """The paper's rule: the ω₀ at which a sideways sway of `load_g` costs the allowed angle error."""
    return disturbance_rad_s * allowed_error_rad / (2.0 * zeta0 * load_g)


def _second_order(ratio: Array, zeta: float) -> Gains:
    return (1.0 + 2j * zeta * ratio) / (1.0 - ratio**2 + 2j * zeta * ratio)


def _gains(cutoff_hz: float, parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    warped_hz = np.tan(math.pi * hz * dt) / (math.pi * dt)
    return _second_order(warped_hz / cutoff_hz, parameters["observer.zeta0"])


def sway_error_rad(sway_rad_s: float, load_g: float, omega0: Array, zeta0: float) -> Array:
    """The amplitude of the observer's angle error in a sideways sway, at each ω₀ in rad/s."""
    return load_g * np.abs(_second_order(sway_rad_s / omega0, zeta0))


@kernel
def _run(dt: Array, imu: Array, axis: int, k1: float, k2: float, state: Array, out: Array) -> None:
    """dφ/dt = p − b + k₁e and db/dt = k₂e, with e = accel + gφ.

    The trapezoidal rule, solved for the new error, is stable at any gain and any step.
    """
    angle, bias, previous_rate, previous_accel = state[0], state[1], state[2], state[3]
    for row in range(len(dt)):
        rate = imu[row, axis]
        accel = imu[row, 4] if axis == 0 else -imu[row, 3]
        if not math.isnan(rate + accel + previous_rate + previous_accel):
            half = 0.5 * dt[row]
            drift = half * (previous_rate + rate - 2.0 * bias)
            feedback = half * (k1 - half * k2)
            both_errors = (previous_accel + accel + GRAVITY * (2.0 * angle + drift)) * (
                1.0 / (1.0 - GRAVITY * feedback)
            )
            angle += drift + feedback * both_errors
            bias += half * k2 * both_errors
        previous_rate, previous_accel = rate, accel
        known = not math.isnan(rate + accel)
        out[row, axis] = math.degrees(angle) if known else math.nan
        out[row, 2 + axis] = math.degrees(bias) if known else math.nan
    state[0], state[1], state[2], state[3] = angle, bias, previous_rate, previous_accel


class Observer(Estimator):
    name = "observer"
    title = "Attitude and bias observer"
    parameters = (
        Parameter(
            "observer.omega0",
            "ω₀",
            0.13,
            "The observer's natural frequency. Higher finds the bias sooner, and leans more in a gust.",
            unit="rad/s",
            minimum=0.001,
            maximum=100.0,
            logarithmic=True,
        ),
        Parameter(
            "observer.zeta0",
            "ζ₀",
            0.7,
            "The observer's damping ratio.",
            minimum=0.05,
            maximum=10.0,
            logarithmic=True,
        ),
    )
    outputs = (
        Signal("obs_roll_deg", "observer roll", "°", hue="orange"),
        Signal("obs_pitch_deg", "observer pitch", "°", hue="blue"),
        Signal("obs_bias_p_deg_s", "bias p", "°/s", hue="orange"),
        Signal("obs_bias_q_deg_s", "bias q", "°/s", hue="blue"),
    )
    responses = (Response(name, "Observer", parameters[0], "accel_y", "accel_y", _gains, BLENDED),)
    measures = (Measure.of(outputs[0], "roll"), Measure.of(outputs[1], "pitch"))
    tuned = (Tuned(("observer.omega0", "observer.zeta0"), measures),)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        # As published, each axis starts level and with no bias.
        self.states = np.array([[0.0, 0.0, np.nan, np.nan]] * 2)

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        k1, k2 = gains(self.settings["observer.omega0"], self.settings["observer.zeta0"])
        for axis, state in enumerate(self.states):
            _run(block.dt, block.imu, axis, k1, k2, state, out)

    def lacks(self, columns: Set[str]) -> list[str]:
        roll, pitch = absent(columns, "gyro_x", "accel_y"), absent(columns, "gyro_y", "accel_x")
        return sorted(roll + pitch) if roll and pitch else []

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        missing = absent(columns, "gyro_x", "gyro_y", "accel_x", "accel_y")
        return (
            [note(Kind.INPUTS, f"Only one axis runs: the other needs {', '.join(missing)}.")]
            if missing
            else []
        )
