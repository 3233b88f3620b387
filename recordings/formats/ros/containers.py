"""The messages in a bag's three kinds of file. Each is read from its start, and needs no index."""

import bz2
import sqlite3
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, cast

from drivers import limits
from fusion.errors import InputError
from recordings.recorder.file_format import MCAP_MAGIC, MCAP_MESSAGE, MCAP_RECORD
from recordings.unpacking import Budget

ROS1_MAGIC, SQLITE_MAGIC = b"#ROSBAG V2.0\n", b"SQLite format 3\0"
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ZSTD_PIECE_BYTES = 1 << 17

_LENGTH, _ROS1_TIME = struct.Struct("<I"), struct.Struct("<II")
# A message's header, as every writer lays it out: the operation, the connection and the time, in some order.
_ROS1_MESSAGE_HEADER_BYTES = 38


@dataclass(eq=False)
class Topic:
    """`encoding` is `ros1` or `cdr`. `received_ns` are the times at which the recorder got the `messages`."""

    name: str
    type: str
    encoding: str
    definition: str
    messages: list[bytes] = field(default_factory=list)
    received_ns: list[int] = field(default_factory=list)


class DamageError(Exception):
    """The rest of a file, or of a chunk, cannot be read."""


class _Stream:
    def __init__(self, pieces: Iterable[bytes]) -> None:
        self.place = 0
        self._pieces, self._data, self._at = iter(pieces), b"", 0

    def read(self, size: int) -> bytes:
        """Fewer bytes only at the end."""
        if size > limits.MAX_BAG_CHUNK_BYTES:
            raise DamageError
        if self._at + size > len(self._data):
            parts = [self._data[self._at :]]
            missing = size - len(parts[0])
            while missing > 0 and (piece := next(self._pieces, b"")):
                parts.append(piece)
                missing -= len(piece)
            self._data, self._at = b"".join(parts), 0
        taken = self._data[self._at : self._at + size]
        self._at, self.place = self._at + len(taken), self.place + len(taken)
        return taken


class Bag:
    """The topics of one or more files. `damaged` has the place of each fault."""

    def __init__(self, name: str) -> None:
        self.topics: dict[tuple[str, str], Topic] = {}
        self.damaged: list[int] = []
        self._name = name
        self._unpacked_bytes = self._earlier_files_bytes = self._packed_message_bytes = 0
        self._numbered: dict[int, Topic] = {}
        self._schemas: dict[int, tuple[str, str]] = {}

    def read(self, name: str, head: bytes, pieces: Iterable[bytes]) -> None:
        """`pieces` are the whole file, `head` included."""
        if head.startswith(_ZSTD_MAGIC):
            head, pieces = unpacked_head(head), _unpacked_file(name, pieces)
        stream, self._numbered, self._schemas = _Stream(pieces), {}, {}
        try:
            if head.startswith(SQLITE_MAGIC):
                self._read_sqlite(name, pieces)
            elif head.startswith(ROS1_MAGIC):
                self._read_ros1(stream)
            else:
                self._read_mcap(stream)
        except (DamageError, struct.error, KeyError, sqlite3.Error, UnicodeError):
            self.damaged.append(stream.place)
        self._earlier_files_bytes += stream.place

    def _declare(self, number: int, topic: Topic) -> None:
        self._numbered[number] = self.topics.setdefault((topic.name, topic.type), topic)
        if len(self.topics) > limits.MAX_BAG_TOPICS:
            raise InputError(
                f"{self._name} has more than {limits.MAX_BAG_TOPICS:,} topics, which is the limit."
            )

    def _take(self, topic: Topic, received_ns: int, message: bytes) -> None:
        """Pictures and point clouds are passed over. ROS 2 may pack each message by itself."""
        if topic.encoding == "cdr" and message.startswith(_ZSTD_MAGIC):
            self._packed_message_bytes += len(message)
            with suppress(DamageError):  # It then counts as a message that does not fit its type.
                message = _unpacked(message, b"zstd", limits.MAX_BAG_MESSAGE_BYTES + 1)
            self._unpacked_bytes += len(message)
            Budget(self._name, self._packed_message_bytes).spend(self._unpacked_bytes)
        if len(message) <= limits.MAX_BAG_MESSAGE_BYTES:
            topic.messages.append(message)
            topic.received_ns.append(received_ns)

    def _read_chunk(self, packed: bytes, method: bytes, place: int, read: Callable[[bytes], None]) -> None:
        """A chunk that is damaged costs only its own rest."""
        try:
            data = _unpacked(packed, method, limits.MAX_BAG_CHUNK_BYTES)
            self._unpacked_bytes += len(data)
            Budget(self._name, self._earlier_files_bytes + place).spend(self._unpacked_bytes)
            read(data)
        except (DamageError, struct.error, KeyError):
            self.damaged.append(place)

    def _read_ros1(self, stream: _Stream) -> None:
        stream.read(len(ROS1_MAGIC))
        closed = True
        while size := stream.read(4):
            fields = _ros1_fields(stream.read(*_LENGTH.unpack(size)))
            (length,) = _LENGTH.unpack(stream.read(4))
            # A recorder that is killed leaves its last chunk with a length of 0.
            is_open = fields[b"op"] == b"\x05" and not length and not closed
            data = stream.read(limits.MAX_BAG_CHUNK_BYTES if is_open else length)
            if fields[b"op"] == b"\x03":
                closed = any(fields[b"index_pos"])
            elif fields[b"op"] == b"\x05":
                self._read_chunk(data, fields[b"compression"], stream.place, self._read_ros1_records)
            if len(data) < length:
                raise DamageError

    def _read_ros1_records(self, data: bytes) -> None:
        at, layout = 0, b""
        number_at = time_at = operation_at = 0
        while at < len(data):
            start = at + 8 + _LENGTH.unpack_from(data, at)[0]
            end = start + _LENGTH.unpack_from(data, start - 4)[0]
            if end > len(data):
                raise DamageError
            header, at = data[at + 4 : start - 4], end
            # Parsing every header would take as long as deserialising its message.
            if len(header) != _ROS1_MESSAGE_HEADER_BYTES or header[operation_at : operation_at + 4] != layout:
                fields = _ros1_fields(header)
                if fields[b"op"] == b"\x07":
                    declared = _ros1_fields(data[start:end])
                    name, kind, definition = (
                        _text(each)
                        for each in (fields[b"topic"], declared[b"type"], declared[b"message_definition"])
                    )
                    self._declare(
                        _LENGTH.unpack(fields[b"conn"])[0],
                        Topic(name, kind.replace("/", "/msg/", 1), "ros1", definition),
                    )
                if fields[b"op"] != b"\x02":
                    continue
                layout = b"op=\x02"
                operation_at, number_at, time_at = (
                    header.find(key) for key in (layout, b"\0conn=", b"\0time=")
                )
            seconds, nanoseconds = _ROS1_TIME.unpack_from(header, time_at + 6)
            if topic := self._numbered.get(_LENGTH.unpack_from(header, number_at + 6)[0]):
                self._take(topic, seconds * 10**9 + nanoseconds, data[start:end])

    def _read_mcap(self, stream: _Stream) -> None:
        stream.read(len(MCAP_MAGIC))
        while True:
            operation, length = MCAP_RECORD.unpack(stream.read(MCAP_RECORD.size))
            body = stream.read(length)
            if operation in (0x02, 0x0F):  # The footer, or the end of the data.
                return
            if operation == 0x06:
                (method,), at = _mcap_texts(body, 28, 1)
                self._read_chunk(body[at + 8 :], method.encode(), stream.place, self._read_mcap_records)
            elif len(body) == length:
                self._read_mcap_records(MCAP_RECORD.pack(operation, length) + body)

    def _read_mcap_records(self, data: bytes) -> None:
        at = 0
        while at < len(data):
            operation, length = MCAP_RECORD.unpack_from(data, at)
            start, at = at + 9, at + 9 + length
            if at > len(data):
                raise DamageError
            if operation == 0x05:
                number, _, received_ns, _ = MCAP_MESSAGE.unpack_from(data, start)
                if topic := self._numbered.get(number):
                    self._take(topic, received_ns, data[start + MCAP_MESSAGE.size : at])
            elif operation == 0x03:
                (kind, _, definition), _ = _mcap_texts(data, start + 2, 3)
                self._schemas[struct.unpack_from("<H", data, start)[0]] = kind, definition
            elif operation == 0x04:
                (number, schema), ((name, encoding), _) = (
                    struct.unpack_from("<HH", data, start),
                    _mcap_texts(data, start + 4, 2),
                )
                if encoding in ("cdr", "ros1") and schema in self._schemas:
                    kind, definition = self._schemas[schema]
                    kind = kind.replace("/", "/msg/", 1) if kind.count("/") == 1 else kind
                    self._declare(number, Topic(name, kind, encoding, definition))

    def _read_sqlite(self, name: str, pieces: Iterable[bytes]) -> None:
        with closing(_open_database(name, pieces)) as database:
            # The first lets it read what there is of a file that is cut short.
            database.executescript(
                "PRAGMA writable_schema=ON; PRAGMA trusted_schema=OFF; PRAGMA cell_size_check=ON"
            )
            tables = {
                row[0] for row in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            }
            if not {"topics", "messages"} <= tables:
                raise InputError(f"{name} is an SQLite database, but not a ROS 2 bag.")
            definitions: dict[Any, Any] = {}
            if "message_definitions" in tables:
                definitions = dict(
                    database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions")
                )
            for number, topic, kind in database.execute("SELECT id, name, type FROM topics").fetchall():
                self._declare(number, Topic(str(topic), str(kind), "cdr", str(definitions.get(kind, ""))))
            query = "SELECT topic_id, timestamp, data FROM messages NOT INDEXED WHERE length(data) <= ?"
            for number, received_ns, message in database.execute(query, [limits.MAX_BAG_MESSAGE_BYTES]):
                if number in self._numbered and isinstance(received_ns, int) and isinstance(message, bytes):
                    self._take(self._numbered[number], received_ns, message)


def _open_database(name: str, pieces: Iterable[bytes]) -> sqlite3.Connection:
    """A plain file is read where it lies, since it may hold gigabytes of pictures. It is never written to."""
    with suppress(OSError, ValueError):
        if (path := Path(name)).is_file():
            with path.open("rb") as file:
                header = file.read(18)
            if header.startswith(SQLITE_MAGIC) and not _torn_bytes(header, path.stat().st_size):
                return sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
    data, database = bytearray().join(pieces), sqlite3.connect(":memory:")
    # SQLite would fill a torn page with zeros, and give those as the messages' values.
    del data[len(data) - _torn_bytes(bytes(data[:18]), len(data)) :]
    data[18:20] = b"\x01\x01"  # One in memory can have no write-ahead log.
    database.deserialize(data)
    return database


def _torn_bytes(header: bytes, size: int) -> int:
    page_bytes = int.from_bytes(header[16:18], "big")
    return size % (page_bytes if page_bytes >= 512 else 65536)


def _text(raw: bytes) -> str:
    return raw.decode(errors="replace")


def _ros1_fields(header: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(header):
        start, at = at + 4, at + 4 + _LENGTH.unpack_from(header, at)[0]
        key, _, value = header[start:at].partition(b"=")
        fields[key] = value
    return fields


def _mcap_texts(data: bytes, at: int, count: int) -> tuple[list[str], int]:
    texts = []
    for _ in range(count):
        start, at = at + 4, at + 4 + _LENGTH.unpack_from(data, at)[0]
        texts.append(_text(data[start:at]))
    return texts, at


def unpacked_head(head: bytes) -> bytes:
    """A file's first bytes. ROS 2 may pack the whole file with zstd."""
    if head.startswith(_ZSTD_MAGIC):
        with suppress(DamageError):
            return _unpacked(head, b"zstd", _ZSTD_PIECE_BYTES)
    return head


def _unpacked_file(name: str, pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Damage ends it early, and the bag inside then shows that it is cut short."""
    import zstandard

    packed, unpacked_bytes = _Stream(pieces), 0
    reader = zstandard.ZstdDecompressor().stream_reader(cast(BinaryIO, packed), read_across_frames=True)
    with suppress(zstandard.ZstdError):
        while piece := reader.read(_ZSTD_PIECE_BYTES):
            unpacked_bytes += len(piece)
            Budget(name, packed.place).spend(unpacked_bytes)
            yield piece


def _unpacked(packed: bytes, method: bytes, most_bytes: int) -> bytes:
    """As much as there is of a chunk that is cut short."""
    if method in (b"", b"none"):
        return packed
    import lz4.frame
    import zstandard

    try:
        if method == b"zstd":
            return zstandard.ZstdDecompressor().stream_reader(packed).read(most_bytes)
        unpacker = {b"bz2": bz2.BZ2Decompressor, b"lz4": lz4.frame.LZ4FrameDecompressor}[method]()
        return bytes(unpacker.decompress(packed, most_bytes))
    except (OSError, RuntimeError, zstandard.ZstdError) as error:
        raise DamageError from error
