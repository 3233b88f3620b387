"""From everyone's messages to one vehicle's rows and text. Links and telemetry logs share it."""

import re
from collections import Counter, deque

import numpy as np
from numpy.typing import NDArray

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols.mavlink import framing
from drivers.protocols.mavlink.definitions import NO_AUTOPILOT, QUANTITIES, READINGS, Id, Identity, id_table
from drivers.protocols.mavlink.framing import Messages, join, spell
from drivers.protocols.mavlink.measurements import NAMED_FIELDS
from drivers.protocols.mavlink.translator import STATUS_IDS, MessageTranslator
from drivers.protocols.mavlink.vehicle_clock import read_stamps
from drivers.tally import Mishap, Tally
from drivers.timing import HANDOVER_S
from fusion.errors import InputError
from fusion.findings import Kind

# The values of MAV_TYPE for trackers, ground stations, companions, gimbals, cameras and other equipment.
_EQUIPMENT_TYPES = frozenset({5, 6, 18, 26, 27, 30, 31, 32, 33, 34, 36, 37, 38, 39, 40, 41, 42, 44, 45})
_GIMBAL_COMPONENTS = frozenset({154, 171, 172, 173, 174, 175})
_HELD_IDS = frozenset({*READINGS, *NAMED_FIELDS, *STATUS_IDS, Id.SYSTEM_TIME, Id.STATUSTEXT})
# Heartbeats come every second. A sender that outlasts either limit without one is followed all the same.
_HEARTBEAT_WAIT_S = 2.5
_MOST_HELD = 8192
_MOST_LISTED = 64


class Participants:
    """Locks onto one source, message by message. `senders` names the numbers within sources."""

    def __init__(self, wanted: str | None, senders: dict[int, str | None], findings: Tally) -> None:
        self.source: int | None = None
        self.identity = Identity()
        self.vehicles: list[str] = []
        self._wanted, self._senders, self._findings = wanted, senders, findings
        self._wanted_ids = _parse_ids(wanted)
        self._listed: dict[int, str] = {}
        self._equipment: set[int] = set()
        self._held: list[Messages] = []
        self._held_counts: Counter[int] = Counter()
        self._first_stamps: dict[tuple[int, int], float] = {}
        self._heard_s = -np.inf
        # Other senders with the followed ids: those heard before its last message, and those only since.
        self._company: set[int] = set()
        self._newcomers: set[int] = set()

    @property
    def vehicle(self) -> str | None:
        return None if self.source is None else self._listed.get(self.source, spell(self.source))

    def follow(self, messages: Messages, *, final: bool = False) -> Messages:
        """The followed vehicle's messages, with any that were held until it was known."""
        if self.source is None:
            count = self._search(messages)
            if self.source is None and final and self._held_counts:
                self._lock_without_heartbeat()
            if self.source is None:
                return messages.select(slice(0))
            held, self._held = self._held, []
            if held:
                earlier = join(held)
                earlier = earlier.select(earlier.sources == self.source)
                return join([earlier, self.follow(messages.select(slice(count, None)))])
            messages = messages.select(slice(count, None))
        others = messages.sources != self.source
        if not np.count_nonzero(others):
            if self._company or self._newcomers:
                self._note_company(messages, others)
            elif messages.size:
                self._heard_s = float(messages.received_s[-1])
            return messages
        count = self._successor(messages, others)
        self._note_company(messages.select(slice(count)), others[:count])
        for _, source, autopilot in _heartbeats(messages.select(slice(count))):
            if autopilot != NO_AUTOPILOT:
                self._list(source)
        followed = messages.select(np.flatnonzero(~others[:count]))
        if count == messages.size:
            return followed
        self._hand_over(int(messages.sources[count]))
        return join([followed, self.follow(messages.select(slice(count, None)))])

    def _search(self, messages: Messages) -> int:
        """Holds messages until one settles the lock; gives how many were used."""
        heartbeats = {row: autopilot for row, _, autopilot in _heartbeats(messages)}
        stamps = read_stamps(messages)
        stamps = np.where(np.isnan(stamps), messages.received_s, stamps)
        kept, count = [], 0
        while count < messages.size and self.source is None:
            row, count = count, count + 1
            source, message = int(messages.sources[row]), int(messages.ids[row])
            if message == Id.HEARTBEAT:
                self._hear(source, heartbeats.get(row))
                if self.source is not None:
                    beat = messages.select(slice(row, count)).records(message)[1][0]
                    self.identity = Identity(
                        *(int(beat[field]) for field in ("autopilot", "type", "base_mode"))
                    )
                    kept.append(row)
            elif message in _HELD_IDS and self._is_wanted(source) and self._may_be_vehicle(source):
                kept.append(row)
                self._held_counts[source] += 1
                waited_s = stamps[row] - self._first_stamps.setdefault((source, message), stamps[row])
                overdue = (message in READINGS or message in NAMED_FIELDS) and waited_s > _HEARTBEAT_WAIT_S
                if overdue or self._held_counts.total() >= _MOST_HELD:
                    self._lock_without_heartbeat()
            self._heard_s = float(messages.received_s[row])
        if kept:
            self._held.append(messages.select(np.array(kept)))
        return count

    def _hear(self, source: int, autopilot: int | None) -> None:
        """`autopilot` is None for the heartbeat of equipment."""
        if autopilot is None and len(self._equipment) < _MOST_HELD:
            self._equipment.add(source)
        is_autopilot = autopilot not in (None, NO_AUTOPILOT)
        if self._is_wanted(source) and (is_autopilot or len(self._wanted_ids) == 2):
            self.source = source
        if is_autopilot or source == self.source:
            self._list(source)

    def _lock_without_heartbeat(self) -> None:
        ranked = [source for source, _ in self._held_counts.most_common() if self._may_be_vehicle(source)]
        if not ranked:
            self._held, self._held_counts, self._first_stamps = [], Counter(), {}
            return
        self.source = ranked[0]
        self._list(self.source)
        self._findings.assume(
            Kind.SOURCE, f"No autopilot's heartbeat came, so {self.vehicle} is taken for the vehicle."
        )

    def _is_wanted(self, source: int) -> bool:
        if self._wanted is not None and not self._wanted_ids:
            return self._senders.get(source >> 16) == self._wanted
        return (source >> 8 & 255, source & 255)[: len(self._wanted_ids)] == self._wanted_ids

    def _may_be_vehicle(self, source: int) -> bool:
        equipment = source in self._equipment or source & 255 in _GIMBAL_COMPONENTS
        return not equipment or len(self._wanted_ids) == 2

    def _list(self, source: int) -> None:
        if source not in self._listed and (len(self._listed) < _MOST_LISTED or source == self.source):
            # Only its address tells a second sender with the same ids from the first.
            taken = spell(source) in self._listed.values()
            self._listed[source] = (taken and self._senders.get(source >> 16)) or spell(source)
            self.vehicles = list(dict.fromkeys(self._listed.values()))
            if len(self.vehicles) > 1 and self._wanted is None:
                self._findings.warn(
                    Kind.SOURCE,
                    f"Vehicle {self._listed[source]} was heard too, but only {self.vehicle} is followed. "
                    "Choose one with --vehicle.",
                )

    def _twins(self, messages: Messages, others: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which messages carry the followed ids, but come from another sender."""
        return others & (messages.sources & 0xFFFF == (self.source or 0) & 0xFFFF)

    def _note_company(self, messages: Messages, others: NDArray[np.bool_]) -> None:
        twins = self._twins(messages, others)
        if not others.all():
            last = int(np.flatnonzero(~others)[-1])
            self._heard_s = float(messages.received_s[last])
            self._company |= self._newcomers | set(messages.sources[:last][twins[:last]].tolist())
            self._newcomers, twins[:last] = set(), False
        self._newcomers |= set(messages.sources[twins].tolist())
        for sources in (self._company, self._newcomers):
            sources -= {source for source in sources if source >> 16 not in self._senders}

    def _successor(self, messages: Messages, others: NDArray[np.bool_]) -> int:
        """Where another sender takes over, if anywhere. One that was heard beside the vehicle is not it."""
        heard_s = np.maximum.accumulate(np.where(others, self._heard_s, messages.received_s))
        late = np.flatnonzero(self._twins(messages, others) & (messages.received_s - heard_s > HANDOVER_S))
        for row in sorted(late[np.unique(messages.sources[late], return_index=True)[1]].tolist()):
            source = int(messages.sources[row])
            first = 0 if source in self._newcomers else int(np.argmax(messages.sources == source))
            beside = source in self._company or not others[first:row].all()
            if not beside and self._is_wanted(source) and self._host(source) == self._host(self.source or 0):
                return row
        return messages.size

    def _host(self, source: int) -> str:
        return (self._senders.get(source >> 16) or "").rpartition(":")[0]

    def _hand_over(self, source: int) -> None:
        self._listed[source] = self._listed.pop(self.source or 0, spell(source))
        self.source = source
        self.vehicles = list(dict.fromkeys(self._listed.values()))
        self._findings.warn(
            Kind.SOURCE,
            f"Vehicle {self.vehicle} fell silent, and is now followed at {self._senders.get(source >> 16)}.",
        )


def _heartbeats(messages: Messages) -> list[tuple[int, int, int]]:
    """The row, the source and the kind of autopilot, for heartbeats that are not from equipment."""
    rows, records = messages.records(Id.HEARTBEAT)
    fields = (rows, messages.sources[rows], records["autopilot"], records["type"])
    return [
        (row, source, autopilot)
        for row, source, autopilot, kind in zip(*(field.tolist() for field in fields), strict=True)
        if kind not in _EQUIPMENT_TYPES
    ]


def _parse_ids(wanted: str | None) -> tuple[int, ...]:
    """The system and perhaps the component; nothing for no choice, or for a sender's address."""
    if wanted is None or ":" in wanted:
        return ()
    if re.fullmatch(r"[0-9]{1,3}(/[0-9]{1,3})?", wanted.strip()):
        ids = tuple(map(int, wanted.split("/")))
        if max(ids) < 256:
            return ids
    raise InputError(
        f"{wanted!r} does not name a MAVLink vehicle. Give its system, or its "
        "system and component, as in 2 or 2/1."
    )


# What a vehicle offers is judged once an IMU message has come this often, or after this many messages.
_OPENING_REPEATS = 3
_OPENING_MESSAGES = 24
_IS_TIMED = id_table([*READINGS, *NAMED_FIELDS, Id.SYSTEM_TIME])
_LONGEST_TEXT_BYTES = 1000


class Follower:
    """`texts` holds the last `texts_kept` status texts, each with its place."""

    def __init__(
        self, options: ReadOptions, senders: dict[int, str | None], findings: Tally, texts_kept: int | None
    ) -> None:
        self.participants = Participants(options.vehicle, senders, findings)
        self.translator: MessageTranslator | None = None
        self.texts: deque[tuple[int, str]] = deque(maxlen=texts_kept)
        self._options, self._findings = options, findings
        self._opening: list[Messages] = []
        self._text_id, self._text = 0, b""

    def read(self, followed: Messages, *, final: bool = False) -> list[Rows]:
        """The rows of messages that `participants.follow` gave."""
        self._read_texts(followed)
        # Only the vehicle's gaps count as losses, since it passes on only some of other senders' frames.
        if np.count_nonzero(followed.missed):
            self._findings.tally(
                Mishap.LOST, followed.places[followed.missed > 0].tolist(), int(followed.missed.sum())
            )
        if self.translator is None:
            followed = join([*self._opening, followed])
            timed = followed.select(_IS_TIMED[followed.ids])
            repeats = [np.flatnonzero(timed.ids == message) for message in QUANTITIES["imu"].messages]
            ends = [int(rows[_OPENING_REPEATS - 1]) + 1 for rows in repeats if len(rows) >= _OPENING_REPEATS]
            end = min([*ends, _OPENING_MESSAGES])
            if not timed.size or (end > timed.size and not final):
                self._opening = [followed.select(slice(-_MOST_HELD, None))]
                return []
            self._opening = []
            opening = timed.select(slice(end))
            self.translator = MessageTranslator(
                opening, self.participants.identity, self._options, self._findings
            )
        return self.translator.translate(followed, final=final)

    def advice(self) -> str:
        """Why there are no samples of the kind that was asked for; empty if there are."""
        heard = (
            f" These were heard: {', '.join(self.participants.vehicles)}."
            if self.participants.vehicles
            else ""
        )
        if self.participants.source is None:
            if self._options.vehicle is not None:
                return f"Vehicle {self._options.vehicle} was not heard.{heard}"
            return "No MAVLink vehicle was heard."
        if self.translator is None:
            return f"Vehicle {self.participants.vehicle} sent no sensor or navigation messages."
        if self._options.imu is not None and self._options.imu not in self.translator.imus:
            imus = ", ".join(map(str, self.translator.imus))
            choice = f"Choose from {imus}." if imus else "It sent no IMU samples at all."
            return f"Vehicle {self.participants.vehicle} sent no IMU {self._options.imu}. {choice}"
        return ""

    def _read_texts(self, followed: Messages) -> None:
        rows, records = followed.records(Id.STATUSTEXT)
        if not len(rows):
            return
        for place, record in zip(followed.places[rows].tolist(), records, strict=True):
            text = record["text"].partition(b"\0")[0]
            # A long text comes in pieces that share an id.
            if record["chunk_seq"] and 0 != record["id"] == self._text_id and self.texts:
                place, text = self.texts.pop()[0], (self._text + text)[:_LONGEST_TEXT_BYTES]
            self._text_id, self._text = int(record["id"]), text
            letters = (letter if letter.isprintable() else " " for letter in text.decode(errors="replace"))
            self.texts.append((place, "".join(letters).strip()))


def count_faults(frames: NDArray[np.int64], findings: Tally) -> None:
    ids, places = frames[:, framing.ID], frames[:, framing.PLACE]
    if np.count_nonzero(ids < 0):
        junk = ids == framing.JUNK
        findings.tally(Mishap.JUNK, places[junk].tolist(), int(frames[junk, framing.LENGTH].sum()))
        findings.tally(Mishap.CRC, places[ids == framing.CORRUPT].tolist())
        findings.tally(Mishap.DUPLICATE, places[ids == framing.DUPLICATE].tolist())
