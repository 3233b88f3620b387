"""What a vehicle says of itself: its flight mode, and which of its readings it vouches for."""

import numpy as np
from numpy.typing import NDArray

from drivers.autopilot import filter_status, modes
from drivers.protocols.mavlink.choice import QUANTITY, ROW
from drivers.protocols.mavlink.definitions import ARDUPILOT, PX4, Id, Identity, id_table, place_of
from drivers.protocols.mavlink.framing import little_endian
from drivers.protocols.mavlink.measurements import Measurements
from drivers.protocols.mavlink.messages import Messages, join
from drivers.protocols.mavlink.pacing import LEADERS
from drivers.protocols.mavlink.quantities import NUMBERS, QUANTITIES
from drivers.protocols.mavlink.vehicle_clock import read_stamps
from drivers.tally import Tally
from fusion.findings import Kind, fault, note
from fusion.kernels import kernel
from fusion.samples import Array

_FIELDS = {
    "mode": (Id.HEARTBEAT, "custom_mode"),
    "state": (Id.HEARTBEAT, "system_status"),
    "present": (Id.SYS_STATUS, "onboard_control_sensors_present"),
    "enabled": (Id.SYS_STATUS, "onboard_control_sensors_enabled"),
    "healthy": (Id.SYS_STATUS, "onboard_control_sensors_health"),
    "fix": (Id.GPS_RAW_INT, "fix_type"),
    "ardupilot_filter": (Id.EKF_STATUS_REPORT, "flags"),
    "filter": (Id.ESTIMATOR_STATUS, "flags"),
}
STATUS_IDS = frozenset(message for message, _ in _FIELDS.values())
_UNHEARD = -1
# Bits of SYS_STATUS, and a value of the heartbeat's state.
_GYRO, _ACCELEROMETER, _COMPASS, _PITOT = 1, 2, 4, 16
_STANDBY = 3
_DOUBTS = {
    "velocity": "The velocity is left out while the autopilot has no fix, or calls it invalid.",
    "airspeed": "The airspeed is left out while the autopilot has no working pitot.",
    "mag": "The magnetometer is left out while the autopilot calls it unhealthy.",
}
# Status comes every second or two. Readings from before the first wait for it, within both of these.
_WAIT_S, _MOST_HELD = 2.2, 8192


class Status:
    """Follows one vehicle's messages, which pass `admit` and then `sift`."""

    def __init__(self, identity: Identity, from_gps: bool, findings: Tally) -> None:
        autopilot = identity.autopilot
        self._identity, self._from_gps, self._findings = identity, from_gps, findings
        self._words = dict.fromkeys(_FIELDS, _UNHEARD)
        self._latest = np.full(len(_FIELDS), _UNHEARD)
        self._fields = np.array([(message, *place_of(message, field)) for message, field in _FIELDS.values()])
        self._doubted = 0  # A bit for each quantity.
        self._mode = ""
        self._was_healthy = 0
        self._held: list[Messages] = []
        filters = Id.EKF_STATUS_REPORT if autopilot == ARDUPILOT else Id.ESTIMATOR_STATUS
        # The messages that need a word from the autopilot, and those that give it.
        self._awaited = [
            (id_table([Id.VFR_HUD]), [Id.SYS_STATUS]),
            (id_table(QUANTITIES["velocity"].messages), [Id.GPS_RAW_INT, filters]),
        ] * (autopilot in (ARDUPILOT, PX4) and not identity.simulated)

    def admit(self, messages: Messages, *, final: bool) -> Messages:
        """The messages that can be judged by now. The first status speaks for the readings before it too."""
        if not self._held and not any(needy[messages.ids].any() for needy, _ in self._awaited):
            return messages
        messages, self._held = join([*self._held, messages]), []
        settled = []
        for awaited in self._awaited:
            for first in np.flatnonzero(awaited[0][messages.ids])[:1].tolist():
                end = first + _patience(messages.select(slice(first, None)))
                rows = [np.flatnonzero(messages.ids[:end] == each)[:1] for each in awaited[1]]
                if not (final or end < messages.size or all(map(len, rows))):
                    self._held = [messages]
                    return messages.select(slice(0))
                settled.append((awaited, np.concatenate(rows)))
        for awaited, early in settled:
            self._awaited = [each for each in self._awaited if each is not awaited]
            for _, field, value in self._changes(messages.select(early), np.full(len(_FIELDS), _UNHEARD)):
                if self._words[field] == _UNHEARD:
                    self._words[field] = value
        self._doubted = self._doubts()
        return messages

    def sift(
        self, messages: Messages, times: Array, measurements: Measurements
    ) -> tuple[Measurements, list[tuple[int, str]]]:
        """The measurements that are vouched for, and the rows at which a new flight mode was reported."""
        changes = self._changes(messages, self._latest)
        if not changes and not self._doubted:
            return measurements, []
        starts, doubts, new_modes = [0], [self._doubted], []
        for index, (row, field, value) in enumerate(changes):
            self._words[field] = value
            if index + 1 < len(changes) and changes[index + 1][0] == row:
                continue
            starts.append(row)
            doubts.append(self._doubts())
            if messages.ids[row] == Id.SYS_STATUS:
                self._check_imus(float(times[row]))
            if (mode := self._mode_name()) != self._mode:
                self._mode = mode
                new_modes.append((row, mode))
        self._doubted = doubts[-1]
        in_force = np.array(doubts)[np.searchsorted(starts, measurements.heads[:, ROW], "right") - 1]
        doubted = in_force >> measurements.heads[:, QUANTITY] & 1 == 1
        for number in dict.fromkeys(measurements.heads[doubted, QUANTITY].tolist()):
            self._findings.assume(Kind.SENSOR, _DOUBTS[list(QUANTITIES)[number]])
        return measurements.select(~doubted), new_modes

    def _changes(self, messages: Messages, latest: NDArray[np.int64]) -> list[tuple[int, str, int]]:
        found = np.empty((4 * messages.size, 3), np.int64)
        count = _find_changes(messages.ids, messages.payloads, self._fields, latest, found)
        return [(row, list(_FIELDS)[field], value) for row, field, value in found[:count].tolist()]

    def _doubts(self) -> int:
        words = self._words
        if words["present"] > 0:
            has_pitot = bool(words["present"] & words["healthy"] & _PITOT)
        else:  # Copter sends its ground speed where it has no pitot, which is nearly always.
            has_pitot = self._identity.firmware != "Copter"
        trusted = {
            "velocity": self._has_velocity(),
            "airspeed": has_pitot,
            "mag": not self._failing(_COMPASS),
        }
        return sum(1 << NUMBERS[name] for name, is_trusted in trusted.items() if not is_trusted)

    def _has_velocity(self) -> bool:
        words = self._words
        has_fix = words["fix"] == _UNHEARD or words["fix"] >= filter_status.FIX_3D
        if self._from_gps:
            return has_fix
        if (flags := words["filter"]) != _UNHEARD:  # PX4 also sets STANDING_STILL at rest with a good fix.
            return flags & filter_status.VELOCITY == filter_status.VELOCITY
        if (flags := words["ardupilot_filter"]) == _UNHEARD or not flags & filter_status.RUNNING:
            return has_fix
        reckoning = (
            self._identity.firmware == "Plane" and not has_fix and not flags & filter_status.ABSOLUTE_POSITION
        )
        return bool(filter_status.ardupilot_is_aided(flags)) and not reckoning

    def _failing(self, sensor: int) -> bool:
        words = self._words
        return words["present"] > 0 and bool(words["present"] & words["enabled"] & ~words["healthy"] & sensor)

    def _check_imus(self, time_s: float) -> None:
        for sensor, title in ((_GYRO, "a gyro"), (_ACCELEROMETER, "an accelerometer")):
            if self._failing(sensor) and not 0 <= self._words["state"] < _STANDBY:
                when = f" from {time_s:.1f} s" if self._was_healthy & sensor and time_s == time_s else ""
                sentence = (
                    f"The autopilot calls {title} unhealthy{when}, and does not say which. "
                    "If it has several IMUs, compare --imu 0 with --imu 1."
                )
                # ArduPilot says the same of a gyro that it was told not to calibrate.
                self._findings.add((fault if when or sensor != _GYRO else note)(Kind.SENSOR, sentence))
        self._was_healthy = self._words["healthy"]

    def _mode_name(self) -> str:
        number = self._words["mode"]
        if self._identity.autopilot == PX4 and number > 0:
            return modes.px4_mode(number)
        return (
            modes.ardupilot_mode(self._identity.firmware, number)
            if self._identity.autopilot == ARDUPILOT and number >= 0
            else ""
        )


def _patience(messages: Messages) -> int:
    """How many of these may pass while the first waits, by our clock or by the IMU's."""
    late = messages.received_s > messages.received_s[0] + _WAIT_S
    if len(leaders := np.flatnonzero(np.isin(messages.ids, LEADERS))):
        stamps = np.where(messages.ids == messages.ids[leaders[0]], read_stamps(messages), np.nan)
        late |= stamps > stamps[leaders[0]] + _WAIT_S
    return int(min([*np.flatnonzero(late)[:1], _MOST_HELD]))


@kernel
def _find_changes(
    ids: NDArray[np.int64],
    payloads: NDArray[np.uint8],
    fields: NDArray[np.int64],
    latest: NDArray[np.int64],
    found: NDArray[np.int64],
) -> int:
    """Fills `found` with the row, the field's number and the value, for each field that has changed."""
    count = 0
    for row in range(len(ids)):
        for field in range(len(fields)):
            if fields[field, 0] == ids[row]:
                value = little_endian(payloads[row], fields[field, 1], fields[field, 2])
                if value != latest[field]:
                    found[count, 0], found[count, 1], found[count, 2] = row, field, value
                    latest[field] = value
                    count += 1
    return count
