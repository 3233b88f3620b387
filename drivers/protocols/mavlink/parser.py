"""A live MAVLink link."""

import math
from collections.abc import Sequence
from itertools import count, groupby
from operator import attrgetter

import numpy as np

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols import Farewell, Line, Parser
from drivers.protocols.mavlink import framing
from drivers.protocols.mavlink.definitions import Id, id_table
from drivers.protocols.mavlink.follower import Follower, count_faults
from drivers.protocols.mavlink.messages import Messages, gather, join, readable_rows, spell
from drivers.protocols.mavlink.rate_plan import Vehicle
from drivers.protocols.mavlink.requests import Requester
from drivers.protocols.mavlink.sequence import Sequences
from drivers.tally import Tally
from drivers.timing.thresholds import REORDER_S
from drivers.transports import Chunk

_TEXTS_KEPT = 50
_MOST_SENDERS = 64
# More than this is decoded in turns, which bounds the memory that one call takes.
_CHUNKS_PER_TURN = 4096
_IS_RADIO = id_table([Id.RADIO_STATUS, Id.RADIO])


class MavlinkParser(Parser):
    name = "mavlink"
    reorder_s = REORDER_S

    def __init__(self, options: ReadOptions, findings: Tally) -> None:
        self._findings = findings
        self._names: dict[int, str | None] = {}
        self._framers: dict[str | None, tuple[int, framing.Framer, Sequences]] = {}
        self._numbers = count()
        self._follower = Follower(options, self._names, findings, _TEXTS_KEPT)
        self._requester = Requester(options)
        self._vehicle: Vehicle | None = None
        self._version = 1
        self._radio = False
        self._frames_seen = False
        self._received_s = 0.0
        self._released: list[Rows] = []

    def feed(self, chunks: Sequence[Chunk]) -> list[Rows]:
        blocks, self._released = self._released, []
        for first in range(0, len(chunks), _CHUNKS_PER_TURN):
            turn = chunks[first : first + _CHUNKS_PER_TURN]
            senders = {chunk.sender for chunk in turn}
            if senders <= self._framers.keys():
                blocks += self._read(self._frame(turn, senders))
                continue
            for sender, run in groupby(turn, attrgetter("sender")):
                self._admit(sender)
                blocks += self._read(self._frame(list(run), {sender}))
        return blocks

    def flush(self) -> list[Rows]:
        blocks, self._released = self._released, []
        return blocks + self._drain(final=True)

    def resynchronize(self) -> None:
        self._released += self._drain(final=False)
        if self._vehicle:  # After a replug another device may be there.
            self._vehicle = self._vehicle._replace(heard_s=-math.inf)

    def advice(self) -> str:
        if not self._frames_seen:
            return "Bytes arrive, but no MAVLink frame can be read. Check the baud rate and the protocol."
        return self._follower.advice()

    def outgoing(self, now_s: float, line: Line) -> list[bytes]:
        requester = self._requester
        packets = requester.due(now_s, self._vehicle, line)
        self.requested_hz, self.rates_note = requester.requested_hz, requester.note
        self.rates_alarm = requester.alarming
        return packets

    def farewell(self) -> Farewell | None:
        return self._requester.leave(self._vehicle)

    def _admit(self, sender: str | None) -> None:
        if sender in self._framers:
            return
        if len(self._framers) >= _MOST_SENDERS:
            source = self._follower.participants.source
            oldest = next(number for number in self._names if source is None or number != source >> 16)
            del self._framers[self._names.pop(oldest)]
        number = next(self._numbers)
        self._names[number], self._framers[sender] = sender, (number, framing.Framer(), Sequences())

    def _frame(self, chunks: Sequence[Chunk], senders: set[str | None], *, final: bool = False) -> Messages:
        """Each sender's bytes are scanned apart. Messages are in the order of the chunks that settle them."""
        self._received_s = chunks[-1].received_s
        blocks, turns = [], []
        for sender in senders:
            number, framer, sequences = self._framers[sender]
            own = chunks if len(senders) == 1 else [chunk for chunk in chunks if chunk.sender == sender]
            pieces = [chunk.data for chunk in own]
            ends = framer.received + np.fromiter(map(len, pieces), np.int64, len(pieces)).cumsum()
            scan = framer.scan(b"".join(pieces), final=final)
            settling = ends.searchsorted(scan.frames[:, framing.SETTLED])
            received_s = np.fromiter([chunk.received_s for chunk in own], np.float64, len(own))[settling]
            sequences.mark(scan, received_s)
            self._requester.meter.note(scan.frames, received_s, number)
            count_faults(scan.frames, self._findings)
            self._frames_seen = self._frames_seen or bool((scan.frames[:, framing.ID] >= 0).any())
            rows = readable_rows(scan)
            blocks.append(gather(scan, rows, number, received_s[rows]))
            if len(senders) > 1:
                turns.append(np.flatnonzero([chunk.sender == sender for chunk in chunks])[settling[rows]])
        return join(blocks).select(np.argsort(np.concatenate(turns), kind="stable")) if turns else blocks[0]

    def _drain(self, *, final: bool) -> list[Rows]:
        """Whole frames may wait behind a stray start byte whose frame will now never end."""
        blocks = [
            self._frame([Chunk(b"", self._received_s, sender)], {sender}, final=True)
            for sender in self._framers
        ]
        return self._read(join(blocks), final=final) if blocks else []

    def _read(self, messages: Messages, *, final: bool = False) -> list[Rows]:
        participants = self._follower.participants
        followed = participants.follow(messages, final=final)
        blocks = self._follower.read(followed, final=final)
        self.vehicles, self.vehicle = participants.vehicles, participants.vehicle
        self.sender = None if participants.source is None else self._names.get(participants.source >> 16)
        self.device_text = [text for _, text in self._follower.texts]
        self._radio = self._radio or bool(np.count_nonzero(_IS_RADIO[messages.ids]))
        if participants.source is not None and followed.size:
            if self._version == 1:
                self._version = int(followed.versions.max())
            identity, heard_s = participants.identity, float(followed.received_s[-1])
            self._requester.hear(followed, identity.autopilot)
            if self._vehicle is None:
                self.device = f"{identity.title} {spell(participants.source)}"
                self.simulated, self.airframe = identity.simulated, identity.airframe
            self._vehicle = Vehicle(participants.source, identity, self._version, self._radio, heard_s)
        return blocks
