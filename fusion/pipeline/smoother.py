"""The attitude from a whole log: the filter run forwards and backwards, and the two weighed together.

Backwards, time and every rate change sign. The two runs share no sample but the present one, so their
errors are independent, and each has settled where the other is only starting.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from fusion.blocks import ACCEL_X, Block, Due
from fusion.estimators.attitude.constants import tuning_of
from fusion.estimators.attitude.estimator import Attitude
from fusion.estimators.attitude.loop import TRACE, AttitudeFilter
from fusion.estimators.attitude.state import AIR_DATA, LATENCY_FOUND, MODE, VELOCITY_AIDED
from fusion.gaps import TimeSteps
from fusion.pipeline import prefilter
from fusion.pipeline.aligner import Aligner
from fusion.pipeline.offline_vqf import offline_attitude
from fusion.samples import Array, Table

COLUMNS = tuple(f"smooth_q_{part}" for part in "wxyz")

_SPACING_S = 0.04
_LEAST_FILTERED = 0.2  # Of the time. With less, VQF's own offline form is the better.
_SAME_HEADING = math.radians(20.0)


class Smoothed(NamedTuple):
    """A quaternion for each IMU sample, or NaN. Where `aided` by velocity or air data, also its deviation."""

    attitude: Table
    aided: bool = False
    deviation_deg: float = math.nan


def smooth(
    streams: Mapping[str, Table],
    parameters: Mapping[str, Any],
    progress: Callable[[float], None] | None = None,
) -> Smoothed:
    """`streams` are in order, and hold an IMU."""
    report = progress or (lambda share: None)
    block = Aligner("imu").push(streams, math.inf, {**parameters, **prefilter.OFF})
    settings = tuning_of(parameters)
    latency_s = settings["velocity_latency"]
    if settings["find_latency"] and "velocity" in streams:
        found = _run(block, settings, np.empty(0, np.int64))[0][:, LATENCY_FOUND]
        found = found[np.isfinite(found)]
        latency_s = float(np.median(found[len(found) // 2 :])) if len(found) else 0.0
    report(0.25)
    # Backwards, a late sample would tell of the future. So each is moved to its own moment.
    delays_s = {"velocity": latency_s, "air": settings["air_latency"]}
    settings |= {"find_latency": False, "velocity_latency": 0.0, "air_latency": 0.0}
    rows = np.flatnonzero(np.diff(np.floor(block.t / _SPACING_S), prepend=-math.inf) > 0.0)
    shown, forward = _run(_played(block, delays_s, 1), settings, rows)
    report(0.5)
    if not len(rows) or forward["filtered"].mean() < _LEAST_FILTERED:
        return Smoothed(Table(block.t, offline_attitude(block), COLUMNS))
    last = len(block) - 1
    backward = _run(_played(block, delays_s, -1), settings | {"direction": -1.0}, last - rows[::-1])[1][::-1]
    report(0.75)
    backward["velocity"] *= -1.0
    backward["covariance"][:, :3, 3:] *= -1.0
    backward["covariance"][:, 3:, :3] *= -1.0
    # A run that has not started yet has nothing to add.
    for one, other in ((forward, backward), (backward, forward)):
        one[one["aid"] < 0] = other[one["aid"] < 0]
    known = (forward["aid"] >= 0) & np.isfinite(shown[rows, 0])
    if known.sum() < 2:
        return Smoothed(Table(block.t, shown[:, :MODE].copy(), COLUMNS))
    attitude, variance = _weighed(forward[known], backward[known])
    north = (forward["knows_north"] | backward["knows_north"])[known] > 0
    quaternions = _corrected(block.t, shown[:, :MODE], rows[known], attitude, north)
    aided = np.isin(forward["aid"], (VELOCITY_AIDED, AIR_DATA)).mean() > 0.5
    return Smoothed(
        Table(block.t, quaternions, COLUMNS), bool(aided), math.degrees(math.sqrt(np.median(variance)))
    )


def _run(block: Block, settings: Mapping[str, Any], rows: Any) -> tuple[Array, Any]:
    traces, out = np.zeros(len(rows), TRACE), np.empty((len(block), len(Attitude.outputs)))
    traces["row"], traces["aid"] = rows, -1
    AttitudeFilter().update(block, settings, out, traces)
    return out, traces


def _played(block: Block, delays_s: Mapping[str, float], direction: int) -> Block:
    """Forwards for a `direction` of 1, and backwards for −1."""
    t, imu = direction * block.t[::direction], block.imu[::direction].copy()
    imu[:, :ACCEL_X] *= direction
    side = {}
    for name, due in block.side.items():
        times = direction * (due.t[1:] - delays_s.get(name, 0.0))[::direction]
        values = due.values[1:][::direction] * (direction if name == "velocity" else 1)
        side[name] = Due(np.append(-math.inf, times), np.vstack([due.values[:1], values]), t)
    return Block(t, *TimeSteps().update(t), imu, side)


def _heading_and_tilt(turn: Rotation) -> tuple[Array, Rotation]:
    w, _, _, z = turn.as_quat(scalar_first=True, canonical=True).T
    heading = 2.0 * np.arctan2(z, w)
    return heading, _about_down(-heading) * turn


def _about_down(angles: Array) -> Rotation:
    return Rotation.from_rotvec(np.outer(angles, (0.0, 0.0, 1.0)))


def _weighed(forward: Any, backward: Any) -> tuple[Rotation, Array]:
    """The attitude that fits both best, and its tilt's variance."""
    doubts = [
        np.where(each["knows_north"], each["covariance"][:, 2, 2], math.inf) for each in (forward, backward)
    ]
    swap = doubts[1] < doubts[0]
    surer, other = np.where(swap, backward, forward), np.where(swap, forward, backward)
    attitude, second = (Rotation.from_quat(each["q"], scalar_first=True) for each in (surer, other))
    heading, _ = _heading_and_tilt(attitude * second.inv())
    # Velocities over the ground share their frame. Any other turns with its own run's heading.
    grounded = (surer["aid"] == VELOCITY_AIDED) & (other["aid"] == VELOCITY_AIDED)
    agreed = grounded & (np.abs(heading) < _SAME_HEADING)
    turn = _about_down(np.where(agreed, 0.0, heading))
    both = np.zeros((len(heading), 6, 6))
    both[:, :3, :3] = both[:, 3:, 3:] = turn.as_matrix()
    total = surer["covariance"] + both @ other["covariance"] @ both.transpose(0, 2, 1) + 1e-12 * np.eye(6)
    comparable = agreed | (~grounded & (surer["aid"] == other["aid"]))
    total[~agreed, 2, 2] += 1e6
    total[~comparable, 3:, 3:] += 1e6 * np.eye(3)
    apart = np.hstack(
        [(turn * second * attitude.inv()).as_rotvec(), turn.apply(other["velocity"]) - surer["velocity"]]
    )
    gain = np.linalg.solve(total, surer["covariance"][:, :, :3]).transpose(0, 2, 1)
    left = surer["covariance"][:, :3, :3] - gain @ surer["covariance"][:, :, :3]
    return Rotation.from_rotvec((gain @ apart[:, :, None])[:, :, 0]) * attitude, left[:, 0, 0] + left[:, 1, 1]


def _corrected(t: Array, shown: Array, rows: Any, attitude: Rotation, knows_north: Any) -> Array:
    """The forward run's own output has every sample's motion. Its correction is interpolated."""
    heading, tilt = _heading_and_tilt(attitude * Rotation.from_quat(shown[rows], scalar_first=True).inv())
    usable = np.isfinite(shown[:, 0])
    result, times = shown.copy(), t[usable]
    tilts = np.column_stack([np.interp(times, t[rows], each) for each in tilt.as_rotvec().T])
    turned = Rotation.from_rotvec(tilts) * Rotation.from_quat(shown[usable], scalar_first=True)
    if knows_north.any():
        turned = _about_down(np.interp(times, t[rows][knows_north], np.unwrap(heading[knows_north]))) * turned
    result[usable] = turned.as_quat(scalar_first=True)
    return result
