"""Choosing one of several messages that carry the same quantity."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.samples import Array

RANKS = 64
# The columns of a measurement: its message's row, the quantity's number, and the source's rank.
ROW, QUANTITY, RANK = range(3)
# The chosen source gives way once another has sent this many, or for this long, without it.
_PATIENCE_MESSAGES = 50
_PATIENCE_S = 2.0
# It comes back when no more than this many of the other lie between two of its own.
_RETURN_MESSAGES = 4
# The coarsest stamps count milliseconds.
_SAME_SAMPLE_S = 1e-3


class Choice:
    """Follows each quantity's best source on offer, rank 0 being the best. Sources never interleave.

    `widths` are the quantities' numbers of columns. A source of a quantity's `barred` rank or worse is
    never taken, but is news when it goes on after the chosen one has stopped.
    """

    def __init__(self, widths: Sequence[int], barred: Sequence[int]) -> None:
        self._edges = np.cumsum([0, *widths], dtype=np.int64)
        # The chosen rank, the samples taken, the time and rank of the last, and the barred rank.
        self._state = np.array([[RANKS, 0.0, np.nan, -1.0, rank] for rank in barred])
        # By rank: the samples taken when it was last heard, and its messages and first time since the last.
        self._rivals = np.full((len(widths), RANKS, 3), -1.0)

    def expect(self, measurements: NDArray[np.int64]) -> None:
        for _, quantity, rank in measurements.tolist():
            if rank < self._state[quantity, 4]:
                self._state[quantity, 0] = min(self._state[quantity, 0], rank)

    def take(
        self, measurements: NDArray[np.int64], values: Array, times: Array
    ) -> tuple[Array, NDArray[np.int64], NDArray[np.int64]]:
        """A wide row for each message that is used, those messages' rows, and those from a new source."""
        wide, rows = np.empty((len(times), self._edges[-1])), np.empty(len(times), np.int64)
        news = np.empty_like(measurements)
        used, new = _take(
            measurements, values, times, self._edges, self._state, self._rivals, wide, rows, news
        )
        return wide[:used], rows[:used], news[:new]


@kernel
def _take(
    measurements: NDArray[np.int64],
    values: Array,
    times: Array,
    edges: NDArray[np.int64],
    state: Array,
    rivals: Array,
    wide: Array,
    rows: NDArray[np.int64],
    news: NDArray[np.int64],
) -> tuple[int, int]:
    used = new = 0
    for index in range(len(measurements)):
        row, quantity, rank = (
            measurements[index, ROW],
            measurements[index, QUANTITY],
            measurements[index, RANK],
        )
        chosen, count, time = state[quantity, 0], state[quantity, 1], times[row]
        take = rank == chosen
        if not take:
            heard_at = rivals[quantity, rank, 0]
            if heard_at != count:
                rivals[quantity, rank, 1], rivals[quantity, rank, 2] = 0.0, time
            rivals[quantity, rank, 1] += 1.0
            messages, since_s = rivals[quantity, rank, 1], rivals[quantity, rank, 2]
            better = rank < chosen and (heard_at < 0.0 or count - heard_at <= _RETURN_MESSAGES)
            outlasted = messages > 2.0 and time - since_s > _PATIENCE_S
            if rank >= state[quantity, 4]:
                if outlasted and count > 0.0:
                    news[new, ROW], news[new, QUANTITY], news[new, RANK] = row, quantity, rank
                    new += 1
                    rivals[quantity, rank, 2] = np.inf  # Once for each silence.
            elif better or outlasted or messages > _PATIENCE_MESSAGES:
                state[quantity, 0] = rank
                take = not abs(time - state[quantity, 2]) < _SAME_SAMPLE_S
        rivals[quantity, rank, 0] = count
        if not take:
            continue
        if rank != state[quantity, 3]:
            news[new, ROW], news[new, QUANTITY], news[new, RANK] = row, quantity, rank
            new += 1
        state[quantity, 1], state[quantity, 2], state[quantity, 3] = count + 1.0, time, rank
        if used == 0 or rows[used - 1] != row:
            rows[used] = row
            for column in range(wide.shape[1]):
                wide[used, column] = np.nan
            used += 1
        for column in range(edges[quantity], edges[quantity + 1]):
            wide[used - 1, column] = values[index, column - edges[quantity]]
    return used, new
