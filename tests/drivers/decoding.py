"""Running a decoder, and a plain second implementation of the binary protocol, written from the manual."""

import binascii
import struct

from drivers.links.decoder import Decoder
from drivers.options import ReadOptions
from fusion.samples import concatenate_samples


def run(groups, protocol="auto", **options):
    """The samples and the decoder after each group of chunks was fed, having checked every promise."""
    decoder = Decoder(protocol, ReadOptions(**options))
    batches = [*map(decoder.feed, groups), decoder.flush()]
    promised = float("-inf")
    for batch in batches:
        assert all(table.t.min() >= promised for table in batch.samples.values())
        promised = max(promised, batch.until)
    samples = concatenate_samples(batch.samples for batch in batches)
    assert all((table.t[1:] >= table.t[:-1]).all() for table in samples.values())
    return samples, decoder


def plain(samples):
    return {name: (table.t.tolist(), table.values.tobytes()) for name, table in samples.items()}


def faults(decoder):
    counters = decoder.health().counters
    return {label: count for label, count in counters.items() if count and label not in ("bytes", "packets")}


def cobs(packet):
    return b"".join(bytes([len(part) + 1]) + part for part in packet.split(b"\0"))


def crc(packet):
    return binascii.crc_hqx(packet, 0xFFFF)


def frame(kind, sequence, time_us, *values):
    packet = struct.pack(f"<BHI{len(values)}f", 0xA0 + kind, sequence % 2**16, time_us % 2**32, *values)
    return b"\0" + cobs(packet + struct.pack("<H", crc(packet))) + b"\0"
