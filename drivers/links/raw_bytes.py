"""The latest bytes of a link as they came, and whether a person could read them."""

import re
import threading
from typing import Literal, TypeAlias

Look: TypeAlias = Literal["nothing", "garbage", "text"]

KEPT_BYTES = 1 << 15
_JUDGED_BYTES = 512
_ESCAPES = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_PADDING = re.compile(r"\n\0+")
_UNREADABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ufffd]")
_BYTES_A_ROW = 16


def look_of(data: bytes) -> Look:
    """At a wrong baud rate about half of all bytes are unprintable. Sound text may hold a few such bytes."""
    text = _ESCAPES.sub("", data[-_JUDGED_BYTES:].decode(errors="replace"))
    text = _PADDING.sub("\n", text)
    if not text:
        return "nothing"
    return "garbage" if len(_UNREADABLE.findall(text)) > 0.12 * len(text) else "text"


def as_lines(data: bytes) -> list[str]:
    """With a dot for each byte that cannot be printed."""
    text = _UNREADABLE.sub("·", _ESCAPES.sub("", data.decode(errors="replace")))
    return re.split(r"\r\n|[\r\n]", text)


def as_hex(data: bytes, first: int) -> list[str]:
    """`first` is the place of the first byte. Rows begin at round places, so they stay put as bytes come."""
    rows = []
    for start in range(-first % _BYTES_A_ROW, len(data), _BYTES_A_ROW):
        row = data[start : start + _BYTES_A_ROW]
        letters = "".join(chr(byte) if 32 <= byte < 127 else "·" for byte in row)
        rows.append(f"{first + start:08x}  {row.hex(' '):47}  {letters}")
    return rows


class RawBytes:
    """One thread adds bytes, and any other may look at them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._data = bytearray()
        self._count = 0

    def add(self, data: bytes) -> None:
        with self._lock:
            self._data += data[-KEPT_BYTES:]
            self._count += len(data)
            del self._data[:-KEPT_BYTES]

    def latest(self) -> tuple[bytes, int]:
        """The bytes that are kept, and how many came before them."""
        with self._lock:
            return bytes(self._data), self._count - len(self._data)
