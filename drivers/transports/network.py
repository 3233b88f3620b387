"""UDP and TCP, listening or calling."""

import ctypes
import errno
import ipaddress
import os
import select
import socket
import struct
import sys
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from drivers.transports import Chunk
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


_MAX_DATAGRAM_BYTES = 65535
_ADDRESS_BYTES = 128


def datagram_receiver(source: socket.socket) -> Callable[[], tuple[bytes, str]]:
    """For a non-blocking socket: a function like its `recvfrom`, which gives the sender as "host:port".

    `socket.recvfrom` releases the GIL for every datagram, and a busy thread then keeps it for a whole switch
    interval: 200 datagrams a second at the default 5 ms. The C library's own call, through `PyDLL`, keeps it.
    """

    def receive_plainly() -> tuple[bytes, str]:
        data, sender = source.recvfrom(_MAX_DATAGRAM_BYTES)
        return data, f"{sender[0]}:{sender[1]}"

    if sys.platform not in ("linux", "darwin"):
        return receive_plainly
    recvfrom = ctypes.PyDLL(None, use_errno=True).recvfrom
    pointer = ctypes.c_void_p
    recvfrom.argtypes = [ctypes.c_int, pointer, ctypes.c_size_t, ctypes.c_int, pointer, pointer]
    recvfrom.restype = ctypes.c_ssize_t
    data, address = (ctypes.create_string_buffer(size) for size in (_MAX_DATAGRAM_BYTES, _ADDRESS_BYTES))
    data_view, address_view = memoryview(data), memoryview(address)
    address_size = ctypes.c_uint32()
    size_pointer = ctypes.byref(address_size)
    family = source.family

    def receive() -> tuple[bytes, str]:
        address_size.value = _ADDRESS_BYTES
        size = recvfrom(source.fileno(), data, _MAX_DATAGRAM_BYTES, 0, address, size_pointer)
        if size < 0:
            code = ctypes.get_errno()
            raise OSError(code, os.strerror(code))
        return bytes(data_view[:size]), _sender_name(family, bytes(address_view[: address_size.value]))

    return receive


@lru_cache(maxsize=256)
def _sender_name(family: int, address: bytes) -> str:
    """From a C `sockaddr_in` or `sockaddr_in6`."""
    port = int.from_bytes(address[2:4], "big")
    if family == socket.AF_INET:
        return f"{socket.inet_ntop(family, address[4:8])}:{port}"
    scope = int.from_bytes(address[24:28], sys.byteorder)
    return f"{socket.inet_ntop(family, address[8:24])}{f'%{scope}' if scope else ''}:{port}"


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


_CONNECT_TIMEOUT_S = 3.0
_READ_BYTES = 1 << 18
# A peer that loses power says no goodbye. These probes notice within about five seconds.
_KEEPALIVE = {
    "TCP_KEEPIDLE": 2,
    "TCP_KEEPALIVE": 2,
    "TCP_KEEPINTVL": 1,
    "TCP_KEEPCNT": 3,
}
_UNACKNOWLEDGED_MS = 10_000


class TcpTransport:
    """A listener takes one caller at a time, in `read`; until then its writes go nowhere.

    Unless `patient`, a write drops what finds no room.
    """

    def __init__(self, host: str, port: int, *, listen: bool, patient: bool = True) -> None:
        self._patient = patient
        self._listener: socket.socket | None = None
        self._stream: socket.socket | None = None
        family, address = resolve(host, port)
        try:
            opened = socket.socket(family)
            try:
                self._open(opened, address, listen)
            except OSError:
                opened.close()
                raise
        except OSError as error:
            raise InputError(explain("tcp", host, port, error)) from error

    @property
    def connected(self) -> bool:
        return self._stream is not None

    def read(self, timeout_s: float) -> list[Chunk]:
        if self._stream is None:
            if self._listener is None:
                raise OSError(errno.ENOTCONN, "it is closed")
            if not select.select([self._listener], [], [], timeout_s)[0]:
                return []
            try:
                self._stream = self._prepared(self._listener.accept()[0])
            except (BlockingIOError, ConnectionError):  # The caller has left already.
                return []
        if not select.select([self._stream], [], [], timeout_s)[0]:
            return []
        try:
            data = self._stream.recv(_READ_BYTES)
        except BlockingIOError:
            return []
        if not data:
            raise ConnectionResetError(errno.ECONNRESET, "the other side closed the connection")
        return [Chunk(data, time.monotonic())]

    def write(self, data: bytes) -> None:
        while data and self._stream is not None:
            with suppress(BlockingIOError):
                data = data[self._stream.send(data) :]
            if not self._patient:
                return
            if data:
                select.select([], [self._stream], [], 1.0)

    def hang_up(self) -> None:
        """End the connection. A listener then takes the next caller."""
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.close()

    def close(self) -> None:
        self.hang_up()
        listener, self._listener = self._listener, None
        if listener is not None:
            listener.close()

    def _open(self, opened: socket.socket, address: tuple[str, int], listen: bool) -> None:
        if listen:
            if sys.platform != "win32":  # There it would let two programs share the port.
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            opened.bind(address)
            opened.listen(1)
            opened.setblocking(False)
            self._listener = opened
            return
        opened.settimeout(_CONNECT_TIMEOUT_S)
        opened.connect(address)
        # Calling a free local port again and again, the system at last picks that very port for the caller.
        if opened.getsockname() == opened.getpeername():
            raise ConnectionRefusedError
        self._stream = self._prepared(opened)

    def _prepared(self, stream: socket.socket) -> socket.socket:
        stream.setblocking(False)
        options = {"TCP_NODELAY": 1, **_KEEPALIVE}
        if not self._patient:  # No probe is sent while a heartbeat of ours waits to be acknowledged.
            options["TCP_USER_TIMEOUT"] = _UNACKNOWLEDGED_MS
        with suppress(OSError):
            stream.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for name, value in options.items():
            with suppress(OSError, AttributeError):  # Each system knows only some of them.
                stream.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
        return stream
