"""Finding the records of a binary DataFlash log."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from fusion.kernels import kernel
from fusion.samples import Array, Indices
from recordings.formats.autopilot.messages import (
    Bytes,
    Contents,
    LoggedMessage,
    gather,
    grouped,
    merged,
    text_of,
    texts_at,
)

TEXT_LETTERS = "nNZ"
MOST_LAYOUTS = 4096

_MARK = b"\xa3\x95"
_FORMAT, _FORMAT_BYTES = 128, 89
_LOOK_AHEAD_BYTES = 512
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


@kernel
def _is_format(data: Bytes, at: int) -> bool:
    """Whether a whole FMT starts here, given that a record does."""
    return bool(at + _FORMAT_BYTES <= len(data) and data[at + 2] == _FORMAT)


@kernel
def _scan(data: Bytes, at: int, stop: int, lengths: Indices, found: Indices) -> tuple[int, int]:
    """Find records until `stop` or the end of a run of FMT. Gives their count, and where to go on.

    Records have no checksum, so one counts only if another follows it.
    """
    count, size = 0, len(data)
    while at < min(stop, size - 2) and count < len(found):
        if data[at] == 0xA3 and data[at + 1] == 0x95:
            kind = data[at + 2]
            end = at + lengths[kind]
            if at < end <= size and (
                end == size or (data[end] == 0xA3 and (end + 1 == size or data[end + 1] == 0x95))
            ):
                found[count] = at
                count += 1
                at = end
                if kind == _FORMAT and not _is_format(data, at):
                    break
                continue
            if kind == _FORMAT and end <= size:  # Too much hangs on it to drop it; it is checked later.
                found[count] = at
                return count + 1, at + 1
        at += 1
    return count, at


class _Scanner:
    def __init__(self) -> None:
        self.data = bytearray()
        self.lengths = np.zeros(256, np.int64)
        self.lengths[_FORMAT] = _FORMAT_BYTES
        # A layout is a length, a name, format letters and columns. The first stands for FMT itself.
        self.layouts = {(_FORMAT_BYTES, "FMT", "", ""): 0}
        self.found: list[Indices] = [np.empty(0, np.int64)]
        self.found_layouts: list[Indices] = [np.empty(0, np.int64)]
        self._layout_of = np.zeros(256, np.int64)
        self._at = 0
        self._buffer = np.empty(1 << 16, np.int64)

    def advance(self, stop: int) -> None:
        view = np.frombuffer(self.data, np.uint8)
        while self._at < min(stop, len(view) - 2):
            count, self._at = _scan(view, self._at, stop, self.lengths, self._buffer)
            if count:
                places = self._buffer[:count].copy()
                kinds = view[places + 2]
                layouts, formats = self._layout_of[kinds], places[kinds == _FORMAT].tolist()
                if faulty := [at for at in formats if not self._define(self.data[at : at + _FORMAT_BYTES])]:
                    sound = ~np.isin(places, faulty)
                    places, layouts = places[sound], layouts[sound]
                self.found.append(places)
                self.found_layouts.append(layouts)

    def keep_last(self, at: int) -> bool:
        """Keep a whole record that only junk follows. Says whether the file ends inside a record instead."""
        head = self.data[at : at + 3]
        if len(head) < 3 or not head.startswith(_MARK):
            return bool(head) and _MARK.startswith(head)
        end = at + self.lengths[head[2]]
        filler_inside = self.data[end - 2 : end + 2] in (b"\0" * 4, b"\xff" * 4)
        if at < end <= len(self.data) and not filler_inside:
            self.found.append(np.array([at], np.int64))
            self.found_layouts.append(self._layout_of[[head[2]]])
        return bool(end > len(self.data))

    def _define(self, record: bytearray) -> bool:
        kind, length = record[3], record[4]
        name, letters, columns = text_of(record[5:9]), text_of(record[9:25]), text_of(record[25:])
        known = set(letters) <= _SIZES.keys()
        if length < 3 or not name or not (name + letters + columns).isascii() or not name.isprintable():
            return False
        if (known and 3 + sum(map(_SIZES.__getitem__, letters)) > length) or len(
            self.layouts
        ) >= MOST_LAYOUTS:
            return False
        if kind != _FORMAT:
            self.lengths[kind] = length
            self._layout_of[kind] = self.layouts.setdefault(
                (length, name, letters, columns), len(self.layouts)
            )
        return True


def scan(pieces: Iterable[bytes]) -> Contents:
    scanner = _Scanner()
    data = scanner.data
    for piece in pieces:
        data += piece
        scanner.advance(len(data) - _LOOK_AHEAD_BYTES)
    scanner.advance(len(data))
    layouts = list(scanner.layouts)
    lengths = np.array([layout[0] for layout in layouts])
    found = zip(reversed(scanner.found), reversed(scanner.found_layouts), strict=True)
    cut = scanner.keep_last(next((int(at[-1] + lengths[kinds[-1]]) for at, kinds in found if len(at)), 0))
    places, kinds = np.concatenate(scanner.found), np.concatenate(scanner.found_layouts)
    contents = Contents(declared={layout[1] for layout in layouts})
    contents.note_damage(places, places + lengths[kinds], 0, len(data), cut=cut)
    groups = [(places[rows], layouts[kind]) for kind, rows in grouped(kinds) if kind]
    units = {
        data[at + 11]: text_of(data[at + 12 : at + 28])
        for own, layout in groups
        if layout[1:3] == ("FMTU", "QBNN")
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
