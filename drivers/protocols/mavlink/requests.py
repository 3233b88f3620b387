"""All that Gyrodeck ever sends to a vehicle: heartbeats and requests for rates."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.definitions import Id, dialect
from drivers.protocols.mavlink.encoder import Outbox
from drivers.protocols.mavlink.translator import ARDUPILOT, PX4

# A vehicle may return or land when its ground station falls silent. It must never take us for that
# station, so we use neither the station's system id, 255, nor its type.
_SYSTEM, _SPARE_SYSTEM, _COMPONENT = 251, 252, 25
_HEARTBEAT_PERIOD_S = 1.0
_WINDOW_S = 1.0
_FIRST_WAIT_S, _LONGEST_WAIT_S = 2.0, 30.0
_ENOUGH = 0.8


class Vehicle(NamedTuple):
    """The followed vehicle as last heard. `counts` and `sources` are the translator's."""

    source: int
    autopilot: int
    version: int
    behind_radio: bool
    counts: dict[str, int]
    sources: dict[str, Id]


class _Want(NamedTuple):
    """A quantity's stream, the message to ask for, its older MAV_DATA_STREAM, and the rates in Hz."""

    stream: str | None
    message: Id
    group: int | None
    rate_hz: float
    radio_rate_hz: float


# Behind a radio these take under 3 kB/s, about half of what 57,600 baud carries.
_WANTS = {
    "imu": _Want("imu", Id.HIGHRES_IMU, 1, 100.0, 25.0),
    "onboard": _Want("onboard", Id.ATTITUDE_QUATERNION, 10, 25.0, 5.0),
    "velocity": _Want("velocity", Id.LOCAL_POSITION_NED, 6, 10.0, 5.0),
    "duty": _Want("duty", Id.VFR_HUD, 11, 10.0, 5.0),
}
_ARDUPILOT_WANTS = _WANTS | {
    "imu": _WANTS["imu"]._replace(message=Id.RAW_IMU),
    "onboard": _WANTS["onboard"]._replace(message=Id.ATTITUDE),
    "pressure": _Want(None, Id.SCALED_PRESSURE, None, 5.0, 1.0),
    "angles": _Want(None, Id.AOA_SSA, None, 10.0, 2.0),
}
_FURTHER_IMUS = {1: Id.SCALED_IMU2, 2: Id.SCALED_IMU3}


@dataclass
class _Progress:
    count: int = 0
    attempts: int = 0
    asked_s: float = -math.inf
    best_hz: float = 0.0


class Requester:
    """Asks only for what comes too slowly, and ever less often while that does not help."""

    def __init__(self, imu: int | None) -> None:
        self.requested_hz: dict[str, float] = {}
        self._imu = imu
        self._outbox = Outbox()
        self._link = dialect().MAVLink(self._outbox, _SYSTEM, _COMPONENT)
        self._heartbeat_s = -math.inf
        self._window_start_s: float | None = None
        self._progress = {name: _Progress() for name in _ARDUPILOT_WANTS}
        self._accepted = False

    def hear_answers(self, answers: NDArray[np.void]) -> None:
        """Take the vehicle's COMMAND_ACKs."""
        names = dialect()
        for answer in answers:
            ours = answer["target_system"] in (0, self._link.srcSystem)
            if ours and answer["command"] == names.MAV_CMD_SET_MESSAGE_INTERVAL:
                self._accepted = self._accepted or answer["result"] == names.MAV_RESULT_ACCEPTED

    def due(self, now_s: float, vehicle: Vehicle | None) -> list[bytes]:
        names = dialect()
        if vehicle is not None and vehicle.source >> 8 & 255 == _SYSTEM:
            self._link.srcSystem = _SPARE_SYSTEM
        if now_s - self._heartbeat_s >= _HEARTBEAT_PERIOD_S:
            self._heartbeat_s = now_s
            self._link.heartbeat_send(
                *(
                    names.MAV_TYPE_ONBOARD_CONTROLLER,
                    names.MAV_AUTOPILOT_INVALID,
                    0,
                    0,
                    names.MAV_STATE_ACTIVE,
                ),
                force_mavlink1=vehicle is None or vehicle.version == 1,
            )
        if vehicle is not None:
            self._review(now_s, vehicle)
        return self._outbox.take()

    def _review(self, now_s: float, vehicle: Vehicle) -> None:
        start_s = self._window_start_s
        if start_s is not None and now_s - start_s < _WINDOW_S:
            return
        self._window_start_s = now_s
        for name, want in (_ARDUPILOT_WANTS if vehicle.autopilot == ARDUPILOT else _WANTS).items():
            progress, count = self._progress[name], vehicle.counts.get(name, 0)
            arrived, progress.count = count - progress.count, count
            if start_s is None:  # Measure first, so that a higher rate is never lowered.
                continue
            rate_hz = want.radio_rate_hz if vehicle.behind_radio else want.rate_hz
            # One more, since a window's edge may just miss a sample.
            achieved_hz = (arrived + bool(arrived)) / (now_s - start_s)
            if achieved_hz >= _ENOUGH * rate_hz or achieved_hz < 0.5 * progress.best_hz:
                progress.attempts = 0  # All is well, or another station has just overwritten the rate.
            progress.best_hz = max(progress.best_hz, achieved_hz)
            wait_s = min(_FIRST_WAIT_S * 2 ** min(max(progress.attempts - 1, 0), 8), _LONGEST_WAIT_S)
            if achieved_hz < _ENOUGH * rate_hz and now_s - progress.asked_s >= wait_s:
                self._ask(name, want, rate_hz, vehicle)
                progress.attempts += 1
                progress.asked_s, progress.best_hz = now_s, achieved_hz

    def _ask(self, name: str, want: _Want, rate_hz: float, vehicle: Vehicle) -> None:
        message = vehicle.sources.get(name, want.message)
        if name == "imu":
            message = want.message if vehicle.autopilot == PX4 else message
            message = _FURTHER_IMUS.get(self._imu or 0, message)
        target = (vehicle.source >> 8 & 255, vehicle.source & 255)
        old = vehicle.version == 1
        if message > 255 and old:
            return
        command = dialect().MAV_CMD_SET_MESSAGE_INTERVAL
        self._link.command_long_send(
            *target, command, 0, message, 1e6 / rate_hz, *[0] * 5, force_mavlink1=old
        )
        # ArduPilot refuses an interval that its loop cannot keep, but runs a stream as fast as it can.
        fall_back = self._progress[name].attempts >= (2 if self._accepted else 1)
        if fall_back and want.group is not None and not (self._accepted and vehicle.autopilot == PX4):
            self._link.request_data_stream_send(*target, want.group, round(rate_hz), 1, force_mavlink1=old)
        if want.stream is not None:
            self.requested_hz = self.requested_hz | {want.stream: rate_hz}
