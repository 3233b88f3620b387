"""From a link's chunks to samples."""

from collections.abc import Sequence

from drivers.assembler import Assembler, Batch, Rows
from drivers.findings import Fault, Findings
from drivers.health import HealthMeter, LinkHealth
from drivers.options import ReadOptions
from drivers.protocols import make_parser
from drivers.transports import Chunk

__all__ = ["Batch", "Decoder"]

# Joining a link costs a half line or a few rows, which deserves no notice.
_FIRST_NOTICE_AT = {Fault.UNREADABLE: 10, Fault.UNNAMED: 5}
# More than a boot message takes.
_PATIENCE_BYTES = 4096


class Decoder:
    """One thread feeds it and takes its notices; `health` may be called from any."""

    def __init__(self, protocol: str = "auto", options: ReadOptions = ReadOptions()) -> None:  # noqa: B008
        self._findings = Findings()
        self._parser = make_parser(protocol, options, self._findings)
        self._assembler = Assembler(options, self._findings)
        self._meter = HealthMeter(self._parser.name)
        self._bytes = self._packets = 0
        self._remarks_taken = 0
        self._next_notice_at = {fault: _FIRST_NOTICE_AT.get(fault, 1) for fault in Fault}

    def feed(self, chunks: Sequence[Chunk]) -> Batch:
        arrivals = [(chunk.received_s, len(chunk.data)) for chunk in chunks]
        self._bytes += sum(size for _, size in arrivals)
        self._meter.note_bytes(arrivals)
        return self._assemble(self._parser.feed(chunks), final=False)

    def flush(self) -> Batch:
        """The samples still held back, at the end of the link."""
        return self._assemble(self._parser.flush(), final=True)

    def resynchronize(self) -> None:
        """Bytes were lost after the last chunk, so the next must not be joined to it."""
        self._parser.resynchronize()

    def take_notices(self) -> list[str]:
        """New sentences for the user. A fault is told again only once its count has grown tenfold."""
        findings = self._findings
        notices = []
        for fault, count in findings.counts.items():
            if count >= self._next_notice_at[fault]:
                self._next_notice_at[fault] = 10 * count
                advice = self._parser.advice()
                if advice and fault in _FIRST_NOTICE_AT:
                    findings.remark(advice)
                else:
                    notices.append(findings.describe(fault))
        if self._bytes > _PATIENCE_BYTES and not self._packets and (advice := self._parser.advice()):
            findings.remark(advice)
        notices += findings.remarks[self._remarks_taken :]
        self._remarks_taken = len(findings.remarks)
        return notices

    def outgoing(self, now_s: float) -> list[bytes]:
        """The packets that are due to be sent to the vehicle; none until the protocol is known."""
        return self._parser.outgoing(now_s)

    def assumptions(self) -> list[str]:
        """What the input was taken to mean, as sentences for a log."""
        return list(self._findings.assumptions)

    def warnings(self) -> list[str]:
        """All that was wrong with the input, as sentences for a log."""
        return self._findings.warnings()

    def columns(self) -> str | None:
        """The text header in force, as the option `columns` spells it."""
        return self._parser.header()

    def health(self) -> LinkHealth:
        return self._meter.snapshot()

    def _assemble(self, blocks: list[Rows], *, final: bool) -> Batch:
        self._packets += sum(len(rows.table) for rows in blocks)
        batch = self._assembler.assemble(blocks, final=final)
        counters = {"bytes": self._bytes, "packets": self._packets}
        counters |= {fault.label: count for fault, count in self._findings.counts.items()}
        self._meter.note_decoded(batch.samples, counters, self._parser.device_text)
        return batch
