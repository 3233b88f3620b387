"""Measuring what a link carries, for deciding what more it has room for."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.protocols.mavlink.framing import END, ID, JUNK, MISSED, PLACE, SOURCE
from fusion.samples import Array

WINDOW_S = 3.0
_SHORTEST_WINDOW_S = 1.4
# Heartbeats come every second, so a longer gap is a dropout.
_LONGEST_GAP_S = 1.5
# A replay notes frames too, but never asks for them.
_MOST_WAITING = 32
_TIME, _ID, _SOURCE, _BYTES, _MISSED = range(5)


class Traffic(NamedTuple):
    """The last few seconds. By message id: the vehicle's rates, and its frames' sizes in bytes."""

    rates_hz: dict[int, float]
    sizes: dict[int, float]
    bytes_per_s: float
    loss: float
    unbroken: bool

    def sent_hz(self, message: int) -> float:
        """With the frames that were lost."""
        return self.rates_hz.get(message, 0.0) / (1.0 - self.loss)


class TrafficMeter:
    def __init__(self) -> None:
        self._waiting: deque[tuple[NDArray[np.int64], Array, int]] = deque(maxlen=_MOST_WAITING)
        self._recent: list[Array] = []

    def note(self, frames: NDArray[np.int64], received_s: Array, sender: int) -> None:
        self._waiting.append((frames.copy(), received_s, sender))  # Or it would keep the whole scan alive.

    def keep_up(self) -> None:
        """To be called after every few notes, for as long as measurements are wanted."""
        while self._waiting:
            frames, received_s, sender = self._waiting.popleft()
            if len(frames):
                columns = frames[:, ID], frames[:, SOURCE] + (sender << 16), frames[:, END] - frames[:, PLACE]
                self._recent.append(np.column_stack([received_s, *columns, frames[:, MISSED]]))
        while self._recent and self._recent[0][-1, _TIME] < self._recent[-1][-1, _TIME] - 2.0 * WINDOW_S:
            del self._recent[0]

    def measure(self, source: int) -> Traffic | None:
        """None until the vehicle has been heard for long enough."""
        frames = np.concatenate([np.empty((0, _MISSED + 1)), *self._recent])
        frames = frames[(frames[:, _SOURCE] // 65536 == source >> 16) & (frames[:, _ID] != JUNK)]
        times = frames[frames[:, _SOURCE] == source, _TIME]
        if not len(times) or times[-1] - times[0] < _SHORTEST_WINDOW_S:
            return None
        # From one arrival to another, so that a burst counts once.
        times = times[max(0, times.searchsorted(times[-1] - WINDOW_S, "right") - 1) :]
        frames = frames[(frames[:, _TIME] > times[0]) & (frames[:, _TIME] <= times[-1])]
        own, span_s = frames[(frames[:, _SOURCE] == source) & (frames[:, _ID] >= 0)], times[-1] - times[0]
        ids, kinds, counts = np.unique(own[:, _ID].astype(int), return_inverse=True, return_counts=True)
        missed = own[:, _MISSED].sum()
        return Traffic(
            dict(zip(ids.tolist(), (counts / span_s).tolist(), strict=True)),
            dict(zip(ids.tolist(), (np.bincount(kinds, own[:, _BYTES]) / counts).tolist(), strict=True)),
            float(frames[:, _BYTES].sum() / span_s),
            float(missed / (missed + max(len(own), 1))),
            bool(np.diff(times).max() < _LONGEST_GAP_S),
        )
