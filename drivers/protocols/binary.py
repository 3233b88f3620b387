"""Gyrodeck's own binary protocol, as docs/protocols.md and drivers/firmware/gyrodeck.h define it."""

import binascii
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols import MAX_DATAGRAM_BYTES, Parser
from drivers.tally import Mishap, Tally
from drivers.timing import LATE_LIMIT_S, WRAP_GAP_S
from drivers.transports import Chunk
from fusion.findings import Kind
from fusion.kernels import kernel
from fusion.samples import STREAM_COLUMNS, Table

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


# The end of a run that is kept until its zero comes: more than any frame, and enough for a boot message.
_KEPT_BYTES = 1024
_MESSAGES_KEPT = 20


def count_frames(data: bytes) -> int:
    """How many sound packets of known types the bytes hold."""
    return len(scan(data).heads) if b"\0" in data else 0


class BinaryParser(Parser):
    name = "binary"
    reorder_s = 0.02
    wrap_periods_s = (2**32 / 1e6,)

    def __init__(self, options: ReadOptions, findings: Tally) -> None:
        self.device_text: deque[str] = deque(maxlen=_MESSAGES_KEPT)
        self.lost: dict[str, int] = {}
        self._findings = findings
        self._unfinished = b""
        self._offset = 0  # Of the unfinished bytes in the input.
        self._cut_bytes = 0  # Those of the same run before them, which are counted already.
        self._sequences = np.full((STREAM_COUNT, 3), -1, np.int64)
        self._packet_seen = False

    def feed(self, chunks: Sequence[Chunk]) -> list[Rows]:
        data = self._unfinished + b"".join([chunk.data for chunk in chunks])
        end = data.rfind(b"\0") + 1
        blocks = self._read(data, chunks) if end else []
        cut = max(0, len(data) - end - _KEPT_BYTES)
        self._findings.tally(Mishap.JUNK, [], cut)
        self._cut_bytes = cut if end else self._cut_bytes + cut
        self._unfinished = data[end + cut :]
        self._offset += end + cut
        return blocks

    def flush(self) -> list[Rows]:
        self.resynchronize()
        return []

    def resynchronize(self) -> None:
        if self._unfinished:
            self._findings.tally(Mishap.JUNK, [self._offset - self._cut_bytes], len(self._unfinished))
        self._offset += len(self._unfinished)
        self._unfinished, self._cut_bytes = b"", 0

    def advice(self) -> str:
        if self._packet_seen:
            return ""
        return "Bytes arrive, but no binary frame can be read. Check the baud rate and the protocol."

    def _read(self, data: bytes, chunks: Sequence[Chunk]) -> list[Rows]:
        runs, heads, values = scan(data)
        kinds, places = runs[:, 0], runs[:, 1] + self._offset
        places[:1] -= self._cut_bytes
        if len(heads) < len(runs):
            self._note_faults(data, runs, places)
            kinds, places = kinds[kinds >= 0], places[kinds >= 0]
        if not len(heads):
            return []
        self._packet_seen = True
        losses = np.empty(len(heads), np.int64)
        count_losses(kinds.copy(), heads, self._sequences, losses)
        if losses.any():
            self._findings.tally(Mishap.LOST, places[losses > 0].tolist(), int(losses.sum()))
            for stream, count in zip(STREAMS, np.bincount(kinds, losses, STREAM_COUNT), strict=True):
                self.lost[stream] = self.lost.get(stream, 0) + int(count)
        ends = len(self._unfinished) + np.cumsum([len(chunk.data) for chunk in chunks])
        closing = ends.searchsorted(runs[runs[:, 0] >= 0, 2], "right")
        arrivals = np.array([chunk.received_s for chunk in chunks])[closing]
        return [Rows(Table(heads[:, 1] / 1e6, values.astype(float), COLUMNS), places, arrivals=arrivals)]

    def _note_faults(self, data: bytes, runs: NDArray[np.int64], places: NDArray[np.int64]) -> None:
        kinds = runs[:, 0]
        self._findings.tally(Mishap.CRC, places[kinds == DAMAGED].tolist())
        between = kinds < DAMAGED
        sizes = runs[between, 2] - runs[between, 1]
        self._findings.tally(Mishap.JUNK, places[between].tolist(), int(sizes.sum()))
        if (kinds == UNKNOWN).any():
            self._findings.warn(Kind.DAMAGE, "Packets of an unknown type, length or version were skipped.")
        for _, start, end in runs[kinds == TEXT].tolist():
            lines = data[max(start, end - _KEPT_BYTES) : end].decode(errors="replace").split("\n")
            messages = (line.strip()[:200] for line in lines if "\ufffd" not in line)
            self.device_text.extend(message for message in messages if message and message.isprintable())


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
