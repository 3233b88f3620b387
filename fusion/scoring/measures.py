"""How far an estimate is from its reference: its error at each moment, and how late it is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.declarations import Envelope
from fusion.estimator import Measure
from fusion.maths.rotations import down_in_body, from_angles
from fusion.maths.series import Series, paired, rows_between, wrapped
from fusion.samples import Array
from fusion.scoring.reference import Reference

_MOST_POINTS = 640
_FEWEST_POINTS = 30
_DELAYS_S = np.array([-0.5, -0.3, -0.18, -0.1, -0.05, 0.0, 0.05, 0.1, 0.15, 0.21, 0.3, 0.4, 0.55, 0.75, 1.0])
_LEAST_MOTION_DEG = 0.1
_LEAST_CORRELATION = 0.7
_GOLDEN = 0.6180339887498949


def estimate_series(measure: Measure, columns: Mapping[str, Array], start_s: float, end_s: float) -> Series:
    """The estimate over a range, with a row to spare at each end."""
    inside = rows_between(columns["t"], start_s, end_s)
    rows = slice(max(inside.start - 1, 0), inside.stop + 1)
    # Single precision resolves 0.00002°, and its sines are many times quicker.
    values: Any = np.array([columns[name][rows] for name in measure.columns], np.float32)
    return Series(columns["t"][rows], from_angles(np.radians(values.T)).T if len(values) == 3 else values)


def held(estimate: Series) -> Series:
    """With its last value wherever it has none. Before its first, it is level and faces north."""
    level = np.zeros((len(estimate.values), 1), estimate.values.dtype)
    level[0] = len(level) == 4
    given = np.isfinite(estimate.values).all(axis=0)
    last = np.maximum.accumulate(np.where(given, np.arange(1, len(estimate.t) + 1), 0))
    return Series(estimate.t, np.hstack([level, estimate.values])[:, last], estimate.wraps)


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


def lag_s(estimate: Series, reference: Series, *, heading: bool = False) -> float | None:
    """Positive when the estimate is late; None where the two move too little, or too unlike, to tell."""
    count = len(estimate.t)
    rows = np.arange(count)
    if count > _MOST_POINTS:  # Unevenly, so that no vibration can beat with the choice.
        rows = np.sort((np.arange(_MOST_POINTS) * _GOLDEN % 1.0 * count).astype(np.intp))
    t, ours = estimate.t[rows], _features(estimate.values[:, rows].astype(np.float64), heading)

    def delayed(delays_s: Array) -> Array:
        values = _features(reference.at((t - delays_s[:, None]).ravel()), heading)
        return values.reshape(len(values), len(delays_s), len(t))

    theirs = delayed(_DELAYS_S)
    kept = np.isfinite(ours).all(axis=0) & np.isfinite(theirs).all(axis=(0, 1))
    if kept.sum() < _FEWEST_POINTS or np.ptp(t[kept]) == 0.0:
        return None
    t, ours, theirs = t[kept], ours[:, None, kept], theirs.compress(kept, axis=2)
    ramp = (t - t.mean()) / np.linalg.norm(t - t.mean())

    def steady(values: Array) -> Array:
        """Without the offset and the drift, either of which a delay could mimic."""
        values = values - values.mean(axis=-1, keepdims=True)
        return values - (values * ramp).sum(axis=-1, keepdims=True) * ramp

    def misfit(values: Array) -> Array:
        moving = steady(ours + wrapped(values - ours) if reference.wraps else values)
        power = (moving * moving).sum(axis=(0, 2))
        correlation = (moving * shape).sum(axis=(0, 2)) / np.sqrt(power * (shape * shape).sum() + 1e-30)
        return np.where(power > len(t) * _LEAST_MOTION_DEG**2, 1.0 - correlation, 1.0)

    shape = steady(ours)
    delays_s, costs = _DELAYS_S, misfit(theirs)
    # Of a wave's repeats, take the nearest.
    best = int(np.argmin((costs + 0.05) * (1.0 + 2.0 * np.abs(delays_s))))
    while 0 < best < len(costs) - 1 and costs[best - 1 : best + 2].min() < costs[best]:
        best += int(np.argmin(costs[best - 1 : best + 2])) - 1
    if not 0 < best < len(costs) - 1 or costs[best] > min(1.0 - _LEAST_CORRELATION, 0.6 * costs.max()):
        return None
    for _ in range(2):
        delays_s = np.linspace(delays_s[best - 1], delays_s[best + 1], 5)
        costs = misfit(delayed(delays_s))
        best = 1 + int(np.argmin(costs[1:-1]))
    before, middle, after = costs[best - 1 : best + 2]
    bend = before - 2.0 * middle + after
    steps = np.clip(0.5 * (before - after) / bend, -1.0, 1.0) if bend > 0.0 else 0.0
    return float(delays_s[best] + steps * (delays_s[1] - delays_s[0]))


def _features(values: Array, heading: bool) -> Array:
    """Angles as they are, and a quaternion as a direction that has no jumps, scaled to degrees."""
    if len(values) == 1:
        return values
    if not heading:
        return np.degrees(down_in_body(values.T).T)
    w, x, y, z = values
    return np.degrees([w * w + x * x - y * y - z * z, 2.0 * (x * y + w * z)])
