"""A simulated vehicle as a transport: its packets come out in real time, as a radio's would."""

import threading
import time
from collections.abc import Iterable, Iterator

import numpy as np

from drivers.protocols import Encoder
from drivers.transports import Chunk
from fusion.samples import Table

_BURST_S = 0.01
_MOST_BEHIND_S = 2.0


def bursts(tables: Iterable[Table], encoder: Encoder) -> Iterator[tuple[float, list[bytes]]]:
    """The packets of each hundredth of a second, with the vehicle's time at which they are complete."""
    for table in tables:
        cuts = np.flatnonzero(np.diff(np.floor(table.t / _BURST_S + 1e-6))) + 1
        for start, end in zip([0, *cuts], [*cuts, len(table)], strict=True):
            yield float(table.t[end - 1]), encoder.encode(table.rows(slice(start, end)))


class SimulatedTransport:
    """`read` gives nothing more once `finished` is set."""

    def __init__(self, tables: Iterable[Table], encoder: Encoder, speed: float = 1.0) -> None:
        self._bursts = bursts(tables, encoder)
        self._speed = speed
        self._next: tuple[float, list[bytes]] | None = None
        self._origin_s: float | None = None
        self._closed = threading.Event()
        self.finished = False

    def read(self, timeout_s: float) -> list[Chunk]:
        self._next = self._next or next(self._bursts, None)
        if self._next is None:
            self.finished = True
            self._closed.wait(timeout_s)
            return []
        due_s, packets = self._next[0] / self._speed, self._next[1]
        now_s = time.monotonic()
        # After a stall, as when the computer slept, go on from here and do not rush to catch up.
        if self._origin_s is None or now_s - self._origin_s - due_s > _MOST_BEHIND_S:
            self._origin_s = now_s - due_s
        wait_s = self._origin_s + due_s - now_s
        if (wait_s > 0.0 and self._closed.wait(min(wait_s, timeout_s))) or wait_s > timeout_s:
            return []
        self._next = None
        return [Chunk(packet, time.monotonic()) for packet in packets]

    def write(self, data: bytes) -> None:
        """The vehicle does not listen."""

    def close(self) -> None:
        self._closed.set()
