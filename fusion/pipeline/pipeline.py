"""The one causal path from samples to estimates, for live links, replay and batch alike."""

import copy
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Set
from dataclasses import dataclass

import numpy as np

from fusion.errors import InputError
from fusion.estimator import Estimator
from fusion.findings import Finding, texts
from fusion.pipeline import prefilter
from fusion.pipeline.aligner import Aligner
from fusion.pipeline.parameters import Parameters
from fusion.samples import Array, Samples, Table

# Small enough for the processor's cache.
SLICE_ROWS = 1 << 14


@dataclass(frozen=True, eq=False)
class Fused:
    """A block's estimates: for each estimator an array of shape (len(t), its outputs)."""

    t: Array
    outputs: dict[str, Array]


class Pipeline:
    """Runs every estimator, with a row for each sample of the `clock` stream."""

    def __init__(self, parameters: Parameters, clock: str = "imu") -> None:
        self.parameters = parameters
        self.aligner = Aligner(clock)
        self.estimators: dict[str, Estimator] = {
            name: kind(parameters) for name, kind in parameters.registry.estimators.items()
        }

    def retune(self, parameters: Parameters) -> None:
        if parameters.registry is not self.parameters.registry:
            self.take_estimators_of(parameters)
        self.parameters = parameters
        for estimator in self.estimators.values():
            estimator.retune(parameters)

    def take_estimators_of(self, parameters: Parameters) -> None:
        """A filter has been added, loaded again or removed. The others keep their state."""
        kept = {type(estimator): estimator for estimator in self.estimators.values()}
        kinds = parameters.registry.estimators
        self.estimators = {name: kept.get(kind) or kind(parameters) for name, kind in kinds.items()}
        self.parameters = parameters

    def fork(self, names: Collection[str] | None = None) -> "Pipeline":
        """An independent copy in the same state, of the named estimators or of all."""
        twin = copy.copy(self)
        twin.aligner = copy.deepcopy(self.aligner)
        kept = {name: kind for name, kind in self.estimators.items() if names is None or name in names}
        twin.estimators = copy.deepcopy(kept)
        return twin

    def update(
        self,
        samples: Mapping[str, Table],
        until: float = math.inf,
        known: Mapping[str, Array] | None = None,
        on_failure: Callable[[Estimator, Exception], None] | None = None,
        room: Callable[[str, int], Array] | None = None,
        skipped: Collection[str] = (),
    ) -> Fused:
        """The estimates for the rows before `until`, by when every stream must be complete.

        `known` holds these rows' outputs of upstream estimators that are not kept. With `on_failure`, an
        estimator that raises is reported and started afresh, and the others carry on. `room` gives the
        array for an estimator's next rows, which spares a long log a copy. The `skipped` give NaN.
        """
        read = {self.aligner.clock}.union(*(estimator.streams for estimator in self.estimators.values()))
        samples = {name: table for name, table in samples.items() if name in read}
        block = self.aligner.push(samples, until, self.parameters)
        outputs = dict(known or {})
        for name, estimator in list(self.estimators.items()):
            out = room(name, len(block)) if room else np.empty((len(block), len(estimator.outputs)))
            outputs[name] = out
            try:
                if name in skipped:
                    out[:] = np.nan
                elif len(block):
                    estimator.update(block, outputs, out)
            except Exception as error:
                if on_failure is None:
                    raise
                out[:] = np.nan
                if not isinstance(error, InputError):  # A user's filter stays stopped, and says why.
                    self.estimators[name] = type(estimator)(self.parameters)
                on_failure(estimator, error)
        return Fused(block.t, {name: outputs[name] for name in self.estimators})

    def reasons(self, columns: Set[str]) -> dict[str, str]:
        """Why each estimator that cannot run on these columns cannot."""
        lacking = {name: estimator.lacks(columns) for name, estimator in self.estimators.items()}
        return {
            name: f"Needs {', '.join(missing)}, which the input lacks."
            for name, missing in lacking.items()
            if missing
        }

    def findings(self, columns: Set[str], *, whole: bool) -> dict[str, list[Finding]]:
        """What each running estimator assumes, and why it pauses."""
        unused = self.aligner.prefilter.findings(self.parameters) if self.aligner.clock == "imu" else []
        return ({prefilter.NAME: unused} if unused else {}) | {
            name: estimator.findings(columns, whole=whole)
            for name, estimator in self.estimators.items()
            if not estimator.lacks(columns)
        }


def as_remarks(findings: Mapping[str, list[Finding]]) -> dict[str, str]:
    return {name: " ".join(texts(found)) for name, found in findings.items() if found}


def slices(
    samples: Mapping[str, Table], clock: str, rows: int = SLICE_ROWS
) -> Iterator[tuple[Samples, float]]:
    """Whole streams cut at the same times, as arguments for `Pipeline.update`."""
    cuts = samples[clock].t[rows::rows] if clock in samples else np.empty(0)
    starts = dict.fromkeys(samples, 0)
    for until in [*np.unique(cuts).tolist(), math.inf]:
        ends = {name: int(np.searchsorted(table.t, until)) for name, table in samples.items()}
        yield {name: table.rows(slice(starts[name], ends[name])) for name, table in samples.items()}, until
        starts = ends
