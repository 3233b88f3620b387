"""Putting a vehicle's several clocks on one timeline."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.definitions import (
    BOTH_UNITS,
    LEADERS,
    MICROSECONDS,
    MILLISECONDS,
    UNITS,
    UNSTAMPED,
    Id,
)
from drivers.protocols.mavlink.framing import Messages
from drivers.timing import REORDER_S, UNVOUCHED_S
from fusion.kernels import kernel
from fusion.samples import Array

_AFTER_MICROSECONDS = 2  # The place of that message's milliseconds, in words of four bytes.

# No vehicle has run for three years, and none was flown in 1973.
_SINCE_1970_US = 1e14
_WRAP = 2.0**32
# The second clock is tied to the first anew when they disagree by more than this.
_DRIFT_LIMIT_S = 2.0
_BLANK_REPEATS = 3
# Its stamp is no guide to how often another counter has wrapped.
_OFTEN_ASTRAY = int(Id.GLOBAL_POSITION_INT)


def read_stamps(messages: Messages) -> Array:
    """Each message's own stamp in seconds, as sent; NaN if it has none."""
    units, (longs, words) = UNITS[messages.ids], _counters(messages)
    milliseconds = np.where(units == BOTH_UNITS, words[:, _AFTER_MICROSECONDS], words[:, 0])
    return np.where(units == MICROSECONDS, longs[:, 0] / 1e6, np.where(units, milliseconds / 1e3, np.nan))


class VehicleClock:
    """Keeps the IMU's clock, from boot or from 1970, and ties the other one to it.

    `opening` is the vehicle's first few messages, which `place` must then be given too.
    """

    def __init__(self, opening: Messages) -> None:
        stamps = read_stamps(opening)
        # A message that keeps coming with a stamp of zero has none, for as long as it does so.
        self._blank = np.zeros(len(UNITS), np.bool_)
        for message in np.unique(opening.ids[stamps == 0.0]).tolist():
            own = stamps[opening.ids == message]
            self._blank[message] = len(own) >= _BLANK_REPEATS and not own.any()
        self._any_blank = bool(self._blank.any())
        units = self._units(opening)
        from_1970 = stamps > _SINCE_1970_US / 1e6
        imu = np.isin(opening.ids, [Id.HIGHRES_IMU, Id.RAW_IMU])
        self.from_1970 = bool((from_1970 & imu).any())
        # Milliseconds come first, since they show how often a 32-bit count of microseconds has wrapped.
        coarse = (units == MILLISECONDS) & (opening.ids != _OFTEN_ASTRAY)
        boot = [*stamps[coarse][:1], *stamps[(units != UNSTAMPED) & ~from_1970][:1], np.nan][0]
        latest = stamps[from_1970][0] if self.from_1970 else boot
        # The latest time, the latest from boot, the second clock's offset, and each counter's turns.
        self._state = np.array([latest, boot, np.nan, 0.0, 0.0])
        self._pacer = Pacer(np.flatnonzero(UNITS).tolist(), REORDER_S)
        times = np.empty(opening.size)
        _place(opening.ids, units, *_counters(opening), self.from_1970, self._state.copy(), times)
        self._pacer.rehearse(opening.ids, units != UNSTAMPED, times)

    def place(self, messages: Messages) -> tuple[Array, NDArray[np.bool_]]:
        """Times in seconds, and which messages had a stamp of no use.

        Those, and messages with no stamp, take the latest one, or NaN if there was none.
        """
        times, units = np.empty(messages.size), self._units(messages)
        _place(messages.ids, units, *_counters(messages), self.from_1970, self._state, times)
        stamped = units != UNSTAMPED
        useless = self._pacer.pace(messages.ids, stamped, times)
        if self._any_blank:
            useless |= self._blank[messages.ids] & ~stamped
        return times, useless

    def _units(self, messages: Messages) -> NDArray[np.int64]:
        units = UNITS[messages.ids]
        if self._any_blank:
            units[self._blank[messages.ids] & (read_stamps(messages) == 0.0)] = UNSTAMPED
        return units


def _counters(messages: Messages) -> tuple[NDArray[np.uint64], NDArray[np.uint32]]:
    """The payloads in words of eight and of four bytes. The widest field comes first, and is the stamp."""
    return messages.payloads.view("<u8"), messages.payloads.view("<u4")


@kernel
def _place(
    ids: NDArray[np.int64],
    units: NDArray[np.int64],
    longs: NDArray[np.uint64],
    words: NDArray[np.uint32],
    from_1970: bool,
    state: Array,
    times: Array,
) -> None:
    latest, boot, offset = state[0], state[1], state[2]
    for index in range(len(units)):
        unit = units[index]
        if unit == UNSTAMPED:
            times[index] = latest
            continue
        fine = unit == MICROSECONDS
        microseconds = 1.0 * longs[index, 0]
        milliseconds = 1.0 * words[index, _AFTER_MICROSECONDS if unit == BOTH_UNITS else 0]
        count, per_second = (microseconds, 1e6) if fine else (milliseconds, 1e3)
        if count < _WRAP:
            slot = 3 if fine else 4
            # It has wrapped if whole turns of its counter bring it near the boot clock.
            turns = np.rint((boot * per_second - count) / _WRAP)
            if turns >= 0.0 and abs((count + turns * _WRAP) / per_second - boot) < UNVOUCHED_S:
                state[slot] = turns
            count += state[slot] * _WRAP
        time = count / per_second
        if count < _SINCE_1970_US and ids[index] != _OFTEN_ASTRAY:
            boot = time
        if unit == BOTH_UNITS and microseconds > _SINCE_1970_US:
            offset = (microseconds / 1e6 - time) * (1.0 if from_1970 else -1.0)
        if (count >= _SINCE_1970_US) != from_1970:
            if not abs(time + offset - latest) < _DRIFT_LIMIT_S:
                offset = latest - time if latest == latest else 0.0
            time += offset
        times[index] = time
        if not latest - REORDER_S < time < latest:
            latest = time
    state[0], state[1], state[2] = latest, boot, offset


# A leader has stopped once this many other stamps have come without it.
_PATIENCE_MESSAGES = 200
_LEADER, _SILENCE, _LATEST, _LAST, _BEFORE_LAST = range(5)
# For each message: its last stamp, whether that came since the leader's, and whether it is out of step.
_STAMP, _FRESH, _ASTRAY = range(3)


class Pacer:
    """Keeping a message that has a clock of its own from upsetting the others.

    Old ArduPilot stamps its position with the time of the last GPS fix, Betaflight puts microseconds there,
    and a home-made sender may leave a stamp at zero. The device's clock would take each for a reboot.

    A message that is more than `tolerance_s` out of step with the leader takes the latest time.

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
