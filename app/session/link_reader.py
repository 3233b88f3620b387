"""A live link: a thread that only moves bytes, and decoding for whoever polls."""

import math
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from drivers.links.decoder import Batch, Decoder
from drivers.links.health import LinkHealth
from drivers.links.link import Link, LinkSettings, open_transport
from drivers.links.peers import greeting, holds_mavlink, identify, silence_hints
from drivers.links.raw_bytes import Look, RawBytes, look_of
from drivers.options import ReadOptions
from drivers.protocols import Line
from drivers.transports import Chunk, ChunkQueue, Transport, unbroken_runs
from fusion.errors import InputError
from fusion.findings import Finding, Kind, fault
from fusion.log import Marker
from recordings.recorder.writer import Recorder

# Generous, since nothing is decoded while kernels compile.
MAX_QUEUE_BYTES = 128 << 20
_READ_TIMEOUT_S = 0.05
_SILENCE_S = 2.0
_RETRY_S = 0.25
_GREETING_PERIOD_S = 1.0
_CLOSE_PATIENCE_S = 1.0
# A board that has just been reset takes a moment to speak, and a header comes every second.
_TROUBLE_AFTER_S = 3.0
_LONGEST_SENT_LINE = 500
_PACKETS_TO_TELL = 10


@dataclass(frozen=True)
class Trouble:
    """Why a link has given no samples, and what its bytes look like."""

    look: Look
    text: str


class LinkReader:
    """The constructor opens the link, and raises InputError if it cannot. A lost link is opened again.

    `poll`, `flush` and `take_notices` belong to one thread. The rest may be called from any.
    `recorder` is the latest one, and stays after its recording has ended. Once it is closed, `left_undone`
    says what may not be as it was on the vehicle.
    """

    def __init__(
        self, settings: LinkSettings, options: ReadOptions, transport: Transport | None = None
    ) -> None:
        self.settings = settings
        self.recorder: Recorder | None = None
        self.received_bytes = 0
        self.raw = RawBytes()
        self.left_undone = ""
        self._options = options
        self._decoder = Decoder(settings.protocol, options)
        self._link = Link(settings, transport) if transport else open_transport(settings, patient=False)
        self._thread = threading.Thread(target=self._run, name="link reader", daemon=True)
        self._changed = threading.Condition()
        self._closed = threading.Event()
        self._asking = threading.Lock()  # So that no request can slip in behind a replug or the farewell.
        self._queue = ChunkQueue(MAX_QUEUE_BYTES)
        self._outbox: deque[tuple[bytes, str | None]] = deque(maxlen=64)
        self._notices: deque[Finding] = deque(maxlen=100)
        self._columns: str | None = None
        self.findings: list[Finding] = []  # Replaced whole, so any thread may read it.
        self._received_s = self._sent_s = -math.inf
        self._loss = ""
        self._loss_told = False
        self._loss_queued = False  # The decoder does not yet know that the device may be another.
        self._reconnects = 0
        self._opened_s = self._first_byte_s = math.inf
        # PX4 on USB says nothing until it hears a heartbeat.
        usb = self._link.usb
        self.greets = settings.scheme == "udpout" or (
            usb is not None and usb.is_autopilot and settings.protocol == "auto"
        )
        if self._link.warning:
            self._tell(self._link.warning)
        self._system_drops = self._link.dropped_datagrams()
        if settings.listen_only and settings.scheme == "udpout":
            self._tell(
                f"With --listen-only nothing is sent, so {settings.address} cannot learn where to answer "
                "and will stay silent. Have the vehicle send here, and listen on udp:0.0.0.0:PORT."
            )

    @property
    def axes(self) -> str | None:
        return self._decoder.options.axes

    @property
    def airframe(self) -> str:
        return self._decoder.airframe

    @property
    def guesses_columns(self) -> bool:
        return self._decoder.kind.guesses_columns

    def start(self) -> None:
        self._opened_s = time.monotonic()
        self._thread.start()

    def start_recording(
        self,
        path: Path,
        parameters: Mapping[str, Any],
        budget_bytes: int | None = None,
        *,
        overwrite: bool = False,
    ) -> None:
        """Record from now on, ending any recording before. Raises InputError, and then changes nothing.

        One notice is given when the file passes `budget_bytes`.
        """
        # A device may print its header only once, and that may have passed.
        options = replace(self._options, vehicle=self._options.vehicle or self._followed_among_several())
        with suppress(InputError):
            options = replace(options, columns=self._columns or options.columns)
        recorder = Recorder(Path(path), self.settings, options, parameters, budget_bytes, replace=overwrite)
        with self._changed:
            former, self.recorder = self.recorder, recorder
        if former is not None:
            former.close(0.0)
            self._notices.extend(former.take_notices())

    def stop_recording(self) -> None:
        if self.recorder is not None:
            self.recorder.close(_CLOSE_PATIENCE_S)

    def poll(self, timeout_s: float) -> Batch | None:
        """Decode all chunks that wait, and queue what is due to be sent. None if no chunk came in time."""
        with self._changed:
            self._changed.wait_for(lambda: len(self._queue) or self._closed.is_set(), timeout_s)
        batch = self._decode_queue()
        peer, line = self._decoder.sender(), Line(self._link.bytes_per_s, self.settings.legacy_rates)
        with self._asking:
            if not (self.settings.listen_only or self._loss or self._loss_queued or self._closed.is_set()):
                self._outbox.extend((data, peer) for data in self._decoder.outgoing(time.monotonic(), line))
        return batch

    def flush(self) -> Batch:
        """All that is still queued or held back, at the end of the link."""
        queued = self._decode_queue()
        held = self._decoder.flush()
        return held if queued is None else queued.followed_by(held)

    def take_notices(self) -> list[Finding]:
        notices = self._decoder.take_notices() + [self._notices.popleft() for _ in range(len(self._notices))]
        return notices + (self.recorder.take_notices() if self.recorder is not None else [])

    def health(self) -> LinkHealth:
        health, dropped_bytes = self._decoder.health(), self._queue.dropped_bytes
        counters = health.counters | {"dropped bytes": dropped_bytes, "reconnects": self._reconnects}
        if self._system_drops is not None:
            counters["dropped datagrams"] = self._system_drops
        return replace(health, counters=counters, state=self._state(), dropped_bytes=dropped_bytes)

    def mode_changes(self) -> list[Marker]:
        return self._decoder.mode_changes()

    def trouble(self) -> Trouble | None:
        """None once there are samples, and while it is too early to tell."""
        since_s = self._first_byte_s if self.received_bytes else self._opened_s
        if self._loss or self._closed.is_set() or time.monotonic() - since_s < _TROUBLE_AFTER_S:
            return None
        if not self.received_bytes:
            return Trouble("nothing", silence_hints(self.settings, greeted=self.greets))
        health = self._decoder.health()
        return Trouble(look_of(self.raw.latest()[0]), health.advice) if health.advice else None

    def device(self) -> str:
        """Who is at the far end; empty until it has sent a few samples."""
        health = self._decoder.health()
        if health.counters.get("packets", 0) < _PACKETS_TO_TELL:
            return ""
        return identify(self.settings, self._link.usb, health, self._decoder.sender())

    def why_not_send(self) -> str:
        """Empty if the user's own lines may be sent."""
        protocol, raw = self._decoder.health().protocol, self.raw.latest()[0]
        if self.settings.listen_only:
            return "With --listen-only nothing is sent."
        if device := self._decoder.kind.refuses_lines:
            return f"Lines are never sent to {device}."
        if holds_mavlink(raw[-2048:]):  # Whatever protocol was named.
            return "Lines are never sent to a MAVLink vehicle."
        if not self.settings.allow_send:
            return "To send lines, connect with --allow-send, or tick it in the Connect dialog."
        if protocol == "auto" and look_of(raw) != "text":
            return "This may yet be a MAVLink vehicle. To send to it now, set the protocol to text or binary."
        return "The link is down." if self._loss else ""

    def send_line(self, text: str) -> None:
        """With a newline. Raises InputError."""
        if refusal := self.why_not_send():
            raise InputError(refusal)
        if len(text) > _LONGEST_SENT_LINE:
            raise InputError(f"A line may have {_LONGEST_SENT_LINE} characters, and this has {len(text)}.")
        self._outbox.append((text.encode(errors="replace") + b"\n", self._decoder.sender()))

    def close(self) -> None:
        """Waits a moment for the vehicle to confirm that its rates are back."""
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
        if self._thread.ident is None:
            self._link.close()
        else:  # A call to a dead host can take seconds. The thread closes the link when it returns.
            self._thread.join(_CLOSE_PATIENCE_S if self._loss else None)
        self.stop_recording()

    def _followed_among_several(self) -> str | None:
        """A replay that starts in mid-stream might otherwise lock onto another."""
        health = self._decoder.health()
        if any(":" in vehicle for vehicle in health.vehicles) and len(health.vehicles) > 1:
            return self._decoder.sender()  # Their ids do not tell them apart.
        return health.vehicle if len(health.vehicles) > 1 else None

    def _tell(self, text: str) -> None:
        self._notices.append(fault(Kind.LINK, text))

    def _state(self) -> str:
        if self._closed.is_set():
            return "closed"
        if self._loss:
            return f"disconnected: {self._loss}; trying again"
        return "waiting for data" if time.monotonic() - self._received_s > _SILENCE_S else "connected"

    def _decode_queue(self) -> Batch | None:
        with self._changed:
            chunks, self._loss_queued = self._queue.take(), False
        batch = None
        for run, broken in unbroken_runs(chunks):
            if run:
                decoded = self._decoder.feed(run)
                batch = decoded if batch is None else batch.followed_by(decoded)
            if broken:
                self._decoder.resynchronize()
        if batch is not None:
            self._columns, self.findings = self._decoder.columns(), self._decoder.findings()
            if self.recorder is not None and math.isfinite(batch.until):
                self.recorder.note_timeline(chunks[-1].received_s, batch.until)
        return batch

    def _run(self) -> None:
        try:
            while not self._closed.is_set():
                try:
                    self._receive(_READ_TIMEOUT_S)
                    self._send()
                except OSError as error:
                    self._reconnect(error.strerror or str(error))
            self._say_farewell()
            if not self._loss:
                with suppress(OSError):
                    self._drain()
        finally:
            self._link.close()

    def _say_farewell(self) -> None:
        with self._asking:
            farewell, peer = self._decoder.farewell(), self._decoder.sender()
        if farewell is None:
            return
        chunks: list[Chunk] = []
        with suppress(OSError, InputError):
            while not self._loss and not farewell.finished:
                own = [chunk for chunk in chunks if chunk.sender in (None, peer)]
                for data in farewell.exchange(own, time.monotonic()):
                    self._link.write(data, peer)
                chunks = self._receive(_READ_TIMEOUT_S)
        self.left_undone = farewell.trouble

    def _drain(self) -> None:
        """What the system holds at closing arrived in time to be kept."""
        deadline_s = time.monotonic() + _READ_TIMEOUT_S
        while self._receive(0.0) and time.monotonic() < deadline_s:
            pass

    def _receive(self, timeout_s: float) -> list[Chunk]:
        chunks = self._link.read(timeout_s)
        if not chunks:
            return chunks
        data = b"".join([chunk.data for chunk in chunks])
        self.raw.add(data)
        self._first_byte_s = min(self._first_byte_s, chunks[0].received_s)
        self._received_s = chunks[-1].received_s
        self.received_bytes += len(data)
        if self._loss_told:
            self._loss_told = False
            self._reconnects += 1
            self._tell(f"The link {self.settings.address} is back.")
        self._enqueue(chunks)
        if (drops := self._link.dropped_datagrams()) is not None:
            self._note_system_drops(drops)
        return chunks

    def _note_system_drops(self, drops: int) -> None:
        before, self._system_drops = self._system_drops or 0, drops
        if drops and (not before or len(str(drops)) > len(str(before))):  # Again only as it grows tenfold.
            text = f"Datagrams came faster than they were read, and the system dropped at least {drops}."
            self._tell(text)
            if self.recorder is not None:
                self.recorder.note_loss(text)

    def _send(self) -> None:
        now_s = time.monotonic()
        silent = now_s - self._received_s > _SILENCE_S
        if self.greets and silent and now_s - self._sent_s > _GREETING_PERIOD_S:
            self._outbox.append((greeting(self.settings.protocol), None))
        while self._outbox:
            self._sent_s = now_s
            # If the link is lost, reading says so, after the last bytes that came.
            with suppress(OSError, InputError):
                self._link.write(*self._outbox.popleft())

    def _reconnect(self, cause: str) -> None:
        self._loss = cause.rstrip(".")
        if self._loss_told:  # It opens only to fail again, which is no news and must not eat a core.
            self._closed.wait(_RETRY_S)
        else:
            self._loss_told = True
            self._enqueue([Chunk(b"", time.monotonic())])
            self._tell(f"The link {self.settings.address} was lost: {self._loss}. Trying again.")
        while not self._closed.is_set():
            try:
                self._link.reopen()
            except (InputError, OSError):
                self._closed.wait(_RETRY_S)
            else:
                with self._asking:
                    self._outbox.clear()
                    self._loss = ""
                return

    def _enqueue(self, chunks: list[Chunk]) -> None:
        with self._changed:
            if self.recorder is not None:
                self.recorder.write(chunks)
            dropped_before = self._queue.dropped_bytes
            self._queue.put(chunks)
            self._loss_queued |= not chunks[-1].data
            if self._queue.dropped_bytes and not dropped_before:
                self._tell("Data arrives faster than it is processed, so some was dropped.")
            self._changed.notify_all()
