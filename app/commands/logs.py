"""`fuse`, `convert` and `info`."""

import json
from argparse import Namespace

import numpy as np

import fusion
from app.commands.common import (
    CSV_ENDINGS,
    check_output,
    parameters_for,
    profile_from,
    progress_bar,
    read_log,
    warn,
    warn_of_faults,
)
from fusion.errors import InputError
from fusion.pipeline.batch import survey
from fusion.samples import Table, join_streams
from recordings.export.tables import write_csv, write_mcap
from recordings.summary import describe, summarize


def run_fuse(arguments: Namespace) -> None:
    profile = profile_from(arguments)
    check_output(arguments.output, (*CSV_ENDINGS, ".mcap"), [arguments.log, arguments.profile])
    log = read_log(arguments.log, profile)
    parameters = parameters_for(log, arguments)
    warn_of_faults(log, parameters, profile)
    with progress_bar("Fusing") as progress:
        estimates = fusion.fuse(log, parameters, progress=progress, smooth=arguments.smooth)
    if not len(estimates.t):
        raise InputError(f"{arguments.log} has no IMU, air data or attitude, so there is nothing to fuse.")
    registry = profile.parameters.registry
    for name, reason in estimates.missing.items():
        warn(f"{registry.titles[name]} did not run. {reason}", "note")
    for name, findings in estimates.findings.items():
        for finding in findings:
            warn(
                f"{registry.titles[name]}: {finding.text}",
                "warning" if finding.severity == "fault" else "note",
            )
    optional = {
        "t",
        *(name for name, signal in registry.outputs.items() if signal.optional and not arguments.all),
    }
    columns = {name: values for name, values in estimates.items() if name not in optional}
    with progress_bar(f"Writing {arguments.output.name}") as progress:
        if arguments.output.suffix.lower() == ".mcap":
            table = Table(estimates.t, np.column_stack(list(columns.values())), tuple(columns))
            write_mcap(arguments.output, {"estimates": table}, progress)
        else:
            write_csv(arguments.output, estimates.t, columns, progress)


def run_convert(arguments: Namespace) -> None:
    profile = profile_from(arguments)
    check_output(arguments.output, CSV_ENDINGS, [arguments.log, arguments.profile])
    table = join_streams(read_log(arguments.log, profile).streams)
    with progress_bar(f"Writing {arguments.output.name}") as progress:
        write_csv(arguments.output, table.t, {name: table[name] for name in table.columns}, progress)


def run_info(arguments: Namespace) -> None:
    profile = profile_from(arguments)
    log = read_log(arguments.log, profile, quiet=True)
    summary, registry = summarize(log), profile.parameters.registry
    parameters = parameters_for(log, arguments)
    summary["warnings"] += warn_of_faults(log, parameters, profile)
    reasons, remarks = survey(log, parameters)
    estimators = {
        name: {"runs": name not in reasons, "note": reasons.get(name) or remarks.get(name, "")}
        for name in registry.titles
        if name in registry.estimators
    }
    if arguments.json:
        print(json.dumps(summary | {"estimators": estimators}, indent=2))
        return
    print(describe(summary).rstrip(), "\n\nEstimators:", sep="")
    for name, state in estimators.items():
        verdict = "Runs." if state["runs"] else "Cannot run."
        print(f"  {registry.titles[name]:28}{verdict} {state['note']}".rstrip())
