"""Transports move bytes. They start no threads and know no protocol."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Final, Protocol

_CHUNK_OVERHEAD_BYTES = 200


# There is one for each datagram, and a named tuple or a frozen class takes nearly twice as long to make.
@dataclass(slots=True)
class Chunk:
    """Bytes as they arrived. `received_s` is on the clock of `time.monotonic`.

    `sender` is "host:port" for a datagram, and None for a piece of a byte stream. A chunk with no
    data is a break: bytes were lost there. Transports give none.
    """

    data: Final[bytes]
    received_s: Final[float]
    sender: Final[str | None] = None


class Transport(Protocol):
    def read(self, timeout_s: float) -> list[Chunk]:
        """All that waits, or nothing after `timeout_s`. Raises OSError when the link is lost."""

    def write(self, data: bytes) -> None:
        """Send bytes, as one datagram where there are datagrams. Raises OSError when the link is lost."""

    def close(self) -> None:
        """Free the port. Closing twice is harmless."""


class ChunkQueue:
    """Chunks in bounded memory. What does not fit is counted, and leaves a break. It takes no lock."""

    def __init__(self, limit_bytes: int) -> None:
        self._limit_bytes = limit_bytes
        self._chunks: list[Chunk] = []
        self._size_bytes = 0
        self.dropped_bytes = 0

    def __len__(self) -> int:
        return len(self._chunks)

    def put(self, chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            self._size_bytes += len(chunk.data) + _CHUNK_OVERHEAD_BYTES
            # Once full it stays so until it is emptied, which leaves one hole, at its end.
            if self._size_bytes <= self._limit_bytes:
                self._chunks.append(chunk)
                continue
            self.dropped_bytes += len(chunk.data)
            if not self._chunks or self._chunks[-1].data:
                self._chunks.append(Chunk(b"", chunk.received_s))

    def take(self) -> list[Chunk]:
        chunks, self._chunks, self._size_bytes = self._chunks, [], 0
        return chunks


def unbroken_runs(chunks: Sequence[Chunk]) -> Iterator[tuple[Sequence[Chunk], bool]]:
    """The chunks between breaks, each run with whether a break follows it."""
    first = 0
    for index in [index for index, chunk in enumerate(chunks) if not chunk.data]:
        yield chunks[first:index], True
        first = index + 1
    if first < len(chunks):
        yield chunks[first:], False
