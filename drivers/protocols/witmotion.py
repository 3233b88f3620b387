"""WitMotion's packets, which begin with 0x55. The sensor's axes are taken for forward, left and up.

Serial modules send a run of 11-byte packets for each sample. Wireless ones and loggers send one of kind 0x61,
with no checksum: 20 bytes, or 28 with a clock.
"""

import math
import re
import struct
from collections.abc import Sequence
from datetime import date

import numpy as np

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols import Parser
from drivers.tally import Mishap, Tally
from drivers.text.meaning.interpretation import Heading, RawRows
from drivers.text.translator import Translator
from drivers.transports import Chunk
from fusion.maths.frames import GRAVITY
from fusion.maths.rotations import from_angles, from_upward

AXES = "flu"

_START = re.compile(rb"\x55[\x50-\x5a\x61\x71]")
_CLOCK, _ACCEL, _GYRO, _ANGLES, _FIELD, _COMBINED = 0x50, 0x51, 0x52, 0x53, 0x54, 0x61
# In the order of a row: its columns, and the size of one count. The ranges are ±16 g and ±2000 °/s.
_PARTS = {
    _CLOCK: (("t",), 1.0),
    _ACCEL: (("accel_x", "accel_y", "accel_z"), 16 * GRAVITY / 32768),
    _GYRO: (("gyro_x", "gyro_y", "gyro_z"), math.radians(2000) / 32768),
    _ANGLES: (("q_w", "q_x", "q_y", "q_z"), math.pi / 32768),
    _FIELD: (("Mag x", "Mag y", "Mag z"), 1.0),
}
_SHORT, _PLAIN, _TIMED = 11, 20, 28
_IN_A_ROW = 6  # This many packets, end to end, do not come about by chance.


def _size_at(data: bytes, at: int, usual: int) -> int | None:
    """The size of the sound packet that starts here; 0 if there is none, None if more bytes are needed."""
    if data[at + 1] < _COMBINED:
        return None if at + _SHORT > len(data) else _SHORT * (sum(data[at : at + 10]) & 255 == data[at + 10])
    for size in (usual, _PLAIN + _TIMED - usual):
        if at + size + 2 > len(data):
            return None
        if _START.match(data, at + size):
            return size
    return 0


def holds_packets(data: bytes) -> bool:
    """Text such as UUUU or UaUa can have the same bytes, but no zeros or high ones between them."""
    for start in _START.finditer(data):
        at, count = start.start(), 0
        while count < _IN_A_ROW and _START.match(data, at) and (size := _size_at(data, at, _PLAIN)):
            at, count = at + size, count + 1
        text = data[start.start() : at].decode("latin-1").replace("\r\n", "").replace("\n", "")
        if count == _IN_A_ROW and not text.isprintable():
            return True
    return False


def _seconds(clock: bytes) -> float:
    """From the year 2000. A clock that was never set counts from a day 0 of a month 0."""
    year, month, day, hour, minute, second, milliseconds = struct.unpack("<6BH", clock)
    if month > 12 or day > 31 or hour > 23 or minute > 59 or second > 60 or milliseconds > 999:
        return math.nan
    days = (date(2000 + year, month or 1, 1) - date(2000, 1, 1)).days + day - 1 + (not month)
    return 86400.0 * days + 3600 * hour + 60 * minute + second + milliseconds / 1000


class Packets:
    """Gathers packets into rows. The first few samples show which parts the sensor sends."""

    def __init__(self, findings: Tally) -> None:
        self._findings = findings
        self._unfinished, self._offset, self._usual = b"", 0, _PLAIN
        self._sample: dict[int, Sequence[float]] = {}
        self._samples: list[tuple[dict[int, Sequence[float]], int, float]] = []
        self._kinds: list[int] = []
        self._last_kind, self._started = 0, (0, math.nan)

    def feed(self, data: bytes, received_s: float = math.nan, *, final: bool = False) -> None:
        data, at = self._unfinished + data, 0
        while found := _START.search(data, at):
            start = found.start()
            size = _size_at(data, start, self._usual)
            if size is None and final:
                size = self._usual * (data[start + 1] >= _COMBINED and start + self._usual <= len(data))
            self._skip(at, start + (size == 0))
            at = start + (1 if size == 0 else size or 0)
            if size is None:
                break
            if size:
                self._take(data[start:at], self._offset + start, received_s)
        else:
            at = self._skip(at, max(at, len(data) - (not final)))
        self._unfinished, self._offset = data[at:], self._offset + at
        if final:
            self._end_sample()

    def forget(self) -> None:
        self._offset += len(self._unfinished)
        self._unfinished, self._sample = b"", {}

    def take_rows(self, *, final: bool = False) -> list[RawRows]:
        if not self._kinds and (final or len(self._samples) >= 3):
            self._kinds = [kind for kind in _PARTS if any(kind in each for each, *_ in self._samples[:3])]
        if not (self._kinds and self._samples):
            return []
        (samples, places, arrivals), self._samples = zip(*self._samples, strict=True), []
        columns = []
        for kind in self._kinds:
            absent = [math.nan] * (1 if kind == _CLOCK else 3)
            values = np.array([sample.get(kind, absent) for sample in samples]) * _PARTS[kind][1]
            columns.append(from_upward(from_angles(values)) if kind == _ANGLES else values)
        heading = Heading(tuple(name for kind in self._kinds for name in _PARTS[kind][0]))
        return [RawRows(heading, np.hstack(columns), np.array(places), np.array(arrivals))]

    def _skip(self, start: int, end: int) -> int:
        if end > start:
            self._findings.tally(Mishap.JUNK, [self._offset + start], end - start)
        return end

    def _take(self, packet: bytes, place: int, received_s: float) -> None:
        kind = packet[1]
        if kind <= self._last_kind:
            self._end_sample()
        self._last_kind = kind
        self._started = self._started if self._sample else (place, received_s)
        if kind == _COMBINED:
            counts, self._usual = struct.unpack_from("<9h", packet, 2), len(packet)
            self._sample = {_ACCEL: counts[:3], _GYRO: counts[3:6], _ANGLES: counts[6:]}
            self._sample |= {_CLOCK: [_seconds(packet[_PLAIN:])]} if len(packet) == _TIMED else {}
            self._end_sample()
        elif kind in _PARTS:
            self._sample[kind] = (
                [_seconds(packet[2:10])] if kind == _CLOCK else struct.unpack_from("<3h", packet, 2)
            )

    def _end_sample(self) -> None:
        if self._sample:
            self._samples.append((self._sample, *self._started))
        self._sample = {}


class WitMotionParser(Parser):
    name = "witmotion"
    refuses_lines = "a WitMotion sensor"
    guesses_axes = True
    axes = AXES
    wrap_periods_s = ()

    def __init__(self, options: ReadOptions, findings: Tally) -> None:
        self._packets = Packets(findings)
        self._translator = Translator(ReadOptions(rate=options.rate), findings, live=True)

    def feed(self, chunks: Sequence[Chunk]) -> list[Rows]:
        for chunk in chunks:
            self._packets.feed(chunk.data, chunk.received_s)
        return self._translate(self._packets.take_rows())

    def flush(self) -> list[Rows]:
        self._packets.feed(b"", final=True)
        return self._translate(self._packets.take_rows(final=True)) + self._translator.flush()

    def resynchronize(self) -> None:
        self._packets.forget()

    def advice(self) -> str:
        return (
            "" if self._translator.heading else "Bytes arrive, but no WitMotion packet. Check the baud rate."
        )

    def _translate(self, blocks: list[RawRows]) -> list[Rows]:
        return [rows for raw in blocks for rows in self._translator.feed(raw)]
