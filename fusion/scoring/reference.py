"""What a source's estimates are compared with: its truth, or the best that stands in for it.

A smoothed stand-in sees the future too, and so has no lag.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fusion.estimators.attitude.estimator import Attitude
from fusion.log import Log
from fusion.maths.frames import GRAVITY
from fusion.maths.rotations import roll_and_pitch_deg, unit_quaternions
from fusion.maths.series import Series, mean_step_s, stretches
from fusion.pipeline import prefilter
from fusion.pipeline.aligner import choose_clock
from fusion.pipeline.batch import fuse_some, ordered_streams
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.sensor_setup import ImuSetup
from fusion.samples import Array, Samples, Table, present_columns

SETTLING_S = 5.0
BETA_CUTOFF_HZ = 3.0
# Beside the sensor set-up, a smoothed reference depends on these alone. Its noise figures are the default
# ones, so that tuning them does not move their own target.
SHAPING = (
    *(f"attitude.{name}" for name in ("aiding", "airframe", "find_latency", "velocity_latency")),
    *("sideslip.find_latency", "sideslip.latency", "euler.source"),
)
# A smoother that is less sure of its tilt, or has a slower IMU, yields to the autopilot.
_BEATS_ONBOARD_DEG, _LEAST_RATE_HZ = 1.0, 20.0

_ATTITUDE_SENTENCES = {
    "truth": "Attitude is scored against the log's truth.",
    "onboard": "Attitude is scored against the onboard attitude, which is another estimate and not truth.",
    "smoothed": "Attitude is scored against an offline smoothed estimate from the same IMU, which is not "
    "truth: it leans in a held turn.",
    "none": "Attitude has no score: the log has no truth, no onboard attitude and too few IMU data.",
}
_AIDED_SENTENCE = (
    "Attitude is scored against an offline estimate, smoothed from the whole log and its aids, "
    "which is not truth."
)
_BETA_SENTENCES = {
    "truth": "Sideslip is scored against the log's truth.",
    "smoothed": "Sideslip is scored against the measured β, smoothed offline at "
    f"{BETA_CUTOFF_HZ:g} Hz and moved back by its latency, which is not truth.",
    "none": "",
}

PITCH_CUTOFF_HZ = 0.2


@dataclass(frozen=True, eq=False)
class Reference:
    """`tracks` has those of `attitude`, `roll`, `pitch` and `beta` that can be had.

    The kinds are `truth`, `onboard`, `smoothed` or `none`. `knows_north` is false where our heading and
    the reference's need not share their zero.
    """

    tracks: dict[str, Series] = field(default_factory=dict)
    attitude_kind: str = "none"
    beta_kind: str = "none"
    knows_north: bool = False
    first_s: float = 0.0
    aided: bool = False  # The smoothed attitude had velocity or air data.
    unjudged: tuple[str, ...] = ()  # Measures of estimates that are made from this very reference.

    def kind(self, track: str) -> str:
        return self.beta_kind if track == "beta" else self.attitude_kind

    def sentence(self, track: str) -> str:
        if self.aided and track != "beta":
            return _AIDED_SENTENCE
        return (_BETA_SENTENCES if track == "beta" else _ATTITUDE_SENTENCES)[self.kind(track)]

    @property
    def description(self) -> str:
        """Sentences for the user, to stand beside any score."""
        return f"{self.sentence('attitude')} {self.sentence('beta')}".strip()


def build_reference(samples: Mapping[str, Table], parameters: Mapping[str, Any]) -> Reference:
    streams = ordered_streams(samples)
    kind, aided, tracks = _attitude(streams, parameters)
    knows_north = "mag" in streams or ("velocity" in streams and (aided or kind != "smoothed"))
    clock = streams.get(choose_clock(streams))
    # With no IMU the angles come from the log's attitude, and it takes a second one to judge them.
    stands_in = "imu" not in streams and parameters["euler.source"] == "estimate"
    unjudged = ("euler",) if stands_in and not {"onboard", "reference"} <= streams.keys() else ()
    first_s = float(clock.t[0]) if clock else 0.0
    reference = Reference(tracks, kind, "none", knows_north, first_s, aided, unjudged)
    return with_beta(reference, streams, _air_latency_s(streams, parameters))


def with_beta(reference: Reference, streams: Samples, latency_s: float) -> Reference:
    kind, track = "truth", None
    if truth := streams.get("reference_beta"):
        truth = truth.rows(np.abs(truth["ref_beta"]) <= math.pi)
        track = Series(truth.t, np.degrees(truth["ref_beta"])[None]) if len(truth) > 1 else None
    if track is None and "air" in streams:
        kind, track = "smoothed", smoothed_beta(streams["air"], latency_s)
    if track is None:
        return reference
    return replace(reference, tracks=reference.tracks | {"beta": track}, beta_kind=kind)


def _attitude(streams: Samples, parameters: Mapping[str, Any]) -> tuple[str, bool, dict[str, Series]]:
    """The best there is: its kind, whether it was smoothed with an aid, and its tracks."""
    if truth := _tracks(streams.get("reference")):
        return "truth", False, truth
    onboard = _tracks(streams.get("onboard"))
    if "imu" in streams and (not onboard or streams.keys() & {"velocity", "air"}):
        from fusion.pipeline.smoother import smooth

        usual = {each.name: each.default for each in Attitude.parameters if each.name not in SHAPING}
        imu, smoothed = streams["imu"], smooth(streams, {**parameters, **usual})
        sure = smoothed.aided and smoothed.deviation_deg < _BEATS_ONBOARD_DEG
        sure &= len(imu.t) > _LEAST_RATE_HZ * (imu.t[-1] - imu.t[0])
        if (sure or not onboard) and (tracks := _tracks(smoothed.attitude)):
            return "smoothed", smoothed.aided, tracks
        if not onboard and (pitch := smoothed_pitch(ImuSetup().apply(imu, parameters))):
            return "smoothed", False, {"pitch": pitch}
    return ("onboard", False, onboard) if onboard else ("none", False, {})


def _tracks(attitude: Table | None) -> dict[str, Series]:
    if attitude is None:
        return {}
    quaternions = unit_quaternions(attitude.values)
    kept = np.isfinite(quaternions).all(axis=1)
    if kept.sum() < 2:
        return {}
    t, quaternions = attitude.t[kept], quaternions[kept].T.copy()
    roll, pitch = roll_and_pitch_deg(quaternions.T)
    return {
        "attitude": Series(t, quaternions),
        "roll": Series(t, roll[None], wraps=True),
        "pitch": Series(t, pitch[None]),
    }


def _air_latency_s(streams: Samples, parameters: Mapping[str, Any]) -> float:
    """As it is given, or as the sideslip estimator finds it."""
    if (
        parameters["sideslip.latency"]
        or not parameters["sideslip.find_latency"]
        or "reference_beta" in streams
    ):
        return float(parameters["sideslip.latency"])
    if not {"beta", "eas", "vel_n"} <= present_columns(streams):
        return 0.0
    found = fuse_some(Log(streams), Parameters(parameters).replace(prefilter.OFF), ["attitude", "sideslip"])[
        "air_latency_s"
    ]
    return float(np.append(0.0, found[np.isfinite(found)])[-1])


def _zero_phase(t: Array, values: Array, cutoff_hz: float, order: int) -> Array:
    from scipy.signal import butter, sosfiltfilt

    share = min(2.0 * cutoff_hz * mean_step_s(t), 0.9)
    padding = min(len(t) - 1, round(6.0 / share))
    return np.asarray(sosfiltfilt(butter(order, share, output="sos"), values, padlen=padding, padtype="even"))


def _joined(parts: list[tuple[Array, Array]]) -> Series | None:
    if not parts:
        return None
    return Series(np.concatenate([t for t, _ in parts]), np.hstack([values for _, values in parts]))


def smoothed_pitch(imu: Table) -> Series | None:
    parts = []
    for t, values in stretches(imu.t, np.column_stack([imu["gyro_y"], imu["accel_x"]])):
        rate, force = values.T
        turned = (np.cumsum(rate) - 0.5 * rate) * mean_step_s(t)
        drift = np.arcsin(np.clip(force / GRAVITY, -1.0, 1.0)) - turned
        trend = np.polyval(np.polyfit(t - t[0], drift, 1), t - t[0])
        pitch = turned + trend + _zero_phase(t, drift - trend, PITCH_CUTOFF_HZ, 2)
        parts.append((t, np.degrees(pitch)[None]))
    return _joined(parts)


def smoothed_beta(air: Table, latency_s: float) -> Series | None:
    beta = np.where(np.abs(air["beta"]) <= math.pi, np.degrees(air["beta"]), np.nan)
    return _joined(
        [
            (t - latency_s, _zero_phase(t, values[:, 0], BETA_CUTOFF_HZ, 4)[None])
            for t, values in stretches(air.t, beta[:, None])
        ]
    )
