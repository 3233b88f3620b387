"""Handing freed memory back to the system, where the C library would keep it."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # From glibc's malloc.h.
_LARGE_ARRAY_BYTES = 4 << 20  # Above a slice's temporaries, which are quicker when their pages are reused.
_KEPT_FREE_BYTES = 64 << 20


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
