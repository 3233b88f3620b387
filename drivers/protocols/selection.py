"""Choosing a link's protocol and its sender."""

from collections.abc import Sequence
from dataclasses import replace

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols import Parser, make_parser
from drivers.protocols.detection import Trial
from drivers.tally import Mishap, Tally
from drivers.timing.thresholds import HANDOVER_S
from drivers.transports import Chunk
from fusion.findings import Kind

_MOST_TRIALS = 8
_MOST_SENDERS = 32


class Selector:
    """Hands the chunks of one sender to a parser of their protocol; MAVLink gets those of all senders.

    Until `decided`, `parser` and `findings` are those of the trial that has had most bytes.
    """

    def __init__(self, protocol: str, options: ReadOptions) -> None:
        self._protocol = protocol
        self._pinned = options.vehicle if ":" in (options.vehicle or "") else None
        self._options = replace(options, vehicle=None) if self._pinned else options
        self.findings = Tally()
        self.parser: Parser = make_parser(
            "text" if protocol == "auto" else protocol, self._options, self.findings
        )
        if protocol == "auto" and self._options.vehicle:  # Refuse a bad one now, not in mid-stream.
            make_parser("mavlink", self._options, Tally())
        self.decided = protocol == "mavlink"
        self._trials: dict[str | None, Trial] = {}
        self._senders: list[str] = []
        self._followed = self._pinned
        self._heard_s = 0.0

    @property
    def protocol(self) -> str:
        return self.parser.name if self.decided else self._protocol

    @property
    def vehicles(self) -> list[str]:
        return list(self.parser.vehicles if self.protocol == "mavlink" else self._senders)

    @property
    def vehicle(self) -> str | None:
        return self.parser.vehicle if self.protocol == "mavlink" else self._followed

    @property
    def sender(self) -> str | None:
        return (self.parser.sender or self._pinned) if self.protocol == "mavlink" else self._followed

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
        if self.parser.name != "mavlink":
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
        self.decided = True
        self._heard_s, self._followed = trial.chunks[-1].received_s, trial.chunks[-1].sender
        if protocol == trial.parser.name:
            self.parser, self.findings, blocks = trial.parser, trial.findings, trial.blocks
        else:
            self.findings = Tally()
            self.parser = make_parser(protocol, self._options, self.findings)
            read = trials if protocol == "mavlink" else [trial]
            self.findings.tally(Mishap.JUNK, [], sum(each.dropped_bytes for each in read))
            chunks = [chunk for each in read for chunk in each.chunks]
            blocks = self.parser.feed(sorted(chunks, key=lambda chunk: chunk.received_s))
        if protocol != "mavlink":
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
