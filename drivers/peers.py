"""UDP has no connection, so a peer that listens must be made to talk."""

from functools import cache

from drivers.decoder import Decoder


@cache
def greeting(protocol: str) -> bytes:
    """A harmless datagram, from which a listening vehicle learns our address."""
    if protocol in ("text", "binary"):
        return b"\n" if protocol == "text" else b"\0"
    return b"".join(Decoder("mavlink").outgoing(0.0))  # With no vehicle known, only our heartbeat is due.
