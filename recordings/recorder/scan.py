"""Finding the sound messages of a recording, whatever has happened to the rest of the file.

The `mcap` library's readers stop at the first fault and trust the lengths that they read.
"""

import re
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from recordings.recorder.file_format import MCAP_MESSAGE, MCAP_RECORD

# An uncompressed MCAP chunk of less than 4 MiB: opcode and length, times, size, checksum, size again.
_CHUNK_HEAD = re.compile(rb"\x06.{3}\0{5}.{16}(..[\0-\x3f])\0{5}(.{4})\0{4}\1\0{5}", re.DOTALL)
_CHUNK_HEAD_BYTES = 49
_MESSAGE_OPCODE = 5
# Checksums of false chunks may cost this much more than the file's own size.
_SPARE_WORK_BYTES = 64 << 20


class McapMessage(NamedTuple):
    """`start` and `end` are the offsets in the file of the MCAP chunk that holds it."""

    channel: int
    sequence: int
    data: bytes
    start: int
    end: int


def scan_messages(pieces: Iterable[bytes]) -> Iterator[McapMessage]:
    """The messages of every MCAP chunk whose checksum holds, in the file's order."""
    source = iter(pieces)
    buffer, offset, at, wasted, ended = b"", 0, 0, 0, False
    while True:
        head = _CHUNK_HEAD.search(buffer, at)
        end = head.end() + int.from_bytes(head[1], "little") if head else 0
        if head is None or (end > len(buffer) and not ended):
            if ended:
                return
            keep = head.start() if head else max(at, len(buffer) - _CHUNK_HEAD_BYTES)
            piece = next(source, None)
            ended = piece is None
            buffer, offset, at = buffer[keep:] + (piece or b""), offset + keep, 0
            continue
        at = head.start() + 1
        if end > len(buffer) or wasted > _SPARE_WORK_BYTES + offset + at:
            continue
        records = buffer[head.end() : end]
        if zlib.crc32(records) == int.from_bytes(head[2], "little"):
            yield from _messages(records, offset + head.start(), offset + end)
            at = end
        else:
            wasted += len(records)


def _messages(records: bytes, start: int, end: int) -> Iterator[McapMessage]:
    at = 0
    while at + MCAP_RECORD.size <= len(records):
        opcode, length = MCAP_RECORD.unpack_from(records, at)
        body, at = at + MCAP_RECORD.size, at + MCAP_RECORD.size + length
        if opcode == _MESSAGE_OPCODE and length >= MCAP_MESSAGE.size and at <= len(records):
            channel, sequence, *_ = MCAP_MESSAGE.unpack_from(records, body)
            yield McapMessage(channel, sequence, records[body + MCAP_MESSAGE.size : at], start, end)
