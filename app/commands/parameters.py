"""`gyrodeck parameters`: every parameter, with its value and range."""

import math
from argparse import Namespace

from app.commands.common import profile_from
from fusion.declarations import Parameter, Value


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
