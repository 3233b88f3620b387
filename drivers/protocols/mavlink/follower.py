"""From everyone's messages to one vehicle's rows and text. Links and telemetry logs share it."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from drivers.assembler import Rows
from drivers.options import ReadOptions
from drivers.protocols.mavlink import framing
from drivers.protocols.mavlink.definitions import Id, id_table
from drivers.protocols.mavlink.messages import Messages, join
from drivers.protocols.mavlink.named_values import NAMED_FIELDS
from drivers.protocols.mavlink.participants import Participants
from drivers.protocols.mavlink.quantities import QUANTITIES, READINGS
from drivers.protocols.mavlink.translator import MessageTranslator
from drivers.tally import Mishap, Tally

# What a vehicle offers is judged once an IMU message has come this often, or after this many messages.
_OPENING_REPEATS = 3
_OPENING_MESSAGES = 24
_IS_TIMED = id_table([*READINGS, *NAMED_FIELDS, Id.SYSTEM_TIME])
_MOST_HELD = 8192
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
