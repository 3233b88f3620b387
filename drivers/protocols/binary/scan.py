"""Compiled reading of the binary protocol's frames."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.binary.packets import (
    COLUMNS,
    CRC_BYTES,
    EDGES,
    HEAD_BYTES,
    MAX_PACKET_BYTES,
    NAN_BITS,
    STREAM_COUNT,
    VERSION_MASK,
    VERSION_TAG,
    crc16,
)
from drivers.timing.thresholds import LATE_LIMIT_S, WRAP_GAP_S
from fusion.kernels import kernel

# What a run of bytes between zeros is, where it is no packet of a stream (0, 1, ...).
UNKNOWN, DAMAGED, TEXT, JUNK = -1, -2, -3, -4

_SMALLEST_FRAME_BYTES = HEAD_BYTES + 4 + CRC_BYTES + 2
_COLUMN_COUNT = len(COLUMNS)
_LATE_LIMIT_US = round(1e6 * LATE_LIMIT_S)
_WRAP_GAP_US = round(1e6 * WRAP_GAP_S)
_REMEMBERED = 32  # Packets back, for which a late one can still make up for its loss.


class Scan(NamedTuple):
    """For each run: its kind, start and end. For each packet: its sequence number and stamp, and its row."""

    runs: NDArray[np.int64]
    heads: NDArray[np.int64]
    values: NDArray[np.float32]


def scan(data: bytes) -> Scan:
    """Read the runs of bytes that a zero ends."""
    view = np.frombuffer(data, np.uint8)
    runs = np.empty((len(data) // 2 + 1, 3), np.int64)
    heads = np.empty((len(data) // _SMALLEST_FRAME_BYTES + 1, 2), np.int64)
    words = np.empty((len(heads), _COLUMN_COUNT), np.uint32)
    run_count, row_count = _scan(view, np.empty(MAX_PACKET_BYTES, np.uint8), runs, heads, words)
    return Scan(runs[:run_count], heads[:row_count], words[:row_count].view(np.float32))


@kernel
def _scan(
    data: NDArray[np.uint8],
    packet: NDArray[np.uint8],
    runs: NDArray[np.int64],
    heads: NDArray[np.int64],
    words: NDArray[np.uint32],
) -> tuple[int, int]:
    run = row = start = 0
    for end in range(len(data)):
        if data[end] != 0:
            continue
        size = end - start - 1
        if size < 0:
            start = end + 1
            continue

        kind = JUNK
        if HEAD_BYTES + CRC_BYTES <= size <= MAX_PACKET_BYTES:
            next_zero = data[start] - 1
            for index in range(size):
                packet[index] = data[start + 1 + index]
                if index == next_zero:
                    next_zero += packet[index]
                    packet[index] = 0
            size -= CRC_BYTES
            tagged = packet[0] & VERSION_MASK == VERSION_TAG
            if next_zero == size + CRC_BYTES and crc16(packet, size) == packet[size] | packet[size + 1] << 8:
                kind = packet[0] - VERSION_TAG - 1
                if not 0 <= kind < STREAM_COUNT or size != HEAD_BYTES + 4 * (EDGES[kind + 1] - EDGES[kind]):
                    kind = UNKNOWN
            elif tagged or next_zero == size + CRC_BYTES:
                kind = DAMAGED

        if kind >= 0:
            head = 0
            for index in range(1, HEAD_BYTES):
                head |= packet[index] << 8 * (index - 1)
            heads[row, 0], heads[row, 1] = head & 0xFFFF, head >> 16
            for column in range(_COLUMN_COUNT):
                words[row, column] = NAN_BITS
            for column in range(EDGES[kind], EDGES[kind + 1]):
                at = HEAD_BYTES + 4 * (column - EDGES[kind])
                word = packet[at] | packet[at + 1] << 8 | packet[at + 2] << 16 | packet[at + 3] << 24
                if word >> 23 & 0xFF != 0xFF:  # It is finite.
                    words[row, column] = word
            row += 1
        elif kind != UNKNOWN and data[end - 1] == 10 and data[start] >= 32:
            kind = TEXT
        runs[run, 0], runs[run, 1], runs[run, 2] = kind, start, end
        run += 1
        start = end + 1
    return run, row


@kernel
def count_losses(
    streams: NDArray[np.int64], heads: NDArray[np.int64], state: NDArray[np.int64], losses: NDArray[np.int64]
) -> None:
    """For each packet, how many of its stream are missing before it; -1 if it was itself taken for lost.

    A stream's `state` is its last sequence number (-1 at first), its last stamp, and a bit for each of
    the packets before that which is missing.
    """
    for row in range(len(streams)):
        stream, sequence, stamp = streams[row], heads[row, 0], heads[row, 1]
        last_sequence, last_stamp, missing = state[stream, 0], state[stream, 1], state[stream, 2]
        behind = last_sequence - sequence & 0xFFFF
        losses[row] = 0
        if last_sequence >= 0 and behind < 0x8000 and last_stamp - stamp & 0xFFFFFFFF <= _LATE_LIMIT_US:
            if behind < _REMEMBERED and missing >> behind & 1:
                state[stream, 2] = missing ^ 1 << behind
                losses[row] = -1
            continue
        fell = last_stamp - stamp > _LATE_LIMIT_US and stamp - last_stamp & 0xFFFFFFFF > _WRAP_GAP_US
        if last_sequence < 0:
            missing = 0
        elif (behind < 0x8000 and sequence == 0) or fell:  # The board has started again, and all its counts.
            missing = 0
            for other in range(STREAM_COUNT):
                state[other, 0] = -1
        elif behind:
            losses[row] = 0xFFFF - behind
            ahead = min(0x10000 - behind, _REMEMBERED)
            missing = (missing << ahead | (1 << ahead) - 2) & (1 << _REMEMBERED) - 1
        state[stream, 0], state[stream, 1], state[stream, 2] = sequence, stamp, missing
