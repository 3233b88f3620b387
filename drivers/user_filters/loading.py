"""From the name or file that a user gave to an estimator. Nothing else may lead here, since it runs code."""

import math
import re
from pathlib import Path
from string import Template
from typing import Any, cast

from drivers.user_filters.process import FilterProcess
from fusion.declarations import Parameter
from fusion.errors import InputError, did_you_mean
from fusion.estimators.user_filter import UserFilter, declare
from fusion.findings import shell_word
from fusion.pipeline.registry import BUILT_IN

PUBLISHED = {name: Path(__file__).with_name("published") / f"{name}.py" for name in ("madgwick", "mahony")}
ENDINGS = (".py", ".c")

_WORD = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,39}")
# The tables of a profile, and the beginnings of columns that Gyrodeck or a log has.
_TAKEN = {*BUILT_IN.titles, "read", "format_version", "filters", "ref", "onboard", "smooth", "input"}
_LOGARITHMIC_RATIO = 20.0


def name_of(path: Path) -> str:
    """The filter's name, with which its columns and parameters begin. Raises InputError."""
    if path.suffix.lower() not in ENDINGS:
        hint = did_you_mean(path.name, PUBLISHED)
        raise InputError(f"A filter is a .py file, a .c file, {' or '.join(PUBLISHED)}, not {path}.{hint}")
    name = re.sub(r"[-. ]", "_", path.stem)
    if not _WORD.fullmatch(name):
        raise InputError(
            f"Rename {path.name}: a filter's name must begin with a letter, and use A to Z, digits and _."
        )
    if name in _TAKEN or any(f"{name}_{angle}_deg" in BUILT_IN.outputs for angle in ("roll", "pitch")):
        raise InputError(
            f"Gyrodeck has its own {name!r}. Give the file another name, such as my_{path.name}."
        )
    return name


def starter_text(path: Path) -> str:
    """Raises InputError."""
    name = name_of(path)
    template = Path(__file__).with_name("starters") / f"filter{path.suffix.lower()}.in"
    return Template(template.read_text("utf-8")).substitute(name=name, file=shell_word(path.name))


def process_of(kind: type[UserFilter]) -> FilterProcess:
    return cast(FilterProcess, kind.runner)


def path_of(given: str) -> Path:
    return PUBLISHED.get(given.lower()) or Path(given).absolute()


def load_filter(path: Path) -> type[UserFilter]:
    """Raises InputError."""
    name = name_of(path)
    try:
        process = FilterProcess(path)
        declared = process.declared
        if declared["width"] not in (1, 2, 4):
            raise InputError(
                "Its step must give a pitch, a roll and a pitch, or a quaternion's four numbers."
            )
        parameters = [_parameter(name, *each) for each in declared["parameters"]]
        title = name.capitalize() if path in PUBLISHED.values() else path.name
        kind = declare(name, title, parameters, declared["width"], declared.get("slow", ""), process)
        BUILT_IN.extended(kind)  # It refuses a name that is taken.
    except InputError as error:
        raise InputError(f"The filter {path.name} was not loaded. {error}") from error
    return kind


def _parameter(group: str, name: str, default: Any, minimum: float, maximum: float, unit: str) -> Parameter:
    if not _WORD.fullmatch(name):
        raise InputError(f"Its parameter {name!r} must begin with a letter, and use A to Z, digits and _.")
    if not (minimum <= default <= maximum and 0.0 < maximum - minimum < math.inf):
        raise InputError(
            f"Its parameter {name} starts at {default:g}, with a range of {minimum:g} to {maximum:g}. "
            "Give the initial value, then the minimum, then the maximum."
        )
    return Parameter(
        f"{group}.{name}",
        name,
        default,
        f"A parameter of the filter {group}.",
        unit=unit[:20],
        minimum=minimum,
        maximum=maximum,
        logarithmic=maximum >= _LOGARITHMIC_RATIO * minimum > 0.0,
    )
