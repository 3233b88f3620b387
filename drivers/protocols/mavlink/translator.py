"""From one vehicle's messages to rows."""

import numpy as np

from drivers.assembler import Rows
from drivers.findings import Findings
from drivers.protocols.mavlink.choice import QUANTITY, Choice
from drivers.protocols.mavlink.definitions import Id
from drivers.protocols.mavlink.messages import Messages
from drivers.protocols.mavlink.offers import RANKS_PER_IMU, OfferReader
from drivers.protocols.mavlink.quantities import CAVEATS, QUANTITIES
from drivers.protocols.mavlink.timeline import Timeline
from fusion.samples import Table

ARDUPILOT, PX4 = 3, 12

_COLUMNS = tuple(column for quantity in QUANTITIES.values() for column in quantity.columns)
# ArduPilot scales RAW_IMU as it does SCALED_IMU, and stamps it a thousand times as finely.
_ARDUPILOT_IMUS = (Id.HIGHRES_IMU, Id.RAW_IMU, Id.SCALED_IMU, Id.SCALED_IMU2, Id.SCALED_IMU3)
_ARDUPILOT_ORDER = {"imu": _ARDUPILOT_IMUS, "mag": _ARDUPILOT_IMUS[1:]}


class Translator:
    """`opening` is the vehicle's first few messages, which `translate` must then be given too.

    By quantity, `sources` has the message in use.
    """

    def __init__(self, opening: Messages, autopilot: int, imu: int | None, findings: Findings) -> None:
        self.sources: dict[str, Id] = {}
        self._autopilot, self._imu, self._findings = autopilot, imu, findings
        self._order = {name: quantity.messages for name, quantity in QUANTITIES.items()}
        if autopilot == ARDUPILOT:
            self._order |= _ARDUPILOT_ORDER
        self._timeline = Timeline(opening)
        if self._timeline.from_1970:
            findings.assume("The IMU's time counts from 1970, and times from boot are moved to match.")
        self._first_received_s = float(opening.received_s[0])
        self._offers = OfferReader(self._order, imu)
        self._choice = Choice([len(quantity.columns) for quantity in QUANTITIES.values()])
        self._choice.expect(self._offers.read(opening).heads)

    @property
    def imus(self) -> list[int]:
        """The instances heard."""
        return list(np.flatnonzero(self._offers.imus_heard).tolist())

    @property
    def counts(self) -> dict[str, int]:
        """The samples so far, by quantity."""
        return {
            name: int(count) for name, count in zip(QUANTITIES, self._choice.counts, strict=True) if count
        }

    def translate(self, messages: Messages) -> list[Rows]:
        times, useless = self._timeline.place(messages)
        values, rows, news = self._choice.take(*self._offers.read(messages), times)
        for _, quantity, rank in sorted(news.tolist(), key=lambda offer: offer[QUANTITY]):
            self._note_source(list(QUANTITIES)[quantity], rank)
        if np.count_nonzero(useless):
            for message in dict.fromkeys(messages.ids[rows[useless[rows]]].tolist()):
                self._findings.remark(
                    f"{Id(message).name} has stamps that are zero or out of step with the other messages. "
                    "Those samples take the latest time."
                )
        times = times[rows]
        if np.count_nonzero(timeless := np.isnan(times)):
            self._findings.assume("Until a message carries a time, samples are timed by their arrival.")
            times[timeless] = messages.received_s[rows[timeless]] - self._first_received_s
        return [Rows(Table(times, values, _COLUMNS), messages.places[rows])] if len(rows) else []

    def _note_source(self, name: str, rank: int) -> None:
        place, index = divmod(rank, RANKS_PER_IMU)
        message = self.sources[name] = self._order[name][index]
        source = message.name
        if name in ("imu", "mag"):
            source += f" (instance {place - 1 if place else self._imu})"
        sentence = f"{QUANTITIES[name].label} comes from {source}. {CAVEATS.get((name, message), '')}"
        if (name, message, self._autopilot) == ("imu", Id.HIGHRES_IMU, PX4):
            sentence += "PX4 has already taken its bias estimates out of it."
        if (name, message, self._autopilot) == ("onboard", Id.ATTITUDE, ARDUPILOT):
            sentence += "ArduPlane takes its pitch trim out, and turns it by 90° for a hovering tail-sitter."
        self._findings.assume(sentence.strip())
