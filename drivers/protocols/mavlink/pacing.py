"""Keeping a message that has a clock of its own from upsetting the others.

Old ArduPilot stamps its position with the time of the last GPS fix, Betaflight puts microseconds there,
and a home-made sender may leave a stamp at zero. The device's clock would take each for a reboot.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.definitions import Id
from fusion.kernels import kernel
from fusion.samples import Array

_IMUS = (Id.HIGHRES_IMU, Id.RAW_IMU, Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3)
# The first of these that the vehicle is sending is the leader.
LEADERS = (*_IMUS, Id.ATTITUDE_QUATERNION, Id.ATTITUDE)
# A leader has stopped once this many other stamps have come without it.
_PATIENCE_MESSAGES = 200
_LEADER, _SILENCE, _LATEST, _LAST, _BEFORE_LAST = range(5)
# For each message: its last stamp, whether that came since the leader's, and whether it is out of step.
_STAMP, _FRESH, _ASTRAY = range(3)


class Pacer:
    """A message that is more than `tolerance_s` out of step with the leader takes the latest time.

    The leader's own stamps always stand, and are for the device's clock to judge.
    """

    def __init__(self, stamped: Sequence[int], tolerance_s: float) -> None:
        slots = [*LEADERS, *(message for message in stamped if message not in LEADERS)]
        self._slots = np.zeros(max(Id) + 1, np.int64)
        self._slots[slots] = np.arange(len(slots))
        self._tolerance_s = tolerance_s
        self._state = np.array([len(LEADERS), 0.0, np.nan, np.nan, np.nan])
        self._messages = np.tile([np.nan, 0.0, 0.0], (len(slots), 1))

    def rehearse(self, ids: NDArray[np.int64], stamped: NDArray[np.bool_], times: Array) -> None:
        """Learn from the first few messages, so that their very first stamps are judged too."""
        if not stamped.any():
            return
        ids, times = ids[stamped], times[stamped]
        slots = self._slots[ids]
        first, leader = slots.argmin(), min(slots.min(), len(LEADERS))
        self._state[:] = leader, 0.0, *[times[first]] * 3
        self.pace(ids[first:], np.ones(len(ids) - first, np.bool_), times[first:].copy())
        start_s = times[first] if self._messages[slots[0], _ASTRAY] else times[0]
        self._state[:] = leader, 0.0, start_s, np.nan, np.nan
        self._messages[:, _STAMP], self._messages[:, _FRESH] = np.nan, 0.0

    def pace(self, ids: NDArray[np.int64], stamped: NDArray[np.bool_], times: Array) -> NDArray[np.bool_]:
        """Mends `times` in place, and tells which stamps were set aside. No stamp means the latest time."""
        moved = np.zeros(len(ids), np.bool_)
        _pace(
            ids,
            self._slots,
            stamped,
            len(LEADERS),
            self._tolerance_s,
            self._state,
            self._messages,
            times,
            moved,
        )
        return moved


@kernel
def _pace(
    ids: NDArray[np.int64],
    slots: NDArray[np.int64],
    stamped: NDArray[np.bool_],
    nobody: int,
    tolerance: float,
    state: Array,
    messages: Array,
    times: Array,
    moved: NDArray[np.bool_],
) -> None:
    leader, silence, latest = int(state[_LEADER]), state[_SILENCE], state[_LATEST]
    last, before_last = state[_LAST], state[_BEFORE_LAST]
    for row in range(len(ids)):
        if not stamped[row]:
            times[row] = latest
            continue
        slot, time = slots[ids[row]], times[row]
        former = messages[slot, _STAMP]
        fell = time < former - tolerance
        messages[slot, _STAMP] = time
        silence += 1.0
        if silence > _PATIENCE_MESSAGES:
            leader = nobody
        if slot <= leader and slot < nobody:
            leader, silence = slot, 0.0
            # A stamp that jumped may have been the first after a gap or a reboot. Only now does that show.
            for other in range(len(messages)):
                if messages[other, _FRESH] and time >= former:
                    between = former - tolerance <= messages[other, _STAMP] <= time + tolerance
                    messages[other, _ASTRAY] = not between
                messages[other, _FRESH] = 0.0
            messages[slot, _ASTRAY] = 0.0
        elif leader < nobody:
            if messages[slot, _ASTRAY]:
                astray = not abs(time - latest) <= tolerance
            else:  # One whose own clock fell may be the first after a reboot. Two stamps outvote a stray.
                astray = not fell and time < last - tolerance and time < before_last - tolerance
            messages[slot, _ASTRAY], messages[slot, _FRESH] = astray, 1.0
            if astray:
                times[row], moved[row] = latest, True
                continue
        last, before_last = time, last
        if not latest - tolerance < time < latest:
            latest = time
    state[_LEADER], state[_SILENCE], state[_LATEST] = leader, silence, latest
    state[_LAST], state[_BEFORE_LAST] = last, before_last
