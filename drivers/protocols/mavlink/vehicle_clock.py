"""Putting a vehicle's several clocks on one timeline."""

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.definitions import Id
from drivers.protocols.mavlink.messages import Messages
from drivers.protocols.mavlink.pacing import Pacer
from drivers.timing.thresholds import REORDER_S, UNVOUCHED_S
from fusion.kernels import kernel
from fusion.samples import Array

_NONE, _MILLISECONDS, _MICROSECONDS, _BOTH = range(4)
_UNITS = np.zeros(max(Id) + 1, np.int64)
_UNITS[[Id.HIGHRES_IMU, Id.RAW_IMU, Id.AOA_SSA, Id.DEBUG_VECT]] = _MICROSECONDS
_UNITS[[Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3, Id.SCALED_PRESSURE]] = _MILLISECONDS
_UNITS[[Id.ATTITUDE, Id.ATTITUDE_QUATERNION, Id.LOCAL_POSITION_NED, Id.GLOBAL_POSITION_INT]] = _MILLISECONDS
_UNITS[[Id.NAMED_VALUE_FLOAT, Id.NAMED_VALUE_INT]] = _MILLISECONDS
_UNITS[Id.SYSTEM_TIME] = _BOTH
_AFTER_MICROSECONDS = 2  # The place of that message's milliseconds, in words of four bytes.

# No vehicle has run for three years, and none was flown in 1973.
_SINCE_1970_US = 1e14
_WRAP = 2.0**32
# The second clock is tied to the first anew when they disagree by more than this.
_DRIFT_LIMIT_S = 2.0
_BLANK_REPEATS = 3
# Its stamp is no guide to how often another counter has wrapped.
_OFTEN_ASTRAY = int(Id.GLOBAL_POSITION_INT)


def stamp_units() -> Array:
    """By message id, the seconds in one count of the stamp that it begins with; zero if it has none."""
    return np.select([_UNITS == _MILLISECONDS, _UNITS == _MICROSECONDS], [1e-3, 1e-6])


def read_stamps(messages: Messages) -> Array:
    """Each message's own stamp in seconds, as sent; NaN if it has none."""
    units, (longs, words) = _UNITS[messages.ids], _counters(messages)
    milliseconds = np.where(units == _BOTH, words[:, _AFTER_MICROSECONDS], words[:, 0])
    return np.where(units == _MICROSECONDS, longs[:, 0] / 1e6, np.where(units, milliseconds / 1e3, np.nan))


class VehicleClock:
    """Keeps the IMU's clock, from boot or from 1970, and ties the other one to it.

    `opening` is the vehicle's first few messages, which `place` must then be given too.
    """

    def __init__(self, opening: Messages) -> None:
        stamps = read_stamps(opening)
        # A message that keeps coming with a stamp of zero has none, for as long as it does so.
        self._blank = np.zeros(len(_UNITS), np.bool_)
        for message in np.unique(opening.ids[stamps == 0.0]).tolist():
            own = stamps[opening.ids == message]
            self._blank[message] = len(own) >= _BLANK_REPEATS and not own.any()
        self._any_blank = bool(self._blank.any())
        units = self._units(opening)
        from_1970 = stamps > _SINCE_1970_US / 1e6
        imu = np.isin(opening.ids, [Id.HIGHRES_IMU, Id.RAW_IMU])
        self.from_1970 = bool((from_1970 & imu).any())
        # Milliseconds come first, since they show how often a 32-bit count of microseconds has wrapped.
        coarse = (units == _MILLISECONDS) & (opening.ids != _OFTEN_ASTRAY)
        boot = [*stamps[coarse][:1], *stamps[(units != _NONE) & ~from_1970][:1], np.nan][0]
        latest = stamps[from_1970][0] if self.from_1970 else boot
        # The latest time, the latest from boot, the second clock's offset, and each counter's turns.
        self._state = np.array([latest, boot, np.nan, 0.0, 0.0])
        self._pacer = Pacer(np.flatnonzero(_UNITS).tolist(), REORDER_S)
        times = np.empty(opening.size)
        _place(opening.ids, units, *_counters(opening), self.from_1970, self._state.copy(), times)
        self._pacer.rehearse(opening.ids, units != _NONE, times)

    def place(self, messages: Messages) -> tuple[Array, NDArray[np.bool_]]:
        """Times in seconds, and which messages had a stamp of no use.

        Those, and messages with no stamp, take the latest one, or NaN if there was none.
        """
        times, units = np.empty(messages.size), self._units(messages)
        _place(messages.ids, units, *_counters(messages), self.from_1970, self._state, times)
        stamped = units != _NONE
        useless = self._pacer.pace(messages.ids, stamped, times)
        if self._any_blank:
            useless |= self._blank[messages.ids] & ~stamped
        return times, useless

    def _units(self, messages: Messages) -> NDArray[np.int64]:
        units = _UNITS[messages.ids]
        if self._any_blank:
            units[self._blank[messages.ids] & (read_stamps(messages) == 0.0)] = _NONE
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
        if unit == _NONE:
            times[index] = latest
            continue
        fine = unit == _MICROSECONDS
        microseconds = 1.0 * longs[index, 0]
        milliseconds = 1.0 * words[index, _AFTER_MICROSECONDS if unit == _BOTH else 0]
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
        if unit == _BOTH and microseconds > _SINCE_1970_US:
            offset = (microseconds / 1e6 - time) * (1.0 if from_1970 else -1.0)
        if (count >= _SINCE_1970_US) != from_1970:
            if not abs(time + offset - latest) < _DRIFT_LIMIT_S:
                offset = latest - time if latest == latest else 0.0
            time += offset
        times[index] = time
        if not latest - REORDER_S < time < latest:
            latest = time
    state[0], state[1], state[2] = latest, boot, offset
