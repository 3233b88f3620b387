"""Opening a log and picking its reader by content."""

import gzip
import os
import zlib
from collections.abc import Callable, Iterator
from io import BufferedIOBase, BufferedReader
from itertools import chain
from pathlib import Path

from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.log import Log
from recordings import csv_reader, replay, tlog
from recordings.autopilot import dataflash, ulog
from recordings.summary import slow_imu_warnings

_PIECE_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"

# A test of a file's first bytes, and the reader of its pieces. The first match wins.
_READERS = (
    (ulog.recognizes, ulog.read_ulog),
    (replay.recognizes, replay.read_recording),
    (tlog.recognizes, tlog.read_tlog),
    (dataflash.recognizes, dataflash.read_dataflash),
    (dataflash.recognizes_text, dataflash.read_dataflash_text),
    (csv_reader.recognizes, csv_reader.read_csv),
)


def read(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    progress: Callable[[float], None] | None = None,
) -> Log:
    """Read a log, gzipped or not. Raises InputError, which names the cause.

    `progress` is called with the part read so far, from 0 to 1, and may raise to cancel.
    """
    path = Path(path)
    damage: list[str] = []
    with _open(path) as file:
        pieces = _pieces(path, file, damage, progress or (lambda _: None))
        head = next(pieces, b"")
        if not head:
            raise InputError(f"Cannot read {path}. {damage[0]}" if damage else f"{path} is empty.")
        for recognizes, read_pieces in _READERS:
            if recognizes(head):
                try:
                    log = read_pieces(str(path), chain([head], pieces), options or ReadOptions(), damage)
                except MemoryError as error:
                    raise InputError(f"{path} is too large for the memory that is free.") from error
                log.warnings += slow_imu_warnings(log)
                return log
    raise InputError(f"{path} is not a log that Gyrodeck reads: it is binary, or text that is not UTF-8.")


def _open(path: Path) -> BufferedReader:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a log file in it.")
        return path.open("rb")
    except FileNotFoundError as error:
        raise InputError(f"There is no file {path}.") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def _pieces(
    path: Path, file: BufferedReader, damage: list[str], progress: Callable[[float], None]
) -> Iterator[bytes]:
    """The file's content, unpacked. Damaged packing ends it early, with a warning."""
    size = os.fstat(file.fileno()).st_size if file.seekable() else 0
    stream: BufferedIOBase | None = None
    ended = False
    while not ended:
        piece = bytearray()
        try:
            if stream is None:
                stream = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(_GZIP_MAGIC) else file
            # Unlike read, read1 loses nothing of what came before a fault.
            while not ended and len(piece) < _PIECE_BYTES:
                part = stream.read1(_PIECE_BYTES)
                piece += part
                ended = not part
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            damage.append(f"The gzip data is cut short or damaged near byte {file.tell()} ({error}).")
            ended = True
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
        if piece:
            yield bytes(piece)
        progress(1.0 if ended else min(1.0, file.tell() / size) if size else 0.0)
