"""`score` and `tune`: every estimator's error against a reference, and the parameters that make it least."""

import json
from argparse import Namespace
from contextlib import nullcontext
from dataclasses import asdict, replace

import fusion
from app.commands.common import (
    check_output,
    parameters_for,
    profile_from,
    progress_bar,
    read_log,
    warn,
    warn_of_faults,
)
from app.commands.workers import cluster
from fusion.declarations import Parameter, Value
from fusion.errors import InputError
from fusion.pipeline.aligner import CLOCK_STREAMS
from fusion.pipeline.registry import Registry
from fusion.scoring.scores import check_range, describe_clock, moment
from fusion.tuning.plan import check_names


def run_score(arguments: Namespace) -> None:
    profile = profile_from(arguments)
    log = read_log(arguments.log, profile)
    parameters = parameters_for(log, arguments)
    warn_of_faults(log, parameters, profile)
    with progress_bar("Scoring") as progress:
        scores = fusion.score(
            log, parameters, start_s=arguments.start, end_s=arguments.end, progress=progress
        )
    span = f"{moment(scores.start_s)} to {moment(scores.end_s)}"
    if not log.streams.keys() & set(CLOCK_STREAMS):
        raise InputError(f"{arguments.log} has no IMU, air data or attitude, so there is nothing to score.")
    if not scores:
        raise InputError(
            f"{arguments.log} has no estimate with a reference in this range. {describe_clock(log)}"
        )
    if arguments.json:
        document = {"reference": scores.reference, "start_s": scores.start_s, "end_s": scores.end_s}
        print(json.dumps(document | {"scores": {name: asdict(scores[name]) for name in scores}}, indent=2))
        return
    width = max(24, len(span))
    headings = "".join(f"{each:>10}" for each in ("RMS °", "worst °", "lag ms", "outside", "scored"))
    print(f"{scores.reference}\n\n{span:{width}}{headings}")
    for score in scores.values():
        lag = "none" if score.lag_s is None else round(1000.0 * score.lag_s)
        shares = f"{score.outside:10.0%}{score.scored:10.0%}"
        print(f"{score.label:{width}}{score.rms_deg:10.3f}{score.worst_deg:10.3f}{lag:>10}{shares}")
    if any(score.outside for score in scores.values()):
        print("\nOutside is the share of the time in which an estimator was outside its envelope.")
    if any(score.scored < 0.995 for score in scores.values()):
        print(
            "\nScored is the share of the time in which an estimator gave a number. "
            "For the rest, a filter of your own is charged with the error of its last value."
        )


def run_tune(arguments: Namespace) -> None:
    profile = profile_from(arguments)
    only = None
    if arguments.only is not None:
        only = [name.strip() for name in ",".join(arguments.only).split(",") if name.strip()]
        check_names(profile.parameters.registry, only)
    check_range(arguments.start, arguments.end)
    if arguments.output:
        check_output(arguments.output, (), [*arguments.logs, arguments.profile])
    logs = [read_log(path, profile, named=len(arguments.logs) > 1) for path in arguments.logs]
    parameters = parameters_for(logs[0], arguments)
    for path, log in zip(arguments.logs, logs, strict=True):
        warn_of_faults(log, parameters, profile, f"{path}: " * (len(logs) > 1))
    workers = nullcontext((None, None)) if arguments.scheduler is None else cluster(arguments.scheduler)
    with workers as (executor, share), progress_bar("Tuning") as progress:
        tuning = fusion.tune(
            logs,
            parameters,
            only=only,
            start_s=arguments.start,
            end_s=arguments.end,
            executor=executor,
            share=share,
            progress=progress,
        )
    if arguments.json:
        fits = [asdict(fit) for fit in tuning.fits]
        print(json.dumps({"parameters": tuning.values, "fits": fits, "warnings": tuning.warnings}, indent=2))
    else:
        print("\n\n".join(_describe(fit, parameters.registry) for fit in tuning.fits), flush=True)
    for warning in tuning.warnings:
        warn(warning)
    if arguments.output:
        replace(profile, parameters=tuning.parameters).save(arguments.output)


def _describe(fit: fusion.Fit, registry: Registry) -> str:
    lines = [
        f"{each.name} = {_shown(each, fit.values[each.name])} (was {_shown(each, fit.initial[each.name])})"
        for each in map(registry.parameter, fit.values)
    ]
    unit = fit.unit if fit.unit == "°" else f" {fit.unit}"
    lines.append(f"  {fit.measure}, RMS: {fit.before:.3g}{unit} before, {fit.after:.3g}{unit} after")
    if fit.held_out_before is not None:
        after = "no estimate" if fit.held_out_after is None else f"{fit.held_out_after:.3g}{unit}"
        lines.append(f"  held out ({fit.held_out}): {fit.held_out_before:.3g}{unit} before, {after} after")
    if fit.outside >= 0.005:
        lines.append(f"  outside its envelope for {fit.outside:.0%} of the time")
    return "\n".join([*lines, f"  {fit.reference}"])


def _shown(parameter: Parameter, value: Value) -> str:
    return f"{value:g} {parameter.unit}".strip() if isinstance(value, float) else str(value)
