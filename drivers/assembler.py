"""From a protocol's rows to streams on one timeline, in the body frame. Links and files share it."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers import clock
from drivers.findings import Fault, Findings
from drivers.options import ReadOptions, parse_axes
from fusion.samples import Samples, Table, concatenate_samples, split_streams

_FAULTS = {clock.LATE: Fault.LATE, clock.STRAY: Fault.STRAY, clock.REBOOT: Fault.REBOOT}
# Far beyond nanoseconds since 1970, and small enough that no sum of stamps overflows.
_LARGEST_STAMP = 1e30


class Rows(NamedTuple):
    """A wide table whose times are the device's raw stamps, and each row's place in the input."""

    table: Table
    places: NDArray[np.int64]

    def select(self, selection: slice | NDArray[np.bool_]) -> "Rows":
        return Rows(self.table.rows(selection), self.places[selection])


class Batch(NamedTuple):
    """Samples, with the promise that no later batch holds a sample with t < `until`."""

    samples: Samples
    until: float

    def followed_by(self, later: "Batch") -> "Batch":
        return Batch(concatenate_samples([self.samples, later.samples]), later.until)


class Assembler:
    def __init__(self, options: ReadOptions, findings: Findings) -> None:
        self._axes = None if options.axes is None else parse_axes(options.axes)
        self._findings = findings
        self._clock = clock.DeviceClock()
        self._waiting: deque[Rows] = deque()

    def assemble(self, blocks: Sequence[Rows], *, final: bool = False) -> Batch:
        """The samples whose time is settled; with `final`, all of them."""
        blocks = [self._with_time(rows) for rows in blocks]
        self._waiting.extend(rows for rows in blocks if len(rows.table))
        stamps = np.concatenate([np.empty(0), *(rows.table.t for rows in blocks)])
        times, verdicts = self._clock.place(stamps, final=final)
        parts = []
        while len(times):
            rows = self._waiting.popleft()
            count = min(len(rows.table), len(times))
            if count < len(rows.table):
                self._waiting.appendleft(rows.select(slice(count, None)))
            if verdicts[:count].any():
                for verdict, fault in _FAULTS.items():
                    self._findings.count(fault, rows.places[:count][verdicts[:count] == verdict].tolist())
            parts.append(split_streams(Table(times[:count], rows.table.values[:count], rows.table.columns)))
            times, verdicts = times[count:], verdicts[count:]
        return Batch(self._in_body_frame(concatenate_samples(parts)), self._clock.latest_s)

    def _with_time(self, rows: Rows) -> Rows:
        readable = np.abs(rows.table.t) < _LARGEST_STAMP
        if readable.all():
            return rows
        self._findings.count(Fault.NO_TIME, rows.places[~readable].tolist())
        return rows.select(readable)

    def _in_body_frame(self, samples: Samples) -> Samples:
        if self._axes is not None:
            for name in samples.keys() & {"imu", "mag"}:
                table = samples[name]
                vectors = range(0, len(table.columns), 3)
                sources = [first + index for first in vectors for index, _ in self._axes]
                signs = [sign for _ in vectors for _, sign in self._axes]
                samples[name] = Table(table.t, table.values.take(sources, axis=1) * signs, table.columns)
        return samples
