"""Complementary pitch (Miyazaki, Higashi and Kimura): the gyro above f_cut, the accelerometer below it."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_Y, Block
from fusion.declarations import Parameter, Signal
from fusion.estimator import BLENDED, Estimator, Measure, Response, Tuned, absent, lag_gains, only_when_asked
from fusion.estimators.attitude.estimator import GENTLE_FLIGHT
from fusion.kernels import early_kernel, kernel
from fusion.maths.filters import lag_gain
from fusion.maths.frames import GRAVITY
from fusion.samples import Array, Flags


@kernel
def pitch_from_acceleration(accel_x: float) -> float:
    """θ_acc in radians. NaN stays NaN."""
    ratio = accel_x / GRAVITY
    return math.copysign(math.pi / 2.0, ratio) if abs(ratio) > 1.0 else math.asin(ratio)


@kernel
def trapezoid(previous: float, current: float, dt: float) -> float:
    """The area under a rate over one step; nothing where either end is unknown."""
    area = 0.5 * (previous + current) * dt
    return 0.0 if math.isnan(area) else area


@kernel
def complement(estimate: float, turn: float, theta_acc: float, gain: float, restart: bool) -> float:
    """HPF(θ_gyr) + LPF(θ_acc). The two share r, so one state serves, and a new r makes no jump."""
    if math.isnan(theta_acc):
        return estimate + turn
    if restart or math.isnan(estimate):
        return theta_acc
    predicted = estimate + turn
    return predicted + gain * (theta_acc - predicted)


@early_kernel
def _run(
    dt: Array, coast_s: Array, lost: Flags, imu: Array, cutoff_hz: float, state: Array, out: Array
) -> None:
    """Through a short gap the gyro alone carries it, since `dt` is 0 there and `coast_s` is not."""
    previous_rate, theta_gyr, theta_est = state[0], state[1], state[2]
    for row in range(len(dt)):
        rate = imu[row, GYRO_Y]
        turn = trapezoid(previous_rate, rate, coast_s[row])
        theta_gyr += turn
        theta_acc = pitch_from_acceleration(imu[row, ACCEL_X])
        theta_est = complement(theta_est, turn, theta_acc, lag_gain(cutoff_hz, dt[row]), lost[row])
        previous_rate = rate
        out[row, 0] = math.nan if math.isnan(rate) else math.degrees(theta_gyr)
        out[row, 1] = math.degrees(theta_acc)
        out[row, 2] = math.nan if math.isnan(rate + theta_acc) else math.degrees(theta_est)
    state[0], state[1], state[2] = previous_rate, theta_gyr, theta_est


class Complementary(Estimator):
    name = "complementary"
    title = "Complementary pitch"
    parameters = (
        Parameter(
            "complementary.f_cut",
            "f_cut",
            0.4,
            "Where the accelerometer takes over from the gyro. Lower drifts more; higher lets vibration in. "
            "On a quadrotor the best value was ten times lower than the paper's.",
            unit="Hz",
            minimum=0.001,
            maximum=20.0,
            logarithmic=True,
            recommended=(0.3, 0.6),
            recommended_by="the paper's choice for its flapper",
        ),
    )
    outputs = (
        Signal("theta_gyr_deg", "θ_gyr", "°", hue="orange", envelope=GENTLE_FLIGHT),
        Signal("theta_acc_deg", "θ_acc", "°", hue="grey", envelope=GENTLE_FLIGHT),
        Signal("theta_est_deg", "θ_est", "°", hue="blue", envelope=GENTLE_FLIGHT),
    )
    responses = (
        Response(name, "Complementary", parameters[0], "theta_acc_deg", "accel_x", lag_gains, BLENDED),
    )
    measures = tuple(Measure.of(angle, "pitch") for angle in outputs)
    tuned = (
        Tuned(("sensor.gyro_zero_time",), measures[-1:], only_when_asked),
        Tuned(("complementary.f_cut",), measures[-1:]),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._state = np.array([np.nan, 0.0, np.nan])

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        coasting, cutoff_hz = block.coasting, self.settings["complementary.f_cut"]
        _run(block.dt, coasting.dt, coasting.gap, block.imu, cutoff_hz, self._state, out)

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, "gyro_y", "accel_x")
