"""Receiving datagrams without giving the GIL away.

`socket.recvfrom` releases it for every datagram, and a busy thread then keeps it for a whole switch
interval: 200 datagrams a second at the default 5 ms. The C library's own call, through `PyDLL`, keeps it.
"""

import ctypes
import os
import socket
import sys
from collections.abc import Callable
from functools import lru_cache

_MAX_DATAGRAM_BYTES = 65535
_ADDRESS_BYTES = 128


def datagram_receiver(source: socket.socket) -> Callable[[], tuple[bytes, str]]:
    """For a non-blocking socket: a function like its `recvfrom`, which gives the sender as "host:port"."""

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
