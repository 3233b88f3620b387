"""What goes into working out the meaning of columns, and what comes out."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion.findings import Finding
from fusion.samples import Array, Table


@dataclass(frozen=True)
class Heading:
    """All that stands above the numbers. `names` are as written, and None where there is no header.

    `units` is the units row, and `date_columns` are those that were dates and are already in seconds.
    `labels` has, for a column of devices' names, those that its numbers stand for. It grows with the rows.
    """

    names: tuple[str, ...] | None
    units: tuple[str, ...] | None = None
    preamble: tuple[str, ...] = ()
    date_columns: frozenset[int] = frozenset()
    labels: dict[int, list[str]] = field(default_factory=dict, compare=False)
    stamped: bool = False  # The last column is no cell of the rows, but the time from their logger's prefix.


class Column(NamedTuple):
    """What became of a source column.

    `target` is one of TARGETS, or None for a channel or a skipped column. `unit` is spelled as the `units`
    option takes it, and `reason` says where it came from: name, units row, physics or option.
    """

    source: str
    target: str | None = None
    quantity: str | None = None
    unit: str | None = None
    reason: str = "name"


class Term(NamedTuple):
    """(reading − zero) · scale, of the source column at `position`."""

    position: int
    scale: float = 1.0
    zero: float = 0.0

    def of(self, values: Array) -> Array:
        readings = values[:, self.position]
        with np.errstate(over="ignore", invalid="ignore"):
            if self.zero:
                readings = readings - self.zero
            if self.scale == 1.0:
                return readings
            # 1000 is exact and 0.001 is not, so dividing gives the number that a file in SI would hold.
            divisor = round(1 / self.scale)
            return readings / divisor if abs(divisor * self.scale - 1) < 1e-15 else readings * self.scale


@dataclass(frozen=True)
class Interpretation:
    """How to turn rows of raw numbers into a table. The time and each output are sums of terms.

    `device` is a column's position and its value in the only rows that are to be read. `periods`
    has, by position, the range of each column whose negative readings were printed as unsigned.
    """

    time: tuple[Term, ...]
    outputs: dict[str, tuple[Term, ...]]
    columns: tuple[Column, ...]
    rate_hz: float | None = None
    wrap_periods_s: tuple[float, ...] | None = None
    findings: tuple[Finding, ...] = ()
    device: tuple[int, float] | None = None
    periods: dict[int, float] = field(default_factory=dict)
    axes: str | None = None  # Where the names show a format whose axes are known.

    @property
    def has_time(self) -> bool:
        return bool(self.time)

    def apply(self, values: Array) -> Table:
        """Canonical columns in SI and channels as they are, with the device's stamps in seconds, or NaN."""
        if self.periods:
            values, wrapped = values.copy(), list(self.periods)
            values[:, wrapped] = unwrapped(values[:, wrapped], np.array(list(self.periods.values())))
        stamps = _total(self.time, values) if self.time else np.full(len(values), np.nan)
        sums = list(self.outputs.values())
        first = sums[0][0].position if sums else 0
        if all(terms == (Term(position),) for position, terms in enumerate(sums, first)):
            return Table(stamps, values[:, first : first + len(sums)], tuple(self.outputs))
        result = values.take([terms[0].position for terms in sums], axis=1)
        for index, terms in enumerate(sums):
            if terms != (Term(terms[0].position),):
                result[:, index] = _total(terms, values)
        return Table(stamps, result, tuple(self.outputs))


def unwrapped(readings: Array, period: Array | float) -> Array:
    return readings - period * (readings >= period / 2)


def _total(terms: tuple[Term, ...], values: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        return sum((term.of(values) for term in terms[1:]), terms[0].of(values))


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
