"""Blocks of numbers that have no meaning yet."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.text.meaning import Heading
from fusion.samples import Array


class RawRows(NamedTuple):
    """Numbers as they were written, each row's line, and when it arrived in seconds (NaN if unknown)."""

    heading: Heading
    values: Array
    places: NDArray[np.int64]
    arrivals: Array

    def select(self, rows: slice | NDArray[np.bool_]) -> "RawRows":
        return RawRows(self.heading, self.values[rows], self.places[rows], self.arrivals[rows])


def join_rows(parts: list[RawRows]) -> RawRows:
    """Blocks end to end, under the last heading. Earlier ones may lack its last columns."""
    if len(parts) == 1:
        return parts[0]
    values = np.full((sum(len(part.values) for part in parts), parts[-1].values.shape[1]), np.nan)
    row = 0
    for part in parts:
        values[row : row + len(part.values), : part.values.shape[1]] = part.values
        row += len(part.values)
    places, arrivals = zip(*((part.places, part.arrivals) for part in parts), strict=True)
    return RawRows(parts[-1].heading, values, np.concatenate(places), np.concatenate(arrivals))
