"""A file of WitMotion's packets, from a logger's card or a capture of the port."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from drivers.options import ReadOptions
from drivers.protocols import witmotion
from drivers.tally import Tally
from drivers.text.meaning.interpretation import RawRows
from fusion.errors import InputError
from fusion.findings import Finding
from fusion.log import Log
from recordings.formats.text import assemble_log
from recordings.formats.unused_options import refuse_unused


def recognizes(head: bytes) -> bool:
    return witmotion.holds_packets(head[:2048])


def read_witmotion(name: str, pieces: Iterable[bytes], options: ReadOptions, damage: list[Finding]) -> Log:
    findings = Tally("byte")
    packets = witmotion.Packets(findings)

    def rows() -> Iterator[RawRows]:
        for piece in pieces:
            packets.feed(piece)
            yield from packets.take_rows()
        packets.feed(b"", final=True)
        yield from packets.take_rows(final=True)

    try:
        log = assemble_log(
            rows(), replace(options, columns=None, units=None).over_axes(witmotion.AXES), findings, damage
        )
    except InputError as error:
        if "rate" not in error.cure:
            raise
        text = f"{name} holds WitMotion packets with no clock. Give the samples a second, as in --rate 100."
        raise type(error)(text).cured_by(rate="") from error
    if not log.streams:
        raise InputError(f"{name} holds WitMotion packets, but none with a reading and a valid time.")
    log.format = "WitMotion binary"
    for option in ("columns", "units", "encoding", "separator", "decimal", "dates"):
        refuse_unused(options, option, "WitMotion's packets are not text", log.findings)
    return log
