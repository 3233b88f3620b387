"""How a link is doing."""

import threading
import time
from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from fusion.samples import Samples

_WINDOW_S = 2.0
_TIMES_KEPT = 256
# A stream is stale after this many of its periods, but not before a radio's usual stall is over.
_STALE_PERIODS = 5
_SOONEST_STALE_S = 1.0
_UNKNOWN_PERIOD_S = 1.0


@dataclass(frozen=True)
class StreamHealth:
    """Rate and jitter (the steps' standard deviation) are of the latest samples, on the device's clock.

    `age_s` is the time since the last sample arrived. A stream that has stopped is `stale`, and has a rate
    of zero. `lost` counts its packets that are missing, where the protocol can tell.
    """

    count: int
    rate_hz: float
    times: tuple[float, ...] = field(repr=False)
    age_s: float
    lost: int = 0
    stale: bool = False

    @property
    def jitter_s(self) -> float:
        return float(np.diff(self.times).std()) if len(self.times) > 1 else 0.0


@dataclass(frozen=True)
class LinkHealth:
    """A snapshot. `counters` maps a label for people to its count; `device_text` is oldest first."""

    protocol: str = "auto"
    bytes_per_s: float = 0.0
    counters: dict[str, int] = field(default_factory=dict)
    streams: dict[str, StreamHealth] = field(default_factory=dict)
    device_text: list[str] = field(default_factory=list)
    state: str = ""
    dropped_bytes: int = 0
    vehicles: list[str] = field(default_factory=list)
    vehicle: str | None = None
    requested_hz: dict[str, float] = field(default_factory=dict)
    rates_note: str = ""
    mode: str = ""
    device: str = ""
    simulated: bool = False
    advice: str = ""  # Why there are no samples yet.


class HealthMeter:
    """One thread notes what has been decoded, and any other may take a snapshot."""

    def __init__(self, protocol: str) -> None:
        self._lock = threading.Lock()
        self._link = LinkHealth(protocol)
        self._arrivals: deque[tuple[float, float, int]] = deque()
        self._streams: dict[str, tuple[int, deque[float], float]] = {}
        self._lost: dict[str, int] = {}

    def note_bytes(self, first_s: float, last_s: float, size: int) -> None:
        """Take the number of bytes that were received between two times."""
        with self._lock:
            self._arrivals.append((first_s, last_s, size))
            while self._arrivals[0][1] < last_s - _WINDOW_S:
                self._arrivals.popleft()

    def note_decoded(self, samples: Samples, link: LinkHealth, lost: dict[str, int]) -> None:
        """`link` holds all that does not change as time passes."""
        with self._lock:
            received_s = self._arrivals[-1][1] if self._arrivals else time.monotonic()
            for name, table in samples.items():
                count, times, _ = self._streams.get(name) or (0, deque(maxlen=_TIMES_KEPT), 0.0)
                times.extend(table.t[-_TIMES_KEPT:].tolist())
                self._streams[name] = (count + len(table.t), times, received_s)
            self._link, self._lost = link, lost

    def snapshot(self) -> LinkHealth:
        with self._lock:
            now_s = time.monotonic()
            since_s = now_s - _WINDOW_S
            recent = sum(
                size if first_s >= since_s else size * (last_s - since_s) / (last_s - first_s)
                for first_s, last_s, size in self._arrivals
                if last_s > since_s
            )
            streams = {
                name: _stream_health(count, times, max(0.0, now_s - received_s), self._lost.get(name, 0))
                for name, (count, times, received_s) in self._streams.items()
            }
            return replace(self._link, bytes_per_s=recent / _WINDOW_S, streams=streams)


def _stream_health(count: int, times: deque[float], age_s: float, lost: int) -> StreamHealth:
    if times[-1] == times[0]:
        return StreamHealth(count, 0.0, (), age_s, lost, age_s > _STALE_PERIODS * _UNKNOWN_PERIOD_S)
    period_s = (times[-1] - times[0]) / (len(times) - 1)
    stale = age_s > max(_SOONEST_STALE_S, _STALE_PERIODS * period_s)
    return StreamHealth(count, 0.0 if stale else 1 / period_s, tuple(times), age_s, lost, stale)
