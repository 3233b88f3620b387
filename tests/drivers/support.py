import os
import socket
import time

import pytest

from drivers.links.decoder import Decoder
from drivers.options import ReadOptions
from drivers.transports import Chunk
from fusion.samples import concatenate_samples


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def open_terminal():
    """A pseudo-terminal: the device's end as a file, and the name of the port."""
    if not hasattr(os, "openpty"):
        pytest.skip("no pseudo-terminals")
    device, port = os.openpty()
    name = os.ttyname(port)
    os.close(port)
    return os.fdopen(device, "r+b", buffering=0), name


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


def cut(sequence, places):
    edges = [0, *sorted(place % (len(sequence) + 1) for place in places), len(sequence)]
    return [sequence[edges[index] : edges[index + 1]] for index in range(len(edges) - 1)]


def decode(pieces, sender=None, **options):
    """The samples and the decoder, having checked every batch's promise on the way."""
    decoder, now_s = Decoder("auto", ReadOptions(**options)), time.monotonic()
    batches = [decoder.feed([Chunk(piece, now_s, sender)]) for piece in pieces]
    batches.append(decoder.flush())
    promised = float("-inf")
    for batch in batches:
        assert all(table.t.min() >= promised for table in batch.samples.values())
        promised = max(promised, batch.until)
    return concatenate_samples(batch.samples for batch in batches), decoder
