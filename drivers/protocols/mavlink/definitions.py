"""Message ids, checksum seeds and payload layouts, all from pymavlink."""

import re
from enum import IntEnum
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Id(IntEnum):
    """The messages that Gyrodeck reads as they arrive."""

    HEARTBEAT = 0
    SYSTEM_TIME = 2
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
    RADIO = 166
    STATUSTEXT = 253
    AOA_SSA = 11020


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
