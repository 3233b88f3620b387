"""TCP, calling a server or waiting for one caller."""

import errno
import select
import socket
import sys
import time
from contextlib import suppress

from drivers.transports import Chunk
from drivers.transports.addresses import explain, resolve
from fusion.errors import InputError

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
