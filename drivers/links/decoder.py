"""From a link's chunks to samples."""

import math
from collections.abc import Sequence

from drivers.assembler import Assembler, Batch, Rows, describe_axes
from drivers.links.health import HealthMeter, LinkHealth
from drivers.options import ReadOptions
from drivers.protocols import Farewell, Line, Parser
from drivers.protocols.selection import Selector
from drivers.tally import Mishap
from drivers.text.meaning.axes import AxesWatch
from drivers.transports import Chunk
from fusion.findings import Finding, Kind, fault, guesses, note
from fusion.log import Marker

__all__ = ["Batch", "Decoder"]

# Joining a link costs a half line, a few rows or a boot message, which deserves no notice.
_FIRST_NOTICE_AT = {Mishap.UNREADABLE: 10, Mishap.UNNAMED: 5, Mishap.CRC: 2, Mishap.JUNK: 4096}
# More than a boot message takes; or, on a slow link, a few lines over more time than a boot takes.
_PATIENCE_BYTES = 4096
_SLOW_PATIENCE_BYTES = 256
_PATIENCE_S = 5.0
# A device repeats its header every second, so one that is joined in mid-stream gets this long to do so.
_HEADER_WAIT_S = 2.5
_LONGEST_FRAME_BYTES = 280


class Decoder:
    """Samples, counts and sentences depend on the sequence of chunks alone, so a replay equals the live run.

    One thread feeds it and takes its notices; any may use `health`, `kind`, `columns` and `sender`.
    """

    def __init__(self, protocol: str = "auto", options: ReadOptions = ReadOptions()) -> None:  # noqa: B008
        self._options = options
        self._selector = Selector(protocol, options)
        self._assembler: Assembler | None = None
        self._axes_watch = AxesWatch(options)
        self._meter = HealthMeter(protocol)
        self._bytes = self._packets = 0
        self._first_s, self._last_s = math.inf, -math.inf
        self._told: set[Finding] = set()
        self._advice_told = ""
        self._ended = False
        self._next_notice_at = {mishap: _FIRST_NOTICE_AT.get(mishap, 1) for mishap in Mishap}

    @property
    def options(self) -> ReadOptions:
        """With the protocol's own axes."""
        return self._options.over_axes(self._selector.parser.axes)

    @property
    def kind(self) -> type[Parser]:
        """For what the protocol is like. It is the plain `Parser` while the protocol is unknown."""
        return self._selector.kind

    def feed(self, chunks: Sequence[Chunk]) -> Batch:
        if chunks:
            size = sum([len(chunk.data) for chunk in chunks])
            self._bytes += size
            self._first_s, self._last_s = min(self._first_s, chunks[0].received_s), chunks[-1].received_s
            self._meter.note_bytes(chunks[0].received_s, self._last_s, size)
        return self._assemble(self._selector.feed(chunks), final=False)

    def flush(self) -> Batch:
        """The samples still held back, at the end of the link."""
        self._ended = True
        return self._assemble(self._selector.flush(), final=True)

    def resynchronize(self) -> None:
        """Bytes were lost after the last chunk, so the next must not be joined to it."""
        self._selector.resynchronize()

    def outgoing(self, now_s: float, line: Line = Line()) -> list[bytes]:  # noqa: B008
        """The packets that are due to be sent to the vehicle; none until the protocol is known."""
        return self._selector.parser.outgoing(now_s, line)

    def farewell(self) -> Farewell | None:
        """What undoes the requests that `outgoing` made. Any thread may call it, but not beside that."""
        return self._selector.parser.farewell()

    def take_notices(self) -> list[Finding]:
        """News for the user. A mishap is told again only once its count has grown tenfold."""
        findings, advice = self._selector.findings, self._selector.advice()
        notices = []
        early = self._last_s - self._first_s < _HEADER_WAIT_S and not self._ended
        awaiting_header = early and findings.counts[Mishap.UNNAMED] > 0 and not self.columns()
        advise = not self._packets and self._out_of_patience() and not awaiting_header
        excused = _FIRST_NOTICE_AT if awaiting_header else self._cost_of_joining()
        for mishap, count in findings.counts.items():
            if count >= self._next_notice_at[mishap] and mishap not in excused:
                self._next_notice_at[mishap] = 10 * count
                if advice and mishap in _FIRST_NOTICE_AT:
                    advise = True
                else:
                    notices.append(findings.describe(mishap))
        if advise and advice and advice != self._advice_told:
            self._advice_told = advice
            notices.append(fault(Kind.LINK, advice))
        parser = self._selector.parser
        news = [each for each in findings if each.severity == "fault"] + self._axes_watch.findings
        news += [fault(Kind.LINK, parser.rates_note)] * parser.rates_alarm
        if self.kind.guesses_columns:
            news = parser.form() + guesses(findings) + news
        notices += [finding for finding in news if finding not in self._told]
        self._told = set(news)
        return notices

    def findings(self) -> list[Finding]:
        """All that the input was taken to mean, and all that was wrong; first, why it gave no samples."""
        selector = self._selector
        advice = selector.advice() if self._bytes and not self._packets else ""
        return [
            *[fault(Kind.LINK, advice)] * bool(advice),
            *[note(Kind.PROTOCOL, f"The data uses the {selector.protocol} protocol.")] * bool(self._packets),
            describe_axes(self.options),
            *selector.parser.form(),
            *selector.findings.summed_up(self._cost_of_joining()),
            *self._axes_watch.findings,
        ]

    @property
    def airframe(self) -> str:
        return self._selector.parser.airframe

    def mode_changes(self) -> list[Marker]:
        """The flight modes so far, each with the time at which it began."""
        return list(self._assembler.mode_changes) if self._assembler else []

    def columns(self) -> str | None:
        """The text header in force, as the option `columns` spells it."""
        return self._selector.parser.header()

    def sender(self) -> str | None:
        """The UDP address of the vehicle that is followed, if there is one."""
        return self._selector.sender

    def health(self) -> LinkHealth:
        return self._meter.snapshot()

    def _cost_of_joining(self) -> list[Mishap]:
        """What comes of joining a sound link in mid-stream: a cut packet, and a wait for the header."""
        findings, seconds = self._selector.findings, self._last_s - self._first_s
        if not any(findings.counts.values()) or not (self._packets or self.columns()):
            return []
        cut = [mishap for mishap in (Mishap.UNREADABLE, Mishap.JUNK) if findings.only_at_start(mishap)]
        unnamed = findings.counts[Mishap.UNNAMED]
        brief = unnamed * seconds <= _HEADER_WAIT_S * (unnamed + self._packets)
        return [mishap for mishap in cut if findings.counts[mishap] < _LONGEST_FRAME_BYTES] + [
            Mishap.UNNAMED
        ] * brief

    def _out_of_patience(self) -> bool:
        slow = self._last_s - self._first_s > _PATIENCE_S
        return self._bytes > (_SLOW_PATIENCE_BYTES if slow else _PATIENCE_BYTES)

    def _assemble(self, blocks: list[Rows], *, final: bool) -> Batch:
        selector, parser = self._selector, self._selector.parser
        if self._assembler is None and blocks:
            self._assembler = Assembler(
                self.options, selector.findings, parser.reorder_s, parser.wrap_periods_s, live=True
            )
            self._axes_watch = AxesWatch(self.options)
        self._packets += sum(len(rows.table) for rows in blocks)
        batch = self._assembler.assemble(blocks, final=final) if self._assembler else Batch({}, -math.inf)
        if self.kind.guesses_axes and "imu" in batch.samples:
            self._axes_watch.add(batch.samples["imu"])
        counters = {"bytes": self._bytes, "packets": self._packets}
        counters |= {mishap.label: count for mishap, count in selector.findings.counts.items()}
        link = LinkHealth(
            selector.protocol,
            counters=counters,
            device_text=list(parser.device_text),
            vehicles=selector.vehicles,
            vehicle=selector.vehicle,
            requested_hz=dict(parser.requested_hz),
            rates_note=parser.rates_note,
            mode=self._assembler.mode_changes[-1].note
            if self._assembler and self._assembler.mode_changes
            else "",
            device=parser.device,
            simulated=parser.simulated,
            advice="" if self._packets else selector.advice(),
        )
        self._meter.note_decoded(batch.samples, link, dict(parser.lost))
        return batch
