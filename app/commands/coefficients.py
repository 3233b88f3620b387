"""`gyrodeck coefficients`: the filters as a C header for the firmware."""

from argparse import Namespace

from app.commands.common import check_output, profile_from, warn
from fusion.estimators.offsets import implausibility
from recordings.export.c_header import header_text, write_header


def run_coefficients(arguments: Namespace) -> None:
    parameters = profile_from(arguments).parameters
    if text := implausibility(parameters["offsets.table"], parameters["offsets.learned"]):
        warn(text)
    if arguments.output is None:
        print(header_text(parameters, arguments.rate), end="")
        return
    check_output(arguments.output, (), [arguments.profile])
    write_header(arguments.output, parameters, arguments.rate)
