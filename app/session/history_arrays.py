"""An array that grows at its end and forgets its start."""

import numpy as np

from fusion.samples import Array


class GrowingArray:
    """Rows keep their numbers for life: `first` is the oldest one kept, and `end` one past the newest."""

    def __init__(self, rows: Array, first: int = 0) -> None:
        """Takes `rows` over without a copy."""
        self._storage = rows
        self._count = len(rows)
        self.first = first

    @property
    def end(self) -> int:
        return self.first + self._count

    @property
    def rows(self) -> Array:
        return self._storage[: self._count]

    def numbered(self, start: int, end: int) -> Array:
        return self.rows[start - self.first : end - self.first]

    def reserve(self, count: int) -> None:
        if count > len(self._storage):
            storage = np.empty((count, *self._storage.shape[1:]))
            storage[: self._count] = self.rows
            self._storage = storage

    def extend(self, count: int) -> Array:
        """Add rows, and give them to the caller to fill."""
        start, needed = self._count, self._count + count
        if needed > len(self._storage):
            self.reserve(2 * needed)  # Pages that are never written cost no memory.
        self._count = needed
        return self._storage[start:needed]

    def append(self, rows: Array) -> None:
        self.extend(len(rows))[:] = rows

    def forget_before(self, number: int) -> None:
        step = number - self.first
        if step <= 0:
            return
        self.first, self._count = number, self._count - step
        # In pieces that do not overlap, since numpy would otherwise copy the whole through a temporary.
        piece = max(step, 4096)
        for start in range(0, self._count, piece):
            end = min(start + piece, self._count)
            self._storage[start:end] = self._storage[start + step : end + step]
