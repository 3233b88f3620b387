"""What the user tells us about an input that cannot speak for itself."""

import codecs
import math
import re
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from drivers.text.units import parse_units
from fusion.errors import InputError

# For each direction's initial: the body axis that it lies along, and its sign.
_DIRECTIONS = {"f": (0, 1), "b": (0, -1), "r": (1, 1), "l": (1, -1), "d": (2, 1), "u": (2, -1)}
_SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}
_DECIMALS = {"point": ".", "dot": ".", "comma": ","}
_SENSORS = ("gyro", "accel", "mag")


def _option(metavar: str, description: str) -> Any:
    return field(default=None, metadata={"help": description, "metavar": metavar})


@dataclass(frozen=True)
class ReadOptions:
    """Options for reading a log or a link. None leaves a matter to the input. Raises InputError."""

    columns: str | None = _option(
        "NAME,...",
        "the columns' names in order, such as time_ms,ax,ay,az,gx,gy,gz (- skips one); "
        "or what some of a header's names mean, such as w1=gyro_x,w2=gyro_y",
    )
    axes: str | None = _option(
        "AXES",
        "the sensor axes that point forward, right and down, such as x,-y,-z; "
        "or the initials of where x, y and z point, such as flu; or by sensor, such as gyro=x,y,-z;accel=flu",
    )
    rate: float | None = _option(
        "HZ", "the sample rate, where there is no time column or its stamps are uneven"
    )
    imu: int | None = _option("N", "which of several IMUs in a log to read, counted from 0")
    vehicle: str | None = _option(
        "ID", "which vehicle to follow: a MAVLink SYSTEM or SYSTEM/COMPONENT, or a UDP sender's HOST:PORT"
    )
    units: str | None = _option(
        "QUANTITY=UNIT,...",
        "units of text columns, such as gyro=deg/s,accel=g,time=ms; "
        "for counts or volts, such as accel=1/16384g or gyro=500deg/s@1.65 (zero at 1.65)",
    )
    encoding: str | None = _option("NAME", "the encoding of text, such as utf-16, cp1252, shift-jis or gbk")
    separator: str | None = _option("CHARACTER", "the cell separator: comma, semicolon, tab, space or pipe")
    decimal: str | None = _option("MARK", "the decimal mark: point or comma")
    dates: str | None = _option("ORDER", "how to read a date such as 03/04/2025: dmy or mdy")
    velocity: str | None = _option(
        "SOURCE", "which velocity of an autopilot to read: gps, or onboard for that of its own filter"
    )
    flight: int | None = _option("N", "which flight in a blackbox file, from 1 (default: the longest)")
    topic: str | None = _option(
        "NAME", "the IMU's topic in a ROS bag (default: that with most messages), or a workbook's sheet"
    )

    def __post_init__(self) -> None:
        for name, text in (("columns", self.columns), ("axes", self.axes), ("units", self.units)):
            if text is not None and not isinstance(text, str):
                raise InputError(f"{name} must be text with commas between its parts, not {text!r}.")
        if self.columns is not None:
            parse_columns(self.columns)
        if self.axes is not None:
            parse_axes(self.axes)
        if self.units is not None:
            parse_units(self.units)
        self._check_form()
        if self.imu is not None and (type(self.imu) is not int or self.imu < 0):
            raise InputError(f"imu must be a whole number, counted from 0, not {self.imu!r}.")
        if self.flight is not None and (type(self.flight) is not int or self.flight < 1):
            raise InputError(f"flight must be a whole number, counted from 1, not {self.flight!r}.")
        if self.topic is not None and not isinstance(self.topic, str):
            raise InputError(f"topic must be a name such as /imu/data, not {self.topic!r}.")
        if type(self.vehicle) is int:  # As a profile would spell a MAVLink system.
            object.__setattr__(self, "vehicle", str(self.vehicle))
        if self.vehicle is not None and not isinstance(self.vehicle, str):
            raise InputError(f"vehicle must look like 2, 2/1 or 127.0.0.1:5000, not {self.vehicle!r}.")
        rate = self.rate
        if rate is not None and (
            isinstance(rate, bool) or not isinstance(rate, int | float) or not 1e-9 <= rate < math.inf
        ):
            raise InputError(f"rate must be a positive number of rows a second, not {rate!r}.")

    def over_axes(self, usual: str | None) -> "ReadOptions":
        """With a format's `usual` axes for every sensor that the user has given none for."""
        if usual is None or any("=" not in part for part in (self.axes or "=").split(";")):
            return self
        return replace(self, axes=";".join(filter(None, (usual, self.axes))))

    def given(self) -> dict[str, Any]:
        """Those that are set, by name."""
        return {name: value for name, value in asdict(self).items() if value is not None}

    def _check_form(self) -> None:
        """Leaves `separator` and `decimal` as single characters, and the words in lower case."""
        for name, words, allowed, choices in (
            ("separator", _SEPARATORS, r"[\t !#$%&*,/:;^|~]", "comma, semicolon, tab, space or pipe"),
            ("decimal", _DECIMALS, "[.,]", "point or comma"),
            ("dates", {}, "dmy|mdy", "dmy (day first) or mdy (month first)"),
            ("velocity", {}, "gps|onboard", "gps or onboard"),
        ):
            if (given := getattr(self, name)) is not None:
                value = words.get(given.lower(), given.lower()) if isinstance(given, str) else ""
                if not re.fullmatch(allowed, value):
                    raise InputError(f"{name} must be {choices}, not {given!r}.")
                object.__setattr__(self, name, value)
        if self.encoding is not None:
            try:
                "\n".encode(self.encoding)  # Refuses codecs such as zip, which are no text encodings.
                codecs.getincrementaldecoder(self.encoding)("replace").decode(b"\xff\xfe0\0")
            except (LookupError, TypeError, ValueError):
                raise InputError(
                    f"encoding must be a name like utf-8, utf-16, cp1252 or gbk, not {self.encoding!r}."
                ) from None


def parse_columns(text: str) -> tuple[str, ...]:
    """The names in order, with "-" for a column to skip. Empty if the text maps names instead."""
    if parse_column_map(text):
        return ()
    names = tuple(name.strip() or "-" for name in text.split(","))
    kept = [name for name in names if name != "-"]
    if not kept:
        raise InputError(f"columns {text!r} names no column. Name them in order, as in t,gyro_y,accel_x.")
    if len(set(kept)) < len(kept):
        raise InputError(f"columns names {max(kept, key=kept.count)!r} more than once.")
    return names


def parse_column_map(text: str) -> dict[str, str]:
    """What a header's names mean, with "-" for a column to skip. Empty if the text lists names instead."""
    if "=" not in text:
        return {}
    # A name may hold commas, so an entry ends only at the first comma after its equals sign.
    entries = re.findall(r"([^=]+)=([^,=]*)(?:,|$)", text)
    mapping = {source.strip(): meaning.strip() or "-" for source, meaning in entries}
    if ",".join(map("=".join, entries)) != text.removesuffix(",") or "" in mapping:
        raise InputError(
            f"columns {text!r} must either name the columns in order, as in t,gyro_y,accel_x, "
            "or say what names mean, as in w1=gyro_x,w2=gyro_y."
        )
    if len(mapping) < len(entries):
        raise InputError(f"columns {text!r} gives one name two meanings.")
    return mapping


def parse_axes(text: str, sensor: str = "accel") -> list[tuple[int, int]]:
    """For forward, right and down in turn: the index of the sensor's axis, and its sign.

    In a text such as flu;gyro=x,y,-z the part without a name holds for the sensors that are not named.
    """
    by_sensor: dict[str, list[tuple[int, int]]] = {}
    for part in text.split(";"):
        name, _, mounting = "".join(part.lower().split()).rpartition("=")
        if name in by_sensor or name not in ("", *_SENSORS):
            raise InputError(
                f"axes {text!r} may name each of gyro, accel and mag once, as in gyro=x,y,-z;accel=flu."
            )
        by_sensor[name] = _parse_mounting(mounting)
    return by_sensor.get(sensor) or by_sensor.get("") or _parse_mounting("xyz")


def _parse_mounting(spelling: str) -> list[tuple[int, int]]:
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
            f"axes {spelling!r} does not use each axis once. Name the sensor axes that point forward, right "
            "and down, as in x,-y,-z; or where x, y and z point, as in flu (forward, left, up)."
        )
    return axes
