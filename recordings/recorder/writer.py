"""Writing a link's raw bytes to an MCAP file, so that a crash costs at most the last moment."""

import errno
import json
import os
import threading
import time
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import Any, BinaryIO

from drivers.links.link import LinkSettings
from drivers.options import ReadOptions
from drivers.transports import Chunk, ChunkQueue
from fusion.errors import InputError
from fusion.findings import Finding, Kind, fault
from recordings.files import is_stream, lock, unlock
from recordings.recorder import file_format as layout

MAX_QUEUE_BYTES = 128 << 20
MAX_NOTE_CHARACTERS = 10_000
_WRITE_PERIOD_S = 0.2
_SYNC_PERIOD_S = 2.0
_MESSAGE_BYTES = 1 << 18
_MESSAGE_CHUNKS = 4096


@dataclass(frozen=True)
class RecorderStatus:
    """`fault` says why the recording stopped by itself, and is empty otherwise."""

    path: Path
    size_bytes: int
    active: bool
    fault: str = ""


class RecordingWriter:
    """The format alone, with no thread. Each call leaves whole records in the file, or raises OSError."""

    def __init__(
        self,
        file: BinaryIO,
        settings: LinkSettings,
        options: ReadOptions,
        parameters: Mapping[str, Any],
        started_s: float,
        started_unix_s: float,
    ) -> None:
        from mcap.writer import CompressionType, Writer

        self._sink = _Sink(file)
        self._origin_s = started_unix_s - started_s
        self._sequence = 0
        # Every message gets an MCAP chunk of its own, and so a checksum, and is written at once.
        self._writer = Writer(self._sink, chunk_size=1, compression=CompressionType.NONE)  # type: ignore[arg-type]
        self._writer._Writer__chunk_indices = _PackedIndex()  # type: ignore[attr-defined]
        self._writer.start(library="gyrodeck")
        self._writer.add_metadata(layout.RECORDING, {"format_version": str(layout.FORMAT_VERSION)})
        schema = {"type": "object", "properties": {"event": {"type": "string"}}, "required": ["event"]}
        schema_id = self._writer.register_schema("gyrodeck.Event", "jsonschema", json.dumps(schema).encode())
        self._writer.register_channel("/link/bytes", layout.BYTES_ENCODING, 0)
        self._writer.register_channel("/events", "json", schema_id)
        given = options.given()
        start = {"event": "start", "link": asdict(settings), "options": given, "parameters": dict(parameters)}
        self.write_event(started_s, start)

    @property
    def size_bytes(self) -> int:
        return self._sink.written

    def write_chunks(self, chunks: Sequence[Chunk]) -> None:
        for group in _groups(chunks):
            self._write(layout.BYTES_CHANNEL, group[0].received_s, layout.pack_chunks(group))

    def write_event(self, now_s: float, event: Mapping[str, Any]) -> None:
        self._write(layout.EVENTS_CHANNEL, now_s, json.dumps(event, default=_plain).encode())

    def finish(self, now_s: float) -> None:
        self.write_event(now_s, {"event": "end"})
        self._writer.finish()
        self._sink.flush()

    def _write(self, channel: int, when_s: float, data: bytes) -> None:
        time_ns = max(0, round((self._origin_s + when_s) * 1e9))
        self._writer.add_message(channel, time_ns, data, time_ns, self._sequence)
        self._sequence += 1
        self._sink.flush()


class Recorder:
    """Any thread may call it, and only the constructor and `close` wait for the disk.

    Raises InputError if the file cannot be made, or if it exists and `replace` is not set. With
    `replace`, the former file is kept under a numbered name.
    """

    def __init__(
        self,
        path: Path,
        settings: LinkSettings,
        options: ReadOptions,
        parameters: Mapping[str, Any],
        budget_bytes: int | None = None,
        *,
        replace: bool = False,
    ) -> None:
        self._path = path
        self._budget_bytes = budget_bytes
        self._lock = threading.Lock()
        self._queue = ChunkQueue(MAX_QUEUE_BYTES)
        self._events: list[tuple[float, dict[str, Any]]] = []
        self._notices: list[str] = []
        self._anchor: tuple[float, float] | None = None
        self._told_dropped_bytes = 0
        self._fault = ""
        self._closing, self._written = threading.Event(), threading.Event()
        try:
            self._file, kept = _open_alone(path, replace)
            self._notices += [f"{path} existed already, and is kept as {kept.name}."] if kept else []
        except FileExistsError as error:
            raise InputError(f"{path} exists already. Choose another name for the recording.") from error
        except OSError as error:
            raise InputError(f"Cannot record to {path}: {_cause(error)}.") from error
        try:
            self._writer = RecordingWriter(
                self._file, settings, options, parameters, time.monotonic(), time.time()
            )
        except OSError as error:
            self._file.close()
            with suppress(OSError):
                if path.is_file():
                    path.unlink()
            raise InputError(f"Cannot record to {path}: {_cause(error)}.") from error
        # Not a daemon, so that the program's exit waits for the end of the file.
        threading.Thread(target=self._run, name="recorder", daemon=False).start()

    @property
    def status(self) -> RecorderStatus:
        return RecorderStatus(self._path, self._writer.size_bytes, not self._closing.is_set(), self._fault)

    def write(self, chunks: Sequence[Chunk]) -> None:
        with self._lock:
            if not self._closing.is_set():
                self._queue.put(chunks)

    def mark(self, t: float, note: str) -> None:
        """`t` is on the samples' timeline."""
        self._note("marker", t=float(t), note=note[:MAX_NOTE_CHARACTERS], anchor=self._anchor)

    def note_parameters(self, t: float, changes: Mapping[str, Any]) -> None:
        """`t` is on the samples' timeline; minus infinity stands for "before the first sample"."""
        if changes:
            self._note("parameters", t=max(float(t), -1e300), changes=dict(changes), anchor=self._anchor)

    def note_timeline(self, received_s: float, t: float) -> None:
        """The timeline stood at `t` with the chunk of `received_s`.

        A replay that lacks the link's beginning can have another timeline, and moves the markers by this.
        """
        self._anchor = (received_s, t)

    def note_loss(self, sentence: str) -> None:
        """Something that a replay should warn of."""
        self._note("loss", text=sentence)

    def take_notices(self) -> list[Finding]:
        with self._lock:
            notices, self._notices = self._notices, []
        return [fault(Kind.RECORDING, text) for text in notices]

    def close(self, timeout_s: float | None = None) -> None:
        """Write what waits, and the index. After `timeout_s` that goes on in the background."""
        with self._lock:
            self._closing.set()
        self._written.wait(timeout_s)

    def _note(self, kind: str, **details: Any) -> None:
        with self._lock:
            if not self._closing.is_set():
                self._events.append((time.monotonic(), {"event": kind, **details}))

    def _tell(self, sentence: str) -> None:
        with self._lock:
            self._notices.append(sentence)

    def _run(self) -> None:
        # On a thread of its own, since a slow card takes seconds over a sync and writing must go on.
        syncer = threading.Thread(target=self._sync, name="recorder sync", daemon=True)
        syncer.start()
        try:
            while not self._closing.wait(_WRITE_PERIOD_S) and threading.main_thread().is_alive():
                self._write_waiting()
            self._closing.set()
            self._write_waiting()
            self._writer.finish(time.monotonic())
        except Exception as error:
            self._fault = (
                f"The recording stopped: {_cause(error)}. "
                f"{self._path} keeps the {self._writer.size_bytes / 1e6:.1f} MB written until then."
            )
            self._tell(self._fault)
        finally:
            with self._lock:
                self._closing.set()
                self._queue.take()
            unlock(self._file)  # Whoever has waited for `close` may record to the same name at once.
            self._written.set()
            syncer.join()
            with suppress(OSError):
                self._file.close()

    def _sync(self) -> None:
        """Against a power cut; a killed program loses nothing that it has written."""
        last = False
        while not last:
            last = self._written.wait(_SYNC_PERIOD_S)
            with suppress(OSError):  # Pipes and some file systems cannot.
                os.fsync(self._file.fileno())

    def _write_waiting(self) -> None:
        with self._lock:
            chunks, dropped_bytes = self._queue.take(), self._queue.dropped_bytes
            events, self._events = self._events, []
        self._writer.write_chunks(chunks)
        if dropped_bytes > self._told_dropped_bytes:
            text = f"The disk was too slow: {dropped_bytes - self._told_dropped_bytes} bytes went unrecorded."
            events.append((time.monotonic(), {"event": "loss", "text": text}))
            self._tell(text)
            self._told_dropped_bytes = dropped_bytes
        for when_s, event in events:
            self._writer.write_event(when_s, event)
        if self._budget_bytes is not None and self._writer.size_bytes > self._budget_bytes:
            self._budget_bytes = None
            self._tell(
                f"The recording {self._path} has passed the size budget, at "
                f"{self._writer.size_bytes / 1e6:.1f} MB. It goes on, and nothing is deleted."
            )


class _Sink:
    """Gathers the library's small writes into one, and knows its place even in a pipe."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._pending = bytearray()
        self.written = 0

    def write(self, data: bytes) -> None:
        self._pending += data

    def tell(self) -> int:
        return self.written + len(self._pending)

    def flush(self) -> None:
        while self._pending:
            size = self._file.write(self._pending)
            del self._pending[:size]
            self.written += size


class _PackedIndex:
    """Stands in for the library's list of chunk indices, whose objects would take 9 MB for each hour."""

    def __init__(self) -> None:
        from mcap.data_stream import RecordBuilder

        self._builder = RecordBuilder()
        self._packer = zlib.compressobj()
        self._packed = bytearray()

    def append(self, index: Any) -> None:
        index.write(self._builder)
        self._packed += self._packer.compress(self._builder.end())

    def __iter__(self) -> Iterator["_PackedIndex"]:
        yield self  # One entry, which writes them all.

    def write(self, summary: Any) -> None:
        summary.write(zlib.decompress(self._packed + self._packer.flush()))


def _open_alone(path: Path, replace: bool) -> tuple[BinaryIO, Path | None]:
    """An empty file, and where a former one is now. Raises InputError if that is in use, or else OSError."""
    file: BinaryIO = path.open("ab" if replace else "xb", buffering=0)
    kept = None
    try:
        if path.is_file() and not lock(file):
            raise InputError(f"{path} is being recorded to already. Name another output.")
        if not is_stream(path) and path.stat().st_size:
            file.close()  # Windows renames no file that is open.
            target = Path(os.path.realpath(path))
            names = (target.with_name(f"{target.stem}.{number}{target.suffix}") for number in count(1))
            kept = target.rename(next(name for name in names if not os.path.lexists(name)))
            file = _open_alone(target, replace=False)[0]
        elif path.is_file():
            file.truncate(0)
    except BaseException:
        file.close()
        raise
    return file, kept


def _groups(chunks: Sequence[Chunk]) -> Iterator[Sequence[Chunk]]:
    first = size = 0
    for end, chunk in enumerate(chunks, 1):
        size += len(chunk.data)
        if size >= _MESSAGE_BYTES or end - first == _MESSAGE_CHUNKS or end == len(chunks):
            yield chunks[first:end]
            first, size = end, 0


def _plain(value: Any) -> Any:
    return value.tolist()  # A numpy number or array.


def _cause(error: Exception) -> str:
    if not isinstance(error, OSError):
        return f"{type(error).__name__}: {error}"
    if error.errno == errno.ENOSPC:
        return "the disk is full"
    if error.errno == errno.EFBIG:
        return "the disk is full, or allows no larger file"
    return error.strerror or str(error)
