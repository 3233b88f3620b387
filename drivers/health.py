"""How a link is doing."""

import threading
import time
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from fusion.samples import Array, Samples

_WINDOW_S = 2.0
_TIMES_KEPT = 256


@dataclass(frozen=True)
class StreamHealth:
    """Rate and jitter (the steps' standard deviation) are of the latest samples, on the device's clock.

    `age_s` is the time since the last sample arrived. A stream that has stopped has a rate of zero.
    """

    count: int
    rate_hz: float
    jitter_s: float
    age_s: float
    lost: int = 0
    stale: bool = False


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


class HealthMeter:
    """One thread notes what has been decoded, and any other may take a snapshot."""

    def __init__(self, protocol: str) -> None:
        self._lock = threading.Lock()
        self._protocol = protocol
        self._arrivals: deque[tuple[float, int]] = deque()
        self._streams: dict[str, tuple[int, Array, float]] = {}
        self._counters: dict[str, int] = {}
        self._device_text: list[str] = []

    def note_bytes(self, arrivals: Iterable[tuple[float, int]]) -> None:
        """Take pairs of a receive time and a size."""
        with self._lock:
            self._arrivals.extend(arrivals)
            while self._arrivals and self._arrivals[0][0] < self._arrivals[-1][0] - _WINDOW_S:
                self._arrivals.popleft()

    def note_decoded(self, samples: Samples, counters: dict[str, int], device_text: Iterable[str]) -> None:
        with self._lock:
            received_s = self._arrivals[-1][0] if self._arrivals else time.monotonic()
            for name, table in samples.items():
                count, times, _ = self._streams.get(name, (0, np.empty(0), 0.0))
                times = np.concatenate([times, table.t[-_TIMES_KEPT:]])[-_TIMES_KEPT:]
                self._streams[name] = (count + len(table), times, received_s)
            self._counters = counters
            self._device_text = list(device_text)

    def snapshot(self) -> LinkHealth:
        with self._lock:
            now_s = time.monotonic()
            recent = sum(size for received_s, size in self._arrivals if received_s > now_s - _WINDOW_S)
            streams = {
                name: _stream_health(count, times, max(0.0, now_s - received_s))
                for name, (count, times, received_s) in self._streams.items()
            }
            return LinkHealth(
                self._protocol, recent / _WINDOW_S, dict(self._counters), streams, list(self._device_text)
            )


def _stream_health(count: int, times: Array, age_s: float) -> StreamHealth:
    if times[-1] == times[0]:
        return StreamHealth(count, 0.0, 0.0, age_s)
    steps = np.diff(times)
    period_s = float(steps.mean())
    stopped = age_s > max(_WINDOW_S, 5 * period_s)
    return StreamHealth(count, 0.0 if stopped else 1 / period_s, float(steps.std()), age_s)
