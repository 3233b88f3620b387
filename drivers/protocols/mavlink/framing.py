"""From a sender's bytes to its messages: finding the frames, and those that were lost or came twice."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.definitions import (
    LEADERS,
    Id,
    as_records,
    crc_extras,
    id_table,
    layout,
    stamp_units,
)
from fusion.kernels import kernel
from fusion.samples import Array

# The columns of a scan. The frame lies from PLACE to END, and it took SETTLED bytes to be sure of it;
# all three count from the stream's start. PAYLOAD is an index into the scan's data. SOURCE is
# 256 × system + component. MISSED is left for `Sequences` to fill in.
ID, SOURCE, VERSION, PAYLOAD, LENGTH, SEQUENCE, MISSED, PLACE, END, SETTLED = range(10)
# In place of an id: a run of LENGTH bytes between frames, a failed checksum, an undefined message, and
# a frame that `Sequences` has seen before.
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


# A second link can be this much slower than the first. A frame less late than the other is only reordered.
_LATEST_S, _REORDERED_S = 10.0, 0.25
# After this much silence nothing is on its way, and equal frames are those of a sender that began again.
_SILENCE_S = 1.0
# So many numbers missing is really a step back: a repeated or a reordered frame.
_BEHIND = 240
# Losses are settled at the next stamp that shows no reboot, or at a heartbeat after so many frames.
_UNSETTLED_FRAMES, _HEARTBEAT = 100, int(Id.HEARTBEAT)
_SOURCE = np.dtype(
    [
        *((name, np.int64) for name in ("source", "next", "settled", "since_settled", "echo_next")),
        *((name, float) for name in ("heard_s", "forgotten_s", "echoing_until_s")),
        *((name, np.bool_) for name in ("fell", "echoed")),
    ],
    align=True,
)
# Tables by hash. A clash only makes them forget.
_REMEMBERED = np.dtype([("key", np.int64), ("value", float)])
_SOURCES, _KINDS, _FRAMES = 251, 509, 16381


class Sequences:
    """What a sender's sequence numbers show: frames that were lost, and frames that come a second time.

    Follows one sender's frames. How they are cut into scans changes nothing.
    """

    def __init__(self) -> None:
        self._sources = np.zeros(_SOURCES, _SOURCE)
        self._sources["source"] = -1
        self._stamps, self._frames = np.zeros(_KINDS, _REMEMBERED), np.zeros(_FRAMES, _REMEMBERED)
        self._units = stamp_units()
        self._leads = id_table(LEADERS)

    def mark(self, scan: Scan, received_s: Array) -> None:
        """Fills in each frame's MISSED, and turns the id of each duplicate into DUPLICATE."""
        tables = self._units, self._leads, self._sources, self._stamps, self._frames
        _mark(scan.data, scan.frames, received_s, *tables)


@kernel
def _lateness(stamps: NDArray[np.void], kind: int, stamp_s: float) -> float:
    """How far a stamp lies behind the newest of its kind of message, which it may then become."""
    newest = stamps[kind % _KINDS]
    late_s = newest["value"] - stamp_s if newest["key"] == kind else -np.inf
    if not 0.0 < late_s < _LATEST_S:
        newest["key"], newest["value"] = kind, stamp_s
    return float(late_s)


@kernel
def _last_seen(seen: NDArray[np.void], key: int, now_s: float) -> float:
    frame = seen[key % _FRAMES]
    before_s = frame["value"] if frame["key"] == key else -np.inf
    frame["key"], frame["value"] = key, now_s
    return float(before_s)


@kernel
def _mark(
    data: NDArray[np.uint8],
    frames: NDArray[np.int64],
    received_s: Array,
    units: Array,
    leads: NDArray[np.bool_],
    sources: NDArray[np.void],
    stamps: NDArray[np.void],
    seen: NDArray[np.void],
) -> None:
    """Heartbeats repeat byte for byte, so only the IMU and the attitude can prove that there is an echo."""
    for row in range(len(frames)):
        message, source, sequence = frames[row, ID], frames[row, SOURCE], frames[row, SEQUENCE]
        state, now_s = sources[source % _SOURCES], received_s[row]
        if message < 0 and not (message == UNKNOWN and state["source"] == source):
            continue
        if state["source"] != source:
            state["source"], state["next"], state["settled"] = source, sequence, sequence
            state["since_settled"], state["heard_s"] = 0, -np.inf
        if not abs(now_s - state["heard_s"]) <= _SILENCE_S:
            state["forgotten_s"], state["echoing_until_s"], state["fell"] = now_s, -np.inf, False
        state["heard_s"] = now_s

        unit = units[message] if 0 <= message < len(units) else 0.0
        first, length, kind = (
            frames[row, PAYLOAD],
            frames[row, LENGTH],
            (source + 1) << 24 | message & 0xFFFFFF,
        )
        stamp = little_endian(data, first, min(length, 4 if unit > 1e-4 else 7))
        late_s = _lateness(stamps, kind, stamp * unit) if unit > 0.0 and stamp > 0 else -np.inf
        key = (stamp * 1_000_003 + kind) << 24 | little_endian(data, first + length, 2) << 8 | sequence
        again = _last_seen(seen, key, now_s) >= max(state["forgotten_s"], now_s - _LATEST_S)

        in_line, leading = sequence == state["next"], unit > 0.0 and leads[message] and stamp > 0
        overtaken = _REORDERED_S < late_s < _LATEST_S and (state["echoed"] or not in_line)
        repeated = again and (0.0 < late_s < _LATEST_S or (not in_line and late_s < _LATEST_S))
        # Stamps that fall and then return are an echo too, of frames from before we listened.
        if leading and (repeated or (state["fell"] and late_s < 0.0 and not in_line)):
            state["echoing_until_s"] = now_s + _LATEST_S
        follows_echo = unit == 0.0 and sequence == state["echo_next"] and (state["echoed"] or not in_line)
        state["echoed"] = now_s < state["echoing_until_s"] and (repeated or overtaken or follows_echo)
        if state["echoed"]:
            frames[row, ID], state["echo_next"] = DUPLICATE, sequence + 1 & 255
            continue
        if leading:
            state["fell"] = overtaken or (state["fell"] and late_s > 0.0)

        state["next"] = sequence + 1 & 255
        if leading or (state["since_settled"] >= _UNSETTLED_FRAMES and message == _HEARTBEAT):
            missed = sequence - state["settled"] - state["since_settled"] & 255
            if missed >= _BEHIND:
                state["since_settled"] += missed - 255
                continue
            frames[row, MISSED] = 0 if late_s > _REORDERED_S else missed  # A reboot starts the numbers again.
            state["settled"], state["since_settled"] = state["next"], 0
        else:
            state["since_settled"] += 1


# Every field that we read lies within these.
_PAYLOAD_BYTES = 64
_READ = np.zeros(1 << 16, np.bool_)
_READ[list(Id)] = True


class Messages(NamedTuple):
    """One entry a message. A source is 65536 × the sender's number + 256 × system + component."""

    ids: NDArray[np.int64]
    sources: NDArray[np.int64]
    versions: NDArray[np.int64]
    places: NDArray[np.int64]
    missed: NDArray[np.int64]  # How many of its source's frames were found lost at this one.
    received_s: Array
    payloads: NDArray[np.uint8]

    @property
    def size(self) -> int:
        return len(self.ids)

    def select(self, selection: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Messages":
        return Messages._make(column[selection] for column in self)

    def records(self, message_id: int) -> tuple[NDArray[np.intp], NDArray[np.void]]:
        """Where the messages with one id stand, and their fields."""
        rows = (self.ids == int(message_id)).nonzero()[0]  # numpy is slow to convert a member of an enum.
        if not len(rows):
            return rows, np.empty(0, layout(message_id))
        return rows, as_records(self.payloads.take(rows, axis=0), message_id)


def readable_rows(scan: Scan) -> NDArray[np.intp]:
    # Faults and ids beyond the table fall on its last entries, which are no messages of ours.
    return _READ[np.minimum(scan.frames[:, ID], len(_READ) - 1)].nonzero()[0]


def gather(scan: Scan, rows: NDArray[np.intp], sender: int, received_s: Array) -> Messages:
    frames = scan.frames.take(rows, axis=0)
    return Messages(
        frames[:, ID].copy(),
        frames[:, SOURCE] + (sender << 16),
        frames[:, VERSION],
        frames[:, PLACE],
        frames[:, MISSED],
        received_s,
        scan.payloads(rows, _PAYLOAD_BYTES),
    )


def join(blocks: Sequence[Messages]) -> Messages:
    return blocks[0] if len(blocks) == 1 else Messages._make(map(np.concatenate, zip(*blocks, strict=True)))


def spell(source: int) -> str:
    return f"{source >> 8 & 255}/{source & 255}"
