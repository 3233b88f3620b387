"""Running the pipeline over a whole log."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np

from fusion.findings import Finding
from fusion.log import Log
from fusion.pipeline.aligner import choose_clock
from fusion.pipeline.intake import in_order
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.pipeline import Pipeline, as_remarks, slices
from fusion.samples import STREAM_COLUMNS, Array, Samples, Table, present_columns


class Estimates(Mapping[str, Array]):
    """Every estimate by its column name, `t` first, with NaN where an estimator lacked its inputs.

    `missing` says, by estimator, why it could not run, and `remarks` what it assumed or why it paused:
    the texts of its `findings`. `tables` has the same numbers as one array for each estimator.
    """

    def __init__(
        self,
        columns: dict[str, Array],
        missing: dict[str, str],
        remarks: dict[str, str],
        findings: dict[str, list[Finding]] | None = None,
        tables: dict[str, Array] | None = None,
    ) -> None:
        self._columns = columns
        self.missing = missing
        self.remarks = remarks
        self.findings = findings or {}
        self.tables = tables or {}

    @property
    def t(self) -> Array:
        """The rows' times in seconds, on the log's own clock."""
        return self._columns["t"]

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def fuse(
    log: Log,
    parameters: Mapping[str, object] | None = None,
    *,
    progress: Callable[[float], None] | None = None,
    smooth: bool = False,
) -> Estimates:
    """Run every estimator over a log: one row for each IMU sample, or each air-data sample with no IMU.

    `parameters` maps dotted names to values, such as {"complementary.f_cut": 0.5}; the rest keep their
    defaults. Without it, a recording runs with those that it ended with. `progress` is called with the
    share done, from 0 to 1. With `smooth`, the attitude from the whole log is added, as `smooth_q_w` to
    `smooth_q_z`.
    """
    settings = parameters_or_recorded(log, parameters)
    if not smooth:
        return fuse_some(log, settings, None, progress)
    from fusion.pipeline import smoother

    report, streams = progress or (lambda share: None), ordered_streams(log.streams)
    estimates = fuse_some(log, settings, None, lambda share: report(0.3 * share))
    quaternions = np.full((len(estimates.t), 4), np.nan)
    if "imu" in streams:
        quaternions = smoother.smooth(
            streams, settings, lambda share: report(0.3 + 0.7 * share)
        ).attitude.values
    columns = {**estimates, **dict(zip(smoother.COLUMNS, quaternions.T, strict=True))}
    return Estimates(columns, estimates.missing, estimates.remarks, estimates.findings, estimates.tables)


def parameters_or_recorded(log: Log, parameters: Mapping[str, object] | None) -> Parameters:
    recorded = log.parameters_at(math.inf)
    if parameters is None or (
        not isinstance(parameters, Parameters) and recorded.keys() >= parameters.keys()
    ):
        return Parameters.stored(recorded if parameters is None else parameters)
    return Parameters(parameters)


def ordered_streams(samples: Mapping[str, Table]) -> Samples:
    """The canonical streams that hold samples, with times that never fall."""
    streams = {name: _ordered(table) for name, table in samples.items() if name in STREAM_COLUMNS}
    return {name: table for name, table in streams.items() if len(table)}


def _ordered(table: Table) -> Table:
    """Times that were in order are shared, since copies of a long log's add up."""
    ordered = in_order(table)
    same = table.t.dtype == np.float64 and table.t.flags.carray and np.array_equal(ordered.t, table.t)
    return Table(table.t, ordered.values, table.columns) if same else ordered


def fuse_some(
    log: Log,
    parameters: Parameters,
    names: Collection[str] | None,
    progress: Callable[[float], None] | None = None,
    known: Mapping[str, Array] | None = None,
    every: int = 1,
) -> Estimates:
    """As `fuse`, for the named estimators alone. Their upstream ones are named too, or are in `known`.

    Only one row in `every` is kept, which saves memory.
    """
    streams = ordered_streams(log.streams)
    clock = choose_clock(streams)
    pipeline = Pipeline(parameters, clock)
    if names is not None:
        pipeline = pipeline.fork(names)
    t = streams[clock].t if clock in streams else np.empty(0)
    tables = {
        name: np.empty((len(t[::every]), len(kind.outputs))) for name, kind in pipeline.estimators.items()
    }
    done = 0
    for samples, until in slices(streams, clock):
        end = int(np.searchsorted(t, until))
        upstream = {name: values[done:end] for name, values in (known or {}).items()}
        room = {name: table[-(-done // every) : -(-end // every)] for name, table in tables.items()}
        if every == 1:
            pipeline.update(samples, until, upstream, room=lambda name, _: room[name])  # noqa: B023
        else:
            for name, values in pipeline.update(samples, until, upstream).outputs.items():
                room[name][:] = values[-done % every :: every]
        done = end
        if progress is not None:
            progress(done / max(len(t), 1))
    columns = {"t": t[::every].copy()}
    for name in (name for name in parameters.registry.titles if name in tables):
        outputs = pipeline.estimators[name].outputs
        columns |= {signal.name: tables[name][:, index] for index, signal in enumerate(outputs)}
    present = present_columns(streams)
    findings = pipeline.findings(present, whole=True)
    return Estimates(columns, pipeline.reasons(present), as_remarks(findings), findings, tables)


def survey(log: Log, parameters: Parameters) -> tuple[dict[str, str], dict[str, str]]:
    """`missing` and `remarks` as `fuse` gives them, without the memory that the estimates take."""
    streams = ordered_streams(log.streams)
    pipeline = Pipeline(parameters, choose_clock(streams))
    for samples, until in slices(streams, pipeline.aligner.clock):
        pipeline.update(samples, until)
    present = present_columns(streams)
    return pipeline.reasons(present), as_remarks(pipeline.findings(present, whole=True))
