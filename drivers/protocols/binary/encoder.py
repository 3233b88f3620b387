"""Sending the binary protocol."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from drivers.protocols import MAX_DATAGRAM_BYTES
from drivers.protocols.binary.packets import (
    COLUMNS,
    CRC_BYTES,
    EDGES,
    HEAD_BYTES,
    MAX_PACKET_BYTES,
    NAN_BITS,
    STREAM_COUNT,
    VERSION_TAG,
    crc16,
)
from fusion.kernels import kernel
from fusion.samples import Table

_MOST_BYTES_A_ROW = 4 * len(COLUMNS) + STREAM_COUNT * (HEAD_BYTES + CRC_BYTES + 3)
_POSITIONS = {column: position for position, column in enumerate(COLUMNS)}


class BinaryEncoder:
    """A frame for each sample, packed into datagrams. Columns that are not canonical have no packet."""

    def __init__(self) -> None:
        self._sequences = np.zeros(STREAM_COUNT, np.int64)

    def encode(self, table: Table) -> list[bytes]:
        sources = [index for index, column in enumerate(table.columns) if column in _POSITIONS]
        values = np.full((len(table), len(COLUMNS)), np.nan, np.float32)
        with np.errstate(over="ignore"):
            values[:, [_POSITIONS[table.columns[index]] for index in sources]] = table.values[:, sources]
        words = values.view(np.uint32)
        words[~np.isfinite(values)] = NAN_BITS
        stamps_us = np.mod(np.rint(table.t * 1e6), 2.0**32).astype(np.int64)
        data = np.empty(len(table) * _MOST_BYTES_A_ROW, np.uint8)
        edges = np.zeros(2 * len(data) // MAX_DATAGRAM_BYTES + 2, np.int64)
        packet = np.empty(MAX_PACKET_BYTES, np.uint8)
        count = _encode(stamps_us, words, self._sequences, packet, data, edges)
        return [data[start:end].tobytes() for start, end in pairwise(edges[: count + 1].tolist())]


@kernel
def _encode(
    stamps_us: NDArray[np.int64],
    words: NDArray[np.uint32],
    sequences: NDArray[np.int64],
    packet: NDArray[np.uint8],
    data: NDArray[np.uint8],
    edges: NDArray[np.int64],
) -> int:
    """Write frames to `data`, and the offsets between datagrams to `edges`. Returns the datagrams' number."""
    at = count = 0
    for row in range(len(stamps_us)):
        for stream in range(STREAM_COUNT):
            size = HEAD_BYTES
            present = False
            for column in range(EDGES[stream], EDGES[stream + 1]):
                present |= words[row, column] != NAN_BITS
                for shift in range(0, 32, 8):
                    packet[size] = words[row, column] >> shift & 0xFF
                    size += 1
            if not present:
                continue
            head = VERSION_TAG + stream + 1 | sequences[stream] << 8 | stamps_us[row] << 24
            sequences[stream] = sequences[stream] + 1 & 0xFFFF
            for index in range(HEAD_BYTES):
                packet[index] = head >> 8 * index & 0xFF
            crc = crc16(packet, size)
            packet[size], packet[size + 1] = crc & 0xFF, crc >> 8
            size += CRC_BYTES

            if count == 0 or at + size + 3 - edges[count - 1] > MAX_DATAGRAM_BYTES:
                count += 1
            data[at] = 0
            code_at = at + 1
            at += 2
            for index in range(size):
                data[at] = packet[index]
                if packet[index] == 0:
                    data[code_at] = at - code_at
                    code_at = at
                at += 1
            data[code_at], data[at] = at - code_at, 0
            at += 1
            edges[count] = at
    return count
