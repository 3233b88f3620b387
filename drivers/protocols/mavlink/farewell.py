"""Putting a vehicle's rates back as a link closes. It reads the answers itself, and needs no decoder."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from drivers.protocols.mavlink.definitions import PX4, Id
from drivers.protocols.mavlink.framing import Framer
from drivers.protocols.mavlink.intervals import Change, reported_intervals
from drivers.protocols.mavlink.messages import gather, readable_rows
from drivers.protocols.mavlink.rate_plan import Vehicle
from drivers.protocols.mavlink.station import Station
from drivers.transports import Chunk

_RETRY_S, _PATIENCE_S = 0.35, 2.5
_BLIND_REPEATS = 3


class RateRestorer:
    """`groups` are the rates to put back with REQUEST_DATA_STREAM, which is never answered."""

    def __init__(
        self, station: Station, vehicle: Vehicle, changes: Mapping[int, Change], groups: Mapping[int, int]
    ) -> None:
        self._station, self._vehicle = station, vehicle
        self._changes, self._groups = dict(changes), dict(groups)
        self._framer = Framer()
        self._sent_s, self._rounds = -math.inf, 0
        self._reset: set[int] = set()
        self._first_s, self._overdue = math.inf, False

    @property
    def finished(self) -> bool:
        repeating = self._groups and self._rounds < _BLIND_REPEATS
        return not (self._changes or repeating) or self._overdue

    @property
    def trouble(self) -> str:
        if not self._changes:
            return ""
        names = ", ".join(Id(message).name for message in self._changes)
        return (
            f"The vehicle did not confirm that it has put back the rates of {names}. "
            "It has saved nothing, so they go back when it restarts."
        )

    def exchange(self, chunks: Sequence[Chunk], now_s: float) -> list[bytes]:
        """A rate is read first, since one that another station has set meanwhile should stay."""
        self._first_s = min(self._first_s, now_s)
        self._overdue = now_s - self._first_s > _PATIENCE_S
        scan = self._framer.scan(b"".join(chunk.data for chunk in chunks))
        rows = readable_rows(scan)
        messages = gather(scan, rows, 0, np.zeros(len(rows)))
        messages = messages.select(messages.sources == self._vehicle.source & 0xFFFF)
        if not messages.size:  # Another device may have taken the vehicle's place.
            return []
        for message, interval_us in reported_intervals(
            messages, zero_is_off=self._vehicle.identity.autopilot == PX4
        ):
            if not self._rounds or (change := self._changes.get(message)) is None:
                continue
            if not change.is_ours(interval_us):
                del self._changes[message]
            elif message not in self._reset:
                self._reset.add(message)
                self._station.set_interval(message, change.found_us)
        if now_s - self._sent_s >= _RETRY_S:
            for message, change in self._changes.items():
                if self._rounds:
                    self._station.set_interval(message, change.found_us)
                else:
                    self._station.get_interval(message)
            for group, rate_hz in self._groups.items():
                self._station.request_data_stream(group, rate_hz)
            self._sent_s, self._rounds = now_s, self._rounds + 1
        return self._station.take()
