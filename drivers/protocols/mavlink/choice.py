"""Choosing one of several messages that carry the same quantity."""

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.samples import Array

RANKS = 64
# The chosen source gives way once another has sent this many, or for this long, without it.
_PATIENCE_MESSAGES = 50
_PATIENCE_S = 2.0
# It comes back when no more than this many of the other lie between two of its own.
_RETURN_MESSAGES = 4
# The coarsest stamps count milliseconds.
_SAME_SAMPLE_S = 1e-3


class Choice:
    """Follows the best source on offer, rank 0 being the best. Sources take turns but never interleave."""

    def __init__(self) -> None:
        # The chosen rank, how many samples were taken, and the time of the last.
        self._state = np.array([RANKS, 0.0, np.nan])
        # By rank: the samples taken when it was last heard, and its messages and first time since the last.
        self._rivals = np.full((RANKS, 3), -1.0)

    def expect(self, rank: int) -> None:
        self._state[0] = rank

    def take(self, ranks: NDArray[np.int64], times: Array) -> NDArray[np.bool_]:
        """Which of these messages to use."""
        taken = np.zeros(len(ranks), np.bool_)
        _take(ranks, times, self._state, self._rivals, taken)
        return taken


@kernel
def _take(
    ranks: NDArray[np.int64], times: Array, state: Array, rivals: Array, taken: NDArray[np.bool_]
) -> None:
    chosen, count, last_s = int(state[0]), state[1], state[2]
    for index in range(len(ranks)):
        rank, time = ranks[index], times[index]
        take = rank == chosen
        if not take:
            heard_at = rivals[rank, 0]
            if heard_at != count:
                rivals[rank, 1], rivals[rank, 2] = 0.0, time
            rivals[rank, 1] += 1.0
            better = rank < chosen and (heard_at < 0.0 or count - heard_at <= _RETURN_MESSAGES)
            silent = rivals[rank, 1] > 2.0 and time - rivals[rank, 2] > _PATIENCE_S
            if better or silent or rivals[rank, 1] > _PATIENCE_MESSAGES:
                chosen = rank
                take = not abs(time - last_s) < _SAME_SAMPLE_S
        rivals[rank, 0] = count
        if take:
            taken[index] = True
            count += 1.0
            last_s = time
    state[0], state[1], state[2] = chosen, count, last_s
