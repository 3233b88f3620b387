"""UDP, listening on a port or sending to one."""

import errno
import ipaddress
import select
import socket
import struct
import sys
import time
import zlib
from contextlib import suppress
from typing import Any

from drivers.transports import Chunk
from drivers.transports.addresses import explain, resolve
from drivers.transports.datagrams import datagram_receiver
from fusion.errors import InputError

# Systems cap the buffer silently or refuse it, so the sizes are tried in turn.
_RECEIVE_BUFFER_BYTES = (16 << 20, 4 << 20, 1 << 20)
# A flood must not keep a read from returning.
_MAX_DATAGRAMS_A_READ = 1024
# Linux's SO_MEMINFO gives nine counters, of which the last is of dropped datagrams.
_SO_MEMINFO, _MEMINFO = 55, struct.Struct("9I")
# Below the ports that systems hand out by themselves.
_CALLING_PORTS = range(20_000, 32_000)


class UdpTransport:
    """When listening, `write` answers `peer`, or else the latest sender, and nobody until there is one.

    When calling, it reads what comes from any port of that host, or from anyone after a broadcast.
    Unless `patient`, a write that finds no room is dropped.
    """

    def __init__(self, host: str, port: int, *, listen: bool, patient: bool = True) -> None:
        self.peer: str | None = None
        self._listen = listen
        self._patient = patient
        self._latest_sender = ""
        family, address = resolve(host, port)
        self._called = address
        self._only_from = "" if listen or _is_broadcast(family, address) else _answering_host(address[0])
        try:
            self._socket = _open_socket(family, address, listen)
        except OSError as error:
            raise InputError(explain("udp", host, port, error)) from error
        self._receive = datagram_receiver(self._socket)

    def read(self, timeout_s: float) -> list[Chunk]:
        chunks: list[Chunk] = []
        if not select.select([self._socket], [], [], timeout_s)[0]:
            return chunks
        for _ in range(_MAX_DATAGRAMS_A_READ):
            try:
                data, self._latest_sender = self._receive()
            except BlockingIOError:
                break
            except ConnectionError:  # An earlier datagram of ours found nobody listening.
                continue
            except OSError:
                if chunks:  # Hand over what has come; a lasting fault comes again.
                    break
                raise
            if data and self._latest_sender.startswith(self._only_from):
                chunks.append(Chunk(data, time.monotonic(), self._latest_sender))
        return chunks

    def write(self, data: bytes) -> None:
        for _ in range(3):
            try:
                if not self._listen:
                    host = (
                        self._called[0] if self._only_from or not self.peer else self.peer.rsplit(":", 1)[0]
                    )
                    self._socket.sendto(data, (host, *self._called[1:]))
                elif peer := self.peer or self._latest_sender:
                    host, port = peer.rsplit(":", 1)
                    self._socket.sendto(data, resolve(host, int(port))[1])
                return
            except BlockingIOError:
                select.select([], [self._socket], [], 1.0 if self._patient else 0.0)
            except ConnectionError:  # It concerns an earlier datagram; this one has not left yet.
                continue

    def dropped_datagrams(self) -> int | None:
        """How many overflowed the system's buffer; None where the system does not tell."""
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                counters = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
                return int(_MEMINFO.unpack(counters)[-1])
        return None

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
            _bind_as_before(opened, address)
    except OSError:
        opened.close()
        raise
    return opened


def _bind_as_before(caller: socket.socket, called: Any) -> None:
    """Use the same port in every run, if it is free: PX4 keeps answering the first port that called it."""
    host = ipaddress.ip_address(called[0].partition("%")[0])
    local = ("127.0.0.1" if host.version == 4 else "::1") if host.is_loopback else ""
    port = _CALLING_PORTS[zlib.crc32(repr(called[:2]).encode()) % len(_CALLING_PORTS)]
    try:
        caller.bind((local, port if port != called[1] else 0))
    except OSError:
        caller.bind((local, 0))


def _answering_host(called: str) -> str:
    """How the names of its senders begin. This computer answers from any of its loopback addresses."""
    host = ipaddress.ip_address(called.partition("%")[0])
    if host.is_loopback or host.is_unspecified:
        return "127." if host.version == 4 else "::1:"
    return f"{host}:" if host.version == 4 or not host.is_link_local else f"{host}%"


def _is_broadcast(family: int, address: Any) -> bool:
    host = ipaddress.ip_address(address[0].partition("%")[0])
    if host.is_multicast or address[0].endswith(".255"):
        return True
    with socket.socket(family, socket.SOCK_DGRAM) as probe:
        # Connecting sends nothing, and is denied for a broadcast address unless SO_BROADCAST is set.
        return probe.connect_ex(address) == errno.EACCES
