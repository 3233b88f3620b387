"""Protocols turn bytes into rows, and rows into packets."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pkgutil import resolve_name
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from fusion.errors import InputError
from fusion.findings import Finding

if TYPE_CHECKING:  # The command line reads PROTOCOL_NAMES, and should not wait for numpy.
    from drivers.assembler import Rows
    from drivers.options import ReadOptions
    from drivers.tally import Tally
    from drivers.transports import Chunk
    from fusion.samples import Table

# Each protocol's classes, which are imported when they are first needed. Not every one can be sent.
_PARSERS = {
    "text": "text:TextLinkParser",
    "binary": "binary:BinaryParser",
    "mavlink": "mavlink.link:MavlinkParser",
    "witmotion": "witmotion:WitMotionParser",
}
_ENCODERS = {
    "text": "text:TextEncoder",
    "binary": "binary:BinaryEncoder",
    "mavlink": "mavlink.link:MavlinkEncoder",
}
READABLE_PROTOCOLS, PROTOCOL_NAMES = tuple(_PARSERS), tuple(_ENCODERS)
# With its IP and UDP headers this fits one Ethernet frame.
MAX_DATAGRAM_BYTES = 1400


class Line(NamedTuple):
    """What requests have to go by: the bytes a second that the link carries, and --legacy-rates."""

    bytes_per_s: float = math.inf
    legacy_rates: bool = False


class Farewell(Protocol):
    """A last exchange, which leaves the vehicle as it was found."""

    @property
    def finished(self) -> bool: ...

    @property
    def trouble(self) -> str:
        """What is not known to be as it was; empty if all is."""

    def exchange(self, chunks: "Sequence[Chunk]", now_s: float) -> list[bytes]:
        """Take what the vehicle has sent, and give the packets that are due."""


class Parser(ABC):
    """Turns chunks into rows. How the chunks are grouped into calls of `feed` must change nothing.

    The attributes are read after each call. A parser that has its own assigns them in its constructor.
    """

    name: str
    # A harmless packet, from which a waiting device learns that we are there.
    greeting: bytes = b"\0"
    # Whether `outgoing` greets a silent device by itself.
    greets: bool = False
    # What the device is called, if it could take the user's own lines for commands.
    refuses_lines: str = ""
    # Whether it takes the chunks of all senders, and chooses a vehicle among them itself.
    chooses_vehicle: bool = False
    # Whether the columns' meaning is guessed, and whether the sensor's axes are.
    guesses_columns: bool = False
    guesses_axes: bool = False
    # What the places of its rows and faults count: "line" or "byte".
    place: str = "byte"
    # How far behind the newest stamp another stream's sample may come, and still keep its own time.
    reorder_s: float = 0.0
    # The periods after which its stamps can wrap; None for those of all usual counters.
    wrap_periods_s: Sequence[float] | None = None
    # Its sensors' axes, as the option spells them, where they are not forward, right and down.
    axes: str | None = None
    # The last few messages that the device printed for people.
    device_text: Iterable[str] = ()
    # All that were heard and the one that is followed, as the option `vehicle` spells them.
    vehicles: Sequence[str] = ()
    vehicle: str | None = None
    # The followed vehicle's UDP address, where the parser is fed by several senders.
    sender: str | None = None
    # By stream: the rate that the vehicle was asked for, and the packets known to be lost.
    requested_hz: Mapping[str, float] = MappingProxyType({})
    lost: Mapping[str, int] = MappingProxyType({})
    # Why the rates are no higher, and whether they are too low to fuse well.
    rates_note: str = ""
    rates_alarm: bool = False
    # What the sender says that it is, if the protocol has a way, and whether it says that it is simulated.
    device: str = ""
    simulated: bool = False
    airframe: str = ""

    @abstractmethod
    def __init__(self, options: "ReadOptions", findings: "Tally") -> None: ...

    @abstractmethod
    def feed(self, chunks: "Sequence[Chunk]") -> "list[Rows]":
        """The rows that the chunks complete, in the order of their arrival."""

    def flush(self) -> "list[Rows]":
        """The rows still held back, at the end of the link."""
        return []

    @abstractmethod
    def resynchronize(self) -> None:
        """Forget the unfinished packet, since bytes were lost."""

    def restart(self) -> None:
        """The next chunk is the first that a restarted device has sent."""
        self.resynchronize()

    def advice(self) -> str:
        """Why the input cannot be read at present and what settles it; empty if it can."""
        return ""

    def outgoing(self, now_s: float, line: Line) -> list[bytes]:
        """The packets that are due to be sent to the vehicle. Calling it changes no row."""
        return []

    def farewell(self) -> Farewell | None:
        """Ends `outgoing`, and gives what undoes it. Any thread may call it, between those calls."""
        return None

    def form(self) -> list[Finding]:
        """What form the input was taken to have; none for the protocol's usual one."""
        return []

    def header(self) -> str | None:
        """The column names in force, as the option `columns` spells them, if the protocol has a header."""
        return None


class Encoder(Protocol):
    def encode(self, table: "Table") -> list[bytes]:
        """A wide table (NaN for an empty cell) as packets, each fit for one datagram."""


def parser_class(name: str) -> type[Parser]:
    """Raises InputError. Until a link's protocol is known, which is "auto", it is read as text."""
    found: type[Parser] = _load(name, _PARSERS)
    return found


def make_parser(name: str, options: "ReadOptions", findings: "Tally") -> Parser:
    parser = parser_class(name)(options, findings)
    findings.place = parser.place
    return parser


def make_encoder(name: str) -> Encoder:
    """With nothing to detect, the name "auto" stands for text."""
    encoder: Encoder = _load(name, _ENCODERS)()
    return encoder


def _load(name: str, classes: Mapping[str, str]) -> Any:
    if name not in ("auto", *classes):
        raise InputError(f"There is no protocol {name!r}. Choose from: auto, {', '.join(classes)}.")
    return resolve_name(f"{__name__}.{classes.get(name, classes['text'])}")
