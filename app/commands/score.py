"""`gyrodeck score`: every estimator's error against a log's reference."""

import json
from argparse import Namespace
from dataclasses import asdict

import fusion
from app.commands.common import parameters_for, profile_from, progress_bar, read_log, warn_of_faults
from fusion.errors import InputError
from fusion.pipeline.aligner import CLOCK_STREAMS
from fusion.scoring.scores import describe_clock, moment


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
    print(f"{scores.reference}\n\n{span:{width}}{'RMS °':>10}{'worst °':>10}{'lag ms':>10}{'outside':>10}")
    for score in scores.values():
        lag = "none" if score.lag_s is None else round(1000.0 * score.lag_s)
        print(
            f"{score.label:{width}}{score.rms_deg:10.3f}{score.worst_deg:10.3f}{lag:>10}{score.outside:10.0%}"
        )
    if any(score.outside for score in scores.values()):
        print("\nOutside is the share of the time in which an estimator was outside its envelope.")
