"""Writing files so that a failure leaves nothing half-written."""

import errno
import itertools
import os
import re
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from fusion.errors import InputError

if sys.platform != "win32":
    import fcntl

_DESCRIPTOR = re.compile(r"/dev/std(out|err)|/(dev|proc/self)/fd/\d+")


def is_stream(path: Path) -> bool:
    """A pipe or a device, or a name such as /dev/stdout, whatever it leads to. None can be replaced."""
    return path.exists() and (not path.is_file() or _DESCRIPTOR.fullmatch(path.as_posix()) is not None)


@contextmanager
def atomic_write(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete. Raises InputError."""
    try:
        if is_stream(path):
            with path.open("ab" if path.is_file() else "wb") as stream:  # The shell may have been given >>.
                yield stream
            return
        target = Path(os.path.realpath(path))
        if target.is_symlink():
            raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))
        # A name may take 255 bytes, and a character four of them.
        partial = target.with_name(f".{target.name[:48]}.{secrets.token_hex(4)}.partial")
        try:
            with partial.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            partial.replace(target)
        finally:
            with suppress(OSError):
                partial.unlink()
    except OSError as error:
        if isinstance(error, BrokenPipeError) and _DESCRIPTOR.fullmatch(path.as_posix()):
            raise  # A reader such as `head` has seen enough, which is no fault.
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error


def lock(file: BinaryIO) -> bool:
    """False if another writer has locked the file. Windows and some file systems have no such locks."""
    if sys.platform != "win32":
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


def unlock(file: BinaryIO) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_UN)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror or error}.") from error


def set_aside(path: Path) -> str:
    """Move a damaged file to a free name, so that nothing overwrites it. Returns a sentence on that."""
    names = (path.with_name(f"{path.name}.damaged{number or ''}") for number in itertools.count())
    aside = next(name for name in names if not name.exists())
    try:
        path.rename(aside)
    except OSError as error:
        return f"It could not be moved aside: {error.strerror or error}."
    return f"It is kept as {aside.name}."
