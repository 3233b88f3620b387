"""Speaking to a vehicle: our heartbeat, reading and changing its message intervals, and putting them back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drivers.protocols.mavlink.definitions import PX4, Id, Outbox, Vehicle, dialect
from drivers.protocols.mavlink.framing import Framer, Messages, gather, readable_rows
from drivers.transports import Chunk

GET_INTERVAL, SET_INTERVAL = 510, 511
# A vehicle may return or land when its ground station falls silent. It must never take us for that
# station, so we use neither the station's system id, 255, nor its type.
_SYSTEM, _SPARE_SYSTEM, _COMPONENT = 251, 252, 25
# Our heartbeat in version 1, with sequence number 0. It is all that an unknown device gets: Betaflight and
# INAV take a bare "#", "R" or 0x02 for a command, and other sequence numbers and checksums hold those.
GREETING = bytes.fromhex("fe 09 00 fb 19 00 00 00 00 00 12 08 00 04 03 09 62")


class Station:
    """Every message that Gyrodeck ever sends to a vehicle."""

    def __init__(self) -> None:
        self._outbox = Outbox()
        self._link = dialect().MAVLink(self._outbox, _SYSTEM, _COMPONENT)
        self._target = (0, 0)
        self._version = 1

    @property
    def system(self) -> int:
        return int(self._link.srcSystem)

    def address(self, source: int, version: int) -> None:
        self._target, self._version = (source >> 8 & 255, source & 255), version
        if self._target[0] == _SYSTEM:
            self._link.srcSystem = _SPARE_SYSTEM

    def take(self) -> list[bytes]:
        return self._outbox.take()

    def heartbeat(self) -> None:
        """A version 1 vehicle gets both versions, since PX4 may speak version 2 only after hearing it."""
        names = dialect()
        fields = names.MAV_TYPE_ONBOARD_CONTROLLER, names.MAV_AUTOPILOT_INVALID, 0, 0, names.MAV_STATE_ACTIVE
        if self._version == 1:
            self._link.heartbeat_send(*fields, force_mavlink1=True)
        self._link.heartbeat_send(*fields)

    def get_interval(self, message: int) -> None:
        self._command(GET_INTERVAL, message, 0)

    def set_interval(self, message: int, interval_us: int) -> None:
        """The interval is read back, since the answer to setting it does not name the message."""
        self._command(SET_INTERVAL, message, interval_us)
        self.get_interval(message)

    def request_data_stream(self, group: int, rate_hz: int) -> None:
        """ArduPlane saves this rate for good, so it is sent only with --legacy-rates."""
        old = self._version == 1
        self._link.request_data_stream_send(*self._target, group, rate_hz, rate_hz > 0, force_mavlink1=old)

    def _command(self, command: int, message: int, value: int) -> None:
        old = self._version == 1
        self._link.command_long_send(*self._target, command, 0, message, value, *[0] * 5, force_mavlink1=old)


OFF = -1
_ACCEPTED, _BUSY, _UNSUPPORTED, _IN_PROGRESS = 0, 1, 3, 5
_TIMEOUT_S, _MOST_TRIES = 1.0, 4
# Each denial puts a text on the pilot's screen. ArduPilot takes 0.8 of its loop rate: 40 Hz on a plane.
_MOST_DENIALS = 3
_STEPS_DOWN_HZ = (40.0, 20.0, 10.0, 5.0, 0.0)


def rate_of(interval_us: int) -> float:
    return 1e6 / interval_us if interval_us > 0 else 0.0


def reported_intervals(messages: Messages, *, zero_is_off: bool) -> list[tuple[int, int]]:
    """Message ids with their intervals in µs. Zero means that the vehicle has no such message.

    PX4 answers zero for a message that is off, and a negative number for one that runs as fast as it can.
    """
    records = messages.records(Id.MESSAGE_INTERVAL)[1]
    pairs = zip(records["message_id"].tolist(), records["interval_us"].tolist(), strict=True)
    return [(message, (interval or OFF) if zero_is_off else interval) for message, interval in pairs]


@dataclass
class Change:
    """The interval that a message had, and those that we asked for or were given since, in µs."""

    found_us: int
    ours_us: set[int] = field(default_factory=set)

    def is_ours(self, interval_us: int) -> bool:
        """ArduPilot keeps whole milliseconds."""
        return interval_us != self.found_us and any(abs(interval_us - each) < 1000 for each in self.ours_us)


@dataclass
class _Question:
    message: int
    interval_us: int | None  # None only reads it.
    sent_s: float = -math.inf
    tries: int = 0


class Intervals:
    """Reading and changing a vehicle's message intervals, one question at a time, and what to put back.

    By message id, `present_us` has what was last read, and `changes` what we have done.

    Nothing faster than `fastest_hz` may be asked for, nor the messages in `lacking`. Once `refusal` says
    why, nothing more is asked.
    """

    def __init__(self, station: Station) -> None:
        self.present_us: dict[int, int] = {}
        self.changes: dict[int, Change] = {}
        self.lacking: set[int] = set()
        self.fastest_hz = math.inf
        self.refusal = ""
        self._station = station
        self._question: _Question | None = None
        self._denials = 0
        self._granted_hz = 0.0
        self._answered = self._reading_refused = False

    @property
    def busy(self) -> bool:
        return self._question is not None

    def read(self, message: int) -> None:
        self._question = _Question(message, None)

    def change(self, message: int, interval_us: int) -> None:
        """Only for a message whose present interval has been read."""
        self.changes.setdefault(message, Change(self.present_us[message])).ours_us.add(interval_us)
        self._question = _Question(message, interval_us)

    def send(self, now_s: float) -> None:
        """Ask the question in hand, or ask it again, or give it up."""
        question = self._question
        if question is None or now_s - question.sent_s < _TIMEOUT_S:
            return
        question.sent_s, question.tries = now_s, question.tries + 1
        if question.tries > _MOST_TRIES:
            self._give_up(question)
        elif question.interval_us is None:
            self._station.get_interval(question.message)
        else:
            self._station.set_interval(question.message, question.interval_us)

    def hear(self, followed: Messages, *, zero_is_off: bool) -> None:
        for answer in followed.records(Id.COMMAND_ACK)[1]:
            if answer["target_system"] in (0, self._station.system):
                self._hear_result(int(answer["command"]), int(answer["result"]))
        for message, interval_us in reported_intervals(followed, zero_is_off=zero_is_off):
            self._hear_interval(message, interval_us)

    def _hear_result(self, command: int, result: int) -> None:
        question = self._question
        if question is None or result in (_ACCEPTED, _IN_PROGRESS):
            return
        if command == GET_INTERVAL and result != _BUSY:
            self._reading_refused = True
            if result == _UNSUPPORTED:
                self._stop("refuses to tell its message rates")
        elif command == SET_INTERVAL and question.interval_us is not None:
            self._question, self._denials = None, self._denials + 1
            rate_hz = rate_of(question.interval_us)
            if result == _UNSUPPORTED or self._denials >= _MOST_DENIALS:
                self._stop("refuses requests for higher rates")
            elif rate_hz <= self._granted_hz:  # Then the rate is not the trouble.
                self.lacking.add(question.message)
            else:
                self.fastest_hz = next(step for step in _STEPS_DOWN_HZ if step < 0.99 * rate_hz)

    def _hear_interval(self, message: int, interval_us: int) -> None:
        self._answered = True
        question, change = self._question, self.changes.get(message)
        asked = question is not None and question.message == message
        if not asked and change is None:
            return
        if interval_us == 0:
            self.lacking.add(message)
        if question and change and asked and question.interval_us is not None:
            wanted_hz = rate_of(question.interval_us)
            before_hz = rate_of(self.present_us.get(message, change.found_us))
            if interval_us == 0 or abs(rate_of(interval_us) - wanted_hz) < abs(before_hz - wanted_hz):
                change.ours_us.add(interval_us)  # Old firmware silently gives the most that it can.
                self._question, self._granted_hz = None, max(self._granted_hz, rate_of(interval_us))
            elif not change.is_ours(interval_us):
                change.found_us = interval_us
        else:
            if change and not change.is_ours(interval_us):  # A reboot, or another station's doing.
                del self.changes[message]
            self._question = None if asked and question and question.interval_us is None else question
        self.present_us[message] = interval_us

    def _give_up(self, question: _Question) -> None:
        if not self._answered:
            refused = self._reading_refused
            self._stop(
                "refuses to tell its message rates" if refused else "does not answer requests for rates"
            )
        elif question.interval_us is not None and not self._granted_hz:
            self._stop("ignores requests for higher rates")
        else:
            self._question = None
            self.lacking.add(question.message)

    def _stop(self, refusal: str) -> None:
        self._question, self.refusal = None, refusal


_RETRY_S, _PATIENCE_S = 0.35, 2.5
_BLIND_REPEATS = 3


class RateRestorer:
    """Putting a vehicle's rates back as a link closes. It reads the answers itself, and needs no decoder.

    `groups` are the rates to put back with REQUEST_DATA_STREAM, which is never answered.
    """

    def __init__(
        self, station: Station, vehicle: Vehicle, changes: Mapping[int, Change], groups: Mapping[int, int]
    ) -> None:
        self._station, self._vehicle = station, vehicle
        self._changes, self._groups = dict(changes), dict(groups)
        self._framer = Framer()
        self._sent_s, self._rounds = -math.inf, 0
        self._reset: set[int] = set()
        self._first_s, self._overdue = math.inf, False

    @property
    def finished(self) -> bool:
        repeating = self._groups and self._rounds < _BLIND_REPEATS
        return not (self._changes or repeating) or self._overdue

    @property
    def trouble(self) -> str:
        if not self._changes:
            return ""
        names = ", ".join(Id(message).name for message in self._changes)
        return (
            f"The vehicle did not confirm that it has put back the rates of {names}. "
            "It has saved nothing, so they go back when it restarts."
        )

    def exchange(self, chunks: Sequence[Chunk], now_s: float) -> list[bytes]:
        """A rate is read first, since one that another station has set meanwhile should stay."""
        self._first_s = min(self._first_s, now_s)
        self._overdue = now_s - self._first_s > _PATIENCE_S
        scan = self._framer.scan(b"".join(chunk.data for chunk in chunks))
        rows = readable_rows(scan)
        messages = gather(scan, rows, 0, np.zeros(len(rows)))
        messages = messages.select(messages.sources == self._vehicle.source & 0xFFFF)
        if not messages.size:  # Another device may have taken the vehicle's place.
            return []
        for message, interval_us in reported_intervals(
            messages, zero_is_off=self._vehicle.identity.autopilot == PX4
        ):
            if not self._rounds or (change := self._changes.get(message)) is None:
                continue
            if not change.is_ours(interval_us):
                del self._changes[message]
            elif message not in self._reset:
                self._reset.add(message)
                self._station.set_interval(message, change.found_us)
        if now_s - self._sent_s >= _RETRY_S:
            for message, change in self._changes.items():
                if self._rounds:
                    self._station.set_interval(message, change.found_us)
                else:
                    self._station.get_interval(message)
            for group, rate_hz in self._groups.items():
                self._station.request_data_stream(group, rate_hz)
            self._sent_s, self._rounds = now_s, self._rounds + 1
        return self._station.take()
