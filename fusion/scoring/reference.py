"""What a source's estimates are compared with: its truth, or the best that stands in for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fusion.maths.rotations import roll_and_pitch_deg, unit_quaternions
from fusion.maths.series import Series
from fusion.pipeline.aligner import choose_clock
from fusion.pipeline.batch import ordered_streams
from fusion.pipeline.sensor_setup import ImuSetup, calibrated_field
from fusion.samples import Samples, Table
from fusion.scoring import smoothing

SETTLING_S = 5.0

_ATTITUDE_SENTENCES = {
    "truth": "Attitude is scored against the log's truth.",
    "onboard": "Attitude is scored against the onboard attitude, which is another estimate and not truth.",
    "smoothed": "Attitude is scored against an offline smoothed estimate from the same IMU, which is not "
    "truth: it leans in a held turn.",
    "none": "Attitude has no score: the log has no truth, no onboard attitude and too few IMU data.",
}
_BETA_SENTENCES = {
    "truth": "Sideslip is scored against the log's truth.",
    "smoothed": "Sideslip is scored against the measured β, smoothed offline at "
    f"{smoothing.BETA_CUTOFF_HZ:g} Hz and moved back by sideslip.latency, which is not truth.",
    "none": "",
}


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

    def kind(self, track: str) -> str:
        return self.beta_kind if track == "beta" else self.attitude_kind

    def sentence(self, track: str) -> str:
        return (_BETA_SENTENCES if track == "beta" else _ATTITUDE_SENTENCES)[self.kind(track)]

    @property
    def description(self) -> str:
        """Sentences for the user, to stand beside any score."""
        return f"{self.sentence('attitude')} {self.sentence('beta')}".strip()


def build_reference(samples: Mapping[str, Table], parameters: Mapping[str, Any]) -> Reference:
    """Only a smoothed reference depends on parameters: on `sensor.*` and `sideslip.latency`."""
    streams = ordered_streams(samples)
    kind, tracks = _attitude(streams, parameters)
    knows_north = "mag" in streams or ("velocity" in streams and kind != "smoothed")
    clock = streams.get(choose_clock(streams))
    reference = Reference(tracks, kind, "none", knows_north, float(clock.t[0]) if clock else 0.0)
    return with_beta(reference, streams, parameters["sideslip.latency"])


def with_beta(reference: Reference, streams: Samples, latency_s: float) -> Reference:
    kind, track = "truth", None
    if truth := streams.get("reference_beta"):
        truth = truth.rows(np.abs(truth["ref_beta"]) <= math.pi)
        track = Series(truth.t, np.degrees(truth["ref_beta"])[None]) if len(truth) > 1 else None
    if track is None and "air" in streams:
        kind, track = "smoothed", smoothing.smoothed_beta(streams["air"], latency_s)
    if track is None:
        return reference
    return replace(reference, tracks=reference.tracks | {"beta": track}, beta_kind=kind)


def _attitude(streams: Samples, parameters: Mapping[str, Any]) -> tuple[str, dict[str, Series]]:
    for kind, name in (("truth", "reference"), ("onboard", "onboard")):
        if name in streams:
            quaternions = unit_quaternions(streams[name].values)
            kept = np.isfinite(quaternions).all(axis=1)
            if kept.sum() > 1:
                return kind, _with_angles(Series(streams[name].t[kept], quaternions[kept].T.copy()))
    if "imu" in streams:
        imu = ImuSetup().apply(streams["imu"], parameters)
        field = calibrated_field(streams["mag"], parameters) if "mag" in streams else None
        if attitude := smoothing.smoothed_attitude(imu, field):
            return "smoothed", _with_angles(attitude)
        if pitch := smoothing.smoothed_pitch(imu):
            return "smoothed", {"pitch": pitch}
    return "none", {}


def _with_angles(attitude: Series) -> dict[str, Series]:
    roll, pitch = roll_and_pitch_deg(attitude.values.T)
    return {
        "attitude": attitude,
        "roll": Series(attitude.t, roll[None], wraps=True),
        "pitch": Series(attitude.t, pitch[None]),
    }
