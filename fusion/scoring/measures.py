"""A measure's error at each moment."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.declarations import Envelope
from fusion.judging import Measure
from fusion.maths.rotations import from_angles
from fusion.maths.series import Series, paired, rows_between, wrapped
from fusion.samples import Array
from fusion.scoring.reference import Reference


def estimate_series(measure: Measure, columns: Mapping[str, Array], start_s: float, end_s: float) -> Series:
    """The estimate over a range, with a row to spare at each end."""
    inside = rows_between(columns["t"], start_s, end_s)
    rows = slice(max(inside.start - 1, 0), inside.stop + 1)
    # Single precision resolves 0.00002°, and its sines are many times quicker.
    values: Any = np.array([columns[name][rows] for name in measure.columns], np.float32)
    return Series(columns["t"][rows], from_angles(np.radians(values.T)).T if len(values) == 3 else values)


def errors_deg(
    measure: Measure, estimate: Series, reference: Reference, start_s: float, end_s: float
) -> tuple[Array, Array]:
    """Times, and the error at each; NaN where either side has no value."""
    track = reference.tracks[measure.against]
    t, ours, theirs = paired(estimate, track, start_s, end_s)
    if len(ours) == 1:
        return t, wrapped(ours[0] - theirs[0]) if track.wraps else ours[0] - theirs[0]
    # The error as a turn in the world frame parts into one about the vertical and a tilt.
    (a, b, c, d), (e, f, g, h) = ours.astype(np.float32, copy=False), theirs.astype(np.float32)
    w, z = a * e + b * f + c * g + d * h, d * e - a * h - b * g + c * f
    if measure.part != "tilt" and not reference.knows_north:
        offset = 0.5 * float(np.arctan2(np.nansum(2.0 * w * z), np.nansum(w * w - z * z)))
        cosine, sine = float(np.cos(offset)), float(np.sin(offset))
        w, z = w * cosine + z * sine, z * cosine - w * sine
    if measure.part == "heading":
        return t, np.arctan2(np.abs(z), np.abs(w)) * (360.0 / np.pi)
    x, y = b * e - a * f - c * h + d * g, c * e - a * g + b * h - d * f
    off, on = (x * x + y * y, w * w + z * z) if measure.part == "tilt" else (x * x + y * y + z * z, w * w)
    return t, np.arctan2(np.sqrt(off), np.sqrt(on)) * (360.0 / np.pi)


def outside_share(envelope: Envelope | None, columns: Mapping[str, Array], times: Array) -> float:
    """Of a sample of these times."""
    if envelope is None or envelope.column not in columns or not len(times):
        return 0.0
    rows = columns["t"].searchsorted(times[:: max(len(times) // 4096, 1)], "right") - 1
    return float(np.mean(columns[envelope.column][np.maximum(rows, 0)] == 0.0))
