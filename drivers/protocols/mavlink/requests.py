"""Which rates to ask a vehicle for: those that fusion needs and the line has room for, beside the pilot's."""

import math
from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.options import ReadOptions
from drivers.protocols import Line
from drivers.protocols.mavlink.definitions import ARDUPILOT, PX4, Id, Vehicle, id_table, layout
from drivers.protocols.mavlink.framing import END, ID, JUNK, MISSED, PLACE, SOURCE, Messages
from drivers.protocols.mavlink.station import GREETING, Intervals, RateRestorer, Station, rate_of
from fusion.samples import Array

WINDOW_S = 3.0
_SHORTEST_WINDOW_S = 1.4
# Heartbeats come every second, so a longer gap is a dropout.
_LONGEST_GAP_S = 1.5
# A replay notes frames too, but never asks for them.
_MOST_WAITING = 32
_TIME, _ID, _SOURCE, _BYTES, _MISSED = range(5)


class Traffic(NamedTuple):
    """The last few seconds. By message id: the vehicle's rates, and its frames' sizes in bytes."""

    rates_hz: dict[int, float]
    sizes: dict[int, float]
    bytes_per_s: float
    loss: float
    unbroken: bool

    def sent_hz(self, message: int) -> float:
        """With the frames that were lost."""
        return self.rates_hz.get(message, 0.0) / (1.0 - self.loss)


class TrafficMeter:
    """Measuring what a link carries, for deciding what more it has room for."""

    def __init__(self) -> None:
        self._waiting: deque[tuple[NDArray[np.int64], Array, int]] = deque(maxlen=_MOST_WAITING)
        self._recent: list[Array] = []

    def note(self, frames: NDArray[np.int64], received_s: Array, sender: int) -> None:
        self._waiting.append((frames.copy(), received_s, sender))  # Or it would keep the whole scan alive.

    def keep_up(self) -> None:
        """To be called after every few notes, for as long as measurements are wanted."""
        while self._waiting:
            frames, received_s, sender = self._waiting.popleft()
            if len(frames):
                columns = frames[:, ID], frames[:, SOURCE] + (sender << 16), frames[:, END] - frames[:, PLACE]
                self._recent.append(np.column_stack([received_s, *columns, frames[:, MISSED]]))
        while self._recent and self._recent[0][-1, _TIME] < self._recent[-1][-1, _TIME] - 2.0 * WINDOW_S:
            del self._recent[0]

    def measure(self, source: int) -> Traffic | None:
        """None until the vehicle has been heard for long enough."""
        frames = np.concatenate([np.empty((0, _MISSED + 1)), *self._recent])
        frames = frames[(frames[:, _SOURCE] // 65536 == source >> 16) & (frames[:, _ID] != JUNK)]
        times = frames[frames[:, _SOURCE] == source, _TIME]
        if not len(times) or times[-1] - times[0] < _SHORTEST_WINDOW_S:
            return None
        # From one arrival to another, so that a burst counts once.
        times = times[max(0, times.searchsorted(times[-1] - WINDOW_S, "right") - 1) :]
        frames = frames[(frames[:, _TIME] > times[0]) & (frames[:, _TIME] <= times[-1])]
        own, span_s = frames[(frames[:, _SOURCE] == source) & (frames[:, _ID] >= 0)], times[-1] - times[0]
        ids, kinds, counts = np.unique(own[:, _ID].astype(int), return_inverse=True, return_counts=True)
        missed = own[:, _MISSED].sum()
        return Traffic(
            dict(zip(ids.tolist(), (counts / span_s).tolist(), strict=True)),
            dict(zip(ids.tolist(), (np.bincount(kinds, own[:, _BYTES]) / counts).tolist(), strict=True)),
            float(frames[:, _BYTES].sum() / span_s),
            float(missed / (missed + max(len(own), 1))),
            bool(np.diff(times).max() < _LONGEST_GAP_S),
        )


FRAME_OVERHEAD_BYTES = 12
# Each step is taken if the line has room for it. The first may fill more of it than the others.
_NEEDED = (("sensors", 0.5), ("filter", 0.5), ("fix", 0.5), ("imu", 10), ("velocity", 2), ("imu", 20))
_WELCOME = (
    *(("onboard", 2), ("duty", 2), ("imu", 25), ("velocity", 5), ("onboard", 5), ("duty", 5)),
    *(("pressure", 1), ("angles", 2), ("imu", 40), ("reference", 5), ("onboard", 10), ("velocity", 10)),
    *(("imu", 50), ("duty", 10), ("angles", 10), ("imu", 100), ("onboard", 25), ("reference", 25)),
    ("pressure", 5),
)
_NEEDED_SHARE, _WELCOME_SHARE = 0.95, 0.85
# Rates within this of each other are as good as equal.
MARGIN = 1.15
_FURTHER_IMUS = {1: Id.SCALED_IMU2, 2: Id.SCALED_IMU3}
_ALSO_CARRIED_BY = {"onboard": (Id.ATTITUDE, Id.ATTITUDE_QUATERNION), "velocity": (Id.GLOBAL_POSITION_INT,)}


def wanted_messages(
    vehicle: Vehicle, options: ReadOptions, heard: Collection[int], lacking: Collection[int]
) -> dict[str, Id]:
    """By what it serves for, the message to ask for. None is one that the vehicle cannot have."""
    autopilot, firmware = vehicle.identity.autopilot, vehicle.identity.firmware
    imu = Id.RAW_IMU if autopilot == ARDUPILOT else Id.HIGHRES_IMU
    imus = [each for each in (Id.HIGHRES_IMU, Id.RAW_IMU, Id.SCALED_IMU) if each in heard]
    choices = {
        "imu": [imu] if autopilot == PX4 else [*imus, imu],
        # Only the quaternion is never turned for a tail-sitter.
        "onboard": [Id.ATTITUDE] if firmware == "Copter" else [Id.ATTITUDE_QUATERNION, Id.ATTITUDE],
        "velocity": [Id.LOCAL_POSITION_NED, Id.GLOBAL_POSITION_INT],
        "duty": [Id.VFR_HUD],
        "sensors": [Id.SYS_STATUS],
        "filter": {ARDUPILOT: [Id.EKF_STATUS_REPORT], PX4: [Id.ESTIMATOR_STATUS]}.get(autopilot, []),
        "fix": [Id.GPS_RAW_INT],
        "pressure": [Id.SCALED_PRESSURE] * (autopilot == ARDUPILOT),
        "angles": [Id.AOA_SSA] * (firmware == "Plane" and vehicle.version == 2),
        "reference": [Id.SIMSTATE] * (Id.SIMSTATE in heard),
    }
    if options.imu in _FURTHER_IMUS:
        choices["imu"] = [_FURTHER_IMUS[options.imu]]
    if options.velocity == "gps":
        choices["velocity"] = choices.pop("fix")
    usable = {name: [each for each in messages if each not in lacking] for name, messages in choices.items()}
    return {name: messages[0] for name, messages in usable.items() if messages}


def plan_rates(
    wanted: Mapping[str, Id], found: Traffic, capacity: float, fastest_hz: float, copies: int = 1
) -> dict[int, float]:
    """Rates in Hz for the messages that are too slow, within `capacity` in bytes a second.

    `found` is the traffic without our requests. `copies` messages are sent for each one that is asked for.
    """
    rates: dict[int, float] = {}
    load = found.bytes_per_s
    for steps, share in ((_NEEDED, _NEEDED_SHARE), (_WELCOME, _WELCOME_SHARE)):
        for name, step_hz in steps:
            if (message := wanted.get(name)) is None:
                continue
            rate_hz, present_hz = min(step_hz, fastest_hz), rates.get(message, found.sent_hz(message))
            others = _ALSO_CARRIED_BY.get(name, ()) if message != Id.GPS_RAW_INT else ()
            size = found.sizes.get(message, layout(message).itemsize + FRAME_OVERHEAD_BYTES)
            more = (rate_hz - present_hz) * size * copies
            too_slow = rate_hz > MARGIN * max([present_hz, *map(found.sent_hz, others)])
            if too_slow and load + more <= share * capacity:
                rates[message], load = rate_hz, load + more
    return dict(sorted(rates.items(), key=lambda item: item[0] != wanted.get("imu")))


# Any serial line may end in a radio that never says so, and carries this share of the line's bytes.
_RADIO_SHARE, _RADIO_BYTES_PER_S = 0.7, 4000.0
# By default PX4 slows all streams on a telemetry port to fit into this, the pilot's too.
PX4_BYTES_PER_S = 1200.0
_SLOW_LINE_BYTES_PER_S = 6000.0
_LOSSY, _SLOWED = 0.05, 0.88
_CONFIRMATIONS = 3


class LineBudget:
    """How many bytes a second a link can carry: what its kind promises, and what it shows when it is full.

    `first` is the traffic before anything was asked for.
    """

    def __init__(self, line_bytes_per_s: float, first: Traffic) -> None:
        self._line = _RADIO_SHARE * line_bytes_per_s
        self._first = first
        self._most_carried = first.bytes_per_s
        self._shown = math.inf
        self._signs = 0
        self._on_trial: tuple[float, float] | None = None

    def capacity(self, vehicle: Vehicle) -> float:
        capacity = min(self._line, _RADIO_BYTES_PER_S if vehicle.behind_radio else math.inf)
        slow = capacity <= _RADIO_SHARE * _SLOW_LINE_BYTES_PER_S
        if vehicle.identity.autopilot == PX4 and slow and self._first.bytes_per_s < 1.1 * PX4_BYTES_PER_S:
            capacity = min(capacity, PX4_BYTES_PER_S)
        return min(capacity, self._shown)

    def is_strained(self, traffic: Traffic, ours_share: float, theirs_share: float) -> bool:
        """Take a steady measurement, with the shares that arrive of our messages and of the pilot's.

        A full line loses frames or slows them, yet carries as much as it ever did. A bad one carries less.
        """
        loss = traffic.loss - self._first.loss
        if self._on_trial and loss > 0.7 * self._on_trial[1] > _LOSSY:  # Asking for less did not help.
            self._shown = self._on_trial[0]
        self._on_trial = None
        strained = loss > _LOSSY or (ours_share < _SLOWED and theirs_share < _SLOWED)
        if not strained:
            self._most_carried = max(self._most_carried, traffic.bytes_per_s)
        full = traffic.bytes_per_s > self._most_carried * (1.0 - max(loss, _LOSSY) / 2.0)
        self._signs = self._signs + 1 if strained and full and traffic.unbroken else 0
        if self._signs >= _CONFIRMATIONS:
            self._signs, self._on_trial = 0, (self._shown, loss)
            self._most_carried = traffic.bytes_per_s
            self._shown = min(traffic.bytes_per_s, 0.9 * self._shown)
        return strained


_HEARTBEAT_PERIOD_S, _REVIEW_PERIOD_S = 1.0, 0.5
# The vehicle is spoken to only this soon after it was heard, since another device may take its place.
# After the longer silence, whatever is there is greeted.
_FRESH_S, _GONE_S = 0.3, 2.0
# A question goes out only while less than this share is lost.
_HEAVY_LOSS = 0.25
# A rate has been overwritten when it falls to this share. Slower messages than this are too few to tell.
_FALLEN, _MEASURABLE_HZ = 0.7, 3.0
_FUSABLE_HZ, _AMPLE_HZ = 19.5, 39.0
_STREAMS = ("imu", "onboard", "velocity", "duty", "reference")
_IS_ANSWER = id_table([Id.COMMAND_ACK, Id.MESSAGE_INTERVAL])
# The MAV_DATA_STREAM that holds a message, and about how many messages come with each.
_GROUPS = {"imu": 1, "onboard": 10, "velocity": 6, "duty": 11}
_GROUP_SIZE, _FASTEST_GROUP_HZ = 3, 50.0


class Requester:
    """`note` says why the rates are as low as they are, and `alarming` whether that harms the fusion."""

    def __init__(self, options: ReadOptions) -> None:
        self.meter = TrafficMeter()
        self.requested_hz: dict[str, float] = {}
        self.note, self.alarming = "", False
        self._options = options
        self._station = Station()
        self._intervals = Intervals(self._station)
        self._heartbeat_s = self._reviewed_s = self._changed_s = -math.inf
        self._budget: LineBudget | None = None
        self._found: Traffic | None = None  # The traffic as it would be without us.
        self._calm = self._overwritten = self._left = False
        self._plan_basis: object = None
        self._wanted: dict[str, Id] = {}
        self._plan: dict[int, float] = {}
        self._asked_hz: dict[int, float] = {}
        self._usual_hz: dict[int, float] = {}
        self._groups_found_hz: dict[int, int] = {}

    def hear(self, followed: Messages, autopilot: int) -> None:
        if np.count_nonzero(_IS_ANSWER[followed.ids]):
            self._intervals.hear(followed, zero_is_off=autopilot == PX4)

    def due(self, now_s: float, vehicle: Vehicle | None, line: Line) -> list[bytes]:
        if self._left:
            return []
        self.meter.keep_up()
        heartbeat_due = now_s - self._heartbeat_s >= _HEARTBEAT_PERIOD_S
        silence_s = now_s - vehicle.heard_s if vehicle else math.inf
        if heartbeat_due and silence_s > _GONE_S:
            self._heartbeat_s = now_s
            return [GREETING]
        if vehicle is None or silence_s > _FRESH_S:
            return []
        self._station.address(vehicle.source, vehicle.version)
        if heartbeat_due:
            self._heartbeat_s = now_s
            self._station.heartbeat()
        if now_s - self._reviewed_s >= _REVIEW_PERIOD_S and (traffic := self.meter.measure(vehicle.source)):
            self._reviewed_s = now_s
            self._review(now_s, traffic, vehicle, line)
        if self._budget and self._found:
            self._replan(vehicle, self._found, self._budget.capacity(vehicle), line)
            self._ask(now_s, self._found, vehicle, line)
        return self._station.take()

    def leave(self, vehicle: Vehicle | None) -> RateRestorer | None:
        """Nothing more is due from now on."""
        self._left, changes = True, dict(self._intervals.changes)
        if vehicle is None or not (changes or self._groups_found_hz):
            return None
        return RateRestorer(self._station, vehicle, changes, self._groups_found_hz)

    def _review(self, now_s: float, traffic: Traffic, vehicle: Vehicle, line: Line) -> None:
        self._calm = traffic.unbroken and traffic.loss < _HEAVY_LOSS
        if self._budget is None or self._found is None:
            if self._calm:
                self._budget, self._found = LineBudget(line.bytes_per_s, traffic), traffic
            return
        if self._intervals.busy or now_s - self._changed_s < WINDOW_S:
            return
        if self._calm and self._has_fallen(traffic):  # Another station's doing, or a reboot.
            self._intervals.present_us.clear()
            self._asked_hz, self._usual_hz, self._overwritten, self._changed_s = {}, {}, True, now_s
            return
        found = self._without_ours(traffic)
        planned = {message: hz for message, hz in self._plan.items() if hz and message in traffic.rates_hz}
        ours_share = (
            sum(traffic.rates_hz[each] for each in planned) / sum(planned.values()) if planned else 1.0
        )
        strained = self._budget.is_strained(traffic, ours_share, found.bytes_per_s / self._found.bytes_per_s)
        capacity = self._budget.capacity(vehicle)
        moved = math.isinf(capacity) or abs(found.bytes_per_s - self._found.bytes_per_s) > 0.1 * capacity
        if self._calm and not strained and (moved or self._overwritten):
            self._found, self._plan_basis, self._overwritten = found, None, False

    def _has_fallen(self, traffic: Traffic) -> bool:
        for message in self._wanted.values():
            self._usual_hz[message] = max(self._usual_hz.get(message, 0.0), traffic.sent_hz(message))
        usual = self._usual_hz.items()
        return any(hz > _MEASURABLE_HZ and traffic.sent_hz(message) < _FALLEN * hz for message, hz in usual)

    def _without_ours(self, traffic: Traffic) -> Traffic:
        rates_hz = dict(traffic.rates_hz)
        for message, change in self._intervals.changes.items():
            rates_hz[message] = min(rate_of(change.found_us), rates_hz.get(message, 0.0))
        ours = sum((hz - rates_hz[each]) * traffic.sizes[each] for each, hz in traffic.rates_hz.items())
        return traffic._replace(rates_hz=rates_hz, bytes_per_s=traffic.bytes_per_s - ours)

    def _replan(self, vehicle: Vehicle, found: Traffic, capacity: float, line: Line) -> None:
        intervals = self._intervals
        basis = capacity, vehicle.version, intervals.fastest_hz, len(intervals.lacking), intervals.refusal
        if basis == self._plan_basis:
            return
        self._plan_basis = basis
        if self._by_groups(line):
            wanted = wanted_messages(vehicle, self._options, found.rates_hz, [Id.ATTITUDE_QUATERNION])
            self._wanted = {name: wanted[name] for name in _GROUPS}
            self._plan = plan_rates(self._wanted, found, capacity, _FASTEST_GROUP_HZ, _GROUP_SIZE)
        else:
            self._wanted = wanted_messages(vehicle, self._options, found.rates_hz, intervals.lacking)
            self._plan = plan_rates(self._wanted, found, capacity, intervals.fastest_hz)
        if intervals.refusal and not self._by_groups(line):
            self._plan = {each: rate_of(intervals.present_us.get(each, 0)) for each in intervals.changes}
        planned = {name: self._plan.get(message) for name, message in self._wanted.items()}
        self.requested_hz = {name: hz for name, hz in planned.items() if hz and name in _STREAMS}
        imu_hz = planned.get("imu") or found.sent_hz(self._wanted.get("imu", -1))
        self._explain(vehicle, imu_hz, capacity, line)

    def _explain(self, vehicle: Vehicle, imu_hz: float, capacity: float, line: Line) -> None:
        refusal = "" if self._by_groups(line) else self._intervals.refusal
        self.note, self.alarming = "", imu_hz < (_AMPLE_HZ if refusal else _FUSABLE_HZ)
        if refusal:
            self.note = (
                f"The vehicle {refusal}, so Gyrodeck has stopped asking. The IMU is at {imu_hz:.0f} Hz. "
                "It may require signing, or the link may be one-way. Raise the rate on the vehicle, "
                "or try --legacy-rates if its firmware is very old."
            )
        elif "imu" not in self._wanted:
            self.note = "The vehicle cannot send the IMU that was asked for."
        elif imu_hz < _FUSABLE_HZ:
            cure = "Lower the other streams' rates, or use a faster link."
            if vehicle.identity.autopilot == PX4 and capacity == PX4_BYTES_PER_S:
                cure = "PX4 allows a telemetry port 1,200 bytes a second, unless MAV_0_RATE is raised."
            cause = "The link has no room for"
            if self._intervals.fastest_hz < _FUSABLE_HZ:
                cause, cure = "The vehicle refuses to send", "Raise the rate on the vehicle."
            self.note = f"{cause} an IMU faster than {imu_hz:.0f} Hz, which is too slow to fuse well. {cure}"

    def _by_groups(self, line: Line) -> bool:
        return line.legacy_rates and bool(self._intervals.refusal) and not self._intervals.changes

    def _ask(self, now_s: float, found: Traffic, vehicle: Vehicle, line: Line) -> None:
        intervals = self._intervals
        if self._by_groups(line):
            self._ask_for_groups(now_s, found)
        elif not intervals.refusal:
            if not intervals.busy and not self._give_way() and self._calm:
                self._next_question(found.rates_hz if vehicle.identity.autopilot == PX4 else ())
            if intervals.busy and (self._calm or self._is_giving_way):
                self._changed_s = now_s
                intervals.send(now_s)

    @property
    def _is_giving_way(self) -> bool:
        return any(self._plan.get(message, 0.0) < hz for message, hz in self._raised_hz().items())

    def _raised_hz(self) -> dict[int, float]:
        """The messages that run faster for our sake, with their rates less a margin."""
        intervals = self._intervals
        return {
            message: rate_of(intervals.present_us[message]) / MARGIN
            for message, change in intervals.changes.items()
            if change.is_ours(intervals.present_us.get(message, change.found_us))
            and message not in intervals.lacking
        }

    def _give_way(self) -> bool:
        """On a line that has turned out too small, take back a request. No rate goes below what it was."""
        for message, raised_hz in self._raised_hz().items():
            found_us = self._intervals.changes[message].found_us
            rate_hz = self._plan.get(message, 0.0)
            if rate_hz < raised_hz:
                self._asked_hz[message] = self._usual_hz[message] = rate_hz
                self._intervals.change(
                    message, round(1e6 / rate_hz) if rate_hz > rate_of(found_us) else found_us
                )
                return True
        return False

    def _next_question(self, unlimited_if_off: Collection[int]) -> None:
        """PX4 reports a stream with no limit as it would one that is off, and that could not be put back."""
        intervals = self._intervals
        for message in [*self._plan, *intervals.changes]:
            rate_hz = self._plan.get(message, 0.0)
            if message in intervals.lacking:
                continue
            if message not in intervals.present_us:
                intervals.read(message)
                return
            present_hz = rate_of(intervals.present_us[message])
            too_slow = rate_hz > MARGIN * present_hz and (present_hz or message not in unlimited_if_off)
            if too_slow and rate_hz != self._asked_hz.get(message):
                self._asked_hz[message] = self._usual_hz[message] = rate_hz
                intervals.change(message, round(1e6 / rate_hz))
                return

    def _ask_for_groups(self, now_s: float, found: Traffic) -> None:
        for name, message in self._wanted.items():
            rate_hz = self._plan.get(message, 0.0)
            if self._calm and rate_hz and message not in self._asked_hz:
                self._groups_found_hz.setdefault(_GROUPS[name], round(found.sent_hz(message)))
                self._station.request_data_stream(_GROUPS[name], round(rate_hz))
                self._asked_hz[message], self._changed_s = rate_hz, now_s
