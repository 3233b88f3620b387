"""What the program asks of the operating system: the user's folder, the signals to end, and the heap."""

import ctypes
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # From glibc's malloc.h.
_LARGE_ARRAY_BYTES = 4 << 20  # Above a slice's temporaries, which are quicker when their pages are reused.
_KEPT_FREE_BYTES = 64 << 20


def user_folder() -> Path:
    """The platform's data folder for Gyrodeck, or GYRODECK_HOME where that is set. It may not exist yet."""
    return Path(os.environ.get("GYRODECK_HOME") or platformdirs.user_data_dir("gyrodeck", appauthor=False))


@contextmanager
def ending_signals_handled(handler: Callable[[], object]) -> Iterator[None]:
    """`handler` can run between any two lines of the main thread, so it must take no lock."""
    numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # Not under nohup.
        numbers.append(signal.SIGHUP)
    former = {number: signal.signal(number, lambda *_: handler()) for number in numbers}
    try:
        yield
    finally:
        for number, each in former.items():
            signal.signal(number, each)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


def prepare_heap() -> None:
    """Call it before any thread starts.

    Left alone, glibc gives each thread a heap whose free end cannot be released, and comes to put arrays of
    up to 32 MB there. Over hours of re-runs those ends add up to 300 MB.
    """
    _call_glibc("mallopt", _M_ARENA_MAX, 1)
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, _LARGE_ARRAY_BYTES)
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)  # The line above stops this one adapting.


def release_freed_memory() -> None:
    """glibc keeps the small blocks that a log was read in, which come to as much again as its samples."""
    _call_glibc("malloc_trim", 0)
