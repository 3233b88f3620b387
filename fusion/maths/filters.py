"""Low-pass filters that take each sample's real time step."""

import math

from fusion.kernels import inline_kernel, kernel
from fusion.samples import Array

# 2ζ of the two sections of a 4th-order Butterworth.
BUTTERWORTH_DAMPING = (2.0 * math.cos(math.pi / 8.0), 2.0 * math.cos(3.0 * math.pi / 8.0))
BUTTERWORTH_STATES, BUTTERWORTH_OUTPUT = 5, 3

# A cutoff at or past half the sample rate has no discrete filter; it is held just below.
HIGHEST_CUTOFF_IN_RATES = 0.45


@kernel
def lag_gain(cutoff_hz: float, dt: float) -> float:
    """r in y ← y + r (x − y), which is 1 − exp(−2π f Δt)."""
    return -math.expm1(-math.tau * cutoff_hz * dt)


@kernel
def butterworth_gain(cutoff_hz: float, dt: float) -> float:
    """Half the time step times the pre-warped cutoff."""
    return math.tan(math.pi * min(cutoff_hz * dt, HIGHEST_CUTOFF_IN_RATES))


@inline_kernel
def butterworth_step(states: Array, channel: int, value: float, gain: float, restart: bool) -> None:
    """One step of a 4th-order Butterworth low-pass. NaN empties it, and the next value starts it settled.

    At a steady rate this equals the bilinear design. It integrates each section's output and slope by the
    trapezoidal rule, and since those states are physical, the step and the cutoff can change with no jump.
    `states` has a column for each channel: the last input, then each section's output and slope.
    """
    restart |= math.isnan(states[BUTTERWORTH_OUTPUT, channel])
    previous = states[0, channel]
    states[0, channel] = value
    for section in range(2):
        output, slope = states[1 + 2 * section, channel], states[2 + 2 * section, channel]
        loss = gain * (BUTTERWORTH_DAMPING[section] + gain)
        share = 1.0 / (1.0 + loss)  # The same for every channel, so a loop over them divides only once.
        new_slope = (slope * (1.0 - loss) + gain * (value + previous - 2.0 * output)) * share
        previous, value = output, value if restart else output + gain * (slope + new_slope)
        states[1 + 2 * section, channel] = value
        states[2 + 2 * section, channel] = 0.0 if restart else new_slope
