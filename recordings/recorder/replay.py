"""Reading a recording: its bytes go through the decoder again, just as they came."""

import json
import math
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import fields
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from drivers.assembler import Batch
from drivers.links.decoder import Decoder
from drivers.options import ReadOptions
from drivers.protocols import READABLE_PROTOCOLS
from drivers.transports import Chunk, unbroken_runs
from fusion.declarations import Value
from fusion.errors import InputError
from fusion.findings import Finding, Kind, texts
from fusion.log import Log, Marker, Retuning, mode_spans
from fusion.pipeline.parameters import Parameters
from fusion.samples import Table, concatenate, last_time
from recordings.recorder import file_format as layout

_HEAD_BYTES = 1024
_WARNINGS_KEPT = 20
# The live timeline and the replay's are compared only as finely as messages were written.
_SAME_TIMELINE_S = 1.0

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


def recognizes(head: bytes) -> bool:
    return (
        head.startswith(layout.MCAP_MAGIC[:5]) or layout.BYTES_ENCODING.encode() + b"\0" in head[:_HEAD_BYTES]
    )


def read_recording(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    """`options` are laid over the recorded ones. `damage` says, at the end, why the pieces ended early."""
    replay = _Replay(options)
    for entry in read_entries(name, pieces):
        if isinstance(entry, list):
            replay.feed(entry)
        else:
            replay.note(entry)
    return replay.finish(name, damage)


def read_entries(name: str, pieces: Iterable[bytes]) -> Iterator[list[Chunk] | dict[str, Any]]:
    """Lists of chunks and events, in order. Damage shows as a break and an event "loss"."""
    source = iter(pieces)
    head = next(source, b"")
    _check_kind(name, head[:_HEAD_BYTES])
    expected = sound_until = 0
    closed = False
    for message in scan_messages(chain([head], source)):
        entry = _entry(message.channel, message.data)
        if entry is None or message.sequence < expected:
            continue
        if message.sequence > expected:
            yield [Chunk(b"", 0.0)]
            yield _loss(f"Bytes {sound_until} to {message.start} of the file are damaged, and were skipped.")
        expected, sound_until = message.sequence + 1, message.end
        yield entry
        closed = isinstance(entry, dict) and entry.get("event") == "end"
    if not closed:
        yield _loss(
            f"The recording is cut short or damaged after byte {sound_until}: it was not closed, "
            "or is still being written. All before that was read."
        )


def _check_kind(name: str, head: bytes) -> None:
    if layout.ESTIMATES.encode() in head:
        raise InputError(
            f"{name} holds estimates that Gyrodeck wrote, not samples. Open the log they came from."
        )
    version = re.search(rb"gyrodeck\.recording.{8}format_version.\0{3}([0-9]{1,9})", head, re.DOTALL)
    if version and int(version[1]) != layout.FORMAT_VERSION:
        raise InputError(
            f"{name} is a recording of format version {int(version[1])}, "
            f"and this Gyrodeck reads {layout.FORMAT_VERSION}. Upgrade it."
        )
    if not version and layout.BYTES_ENCODING.encode() not in head:
        if len(head) < 128:  # No whole MCAP file is so short.
            raise InputError(
                f"{name} is an MCAP file that is cut short at byte {len(head)}, before any data."
            )
        raise InputError(f"{name} is an MCAP file, but not a Gyrodeck recording. Export its samples as CSV.")


def _entry(channel: int, data: bytes) -> list[Chunk] | dict[str, Any] | None:
    try:
        if channel == layout.BYTES_CHANNEL:
            return layout.unpack_chunks(data)
        event = json.loads(data) if channel == layout.EVENTS_CHANNEL else None
    except (ValueError, RecursionError):
        return None
    return event if isinstance(event, dict) else None


def _loss(text: str) -> dict[str, Any]:
    return {"event": "loss", "text": text}


def _part(event: dict[str, Any], key: str) -> dict[str, Any]:
    return event[key] if isinstance(event.get(key), dict) else {}


def _is_time(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= 1e300


class _Replay:
    def __init__(self, options: ReadOptions) -> None:
        self._given = options.given()
        self._decoder: Decoder | None = None
        self._log = Log({}, "Gyrodeck recording")
        self._parts: dict[str, list[Table]] = {}
        self._timed: list[dict[str, Any]] = []
        self._clock: list[tuple[float, float]] = []
        self._bytes = self._unlisted_warnings = 0

    def feed(self, chunks: list[Chunk]) -> None:
        for run, broken in unbroken_runs(chunks):
            if run:
                if self._decoder is None:
                    self._warn("The recorded settings are lost, so the defaults were used.")
                    self._decoder = Decoder("auto", ReadOptions(**self._given))
                self._bytes += sum(len(chunk.data) for chunk in run)
                batch = self._decoder.feed(run)
                self._keep(batch)
                if math.isfinite(batch.until):
                    self._clock.append((run[-1].received_s, batch.until))
            if broken and self._decoder is not None:
                self._decoder.resynchronize()

    def note(self, event: dict[str, Any]) -> None:
        kind = event.get("event")
        if kind == "start" and self._decoder is None:
            self._start(event)
        elif kind == "loss":
            self._warn(str(event.get("text"))[:500])
        elif kind in ("marker", "parameters") and _is_time(event.get("t")):
            self._timed.append(event)

    def finish(self, name: str, damage: list[Finding]) -> Log:
        log, decoder = self._log, self._decoder or Decoder()
        self._keep(decoder.flush())
        log.streams = {stream: concatenate(self._parts.pop(stream)) for stream in list(self._parts)}
        if log.streams:
            self._place_events()
        if self._unlisted_warnings:
            log.findings.warn(
                Kind.LIMIT, f"There are {self._unlisted_warnings} more warnings about the file."
            )
        log.findings[:0] = damage
        if not log.streams:
            cause = (
                f"None of its {self._bytes} bytes could be decoded."
                if self._bytes
                else "Nothing was received."
            )
            details = dict.fromkeys(
                [
                    cause,
                    *texts(log.findings, "fault"),
                    *texts(decoder.take_notices()),
                    *texts(decoder.findings(), "fault"),
                ]
            )
            raise InputError(f"The recording {name} holds no samples. {' '.join(details)}")
        log.findings += decoder.findings()
        log.vehicles = list(decoder.health().vehicles)
        log.airframe = decoder.airframe
        log.modes = mode_spans(decoder.mode_changes(), last_time(log.streams))
        return log

    def _start(self, event: dict[str, Any]) -> None:
        link = _part(event, "link")
        known = {option.name for option in fields(ReadOptions)}
        recorded = {name: value for name, value in _part(event, "options").items() if name in known}
        try:
            options = ReadOptions(**recorded | self._given)
        except InputError as error:
            self._warn(f"The recorded reading options were not used: {error}")
            options, recorded = ReadOptions(**self._given), {}
        protocol = link.get("protocol")
        self._decoder = Decoder(str(protocol) if protocol in READABLE_PROTOCOLS else "auto", options)
        self._log.parameters = self._checked(_part(event, "parameters"))
        self._log.findings.assume(Kind.SOURCE, f"It was recorded from {str(link.get('address'))[:200]!r}.")
        for name, value in recorded.items():
            use = f"{self._given[name]!r} is used instead" if name in self._given else "that is used"
            self._log.findings.assume(Kind.RECORDING, f"It was recorded with --{name} {value!r}, and {use}.")

    def _checked(self, values: dict[str, Any]) -> dict[str, Value]:
        """Parameters of another release may since have gone, or have another range."""
        checked = {}
        for name, value in values.items():
            try:
                checked[name] = Parameters.stored({name: value}).get(name, value)
            except (InputError, OverflowError) as error:
                self._warn(f"A recorded parameter was left out: {error}")
        return checked

    def _place_events(self) -> None:
        log = self._log
        first_s = min(float(table.t[0]) for table in log.streams.values())
        received_s, timeline_s = np.array(self._clock).reshape(-1, 2).T
        for event in self._timed:
            t, anchor = float(event["t"]), event.get("anchor")
            if (
                len(received_s)
                and isinstance(anchor, list)
                and len(anchor) == 2
                and all(map(_is_time, anchor))
            ):
                after = min(int(np.searchsorted(received_s, float(anchor[0]))), len(received_s) - 1)
                around = timeline_s[max(0, after - 1) : after + 1]
                agrees = around[0] - _SAME_TIMELINE_S <= anchor[1] <= around[-1] + _SAME_TIMELINE_S
                if not agrees and anchor[0] >= received_s[0] - _SAME_TIMELINE_S:
                    t += float(np.interp(anchor[0], received_s, timeline_s)) - anchor[1]
            t = first_s if t <= -1e300 else t
            if event["event"] == "marker":
                log.markers.append(Marker(t, str(event.get("note", ""))))
            elif changes := self._checked(_part(event, "changes")):
                log.retunings.append(Retuning(t, changes))
        log.markers.sort(key=lambda marker: marker.t)

    def _keep(self, batch: Batch) -> None:
        for stream, table in batch.samples.items():
            if len(table):
                self._parts.setdefault(stream, []).append(table)

    def _warn(self, sentence: str) -> None:
        if len(texts(self._log.findings, "fault")) >= _WARNINGS_KEPT:
            self._unlisted_warnings += 1
        else:
            self._log.findings.warn(Kind.DAMAGE, sentence)


def scan_messages(pieces: Iterable[bytes]) -> Iterator[McapMessage]:
    """The messages of every MCAP chunk whose checksum holds, in the file's order.

    The `mcap` library's readers stop at the first fault and trust the lengths that they read.
    """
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
    while at + layout.MCAP_RECORD.size <= len(records):
        opcode, length = layout.MCAP_RECORD.unpack_from(records, at)
        body, at = at + layout.MCAP_RECORD.size, at + layout.MCAP_RECORD.size + length
        if opcode == _MESSAGE_OPCODE and length >= layout.MCAP_MESSAGE.size and at <= len(records):
            channel, sequence, *_ = layout.MCAP_MESSAGE.unpack_from(records, body)
            yield McapMessage(channel, sequence, records[body + layout.MCAP_MESSAGE.size : at], start, end)
