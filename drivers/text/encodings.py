"""Text as people save it: any usual encoding, and any line end."""

import codecs
import re
from collections.abc import Iterable, Iterator

from fusion.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_RETURNS = re.compile(rb"\r+\n?")
_SIGNS = "°²³µμ·±×−–—‘’“”…€º\xa0"
_SAMPLE_BYTES = 1 << 16


def decode_text(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text with \\n for line ends, and the name of its encoding. Raises InputError."""
    name = detect_encoding(data, encoding)
    try:
        text = data.decode(name)
    except UnicodeError as error:
        raise InputError(f"The text is not valid {name} ({error}). Save it as UTF-8.") from error
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff")), name.removesuffix("-sig")


def detect_encoding(head: bytes, given: str | None = None) -> str:
    """The codec for text that starts so. A byte-order mark outranks the given name."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if given is not None:
        try:
            b"\n".decode(given, "replace")
        except (LookupError, ValueError) as error:
            raise InputError(f"There is no encoding {given!r}. Try utf-8, cp1252, cp932 or gbk.") from error
        name = codecs.lookup(given).name
        return name if name not in ("utf-16", "utf-32") else name + ("-be" if head[:1] == b"\0" else "-le")
    sample = head[:4096].rstrip(b"\0")
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 4, 20 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    if head.isascii():
        return "utf-8"
    lines = head.splitlines()
    # The last line may end inside a character, and noise from a starting board is in no encoding.
    lines = lines[:-1] if len(head) >= _SAMPLE_BYTES else lines
    foreign = b"\n".join(line for line in lines if not line.isascii() and not _CONTROL.search(line))
    try:
        foreign.decode()
    except UnicodeDecodeError:
        return _legacy_encoding(
            foreign[:_SAMPLE_BYTES].rpartition(b"\n")[0] if foreign[_SAMPLE_BYTES:] else foreign
        )
    return "utf-8"


def as_utf8(pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    """The pieces of a text, recoded. What the encoding does not allow becomes U+FFFD."""
    if encoding == "utf-8":
        yield from pieces
        return
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    for piece in pieces:
        yield decoder.decode(piece).encode(errors="replace")


class LineEnds:
    """Turns CR, CRLF and CRCRLF into LF, wherever the pieces are cut."""

    def __init__(self) -> None:
        self._after_return = False

    def unify(self, data: bytes) -> bytes:
        if not data or not (self._after_return or b"\r" in data):
            return data
        continued, self._after_return = self._after_return, data.endswith(b"\r")
        if continued:
            data = data.lstrip(b"\r").removeprefix(b"\n")
        if data.count(b"\r") == data.count(b"\r\n"):
            return data.replace(b"\r", b"")
        return _RETURNS.sub(b"\n", data)


def _legacy_encoding(data: bytes) -> str:
    """A header has too few signs for statistics, so first ask which usual code page makes sense of them."""
    shares = {name: _plausible_share(data, name) for name in ("cp1252", "cp932", "gbk")}
    best = max(shares, key=shares.__getitem__)
    if shares[best] >= 0.8:
        return best
    from charset_normalizer import from_bytes

    match = from_bytes(
        data, cp_isolation=["cp1250", "cp1251", "cp1252", "cp932", "cp949", "gbk", "big5"]
    ).best()
    return match.encoding if match else "utf-8"


def _plausible_share(data: bytes, encoding: str) -> float:
    try:
        runs = re.findall(r"[^\x00-\x7f]+", data.decode(encoding))
    except UnicodeDecodeError:
        return 0.0
    if encoding == "cp1252":
        plausible = sum(
            len(run)
            for run in runs
            if len(run) <= 3 and all(sign in _SIGNS or sign.islower() or run.isupper() for sign in run)
        )
    else:
        plausible = sum(
            _is_common(sign.encode(encoding, "replace"), encoding) for run in runs for sign in run
        )
    return plausible / max(1, sum(map(len, runs)))


def _is_common(code: bytes, encoding: str) -> bool:
    """Whether the code is a sign, a kana or a character of the first level, which is in daily use."""
    if len(code) != 2:
        return False
    return code[0] <= 0x98 if encoding == "cp932" else 0xA1 <= code[0] <= 0xD9 and code[1] >= 0xA1
