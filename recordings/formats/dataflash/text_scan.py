"""Finding the records of a DataFlash log in its text form, where values are already scaled."""

import re
from array import array
from collections.abc import Iterable, Iterator
from functools import partial
from io import BytesIO
from itertools import chain

import numpy as np

from fusion.findings import Kind
from fusion.samples import Array, Indices
from recordings.formats.autopilot.messages import Contents, LoggedMessage, grouped, merged, text_of
from recordings.formats.dataflash.scan import MOST_LAYOUTS, TEXT_LETTERS, instance_column, stamp_column

FORMAT_LINE = re.compile(rb"FMT, ?\d{1,3}, ?\d{1,3}, ?(\w{1,8}), ?([A-Za-z]{0,32}),? ?([ -~]{0,512})")

_UNITS_LINE = re.compile(rb"FMTU, ?\d+, ?(\d{1,3}), ?([^,]*)")
_LONGEST_LINE = 4096
_NUMBER = rb", *+((?i:[-+]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:e[-+]?+\d++)?+|nan|inf(?:inity)?+))) *+"


class _Layout:
    """One FMT line, and the lines that fit it."""

    def __init__(self, name: str, letters: str, names: str) -> None:
        self.name = name
        self.letters = dict(zip((column.strip() for column in names.split(",")), letters, strict=False))
        # The flight mode, M, is written as a name or as a number.
        self.numeric = [
            column for column, letter in self.letters.items() if letter not in TEXT_LETTERS + "Ma"
        ]
        cells = dict.fromkeys(TEXT_LETTERS + "M", rb",([^,]*+)") | {"a": rb", *+(\[[^]]*+\]|[^,]*+)"}
        parts = [cells.get(letter, _NUMBER) for letter in self.letters.values()]
        if parts and letters[len(parts) - 1] in TEXT_LETTERS:
            parts[-1] = rb",(.*+)"
        self.pattern = re.compile(rb"\w++" + b"".join(parts) + rb",?+ *+")
        self.places = array("q")
        self.numbers = array("d")
        self.texts: list[str] = []
        groups = {column: index + 1 for index, column in enumerate(self.letters)}
        self._number_groups = [groups[column] for column in self.numeric]
        texts = [groups[column] for column, letter in self.letters.items() if letter in TEXT_LETTERS + "M"]
        self._text_group = texts[-1] if texts and name in ("MSG", "MODE", "PARM", "NVF", "NVI") else 0

    def take(self, line: bytes, place: int) -> bool:
        if not (match := self.pattern.fullmatch(line)):
            return False
        self.places.append(place)
        self.numbers.extend([float(match[group]) for group in self._number_groups])
        if self._text_group:
            self.texts.append(text_of(match[self._text_group]))
        return True

    def messages(self, units: str) -> Iterator[LoggedMessage]:
        places = np.array(self.places, np.int64)
        values = np.frombuffer(self.numbers).reshape(len(places), len(self.numeric))
        stamp, selector = stamp_column(self.numeric), instance_column(self.letters, units)
        others = [
            column for column in self.numeric if column != selector and not (stamp and column == stamp[0])
        ]
        keys = values[:, self.numeric.index(selector)] if selector else np.zeros(len(places))
        for instance, rows in grouped(np.nan_to_num(keys).clip(0, 255)):
            read = partial(self._read, values, rows)
            stamps = read(stamp[0]) / stamp[1] if stamp else np.full(len(rows), np.nan)
            texts = [self.texts[row] for row in rows].copy if self.texts else None
            yield LoggedMessage(self.name, instance, places[rows], stamps, others, read, texts)

    def _read(self, values: Array, rows: Indices, column: str) -> Array:
        return values[rows, self.numeric.index(column)]


def scan(pieces: Iterable[bytes]) -> Contents:
    layouts: dict[tuple[bytes, ...], _Layout] = {}
    current: dict[bytes, _Layout] = {}
    names: dict[int, str] = {}
    units: dict[str, str] = {}
    first_bad: list[str] = []
    bad_count = number = place = size = 0
    rest, started = b"", False
    for part in chain.from_iterable(map(BytesIO, pieces)):
        rest, size = rest[:_LONGEST_LINE] + part, size + len(part)
        if not part.endswith(b"\n"):
            continue
        number += 1
        line = rest.strip().removeprefix(b"\xef\xbb\xbf") if len(rest) <= _LONGEST_LINE else b"?"
        layout = current.get(line.partition(b",")[0])
        if layout is not None and layout.take(line, place):
            started = started or layout.name != "PARM"
            if layout.name == "FMTU" and (match := _UNITS_LINE.match(line)):
                units[names.get(int(match[1]), "")] = text_of(match[2])
        elif (match := FORMAT_LINE.fullmatch(line)) and len(layouts) < MOST_LAYOUTS:
            if match[1] != b"FMT":
                if match.groups() not in layouts:
                    layouts[match.groups()] = _Layout(*(group.decode() for group in match.groups()))
                current[match[1]] = layouts[match.groups()]
                names[int(line.split(b",")[1])] = match[1].decode()
        elif line and (started or b"," in line):  # Old logs open with a banner.
            bad_count += 1
            if len(first_bad) < 5:
                first_bad.append(f"{number} (byte {place})")
        rest, place = b"", size
    messages = merged(
        message
        for layout in layouts.values()
        if layout.places
        for message in layout.messages(units.get(layout.name, ""))
    )
    contents = Contents(messages, {layout.name for layout in layouts.values()}, cut=bool(rest.strip()))
    if bad_count:
        later = " and later" * (bad_count > len(first_bad))
        contents.findings.warn(
            Kind.DAMAGE,
            f"Unreadable lines: {bad_count}, at line {', '.join(first_bad)}{later}. They were skipped.",
        )
    if contents.cut:
        contents.findings.warn(
            Kind.DAMAGE,
            f"The log is cut short at byte {size}, inside line {number + 1}, which starts at byte {place}. "
            "All before that was read.",
        )
    return contents
