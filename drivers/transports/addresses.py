"""Finding a network address, and saying why it cannot be used."""

import errno
import socket
from typing import Any

from fusion.errors import InputError


def resolve(host: str, port: int) -> tuple[int, Any]:
    """The family and the socket address, IPv4 if there is one. Raises InputError."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot find the host {host!r}. Check its name, or give its address.") from error
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address


def explain(kind: str, host: str, port: int, error: OSError) -> str:
    """`kind` is udp or tcp."""
    name = kind.upper()
    listening, calling = ("udp", "udpout") if kind == "udp" else ("tcpin", "tcp")
    if error.errno == errno.EADDRINUSE:
        return f"{name} port {port} is in use. Close the program that listens on it, or choose another port."
    if error.errno == errno.EADDRNOTAVAIL:
        return (
            f"{host} is not an address of this computer. Listen on {listening}:0.0.0.0:{port}, "
            f"or call it with {calling}:{host}:{port}."
        )
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"No permission to use {name} port {port}. Choose a port above 1023."
    if isinstance(error, ConnectionRefusedError):
        return f"Nothing listens on {name} {host}:{port}. Start the vehicle or its simulator first."
    if isinstance(error, TimeoutError):
        return f"{name} {host}:{port} does not answer. Check the address and the network."
    return f"Cannot open {name} {host}:{port}: {error.strerror or error}."
