"""UDP has no connection: making a peer talk, and knowing which sender to answer."""

from collections.abc import Sequence
from functools import cache

from drivers.decoder import Decoder
from drivers.transports import Chunk

# Where a MAVLink frame has its system and component, by its first byte.
_SOURCE_AT = {b"\xfe": slice(3, 5), b"\xfd": slice(5, 7)}
_MOVED_AFTER_S = 2.0


@cache
def greeting(protocol: str) -> bytes:
    """A harmless datagram, from which a listening vehicle learns our address."""
    if protocol in ("text", "binary"):
        return b"\n" if protocol == "text" else b"\0"
    return b"".join(Decoder("mavlink").outgoing(0.0))  # With no vehicle known, only our heartbeat is due.


class PeerFinder:
    """`peer` is the sender of the vehicle that is followed, or None while that is not known."""

    def __init__(self, wanted: str | None) -> None:
        self._wanted = wanted
        self.peer: str | None = None
        self._heard_s = 0.0
        self._vehicle: str | None = None

    def note(self, chunks: Sequence[Chunk], decoder: Decoder) -> None:
        """Take the chunks that the decoder has just been fed."""
        vehicle = self._wanted if ":" in (self._wanted or "") else decoder.health().vehicle
        if vehicle and ":" in vehicle:  # It is known by its address.
            self.peer = vehicle
            return
        if vehicle != self._vehicle:
            self._vehicle, self.peer = vehicle, None
        parts = (vehicle or "").split("/")
        if not all(part.isdecimal() and int(part) < 256 for part in parts):
            return
        source = bytes(map(int, parts))
        for data, received_s, sender in chunks:
            if sender == self.peer:
                self._heard_s = received_s
            elif self.peer is None or received_s - self._heard_s > _MOVED_AFTER_S:
                place = _SOURCE_AT.get(data[:1])
                if place is not None and data[place].startswith(source):
                    self.peer, self._heard_s = sender, received_s
