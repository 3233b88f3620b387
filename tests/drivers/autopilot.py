"""A stand-in for the autopilots' handling of rates, and for the line that they talk over."""

import random
from collections import Counter

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from drivers.links.decoder import Decoder
from drivers.options import ReadOptions
from drivers.protocols import Line
from drivers.transports import Chunk

STEP_S = 0.005
ACCEPTED, DENIED, UNSUPPORTED, FAILED = 0, 2, 3, 4
MESSAGES = {message.msgname: message for message in mavlink.mavlink_map.values()}
NAMES = {message.id: name for name, message in MESSAGES.items()}
# ArduPilot's stream groups, by the numbers of REQUEST_DATA_STREAM.
GROUPS = {
    1: "RAW_IMU SCALED_IMU2 SCALED_PRESSURE",
    2: "SYS_STATUS POWER_STATUS MEMINFO MISSION_CURRENT GPS_RAW_INT NAV_CONTROLLER_OUTPUT",
    3: "SERVO_OUTPUT_RAW RC_CHANNELS",
    6: "GLOBAL_POSITION_INT LOCAL_POSITION_NED",
    10: "ATTITUDE AHRS2 AOA_SSA",
    11: "VFR_HUD",
    12: "AHRS SYSTEM_TIME WIND EKF_STATUS_REPORT VIBRATION BATTERY_STATUS",
}
PX4_RATES = {"ATTITUDE": 5, "GLOBAL_POSITION_INT": 2, "SYS_STATUS": 1, "VFR_HUD": 2, "GPS_RAW_INT": 1}
PX4_RATES |= {"ESTIMATOR_STATUS": 0.5, "LOCAL_POSITION_NED": 1, "RC_CHANNELS": 2}


def full_message(name, now_s):
    """No field is zero, so version 2 cuts nothing off."""
    message = MESSAGES[name]
    lengths = dict(zip(message.ordered_fieldnames, message.array_lengths, strict=True))
    fields = {field: [3] * length if length else 3 for field, length in lengths.items()}
    known = {"time_boot_ms": round(1e3 * now_s) + 60_000, "time_usec": round(1e6 * now_s) + 60_000_000}
    known |= {"flags": 831, "temperature": 3000, "zacc": -1000, "id": 0}
    known |= {f"onboard_control_sensors_{word}": 63 for word in ("present", "enabled", "health")}
    return message(**fields | {field: value for field, value in known.items() if field in fields})


class Autopilot:
    """`kind` is plane, copter or px4. `saved` holds what it stores for good; `heard`, all it was sent."""

    def __init__(self, kind, rate_hz=2, *, answer=None, version=2, loop_hz=None, px4_budget=None):
        self.kind, self.answer, self.version, self.px4_budget = kind, answer, version, px4_budget
        self.loop_hz = loop_hz or (50 if kind == "plane" else 400)
        names = " ".join(GROUPS.values()).replace(" AOA_SSA", " AOA_SSA" * (kind == "plane")).split()
        rates = PX4_RATES if kind == "px4" else dict.fromkeys(names, rate_hz)
        self.defaults = {name: round(1e6 / hz) for name, hz in rates.items() if hz}
        self.known = {*rates, "ATTITUDE_QUATERNION", *(["HIGHRES_IMU"] if kind == "px4" else [])}
        self.intervals = dict(self.defaults)
        self.saved, self.heard, self.denials = {}, [], 0
        self._link, self._parser = mavlink.MAVLink(None, 1, 1), mavlink.MAVLink(None)
        self._due, self._replies = {}, []

    def receive(self, data):
        for message in self._parser.parse_buffer(data) or []:
            self.heard.append(message)
            if self.kind == "px4" and message.get_msgbuf()[0] == 0xFD:
                self.version = 2
            if message.get_type() == "REQUEST_DATA_STREAM":
                self.set_group(message.req_stream_id, message.req_message_rate * message.start_stop)
                self.saved |= (
                    {message.req_stream_id: message.req_message_rate} if self.kind == "plane" else {}
                )
            elif message.get_type() == "COMMAND_LONG" and self.answer != "nothing":
                result = self._command(message.command, NAMES[int(message.param1)], int(message.param2))
                self._replies.append(mavlink.MAVLink_command_ack_message(message.command, result))

    def set_group(self, group, rate_hz):
        for name in self.known.intersection(GROUPS[group].split()):
            self._set(name, round(1e6 / rate_hz) if rate_hz else -1)

    def commands(self, number):
        return [each for each in self.heard if getattr(each, "command", None) == number]

    def frames(self, now_s):
        messages, self._replies = self._replies, []
        load = sum((MESSAGES[name].unpacker.size + 12) * 1e6 / us for name, us in self.intervals.items())
        slowing = max(1.0, load / self.px4_budget) if self.px4_budget else 1.0
        for name, interval_us in [("HEARTBEAT", 1e6 / slowing), *self.intervals.items()]:
            period_s = slowing * interval_us / 1e6
            due_s = min(self._due.get(name, now_s), now_s + period_s)
            if due_s <= now_s + 1e-9:
                due_s = max(due_s, now_s - period_s) + period_s
                messages.append(self._heartbeat() if name == "HEARTBEAT" else full_message(name, now_s))
            self._due[name] = due_s
        frames = []
        for message in messages:
            if self.version == 2 or message.id < 256:
                frames.append(
                    (message.get_type(), message.pack(self._link, force_mavlink1=self.version == 1))
                )
                self._link.seq = (self._link.seq + 1) % 256
        return frames

    def _heartbeat(self):
        kind, autopilot = {"plane": (1, 3), "copter": (2, 3), "px4": (2, 12)}[self.kind]
        return mavlink.MAVLink_heartbeat_message(kind, autopilot, 81, 0, 4, 3)

    def _set(self, name, interval_us):
        self.intervals.pop(name, None)
        if (interval_us := interval_us or self.defaults.get(name, -1)) > 0:
            self.intervals[name] = interval_us if self.kind == "px4" else interval_us // 1000 * 1000

    def _command(self, command, name, interval_us):
        if self.answer == "unsupported":
            return UNSUPPORTED
        if command == mavlink.MAV_CMD_GET_MESSAGE_INTERVAL:
            off = -1 if name in self.known and self.kind != "px4" else 0
            reply = mavlink.MAVLink_message_interval_message(MESSAGES[name].id, self.intervals.get(name, off))
            self._replies.append(reply)
            return ACCEPTED if name in self.known else FAILED
        too_fast = self.kind != "px4" and 0 < interval_us < 1e6 / (0.8 * self.loop_hz)
        if name not in self.known or too_fast or self.answer == "denied":
            self.denials += 1
            return DENIED
        if self.answer != "empty promises":
            self._set(name, interval_us)
        return ACCEPTED


class Flight:
    """An autopilot and our decoder, on a clock of their own. A radio drops what overflows its buffer."""

    def __init__(self, autopilot, line=Line(), radio_bytes_per_s=None, **options):  # noqa: B008
        self.autopilot, self.line, self.radio_bytes_per_s = autopilot, line, radio_bytes_per_s
        self.decoder = Decoder("auto", ReadOptions(**options))
        self.now_s, self.loss, self.radio_status = 0.0, 0.0, False
        self._random, self._radio = random.Random(1), mavlink.MAVLink(None, 51, 68)
        self._queue, self._credit, self._steps = [], 0.0, 0

    def run(self, seconds):
        """By message, the rates that arrived; and under "bytes", the bytes a second."""
        arrived = Counter()
        for _ in range(round(seconds / STEP_S / 10)):
            frames = self._listen()
            arrived.update(name for name, _ in frames)
            arrived["bytes"] += sum(len(frame) for _, frame in frames)
            self.decoder.feed(self._chunks(frames))
            self._send(self.decoder.outgoing(self.now_s, self.line))
        return Counter({name: count / seconds for name, count in arrived.items()})

    def close(self):
        """What was left undone."""
        farewell, frames = self.decoder.farewell(), []
        while farewell and not farewell.finished:
            self._send(farewell.exchange(self._chunks(frames), self.now_s))
            frames = self._listen()
        return farewell.trouble if farewell else ""

    def _chunks(self, frames):
        return [Chunk(b"".join(frame for _, frame in frames), self.now_s)] if frames else []

    def _send(self, packets):
        for packet in packets:
            if self._random.random() >= self.loss:
                self.autopilot.receive(packet)

    def _listen(self):
        frames = []
        for _ in range(10):
            self._steps += 1
            self.now_s = self._steps * STEP_S
            for frame in self.autopilot.frames(self.now_s):
                if not self.radio_bytes_per_s or sum(len(each[1]) for each in self._queue) < 2000:
                    self._queue.append(frame)
            self._credit = min(self._credit + (self.radio_bytes_per_s or 1e9) * STEP_S, 300)
            while self._queue and (not self.radio_bytes_per_s or len(self._queue[0][1]) <= self._credit):
                self._credit -= len(self._queue[0][1]) if self.radio_bytes_per_s else 0
                frames.append(self._queue.pop(0))
            if self.radio_status and self._steps % 200 == 0:
                frames.append(("RADIO_STATUS", full_message("RADIO_STATUS", 0).pack(self._radio)))
        return [frame for frame in frames if self._random.random() >= self.loss]
