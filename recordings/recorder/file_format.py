"""What a recording holds. docs/recording.md describes the same for other programs."""

import json
import struct
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from drivers.transports import Chunk

FORMAT_VERSION = 1
MCAP_MAGIC = b"\x89MCAP0\r\n"
# A record begins with its opcode and length, and a message with its channel, sequence number and two times.
MCAP_RECORD, MCAP_MESSAGE = struct.Struct("<BQ"), struct.Struct("<HIQQ")
# The names of the metadata record that follows the header, in our two kinds of MCAP file.
RECORDING, ESTIMATES = "gyrodeck.recording", "gyrodeck.estimates"
# Channels are registered in this order, so these are their ids.
BYTES_CHANNEL, EVENTS_CHANNEL = 1, 2
BYTES_ENCODING = "gyrodeck.bytes"

_COUNTS = struct.Struct("<II")
_ARRIVAL = np.dtype([("received_s", "<f8"), ("size", "<u4"), ("sender", "<u2")])


def pack_chunks(chunks: Sequence[Chunk]) -> bytes:
    """Up to 65,536 chunks as one message: a message for each would cost more than receiving them."""
    senders: dict[str | None, int] = {}
    rows = [
        (each.received_s, len(each.data), senders.setdefault(each.sender, len(senders))) for each in chunks
    ]
    names = json.dumps(list(senders)).encode()
    parts = [_COUNTS.pack(len(chunks), len(names)), names, np.array(rows, _ARRIVAL).tobytes()]
    return b"".join(parts + [chunk.data for chunk in chunks])


def unpack_chunks(message: bytes) -> list[Chunk]:
    """Raises ValueError unless the message is consistent."""
    try:
        count, names_size = _COUNTS.unpack_from(message)
        start = _COUNTS.size + names_size
        senders = json.loads(message[_COUNTS.size : start])
    except (struct.error, RecursionError) as error:
        raise ValueError("no list of senders") from error
    arrivals = np.frombuffer(message, _ARRIVAL, count, start)
    edges = list(accumulate(arrivals["size"].tolist(), initial=start + arrivals.nbytes))
    if not (
        isinstance(senders, list)
        and all(sender is None or isinstance(sender, str) for sender in senders)
        and edges[-1] == len(message)
        and arrivals["sender"].max() < len(senders)
        and np.isfinite(arrivals["received_s"]).all()
        and np.abs(arrivals["received_s"]).max() < 1e12
    ):
        raise ValueError("the arrivals do not fit the bytes")
    return [
        Chunk(message[first:last], when, senders[sender])
        for (first, last), (when, _, sender) in zip(pairwise(edges), arrivals.tolist(), strict=True)
    ]
