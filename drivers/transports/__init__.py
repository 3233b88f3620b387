"""Transports move bytes. They start no threads and know no protocol."""

from typing import NamedTuple, Protocol


class Chunk(NamedTuple):
    """Bytes as they arrived. `received_s` is on the clock of `time.monotonic`.

    `sender` is "host:port" for a datagram, and None for a piece of a byte stream.
    """

    data: bytes
    received_s: float
    sender: str | None = None


class Transport(Protocol):
    def read(self, timeout_s: float) -> list[Chunk]:
        """All that waits, or nothing after `timeout_s`. Raises OSError when the link is lost."""

    def write(self, data: bytes) -> None:
        """Send bytes, as one datagram where there are datagrams. Raises OSError when the link is lost."""

    def close(self) -> None:
        """Free the port. Closing twice is harmless."""
