"""Units as people write them, and what turns each into SI."""

import math
import re
import unicodedata
from typing import NamedTuple

from fusion.errors import InputError, did_you_mean
from fusion.maths.frames import GRAVITY
from fusion.samples import STREAMS

DEGREE = math.pi / 180


class Unit(NamedTuple):
    """value = (reading − zero) · scale. The label reads back through `parse_unit`."""

    label: str
    scale: float
    zero: float = 0.0


_PER_S = r"(?:/?(?:s|secs?|seconds?|秒)|(?:per|p)(?:s|sec|second)|(?:s|sec)-1)"
_PER_S2 = r"(?:(?:/|per|p)?(?:s|sec|second)(?:-?2|sq|squared|/?s))"
_DEGREES = "(?:deg|degs|degrees?|grad|°|度)"
_RADIANS = "(?:rad|radians?)"
_METRES = "(?:m|meters?|metres?)"
_SPEEDS = {
    "m/s": (1.0, _METRES + _PER_S),
    "km/h": (1 / 3.6, "km/?h|kph"),
    "kn": (1852 / 3600, "kn|kts?|knots?"),
    "mph": (0.44704, "mph"),
    "ft/s": (0.3048, f"ft{_PER_S}|fps"),
    "cm/s": (0.01, "cm" + _PER_S),
    "mm/s": (1e-3, "mm" + _PER_S),
}
# By quantity and label: the scale, and a pattern for the spellings. The canonical unit comes first.
_KNOWN: dict[str, dict[str, tuple[float, str]]] = {
    "time": {
        "s": (1.0, "s|secs?|seconds?|sek|sekunden|秒"),
        "ms": (1e-3, "ms|msecs?|millis|milliseconds?|millisec|毫秒|ミリ秒"),
        "us": (1e-6, "us|usecs?|micros|microseconds?|microsec|微秒"),
        "ns": (1e-9, "ns|nsecs?|nanos|nanoseconds?|nanosec|纳秒"),
        "min": (60.0, "min|minutes?"),
    },
    "gyro": {
        "rad/s": (1.0, _RADIANS + _PER_S + "|rad|r/s"),
        "deg/s": (DEGREE, _DEGREES + _PER_S + "|dps|d/s|deg|°"),
        "mdeg/s": (DEGREE / 1000, f"m{_DEGREES}{_PER_S}|mdps"),
        "mrad/s": (1e-3, "mrad" + _PER_S),
        "deg/h": (DEGREE / 3600, _DEGREES + "/?(?:h|hr|hour)"),
        "rpm": (math.tau / 60, "rpm"),
    },
    "accel": {
        "m/s2": (1.0, _METRES + _PER_S2),
        "g": (GRAVITY, "g|g'?s|gn|gees?"),
        "mg": (GRAVITY / 1000, "mg|millig"),
        "ft/s2": (0.3048, f"(?:ft|f|feet){_PER_S2}"),
        "cm/s2": (0.01, f"cm{_PER_S2}|gal"),
        "mm/s2": (1e-3, "mm" + _PER_S2),
    },
    "mag": {
        "uT": (1.0, "ut|utesla|microt|microteslas?"),
        "gauss": (100.0, "gauss|g|ga|gs"),
        "mgauss": (0.1, "mgauss|milligauss|mg|mga"),
        "nT": (1e-3, "nt|nanoteslas?"),
        "mT": (1e3, "mt|milliteslas?"),
        "T": (1e6, "t|teslas?"),
    },
    "duty": {"ratio": (1.0, "ratio|fraction"), "%": (0.01, "%|pct|percent"), "us": (1e-3, "us|usec|pwm")},
    "airspeed": _SPEEDS,
    "velocity": _SPEEDS,
    "angle": {"rad": (1.0, _RADIANS), "deg": (DEGREE, _DEGREES)},
    "pressure": {
        "Pa": (1.0, "pa|pascals?"),
        "hPa": (100.0, "hpa|mbar|mb|millibars?"),
        "kPa": (1e3, "kpa"),
        "bar": (1e5, "bar"),
        "psi": (6894.757293168, "psi"),
        "inHg": (3386.389, "inhg"),
        "mmHg": (133.322387415, "mmhg"),
    },
    "temperature": {
        "K": (1.0, "k|kelvin"),
        "degC": (1.0, f"{_DEGREES}?(?:c|celsius)"),
        "degF": (5 / 9, f"{_DEGREES}?(?:f|fahrenheit)"),
    },
}
_ZEROS = {("temperature", "degC"): -273.15, ("temperature", "degF"): -459.67, ("duty", "us"): 1000.0}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_SCALED = re.compile(rf"(?:([+-]?{_NUMBER})(?:/({_NUMBER}))?\*?)?(.*?)(?:/(?:v|volt|lsb|count))?")
_SUPERSCRIPT = re.compile(r"(?<=\d)[⁺⁻]?[⁰¹²³⁴-⁹]+")
_POWER = re.compile(r"(?<![\d.])([1-9]\d?)\^[({]?([+-]?\d\d?)(?![\d.])")
# Two numbers side by side, unless the second is a group of thousands.
_TWO_NUMBERS = re.compile(r"\d(?![ _]\d{3}(?!\d))[\s_·⋅{}()\[\]]+\d")

UNITS: dict[str, tuple[str, ...]] = {quantity: tuple(units) for quantity, units in _KNOWN.items()}
QUANTITY_OF: dict[str, str] = {
    "t": "time",
    **{
        signal.name: quantity.units
        for stream in STREAMS.values()
        for quantity in stream.quantities
        for signal in quantity.signals
        if quantity.units
    },
    **{f"{part}_{axis}": "accel" for part in ("linear_accel", "gravity") for axis in "xyz"},
}


def canonical_unit(quantity: str) -> Unit:
    return Unit(UNITS[quantity][0], 1.0)


def plain_spelling(text: str) -> str:
    """In Unicode's plain forms, with a number's power written as in 10^2, where those would give 102."""
    text = unicodedata.normalize("NFKC", _SUPERSCRIPT.sub(r"^\g<0>", text))
    return re.sub(r"(?<=\d) ?(?:\^|\*\*) ?", "^", text).replace("−", "-")


def parse_unit(text: str, quantity: str) -> Unit | None:
    """Such as deg/s, 1/16384g, 10^2 Pa, or 500deg/s@1.65 with a zero level. None if not of the quantity."""
    spelling = plain_spelling(text[:80].replace("º", "°").replace("˚", "°")).casefold()
    if _TWO_NUMBERS.search(spelling):
        return None
    spelling = _POWER.sub(lambda power: f"{float(power[1]) ** int(power[2]):.15g}", spelling)
    if re.search(r"\d\^", spelling):
        return None
    spelling = re.sub(r"[\s^_·⋅{}()\[\]]|\*\*|(?<=[a-z])[*.]", "", spelling)
    spelling, marked, level = spelling.replace("μ", "u").partition("@")
    parts = _SCALED.fullmatch(spelling)
    if parts is None or (marked and not re.fullmatch(f"[+-]?{_NUMBER}", level)):
        return None
    numerator, denominator, symbol = parts.groups()
    for label, (scale, pattern) in _KNOWN[quantity].items():
        if re.fullmatch(pattern, symbol) or (label == "ratio" and numerator and not symbol):
            factor = float(numerator or 1) / (float(denominator or 1) or math.inf)
            if not 1e-30 < abs(factor) < 1e30 or not abs(float(level or 0)) < 1e30:
                return None
            zero = float(level or 0)
            if quantity == "temperature" or not marked:
                zero += _ZEROS.get((quantity, label), 0.0) / factor
            prefix = (numerator or "") + (f"/{denominator}" if denominator else "")
            return Unit(prefix + label + marked + level, factor * scale, zero)
    return None


def named_unit(text: str, quantity: str) -> Unit:
    """As `parse_unit`, but raises InputError for a text that is not a unit of the quantity."""
    unit = parse_unit(text, quantity)
    if unit is None:
        raise InputError(
            f"{text!r} is not a unit of {quantity}. Use one of {', '.join(UNITS[quantity])}. For counts or "
            "volts, put the size of one before it and any zero level after it, as in 0.061deg/s, 1/16384g "
            "or 500deg/s@1.65."
        )
    return unit


def units_key(typed: str) -> str:
    """The quantity or column that a name in the `units` option stands for."""
    key = typed.strip().lower()
    return {"acc": "accel", "gyr": "gyro"}.get(key, key)


def parse_units(text: str) -> dict[str, Unit]:
    """The `units` option, by quantity or by canonical column."""
    units = {}
    for part in text.split(","):
        key, equals, spelling = (piece.strip() for piece in part.partition("="))
        key = units_key(key)
        if not equals:
            raise InputError(f"units {text!r} must look like gyro=deg/s,accel=g,time=ms.")
        if key not in UNITS and key not in QUANTITY_OF:
            raise InputError(
                f"units names {key!r}, which is none of {', '.join(UNITS)}.{did_you_mean(key, UNITS)}"
            )
        if key in units:
            raise InputError(f"units names {key} more than once.")
        units[key] = named_unit(spelling, QUANTITY_OF.get(key, key))
    return units
