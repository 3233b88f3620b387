"""A file's content in pieces, unpacked within limits; and the files in a folder or a zip."""

import copy
import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from io import BufferedIOBase, BufferedReader
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import NamedTuple, cast

from drivers import limits
from fusion.errors import InputError
from fusion.findings import Finding, Kind, fault

_PIECE_BYTES = 1 << 20
_GZIP_MAGIC = b"\x1f\x8b"
_ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")
_PACKING_FAULTS = (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile)
# What a member takes in a zip's directory, generously.
_ENTRY_BYTES = 1024
# EuRoC, TUM VI and like data sets have a folder for each sensor, with a file of this name in each.
_DATA_SET_IMU = ("mav0", "imu0", "data.csv")


class Member(NamedTuple):
    """A file that can be read. `name` is for messages, and `stem` is its own name with no ending."""

    name: str
    stem: str
    size: int
    open: Callable[[], BufferedIOBase]
    budget: "Budget"

    def head(self) -> bytes:
        """Its first piece. A pipe can be read only once, and so gives none."""
        with closing(self.pieces([])) as pieces:
            return next(pieces, b"") if self.size else b""

    def pieces(
        self, damage: list[Finding], progress: Callable[[float], None] | None = None
    ) -> Generator[bytes, None, None]:
        """The content, unpacked. Damaged packing ends it early, with a finding added to `damage`."""
        with _refusing(self.name), self.open() as opened:
            file = cast(BufferedReader, opened)
            stream: BufferedIOBase | None = None
            ended = measured = False
            unpacked = 0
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
                except _PACKING_FAULTS as error:
                    packing = "gzip" if isinstance(stream, gzip.GzipFile) else "zip"
                    where = f" near byte {file.tell()}" if file.seekable() else ""
                    damage.append(
                        fault(Kind.DAMAGE, f"The {packing} data is cut short or damaged{where} ({error}).")
                    )
                    ended = True
                if not isinstance(stream, BufferedReader):
                    self.budget.spend(len(piece))
                    unpacked += len(piece)
                    # Reading takes several times the memory of the text, so see first where this ends.
                    if unpacked > limits.FREE_UNPACKED_BYTES // 8 and self.size and not measured:
                        measured = file.seekable() and unpacked > limits.MAX_PACKING_RATIO * file.tell()
                        if measured:
                            self._measure()
                if piece:
                    yield bytes(piece)
                if progress:
                    progress(1.0 if ended else min(1.0, file.tell() / self.size) if self.size else 0.0)

    def _measure(self) -> None:
        """Unpack it all and keep nothing. Raises InputError if that passes the budget."""
        budget = self.budget.afresh()
        with self.open() as opened, suppress(*_PACKING_FAULTS), gzip.GzipFile(fileobj=opened) as stream:
            while piece := stream.read(_PIECE_BYTES):
                budget.spend(len(piece))


class Budget:
    """The bytes that one input may unpack to, over all its members and layers."""

    def __init__(self, name: str, packed_bytes: int) -> None:
        self._name = name
        allowed = max(limits.FREE_UNPACKED_BYTES, limits.MAX_PACKING_RATIO * packed_bytes)
        self._allowed = min(limits.MAX_UNPACKED_BYTES, allowed) if packed_bytes else limits.MAX_UNPACKED_BYTES
        self._spent = 0

    def afresh(self) -> "Budget":
        twin = copy.copy(self)
        twin._spent = 0
        return twin

    def spend(self, byte_count: int) -> None:
        self._spent += byte_count
        if self._spent > self._allowed:
            raise InputError(
                f"{self._name} unpacks to more than {self._allowed >> 20:,} MiB, which is the limit for a "
                "file of its size. If it is a real log, unpack it first."
            )


@contextmanager
def members(path: Path) -> Iterator[list[Member]]:
    """The file itself, or those in the folder or zip. Nothing is written to disk. Raises InputError."""
    with _refusing(str(path)):
        if path.is_dir():
            found, archive = _in_folder(path), None
        else:
            size = path.stat().st_size if path.is_file() or not path.exists() else 0
            budget = Budget(str(path), size)
            archive = _open_zip(path) if size else None
            found = [Member(str(path), _stem(path.name), size, partial(_open_file, path), budget)]
    if archive is None:
        yield found
        return
    with archive:
        entries = archive.infolist()
        _check_count(path, len(entries))
        entries = [
            entry for entry in entries if not entry.filename.endswith("/") and _is_shown(entry.filename)
        ]
        imus = [entry for entry in entries if PurePosixPath(entry.filename).parts[-2:] == _DATA_SET_IMU[1:]]
        entries = imus or entries
        Budget(str(path), size).spend(sum(entry.file_size for entry in entries))
        yield [
            Member(
                f"{entry.filename} in {path}",
                _stem(entry.filename),
                entry.file_size,
                partial(_open_entry, archive, entry),
                budget,
            )
            for entry in entries
        ]


def _in_folder(path: Path) -> list[Member]:
    with os.scandir(path) as listing:
        entries = list(islice(listing, limits.MAX_ARCHIVE_MEMBERS + 1))
    _check_count(path, len(entries))
    files = sorted(
        (Path(entry), entry.stat().st_size) for entry in entries if entry.is_file() and _is_shown(entry.name)
    )
    for depth in range(3 if re.fullmatch(r"imu\d", path.resolve().name) else 2):
        if (table := path.joinpath(*_DATA_SET_IMU[depth:])).is_file():
            files = [(table, table.stat().st_size)]
    budget = Budget(str(path), sum(size for _, size in files))
    return [
        Member(str(file), _stem(file.name), size, partial(_open_file, file), budget) for file, size in files
    ]


def _open_file(path: Path) -> BufferedIOBase:
    return path.open("rb")


def _open_zip(path: Path) -> zipfile.ZipFile | None:
    """None for a file that is no zip, or is an office document."""
    with path.open("rb") as file:
        if not file.read(4).startswith(_ZIP_MAGICS):
            return None
        # The directory is read whole, so its count and size are checked first.
        file.seek(max(0, path.stat().st_size - 65558))
        _, found, end = file.read().rpartition(_ZIP_MAGICS[1])
    if found and len(end) >= 12:
        count, directory_bytes = int.from_bytes(end[6:8], "little"), int.from_bytes(end[8:12], "little")
        _check_count(path, max(count, directory_bytes // _ENTRY_BYTES))
    try:
        archive = zipfile.ZipFile(path)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path} is a zip that is cut short or damaged ({error}).") from error
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        archive.close()
        Budget(str(path), path.stat().st_size).spend(sum(entry.file_size for entry in archive.infolist()))
        return None
    return archive


def _open_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> BufferedIOBase:
    name = f"{entry.filename} in {archive.filename}"
    if entry.flag_bits & 1:
        raise InputError(f"{name} is encrypted. Unpack it first.")
    # The other methods unpack a whole block at once, however large it turns out.
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{name} is packed with an unusual method. Unpack it first.")
    try:
        return cast(BufferedIOBase, archive.open(entry))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{name} is damaged ({error}).") from error


def _check_count(path: Path, count: int) -> None:
    if count > limits.MAX_ARCHIVE_MEMBERS:
        raise InputError(
            f"{path} holds more than {limits.MAX_ARCHIVE_MEMBERS:,} files, which is the limit. Name one log."
        )


def _is_shown(name: str) -> bool:
    return not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)


def _stem(name: str) -> str:
    return PurePosixPath(name.replace("\\", "/").removesuffix(".gz")).stem


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    try:
        yield
    except InterruptedError:  # How a caller's `progress` cancels.
        raise
    except FileNotFoundError as error:
        raise InputError(f"There is no file {name}.") from error
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror or error}.") from error
