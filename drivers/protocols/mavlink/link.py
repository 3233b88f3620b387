"""Both ends of a live MAVLink link: reading a vehicle, and sending samples as a PX4 vehicle would."""

import math
from collections.abc import Sequence
from itertools import count, groupby
from operator import attrgetter

import numpy as np

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols import Farewell, Line, Parser
from drivers.protocols.mavlink import framing
from drivers.protocols.mavlink.definitions import (
    IMU_UPDATED,
    MAG_UPDATED,
    MICROTESLA_PER_GAUSS,
    PRESSURE_UPDATED,
    QUANTITIES,
    Id,
    Outbox,
    Vehicle,
    dialect,
    id_table,
)
from drivers.protocols.mavlink.follower import Follower, count_faults
from drivers.protocols.mavlink.framing import Messages, Sequences, gather, join, readable_rows, spell
from drivers.protocols.mavlink.requests import Requester
from drivers.protocols.mavlink.station import GREETING
from drivers.tally import Tally
from drivers.timing import REORDER_S
from drivers.transports import Chunk
from fusion.samples import Table

_TEXTS_KEPT = 50
_MOST_SENDERS = 64
# More than this is decoded in turns, which bounds the memory that one call takes.
_CHUNKS_PER_TURN = 4096
_IS_RADIO = id_table([Id.RADIO_STATUS, Id.RADIO])


class MavlinkParser(Parser):
    name = "mavlink"
    greeting = GREETING
    greets = chooses_vehicle = True
    refuses_lines = "a MAVLink vehicle"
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


_HEARTBEAT_PERIOD_S = 1.0


class MavlinkEncoder:
    """System 1, component 1; one frame a packet. MAVLink has no place for a reference or air temperature."""

    def __init__(self) -> None:
        self._outbox = Outbox()
        self._link = dialect().MAVLink(self._outbox, 1, 1)
        self._heartbeat_s = math.nan
        self._throttle = 0

    def encode(self, table: Table) -> list[bytes]:
        quantities = {name: _readings(table, quantity.columns) for name, quantity in QUANTITIES.items()}
        for row, time_s in enumerate(table.t.tolist()):
            if not abs(time_s - self._heartbeat_s) < _HEARTBEAT_PERIOD_S:
                self._heartbeat_s = time_s
                names = dialect()
                simulated = names.MAV_MODE_FLAG_HIL_ENABLED
                self._link.heartbeat_send(
                    names.MAV_TYPE_GENERIC, names.MAV_AUTOPILOT_PX4, simulated, 0, names.MAV_STATE_ACTIVE
                )
            self._send(time_s, {name: rows[row] for name, rows in quantities.items() if row in rows})
        return self._outbox.take()

    def _send(self, time_s: float, row: dict[str, list[float]]) -> None:
        link = self._link
        microseconds = max(0, round(time_s * 1e6))
        milliseconds = microseconds // 1000 % 2**32
        bits = {"imu": IMU_UPDATED, "mag": MAG_UPDATED, "pressure": PRESSURE_UPDATED}
        if updated := sum(bit for name, bit in bits.items() if name in row):
            imu, pressure = row.get("imu", [0.0] * 6), row.get("pressure", [0.0])
            gauss = [value / MICROTESLA_PER_GAUSS for value in row.get("mag", [0.0] * 3)]
            link.highres_imu_send(microseconds, *imu[3:], *imu[:3], *gauss, *pressure, 0, 0, 0, updated)
        if "angles" in row:
            link.aoa_ssa_send(microseconds, *map(math.degrees, row["angles"]))
        if "onboard" in row:
            link.attitude_quaternion_send(milliseconds, *row["onboard"], 0, 0, 0)
        if "velocity" in row:
            link.local_position_ned_send(milliseconds, 0, 0, 0, *row["velocity"])
        if "duty" in row:
            self._throttle = round(100 * min(max(row["duty"][0], 0.0), 1.0))
        if "duty" in row or "airspeed" in row:
            link.vfr_hud_send(*row.get("airspeed", [math.nan]), 0, 0, self._throttle, 0, 0)


def _readings(table: Table, columns: tuple[str, ...]) -> dict[int, list[float]]:
    """By row, the values of the columns, where any of them has one."""
    absent = np.full(len(table), np.nan)
    values = np.column_stack([table[column] if column in table.columns else absent for column in columns])
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    largest = np.finfo(np.float32).max / 100
    return dict(zip(rows.tolist(), np.clip(values[rows], -largest, largest).tolist(), strict=True))
