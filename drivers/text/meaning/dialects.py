"""Headers that a known program writes, whose names then settle what the readings cannot."""

import re
from typing import NamedTuple

from drivers.text.meaning.column_roles import ColumnRoles
from drivers.text.meaning.names import Name
from drivers.text.meaning.sizes import Guess
from drivers.text.units import named_unit
from fusion.samples import CANONICAL_COLUMNS

_ONE_G = re.compile(r"\W*(?:H )?acc_1G\W+([1-9]\d{0,4})\W*")


class Dialect(NamedTuple):
    """A header with all these `marks`. Its `units` serve, by quantity, where the readings show none."""

    writer: str
    marks: tuple[str, ...]
    units: dict[str, str]
    axes: str | None = None


_BLACKBOX = Dialect(
    "a blackbox decoder",
    (r"gyroADC\[0\]", r"time(?: \(us\))?$"),
    {"gyro": "deg/s", "accel": "1/2048g", "time": "us"},
    "flu",
)
_DIALECTS = (
    _BLACKBOX,
    Dialect(
        "ROS", (r".*angular_velocity\.x$", r".*linear_acceleration\.x$"), {"gyro": "rad/s", "accel": "m/s2"}
    ),
    Dialect("OpenLog Artemis", ("aX$", "gX$", "output_Hz$"), {"gyro": "mdeg/s", "accel": "mg"}),
)


def apply(roles: ColumnRoles) -> str | None:
    """Note the usual units of the header's writer in `roles`, and return its axes if they are known."""
    labels = [source.label for source in roles.sources]
    found = (
        each
        for each in _DIALECTS
        if all(any(re.match(mark, label) for label in labels) for mark in each.marks)
    )
    dialect = next(found, None)
    if dialect is None:
        _lower_canonical_names(roles)
        return None
    evidence = f"that is the unit which {dialect.writer} writes"
    roles.usual = {
        quantity: Guess(named_unit(unit, quantity), evidence) for quantity, unit in dialect.units.items()
    }
    if dialect is _BLACKBOX:
        _blackbox(roles)
    return dialect.axes


def _blackbox(roles: ColumnRoles) -> None:
    """Its accelerometer's counts come in powers of two, and a lively flight can pass for the next one."""
    stated = next(filter(None, map(_ONE_G.fullmatch, roles.heading.preamble)), None)
    if stated:
        roles.usual["accel"] = Guess(
            named_unit(f"1/{stated[1]}g", "accel"), "the lines above the header say so"
        )
    for source in roles.sources:
        if source.label == "rcCommand[3]" and not source.chosen and not roles.of_kind("duty"):
            source.name, source.unit = Name("duty"), named_unit("us", "duty")
    prefixes = {"time": "time", "gyro": "gyroADC"} | ({"accel": "accSmooth"} if stated else {})
    for quantity, prefix in prefixes.items():
        if unknown := [
            source
            for source in roles.sources
            if source.label.startswith(prefix) and source.name and not source.unit
        ]:
            roles.accept(unknown, roles.usual[quantity])


def _lower_canonical_names(roles: ColumnRoles) -> None:
    """A quaternion has no unit to doubt, so a header in capitals means by it what one in lower case does."""
    labels = {source.label for source in roles.sources}
    for source in roles.sources:
        lower = source.label.lower()
        is_ours = lower.startswith("ref_") or (lower.startswith("q_") and {"GYRO_X", "ACCEL_X"} <= labels)
        if is_ours and lower in CANONICAL_COLUMNS and lower not in labels and not roles.options.columns:
            source.label, source.exact = lower, True
            source.name = Name(lower) if lower == "ref_beta" else None
            source.unit = named_unit("rad", "angle") if source.name else None
