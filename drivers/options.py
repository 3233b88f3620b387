"""What the user tells us about an input that cannot speak for itself."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

from fusion.errors import InputError

# For each direction's initial: the body axis that it lies along, and its sign.
_DIRECTIONS = {"f": (0, 1), "b": (0, -1), "r": (1, 1), "l": (1, -1), "d": (2, 1), "u": (2, -1)}


def _option(metavar: str, description: str) -> Any:
    return field(default=None, metadata={"help": description, "metavar": metavar})


@dataclass(frozen=True)
class ReadOptions:
    """Options for reading a log or a link. None leaves a matter to the input. Raises InputError."""

    columns: str | None = _option(
        "NAME,...", "column names, for a file with no header or a link joined in mid-stream"
    )
    axes: str | None = _option(
        "AXES",
        "the sensor axes that point forward, right and down, such as x,-y,-z; "
        "or the initials of where x, y and z point, such as flu",
    )
    rate: float | None = _option("HZ", "rows a second, where there is no time column")
    imu: int | None = _option("N", "which IMU of an autopilot log to read, counted from 0")
    vehicle: str | None = _option(
        "ID", "which vehicle to follow: a MAVLink SYSTEM or SYSTEM/COMPONENT, or a UDP sender's HOST:PORT"
    )

    def __post_init__(self) -> None:
        for name, text in (("columns", self.columns), ("axes", self.axes)):
            if text is not None and not isinstance(text, str):
                raise InputError(f"{name} must be text with commas between its parts, not {text!r}.")
        if self.columns is not None:
            parse_columns(self.columns)
        if self.axes is not None:
            parse_axes(self.axes)
        if self.imu is not None and (type(self.imu) is not int or self.imu < 0):
            raise InputError(f"imu must be a whole number, counted from 0, not {self.imu!r}.")
        if type(self.vehicle) is int:  # As a profile would spell a MAVLink system.
            object.__setattr__(self, "vehicle", str(self.vehicle))
        if self.vehicle is not None and not isinstance(self.vehicle, str):
            raise InputError(f"vehicle must be such as 2, 2/1 or 127.0.0.1:5000, not {self.vehicle!r}.")
        rate = self.rate
        if rate is not None and (
            isinstance(rate, bool) or not isinstance(rate, int | float) or not 1e-9 <= rate < math.inf
        ):
            raise InputError(f"rate must be a positive number of rows a second, not {rate!r}.")


def parse_columns(text: str) -> tuple[str, ...]:
    names = tuple(name.strip() for name in text.split(","))
    if not all(names):
        raise InputError(f"columns {text!r} has an empty name. Name every column, as in t,gyro_y,accel_x.")
    if len(set(names)) < len(names):
        raise InputError(f"columns names {max(names, key=names.count)!r} more than once.")
    return names


def parse_axes(text: str) -> list[tuple[int, int]]:
    """For forward, right and down in turn: the index of the sensor's axis, and its sign."""
    spelling = "".join(text.lower().split())
    axes = []
    if re.fullmatch(r"[+-]?[xyz](,?[+-]?[xyz]){2}", spelling):
        parts = re.findall(r"([+-]?)([xyz])", spelling)
        axes = [("xyz".index(letter), -1 if sign == "-" else 1) for sign, letter in parts]
    elif re.fullmatch(r"[fbrldu]{3}", spelling):
        by_body_axis = {
            _DIRECTIONS[initial][0]: (index, _DIRECTIONS[initial][1])
            for index, initial in enumerate(spelling)
        }
        axes = [by_body_axis[body_axis] for body_axis in sorted(by_body_axis)]
    if len({index for index, _ in axes}) != 3:
        raise InputError(
            f"axes {text!r} does not use each axis once. Name the sensor axes that point forward, right and "
            "down, as in x,-y,-z; or where x, y and z point, as in flu (forward, left, up)."
        )
    return axes
