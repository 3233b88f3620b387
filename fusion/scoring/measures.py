"""What is scored, and its error at each moment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.maths.rotations import from_angles
from fusion.maths.series import Series, paired, rows_between, wrapped
from fusion.pipeline.registry import OUTPUTS
from fusion.samples import Array
from fusion.scoring.reference import Reference


@dataclass(frozen=True)
class Measure:
    """The `columns` of an `estimator`, against one of the reference's tracks."""

    name: str
    label: str
    estimator: str
    columns: tuple[str, ...]
    track: str


def _angles(estimator: str, track: str, *names: str) -> list[Measure]:
    return [Measure(name, OUTPUTS[f"{name}_deg"].label, estimator, (f"{name}_deg",), track) for name in names]


_QUATERNION = tuple(f"att_q_{part}" for part in "wxyz")
MEASURES = {
    measure.name: measure
    for measure in (
        *_angles("complementary", "pitch", "theta_gyr", "theta_acc"),
        *_angles("baselines", "pitch", "theta_fir"),
        *_angles("complementary", "pitch", "theta_est"),
        *_angles("offsets", "pitch", "theta_cal"),
        *_angles("observer", "roll", "obs_roll"),
        *_angles("observer", "pitch", "obs_pitch"),
        Measure("tilt", "attitude tilt", "attitude", _QUATERNION, "attitude"),
        Measure("heading", "attitude heading", "attitude", _QUATERNION, "attitude"),
        Measure("euler", "all-attitude angles", "euler", ("roll_deg", "pitch_deg", "yaw_deg"), "attitude"),
        *_angles("sideslip", "beta", "beta_m", "beta_a", "beta_b1", "beta_b2", "beta_aligned", "beta_fb"),
    )
}


def estimate_series(measure: Measure, columns: Mapping[str, Array], start_s: float, end_s: float) -> Series:
    """The estimate over a range, with a row to spare at each end."""
    inside = rows_between(columns["t"], start_s, end_s)
    rows = slice(max(inside.start - 1, 0), inside.stop + 1)
    # Single precision resolves 0.00002°, and its sines are many times quicker.
    values: Any = np.array([columns[name][rows] for name in measure.columns], np.float32)
    return Series(
        columns["t"][rows], from_angles(np.radians(values.T)).T if measure.name == "euler" else values
    )


def errors_deg(
    measure: Measure, estimate: Series, reference: Reference, start_s: float, end_s: float
) -> tuple[Array, Array]:
    """Times, and the error at each; NaN where either side has no value."""
    track = reference.tracks[measure.track]
    t, ours, theirs = paired(estimate, track, start_s, end_s)
    if len(ours) == 1:
        return t, wrapped(ours[0] - theirs[0]) if track.wraps else ours[0] - theirs[0]
    # The error as a turn in the world frame parts into one about the vertical and a tilt.
    (a, b, c, d), (e, f, g, h) = ours.astype(np.float32, copy=False), theirs.astype(np.float32)
    w, z = a * e + b * f + c * g + d * h, d * e - a * h - b * g + c * f
    if measure.name != "tilt" and not reference.knows_north:
        offset = 0.5 * float(np.arctan2(np.nansum(2.0 * w * z), np.nansum(w * w - z * z)))
        cosine, sine = float(np.cos(offset)), float(np.sin(offset))
        w, z = w * cosine + z * sine, z * cosine - w * sine
    if measure.name == "heading":
        return t, np.arctan2(np.abs(z), np.abs(w)) * (360.0 / np.pi)
    x, y = b * e - a * f - c * h + d * g, c * e - a * g + b * h - d * f
    off, on = (x * x + y * y, w * w + z * z) if measure.name == "tilt" else (x * x + y * y + z * z, w * w)
    return t, np.arctan2(np.sqrt(off), np.sqrt(on)) * (360.0 / np.pi)
