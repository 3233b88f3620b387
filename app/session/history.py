"""The kept samples and estimates. The fusion thread writes them, and the panels read them."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace

import numpy as np

from app.session.pyramid import Pyramid
from fusion.declarations import Signal
from fusion.samples import EXTRA_PREFIX, STREAM_COLUMNS, Array, Flags, Samples, Table

ESTIMATES = "estimates"
SAMPLES = "samples"
_DERIVED = "derived"

_OLDEST_READING_S = 2.0
_MOST_ROWS_LOOKED_BACK = 256
_EDGE_ROWS = 64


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


@dataclass
class Track:
    """Arrays that share their times: a stream's samples, or every estimator's outputs."""

    t: GrowingArray
    parts: dict[str, GrowingArray] = field(default_factory=dict)
    signals: dict[str, Sequence[Signal]] = field(default_factory=dict)


@dataclass
class _Place:
    """Where a signal's values lie."""

    signal: Signal
    track: Track
    part: str
    column: int
    pyramid: Pyramid
    revision: int

    @property
    def values(self) -> Array:
        return self.track.parts[self.part].rows


@dataclass
class _Ghost:
    """An estimate up to row `end`. A re-run swaps arrays and never writes into one, so it needs no copy."""

    place: _Place
    values: GrowingArray
    end: int


def _envelope(place: _Place, t: Array, values: Array, view: tuple[float, float, int]) -> tuple[Array, Array]:
    start_s, end_s, pixels = view
    delay_s, jump = place.signal.delay_s, 270.0 if place.signal.wraps else math.inf
    x, y = place.pyramid.envelope(t, values, start_s + delay_s, end_s + delay_s, int(pixels), jump)
    return x - delay_s if delay_s else x, y if place.signal.scale == 1.0 else y * place.signal.scale


def _filled_columns(values: Array, known: Set[int]) -> set[int]:
    """The columns that hold any value, beside the `known`."""
    columns = (column for column in range(values.shape[1] if len(values) else 0) if column not in known)
    return {each for each in columns if math.isfinite(values[-1, each]) or np.isfinite(values[:, each]).any()}


def _distinct(signals: Sequence[Signal], ours: Mapping[str, Signal]) -> list[Signal]:
    """An extra channel may bear the name of one of ours, as when a board prints its own `roll_deg`."""
    return [
        signal
        if ours.get(signal.name, signal) is signal
        else replace(signal, name=f"input.{signal.name}", label=f"{signal.name} (input)")
        for signal in signals
    ]


class History:
    """Safe to read from any thread. Values come out in each signal's display unit, and as copies."""

    def __init__(self, ours: Mapping[str, Signal]) -> None:
        self._ours = ours
        self.lock = threading.RLock()
        self.version = 0
        self._appends = 0
        # Called with `lock` held, on the fusion thread, when estimates have been fused again.
        self.watchers: list[Callable[[], object]] = []
        self._tracks: dict[str, Track] = {}
        self._places: dict[str, _Place] = {}
        self._ghosts: dict[str, _Ghost] = {}

    @property
    def rewrites(self) -> int:
        """How many of the changes that `version` counts did more than add newer rows."""
        with self.lock:
            return self.version - self._appends

    def span(self) -> tuple[float, float] | None:
        """The first and last time, in seconds."""
        with self.lock:
            times = [t for track in self._tracks.values() if len(t := track.t.rows)]
            return (float(min(t[0] for t in times)), float(max(t[-1] for t in times))) if times else None

    def signals(self) -> dict[str, Signal]:
        """The signals that hold data."""
        with self.lock:
            return {name: place.signal for name, place in self._places.items()}

    def revision(self, name: str, until_s: float = math.inf) -> tuple[int, int]:
        """Changes whenever this signal's line up to `until_s` does, so a plot can leave the rest alone."""
        with self.lock:
            if (place := self._places.get(name)) is None:
                return -1, 0
            t, until_s = place.track.t, until_s + place.signal.delay_s
            return place.revision, -1 if len(t.rows) and t.rows[-1] > until_s else t.end

    def envelope(self, name: str, start_s: float, end_s: float, pixels: int) -> tuple[Array, Array]:
        """A line of about two points a pixel that keeps every peak, with NaN at gaps and wraps."""
        with self.lock:
            if (place := self._places.get(name)) is None:
                return np.empty(0), np.empty(0)
            return _envelope(place, place.track.t.rows, place.values, (start_s, end_s, pixels))

    def outside(self, name: str, times: Array) -> Flags:
        """Whether a signal is outside its estimator's envelope at each of these times, which are in order."""
        with self.lock:
            envelope = place.signal.envelope if (place := self._places.get(name)) else None
            if envelope is None or (flag := self._places.get(envelope.column)) is None:
                return np.zeros(len(times), bool)
            t, trusted = flag.track.t.rows, flag.values[:, flag.column]
            if len(times) > _EDGE_ROWS:  # A short view seldom changes sides, and then needs no search.
                first, end = t.searchsorted((times[0], times[-1]), "right").tolist()
                if end - first < 32 * len(times) and len(seen := trusted[max(first - 1, 0) : end]):
                    count = np.count_nonzero(seen)
                    if count in (0, len(seen)):
                        return np.full(len(times), count == 0)
            return trusted[np.maximum(t.searchsorted(times, "right") - 1, 0)] == 0.0

    def is_outside(self, name: str, t: float) -> bool:
        return bool(self.outside(name, np.array([t]))[0])

    def extremes(self, name: str, start_s: float, end_s: float) -> tuple[float, float]:
        """The least and the greatest sample from `start_s` to `end_s`; NaN if there is none."""
        with self.lock:
            if (place := self._places.get(name)) is None:
                return math.nan, math.nan
            times, delay_s = place.track.t.rows, place.signal.delay_s
            rows = slice(times.searchsorted(start_s + delay_s), times.searchsorted(end_s + delay_s, "right"))
            t, values = times[rows], place.values[rows, place.column]
            # The pyramid reaches a row beyond its range, so it is asked only for the middle.
            if len(t) > 4 * _EDGE_ROWS and t[0] < t[_EDGE_ROWS - 1] < t[-_EDGE_ROWS - 1] < t[-_EDGE_ROWS]:
                _, middle = place.pyramid.envelope(times, place.values, t[_EDGE_ROWS - 1], t[-_EDGE_ROWS], 8)
                values = np.concatenate([values[:_EDGE_ROWS], middle, values[-_EDGE_ROWS:]])
            low, high = (float(each.reduce(values, initial=math.nan)) for each in (np.fmin, np.fmax))
            return low * place.signal.scale, high * place.signal.scale

    def pin(self) -> None:
        """Keep the present estimates as ghosts, in place of any others."""
        with self.lock:
            self.version += 1
            track = self._tracks.get(ESTIMATES)
            self._ghosts = {
                name: _Ghost(
                    replace(place, pyramid=Pyramid(place.column), revision=self.version),
                    place.track.parts[place.part],
                    place.track.t.end,
                )
                for name, place in self._places.items()
                if place.track is track
            }

    def unpin(self) -> None:
        with self.lock:
            self.version += 1
            self._ghosts = {}

    def has_ghosts(self) -> bool:
        return bool(self._ghosts)

    def ghost_revision(self, name: str) -> int:
        """Changes whenever `ghost_envelope` would."""
        with self.lock:
            return ghost.place.revision if (ghost := self._parted_ghost(name)) else -1

    def ghost_envelope(self, name: str, start_s: float, end_s: float, pixels: int) -> tuple[Array, Array]:
        """As `envelope`. Empty until the estimate is fused again, since it covers its ghost until then."""
        with self.lock:
            if (ghost := self._parted_ghost(name)) is None:
                return np.empty(0), np.empty(0)
            times = ghost.place.track.t
            t, values = (array.numbered(times.first, ghost.end) for array in (times, ghost.values))
            return _envelope(ghost.place, t, values, (start_s, end_s, pixels))

    def value_at(self, name: str, t: float) -> float:
        """The newest value at or before `t`; NaN if there is none, or only a stale one."""
        with self.lock:
            if (place := self._places.get(name)) is None:
                return math.nan
            times, values, t = place.track.t.rows, place.values, t + place.signal.delay_s
            end = int(times.searchsorted(t, "right"))
            # A stream's columns may come in different packets, but an empty estimate means just that.
            depth = _MOST_ROWS_LOOKED_BACK if place.part == SAMPLES else 1
            for row in range(end - 1, max(end - depth, 0) - 1, -1):
                if t - times[row] > _OLDEST_READING_S:
                    break
                if not math.isnan(value := values[row, place.column]):
                    return float(value) * place.signal.scale
            return math.nan

    def series(self, name: str, start_s: float, end_s: float) -> tuple[Array, Array]:
        """Every sample from `start_s` to `end_s`."""
        with self.lock:
            if (place := self._places.get(name)) is None:
                return np.empty(0), np.empty(0)
            times = place.track.t.rows
            rows = slice(times.searchsorted(start_s), times.searchsorted(end_s, "right"))
            return times[rows].copy(), place.values[rows, place.column] * place.signal.scale

    def track(self, name: str) -> Track | None:
        """The arrays themselves: for the fusion thread, or while `lock` is held."""
        return self._tracks.get(name)

    def ends(self) -> dict[str, int]:
        """How many rows each track has had."""
        return {name: track.t.end for name, track in self._tracks.items()}

    def stream(self, name: str, start: int, end: int) -> Table:
        """A stream's samples by row number, not copied."""
        track = self._tracks[name]
        columns = tuple(signal.name for signal in track.signals[SAMPLES])
        return Table(track.t.numbered(start, end), track.parts[SAMPLES].numbered(start, end), columns)

    def streams(self, start_s: float, end_s: float, *, copy: bool) -> Samples:
        """Every stream's samples in a range. Those of a live link must be copied, since they move."""
        streams = {}
        with self.lock:
            for name, track in self._tracks.items():
                if name in STREAM_COLUMNS or name.startswith(EXTRA_PREFIX):
                    table = self.stream(name, track.t.first, track.t.end).between(start_s, end_s)
                    streams[name] = (
                        Table(table.t.copy(), table.values.copy(), table.columns) if copy else table
                    )
        return {name: table for name, table in streams.items() if len(table)}

    def append(
        self, name: str, t: Array, parts: Mapping[str, tuple[Array, Sequence[Signal]]], reserve: int = 0
    ) -> None:
        """Add rows to a track. A new track takes the arrays over, with room for `reserve` rows."""
        with self.lock:
            self.version += 1
            track = self._tracks.get(name)
            if track is None:
                track = self._tracks[name] = Track(GrowingArray(t))
                track.t.reserve(reserve)
            else:
                track.t.append(t)
                self._appends += 1
            for part, (values, signals) in parts.items():
                if part in track.parts:
                    track.parts[part].append(values)
                else:
                    track.parts[part] = GrowingArray(np.ascontiguousarray(values))
                    track.parts[part].reserve(reserve)
                    track.signals[part] = signals if part != SAMPLES else _distinct(signals, self._ours)
                placed = {
                    column for column, each in enumerate(track.signals[part]) if each.name in self._places
                }
                if len(placed) < len(track.signals[part]):
                    self._place_signals(track, part, _filled_columns(values, placed))

    def append_derived(self, signal: Signal, t: Array, values: Array) -> None:
        """Its track is listed nowhere, so the fusion never meets it."""
        with self.lock:
            self.version += 1
            if (place := self._places.get(signal.name)) is None:
                track = Track(GrowingArray(np.empty(0)), {_DERIVED: GrowingArray(np.empty((0, 1)))})
                place = _Place(signal, track, _DERIVED, 0, Pyramid(0), self.version)
                self._places[signal.name] = place
            else:
                self._appends += 1
            if place.part == _DERIVED:
                place.track.t.append(t)
                place.track.parts[_DERIVED].append(values[:, None])

    def drop_derived(self, name: str) -> None:
        with self.lock:
            if name in self._places and self._places[name].part == _DERIVED:
                self.version += 1
                del self._places[name]

    def replace_part(self, name: str, part: str, values: GrowingArray) -> None:
        filled = _filled_columns(values.rows, set())
        with self.lock:
            self.version += 1
            track = self._tracks[name]
            track.parts[part] = values
            for signal in track.signals[part]:
                self._places.pop(signal.name, None)
            self._place_signals(track, part, filled)
            for watcher in self.watchers:
                watcher()

    def set_estimators(self, outputs: Mapping[str, Sequence[Signal]]) -> None:
        """Make these the parts of the estimates. One with new outputs is empty until it is fused again."""
        with self.lock:
            self.version += 1
            made = {signal.name: signal for signals in outputs.values() for signal in signals}
            self._ours = {**self._ours, **made}
            self._make_way(made)
            if (track := self._tracks.get(ESTIMATES)) is None:
                return
            for part in [part for part, signals in track.signals.items() if outputs.get(part) != signals]:
                for signal in track.signals.pop(part):
                    self._places.pop(signal.name, None)
                    if signal.name not in made:
                        self._ghosts.pop(signal.name, None)
                del track.parts[part]
            for part in outputs.keys() - track.parts.keys():
                empty = np.full((len(track.t.rows), len(outputs[part])), np.nan)
                track.parts[part], track.signals[part] = GrowingArray(empty, track.t.first), outputs[part]

    def _make_way(self, made: Mapping[str, Signal]) -> None:
        """A board may well print its filter's output under the name that it has here."""
        for name in made.keys() & self._places.keys():
            if (place := self._places[name]).part == SAMPLES:
                place.track.signals[SAMPLES] = _distinct(place.track.signals[SAMPLES], made)
                place.signal = place.track.signals[SAMPLES][place.column]
                self._places[place.signal.name] = self._places.pop(name)

    def forget_before(self, numbers: Mapping[str, int]) -> None:
        with self.lock:
            self.version += 1
            for name, number in numbers.items():
                for array in (self._tracks[name].t, *self._tracks[name].parts.values()):
                    array.forget_before(number)
            self._ghosts = {
                name: ghost for name, ghost in self._ghosts.items() if ghost.end > ghost.place.track.t.first
            }
            for place in (*self._places.values(), *(ghost.place for ghost in self._ghosts.values())):
                place.pyramid, place.revision = Pyramid(place.column), self.version

    def remove(self, name: str) -> None:
        with self.lock:
            self.version += 1
            track = self._tracks.pop(name, None)
            if name == ESTIMATES:
                self._ghosts = {}
            self._places = {
                signal: place for signal, place in self._places.items() if place.track is not track
            }

    def clear(self) -> None:
        with self.lock:
            self.version += 1
            self._tracks, self._places, self._ghosts = {}, {}, {}

    def _parted_ghost(self, name: str) -> _Ghost | None:
        ghost = self._ghosts.get(name)
        return ghost if ghost and ghost.values is not ghost.place.track.parts[ghost.place.part] else None

    def _place_signals(self, track: Track, part: str, columns: Set[int]) -> None:
        for column, signal in enumerate(track.signals[part]):
            if column in columns and signal.name not in self._places:
                self._places[signal.name] = _Place(signal, track, part, column, Pyramid(column), self.version)
