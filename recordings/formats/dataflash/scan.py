"""Finding the records of a binary DataFlash log."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fusion.kernels import kernel
from fusion.samples import Array, Indices
from recordings.formats.autopilot.messages import (
    Bytes,
    Contents,
    LoggedMessage,
    ends_in_filler,
    gather,
    grouped,
    merged,
    text_of,
    texts_at,
    whole,
)

TEXT_LETTERS = "nNZ"
MOST_LAYOUTS = 4096

_MARK = b"\xa3\x95"
_FORMAT, _FORMAT_BYTES = 128, 89
_TYPES = {"b": "<i1", "B": "<u1", "M": "<i1", "h": "<i2", "H": "<u2", "i": "<i4", "I": "<u4", "q": "<i8"}
_TYPES |= {"Q": "<u8", "g": "<f2", "f": "<f4", "d": "<f8", "c": "<i2", "C": "<u2", "e": "<i4", "E": "<u4"}
_TYPES |= {"L": "<i4"}
_DIVISORS = dict.fromkeys("cCeE", 100.0) | {"L": 1e7}
_SIZES = {letter: int(kind[2]) for letter, kind in _TYPES.items()} | {"n": 4, "N": 16, "Z": 64, "a": 64}
_INSTANCE_COLUMNS = ("I", "C", "IMU", "Inst", "Instance")


def stamp_column(columns: Sequence[str]) -> tuple[str, float] | None:
    """The column that counts from boot, and its counts a second."""
    if "TimeUS" in columns:
        return "TimeUS", 1e6
    if "Week" in columns:  # In old GPS messages, TimeMS is the time of the week.
        return ("T", 1e3) if "T" in columns else None
    return ("TimeMS", 1e3) if "TimeMS" in columns else None


def instance_column(letters: dict[str, str], units: str) -> str | None:
    """Of columns with their format letters, the one that tells sensors or filter cores apart.

    `units` come from FMTU, where the log has it: a sign for each column, with # for this one.
    """
    marked = [column for column, unit in zip(letters, units, strict=False) if unit == "#"]
    return next((column for column in (*marked, *_INSTANCE_COLUMNS) if letters.get(column) == "B"), None)


class _Layout(NamedTuple):
    """What an FMT record declares."""

    length: int
    name: str
    letters: str
    columns: str


@kernel
def _scan(data: Bytes, at: int, lengths: Indices, layout_of: Indices, found: Indices) -> tuple[int, int]:
    """Fill `found` with records' places and layouts, up to an FMT. Gives their count, and where to go on.

    Records have no checksum, so one counts only if another follows it. Too much hangs on an FMT to drop it,
    so that is left for the caller to check.
    """
    count, size = 0, len(data)
    while at < size - 2 and count < len(found):
        kind = data[at + 2]
        end = at + lengths[kind]
        if data[at] != 0xA3 or data[at + 1] != 0x95 or not at < end <= size:
            at += 1
            continue
        followed = end == size or (data[end] == 0xA3 and (end + 1 == size or data[end + 1] == 0x95))
        if followed or kind == _FORMAT:
            found[count, 0], found[count, 1] = at, layout_of[kind]
            count += 1
        at = end if followed else at + 1
        if kind == _FORMAT:
            break
    return count, at


def _declared(record: bytearray) -> _Layout | None:
    """None for an FMT that is damaged."""
    length, name, letters, columns = record[4], *map(text_of, (record[5:9], record[9:25], record[25:]))
    if length < 3 or not name or not (name + letters + columns).isascii() or not name.isprintable():
        return None
    if set(letters) <= _SIZES.keys() and 3 + sum(_SIZES[letter] for letter in letters) > length:
        return None
    return _Layout(length, name, letters, columns)


def _find_records(data: bytearray) -> tuple[Indices, list[_Layout], bool]:
    """Each record's place and layout number, the layouts, and whether the file ends inside a record."""
    view, buffer = np.frombuffer(data, np.uint8), np.empty((1 << 16, 2), np.int64)
    numbers = {_Layout(_FORMAT_BYTES, "FMT", "", ""): 0}
    lengths, layout_of = np.zeros(256, np.int64), np.zeros(256, np.int64)
    lengths[_FORMAT] = _FORMAT_BYTES
    found, at = [], 0
    while at < len(data) - 2:
        count, at = _scan(view, at, lengths, layout_of, buffer)
        if count and data[(last := buffer[count - 1, 0]) + 2] == _FORMAT:
            layout, kind = _declared(data[last : last + _FORMAT_BYTES]), data[last + 3]
            if layout is None or len(numbers) >= MOST_LAYOUTS:
                count -= 1
            elif kind != _FORMAT:
                lengths[kind], layout_of[kind] = layout.length, numbers.setdefault(layout, len(numbers))
        if count:
            found.append(buffer[:count].copy())

    layouts = list(numbers)
    at = found[-1][-1, 0] + layouts[found[-1][-1, 1]].length if found else 0
    head = data[at : at + 3]
    cut = bool(head) and _MARK.startswith(head)
    if len(head) == 3 and head.startswith(_MARK):
        end = at + lengths[head[2]]
        cut = bool(end > len(data))
        if at < end <= len(data) and not ends_in_filler(data, end):  # It is whole, though only junk follows.
            found.append(np.array([[at, layout_of[head[2]]]]))
    return np.concatenate([buffer[:0], *found]), layouts, cut


def scan(pieces: Iterable[bytes]) -> Contents:
    data = whole(pieces)
    records, layouts, cut = _find_records(data)
    places, kinds = records.T
    lengths = np.array([layout.length for layout in layouts])
    contents = Contents(declared={layout.name for layout in layouts})
    contents.note_damage(places, places + lengths[kinds], 0, len(data), cut=cut)
    groups = [(places[rows], layouts[kind]) for kind, rows in grouped(kinds) if kind]
    units = {
        data[at + 11]: text_of(data[at + 12 : at + 28])
        for own, layout in groups
        if layout.name == "FMTU" and layout.letters == "QBNN"
        for at in own[:MOST_LAYOUTS].tolist()
    }
    contents.messages = merged(
        message
        for own, layout in groups
        for message in _messages(data, own, *layout, units.get(data[own[0] + 2], ""))
    )
    return contents


def _messages(
    data: bytearray, places: Indices, length: int, name: str, letters: str, names: str, units: str
) -> Iterator[LoggedMessage]:
    """A message for each instance. Columns after a letter that we do not know cannot be found."""
    columns: dict[str, tuple[int, str]] = {}
    text, offset = None, 3
    for column, letter in zip(names.split(","), letters, strict=False):
        if letter not in _SIZES or offset + _SIZES[letter] > length:
            break
        if letter in _TYPES:
            columns[column.strip()] = offset, letter
        elif letter == "a":
            columns |= {f"{column.strip()}[{index}]": (offset + 2 * index, "h") for index in range(32)}
        elif letter in TEXT_LETTERS:
            text = offset, _SIZES[letter]
        offset += _SIZES[letter]
    stamp = stamp_column(list(columns))
    selector = instance_column(dict(zip(map(str.strip, names.split(",")), letters, strict=False)), units)
    selector = selector if selector in columns else None
    others = [column for column in columns if column != selector and not (stamp and column == stamp[0])]
    instances = [(0, places)]
    if selector:
        instances = [(key, places[rows]) for key, rows in grouped(_read(data, places, columns, selector))]
    for instance, own in instances:
        read = partial(_read, data, own, columns)
        with np.errstate(invalid="ignore"):
            stamps = read(stamp[0]) / stamp[1] if stamp else np.full(len(own), np.nan)
        yield LoggedMessage(
            name, instance, own, stamps, others, read, partial(texts_at, data, own, *text) if text else None
        )


def _read(data: bytearray, places: Indices, columns: dict[str, tuple[int, str]], column: str) -> Array:
    offset, letter = columns[column]
    values = gather(data, places, offset, _TYPES[letter])
    return values / _DIVISORS[letter] if letter in _DIVISORS else values
