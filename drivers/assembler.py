"""From a protocol's rows to streams on one timeline, in the body frame. Links and files share it."""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.options import ReadOptions, parse_axes
from drivers.splitter import Splitter
from drivers.tally import Mishap, Tally
from drivers.timing import device_clock
from fusion.findings import Finding, Kind, note
from fusion.log import Marker
from fusion.samples import STREAM_COLUMNS, Array, Samples, Table, concatenate_samples

_SENSORS = {"gyro": "gyro", "accel": "accelerometer", "mag": "magnetometer"}
_MISHAPS = {
    device_clock.LATE: Mishap.LATE,
    device_clock.STRAY: Mishap.STRAY,
    device_clock.REBOOT: Mishap.REBOOT,
    device_clock.WRAP: Mishap.WRAP,
}
# Far beyond nanoseconds since 1970, and small enough that no sum of stamps overflows.
_LARGEST_STAMP = 1e30
_MOST_MODES = 10_000


class Rows(NamedTuple):
    """A wide table whose times are the device's raw stamps, and each row's place in the input.

    `modes` are the flight modes that begin with some of the rows, each with its row's place.
    `arrivals` are the `received_s` of the chunks that completed the rows.
    """

    table: Table
    places: NDArray[np.int64]
    modes: tuple[tuple[int, str], ...] = ()
    arrivals: Array | None = None

    def select(self, selection: slice | NDArray[np.bool_]) -> "Rows":
        arrivals = None if self.arrivals is None else self.arrivals[selection]
        return Rows(self.table.rows(selection), self.places[selection], self.modes, arrivals)


class Batch(NamedTuple):
    """Samples, with the promise that no later batch holds a sample with t < `until`."""

    samples: Samples
    until: float

    def followed_by(self, later: "Batch") -> "Batch":
        return Batch(concatenate_samples([self.samples, later.samples]), later.until)


def describe_axes(options: ReadOptions) -> Finding:
    """The sensor's mounting, as an assumption for a log."""
    spellings = {}
    for sensor, title in _SENSORS.items():
        axes = parse_axes(options.axes or "xyz", sensor)
        forward, right, down = ("-" * (sign < 0) + "xyz"[index] for index, sign in axes)
        spellings[title] = f"{forward}, {right} and {down}"
    if len(set(spellings.values())) == 1:
        spellings = {"sensor": spellings["gyro"]}
    sentences = (f"The {title}'s {axes} point forward, right and down." for title, axes in spellings.items())
    return note(Kind.MOUNTING, " ".join(sentences))


def in_body_frame(samples: Samples, axes: str | None) -> Samples:
    """With the IMU and the magnetometer turned as the option `axes` says."""
    if not axes:
        return samples
    turned = dict(samples)
    for name in samples.keys() & {"imu", "mag"}:
        table = samples[name]
        sources, signs = _turn(table.columns, axes)
        turned[name] = Table(table.t, table.values.take(sources, axis=1) * signs, table.columns)
    return turned


@lru_cache(maxsize=16)
def _turn(columns: tuple[str, ...], axes: str) -> tuple[list[int], list[int]]:
    """For each column, the one that it is taken from and its sign."""
    vectors = [parse_axes(axes, column.partition("_")[0]) for column in columns[::3]]
    sources = [3 * number + index for number, vector in enumerate(vectors) for index, _ in vector]
    return sources, [sign for vector in vectors for _, sign in vector]


def _arrivals(rows: Rows) -> Array:
    return np.full(len(rows.table), np.nan) if rows.arrivals is None else rows.arrivals


class Assembler:
    """`reorder_s` and `wrap_periods_s` are those of `DeviceClock`. No stream's time ever falls.

    Only if `live` are the rows' arrivals trusted to tell how long a reboot took.
    """

    def __init__(
        self,
        options: ReadOptions,
        findings: Tally,
        reorder_s: float = 0.0,
        wrap_periods_s: Sequence[float] | None = None,
        *,
        live: bool = False,
    ) -> None:
        self._live = live
        self._axes = options.axes
        self._findings = findings
        self._clock = device_clock.DeviceClock(reorder_s, wrap_periods_s)
        self._reordering = reorder_s > 0.0
        self._splitter = Splitter()
        self._waiting: deque[Rows] = deque()
        self.mode_changes: deque[Marker] = deque(maxlen=_MOST_MODES)

    def assemble(self, blocks: Sequence[Rows], *, final: bool = False) -> Batch:
        """The samples whose time is settled; with `final`, all of them."""
        blocks = [self._with_time(rows) for rows in blocks]
        self._waiting.extend(rows for rows in blocks if len(rows.table))
        stamps = np.concatenate([np.empty(0), *(rows.table.t for rows in blocks)])
        arrivals = np.concatenate([np.empty(0), *map(_arrivals, blocks)]) if self._live else None
        times, verdicts = self._clock.place(stamps, arrivals, final=final)
        parts = []
        while len(times):
            rows = self._waiting.popleft()
            count = min(len(rows.table), len(times))
            if count < len(rows.table):
                self._waiting.appendleft(rows.select(slice(count, None)))
            table = Table(times[:count], rows.table.values[:count], rows.table.columns)
            parts.append(self._split(table, verdicts[:count]))
            for place, name in rows.modes:
                self.mode_changes += (Marker(t, name) for t in table.t[rows.places[:count] == place].tolist())
            if np.count_nonzero(verdicts[:count]):
                for verdict, mishap in _MISHAPS.items():
                    self._findings.tally(mishap, rows.places[:count][verdicts[:count] == verdict].tolist())
            times, verdicts = times[count:], verdicts[count:]
        samples = parts[0] if len(parts) == 1 else concatenate_samples(parts)
        return Batch(in_body_frame(samples, self._axes), self._clock.settled_s)

    def _split(self, table: Table, verdicts: NDArray[np.uint8]) -> Samples:
        # A full table of the IMU alone is the usual case, and needs no sorting.
        if (
            not self._reordering
            and table.columns == STREAM_COLUMNS["imu"]
            and not np.isnan(table.values).any()
        ):
            return {"imu": Table(table.t, np.ascontiguousarray(table.values), table.columns)}
        return self._splitter.split(table, verdicts)

    def _with_time(self, rows: Rows) -> Rows:
        readable = np.abs(rows.table.t) < _LARGEST_STAMP
        if np.count_nonzero(readable) == len(readable):
            return rows
        self._findings.tally(Mishap.NO_TIME, rows.places[~readable].tolist())
        return rows.select(readable)
