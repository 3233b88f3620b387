"""How many bytes a second a link can carry: what its kind promises, and what it shows when it is full."""

import math

from drivers.protocols.mavlink.definitions import PX4
from drivers.protocols.mavlink.rate_plan import Vehicle
from drivers.protocols.mavlink.traffic import Traffic

# Any serial line may end in a radio that never says so, and carries this share of the line's bytes.
_RADIO_SHARE, _RADIO_BYTES_PER_S = 0.7, 4000.0
# By default PX4 slows all streams on a telemetry port to fit into this, the pilot's too.
PX4_BYTES_PER_S = 1200.0
_SLOW_LINE_BYTES_PER_S = 6000.0
_LOSSY, _SLOWED = 0.05, 0.88
_CONFIRMATIONS = 3


class LineBudget:
    """`first` is the traffic before anything was asked for."""

    def __init__(self, line_bytes_per_s: float, first: Traffic) -> None:
        self._line = _RADIO_SHARE * line_bytes_per_s
        self._first = first
        self._most_carried = first.bytes_per_s
        self._shown = math.inf
        self._signs = 0
        self._on_trial: tuple[float, float] | None = None

    def capacity(self, vehicle: Vehicle) -> float:
        capacity = min(self._line, _RADIO_BYTES_PER_S if vehicle.behind_radio else math.inf)
        slow = capacity <= _RADIO_SHARE * _SLOW_LINE_BYTES_PER_S
        if vehicle.identity.autopilot == PX4 and slow and self._first.bytes_per_s < 1.1 * PX4_BYTES_PER_S:
            capacity = min(capacity, PX4_BYTES_PER_S)
        return min(capacity, self._shown)

    def is_strained(self, traffic: Traffic, ours_share: float, theirs_share: float) -> bool:
        """Take a steady measurement, with the shares that arrive of our messages and of the pilot's.

        A full line loses frames or slows them, yet carries as much as it ever did. A bad one carries less.
        """
        loss = traffic.loss - self._first.loss
        if self._on_trial and loss > 0.7 * self._on_trial[1] > _LOSSY:  # Asking for less did not help.
            self._shown = self._on_trial[0]
        self._on_trial = None
        strained = loss > _LOSSY or (ours_share < _SLOWED and theirs_share < _SLOWED)
        if not strained:
            self._most_carried = max(self._most_carried, traffic.bytes_per_s)
        full = traffic.bytes_per_s > self._most_carried * (1.0 - max(loss, _LOSSY) / 2.0)
        self._signs = self._signs + 1 if strained and full and traffic.unbroken else 0
        if self._signs >= _CONFIRMATIONS:
            self._signs, self._on_trial = 0, (self._shown, loss)
            self._most_carried = traffic.bytes_per_s
            self._shown = min(traffic.bytes_per_s, 0.9 * self._shown)
        return strained
