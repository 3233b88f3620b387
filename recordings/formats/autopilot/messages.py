"""What a scan finds in an autopilot's log: messages whose fields are read on demand, and damage."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fusion.findings import Findings, Kind
from fusion.samples import Array, Flags, Indices

Bytes: TypeAlias = NDArray[np.uint8]

_SPANS_LISTED = 5


@dataclass(eq=False)
class LoggedMessage:
    """The records of one instance of one message, in the file's order.

    `places` are their byte offsets, and `stamps` their own times in seconds, NaN where they have none.
    `read` gives one of the numeric `columns`, and `read_text` the text of a message that has some.
    """

    name: str
    instance: int
    places: Indices
    stamps: Array
    columns: Collection[str]
    read: Callable[[str], Array]
    read_text: Callable[[], list[str]] | None = None

    @property
    def label(self) -> str:
        return f"{self.name}[{self.instance}]" if self.instance else self.name

    def has(self, *columns: str) -> bool:
        return all(column in self.columns for column in columns)

    def first_of(self, *columns: str) -> str | None:
        return next((column for column in columns if column in self.columns), None)

    def stack(self, *columns: str) -> Array:
        return np.column_stack([self.read(column) for column in columns])

    def flag(self, *columns: str, default: bool) -> Flags:
        """Whether the first of these columns that the message has is set."""
        column = self.first_of(*columns)
        return self.read(column) != 0 if column else np.full(len(self.places), default)

    def held_at(self, values: Array, places: Indices) -> Array:
        """Of one value a record, the last before each place in the file; NaN before the first."""
        return np.concatenate([[np.nan], values])[np.searchsorted(self.places, places)]


@dataclass
class Contents:
    """`declared` names the messages that the log defines, logged or not. `cut` says that it ends early."""

    messages: list[LoggedMessage] = field(default_factory=list)
    declared: set[str] = field(default_factory=set)
    findings: Findings = field(default_factory=Findings)
    cut: bool = False

    def note_damage(self, starts: Indices, ends: Indices, first: int, size: int, *, cut: bool) -> None:
        """Warn of the bytes from `first` to `size` that no record covers. `cut`: the tail begins a record."""
        span_starts, span_ends = np.append(first, ends), np.append(starts, size)
        tail = int(span_starts[-1])
        if cut:
            span_ends[-1] = tail
        spans = np.flatnonzero(span_ends > span_starts)
        if len(spans):
            where = ", ".join(f"{span_starts[span]} to {span_ends[span]}" for span in spans[:_SPANS_LISTED])
            more = f" and in {len(spans) - _SPANS_LISTED} more places" if len(spans) > _SPANS_LISTED else ""
            count = (span_ends - span_starts)[spans].sum()
            self.findings.warn(
                Kind.DAMAGE, f"Skipped {count} bytes of junk or damaged records, from byte {where}{more}."
            )
        if cut:
            self.findings.warn(
                Kind.DAMAGE,
                f"The log is cut short at byte {size}, inside a record that starts at byte {tail}. "
                "All before that was read.",
            )
        self.cut = cut


def whole(pieces: Iterable[bytes]) -> bytearray:
    """Grown in place, since `join` would hold the file twice."""
    data = bytearray()
    for piece in pieces:
        data += piece
    return data


def ends_in_filler(data: bytearray, end: int) -> bool:
    """Whether the blank part of a card begins inside the record that ends here."""
    return data[end - 2 : end + 2] in (b"\0" * 4, b"\xff" * 4)


def gather(data: bytes | bytearray | memoryview, places: Indices, offset: int, kind: str) -> Array:
    """The number of numpy type `kind` that stands `offset` bytes after each place."""
    dtype = np.dtype(kind)
    count = max(0, len(data) - dtype.itemsize + 1)
    at_every_byte: NDArray[Any] = np.ndarray((count,), dtype, data, strides=(1,))
    with np.errstate(invalid="ignore"):  # A signalling NaN is just a NaN.
        return at_every_byte[places + offset].astype(np.float64)


def read_column(
    data: bytes | bytearray, places: Indices, columns: dict[str, tuple[int, str]], column: str
) -> Array:
    """`columns` has each one's offset in a record, and its numpy type."""
    return gather(data, places, *columns[column])


def elements(name: str, count: int = 3) -> tuple[str, ...]:
    """The columns of an array."""
    return tuple(f"{name}[{index}]" for index in range(count))


def grouped(keys: NDArray[Any]) -> Iterator[tuple[int, Indices]]:
    """Each key, from 0 to 65535, with the rows that hold it."""
    small = keys.astype(np.uint16)
    order, counts = np.argsort(small, kind="stable"), np.bincount(small)
    ends = np.cumsum(counts)
    for key in np.flatnonzero(counts).tolist():
        yield key, order[ends[key] - counts[key] : ends[key]]


def text_of(raw: bytes | bytearray) -> str:
    return raw.partition(b"\0")[0].decode(errors="replace").strip()


def texts_at(data: bytearray, places: Indices, offset: int, size: int) -> list[str]:
    return [text_of(data[start : start + size]) for start in (places + offset).tolist()]


def merged(messages: Iterable[LoggedMessage]) -> list[LoggedMessage]:
    """One message for each name and instance, though its layout may change within the file."""
    versions: dict[str, list[LoggedMessage]] = {}
    for message in messages:
        versions.setdefault(message.label, []).append(message)
    return [parts[0] if len(parts) == 1 else _merge(parts) for parts in versions.values()]


def _merge(parts: Sequence[LoggedMessage]) -> LoggedMessage:
    places = np.concatenate([part.places for part in parts])
    order = np.argsort(places)

    def read(column: str) -> Array:
        values = [
            part.read(column) if part.has(column) else np.full(len(part.places), np.nan) for part in parts
        ]
        return np.concatenate(values)[order]

    def read_text() -> list[str]:
        texts = [text for part in parts for text in (part.read_text or partial(_blanks, part))()]
        return [texts[row] for row in order]

    stamps = np.concatenate([part.stamps for part in parts])[order]
    columns = dict.fromkeys(column for part in parts for column in part.columns)
    has_text = any(part.read_text for part in parts)
    return LoggedMessage(
        parts[0].name,
        parts[0].instance,
        places[order],
        stamps,
        columns,
        read,
        read_text if has_text else None,
    )


def _blanks(message: LoggedMessage) -> list[str]:
    return [""] * len(message.places)
