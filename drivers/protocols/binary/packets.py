"""The binary protocol's packets, as docs/protocols.md and drivers/firmware/gyrodeck.h define them."""

import binascii

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.samples import STREAM_COLUMNS

# A packet's first byte is this, which says version 1, plus its type.
VERSION_TAG = 0xA0
VERSION_MASK = 0xE0
# The streams of types 1, 2 and so on. The order is part of the format.
STREAMS = ("imu", "mag", "duty", "air", "velocity", "onboard", "reference", "reference_beta")
COLUMNS = tuple(column for stream in STREAMS for column in STREAM_COLUMNS[stream])
# The values of the nth stream are COLUMNS[EDGES[n] : EDGES[n + 1]].
EDGES = np.cumsum([0, *(len(STREAM_COLUMNS[stream]) for stream in STREAMS)])
STREAM_COUNT = len(STREAMS)

HEAD_BYTES = 7  # The tag, 16 bits of sequence number, 32 bits of microseconds.
CRC_BYTES = 2
MAX_PACKET_BYTES = 253  # Up to here, COBS adds exactly one byte.
NAN_BITS = 0x7FC00000

_CRC_TABLE = np.array([binascii.crc_hqx(bytes([byte]), 0) for byte in range(256)], np.int64)


@kernel
def crc16(packet: NDArray[np.uint8], size: int) -> int:
    """CRC-16/CCITT-FALSE of the first `size` bytes."""
    crc = 0xFFFF
    for index in range(size):
        crc = (crc << 8 & 0xFFFF) ^ _CRC_TABLE[crc >> 8 ^ packet[index]]
    return crc
