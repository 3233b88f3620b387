"""A file of Gyrodeck's own binary frames, from a board's card or a capture of the port."""

from collections.abc import Iterable

from drivers.links.decoder import Decoder
from drivers.options import ReadOptions
from drivers.protocols.binary import count_frames
from drivers.transports import Chunk
from fusion.findings import Finding, Findings
from fusion.log import Log
from fusion.samples import concatenate_samples

# Room for a boot message before the first frame.
_HEAD_BYTES = 16384


def recognizes(head: bytes) -> bool:
    return count_frames(head[:_HEAD_BYTES]) >= 2


def read_frames(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    decoder = Decoder("binary", options)
    parts = [decoder.feed([Chunk(piece, 0.0)]).samples for piece in pieces if piece]
    log = Log(concatenate_samples([*parts, decoder.flush().samples]))
    log.format, log.findings = "Gyrodeck binary", Findings([*damage, *decoder.findings()])
    return log
