"""`parameters` and `coefficients`: the settings as a list with their ranges, or as a C header."""

import math
from argparse import Namespace

from app.commands.common import check_output, profile_from, warn
from fusion.declarations import Parameter, Value
from fusion.estimators.offsets import doubt
from recordings.export.c_header import header_text, write_header


def _spelled(value: Value) -> str:
    if isinstance(value, tuple):
        return ",".join(f"{number:g}" for number in value)
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def _allowed(parameter: Parameter) -> str:
    if parameter.choices:
        return f" ({', '.join(parameter.choices)})"
    if math.isfinite(parameter.maximum - parameter.minimum):
        return f" ({parameter.minimum:g} to {parameter.maximum:g})"
    return ""


def run_parameters(arguments: Namespace) -> None:
    values = profile_from(arguments).parameters
    for name, parameter in values.registry.parameters.items():
        print(f"{name} = {_spelled(values[name])} {parameter.unit}".rstrip() + _allowed(parameter))
        print(f"    {parameter.help}")


def run_coefficients(arguments: Namespace) -> None:
    parameters = profile_from(arguments).parameters
    if text := doubt(parameters):
        warn(text)
    if arguments.output is None:
        print(header_text(parameters, arguments.rate), end="")
        return
    check_output(arguments.output, (), [arguments.profile])
    write_header(arguments.output, parameters, arguments.rate)
