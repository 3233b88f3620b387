"""Telling a unit from the readings, where nothing states it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drivers.text.meaning.physics import Scale, is_whole, noise_floor
from drivers.text.units import DEGREE, Unit, named_unit
from fusion.maths.frames import GRAVITY
from fusion.samples import Array

FASTEST_DEG_S = 4100
_ACCEL_COUNTS = ("mg", "cm/s2", "mm/s2", *(f"1/{2**bits}g" for bits in range(8, 15)))
_GYRO_COUNTS = (
    *(f"1/{counts}deg/s" for counts in (262.4, 131, 65.5, 32.8, 16.4)),  # InvenSense and Bosch
    *(f"{4.375 * 2**doublings:g}mdeg/s" for doublings in range(6)),  # ST
    *("mdeg/s", "mrad/s", "0.1deg/s", "0.01deg/s"),
)
# By quantity: each unit, and the range in which the median size of its readings would lie.
_RANGES = {
    "mag": (
        ("uT", 15, 130),
        ("gauss", 0.15, 0.75),
        ("mgauss", 200, 700),
        ("nT", 2e4, 7e4),
        ("T", 1e-5, 2e-4),
    ),
    "pressure": (("Pa", 3e4, 1.1e5), ("hPa", 300, 1100), ("kPa", 50, 110)),
    "temperature": (("K", 220, 350), ("degC", 0, 60)),
}


class Guess(NamedTuple):
    """A unit, the evidence for it as a clause, and whether that leaves no real doubt."""

    unit: Unit
    evidence: str
    sure: bool = True


def _nearest(scale: float, quantity: str, labels: Iterable[str], factor: float) -> Unit | None:
    units = [named_unit(label, quantity) for label in labels]
    best = min(units, key=lambda unit: abs(math.log(unit.scale / scale)))
    return best if 1 / factor < best.scale / scale < factor else None


def accel_unit(size: float | None, accel: Array) -> Guess | None:
    """From the steady `size` of the readings, which is taken for gravity."""
    # Readings that are all well above zero are an ADC's counts around mid-scale.
    if size is None or size < 0.1 or accel.min() > 0.35 * size > 1:
        return None
    evidence = f"gravity measures {size:.5g}"
    if unit := _nearest(GRAVITY / size, "accel", ("m/s2", "g", "ft/s2"), 1.4):
        return Guess(unit, evidence, 0.85 < size * unit.scale / GRAVITY < 1.15)
    if unit := _nearest(GRAVITY / size, "accel", _ACCEL_COUNTS, 1.15):
        if 900 < size < 1100:  # A sensor's own error is as large as the steps between 981, 1000 and 1024.
            return Guess(named_unit("mg", "accel"), f"{evidence}, though cm/s2 or 1/1024g also fit", False)
        return Guess(unit, evidence)
    return None


def gyro_unit_from_turning(scale: Scale | None, gyro: Array) -> Guess | None:
    if scale is None:
        return None
    evidence = f"the accelerometer tilts at {scale.value / DEGREE:.3g} °/s for each unit of the gyro"
    close = scale.share > 0.9
    if unit := _nearest(scale.value, "gyro", ("rad/s", "deg/s"), 1.5 if close else 3):
        return Guess(unit, evidence)
    if close and (unit := _nearest(scale.value, "gyro", _GYRO_COUNTS, 1.06)):
        return Guess(unit, f"{evidence}, and that is the nearest usual scale", unit.label == "mdeg/s")
    if not is_whole(gyro) and (unit := _nearest(scale.value, "gyro", ("rad/s", "deg/s", "mdeg/s"), 3)):
        return Guess(unit, evidence, False)
    return None


def gyro_unit_from_size(gyro: Array, accel_g: Array) -> Guess | None:
    """For when gravity says nothing. MEMS gyros have 0.02 to 0.5 °/s of noise, and end near 2,000 °/s."""
    radians, degrees = named_unit("rad/s", "gyro"), named_unit("deg/s", "gyro")
    if not gyro.any():
        return Guess(radians, "it reads zero throughout", False)
    if is_whole(gyro) or len(gyro) < 10:
        return None
    peak, noise = float(np.quantile(np.abs(gyro).max(axis=1), 0.995)), noise_floor(gyro)
    calm = len(accel_g) >= 10 and noise_floor(accel_g) < 0.02
    if peak > FASTEST_DEG_S or (calm and noise > 5):
        return None
    if peak > 40:
        return Guess(degrees, f"it reaches {peak:.0f}, which is too fast for rad/s", noise < 5)
    bias = float(np.abs(np.median(gyro, axis=0)).max())
    still = calm and float(accel_g.std(axis=0).max()) < 0.03
    sideways = 0.0
    if still and gyro.shape[1] == accel_g.shape[1] == 3:
        sideways = float(np.linalg.norm(np.cross(np.median(gyro, axis=0), accel_g.mean(axis=0))))
    if sideways > 0.3:
        return Guess(degrees, f"it reads {sideways:.2g} at rest, which is too much for rad/s", False)
    if 0 < noise < 0.012 and peak < 12 and bias < 0.3:
        return Guess(radians, f"its noise of {noise:.2g} is too little for deg/s", False)
    if calm and noise > 0.03 and (still or noise > 20 * noise_floor(accel_g)):
        return Guess(degrees, f"its noise of {noise:.2g} is too much for rad/s", False)
    if len(accel_g) >= 10 and peak < 5 and float(accel_g.std(axis=0).max()) > 0.15:
        return Guess(radians, f"it stays below {peak:.2g} in lively motion, too slow for deg/s", False)
    return None


def other_unit(quantity: str, values: Array, *, whole_log: bool) -> Guess | None:
    """For all but the IMU and the time. Without the `whole_log`, small values may yet grow."""
    if not len(values):
        return None
    size, largest = float(np.median(np.linalg.norm(values, axis=1))), float(np.abs(values).max())
    for label, low, high in _RANGES.get(quantity, ()):
        if low <= size <= high:
            return Guess(named_unit(label, quantity), f"it measures about {size:.5g}")
    label, sure = "", False
    if quantity == "duty" and values.min() >= 0:
        if values.min() >= 850 and largest <= 2150:
            label, sure = "us", True
        elif largest <= 1 and (whole_log or not is_whole(values)):
            label, sure = "ratio", True
        elif 1 < largest <= 100 and whole_log:
            label = "%"
    elif quantity == "angle" and 3.2 < largest <= 360:
        label, sure = "deg", True
    elif quantity == "angle" and whole_log and largest < 0.7:
        label = "rad"
    elif quantity in ("airspeed", "velocity") and largest < 150:
        label, sure = "m/s", quantity == "velocity"
    return Guess(named_unit(label, quantity), f"it reaches {largest:.4g}", sure) if label else None
