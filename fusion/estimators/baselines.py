"""The flapping-wing paper's two comparisons: an FIR low-pass of θ_acc, and a long average of the rate.

Both are defined in taps at the paper's 50 Hz, so other inputs are averaged onto that rate first.
"""

import math
from collections.abc import Mapping, Set
from functools import lru_cache
from typing import Any

import numpy as np

from fusion.blocks import ACCEL_X, GYRO_Y, Block, Rows
from fusion.declarations import Parameter, Signal
from fusion.estimator import Estimator, Gains, Measure, Response, Tuned, absent, only_when_asked
from fusion.estimators.attitude.estimator import GENTLE_FLIGHT
from fusion.estimators.complementary import pitch_from_acceleration
from fusion.kernels import kernel
from fusion.samples import Array, Flags

TAP_PERIOD_S = 0.02
FIR_TAPS = 21
AVERAGE_TAPS = 101


@lru_cache(maxsize=4)
def fir_taps(cutoff_hz: float) -> Array:
    """A Hamming-windowed sinc with unit gain at rest."""
    taps = np.sinc(2.0 * cutoff_hz * TAP_PERIOD_S * (np.arange(FIR_TAPS) - FIR_TAPS // 2)) * np.hamming(
        FIR_TAPS
    )
    return taps / taps.sum()


def _fir_gains(cutoff_hz: float, _parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    taps = fir_taps(cutoff_hz)
    gains = np.exp(-1j * math.tau * TAP_PERIOD_S * np.outer(hz, np.arange(len(taps)))) @ taps
    # Faster data are averaged onto the tap rate and the result is held: a moving average, twice.
    width_s = max(TAP_PERIOD_S, dt)
    average = np.sinc(hz * width_s) / np.sinc(hz * dt) * np.exp(-1j * math.pi * hz * (width_s - dt))
    return gains * average**2


@kernel
def _filter(
    coasting: Rows, gap: Flags, signal: Array, taps: Array, line: Array, state: Array, out: Array, column: int
) -> None:
    """`line` holds the last inputs at the tap rate, newest first. A short gap holds the mean of its ends."""
    total, count, waited_s, output, previous = state[0], state[1], state[2], state[3], state[4]
    dt, lost = coasting.dt, coasting.gap
    for row in range(len(dt)):
        value = signal[row]
        if math.isnan(value):
            output = math.nan
        elif lost[row] or math.isnan(output):
            for tap in range(len(line)):
                line[tap] = value
            total, count, waited_s, output = 0.0, 0.0, 0.0, value
        elif dt[row] > 0.0:
            if gap[row]:
                total, count, value = 0.0, 0.0, 0.5 * (previous + value)
            total, count, waited_s = total + value, count + 1.0, min(waited_s + dt[row], 5.0)
            if waited_s > 0.9 * TAP_PERIOD_S:
                while waited_s > 0.9 * TAP_PERIOD_S:
                    waited_s -= TAP_PERIOD_S
                    output = taps[0] * total / count
                    for tap in range(len(line) - 1, 0, -1):
                        line[tap] = line[tap - 1]
                        output += taps[tap] * line[tap]
                    line[0] = total / count
                total, count = 0.0, 0.0
        out[row, column], previous = math.degrees(output), signal[row]
    state[0], state[1], state[2], state[3], state[4] = total, count, waited_s, output, previous


@kernel
def _inputs(imu: Array, signals: Array) -> None:
    for row in range(len(imu)):
        signals[0, row], signals[1, row] = pitch_from_acceleration(imu[row, ACCEL_X]), imu[row, GYRO_Y]


class Baselines(Estimator):
    name = "baselines"
    title = "FIR baseline"
    parameters = (
        Parameter(
            "baselines.cutoff",
            "FIR cutoff",
            2.0,
            "The cutoff of the 20th-order FIR low-pass of θ_acc that θ_est is compared with.",
            unit="Hz",
            minimum=0.2,
            maximum=20.0,
            logarithmic=True,
        ),
    )
    outputs = (
        Signal("theta_fir_deg", "θ_FIR", "°", optional=True, hue="purple", envelope=GENTLE_FLIGHT),
        Signal(
            "rate_average_deg_s",
            "101-tap rate",
            "°/s",
            optional=True,
            delay_s=AVERAGE_TAPS // 2 * TAP_PERIOD_S,
            hue="yellow",
        ),
    )
    responses = (Response("fir", "FIR", parameters[0], "theta_acc_deg", "accel_x", _fir_gains),)
    measures = (Measure.of(outputs[0], "pitch"),)
    tuned = (Tuned(("baselines.cutoff",), measures, only_when_asked),)

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._lines = (np.zeros(FIR_TAPS), np.zeros(AVERAGE_TAPS))
        self._states = np.full((2, 5), np.nan)

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        signals = np.empty((2, len(block)))
        _inputs(block.imu, signals)
        taps = (fir_taps(self.settings["baselines.cutoff"]), np.full(AVERAGE_TAPS, 1.0 / AVERAGE_TAPS))
        for index, line in enumerate(self._lines):
            _filter(
                block.coasting, block.gap, signals[index], taps[index], line, self._states[index], out, index
            )

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, "accel_x")
