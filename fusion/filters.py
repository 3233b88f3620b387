"""Low-pass filters that take each sample's real time step."""

import math

from fusion.kernels import inline_kernel, kernel
from fusion.samples import Array

# 2ζ of the two sections of a 4th-order Butterworth.
BUTTERWORTH_DAMPING = (2.0 * math.cos(math.pi / 8.0), 2.0 * math.cos(3.0 * math.pi / 8.0))
BUTTERWORTH_STATES = 5

# A cutoff at or past half the sample rate has no discrete filter; it is held just below.
HIGHEST_CUTOFF_IN_RATES = 0.45


@kernel
def lag_gain(cutoff_hz: float, dt: float) -> float:
    """r in y ← y + r (x − y), which is 1 − exp(−2π f Δt)."""
    x = 2.0 * math.pi * cutoff_hz * dt
    if x < 0.01:  # The series is exact to rounding here, and quicker.
        return x * (1.0 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720))))))
    return -math.expm1(-x)


@kernel
def butterworth_gain(cutoff_hz: float, dt: float) -> float:
    """Half the time step times the pre-warped cutoff."""
    return math.tan(math.pi * min(cutoff_hz * dt, HIGHEST_CUTOFF_IN_RATES))


@kernel
def butterworth_settle(states: Array, channel: int, value: float) -> None:
    states[channel, 0] = states[channel, 1] = states[channel, 3] = value
    states[channel, 2] = states[channel, 4] = 0.0


@inline_kernel
def butterworth_step(states: Array, channel: int, value: float, gain: float) -> float:
    """One step of a 4th-order Butterworth low-pass.

    At a steady rate this equals the bilinear design. It integrates each section's output and slope by the
    trapezoidal rule, and since those states are physical, the step and the cutoff can change with no jump.
    A channel's states are the last input, then each section's output and slope.
    """
    previous = states[channel, 0]
    states[channel, 0] = value
    for section in range(2):
        output, slope = states[channel, 1 + 2 * section], states[channel, 2 + 2 * section]
        loss = gain * (BUTTERWORTH_DAMPING[section] + gain)
        new_slope = (slope * (1.0 - loss) + gain * (value + previous - 2.0 * output)) / (1.0 + loss)
        previous, value = output, output + gain * (slope + new_slope)
        states[channel, 1 + 2 * section], states[channel, 2 + 2 * section] = value, new_slope
    return value
