"""How far a fit can be trusted: data held out of it, flat optima and bounds."""

from collections.abc import Sequence

import numpy as np

from fusion.checks.examine import examine
from fusion.estimator import Misfit
from fusion.pipeline.parameters import Parameters
from fusion.samples import Flags
from fusion.tuning.bench import Bench
from fusion.tuning.plan import Group
from fusion.tuning.search import NEGLIGIBLE, Point, changed, position, value_at
from fusion.tuning.trials import TrialLog

_FLAT = 0.01  # A share of the error.
_SHALLOW = 0.03  # The least rise in a misfit, at a nudge, that outweighs what else disturbs it.
_NUDGE = 0.04  # Of a linear range. A logarithmic parameter is halved and doubled.
_SHORTEST_TRUSTED_S = 5.0
_MOST_LISTED_LOGS = 10
_MUCH_OUTSIDE = 0.1


def shortness_warnings(cases: Sequence[TrialLog]) -> list[str]:
    """Blocks of a short range are so alike that the held-out ones confirm any fit."""
    seconds = sum(max(case.end_s - case.start_s, 0.0) for case in cases)
    if seconds >= _SHORTEST_TRUSTED_S:
        return []
    return [f"Only {seconds:.2g} s of data are judged: too little to trust the fit or its held-out errors."]


def envelope_warnings(group: Group, outside: float) -> list[str]:
    if outside < _MUCH_OUTSIDE:
        return []
    return [
        f"{group.label} is outside its envelope for {outside:.0%} of the time, and those errors weigh on "
        f"the fit of {', '.join(group.names)}. Fit a range of gentle flight."
    ]


def left_out_warnings(bench: Bench, count: int) -> list[str]:
    """Names the logs by their place among the `count` that were given."""
    judging = {bench.group.logs[row] for row in np.flatnonzero(bench.scored.any(axis=1))}
    places = [str(index + 1) for index in range(count) if index not in judging]
    if not places:
        return []
    listed = ", ".join(places[:_MOST_LISTED_LOGS]) + (" and more" if len(places) > _MOST_LISTED_LOGS else "")
    names = ", ".join(bench.group.names)
    return [f"{len(places)} of {count} logs cannot judge {names}: number {listed}, in the order given."]


def hold_out(scored: Flags) -> tuple[Flags, str]:
    """Every third log; or every third block of a lone log, so that both parts share its manoeuvres."""
    held = np.zeros_like(scored)
    logs = np.flatnonzero(scored.any(axis=1))
    if len(logs) > 1:
        held[logs[::-3]] = True
        return held & scored, f"{len(logs[::-3])} of {len(logs)} logs"
    blocks = np.flatnonzero(scored[logs[0]])
    held[logs[0], blocks[1::3]] = True
    return held, f"{len(blocks[1::3])} of {len(blocks)} blocks of time"


def held_out_warnings(bench: Bench, held: Flags, before: float, after: float) -> list[str]:
    names = ", ".join(bench.group.names)
    if after > before * (1.0 + _FLAT):
        return [
            f"The fit of {names} is worse on the held-out data ({before:.3g} to {after:.3g} "
            f"{bench.group.unit}), so it may not carry over to another flight."
        ]
    if _spread(bench, held) < 5.0 * _FLAT < _spread(bench, bench.scored):
        return [f"The held-out data hardly respond to {names}, so they do not confirm the fit."]
    return []


def _spread(bench: Bench, mask: Flags) -> float:
    errors = bench.errors(bench.tried, mask)
    errors = errors[np.isfinite(errors)]
    return float(np.ptp(errors) / max(errors.min(), 1e-12))


def optimum_warnings(bench: Bench, best: Point) -> list[str]:
    warnings = []
    least, objective = bench.errors([best])[0], bench.group.objective
    if_shallow = objective.if_shallow if isinstance(objective, Misfit) else ""
    for axis, (parameter, value) in enumerate(zip(bench.axes, best, strict=True)):
        name = parameter.name
        if not isinstance(value, float):
            continue
        share = position(parameter, value)
        nudge = position(parameter, 2.0 * parameter.minimum) if parameter.logarithmic else _NUDGE
        sides = [value_at(parameter, share + step) for step in (-nudge, nudge)]
        sides = [side for side in sides if side != value]
        errors = bench.errors([changed(best, axis, side) for side in sides])
        shown = f"{value:g} {parameter.unit}".strip()
        kept = value == bench.start[axis]
        if kept and (np.abs(errors - least) <= least * NEGLIGIBLE).all():
            warnings.append(f"The error is flat in {name}: these data do not inform it, so it stays {shown}.")
            continue
        if errors.min() <= least * (1.0 + _FLAT):
            other = f"{sides[int(np.argmin(errors))]:g} {parameter.unit}".strip()
            warnings.append(f"The optimum of {name} is flat: {other} comes within 1% of {shown}.")
        if if_shallow and errors.mean() < least * (1.0 + _SHALLOW):
            warnings.append(if_shallow.format(name))
        if not 0.005 < share < 0.995:
            warnings.append(f"{name} = {shown} is on the {'lower' if share < 0.5 else 'upper'} bound.")
        if parameter.recommended and not parameter.recommended[0] <= value <= parameter.recommended[1]:
            low, high = parameter.recommended
            warnings.append(f"{name} = {shown} is outside {low:g} to {high:g}, {parameter.recommended_by}.")
    return warnings


def fault_warnings(
    cases: Sequence[TrialLog], parameters: Parameters, start_s: float | None, end_s: float | None
) -> list[str]:
    warnings = []
    for number, case in enumerate(cases, 1):
        kinds = dict.fromkeys(
            each.kind.replace("_", " ")
            for each in examine(case.streams, parameters)
            if each.severity == "fault" and each.overlaps(start_s, end_s)
        )
        if kinds:
            warnings.append(
                f"{f'Log {number}' if len(cases) > 1 else 'The log'} has faults ({', '.join(kinds)}), so "
                "the fit partly makes up for those, and may not suit sound data. Cure them first."
            )
    return warnings
