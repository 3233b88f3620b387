"""Complementary pitch (Miyazaki, Higashi and Kimura): the gyro above f_cut, the accelerometer below it."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_X, GYRO_Y, Block, Rows
from fusion.declarations import Parameter, Signal
from fusion.estimator import BLENDED, Estimator, Measure, Response, Tuned, absent, lag_gains, only_when_asked
from fusion.estimators.wing import (
    PITCH_ENVELOPE,
    SPEED,
    SPEED_PARAMETERS,
    SPEEDING_UP,
    Speed,
    own_acceleration,
)
from fusion.kernels import early_kernel, kernel
from fusion.maths.filters import lag_gain
from fusion.maths.frames import (
    GRAVITY,
    add,
    as_vector,
    dot,
    scale,
    seen_after,
    set_vector,
    subtract,
    vector_at,
)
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


@kernel
def _compensate(rows: Rows, coasting: Rows, wing: Array, cutoff_hz: float, state: Array, imu: Array) -> None:
    """On a wing, put the Euler pitch rate in place of q, and take dV/dt from accel_x.

    That rate needs the roll, which the same blend gives when it is run on the direction of gravity.
    `state` is that direction and then the last rate.
    """
    down, previous = as_vector(state[0]), as_vector(state[1])
    for row in range(len(rows.t)):
        rate, force = vector_at(rows.imu, row, GYRO_X), vector_at(rows.imu, row, ACCEL_X)
        if math.isnan(dot(rate, force)):
            continue
        flying = not math.isnan(wing[row, SPEED])
        if flying:
            force = subtract(force, own_acceleration(rate, wing[row, SPEED], wing[row, SPEEDING_UP]))
        felt = scale(force, -1.0 / GRAVITY)
        if coasting.gap[row] or math.isnan(down[0]):
            down = felt
        else:
            down = seen_after(down, scale(add(previous, rate), 0.5 * coasting.dt[row]))
            down = add(down, scale(subtract(felt, down), lag_gain(cutoff_hz, rows.dt[row])))
        previous = rate
        if flying:
            roll = math.atan2(down[1], down[2])
            imu[row, GYRO_Y], imu[row, ACCEL_X] = (
                rate[1] * math.cos(roll) - rate[2] * math.sin(roll),
                force[0],
            )
    set_vector(state[0], down)
    set_vector(state[1], previous)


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
        Parameter(
            "complementary.compensate",
            "Compensate",
            False,
            "On a wing, take the acceleration of speeding up out of θ_acc, and use the Euler pitch rate for "
            "θ_gyr. It needs an airspeed or a velocity. Off, θ_est is what simple firmware computes.",
        ),
    )
    streams = ("air", "velocity")
    borrows = SPEED_PARAMETERS
    outputs = (
        Signal("theta_gyr_deg", "θ_gyr", "°", hue="orange", envelope=PITCH_ENVELOPE),
        Signal("theta_acc_deg", "θ_acc", "°", hue="grey", envelope=PITCH_ENVELOPE),
        Signal("theta_est_deg", "θ_est", "°", hue="blue", envelope=PITCH_ENVELOPE),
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
        self._speed, self._roll_state = Speed(), np.full((2, 3), np.nan)

    def retune(self, settings: Mapping[str, Any]) -> None:
        if settings["complementary.compensate"] and not self.settings["complementary.compensate"]:
            self._speed, self._roll_state = Speed(), np.full((2, 3), np.nan)  # They have stood still.
        super().retune(settings)

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        coasting, cutoff_hz = block.coasting, self.settings["complementary.f_cut"]
        imu = block.imu
        if self.settings["complementary.compensate"]:
            imu, wing = imu.copy(), np.empty((len(block), 2))
            self._speed.update(block, self.settings, wing)
            _compensate(block.rows, coasting, wing, cutoff_hz, self._roll_state, imu)
        _run(block.dt, coasting.dt, coasting.gap, imu, cutoff_hz, self._state, out)

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, "gyro_y", "accel_x")
