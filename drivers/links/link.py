"""How a link is spelled, and the one way to its transport."""

import math
import re
from dataclasses import dataclass

from drivers.transports import Chunk, Transport
from drivers.transports.network import TcpTransport, UdpTransport
from drivers.transports.serial_port import SerialTransport, UsbIdentity, list_ports
from fusion.errors import InputError

__all__ = ["Link", "LinkSettings", "list_ports", "open_transport"]

_SPELLING = (
    "Name a serial port (/dev/ttyUSB0, COM3), udp:HOST:PORT to listen, udpout:HOST:PORT to send, "
    "or tcp:HOST:PORT to call a server."
)
_LISTENS = {"udp": True, "udpin": True, "udpout": False, "tcp": False, "tcpin": True}
# Device paths can hold colons too, as under /dev/serial/by-path.
_NETWORK = re.compile(r"([\w.-]{2,}):(.*)")


@dataclass(frozen=True)
class LinkSettings:
    address: str
    baud: int = 115200
    protocol: str = "auto"
    listen_only: bool = False  # Send no byte.
    reset: bool = False  # Restart the board through DTR and RTS whenever its port is opened.
    dtr: bool | None = None  # None suits the line to the board.
    legacy_rates: bool = False  # Allow REQUEST_DATA_STREAM.
    allow_send: bool = False  # Allow the user's own lines on a text or binary link.

    @property
    def scheme(self) -> str:
        """What stands before a network address, such as "udpout"; empty for a serial port."""
        network = _NETWORK.fullmatch(self.address.strip())
        return network[1].lower() if network else ""


class Link:
    """A transport that can be opened again. Every byte that is sent passes `write`.

    Unless `patient`, a write never waits, and drops what finds no room.
    """

    def __init__(self, settings: LinkSettings, transport: Transport, *, patient: bool = True) -> None:
        self._settings = settings
        self._transport = transport
        self._patient = patient
        self._dropped_before = 0

    @property
    def awaits_caller(self) -> bool:
        return isinstance(self._transport, TcpTransport) and not self._transport.connected

    @property
    def usb(self) -> UsbIdentity | None:
        return self._transport.usb if isinstance(self._transport, SerialTransport) else None

    @property
    def warning(self) -> str:
        """What the user should know of the link as it was opened; usually empty."""
        return self._transport.warning if isinstance(self._transport, SerialTransport) else ""

    @property
    def bytes_per_s(self) -> float:
        """The most that it carries, as far as is known. A byte takes ten bits."""
        is_uart = isinstance(self._transport, SerialTransport) and not (self.usb and self.usb.is_native)
        return self._settings.baud / 10 if is_uart else math.inf

    def read(self, timeout_s: float) -> list[Chunk]:
        return self._transport.read(timeout_s)

    def write(self, data: bytes, peer: str | None = None) -> None:
        """A UDP listener answers `peer`, a chunk's sender; with None, the latest sender."""
        if self._settings.listen_only:
            return
        if isinstance(self._transport, UdpTransport):
            self._transport.peer = peer
        self._transport.write(data)

    def dropped_datagrams(self) -> int | None:
        """How many the system had no room for; None if it does not tell, or there are no datagrams."""
        dropped = self._transport.dropped_datagrams() if isinstance(self._transport, UdpTransport) else None
        return None if dropped is None else self._dropped_before + dropped

    def reopen(self) -> None:
        """After a loss. Raises InputError while the link is still away."""
        if isinstance(self._transport, TcpTransport) and self._settings.scheme == "tcpin":
            self._transport.hang_up()
            return
        self._dropped_before = self.dropped_datagrams() or self._dropped_before
        self._transport.close()  # A port held open comes back under another name when replugged.
        self._transport = _open(self._settings, self._patient, again=True)

    def close(self) -> None:
        self._transport.close()


def open_transport(settings: LinkSettings, *, patient: bool = True) -> Link:
    """Open the link that `settings` names. Raises InputError."""
    return Link(settings, _open(settings, patient, again=False), patient=patient)


def _open(settings: LinkSettings, patient: bool, *, again: bool) -> Transport:
    address, scheme = settings.address.strip(), settings.scheme
    if not address or not address.isprintable():
        raise InputError(f"{address!r} is not a link. {_SPELLING}")
    if not scheme:
        if not 0 < settings.baud < 2**31:
            raise InputError(f"{settings.baud} is not a baud rate. Give one such as 115200.")
        return SerialTransport(
            address, settings.baud, dtr=settings.dtr, reset=settings.reset, patient=patient, again=again
        )
    if scheme not in _LISTENS:
        raise InputError(f"{address!r} is not a kind of link that Gyrodeck opens. {_SPELLING}")
    listen = _LISTENS[scheme]
    endpoint = re.fullmatch(r"([^/]*):([0-9]{1,5})", address.partition(":")[2])
    if endpoint is None or not 0 < int(endpoint[2]) < 65536 or not (endpoint[1] or listen):
        example = f"{scheme}:{'0.0.0.0' if listen else '127.0.0.1'}:{5760 if 'tcp' in scheme else 14550}"
        raise InputError(f"{address!r} needs a host and a port from 1 to 65535, as in {example}.")
    kind = TcpTransport if "tcp" in scheme else UdpTransport
    return kind(endpoint[1].strip("[]") or "0.0.0.0", int(endpoint[2]), listen=listen, patient=patient)
