"""Every message that Gyrodeck ever sends to a vehicle."""

from drivers.protocols.mavlink.definitions import dialect
from drivers.protocols.mavlink.encoder import Outbox

GET_INTERVAL, SET_INTERVAL = 510, 511
# A vehicle may return or land when its ground station falls silent. It must never take us for that
# station, so we use neither the station's system id, 255, nor its type.
_SYSTEM, _SPARE_SYSTEM, _COMPONENT = 251, 252, 25
# Our heartbeat in version 1, with sequence number 0. It is all that an unknown device gets: Betaflight and
# INAV take a bare "#", "R" or 0x02 for a command, and other sequence numbers and checksums hold those.
GREETING = bytes.fromhex("fe 09 00 fb 19 00 00 00 00 00 12 08 00 04 03 09 62")


class Station:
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
