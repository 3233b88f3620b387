"""The device clock: from a device's time stamps to a timeline that never falls."""

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.samples import Array

SANE, LATE, STRAY, REBOOT = range(4)

# A stamp further behind than this is no late packet: it is a stray, or the clock has started again.
_LATE_LIMIT_S = 0.25
# A step of more than this many usual steps waits for the next stamp to confirm it.
_JUMP_STEPS = 4.0
# The first and last stamps have neighbours on one side only. They are strays beyond both of these.
_EDGE_LIMIT_S = 60.0
_EDGE_STEPS = 100.0


class DeviceClock:
    """Gives every stamp a time, in order. How the stamps are cut into blocks changes nothing.

    The times are the stamps themselves for as long as those are sane. The first two stamps, and any
    that jumps, are held back until the next one shows what they mean.
    """

    def __init__(self) -> None:
        self._held: Array = np.empty(0)
        # The last trusted stamp, the last time, the usual step, the offset, and the offset before a reboot.
        self._state = np.array([np.nan, -np.inf, 0.0, 0.0, np.nan])

    @property
    def latest_s(self) -> float:
        """The last time given out. No later one is smaller."""
        return float(self._state[1])

    def place(self, stamps: Array, *, final: bool = False) -> tuple[Array, NDArray[np.uint8]]:
        """Take finite stamps in seconds; give the times and verdicts of the oldest not yet placed.

        With `final`, nothing is held back.
        """
        stamps = np.concatenate([self._held, stamps])
        times, verdicts = np.empty(len(stamps)), np.zeros(len(stamps), np.uint8)
        placed = _place(stamps, final, self._state, times, verdicts) if len(stamps) else 0
        self._held = stamps[placed:].copy()
        return times[:placed], verdicts[:placed]


@kernel
def _place(stamps: Array, final: bool, state: Array, times: Array, verdicts: NDArray[np.uint8]) -> int:
    trusted, latest, usual, offset, former_offset = state[0], state[1], state[2], state[3], state[4]
    count = len(stamps)
    index = 0
    if trusted != trusted:
        if count < 3 and not final:
            return 0
        trusted = stamps[0]
        if count >= 3:
            first_step, second_step = stamps[1] - stamps[0], abs(stamps[2] - stamps[1])
            far_ahead = -first_step > _LATE_LIMIT_S and second_step < abs(stamps[2] - stamps[0])
            far_behind = first_step > _EDGE_LIMIT_S and first_step > _EDGE_STEPS * second_step > 0.0
            if far_ahead or far_behind:
                trusted = stamps[1]
                verdicts[0] = STRAY
        latest = times[0] = trusted
        index = 1

    while index < count:
        stamp = stamps[index]
        step = stamp - trusted
        verdict = SANE
        time = latest
        if step > _JUMP_STEPS * usual or step < -_LATE_LIMIT_S:
            if index + 1 < count:
                following = stamps[index + 1]
                if abs(following - trusted) < abs(following - stamp):
                    verdict = STRAY
                    if 0.0 < following - trusted < _LATE_LIMIT_S:
                        time = 0.5 * (trusted + following) + offset
            elif not final:
                break
            elif step < 0.0 or (step > _EDGE_LIMIT_S and step > _EDGE_STEPS * usual > 0.0):
                verdict = STRAY
            if verdict == SANE and step < 0.0:
                verdict = REBOOT
                former_offset = offset
                offset = latest + usual - stamp
            elif verdict == SANE and step > _LATE_LIMIT_S > abs(stamp + former_offset - latest):
                # The old clock is back, so what looked like a reboot was a burst of very late samples.
                offset = former_offset
                former_offset = np.nan
        elif step < 0.0:
            verdict = LATE

        if verdict != LATE and verdict != STRAY:
            if step > 0.0:  # A gap counts for little, or one gap would hide the next jump.
                usual = step if usual == 0.0 else usual + 0.1 * (min(step, _JUMP_STEPS * usual) - usual)
            trusted = stamp
            time = stamp + offset
        latest = times[index] = max(time, latest)
        verdicts[index] = verdict
        index += 1

    state[0], state[1], state[2], state[3], state[4] = trusted, latest, usual, offset, former_offset
    return index
