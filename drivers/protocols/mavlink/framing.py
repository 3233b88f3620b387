"""Finding the frames in a stream of bytes."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.definitions import crc_extras
from fusion.kernels import kernel

# The columns of a scan. The frame lies from PLACE to END, and it took SETTLED bytes to be sure of it;
# all three count from the stream's start. PAYLOAD is an index into the scan's data. SOURCE is
# 256 × system + component. MISSED is left for `sequence.py` to fill in.
ID, SOURCE, VERSION, PAYLOAD, LENGTH, SEQUENCE, MISSED, PLACE, END, SETTLED = range(10)
# In place of an id: a run of LENGTH bytes between frames, a failed checksum, an undefined message, and
# a frame that `sequence.py` has seen before.
JUNK, CORRUPT, UNKNOWN, DUPLICATE = -1, -2, -3, -4

_MAGIC_1, _MAGIC_2 = 0xFE, 0xFD
_SIGNATURE_BYTES = 13
_ROWS_PER_CALL = 1 << 16


class Scan(NamedTuple):
    """A row of `frames` for each frame or fault found in `data`."""

    data: NDArray[np.uint8]
    frames: NDArray[np.int64]

    def payloads(self, rows: NDArray[np.intp], width: int) -> NDArray[np.uint8]:
        """The rows' payloads, cut or padded to `width`. Padding restores the zeros that version 2 drops."""
        payloads = np.zeros((len(rows), width), np.uint8)
        _gather(self.data, self.frames, rows, payloads)
        return payloads


class Framer:
    """Scans one sender's bytes. How they are cut changes nothing, and it keeps less than a frame.

    `prefix_bytes` stand before every frame, as a telemetry log's time stamps do.
    """

    def __init__(self, prefix_bytes: int = 0) -> None:
        self.received = 0
        self._prefix_bytes = prefix_bytes
        self._unfinished = b""
        # Counted from the stream's start: the next byte to look at, where the next frame is due, and
        # the first byte that is neither in a frame nor yet reported as junk.
        self._state = np.full(3, prefix_bytes, np.int64)

    def scan(self, data: bytes, *, final: bool = False) -> Scan:
        """With `final`, no later byte is joined to these."""
        origin = self.received - len(self._unfinished)
        self.received += len(data)
        data = self._unfinished + data
        array = np.frombuffer(data, np.uint8)
        tables = (crc_extras(), _crc_table())
        parts = []
        while True:
            frames = np.empty((min(len(data) // 8 + 8, _ROWS_PER_CALL), SETTLED + 1), np.int64)
            count = _scan(array, origin, self._prefix_bytes, final, *tables, self._state, frames)
            parts.append(frames[:count])
            if count < len(frames) - 2:
                break
        self._unfinished = data[self._state[0] - origin :]
        if final:
            self._state[1:] = self._state[0]
        return Scan(array, parts[0] if len(parts) == 1 else np.concatenate(parts))


def count_frames(data: bytes) -> int:
    """How many frames with a right checksum the bytes hold."""
    if _MAGIC_1 not in data and _MAGIC_2 not in data:  # Text need not wait for a kernel to compile.
        return 0
    return int(np.count_nonzero(Framer().scan(data, final=True).frames[:, ID] >= 0))


@cache
def _crc_table() -> NDArray[np.int64]:
    """CRC-16/MCRF4XX: 256 entries for a byte, and then 256 for a byte that another follows."""
    table = np.arange(256, dtype=np.int64)
    for _ in range(8):
        table = (table >> 1) ^ (table & 1) * 0x8408
    return np.concatenate([table, (table >> 8) ^ table[table & 255]])


@kernel
def _scan(
    data: NDArray[np.uint8],
    origin: int,
    prefix: int,
    final: bool,
    extras: NDArray[np.int16],
    table: NDArray[np.int64],
    state: NDArray[np.int64],
    frames: NDArray[np.int64],
) -> int:
    """Only a frame whose checksum is right is stepped over, so nothing else can hide one."""
    size = len(data)
    start, due, told = state[0] - origin, state[1] - origin, state[2] - origin
    count = settled = 0
    while True:
        stop = start >= size or count >= len(frames) - 2
        message = JUNK
        end = header = length = source = sequence = 0
        if not stop and (data[start] == _MAGIC_1 or data[start] == _MAGIC_2):
            header = 6 if data[start] == _MAGIC_1 else 10
            end = start + header
            understood = True
            if end <= size:
                length = data[start + 1] + 0
                flags = data[start + 2] + 0 if header == 10 else 0
                understood = flags <= 1
                if understood:
                    end += length + 2 + flags * _SIGNATURE_BYTES
            if end > size:
                stop = not final
            elif understood:
                first = start + (2 if header == 6 else 4)
                sequence = data[first] + 0
                source = data[first + 1] * 256 + data[first + 2]
                message = data[first + 3] + 0
                if header == 10:
                    message += data[first + 4] * 256 + data[first + 5] * 65536
                tail = start + header + length
                crc = 0xFFFF
                for index in range(start + 1, tail - 1, 2):  # Two bytes at a time, which is faster.
                    crc ^= data[index] + data[index + 1] * 256
                    crc = table[256 + (crc & 255)] ^ table[crc >> 8 & 255]
                if (tail - start - 1) % 2:
                    crc = (crc >> 8) ^ table[(crc ^ data[tail - 1]) & 255]
                wanted = (data[tail] + data[tail + 1] * 256) ^ (crc >> 8)
                if message < len(extras) and extras[message] >= 0:
                    if table[(crc ^ extras[message]) & 255] != wanted:
                        message = CORRUPT
                else:
                    # Without its last byte the checksum still rules out 255 of 256 accidents.
                    message = CORRUPT
                    for extra in range(256):
                        if table[extra] == wanted:
                            message = UNKNOWN
                if (message == CORRUPT and start != due) or (message == UNKNOWN and start < due):
                    message = JUNK
            settled = max(settled, min(end, size))

        if (stop or message != JUNK) and start > told:
            frames[count, ID], frames[count, LENGTH], frames[count, PLACE] = JUNK, start - told, origin + told
            frames[count, SOURCE] = frames[count, MISSED] = 0
            frames[count, END] = frames[count, SETTLED] = origin + start
            count += 1
            told = start
        if stop:
            break
        if message != JUNK:
            frames[count, ID], frames[count, SOURCE] = message, source
            frames[count, SEQUENCE], frames[count, MISSED] = sequence, 0
            frames[count, VERSION] = 1 if header == 6 else 2
            frames[count, PAYLOAD], frames[count, LENGTH] = start + header, length
            frames[count, PLACE], frames[count, END] = origin + start, origin + end
            frames[count, SETTLED] = origin + settled
            count += 1
            due = told = end + prefix
        start = due if message >= 0 else start + 1
    state[0], state[1], state[2] = origin + start, origin + due, origin + told
    return count


@kernel
def _gather(
    data: NDArray[np.uint8], frames: NDArray[np.int64], rows: NDArray[np.intp], payloads: NDArray[np.uint8]
) -> None:
    for index in range(len(rows)):
        first = frames[rows[index], PAYLOAD]
        payload = data[first : first + min(frames[rows[index], LENGTH], payloads.shape[1])]
        for column in range(len(payload)):  # Indices that start at zero let many bytes be copied at once.
            payloads[index, column] = payload[column]


@kernel
def little_endian(data: NDArray[np.uint8], first: int, size: int) -> int:
    """An unsigned number of up to seven bytes."""
    number = 0
    for index in range(size):
        number = number * 256 + data[first + size - 1 - index]
    return number
