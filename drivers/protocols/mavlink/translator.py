"""From one vehicle's messages to rows."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.assembler import Rows
from drivers.findings import Findings
from drivers.protocols.mavlink.choice import RANKS, Choice
from drivers.protocols.mavlink.definitions import Id
from drivers.protocols.mavlink.messages import Messages
from drivers.protocols.mavlink.quantities import CAVEATS, QUANTITIES, READERS, instances
from drivers.protocols.mavlink.timeline import Timeline
from fusion.samples import Array, Table

ARDUPILOT, PX4 = 3, 12

_COLUMNS = tuple(column for quantity in QUANTITIES.values() for column in quantity.columns)
_RANKS_PER_IMU = 8
_MOST_IMUS = RANKS // _RANKS_PER_IMU - 1
# ArduPilot scales RAW_IMU as it does SCALED_IMU, and stamps it a thousand times as finely.
_ARDUPILOT_IMUS = (Id.HIGHRES_IMU, Id.RAW_IMU, Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3)
_ARDUPILOT_ORDER = {"imu": _ARDUPILOT_IMUS, "mag": _ARDUPILOT_IMUS[1:]}


class _Offer(NamedTuple):
    """The messages that hold one quantity: where they stand, their ranks as sources, and the values."""

    rows: NDArray[np.intp]
    ranks: NDArray[np.int64]
    values: Array


class Translator:
    """`opening` is the vehicle's first few messages, which `translate` must then be given too.

    `imus` are the instances heard. By quantity, `counts` are the samples so far and `sources` the
    message in use.
    """

    def __init__(self, opening: Messages, autopilot: int, imu: int | None, findings: Findings) -> None:
        self.imus: set[int] = set()
        self.counts: Counter[str] = Counter()
        self.sources: dict[str, Id] = {}
        self._autopilot, self._imu, self._findings = autopilot, imu, findings
        self._order = {name: quantity.messages for name, quantity in QUANTITIES.items()}
        if autopilot == ARDUPILOT:
            self._order |= _ARDUPILOT_ORDER
        self._timeline = Timeline(opening)
        if self._timeline.from_1970:
            findings.assume("The IMU's time counts from 1970, and times from boot are moved to match.")
        self._first_received_s = float(opening.received_s[0])
        self._ranks: dict[str, int] = {}
        self._choices = {name: Choice() for name in QUANTITIES}
        for name, offer in self._offers(opening).items():
            self._choices[name].expect(int(offer.ranks.min()))

    def translate(self, messages: Messages) -> list[Rows]:
        times = self._timeline.place(messages)
        values = np.full((messages.size, len(_COLUMNS)), np.nan)
        used = np.zeros(messages.size, np.bool_)
        for name, offer in self._offers(messages).items():
            taken = self._choices[name].take(offer.ranks, times[offer.rows])
            if not taken.all():
                offer = _Offer._make(part[taken] for part in offer)
            first = _COLUMNS.index(QUANTITIES[name].columns[0])
            values[offer.rows, first : first + offer.values.shape[1]] = offer.values
            used[offer.rows] = True
            self.counts[name] += len(offer.rows)
            self._note_sources(name, offer.ranks)
        if (timeless := np.isnan(times) & used).any():
            self._findings.assume("Until a message carries a time, samples are timed by their arrival.")
            times[timeless] = messages.received_s[timeless] - self._first_received_s
        rows = Rows(Table(times, values, _COLUMNS), messages.places)
        return [rows if used.all() else rows.select(used)] if used.any() else []

    def _offers(self, messages: Messages) -> dict[str, _Offer]:
        parts: dict[str, list[_Offer]] = {}
        for message_id in READERS.keys() & np.unique(messages.ids).tolist():
            rows, records = messages.records(message_id)
            with np.errstate(invalid="ignore"):  # Any bits may arrive as a float.
                readings = list(READERS[message_id](records))
            for name, values in readings:
                if message_id not in self._order[name]:
                    continue
                ranks = np.full(len(rows), self._order[name].index(message_id), np.int64)
                valid = np.isfinite(values).all(axis=1)
                if name in ("imu", "mag"):
                    heard = instances(message_id, records)
                    # The wanted instance comes first, and then the others from 0 up.
                    places = np.where(heard == self._imu, 0, 1 + np.minimum(heard, _MOST_IMUS - 1))
                    ranks += _RANKS_PER_IMU * places
                    if name == "imu":
                        self.imus = self.imus | set(np.flatnonzero(np.bincount(heard[valid])).tolist())
                        valid &= self._imu is None or heard == self._imu
                offer = _Offer(rows, ranks, values)
                if valid.any():
                    offer = offer if valid.all() else _Offer._make(part[valid] for part in offer)
                    parts.setdefault(name, []).append(offer)
        return {name: _in_order(parts[name]) for name in QUANTITIES if name in parts}

    def _note_sources(self, name: str, ranks: NDArray[np.int64]) -> None:
        if (ranks == self._ranks.get(name, -1)).all():
            return
        for rank in ranks[np.diff(ranks, prepend=self._ranks.get(name, -1)) != 0].tolist():
            place, index = divmod(rank, _RANKS_PER_IMU)
            message = self._order[name][index]
            source = message.name
            if name in ("imu", "mag"):
                source += f" (instance {place - 1 if place else self._imu})"
            sentence = f"{QUANTITIES[name].label} comes from {source}. {CAVEATS.get((name, message), '')}"
            if (name, message, self._autopilot) == ("imu", Id.HIGHRES_IMU, PX4):
                sentence += "PX4 has already taken its bias estimates out of it."
            if (name, message, self._autopilot) == ("onboard", Id.ATTITUDE, ARDUPILOT):
                sentence += (
                    "ArduPlane takes its pitch trim out, and turns it by 90° for a hovering tail-sitter."
                )
            self._findings.assume(sentence.strip())
            self._ranks[name], self.sources[name] = rank, message


def _in_order(offers: list[_Offer]) -> _Offer:
    if len(offers) == 1:
        return offers[0]
    order = np.argsort(np.concatenate([offer.rows for offer in offers]), kind="stable")
    return _Offer._make(np.concatenate(parts)[order] for parts in zip(*offers, strict=True))
