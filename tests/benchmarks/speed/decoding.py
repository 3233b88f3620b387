"""Live decoding, from bytes to samples on the timeline, beside pymavlink, which only makes messages."""

from functools import partial

from pymavlink.dialects.v20.ardupilotmega import MAVLink

from drivers.links.decoder import Decoder
from drivers.protocols import PROTOCOL_NAMES
from drivers.transports import Chunk
from tests.benchmarks.recorder import make_packets
from tests.benchmarks.speed.timing import faster, side_by_side

PACKETS = 40_000
# What the fusion thread finds in one turn of 20 ms, at 10,000 packets a second.
PACKETS_A_FEED = 200


def datagrams(protocol):
    """For each feed, its packets one by one."""
    packets = make_packets(protocol, PACKETS)
    return [packets[first : first + PACKETS_A_FEED] for first in range(0, PACKETS, PACKETS_A_FEED)]


def feeds(protocol):
    return [b"".join(packets) for packets in datagrams(protocol)]


def decode(turns, sender=None):
    decoder = Decoder()
    samples = 0
    for index, pieces in enumerate(turns):
        chunks = [Chunk(piece, 0.02 * index, sender) for piece in pieces]
        samples += len(decoder.feed(chunks).samples.get("imu", ()))
    assert samples > PACKETS / 4


def parse(pieces):
    parser = MAVLink(None)
    assert sum(len(parser.parse_buffer(piece)) for piece in pieces) == PACKETS


def rate(taken_s):
    return f"{round(PACKETS / taken_s, -3):,.0f} packets/s"


def rows():
    peer = partial(parse, feeds("mavlink"))
    for protocol in PROTOCOL_NAMES:
        ours_s, peer_s = side_by_side(partial(decode, [[piece] for piece in feeds(protocol)]), peer)
        work = f"Live decoding of {protocol}, {PACKETS_A_FEED} packets a feed"
        yield faster(work, ours_s, "`parse_buffer`", peer_s, 5, rate)
    ours_s, peer_s = side_by_side(partial(decode, datagrams("mavlink"), "127.0.0.1:14550"), peer)
    work = f"Live decoding of mavlink, {PACKETS_A_FEED} datagrams a feed"
    yield faster(work, ours_s, "`parse_buffer`", peer_s, 5, rate)
