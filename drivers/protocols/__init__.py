"""Protocols turn bytes into rows, and rows into packets."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Protocol

from fusion.errors import InputError

if TYPE_CHECKING:  # The command line reads PROTOCOL_NAMES, and should not wait for numpy.
    from drivers.assembler import Rows
    from drivers.findings import Findings
    from drivers.options import ReadOptions
    from drivers.transports import Chunk
    from fusion.samples import Table

PROTOCOL_NAMES = ("text",)


class Parser(Protocol):
    name: str

    @property
    def device_text(self) -> Iterable[str]:
        """The last few messages that the device printed for people."""

    def feed(self, chunks: "Sequence[Chunk]") -> "list[Rows]": ...

    def flush(self) -> "list[Rows]": ...

    def resynchronize(self) -> None:
        """Forget the unfinished packet, since bytes were lost."""

    def advice(self) -> str:
        """Why the input cannot be read at present and what settles it; empty if it can."""


class Encoder(Protocol):
    def encode(self, table: "Table") -> list[bytes]:
        """A wide table (NaN for an empty cell) as packets, each fit for one datagram."""


def make_parser(name: str, options: "ReadOptions", findings: "Findings") -> Parser:
    from drivers.protocols.text_link import TextLinkParser

    _check_name(name)
    return TextLinkParser(options, findings)


def make_encoder(name: str) -> Encoder:
    from drivers.protocols.text_encoder import TextEncoder

    _check_name(name)
    return TextEncoder()


def _check_name(name: str) -> None:
    if name not in ("auto", *PROTOCOL_NAMES):
        raise InputError(f"There is no protocol {name!r}. Choose from: auto, {', '.join(PROTOCOL_NAMES)}.")
