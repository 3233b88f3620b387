"""A live link: a thread that only moves bytes, and decoding for whoever polls."""

import threading
import time
from dataclasses import replace

from drivers.decoder import Batch, Decoder
from drivers.health import LinkHealth
from drivers.link import LinkSettings, open_transport
from drivers.options import ReadOptions
from drivers.transports import Chunk, Transport

# Generous, since nothing is decoded while kernels compile.
MAX_QUEUE_BYTES = 64 << 20
_CHUNK_OVERHEAD_BYTES = 200
_READ_TIMEOUT_S = 0.05
_SILENCE_S = 2.0


class LinkReader:
    """The constructor opens the link, and raises InputError if it cannot.

    `poll`, `flush` and `take_notices` belong to one thread. `health` and `close` may be called from any.
    """

    def __init__(
        self, settings: LinkSettings, options: ReadOptions, transport: Transport | None = None
    ) -> None:
        self.settings = settings
        self._decoder = Decoder(settings.protocol, options)
        self._transport = transport or open_transport(settings)
        self._thread = threading.Thread(target=self._run, name="link reader", daemon=True)
        self._changed = threading.Condition()
        self._queue: list[Chunk] = []
        self._queued_bytes = 0
        self._overflowed = False
        self._dropped_bytes = 0
        self._notices: list[str] = []
        self._received_s: float | None = None
        self._fault = ""
        self._closed = False

    def start(self) -> None:
        self._thread.start()

    def poll(self, timeout_s: float) -> Batch | None:
        """Decode all chunks that wait; None if none came within `timeout_s`."""
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed, timeout_s)
        return self._decode_queue()

    def flush(self) -> Batch:
        """All that is still queued or held back, at the end of the link."""
        queued = self._decode_queue()
        held = self._decoder.flush()
        return held if queued is None else queued.followed_by(held)

    def take_notices(self) -> list[str]:
        with self._changed:
            notices, self._notices = self._notices, []
        return self._decoder.take_notices() + notices

    def health(self) -> LinkHealth:
        health = self._decoder.health()
        counters = health.counters | {"dropped bytes": self._dropped_bytes}
        return replace(health, counters=counters, state=self._state(), dropped_bytes=self._dropped_bytes)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        if self._thread.is_alive():
            self._thread.join()
        self._transport.close()

    def _state(self) -> str:
        if self._fault:
            return f"disconnected: {self._fault}"
        if self._closed:
            return "closed"
        if self._received_s is None or time.monotonic() - self._received_s > _SILENCE_S:
            return "waiting for data"
        return "connected"

    def _decode_queue(self) -> Batch | None:
        with self._changed:
            chunks, self._queue, self._queued_bytes = self._queue, [], 0
            overflowed, self._overflowed = self._overflowed, False
        batch = self._decoder.feed(chunks) if chunks else None
        if overflowed:
            self._decoder.resynchronize()
        return batch

    def _run(self) -> None:
        try:
            while not self._closed:
                if chunks := self._transport.read(_READ_TIMEOUT_S):
                    self._enqueue(chunks)
        except OSError as error:
            self._transport.close()  # A port held open comes back under another name when replugged.
            with self._changed:
                self._fault = error.strerror or str(error)
                self._notices.append(
                    f"The link {self.settings.address} was lost: {self._fault}. Check it, and connect again."
                )

    def _enqueue(self, chunks: list[Chunk]) -> None:
        with self._changed:
            self._received_s = chunks[-1].received_s
            for chunk in chunks:
                self._queued_bytes += len(chunk.data) + _CHUNK_OVERHEAD_BYTES
                # Once full it stays so until it is emptied, which leaves one hole, at its end.
                if self._queued_bytes <= MAX_QUEUE_BYTES:
                    self._queue.append(chunk)
                    continue
                if not self._dropped_bytes:
                    self._notices.append("Data arrives faster than it is processed, so some was dropped.")
                self._overflowed = True
                self._dropped_bytes += len(chunk.data)
            self._changed.notify_all()
