"""From one vehicle's messages to rows of the readings that it vouches for."""

import numpy as np
from numpy.typing import NDArray

from drivers.assembler import Rows
from drivers.autopilot import (
    ABSOLUTE_POSITION,
    COMPUTED_ANGLES,
    COMPUTED_ANGLES_CAVEAT,
    FIX_3D,
    HOVER_EXPLANATION,
    RUNNING,
    VELOCITY,
    HoverView,
    ardupilot_is_aided,
    ardupilot_mode,
    px4_mode,
)
from drivers.options import ReadOptions
from drivers.protocols.mavlink.definitions import (
    ARDUPILOT,
    CAVEATS,
    COLUMNS,
    LEADERS,
    NUMBERS,
    PX4,
    QUANTITIES,
    SCALED_IMUS,
    Id,
    Identity,
    id_table,
    place_of,
)
from drivers.protocols.mavlink.framing import Messages, join, little_endian
from drivers.protocols.mavlink.measurements import (
    QUANTITY,
    RANKS,
    RANKS_PER_IMU,
    ROW,
    Choice,
    GpsVelocity,
    MeasurementReader,
    Measurements,
    NamedValues,
    WrappedRates,
)
from drivers.protocols.mavlink.vehicle_clock import VehicleClock, read_stamps
from drivers.tally import Tally
from fusion.findings import Kind, fault, note
from fusion.kernels import kernel
from fusion.samples import Array, Table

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
    """What a vehicle says of itself: its flight mode, and which of its readings it vouches for.

    Follows one vehicle's messages, which pass `admit` and then `sift`.
    """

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
        has_fix = words["fix"] == _UNHEARD or words["fix"] >= FIX_3D
        if self._from_gps:
            return has_fix
        if (flags := words["filter"]) != _UNHEARD:  # PX4 also sets STANDING_STILL at rest with a good fix.
            return flags & VELOCITY == VELOCITY
        if (flags := words["ardupilot_filter"]) == _UNHEARD or not flags & RUNNING:
            return has_fix
        reckoning = self._identity.firmware == "Plane" and not has_fix and not flags & ABSOLUTE_POSITION
        return bool(ardupilot_is_aided(flags)) and not reckoning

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
            return px4_mode(number)
        return (
            ardupilot_mode(self._identity.firmware, number)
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


# ArduPilot scales RAW_IMU as it does SCALED_IMU, and stamps it a thousand times as finely.
_ARDUPILOT_IMUS = (Id.HIGHRES_IMU, Id.RAW_IMU, *SCALED_IMUS)
# PX4's other messages carry the compass uncalibrated, and in the sensor's own axes.
_ORDERS: dict[int, dict[str, tuple[Id, ...]]] = {
    ARDUPILOT: {"imu": _ARDUPILOT_IMUS, "mag": _ARDUPILOT_IMUS[1:]},
    PX4: {"mag": (Id.HIGHRES_IMU,)},
}
_HAS_16_BITS = id_table([Id.RAW_IMU, *SCALED_IMUS])
_ANGLES = slice(COLUMNS.index("alpha"), COLUMNS.index("beta") + 1)
_IMU, _ONBOARD = slice(6), slice(COLUMNS.index("q_w"), COLUMNS.index("q_z") + 1)


class MessageTranslator:
    """`opening` is the vehicle's first few messages, which `translate` must then be given too."""

    def __init__(self, opening: Messages, identity: Identity, options: ReadOptions, findings: Tally) -> None:
        self._status = Status(identity, options.velocity == "gps", findings)
        self._identity, self._imu, self._findings = identity, options.imu, findings
        self._order = {name: quantity.messages for name, quantity in QUANTITIES.items()}
        self._order |= _ORDERS.get(identity.autopilot, {})
        self._gps = GpsVelocity() if options.velocity == "gps" else None
        if self._gps:
            self._order["velocity"] = (Id.GPS_RAW_INT,)
        self._clock = VehicleClock(opening)
        if self._clock.from_1970:
            findings.assume(
                Kind.TIMING, "The IMU's time counts from 1970, and times from boot are moved to match."
            )
        self._first_received_s = float(opening.received_s[0])
        self._reader = MeasurementReader(self._order, options.imu)
        barred = [
            RANKS_PER_IMU if name == "imu" and options.imu is not None else RANKS for name in QUANTITIES
        ]
        self._choice = Choice([len(quantity.columns) for quantity in QUANTITIES.values()], barred)
        self._choice.expect(self._reader.read(opening).heads)
        self._named, self._rates, self._view = NamedValues(findings), WrappedRates(), HoverView()
        # No other autopilot sends that message, so from any other sender it stands for a vane.
        computed = (
            dict(zip(("alpha", "beta"), COMPUTED_ANGLES, strict=True))
            if identity.autopilot == ARDUPILOT
            else {}
        )
        self._columns = tuple(computed.get(column, column) for column in COLUMNS)
        self._instance: int | None = None
        self._latest_imu = np.full(6, np.nan)
        self._new_modes: list[tuple[int, str]] = []

    @property
    def imus(self) -> list[int]:
        """The instances heard."""
        return list(np.flatnonzero(self._reader.imus_heard).tolist())

    def translate(self, messages: Messages, *, final: bool = False) -> list[Rows]:
        messages = self._status.admit(messages, final=final)
        if not messages.size:
            return []
        times, useless = self._clock.place(messages)
        measurements = self._reader.read(messages)
        if self._gps:
            measurements = self._gps.add_to(measurements, messages, times)
        measurements, new_modes = self._status.sift(messages, times, measurements)
        values, rows, news = self._choice.take(*measurements, times)
        for row, quantity, rank in sorted(news.tolist(), key=lambda measurement: measurement[QUANTITY]):
            self._note_source(list(QUANTITIES)[quantity], rank, float(times[row]))
        self._mend(values, messages.ids[rows], times[rows])
        values, rows, columns = self._with_named_values(values, rows, messages)
        if np.count_nonzero(useless):
            for message in dict.fromkeys(messages.ids[rows[useless[rows]]].tolist()):
                self._findings.warn(
                    Kind.TIMING,
                    f"{Id(message).name} has stamps that are zero or out of step with the other messages. "
                    "Those samples take the latest time.",
                )
        times, places, arrivals = times[rows], messages.places[rows], messages.received_s[rows]
        if np.count_nonzero(timeless := np.isnan(times)):
            self._findings.assume(
                Kind.TIMING, "Until a message carries a time, samples are timed by their arrival."
            )
            times[timeless] = arrivals[timeless] - self._first_received_s
        modes = self._place_modes(new_modes, rows, places)
        return [Rows(Table(times, values, columns), places, modes, arrivals)] if len(rows) else []

    def _mend(self, values: Array, ids: NDArray[np.int64], times: Array) -> None:
        if self._rates.undo(values, _HAS_16_BITS[ids]):
            self._findings.assume(
                Kind.SENSOR, "Gyro rates wrapped at the message's limit of 1877 °/s, and that was undone."
            )
        if self._identity.autopilot == ARDUPILOT:
            values[:, _ANGLES] = np.degrees(values[:, _ANGLES])  # As channels they have no other unit.
        if self._identity.firmware != "Plane":
            return
        imu_rows, rows = np.flatnonzero(~np.isnan(values[:, 0])), np.flatnonzero(ids == int(Id.ATTITUDE))
        imu = np.vstack([self._latest_imu, values[imu_rows, _IMU]])
        self._latest_imu, attitudes = imu[-1].copy(), values[rows, _ONBOARD]
        self._view.undo(times[rows], attitudes, imu[np.searchsorted(imu_rows, rows)])
        values[rows, _ONBOARD] = attitudes
        if self._view.was_seen:
            self._findings.assume(Kind.SOURCE, HOVER_EXPLANATION)

    def _with_named_values(
        self, values: Array, rows: NDArray[np.int64], messages: Messages
    ) -> tuple[Array, NDArray[np.int64], tuple[str, ...]]:
        named_rows, cells = self._named.read(messages)
        if not self._named.columns:
            return values, rows, self._columns
        both = np.union1d(rows, named_rows)
        wide = np.full((len(both), len(COLUMNS) + cells.shape[1]), np.nan)
        wide[both.searchsorted(rows), : len(COLUMNS)] = values
        wide[both.searchsorted(named_rows), len(COLUMNS) :] = cells
        return wide, both, (*self._columns, *self._named.columns)

    def _place_modes(
        self, new_modes: list[tuple[int, str]], rows: NDArray[np.int64], places: NDArray[np.int64]
    ) -> tuple[tuple[int, str], ...]:
        """A heartbeat has no time, so its mode begins with the next sample."""
        if not new_modes and not self._new_modes:
            return ()
        by_index = {int(rows.searchsorted(row)): name for row, name in [*self._new_modes, *new_modes]}
        self._new_modes = [(0, by_index.pop(len(rows)))] if len(rows) in by_index else []
        return tuple((int(places[index]), name) for index, name in by_index.items())

    def _note_source(self, name: str, rank: int, time_s: float) -> None:
        place, index = divmod(rank, RANKS_PER_IMU)
        instance = place - 1 if place else self._imu
        if name == "imu" and instance is not None and not self._follow_imu(instance, time_s):
            return
        message = self._order[name][index]
        source = f"{message.name} (instance {instance})" if name in ("imu", "mag") else message.name
        sentence = f"{QUANTITIES[name].label} comes from {source}. {CAVEATS.get((name, message), '')}"
        if (name, message, self._identity.autopilot) == ("imu", Id.HIGHRES_IMU, PX4):
            sentence += "PX4 has already taken its bias estimates out of it."
        if (name, message, self._identity.autopilot) == ("onboard", Id.ATTITUDE, ARDUPILOT):
            sentence += "It includes ArduPilot's trims, so it may be tilted from the IMU's axes."
        if (name, self._identity.autopilot) == ("angles", ARDUPILOT):
            sentence += COMPUTED_ANGLES_CAVEAT
        self._findings.assume(Kind.SOURCE, sentence.strip())

    def _follow_imu(self, instance: int, time_s: float) -> bool:
        """Whether an instance that is news is read from here on. One that the user chose is never left."""
        former, allowed = self._instance, self._imu in (None, instance)
        if former is not None and (instance > former or not allowed):
            outcome = "is read from there on" if allowed else "goes on"
            self._findings.warn(
                Kind.SENSOR,
                f"IMU {former} had stopped by {time_s:.1f} s, and IMU {instance} {outcome}. "
                f"To read that one throughout, use --imu {instance}.",
                cure={"imu": str(instance)},
            )
        if allowed:
            self._instance = instance
        return allowed
