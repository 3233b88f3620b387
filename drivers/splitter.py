"""Sorting wide rows into streams as `fusion.samples.split_streams` does, at little cost for each block."""

import numpy as np
from numpy.typing import NDArray

from drivers.timing.device_clock import LATE, SANE
from fusion.kernels import early_kernel
from fusion.samples import STREAM_COLUMNS, Array, Samples, Table, split_streams

_WIDEST = max(map(len, STREAM_COLUMNS.values()))


class Splitter:
    """Moves each sample that is behind its own stream up to it.

    Its row is marked as late only if it is behind its own column too. Airspeed and pressure share a stream,
    and their messages need not come in the order of their stamps.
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
                    elif verdicts[row] == SANE:
                        verdicts[row] = LATE
            count += 1
