"""Reading and changing a vehicle's message intervals, one question at a time, and what to put back."""

import math
from dataclasses import dataclass, field

from drivers.protocols.mavlink.definitions import Id
from drivers.protocols.mavlink.messages import Messages
from drivers.protocols.mavlink.station import GET_INTERVAL, SET_INTERVAL, Station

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
    """By message id, `present_us` has what was last read, and `changes` what we have done.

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
