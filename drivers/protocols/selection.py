"""Choosing a link's protocol and its sender, without losing the bytes that it takes to tell."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols import Parser, binary, make_parser, parser_class
from drivers.protocols.witmotion import holds_packets
from drivers.tally import Mishap, Tally
from drivers.text.forms.headers import CANONICAL
from drivers.timing import HANDOVER_S
from drivers.transports import Chunk
from fusion.findings import Kind

_KEPT_BYTES = 1 << 20
_CHUNK_OVERHEAD_BYTES = 100
# Holds two frames of either packet protocol, however the chunks cut them.
_WINDOW_BYTES = 1024
# A boot message may show a row or two. The device clock waits for as many, so this costs no time.
_TEXT_ROWS = 3
# A board may count its way through a calibration before it sends frames, so mere channels take more.
_CHANNEL_ROWS = 20
_MAVLINK_STARTS = (b"\xfd", b"\xfe")


class Trial:
    """Reads one sender as the given protocol, or as text while looking out for frames of the others.

    `found` names the protocol once there is valid data. `chunks` are the latest that came, for another
    parser to read, and `dropped_bytes` counts those before them.
    """

    def __init__(self, protocol: str, options: ReadOptions) -> None:
        self._detecting = protocol == "auto"
        self.findings = Tally()
        self.parser = make_parser(protocol, options, self.findings)
        self.found: str | None = None
        self.blocks: list[Rows] = []
        self.chunks: deque[Chunk] = deque()
        self.byte_count = self.dropped_bytes = 0
        self._window = b""

    @classmethod
    def like(cls, protocol: str, options: ReadOptions, header: str | None) -> "Trial":
        """A trial of a sender that may rely on a header that was sent before."""
        names = [] if header is None else header.split(",")
        usable = bool(names) and all(map(str.strip, names)) and len(set(map(str.strip, names))) == len(names)
        return cls(protocol, replace(options, columns=header) if usable else options)

    def take(self, chunk: Chunk) -> None:
        self._keep(chunk)
        if self.found:
            return
        if self._detecting:
            self._window = self._window[-_WINDOW_BYTES:] + chunk.data
            if binary.count_frames(self._window):
                self.found = "binary"
            # Noise passes for a MAVLink frame every few megabytes, but hardly for two.
            elif self._mavlink_frames() >= (1 if chunk.sender and chunk.data[:1] in _MAVLINK_STARTS else 2):
                self.found = "mavlink"
            elif holds_packets(self._window[-_WINDOW_BYTES:]):
                self.found = "witmotion"
        if not self.found:
            self.blocks += self.parser.feed([chunk])
            known = any(not CANONICAL.isdisjoint(rows.table.columns) for rows in self.blocks)
            needed = 1 if not self._detecting else _TEXT_ROWS if known else _CHANNEL_ROWS
            if sum(len(rows.table) for rows in self.blocks) >= needed:
                self.found = self.parser.name

    def best_guess(self) -> str:
        """The protocol, when no more bytes will come."""
        return "mavlink" if not self.blocks and self._mavlink_frames() else self.parser.name

    def _keep(self, chunk: Chunk) -> None:
        self.chunks.append(chunk)
        self.byte_count += len(chunk.data)
        while (
            len(self.chunks) > 1
            and self.byte_count - self.dropped_bytes + _CHUNK_OVERHEAD_BYTES * len(self.chunks) > _KEPT_BYTES
        ):
            self.dropped_bytes += len(self.chunks.popleft().data)

    def _mavlink_frames(self) -> int:
        if not any(start in self._window for start in _MAVLINK_STARTS):
            return 0
        from drivers.protocols.mavlink.framing import count_frames

        return count_frames(self._window)


_MOST_TRIALS = 8
_MOST_SENDERS = 32


class Selector:
    """Hands the chunks of one sender to a parser of their protocol, or all to one that chooses by itself.

    Until `decided`, `parser` and `findings` are those of the trial that has had most bytes.
    `kind` is the protocol's parser class, and the plain `Parser` while the protocol is unknown.
    """

    def __init__(self, protocol: str, options: ReadOptions) -> None:
        self._protocol = protocol
        self._pinned = options.vehicle if ":" in (options.vehicle or "") else None
        self._options = replace(options, vehicle=None) if self._pinned else options
        self.findings = Tally()
        self.parser = make_parser(protocol, self._options, self.findings)
        self.kind = Parser if protocol == "auto" else type(self.parser)
        if protocol == "auto" and self._options.vehicle:  # Refuse a bad one now, not in mid-stream.
            make_parser("mavlink", self._options, Tally())
        self.decided = self.kind.chooses_vehicle
        self._trials: dict[str | None, Trial] = {}
        self._senders: list[str] = []
        self._followed = self._pinned
        self._heard_s = 0.0

    @property
    def protocol(self) -> str:
        return self.parser.name if self.decided else self._protocol

    @property
    def vehicles(self) -> list[str]:
        return list(self.parser.vehicles if self.kind.chooses_vehicle else self._senders)

    @property
    def vehicle(self) -> str | None:
        return self.parser.vehicle if self.kind.chooses_vehicle else self._followed

    @property
    def sender(self) -> str | None:
        return (self.parser.sender or self._pinned) if self.kind.chooses_vehicle else self._followed

    def advice(self) -> str:
        if self._pinned and self._senders and self._pinned not in self._senders:
            return f"Nothing has come from {self._pinned}, only from {', '.join(self._senders)}."
        return self.parser.advice()

    def feed(self, chunks: Sequence[Chunk]) -> list[Rows]:
        blocks: list[Rows] = []
        start = 0
        while not self.decided and start < len(chunks):
            blocks += self._try(chunks[start])
            start += 1
        if not self.decided:
            return blocks
        if not self.kind.chooses_vehicle:
            return blocks + self._follow(chunks[start:])
        wanted = chunks[start:]
        if self._pinned:
            wanted = [chunk for chunk in wanted if chunk.sender in (None, self._pinned)]
        return blocks + self.parser.feed(wanted)

    def flush(self) -> list[Rows]:
        blocks = []
        if not self.decided and self._trials:
            trial = max(self._trials.values(), key=lambda trial: (bool(trial.blocks), trial.byte_count))
            blocks = self._decide(trial, trial.best_guess())
        return blocks + self.parser.flush()

    def resynchronize(self) -> None:
        for parser in {self.parser, *(trial.parser for trial in self._trials.values())}:
            parser.resynchronize()

    def _try(self, chunk: Chunk) -> list[Rows]:
        self._list(chunk.sender)
        if self._pinned and chunk.sender not in (None, self._pinned):
            return []
        trial = self._trials.get(chunk.sender) or self._enter(chunk, Trial(self._protocol, self._options))
        trial.take(chunk)
        if trial.found:
            return self._decide(trial, trial.found)
        leader = max(self._trials.values(), key=lambda trial: trial.byte_count)
        self.parser, self.findings = leader.parser, leader.findings
        return []

    def _decide(self, trial: Trial, protocol: str) -> list[Rows]:
        trials, self._trials = list(self._trials.values()), {}
        self.decided, self.kind = True, parser_class(protocol)
        self._heard_s, self._followed = trial.chunks[-1].received_s, trial.chunks[-1].sender
        if protocol == trial.parser.name:
            self.parser, self.findings, blocks = trial.parser, trial.findings, trial.blocks
        else:
            self.findings = Tally()
            self.parser = make_parser(protocol, self._options, self.findings)
            read = trials if self.kind.chooses_vehicle else [trial]
            self.findings.tally(Mishap.JUNK, [], sum(each.dropped_bytes for each in read))
            chunks = [chunk for each in read for chunk in each.chunks]
            blocks = self.parser.feed(sorted(chunks, key=lambda chunk: chunk.received_s))
        if not self.kind.chooses_vehicle:
            if self._options.vehicle:
                self.findings.warn(
                    Kind.OPTION, f"--vehicle {self._options.vehicle} is not used: this is not MAVLink."
                )
            for sender in self._senders:
                if sender != self._followed:
                    self._tell_of(sender)
        return blocks

    def _follow(self, chunks: Sequence[Chunk]) -> list[Rows]:
        blocks: list[Rows] = []
        wanted: list[Chunk] = []
        for chunk in chunks:
            sender = chunk.sender
            if sender == self._followed or sender is None:
                wanted.append(chunk)
                self._heard_s = chunk.received_s
                if self._trials:  # It is still there, so the newcomers are other vehicles.
                    self._trials = {}
            elif sender not in self._senders or sender in self._trials:
                if wanted:  # First, so that remarks keep their order however the chunks are grouped.
                    blocks += self.parser.feed(wanted)
                wanted = self._consider(chunk, sender)
        return blocks + self.parser.feed(wanted) if wanted else blocks

    def _consider(self, chunk: Chunk, sender: str) -> list[Chunk]:
        """A newcomer's chunks, once it has turned out to be the followed board on a new port."""
        if sender not in self._senders:
            self._list(sender)
            self._tell_of(sender)
            if not self._pinned and sender.rpartition(":")[0] == (self._followed or "").rpartition(":")[0]:
                self._enter(chunk, Trial.like(self.parser.name, self._options, self.parser.header()))
        trial = self._trials.get(sender)
        if trial is None:
            return []
        trial.take(chunk)
        if not trial.found or chunk.received_s - self._heard_s < HANDOVER_S:
            return []
        self.findings.warn(
            Kind.SOURCE,
            f"{self._followed} fell silent and {sender} began. "
            "It is taken for the same board after a restart, and is followed from here on.",
        )
        if self._followed in self._senders:
            self._senders.remove(self._followed)
        self._followed, self._heard_s, self._trials = sender, chunk.received_s, {}
        self.parser.restart()
        return list(trial.chunks)

    def _enter(self, chunk: Chunk, trial: Trial) -> Trial:
        if len(self._trials) == _MOST_TRIALS:
            del self._trials[next(iter(self._trials))]
        self._trials[chunk.sender] = trial
        return trial

    def _list(self, sender: str | None) -> None:
        if sender is not None and sender not in self._senders:
            if len(self._senders) == _MOST_SENDERS:
                del self._senders[self._senders[0] == self._followed]
            self._senders.append(sender)

    def _tell_of(self, sender: str) -> None:
        self.findings.warn(
            Kind.SOURCE,
            f"{sender} also sends to this port, but {self._followed} is followed. "
            f"To follow it instead, use --vehicle {sender}.",
            cure={"vehicle": sender},
        )
