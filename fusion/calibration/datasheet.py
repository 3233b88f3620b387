"""Scale and offset from the figures in a datasheet."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fusion.calibration.outcome import vector
from fusion.declarations import Parameter, Value
from fusion.errors import InputError
from fusion.maths.frames import GRAVITY

_DEGREE = math.radians(1.0)

# By sensor and unit: from a sensitivity to SI units for each unit read. Millivolts go with readings in volts.
UNITS: dict[str, dict[str, Callable[[float], float]]] = {
    "gyro": {
        "counts per °/s": lambda figure: _DEGREE / figure,
        "°/s per count": lambda figure: _DEGREE * figure,
        "m°/s per count": lambda figure: _DEGREE * figure / 1e3,
        "°/s per volt": lambda figure: _DEGREE * figure,
        "mV per °/s": lambda figure: _DEGREE * 1e3 / figure,
    },
    "accel": {
        "counts per g": lambda figure: GRAVITY / figure,
        "mg per count": lambda figure: GRAVITY * figure / 1e3,
        "mV per g": lambda figure: GRAVITY * 1e3 / figure,
    },
}
TITLES = {"gyro": "Gyro", "accel": "Accelerometer"}


def from_datasheet(
    sensor: str, sensitivity: str, unit: str, zero_level: str, parameters: Mapping[str, Any]
) -> dict[str, Value]:
    """Each text holds one number or three, or nothing to leave that setting alone. Raises InputError."""
    changes: dict[str, Value] = {}
    if sensitivity.strip():
        figures = _numbers(f"{TITLES[sensor]} sensitivity", sensitivity)
        if min(figures) <= 0.0:
            raise InputError(f"{TITLES[sensor]} sensitivity must be above zero.")
        name = f"sensor.{sensor}_scale"
        changes[name] = vector(np.copysign(list(map(UNITS[sensor][unit], figures)), parameters[name]))
    if zero_level.strip():
        changes[f"sensor.{sensor}_offset"] = _numbers(f"{TITLES[sensor]} zero level", zero_level)
    return changes


def _numbers(title: str, text: str) -> tuple[float, ...]:
    numbers = Parameter(title, title, (0.0, 0.0, 0.0), "").check(text)
    assert isinstance(numbers, tuple)
    return numbers
