"""UDP, listening on a port or sending to one."""

import errno
import select
import socket
import time
from contextlib import suppress
from typing import Any

from drivers.transports import Chunk
from fusion.errors import InputError

# Systems cap the buffer silently or refuse it, so the sizes are tried in turn.
_RECEIVE_BUFFER_BYTES = (16 << 20, 4 << 20, 1 << 20)
_MAX_DATAGRAM_BYTES = 65535
# A flood must not keep a read from returning.
_MAX_DATAGRAMS_A_READ = 1024


class UdpTransport:
    """When listening, `write` answers the latest sender, and sends nothing until there is one."""

    def __init__(self, host: str, port: int, *, listen: bool) -> None:
        self._listen = listen
        self._latest_sender: Any = None
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"Cannot find the host {host!r}. Check its name, or give its address."
            ) from error
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        try:
            self._socket = _open_socket(family, address, listen)
        except OSError as error:
            raise InputError(_explain(host, port, error)) from error

    def read(self, timeout_s: float) -> list[Chunk]:
        chunks: list[Chunk] = []
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return chunks
        for _ in range(_MAX_DATAGRAMS_A_READ):
            try:
                data, sender = self._socket.recvfrom(_MAX_DATAGRAM_BYTES)
            except BlockingIOError:
                break
            except ConnectionError:  # An earlier datagram of ours found nobody listening.
                continue
            self._latest_sender = sender
            if data:
                chunks.append(Chunk(data, time.monotonic(), f"{sender[0]}:{sender[1]}"))
        return chunks

    def write(self, data: bytes) -> None:
        for _ in range(3):
            try:
                if not self._listen:
                    self._socket.send(data)
                elif self._latest_sender is not None:
                    self._socket.sendto(data, self._latest_sender)
                return
            except BlockingIOError:
                select.select([], [self._socket], [], 1.0)
            except ConnectionError:  # It concerns an earlier datagram; this one has not left yet.
                continue

    def close(self) -> None:
        self._socket.close()


def _open_socket(family: int, address: Any, listen: bool) -> socket.socket:
    opened = socket.socket(family, socket.SOCK_DGRAM)
    try:
        opened.setblocking(False)
        for size in _RECEIVE_BUFFER_BYTES:
            with suppress(OSError):
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
                break
        if listen:
            opened.bind(address)  # With SO_REUSEADDR two programs would silently split the datagrams.
        else:
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            opened.connect(address)
    except OSError:
        opened.close()
        raise
    return opened


def _explain(host: str, port: int, error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        return f"UDP port {port} is in use. Close the program that listens on it, or choose another port."
    if error.errno == errno.EADDRNOTAVAIL:
        return (
            f"{host} is not an address of this computer. Listen on udp:0.0.0.0:{port}, "
            f"or send to it with udpout:{host}:{port}."
        )
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"No permission to use UDP port {port}. Choose a port above 1023."
    return f"Cannot open UDP {host}:{port}: {error.strerror or error}."
