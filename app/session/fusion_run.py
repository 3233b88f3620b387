"""Fusing one source into the history, and fusing that history again when a parameter moves.

The fusion thread does it a slice at a time, so that live samples never wait long.
"""

import copy
import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from app.session.history import ESTIMATES, SAMPLES, GrowingArray, History
from app.session.signals import ANGLE_SOURCES, FAST, MEASURED, SATURATION, SMOOTHED, angle_signals
from drivers.autopilot import COMPUTED_ANGLES
from fusion.checks.clipping import SaturationWatch
from fusion.declarations import Signal
from fusion.estimator import Estimator
from fusion.estimators.euler import AngleTracker
from fusion.estimators.offsets import Offsets
from fusion.maths.rotations import roll_and_pitch_deg, unit_quaternions
from fusion.pipeline.aligner import CLOCK_STREAMS, choose_clock
from fusion.pipeline.intake import in_order
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.pipeline import SLICE_ROWS, Fused, Pipeline
from fusion.samples import STREAM_COLUMNS, Array, Samples, Table, present_columns

# A re-run this near its end is finished rather than dropped, or a steady drag would never show a result.
_WORTH_FINISHING_S = 0.25
_CHECKPOINTS_PER_HISTORY = 10
# Bounds the history where the device's clock stands still or crawls.
_MOST_CHECKPOINTS = 1024


@dataclass
class Checkpoint:
    """The pipeline once it had been fed `ends` samples of each stream, complete before `until`."""

    ends: dict[str, int]
    until: float
    pipeline: Pipeline
    reloads_table: bool = False

    @property
    def row(self) -> int:
        return self.ends.get(ESTIMATES, 0)


def offsets_of(pipeline: Pipeline) -> Offsets:
    offsets = pipeline.estimators[Offsets.name]
    assert isinstance(offsets, Offsets)
    return offsets


class Replay:
    """A run's samples and first state, which any thread can fuse whatever becomes of the run.

    A span is its samples, the time before which they are complete, and whether it reloads the offset table.
    """

    def __init__(self, start: Pipeline, spans: list[tuple[Samples, float, bool]]) -> None:
        self.pipeline = self._start = start
        self._spans = spans

    def __iter__(self) -> Iterator[Fused]:
        self.pipeline = self._start.fork()
        for samples, until, reloads_table in self._spans:
            if reloads_table:
                offsets_of(self.pipeline).load_table()
            yield self.pipeline.update(samples, until)


class FusionRun:
    def __init__(
        self,
        history: History,
        parameters: Parameters,
        history_s: float,
        on_failure: Callable[[Estimator, Exception], None] | None,
        uncompiled: frozenset[str] = frozenset(),
    ) -> None:
        """Keeps at least `history_s` seconds, and at most a tenth more. The `uncompiled` wait for `admit`."""
        self.uncompiled = uncompiled
        self._history = history
        self._history_s = history_s
        self._on_failure = on_failure
        self._trackers = {stream: AngleTracker() for stream in ANGLE_SOURCES}
        self._saturation = SaturationWatch()
        self.columns: set[str] = set()
        self._stale: set[str] = set()
        self._job: Iterator[float] | None = None
        self._job_names: list[str] = []
        self._job_started_s = 0.0
        self._slices_owed = 0
        self._unloaded: list[Checkpoint] = []  # Where a log's remaining slices will end.
        self.progress: float | None = None
        history.clear()
        self._restart(parameters, CLOCK_STREAMS[0], {})

    @property
    def busy(self) -> bool:
        return self._job is not None or bool(self._stale)

    @property
    def settled(self) -> bool:
        """Whether the history holds every estimate of its samples, under the present parameters."""
        return not (self.busy or self._unloaded or self.uncompiled)

    def feed(self, samples: Mapping[str, Table], until: float) -> None:
        """Take live samples, which are complete before `until`."""
        self._store(samples)
        clock = choose_clock(self._history.ends())
        if clock != self.pipeline.aligner.clock:
            # A better stream to make rows from has appeared; a replay would use it from the start.
            kept = {name: track.t.first for name in STREAM_COLUMNS if (track := self._history.track(name))}
            self._history.remove(ESTIMATES)
            self._restart(self.pipeline.parameters, clock, kept)
        self._advance(self._history.ends(), max(until, self._until))
        if self._checkpoint_is_due():
            self._add_checkpoint()
            self._slices_owed = _CHECKPOINTS_PER_HISTORY
        if self._job is None:
            self._forget_the_oldest()

    def load(self, streams: Mapping[str, Table]) -> Iterator[float]:
        """Take a whole log, yielding the share done."""
        self._store(streams)
        clock = choose_clock(streams)
        self._restart(self.pipeline.parameters, clock, {})
        t = streams[clock].t if clock in streams else np.empty(0)
        for until in [*np.unique(t[2 * SLICE_ROWS :: 2 * SLICE_ROWS]).tolist(), math.inf]:
            ends = {name: int(table.t.searchsorted(until)) for name, table in streams.items()}
            self._unloaded.append(Checkpoint(ends, until, self.pipeline))
        while self._unloaded:
            end = self._unloaded.pop(0)
            self._advance(end.ends, end.until, reserve=len(t))
            if self._unloaded:
                self._add_checkpoint()
            yield self._ends.get(ESTIMATES, 0) / max(len(t), 1)

    def admit(self, name: str) -> None:
        """This estimator has been compiled, and now catches up with the history."""
        self.uncompiled -= {name}
        self._stale.add(name)

    def add_channel(self, name: str, table: Table) -> None:
        """Keep a log's field, which no estimator reads, for plotting."""
        if self._history.track(name) is None:
            self._store({name: in_order(table)})

    def show_smoothed(self, attitude: Table | None) -> None:
        self._trackers[SMOOTHED] = AngleTracker()
        with self._history.lock:
            self._history.remove(SMOOTHED)
            self._store({SMOOTHED: attitude} if attitude else {})

    def retune(self, parameters: Parameters) -> None:
        """The live estimators take the values at once; `step` then brings the history in line."""
        self._stale.update(parameters.registry.affected_by(parameters.differences(self.pipeline.parameters)))
        if parameters.registry is not self.pipeline.parameters.registry:
            self._change_filters(parameters)
        self.pipeline.retune(parameters)
        spent_s, done = time.monotonic() - self._job_started_s, self.progress or 0.0
        if self._job is not None and spent_s * (1.0 - done) > _WORTH_FINISHING_S * done > 0.0:
            self._stale.update(self._job_names)
            self._job = None

    def reload_table(self) -> None:
        """From now on the offset table starts again from the parameters, in every re-run too."""
        offsets_of(self.pipeline).load_table()
        self._add_checkpoint()
        self.checkpoints[-1].reloads_table = True

    def replay(self, names: Collection[str] | None = None) -> Replay:
        """Of the named estimators or of all, under the present parameters."""
        fork = self.checkpoints[0].pipeline.fork(names)
        fork.retune(self.pipeline.parameters)
        marks = [*self.checkpoints, Checkpoint(self._ends, self._until, self.pipeline), *self._unloaded]
        spans = [(self._between(a.ends, b.ends), b.until, a.reloads_table) for a, b in pairwise(marks)]
        # A link's rows move as its history is trimmed.
        return Replay(fork, spans if math.isinf(self._history_s) else copy.deepcopy(spans))

    def step(self) -> None:
        """Do a slice of the re-run, if one is due.

        Nothing is forgotten during a re-run, so it does more whenever live samples have added a slice.
        """
        if self._job is None and self._stale:
            self._forget_the_oldest()
            self._job_names = [name for name in self.pipeline.estimators if name in self._stale]
            self._job, self._stale, self._job_started_s = (
                self._fuse_again(self._job_names),
                set(),
                time.monotonic(),
            )
        job, self._job = self._job, None
        owed, self._slices_owed = self._slices_owed, 0
        self.progress = next(islice(job, owed, None), None) if job is not None else None
        if self.progress is not None:
            self._job = job

    def _change_filters(self, parameters: Parameters) -> None:
        before, after = self.pipeline.parameters.registry.estimators, parameters.registry.estimators
        self._stale.update(self._job_names if self._job else ())
        self._stale = {
            name for name, kind in after.items() if name in self._stale or kind is not before.get(name)
        }
        self._job = None
        self._history.set_estimators({name: kind.outputs for name, kind in after.items()})
        for checkpoint in self.checkpoints:
            checkpoint.pipeline.take_estimators_of(parameters)

    def _restart(self, parameters: Parameters, clock: str, ends: dict[str, int]) -> None:
        self.pipeline = Pipeline(parameters, clock)
        self._ends, self._until = ends, -math.inf
        self.checkpoints = [Checkpoint(ends, -math.inf, self.pipeline.fork())]
        self._job, self._stale = None, set()

    def _store(self, samples: Mapping[str, Table]) -> None:
        for name, table in samples.items():
            if not len(table):
                continue
            canonical = name in STREAM_COLUMNS
            signals = [
                MEASURED[column]
                if canonical or name == SMOOTHED or column in COMPUTED_ANGLES or column in FAST
                else Signal(column, column)
                for column in table.columns
            ]
            parts: dict[str, tuple[Array, tuple[Signal, ...]]] = {SAMPLES: (table.values, tuple(signals))}
            if name in ANGLE_SOURCES:
                parts["angles"] = (self._angles(name, table), angle_signals(name))
            self._history.append(name, table.t, parts)
            if name == "imu":
                self._note_saturation(table)
            if canonical and not self.columns.issuperset(table.columns):
                self.columns = self.columns | present_columns({name: table})

    def _note_saturation(self, imu: Table) -> None:
        axes = self._saturation.update(imu)
        if (rows := axes > 0.0).any():
            self._history.append(SATURATION.name, imu.t[rows], {SAMPLES: (axes[rows, None], (SATURATION,))})

    def _angles(self, stream: str, table: Table) -> Array:
        quaternions = unit_quaternions(table.values)
        band_deg = self.pipeline.parameters.registry.parameters["euler.vertical_band"].default
        assert isinstance(band_deg, float)
        all_attitude = self._trackers[stream].update(quaternions, band_deg)[:, :3]
        return np.column_stack([all_attitude, *roll_and_pitch_deg(quaternions)])

    def _between(self, starts: Mapping[str, int], ends: Mapping[str, int]) -> dict[str, Table]:
        return {
            name: self._history.stream(name, starts.get(name, 0), end)
            for name, end in ends.items()
            if name in STREAM_COLUMNS and end > starts.get(name, 0)
        }

    def _advance(self, ends: dict[str, int], until: float, reserve: int = 0) -> None:
        fused = self.pipeline.update(
            self._between(self._ends, ends), until, on_failure=self._on_failure, skipped=self.uncompiled
        )
        if len(fused.t):
            parts = {
                name: (values, self.pipeline.estimators[name].outputs)
                for name, values in fused.outputs.items()
            }
            self._history.append(ESTIMATES, fused.t, parts, reserve)
        rows = self._ends.get(ESTIMATES, 0) + len(fused.t)
        self._ends, self._until = ends | ({ESTIMATES: rows} if rows else {}), until

    def _checkpoint_is_due(self) -> bool:
        last = self.checkpoints[-1]
        rows = max((end - last.ends.get(name, 0) for name, end in self._ends.items()), default=0)
        return rows >= SLICE_ROWS or (
            rows > 0 and self._until - last.until >= self._history_s / _CHECKPOINTS_PER_HISTORY
        )

    def _add_checkpoint(self) -> None:
        self.checkpoints = [*self.checkpoints, Checkpoint(self._ends, self._until, self.pipeline.fork())]

    def _forget_the_oldest(self) -> None:
        if math.isinf(self._until):
            return
        first = max(0, len(self.checkpoints) - _MOST_CHECKPOINTS)
        while (
            first + 1 < len(self.checkpoints)
            and self._until - self.checkpoints[first + 1].until >= self._history_s
        ):
            first += 1
        if first:
            with self._history.lock:
                self.checkpoints = self.checkpoints[first:]
                self._history.forget_before(self.checkpoints[0].ends)

    def _spans(self) -> Iterator[tuple[Checkpoint, Checkpoint]]:
        """From each checkpoint to the next, and last to the newest sample, which may move on meanwhile."""
        number = 0
        while number + 1 < len(self.checkpoints):
            yield self.checkpoints[number], self.checkpoints[number + 1]
            number += 1
        yield self.checkpoints[-1], Checkpoint(self._ends, self._until, self.pipeline)

    def _fuse_again(self, names: list[str]) -> Iterator[float]:
        """Replay the kept samples through the named estimators, then swap results and states in at once."""
        track, fork = self._history.track(ESTIMATES), self.checkpoints[0].pipeline.fork(names)
        fork.retune(self.pipeline.parameters)
        everything = len(names) == len(self.pipeline.estimators)  # Only then has the sensor set-up changed.
        results = {
            name: GrowingArray(np.empty((0, len(estimator.outputs))), self.checkpoints[0].row)
            for name, estimator in fork.estimators.items()
        }
        for result in results.values():
            result.reserve(len(track.t.rows) if track else 0)
        upstream = {other for name in names for other in fork.estimators[name].upstream}.difference(names)

        def state_at(checkpoint: Checkpoint) -> Pipeline:
            if checkpoint.reloads_table and Offsets.name in names:
                offsets_of(fork).load_table()
            return fork.fork()

        states = [state_at(self.checkpoints[0])]
        for start, end in self._spans():
            known = (
                {name: track.parts[name].numbered(start.row, end.row) for name in upstream} if track else {}
            )
            fork.update(
                self._between(start.ends, end.ends),
                end.until,
                known,
                self._on_failure,
                room=lambda name, rows: results[name].extend(rows),
                skipped=self.uncompiled,
            )
            if end.pipeline is not self.pipeline:
                states.append(state_at(end))
                yield (len(states) - 1) / len(self.checkpoints)

        fork.retune(self.pipeline.parameters)
        with self._history.lock:
            for pipeline, state in zip(
                [*(c.pipeline for c in self.checkpoints), self.pipeline], [*states, fork], strict=True
            ):
                pipeline.estimators = pipeline.estimators | state.estimators
                if everything:
                    pipeline.aligner = state.aligner
            for name, result in results.items() if track else ():
                self._history.replace_part(ESTIMATES, name, result)
