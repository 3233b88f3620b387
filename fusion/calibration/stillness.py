"""Finding where a sensor was still, whatever unit it reads in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.maths.frames import GRAVITY
from fusion.pipeline.sensor_setup import in_board_axes
from fusion.samples import Array, Table

BLOCK_S = 0.25
POSE_S = 1.5
POSE_TOLERANCE_G = 0.03  # A tilt of 1.7°, which a steady hand keeps to.


@dataclass(frozen=True, eq=False)
class Pose:
    """A still stretch: raw accelerometer `readings`, one mean a block."""

    start_s: float
    end_s: float
    readings: Array

    @property
    def reading(self) -> Array:
        return np.asarray(self.readings.mean(axis=0))


def complete_rows(table: Table, columns: slice | list[int]) -> Table:
    """These columns, in the rows where each holds a believable number."""
    values = table.values[:, columns]
    kept = (np.abs(values) < 1e12).all(axis=1)
    return Table(table.t[kept], values[kept], tuple(np.array(table.columns)[columns]))


def block_means(table: Table) -> Table:
    """The mean of each quarter second, at the time when it starts."""
    if not len(table):
        return table
    numbers = np.floor(table.t / BLOCK_S)
    starts = np.flatnonzero(np.diff(numbers, prepend=-np.inf))
    means = np.add.reduceat(table.values, starts) / np.diff(starts, append=len(table))[:, None]
    return Table(numbers[starts] * BLOCK_S, means, table.columns)


def steady_runs(t: Array, points: Array, shortest_s: float) -> list[slice]:
    """The runs of blocks that stay within 1 of their first point, less the two ends, which may move."""
    runs, first = [], 0
    times, places = t.tolist(), points.tolist()
    for row in range(1, len(times) + 1):
        joined = row < len(times) and times[row] - times[row - 1] <= 2 * BLOCK_S
        if not (joined and math.dist(places[row], places[first]) < 1.0):
            if times[row - 1] - times[first] + BLOCK_S >= shortest_s and row - first > 2:
                runs.append(slice(first + 1, row - 1))
            first = row
    return runs


def gravity_in_g(readings: Array, parameters: Mapping[str, Any]) -> float:
    """The usual size of raw accelerometer readings under these parameters. At rest it should be 1."""
    return float(np.median(np.linalg.norm(in_board_axes(readings, "accel", parameters), axis=1))) / GRAVITY


def is_scaled(readings: Array, parameters: Mapping[str, Any]) -> bool:
    return 0.7 < gravity_in_g(readings, parameters) < 1.3


def rough_zero(readings: Array, parameters: Mapping[str, Any]) -> Array:
    """About what the accelerometer reads in free fall, even before it has been set up."""
    offset = np.array(parameters["sensor.accel_offset"])
    above = readings - offset
    if not is_scaled(readings, parameters) and above.min() > 0.2 * above.max():
        # Volts or unsigned counts. Lying on a face, two axes of the three read the zero level.
        return np.full(3, np.median(readings))
    return offset


def rough_g(readings: Array, parameters: Mapping[str, Any]) -> float:
    """About how many raw units make 1 g."""
    return float(np.median(np.linalg.norm(readings - rough_zero(readings, parameters), axis=1))) or 1.0


def find_poses(imu: Table, parameters: Mapping[str, Any], shortest_s: float = POSE_S) -> list[Pose]:
    blocks = block_means(complete_rows(imu, slice(3, 6)))
    if not len(blocks):
        return []
    points = blocks.values / (POSE_TOLERANCE_G * rough_g(blocks.values, parameters))
    return [
        Pose(float(blocks.t[run][0]), float(blocks.t[run][-1]) + BLOCK_S, blocks.values[run])
        for run in steady_runs(blocks.t, points, shortest_s)
    ]


def ends_still(imu: Table, parameters: Mapping[str, Any]) -> bool:
    poses = find_poses(imu, parameters, 3 * BLOCK_S)
    return bool(poses) and bool(imu.t[-1] - poses[-1].end_s < 2 * BLOCK_S)


def lacks_accelerometer(imu: Table) -> str:
    """A refusal, or nothing if all three axes are there."""
    absent = [name for name in imu.columns[3:] if not np.isfinite(imu[name]).any()]
    return f"This needs all three axes of the accelerometer. Missing: {', '.join(absent)}." if absent else ""
