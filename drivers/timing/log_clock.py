"""One timeline for all the messages of a log.

A link's clock sees one ordered run of stamps. Here many messages interleave, each a little out of step
with the others, so a stamp is judged by the records around it, and a reboot shifts all messages alike.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from drivers.timing import NEAR_S, OLDEST_S, UNVOUCHED_S
from fusion.kernels import kernel
from fusion.samples import Array, Indices

_STRAY, _REBOOT = 1, 2
_WITNESSES = 15
_LARGEST_STAMP_S = 1e10


class Stamped(Protocol):
    """All the records of one message: their places in the file, and their stamps in seconds."""

    places: Indices
    stamps: Array


class LogClock:
    """`reboots` holds the place and the time of each restart of the clock."""

    def __init__(self, messages: Sequence[Stamped]) -> None:
        counts = [len(message.places) for message in messages]
        ends = np.cumsum(counts).tolist()
        self._rows = {
            message: slice(end - count, end)
            for message, count, end in zip(messages, counts, ends, strict=True)
        }
        places = np.concatenate([message.places for message in messages])
        stamps = np.concatenate([message.stamps for message in messages])
        stamps[np.abs(stamps) > _LARGEST_STAMP_S] = _LARGEST_STAMP_S
        order = np.argsort(places, kind="stable")
        sources = np.repeat(np.arange(len(messages)), counts)
        opening = stamps[order[:4096]]
        opening = np.sort(opening[opening == opening][:3])
        start_s = float(opening[(len(opening) - 1) // 2]) if len(opening) else 0.0
        self._times, self._verdicts = np.empty(len(order)), np.zeros(len(order), np.uint8)
        last = np.full(len(messages), -np.inf)
        self.end_s = _place(stamps, order, sources, start_s, last, self._times, self._verdicts)
        rows = np.flatnonzero(self._verdicts == _REBOOT)
        self.reboots = sorted(zip(places[rows].tolist(), self._times[rows].tolist(), strict=True))

    def times(self, message: Stamped) -> Array:
        """Times that never fall. The file's last record is left out if nothing vouches for its stamp."""
        t = self._times[self._rows[message]]
        t = t[:-1].copy() if np.isnan(t[-1]) else t.copy()
        if (t[1:] < t[:-1]).any():
            # One stamp a little ahead must not hold back all those that follow it.
            ahead = np.flatnonzero((t[1:-2] > t[3:]) & (t[2:-1] >= t[:-3])) + 1
            t[ahead] = 0.5 * (t[ahead - 1] + t[ahead + 1])
            np.maximum.accumulate(t, out=t)
        return t

    def strays(self, message: Stamped) -> Indices:
        """The places of the records whose stamps were not believed."""
        return message.places[self._verdicts[self._rows[message]] == _STRAY]


@kernel
def _place(
    stamps: Array,
    order: Indices,
    sources: Indices,
    present: float,
    last: Array,
    times: Array,
    verdicts: NDArray[np.uint8],
) -> float:
    """`present` is the log's own clock so far, and `last` the last believed time of each message."""
    offset, latest = 0.0, present
    for index in range(len(order)):
        row = order[index]
        stamp = stamps[row]
        times[row] = present + offset
        if stamp != stamp:
            continue
        if abs(stamp - present) <= NEAR_S:
            present = max(present, stamp)
        else:
            witnesses = agreeing = fallen = 0
            for later in range(index + 1, min(len(order), index + 64 * _WITNESSES)):
                other = stamps[order[later]]
                if other == other:
                    witnesses += 1
                    if abs(other - stamp) < abs(other - present) and other > stamp - OLDEST_S:
                        agreeing += 1
                        fallen += other + offset < last[sources[order[later]]] - NEAR_S
                    if witnesses == _WITNESSES:
                        break
            if 2 * agreeing > witnesses or (witnesses == 0 and 0.0 < stamp - present < UNVOUCHED_S):
                if stamp < present and 2 * fallen > agreeing:
                    offset = latest + NEAR_S - stamp
                    verdicts[row] = _REBOOT
                present = stamp
            elif not (present - OLDEST_S < stamp < present and stamp + offset >= last[sources[row]]):
                verdicts[row] = _STRAY
                if index == len(order) - 1:
                    times[row] = np.nan
                continue
        times[row] = last[sources[row]] = stamp + offset
        latest = max(latest, stamp + offset)
    return latest
