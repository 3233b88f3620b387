"""What counts as a gap, and what a stream's rate is, for the estimators and all that draws or reports."""

import numpy as np

from fusion.kernels import early_kernel
from fusion.samples import Array, Flags

# A step is a gap when it is longer than both of these.
SHORTEST_GAP_S = 0.25
GAP_IN_PERIODS = 8.0
# Estimators coast through a gap up to this long, on the mean of the rates at its two ends.
LONGEST_COAST_S = 2.0
# Scores and spectra make up no values across a longer step, though it may be too short to be a gap.
INTERPOLATED_PERIODS = 3.5

_PERIOD_MEMORY = 200.0  # samples
_ROWS_AT_ONCE = 1 << 16


def longest_step_s(period_s: float) -> float:
    """The longest step that is no gap."""
    return max(SHORTEST_GAP_S, GAP_IN_PERIODS * period_s)


@early_kernel
def _time_steps(t: Array, state: Array, dt: Array, period: Array, gap: Flags) -> None:
    previous_s, mean_s, count, gaps_in_a_row = state[0], state[1], state[2], state[3]
    for row in range(len(t)):
        step = t[row] - previous_s
        previous_s = t[row]
        gap[row] = step > max(SHORTEST_GAP_S, GAP_IN_PERIODS * mean_s) and (count > 0.0 or step > 2.0)
        gaps_in_a_row = gaps_in_a_row + 1.0 if gap[row] else 0.0
        if gaps_in_a_row >= 3.0:  # Not gaps, then, but a slower rate.
            gap[row], count = False, 0.0
        dt[row] = step if step > 0.0 and not gap[row] else 0.0
        if dt[row] > 0.0:
            count = min(count + 1.0, _PERIOD_MEMORY)
            mean_s += (step - mean_s) * (1.0 / count)
        period[row] = mean_s
    state[0], state[1], state[2], state[3] = previous_s, mean_s, count, gaps_in_a_row


class TimeSteps:
    """Follows one stream's times, however they are cut into blocks."""

    def __init__(self) -> None:
        self._state = np.array([np.nan, 0.0, 0.0, 0.0])

    @property
    def last_s(self) -> float:
        return float(self._state[0])

    def update(self, t: Array) -> tuple[Array, Array, Flags]:
        """`dt`, `period` and `gap`, as a `Block` has them."""
        dt, period, gap = np.empty(len(t)), np.empty(len(t)), np.empty(len(t), np.bool_)
        _time_steps(np.require(t, np.float64, ("C", "W")), self._state, dt, period, gap)
        return dt, period, gap

    def gaps(self, t: Array) -> Flags:
        """Which of these rows follow a gap."""
        starts = range(0, max(len(t), 1), _ROWS_AT_ONCE)
        return np.concatenate([self.update(t[start : start + _ROWS_AT_ONCE])[2] for start in starts])


def usual_rate_hz(steps_s: Array) -> float | None:
    """Gaps aside."""
    if not (steps_s > 1e-12).any():
        return None
    longest_s = longest_step_s(float(np.median(steps_s[steps_s > 1e-12])))
    return float(1 / steps_s[steps_s <= longest_s].mean())


def even_rate_hz(t: Array) -> float:
    """The rate of even samples with uneven stamps. It counts between leaps of the stamp, and not gaps."""
    steps_s = np.diff(t)
    leaps = np.flatnonzero(steps_s > 0.5 * _mean_step_s(steps_s))
    rate_hz = 1.0 / _mean_step_s(steps_s[leaps[0] : leaps[-1]] if len(leaps) > 1 else steps_s)
    rounded = float(f"{rate_hz:.2g}")
    return rounded if abs(rounded / rate_hz - 1.0) < 0.002 else float(f"{rate_hz:.4g}")


def uneven_share(t: Array) -> float:
    """The share of steps that are not within a quarter of the mean."""
    steps_s = np.diff(t)
    return float(np.mean(np.abs(steps_s / _mean_step_s(steps_s) - 1.0) > 0.25))


def true_gaps(steps_s: Array) -> Flags:
    """Among uneven stamps: the steps that are far longer than the others that rise."""
    rising = steps_s[steps_s > 0.0]
    return steps_s > max(
        3.0 * np.quantile(rising, 0.98, method="lower") if len(rising) else 0.0, SHORTEST_GAP_S
    )


def _mean_step_s(steps_s: Array) -> float:
    return max(float(steps_s[~true_gaps(steps_s)].mean()), 1e-9)
