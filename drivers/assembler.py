"""From a protocol's rows to streams on one timeline, in the body frame. Links and files share it."""

from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drivers.options import ReadOptions, parse_axes
from drivers.tally import Mishap, Tally
from drivers.timing import device_clock
from fusion.findings import Finding, Kind, note
from fusion.kernels import early_kernel
from fusion.log import Marker
from fusion.samples import STREAM_COLUMNS, Array, Samples, Table, concatenate_samples, split_streams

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

_WIDEST = max(map(len, STREAM_COLUMNS.values()))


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
        self._splitter = _Splitter()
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


class _Splitter:
    """Sorts wide rows into streams as `split_streams` does, at little cost for each block.

    A sample that is behind its own stream is moved up to it. Its row is marked as late only if it is behind
    its own column too, since airspeed and pressure need not come in the order of their stamps.
    """

    def __init__(self) -> None:
        self._columns: tuple[str, ...] = ()
        self._streams: list[tuple[str, tuple[str, ...]]] = []
        self._sources = np.empty((0, _WIDEST), np.int64)
        self._newest_s: dict[str, Array] = {}  # Of each stream's columns, and last of the whole stream.

    def split(self, table: Table, verdicts: NDArray[np.uint8]) -> Samples:
        if table.columns != self._columns:
            self._plan(table.columns)
        wide = np.ascontiguousarray(table.values, float)
        filled = np.empty((len(self._streams), len(table)), np.bool_)
        counts = np.zeros(len(self._streams), np.int64)
        _find(wide, self._sources, filled, counts)
        samples = {}
        for index, count in enumerate(counts.tolist()):
            if count:
                name, columns = self._streams[index]
                t, values = np.empty(count), np.empty((count, len(columns)))
                _fill(table.t, wide, self._sources, filled, index, self._newest_s[name], t, values, verdicts)
                samples[name] = Table(t, values, columns)
        return samples

    def _plan(self, columns: tuple[str, ...]) -> None:
        """Splitting a row of the columns' own numbers shows where each goes."""
        numbers = split_streams(Table(np.zeros(1), np.arange(len(columns), dtype=float)[None], columns))
        self._columns, self._streams = columns, [(name, table.columns) for name, table in numbers.items()]
        self._sources = np.full((len(numbers), _WIDEST), -1, np.int64)
        for sources, table in zip(self._sources, numbers.values(), strict=True):
            sources[: len(table.columns)] = np.nan_to_num(table.values[0], nan=-1)
        self._newest_s = {name: np.full(_WIDEST + 1, -np.inf) for name in numbers} | self._newest_s


@early_kernel
def _find(
    wide: Array, sources: NDArray[np.int64], filled: NDArray[np.bool_], counts: NDArray[np.int64]
) -> None:
    for row in range(len(wide)):
        for stream in range(len(sources)):
            found = False
            for column in range(_WIDEST):
                source = sources[stream, column]
                if source >= 0 and wide[row, source] == wide[row, source]:
                    found = True
                    break
            filled[stream, row] = found
            counts[stream] += found


@early_kernel
def _fill(
    times: Array,
    wide: Array,
    sources: NDArray[np.int64],
    filled: NDArray[np.bool_],
    stream: int,
    newest_s: Array,
    t: Array,
    values: Array,
    verdicts: NDArray[np.uint8],
) -> None:
    count = 0
    for row in range(len(wide)):
        if filled[stream, row]:
            t[count] = newest_s[_WIDEST] = max(times[row], newest_s[_WIDEST])
            for column in range(values.shape[1]):
                source = sources[stream, column]
                value = values[count, column] = wide[row, source] if source >= 0 else np.nan
                if value == value:
                    if times[row] >= newest_s[column]:
                        newest_s[column] = times[row]
                    elif verdicts[row] == device_clock.SANE:
                        verdicts[row] = device_clock.LATE
            count += 1
