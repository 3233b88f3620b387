"""`gyrodeck study`: a paper's experiment, as a table and a figure."""

from argparse import Namespace

from app.commands.common import check_output, profile_from, progress_bar, warn
from app.studies import find_study
from app.studies.drawing import write_figure
from fusion.pipeline.parameters import Parameters


def run_study(arguments: Namespace) -> None:
    study = find_study(arguments.name)
    parameters = profile_from(arguments).parameters
    if arguments.output:
        check_output(arguments.output, (".png",), [arguments.profile])
    # A value that is set to its default is still a choice: a study's own may differ.
    named = {assignment.partition("=")[0].strip() for assignment in arguments.set}
    named |= parameters.differences(Parameters()).keys()
    if unused := sorted(named.difference(study.takes)):
        warn(f"This study takes only {', '.join(study.takes)}. It ignores {', '.join(unused)}.")
    with progress_bar(f"Running the {study.name} study") as progress:
        report = study.run({name: parameters[name] for name in study.takes if name in named}, progress)
    print(report.text())
    if arguments.output:
        write_figure(report, arguments.output)
