"""Which parameters are fitted, in which groups, and against what."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fusion.errors import InputError
from fusion.estimator import Measure, Misfit, Tuned, absent
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import Registry
from fusion.tuning.trials import TrialLog


@dataclass(frozen=True)
class Group:
    """Parameters that are fitted together, and the indices of the logs that can judge them."""

    names: tuple[str, ...]
    objective: tuple[Measure, ...] | Misfit
    logs: tuple[int, ...]
    held: Mapping[str, Any]

    @property
    def label(self) -> str:
        if isinstance(self.objective, Misfit):
            return self.objective.label
        return " and ".join(measure.label for measure in self.objective)

    @property
    def unit(self) -> str:
        return self.objective.unit if isinstance(self.objective, Misfit) else "°"

    def reference(self, cases: Sequence[TrialLog]) -> str:
        if isinstance(self.objective, Misfit):
            return self.objective.explanation
        against = self.objective[0].against
        sentences = dict.fromkeys(cases[index].reference.sentence(against) for index in self.logs)
        return ("The logs differ. " if len(sentences) > 1 else "") + " ".join(sentences)


def fitting_order(registry: Registry) -> list[tuple[str, Tuned]]:
    """Each way of tuning, after the name of the estimator that declares it."""
    turns = list(registry.estimators)
    declared = [(name, tuned) for name, kind in registry.estimators.items() for tuned in kind.tuned]
    return sorted(declared, key=lambda each: (turns.index(each[1].before or each[0]), not each[1].before))


def check_names(registry: Registry, names: Collection[str]) -> None:
    if not names:
        raise InputError("Name at least one parameter to fit.")
    for parameter in map(registry.parameter, names):
        if parameter.kind not in ("number", "choice"):
            raise InputError(f"{parameter.name} cannot be fitted: it is a {parameter.kind}, not one number.")
        if not any(parameter.name in tuned.names for _, tuned in fitting_order(registry)):
            raise InputError(f"{parameter.name} cannot be fitted: {parameter.why_not_tuned}.")


def plan(cases: Sequence[TrialLog], parameters: Parameters, only: Collection[str] | None) -> list[Group]:
    """Raises InputError where the logs cannot judge a parameter in `only`."""
    evidence = [case.evidence for case in cases]
    left = [name for name in parameters if only is None or name in only]
    groups = []
    for estimator, tuned in fitting_order(parameters.registry):
        own = [name for name in left if name in tuned.names]
        if not own or (tuned.applies and not tuned.applies(evidence, parameters)):
            continue
        left = [name for name in left if name not in own]
        reasons = [_obstacle(case, estimator, tuned, parameters) for case in cases]
        if only is not None and all(reasons):
            raise InputError(f"{own[0]} cannot be fitted: {reasons[0]}.")
        judged = [
            set() if reason else set(own) & set(tuned.unasked(log) if only is None and tuned.unasked else own)
            for log, reason in zip(evidence, reasons, strict=True)
        ]
        if names := tuple(name for name in own if any(name in each for each in judged)):
            groups.append(
                Group(names, tuned.by, tuple(index for index, each in enumerate(judged) if each), tuned.held)
            )
    return groups


def _obstacle(case: TrialLog, estimator: str, tuned: Tuned, parameters: Parameters) -> str:
    """Why a log cannot judge some parameters; empty if it can."""
    registry, evidence = parameters.registry, case.evidence
    measure = None if isinstance(tuned.by, Misfit) else tuned.by[-1]
    scored = registry.estimators[registry.makers[measure.columns[0]] if measure else estimator]
    if missing := scored(parameters).lacks(evidence.columns) + absent(evidence.columns, *tuned.needs):
        return f"the log has no {', '.join(dict.fromkeys(missing))}"
    if measure and measure.against not in case.reference.tracks:
        return "the log has no reference to score it against"
    return tuned.obstacle(evidence) if tuned.obstacle else ""
