"""The device clock: from a device's time stamps to one timeline."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.timing import LATE_LIMIT_S, OUTAGE_S, PAUSE_S, UNVOUCHED_S, WRAP_GAP_S
from fusion.kernels import early_kernel, kernel
from fusion.samples import Array

SANE, LATE, STRAY, REBOOT, WRAP = range(5)

# Counters of microseconds and of milliseconds, with 16 and 32 bits.
_WRAP_PERIODS_S = (2**16 / 1e6, 2**16 / 1e3, 2**32 / 1e6, 2**32 / 1e3)
# The gap that a wrap makes is also within this share of the counter's period, or is a usual step.
_WRAP_GAP_PERIODS = 1 / 64
# A step of more than this many usual steps waits for the next stamp to confirm it.
_JUMP_STEPS = 4.0
# The first and last stamps have neighbours on one side only. Within this many steps they are no strays.
_EDGE_STEPS = 100.0
# So many stamps in a row can be strays, if the clock then carries on from where it was.
_MOST_STRAYS = 32
_LEAST_LEAP_S = 5.0  # A radio can deliver a whole burst seconds late, which looks like a shorter one.


class DeviceClock:
    """Gives every stamp a time, in order. How the stamps are cut into blocks changes nothing.

    The times are the stamps themselves for as long as those are sane, and none lies more than `reorder_s`
    before an earlier one. The first two stamps, and any that jumps, are held back until the next one
    shows what they mean. A leap ahead that the arrivals do not bear out waits for several.
    `wrap_periods_s` narrows down the counters that the stamps may come from.
    Where a clock cannot tell how long its link was away, as after a reboot, the arrival times do.
    """

    def __init__(self, reorder_s: float = 0.0, wrap_periods_s: Sequence[float] | None = None) -> None:
        self._reorder_s = float(reorder_s)
        self._periods = np.array(_WRAP_PERIODS_S if wrap_periods_s is None else wrap_periods_s, float)
        self._held: Array = np.empty(0)
        self._held_arrivals: Array = np.empty(0)
        # The last trusted stamp, the newest time, the usual step, the offset, the offset before a reboot,
        # the period of the last wrap, and arrival less time for the last two stamps that rose.
        self._state = np.array([np.nan, -np.inf, 0.0, 0.0, np.nan, 0.0, np.inf, np.inf])

    @property
    def settled_s(self) -> float:
        """No time yet to be given out is smaller."""
        return float(self._state[1]) - self._reorder_s

    def place(
        self, stamps: Array, arrivals: Array | None = None, *, final: bool = False
    ) -> tuple[Array, NDArray[np.uint8]]:
        """Take finite stamps in seconds; give the times and verdicts of the oldest not yet placed.

        `arrivals` are in seconds, and NaN where unknown. With `final`, nothing is held back.
        """
        arrivals = np.full(len(stamps), np.nan) if arrivals is None else arrivals
        arrivals = np.concatenate([self._held_arrivals, arrivals])
        stamps = np.concatenate([self._held, stamps])
        times, verdicts = np.empty(len(stamps)), np.zeros(len(stamps), np.uint8)
        placed = 0
        if len(stamps):
            placed = _place(
                stamps, arrivals, final, self._reorder_s, self._periods, self._state, times, verdicts
            )
        self._held, self._held_arrivals = stamps[placed:].copy(), arrivals[placed:].copy()
        return times[:placed], verdicts[:placed]


@kernel
def _wrap_shift(stamp: float, trusted: float, usual: float, wrapped: float, periods: Array) -> float:
    """What to add to a stamp that lies on the other side of a wrap from the trusted one; otherwise zero."""
    step = stamp - trusted
    if step >= 0.0:
        return -wrapped if stamp < wrapped and 0.0 < wrapped - step < min(WRAP_GAP_S, wrapped / 8) else 0.0
    for period in periods:
        gap = min(WRAP_GAP_S, max(_WRAP_GAP_PERIODS * period, LATE_LIMIT_S))
        gap = min(max(gap, _JUMP_STEPS * usual), period / 4)
        # The counter may be signed, and then it falls from half its period.
        fits = trusted < period if stamp >= 0.0 else trusted < period / 2 and stamp >= -period / 2
        if fits and 0.0 < step + period <= gap:
            return period
    return 0.0


@kernel
def _strays_from(
    stamps: Array, first: int, reached: float, usual: float, reorder: float, wrapped: float, periods: Array
) -> int:
    """How many stamps from `first` on come before the trusted clock's return; -1 if it is too soon to say."""
    for count in range(1, _MOST_STRAYS + 1):
        if first + count == len(stamps):
            return -1
        stamp, before = stamps[first + count], stamps[first + count - 1]
        fell = before - stamp > LATE_LIMIT_S and _wrap_shift(stamp, before, usual, wrapped, periods) == 0.0
        if fell and -reorder <= stamp - reached <= (count + 1) * _JUMP_STEPS * usual + reorder:
            return count
    return 0


@early_kernel
def _place(
    stamps: Array,
    arrivals: Array,
    final: bool,
    reorder: float,
    periods: Array,
    state: Array,
    times: Array,
    verdicts: NDArray[np.uint8],
) -> int:
    trusted, latest, usual, offset, former_offset = state[0], state[1], state[2], state[3], state[4]
    wrapped, lag, former_lag = state[5], state[6], state[7]
    late_limit = LATE_LIMIT_S + reorder
    count = len(stamps)
    index = 0
    if trusted != trusted:
        if count < 3 and not final:
            return 0
        trusted = stamps[0]
        if count >= 3 and _wrap_shift(stamps[1], trusted, usual, wrapped, periods) == 0.0:
            first_step, second_step = stamps[1] - stamps[0], abs(stamps[2] - stamps[1])
            far_ahead = -first_step > late_limit and second_step < abs(stamps[2] - stamps[0])
            far_behind = first_step > UNVOUCHED_S and first_step > _EDGE_STEPS * second_step > 0.0
            if far_ahead or far_behind:
                trusted = stamps[1]
                verdicts[0] = STRAY
        latest = times[0] = trusted
        index = 1

    while index < count:
        # The last row before a pause may have been completed only after it, so the one before counts too.
        pause = arrivals[index] - min(lag, former_lag) - latest
        shift = _wrap_shift(stamps[index], trusted, usual, wrapped, periods)
        stamp = stamps[index] + shift
        turned = 0.0 < wrapped < pause and pause > OUTAGE_S
        if turned:  # The counter has gone round unseen.
            shift += wrapped * np.rint((pause - (stamp - trusted)) / wrapped)
            stamp = stamps[index] + shift
        step = stamp - trusted
        verdict = SANE
        time = -np.inf
        jumped = step > _JUMP_STEPS * usual + reorder
        # A clock that had hardly run may start again and not fall far. It is then younger than the pause.
        young = usual > 0.0 and 0.0 <= stamps[index] < pause and pause - step > OUTAGE_S
        restarted = step < -late_limit or (young and (jumped or step < -reorder))
        if jumped or restarted:
            reached = max(trusted, latest - offset)  # Strays move the time on, but not the trusted stamp.
            if index + 1 < count:
                following = stamps[index + 1]
                following += _wrap_shift(following, trusted, usual, wrapped, periods)
                if not turned and abs(following - stamp) > max(reorder, abs(following - trusted)):
                    verdict = STRAY
                    if trusted < following < reached + late_limit:
                        time = 0.5 * (reached + following) + offset
            elif not final:
                break
            elif step < 0.0 or (step > UNVOUCHED_S and step > _EDGE_STEPS * usual > 0.0):
                verdict = STRAY
            # Time never runs back, so a false leap that is once believed shifts all that follows.
            if verdict == SANE and step > _LEAST_LEAP_S and usual > 0.0 and not pause > 0.5 * step:
                strays = _strays_from(stamps, index, reached, usual, reorder, wrapped, periods)
                if strays < 0 and not final:
                    break
                if strays > 0:
                    verdict = STRAY
                    time = latest + (stamps[index + strays] + offset - latest) / (strays + 1)
            if verdict == SANE and restarted:
                verdict = REBOOT
                former_offset = offset
                offset = latest + (pause if pause > PAUSE_S else usual + reorder) - stamp
            elif verdict == SANE and step > late_limit > abs(stamp + former_offset - latest):
                # The old clock is back, so what looked like a reboot was a burst of very late samples.
                offset = former_offset
                former_offset = np.nan
        elif step < -reorder:
            verdict = LATE

        if verdict != LATE and verdict != STRAY:
            time = stamp + offset
            if step > 0.0:  # A gap counts for little, or one gap would hide the next jump.
                usual = step if usual == 0.0 else usual + 0.1 * (min(step, _JUMP_STEPS * usual) - usual)
            if step > 0.0 or verdict == REBOOT:
                lag, former_lag = arrivals[index] - time, lag
            if step >= 0.0 or verdict == REBOOT:
                trusted = stamps[index]
                offset += shift
                if shift > 0.0:
                    verdict, wrapped = WRAP, wrapped if turned else shift
        times[index] = max(time, latest - reorder)
        latest = max(time, latest)
        verdicts[index] = verdict
        index += 1

    state[0], state[1], state[2], state[3], state[4] = trusted, latest, usual, offset, former_offset
    state[5], state[6], state[7] = wrapped, lag, former_lag
    return index
