"""Stamps that are too coarse, too uneven or too slow to integrate on."""

from collections.abc import Iterator

import numpy as np

from fusion.checks.examination import Examination, during, graded, joined
from fusion.findings import Finding, Kind, fault
from fusion.gaps import INTERPOLATED_PERIODS, LONGEST_COAST_S, even_rate_hz, uneven_share, usual_rate_hz
from fusion.samples import Array

SLOWEST_TO_JUDGE_HZ = 9.0
_SLOWEST_HZ = 19.5
_COARSE_SHARE = 0.3
_COSTLY_JITTER_DEG, _COSTLY_HOLE_DEG = 0.25, 5.0
_LEAST_JITTER_S = 0.002
_MOST_ROWS = 50_000


def slowness(t: Array) -> list[Finding]:
    stride = max(1, len(t) // 4096)  # A sample of the steps tells as much as all of them.
    rate_hz = usual_rate_hz(t[1::stride] - t[:-1:stride])
    if rate_hz is None or rate_hz >= _SLOWEST_HZ:
        return []
    return [
        fault(
            Kind.TIMING, f"The IMU runs at {rate_hz:.3g} Hz, too slow to fuse well. Log it at 50 Hz or more."
        )
    ]


def check(examination: Examination) -> Iterator[Finding]:
    if wrong := _wrong_stamps(examination):
        yield wrong
    if not (wrong and wrong.severity == "fault"):
        yield from slowness(examination.raw.t) or _holes(examination)


def _wrong_stamps(examination: Examination) -> Finding | None:
    t, rates = examination.imu.t[:_MOST_ROWS], np.nan_to_num(examination.imu.values[:_MOST_ROWS, :3])
    steps_s, speed = np.diff(t), np.degrees(np.sqrt(3.0 * np.mean(rates**2)))
    if t[-1] == t[0]:
        return fault(
            Kind.TIMING, "The IMU's stamps never change, so nothing can be integrated.", cure={"rate": ""}
        )
    rate_hz = even_rate_hz(t)
    cure = {"rate": f"{rate_hz:g}"}
    if (share := float(np.mean(steps_s == 0.0))) > _COARSE_SHARE:
        tick_s = float(np.median(steps_s[steps_s > 0.0]))
        text = (
            f"The IMU's stamps rise in steps of {tick_s:.3g} s, though it runs at about {rate_hz:g} Hz. So "
            f"{share:.0%} of its samples span no time, and the turning in them is lost."
        )
        return graded(fault(Kind.TIMING, text, cure=cure), tick_s > 1.0 / _SLOWEST_HZ)
    spans_s = steps_s[1:] + steps_s[:-1]
    if uneven_share(t) < 0.2:
        return None
    # If the samples are even and only their stamps are not, each lies midway between its neighbours.
    misses = [
        np.abs(rates[1:-1] - rates[:-2] - share * (rates[2:] - rates[:-2])).mean()
        for share in (0.5, (steps_s[:-1] / np.maximum(spans_s, 1e-9))[:, None])
    ]
    strays_s = t - np.arange(len(t)) / rate_hz
    reach = max(1, min(round(0.37 * rate_hz), len(t) // 2))
    jitter_s = float(np.quantile(np.abs(strays_s[reach:] - strays_s[:-reach]), 0.7))
    if not (misses[0] < 0.9 * misses[1] and jitter_s > _LEAST_JITTER_S):
        return None
    text = (
        f"The IMU's samples come evenly at about {rate_hz:g} Hz, but their stamps stray by "
        f"{1e3 * jitter_s:.2g} ms. That puts the attitude about {speed * jitter_s:.1f}° off."
    )
    return graded(fault(Kind.TIMING, text, cure=cure), speed * jitter_s > _COSTLY_JITTER_DEG)


def _holes(examination: Examination) -> Iterator[Finding]:
    t, rates = examination.imu.t, examination.imu.values[:, :3]
    steps_s = np.diff(t)
    rows = np.flatnonzero(steps_s > max(INTERPOLATED_PERIODS * examination.period_s, 0.08))
    before, after = np.nan_to_num(rates[rows]), np.nan_to_num(rates[rows + 1])
    # Across a long gap nothing is integrated. Across a shorter hole, the rate is taken to change evenly.
    lost = examination.gaps[rows + 1] & (steps_s[rows] > LONGEST_COAST_S)
    unknown = np.where(lost[:, None], np.maximum(abs(before), abs(after)), (after - before) / 2.0)
    lost_deg = np.degrees(np.linalg.norm(unknown, axis=1)) * np.minimum(steps_s[rows], 1.0)
    telling = (lost_deg > 1.0) | examination.gaps[rows + 1]
    rows, lost_deg = rows[telling], lost_deg[telling]
    for span in joined(zip(t[rows], t[rows + 1], strict=True), 10.0):
        inside = (t[rows] >= span[0]) & (t[rows] < span[1])
        count, worst_deg = int(inside.sum()), lost_deg[inside].max()
        pieces = f" in {count} pieces" if count > 1 else ""
        text = (
            f"The IMU has no samples for {steps_s[rows[inside]].sum():.2f} s{pieces}, {during(span)}. "
            f"About {worst_deg:.0f}° of turning was missed."
        )
        yield graded(fault(Kind.TIMING, text, span), worst_deg > _COSTLY_HOLE_DEG)
