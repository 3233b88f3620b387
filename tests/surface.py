"""All that a program can depend on, as nested dictionaries. It goes through public doors only.

tests/fixtures/surface-v1.json is what this gave at the first release.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import pkgutil
import re

import fusion
from app.cli import build_parser, main

MANUAL_IMPORTS = (
    "drivers.vehicles:simulate",
    *(f"drivers.vehicles.glider:{name}" for name in ("Glider", "burst", "BETA_GAIN")),
    *(f"drivers.vehicles.winds:{name}" for name in ("calm", "discrete_gust", "Crosswind")),
    "drivers.vehicles.helicopter:Helicopter",
)


def signature(function):
    """Each argument's position, or None where it can only be named, and whether it has to be given."""
    return {
        name: {
            "position": None if each.kind is each.KEYWORD_ONLY else place,
            "needed": each.default is each.empty,
        }
        for place, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


def public(thing):
    if not callable(thing):
        return {}
    if not inspect.isclass(thing):
        return {"arguments": signature(thing)}
    if issubclass(thing, Exception):
        return {"bases": {base.__name__: {} for base in thing.__mro__}}
    members = {name: getattr(thing, name) for name in vars(thing) if name[0] != "_"}
    described = {name: public(each) if inspect.isroutine(each) else {} for name, each in members.items()}
    fields = (
        {field.name: {} for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else {}
    )
    return {"arguments": signature(thing), "members": described | fields}


def flags(parser):
    return {
        name: {str(choice): {} for choice in action.choices or ()}
        for action in parser._actions
        for name in action.option_strings or [action.dest]
    }


def keys(value):
    if isinstance(value, list):
        return {key: inner for item in value for key, inner in keys(item).items()}
    return {key: keys(inner) for key, inner in value.items()} if isinstance(value, dict) else {}


def printed(*words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        assert main([str(word) for word in words]) == 0
    return out.getvalue()


def header(path):
    with path.open() as lines:
        return {name: place for place, name in enumerate(next(lines).strip().split(","))}


def surface(folder):
    parser, log, estimates = build_parser(), folder / "tour.csv", folder / "estimates.csv"
    (commands,) = (each for each in parser._actions if isinstance(each, argparse._SubParsersAction))
    names = [
        f"{name}:{each}"
        for name in ("fusion", "recordings")
        for each in importlib.import_module(name).__all__
    ]
    printed("simulate", "tour", "--seconds", 12, "-o", log)
    columns = {"samples": header(log)}
    printed("fuse", log, "-o", estimates)
    columns["estimates"] = header(estimates)
    printed("fuse", log, "--all", "-o", estimates)
    columns["all"] = {name: {} for name in header(estimates)}
    printed("coefficients", "--rate", 100, "-o", folder / "firmware.h")
    reports = {"info": (), "score": (), "tune": ("--only", "complementary.f_cut")}
    return {
        "commands": {"": flags(parser)} | {name: flags(each) for name, each in commands.choices.items()},
        "names": {name: public(pkgutil.resolve_name(name)) for name in (*names, *MANUAL_IMPORTS)},
        "parameters": {name: type(value).__name__ for name, value in fusion.Parameters().items()},
        "columns": columns,
        "header": {name: {} for name in re.findall(r"(?i)gyrodeck_\w+", (folder / "firmware.h").read_text())},
        "json": {
            name: keys(json.loads(printed(name, log, "--json", *more))) for name, more in reports.items()
        },
    }
