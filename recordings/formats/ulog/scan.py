"""Finding the records of a ULog file.

pyulog prints to standard output, cannot say where a file is damaged, and after junk skips to the next
sync mark, up to half a second later. So the scan is our own, and pyulog is its oracle in the tests.
"""

import re
import struct
from collections.abc import Iterable
from functools import partial

import numpy as np

from fusion.errors import InputError
from fusion.findings import Kind
from fusion.kernels import kernel
from fusion.samples import Indices
from recordings.formats.autopilot.messages import (
    Bytes,
    Contents,
    LoggedMessage,
    ends_in_filler,
    gather,
    grouped,
    read_column,
    text_of,
    texts_at,
    whole,
)

TEXT_MESSAGE = "logged text"

_HEADER_BYTES = 16
_DEEPEST_NESTING = 8
_STALE_S = 10.0
_TYPES = {f"{sign}int{8 * size}_t": f"<{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)}
_TYPES |= {"float": "<f4", "double": "<f8", "bool": "<i1", "char": "<i1"}
_SIZES = {name: int(kind[2]) for name, kind in _TYPES.items()}
_FIELD = re.compile(r"(\w{1,99})(?:\[(\d{1,5})\])? (\w{1,99})")
_ADD, _FLAGS, _TAGGED, _DATA, _FORMAT, _INFO, _LOGGED, _MULTIPLE = b"ABCDFILM"
_DROPOUT, _PARAMETER, _DEFAULT, _REMOVE, _SYNC = b"OPQRS"
_JUNK, _UNKNOWN, _CUT, _KNOWN = range(4)


@kernel
def _length(data: Bytes, at: int) -> int:
    return 3 + np.int64(data[at]) + 256 * np.int64(data[at + 1])  # type: ignore[return-value]


@kernel
def _judge(data: Bytes, at: int, limits: Indices) -> int:
    """What starts here. `limits` holds each subscription's least and greatest record length."""
    if at + 5 > len(data):
        return _CUT
    length, kind = _length(data, at), data[at + 2]
    if not 65 <= kind <= 90 or length < 5:
        return _JUNK
    text = text_end = 0
    if kind == _DATA:
        identifier = _length(data, at + 3) - 3
        fits = limits[identifier, 0] <= length <= limits[identifier, 1]
    elif kind in (_FORMAT, _ADD):
        text, text_end = 3 if kind == _FORMAT else 6, length
        fits = length > text + 1
    elif kind in (_INFO, _PARAMETER, _MULTIPLE, _DEFAULT):
        text = 4 if kind in (_INFO, _PARAMETER) else 5
        text_end = text + data[at + text - 1]
        fits = text + 4 < text_end <= length
    elif kind in (_LOGGED, _TAGGED):
        fits = (12 if kind == _LOGGED else 14) <= length < 4096 and (
            data[at + 3] < 8 or 48 <= data[at + 3] < 56
        )
    else:
        fits = (kind in (_DROPOUT, _REMOVE) and length == 5) or (kind == _SYNC and length == 11)
    for index in range(at + text, min(at + text_end, at + 64, len(data))):
        fits = fits and 32 <= data[index] < 127
    if not fits:
        return _UNKNOWN if length < 2048 else _JUNK
    return _KNOWN if at + length <= len(data) else _CUT


@kernel
def _is_data_of(data: Bytes, at: int, subscription: int) -> bool:
    return bool(
        at + 5 <= len(data)
        and data[at + 2] == _DATA
        and _length(data, at + 3) == _length(data, subscription + 4)
    )


@kernel
def _scan(data: Bytes, at: int, expected: int, limits: Indices, found: Indices) -> tuple[int, int, int]:
    """Find records up to a format or a subscription. Gives their count, where to go on, and where they end.

    Records have no checksum, so one counts only if another follows it.
    """
    count = 0
    while at < len(data) and count < len(found):
        verdict, in_step = _judge(data, at, limits), at == expected
        if verdict == _KNOWN or (verdict == _UNKNOWN and in_step):
            end, kind = at + _length(data, at), data[at + 2]
            following = _judge(data, end, limits)
            # A whole topic hangs on its subscription, and until that counts, its data vouches for nothing.
            defines = (verdict == _KNOWN and kind in (_ADD, _FORMAT)) and (
                in_step or (kind == _ADD and _is_data_of(data, end, at))
            )
            if end <= len(data) and (following >= _CUT or (in_step and following == _UNKNOWN) or defines):
                # Data that fits no subscription is stepped over, and so counts as damage.
                if verdict == _KNOWN or kind not in (_DATA, _ADD, _LOGGED, _TAGGED):
                    found[count] = at
                    count += 1
                at = expected = end
                if verdict == _KNOWN and kind in (_ADD, _FORMAT):
                    break
                continue
        at += 1
    return count, at, expected


class _Formats:
    """The layouts of messages, which may hold each other."""

    def __init__(self) -> None:
        self.texts: dict[str, str] = {}
        self._parsed: dict[str, list[tuple[str, int, str, int]]] = {}

    def members(self, name: str, depth: int = 0) -> list[tuple[str, int, str, int]]:
        """Each member's type, array length (0 for a scalar), name and element size. Raises ValueError."""
        if name not in self._parsed:
            self._parsed[name] = []  # So that a faulty format, or one that holds itself, is tried once.
            members = []
            for text in filter(None, self.texts.get(name, "").split(";")):
                if not (match := _FIELD.fullmatch(text)) or depth > _DEEPEST_NESTING:
                    raise ValueError(name)
                size = _SIZES.get(match[1]) or self.lengths(match[1], depth + 1)[1]
                members.append((match[1], int(match[2] or 0), match[3], size))
            self._parsed[name] = members
        return self._parsed[name]

    def lengths(self, name: str, depth: int = 0) -> tuple[int, int]:
        """In bytes: without the padding at the end, which need not be logged, and with it."""
        least = most = 0
        for _, count, member, size in self.members(name, depth):
            most += max(count, 1) * size
            least = least if member.startswith("_padding") else most
        if not 0 < most < 1 << 16:
            raise ValueError(name)
        return least, most

    def first_text(self, name: str) -> tuple[int, int] | None:
        """The offset and the length of its first array of characters, which is a debug value's name."""
        offset = 5
        for kind, count, _, size in self.members(name):
            if kind == "char":
                return offset, count
            offset += max(count, 1) * size
        return None

    def columns(
        self, name: str, prefix: str = "", offset: int = 5, depth: int = 0
    ) -> dict[str, tuple[int, str]]:
        """Each number's offset in a record, and its numpy type."""
        columns = {}
        for kind, count, member, size in self.members(name):
            if kind != "char" and not member.startswith("_padding") and depth <= _DEEPEST_NESTING:
                for index in range(max(count, 1)):
                    label = f"{prefix}{member}[{index}]" if count else prefix + member
                    if kind in _TYPES:
                        columns[label] = offset + index * size, _TYPES[kind]
                    else:
                        columns |= self.columns(kind, label + ".", offset + index * size, depth + 1)
            offset += max(count, 1) * size
        return columns


class _Scanner:
    def __init__(self, data: bytearray) -> None:
        self.formats = _Formats()
        self.topics: dict[tuple[str, int], int] = {}
        self._data = data
        self._limits = np.zeros((1 << 16, 2), np.int64)
        self._topic_of = np.zeros(1 << 16, np.int64)

    def find_records(self) -> tuple[Indices, Indices, bool]:
        """Each record's place, its topic if it is data, and whether the file ends inside a record."""
        data, view, buffer = self._data, np.frombuffer(self._data, np.uint8), np.empty(1 << 16, np.int64)
        found = [self._with_topics(view, buffer[:0])]
        at = expected = _HEADER_BYTES
        for stop in [*self._seams(), len(data)]:
            expected = at
            while at < stop:
                count, at, expected = _scan(view[:stop], at, expected, self._limits, buffer)
                if count:
                    found.append(self._with_topics(view, buffer[:count]))
                    if data[(last := buffer[count - 1]) + 2] in (_ADD, _FORMAT):
                        self._define(data[last : last + _length(view, last)])

        verdict = _judge(view, expected, self._limits)
        end = expected + _length(view, expected) if verdict in (_KNOWN, _UNKNOWN) else expected
        if verdict == _KNOWN and not ends_in_filler(data, end):  # It is whole, though only junk follows.
            found.append(self._with_topics(view, np.array([expected], np.int64)))
        places, topics = np.concatenate(found, axis=1)
        return places, topics, expected != len(data) and (verdict == _CUT or end > len(data))

    def _seams(self) -> list[int]:
        """A crash's report is appended wherever writing had stopped, and no record reaches across that."""
        data = self._data
        appended = len(data) >= 59 and data[18] == _FLAGS and data[27] & 1
        return sorted(at for at in struct.unpack_from("<3Q", data, 35) if at < len(data)) if appended else []

    def _with_topics(self, view: Bytes, places: Indices) -> Indices:
        return np.array([places, self._topic_of[view[places + 3] + 256 * view[places + 4].astype(int)]])

    def _define(self, record: bytearray) -> None:
        if record[2] == _FORMAT:
            name, _, members = text_of(record[3:]).partition(":")
            self.formats.texts.setdefault(name, members)
            return
        name, identifier = text_of(record[6:]), int.from_bytes(record[4:6], "little")
        try:
            least, most = self.formats.lengths(name)
        except ValueError:
            self._limits[identifier] = 0
            return
        if len(self.topics) < 1 << 16:
            self._limits[identifier] = 5 + least, 5 + most
            self._topic_of[identifier] = self.topics.setdefault((name, record[3]), len(self.topics))


def scan(name: str, pieces: Iterable[bytes]) -> Contents:
    data = whole(pieces)
    if len(data) >= 30 and data[18] == _FLAGS and int.from_bytes(data[27:35], "little") > 1:
        raise InputError(f"{name} is damaged, or uses a newer ULog feature that Gyrodeck cannot read.")
    scanner = _Scanner(data)
    places, topics, cut = scanner.find_records()
    ends = places + 3 + gather(data, places, 0, "<u2").astype(np.int64)
    kinds = gather(data, places, 2, "<u1")
    contents = Contents(declared=set(scanner.formats.texts))
    contents.note_damage(places, ends, min(_HEADER_BYTES, len(data)), len(data), cut=cut)

    names, data_places = list(scanner.topics), places[kinds == _DATA]
    for topic, rows in grouped(topics[kinds == _DATA]):
        contents.messages.append(_message(data, *names[topic], data_places[rows], scanner.formats))
    _forget_stale_stamps(contents.messages, int.from_bytes(data[8:16], "little") / 1e6)
    if len(rows := np.flatnonzero((kinds == _LOGGED) | (kinds == _TAGGED))):
        stamp_places = places[rows] + np.where(kinds[rows] == _TAGGED, 6, 4)
        stamps = gather(data, stamp_places, 0, "<u8") / 1e6
        texts = [text_of(data[start + 8 : end]) for start, end in zip(stamp_places, ends[rows], strict=True)]
        read = partial(read_column, data, stamp_places, {})
        contents.messages.append(LoggedMessage(TEXT_MESSAGE, 0, places[rows], stamps, (), read, texts.copy))
    if len(dropouts := places[(kinds == _DROPOUT) & (ends - places == 5)]):
        lost_ms = gather(data, dropouts, 3, "<u2").sum()
        contents.findings.warn(
            Kind.DAMAGE,
            f"The logger fell behind and dropped {lost_ms:.0f} ms of data. "
            f"Dropouts: {len(dropouts)}, the first at byte {dropouts[0]}.",
        )
    return contents


def _message(data: bytearray, name: str, instance: int, places: Indices, formats: _Formats) -> LoggedMessage:
    columns = formats.columns(name)
    stamp = columns.pop("timestamp", None)
    stamps = np.full(len(places), np.nan) if stamp is None else gather(data, places, *stamp) / 1e6
    stamps[~(stamps > 0.0)] = np.nan  # Its publisher never set it.
    text = formats.first_text(name)
    read_text = partial(texts_at, data, places, *text) if text else None
    return LoggedMessage(
        name, instance, places, stamps, columns, partial(read_column, data, places, columns), read_text
    )


def _forget_stale_stamps(messages: list[LoggedMessage], start_s: float) -> None:
    """A log opens with the last sample of each topic, however long ago that was published."""
    for message in messages:
        stamps = message.stamps
        if stamps[0] < start_s - _STALE_S and not (stamps[1:2] < start_s - _STALE_S).any():
            stamps[0] = np.nan
