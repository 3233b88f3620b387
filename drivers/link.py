"""How a link is spelled, and opening its transport."""

import re
from dataclasses import dataclass

from drivers.transports import Transport
from drivers.transports.serial_port import SerialTransport, list_ports
from drivers.transports.udp import UdpTransport
from fusion.errors import InputError

__all__ = ["LinkSettings", "list_ports", "open_transport"]

_SPELLING = "Name a serial port (/dev/ttyUSB0, COM3), udp:HOST:PORT to listen, or udpout:HOST:PORT to send."
_LISTENS = {"udp": True, "udpin": True, "udpout": False}


@dataclass(frozen=True)
class LinkSettings:
    address: str
    baud: int = 115200
    protocol: str = "auto"
    listen_only: bool = False  # Send no byte.
    reset: bool = False  # Restart the board through DTR when the port first opens.


def open_transport(settings: LinkSettings) -> Transport:
    """Open the link that `settings` names. Raises InputError."""
    address = settings.address.strip()
    if not address or not address.isprintable():
        raise InputError(f"{address!r} is not a link. {_SPELLING}")
    # Device paths can hold colons too, as under /dev/serial/by-path.
    network = re.fullmatch(r"([\w.-]{2,}):(.*)", address)
    if network is None:
        if not 0 < settings.baud < 2**31:
            raise InputError(f"{settings.baud} is not a baud rate. Give one such as 115200.")
        return SerialTransport(address, settings.baud)
    scheme = network[1].lower()
    if scheme not in _LISTENS:
        raise InputError(f"{address!r} is not a kind of link that Gyrodeck opens. {_SPELLING}")
    listen = _LISTENS[scheme]
    endpoint = re.fullmatch(r"([^/]*):([0-9]{1,5})", network[2])
    if endpoint is None or not 0 < int(endpoint[2]) < 65536 or not (endpoint[1] or listen):
        example = f"{scheme}:{'0.0.0.0' if listen else '127.0.0.1'}:14550"
        raise InputError(f"{address!r} needs a host and a port from 1 to 65535, as in {example}.")
    return UdpTransport(endpoint[1].strip("[]") or "0.0.0.0", int(endpoint[2]), listen=listen)
