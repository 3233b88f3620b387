"""Zeroing the gyro at rest."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.calibration import stillness
from fusion.calibration.outcome import Outcome, listed, vector
from fusion.declarations import Value
from fusion.samples import Array, Table

REST_S = 3.0
_STEADY_RATE = math.radians(1.0)  # rad/s, between quarter seconds
_MOST_NOISE = math.radians(5.0)  # rad/s, of one sample
_MOST_TILT = math.radians(0.4)  # Between the halves of the rest.
_LARGE_OFFSET = math.radians(10.0)  # rad/s


def zero_gyro(imu: Table, parameters: Mapping[str, Any]) -> Outcome:
    """From the longest rest. An axis that the gyro lacks keeps its offset."""
    axes = [axis for axis in range(3) if np.isfinite(imu.values[:, axis]).any()]
    gyro = stillness.complete_rows(imu, axes)
    if not axes or len(gyro) < 2:
        return Outcome("There are no gyro samples.")
    scale = np.array(parameters["sensor.gyro_scale"])[axes]
    accel = stillness.block_means(stillness.complete_rows(imu, slice(3, 6)))
    # A gyro with no scale set is taken to read rad/s only if the accelerometer beside it reads m/s².
    in_si = len(accel) > 0 and stillness.is_scaled(accel.values, parameters)
    scaled = bool((abs(scale) != 1.0).any()) or (
        in_si and np.allclose(parameters["sensor.accel_scale"], 1, 0.3)
    )
    tolerance = _STEADY_RATE / abs(scale)
    if not scaled:
        tolerance = np.maximum(tolerance, 2.0 * np.median(np.abs(np.diff(gyro.values, axis=0)), axis=0))
        if (gyro.values == gyro.values.round()).all():
            tolerance = np.maximum(tolerance, 2.0)  # Counts flicker by one however quiet the sensor is.
    blocks = stillness.block_means(gyro)
    runs = stillness.steady_runs(blocks.t, blocks.values / tolerance, 0.0)
    run = max(runs, key=lambda run: run.stop - run.start, default=None)
    held_s = 0.0 if run is None else float(blocks.t[run.stop] - blocks.t[run.start - 1]) + stillness.BLOCK_S
    if run is None or held_s < REST_S:
        cause = "Too short" if gyro.t[-1] - gyro.t[0] < REST_S else "Too much motion"
        text = f"{cause}: the longest rest is {held_s:.1f} s, and {REST_S:g} s are needed."
        return Outcome(text, steps={"rest": held_s / REST_S})
    start_s, end_s = float(blocks.t[run.start]), float(blocks.t[run.stop])
    rest = gyro.between(start_s, end_s).values
    noise = rest.std(axis=0) * abs(scale)
    if scaled and noise.max() > _MOST_NOISE:
        text = f"Too much motion: the gyro shakes by {math.degrees(noise.max()):.0f} °/s. Stop the motors."
        return Outcome(text, steps={"rest": 0.0})
    if (tilt := _tilt(accel.between(start_s, end_s).values, parameters)) > _MOST_TILT:
        text = f"Too much motion: it tilted by {math.degrees(tilt):.1f}° during the rest. Put it on a table."
        return Outcome(text, steps={"rest": 0.0})

    offset = np.array(parameters["sensor.gyro_offset"])
    removed = (rest.mean(axis=0) - offset[axes]) * scale
    offset[axes] = rest.mean(axis=0)
    unit, factor = ("°/s", math.degrees(1.0)) if scaled else ("raw units", 1.0)
    doubt = (blocks.values[run].std(axis=0, ddof=1) * abs(scale)).max() / math.sqrt(run.stop - run.start)
    text = (
        f"At rest from {start_s:.1f} to {end_s:.1f} s.\nRemoves {listed(removed * factor, '.4g')} {unit}.\n"
        f"Standard error {doubt * factor:.2g} {unit}; noise {noise.max() * factor:.2g} {unit}."
    )
    large = scaled and abs(removed).max() > _LARGE_OFFSET
    warning = "That is a large offset. A steady turn looks the same, so be sure that it was at rest."
    changes: dict[str, Value] = {"sensor.gyro_offset": vector(offset), "sensor.gyro_zero_time": 0.0}
    return Outcome(text, changes, {"rest": 1.0}, warning if large else "")


def _tilt(readings: Array, parameters: Mapping[str, Any]) -> float:
    if len(readings) < 2:
        return 0.0
    early, late = (half.mean(axis=0) for half in np.array_split(readings, 2))
    return float(np.linalg.norm(late - early)) / stillness.rough_g(readings, parameters)
