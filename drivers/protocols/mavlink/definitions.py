"""Message ids, checksum seeds and payload layouts, all from pymavlink."""

import re
from collections.abc import Iterable
from enum import IntEnum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Id(IntEnum):
    """The messages that Gyrodeck reads as they arrive."""

    HEARTBEAT = 0
    SYS_STATUS = 1
    SYSTEM_TIME = 2
    GPS_RAW_INT = 24
    SCALED_IMU = 26
    RAW_IMU = 27
    SCALED_PRESSURE = 29
    ATTITUDE = 30
    ATTITUDE_QUATERNION = 31
    LOCAL_POSITION_NED = 32
    GLOBAL_POSITION_INT = 33
    VFR_HUD = 74
    COMMAND_ACK = 77
    HIGHRES_IMU = 105
    RADIO_STATUS = 109
    SCALED_IMU2 = 116
    SCALED_IMU3 = 129
    SIMSTATE = 164
    RADIO = 166
    EKF_STATUS_REPORT = 193
    ESTIMATOR_STATUS = 230
    MESSAGE_INTERVAL = 244
    DEBUG_VECT = 250
    NAMED_VALUE_FLOAT = 251
    NAMED_VALUE_INT = 252
    STATUSTEXT = 253
    AOA_SSA = 11020


ARDUPILOT, NO_AUTOPILOT, PX4 = 3, 8, 12
_SIMULATED_SENSORS = 32
# The values of MAV_TYPE that ArduPlane and ArduCopter send.
_FIRMWARES = dict.fromkeys((1, 16, *range(19, 26)), "Plane") | dict.fromkeys(
    (2, 3, 4, 13, 14, 15, 29, 35, 43), "Copter"
)
AIRFRAMES = {"Plane": "plane", "Copter": "multirotor"}


class Identity(NamedTuple):
    """What a vehicle's first heartbeat says of it: MAV_AUTOPILOT, MAV_TYPE and the base mode."""

    autopilot: int = NO_AUTOPILOT
    kind: int = 0
    base_mode: int = 0

    @property
    def firmware(self) -> str:
        """Plane or Copter, for ArduPilot; otherwise empty."""
        return _FIRMWARES.get(self.kind, "") if self.autopilot == ARDUPILOT else ""

    @property
    def airframe(self) -> str:
        return AIRFRAMES.get(_FIRMWARES.get(self.kind, ""), "")

    @property
    def simulated(self) -> bool:
        return bool(self.base_mode & _SIMULATED_SENSORS)

    @property
    def title(self) -> str:
        maker = {ARDUPILOT: "ArduPilot", PX4: "PX4"}.get(self.autopilot, "MAVLink")
        return f"{maker} {self.firmware or 'vehicle'}"


def id_table(ids: Iterable[int]) -> NDArray[np.bool_]:
    """By message id, whether it is one of these. Indexing it is far quicker than `np.isin`."""
    table = np.zeros(max(Id) + 1, np.bool_)
    table[list(ids)] = True
    return table


def dialect() -> Any:
    """Version 2's definitions hold version 1's, and pack either."""
    from pymavlink.dialects.v20 import all as every_message

    return every_message


@cache
def crc_extras() -> NDArray[np.int16]:
    """By message id, the byte that ends its checksum; -1 for an id that is not defined."""
    messages = dialect().mavlink_map
    extras = np.full(max(messages) + 1, -1, np.int16)
    extras[list(messages)] = [message.crc_extra for message in messages.values()]
    return extras


@cache
def layout(message_id: int) -> np.dtype:
    """The whole payload, extensions included."""
    message = dialect().mavlink_map[message_id]
    codes = re.findall(r"(\d*)([a-zA-Z])", message.unpacker.format)
    types = [
        f"S{count or 1}" if code in "sc" else f"{f'({count},)' * bool(count)}<{code}" for count, code in codes
    ]
    return np.dtype(list(zip(message.ordered_fieldnames, types, strict=True)))


def as_records(payloads: NDArray[np.uint8], message_id: int) -> NDArray[np.void]:
    """A view, by field name, of payloads that are padded with zeros to at least their whole length."""
    fields = layout(message_id)
    return payloads[:, : fields.itemsize].view(fields)[:, 0]


def place_of(message_id: int, field: str) -> tuple[int, int]:
    """A field's offset in the payload, and its size in bytes."""
    kind, offset, *_ = dict(layout(message_id).fields or ())[field]
    return offset, kind.itemsize
