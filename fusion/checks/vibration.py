"""Shaking that the IMU samples too slowly to follow.

Vibration above half the sample rate folds down to every frequency, where no filter can tell it from motion.
It then looks like white noise: each sample has little to do with its neighbours.
"""

import math
from collections.abc import Iterator

import numpy as np

from fusion.checks.examination import Examination, during, graded, in_groups, joined, runs
from fusion.findings import Finding, Kind, fault
from fusion.maths.frames import GRAVITY

_BLOCK_S, _MOST_BLOCKS = 2.0, 300
_MEMORY_S = 3.0  # About how long a filter carries the gyro's errors, and averages the accelerometer's.
_NOTED_DEG, _COSTLY_DEG = 0.6, 1.5
_SHORTEST_S, _LASTING_S = 4.0, 10.0
_BANDS, _LEAST_TO_MEAN = 4, 1.5  # The least of several noisy means is too low by about this.
_TONE_SHARE = 0.2  # A tone that has not folded down costs much less than noise of its size.
_MOTION_SHARE = 0.25  # Brisk motion spreads this much of itself over the spectrum.


def check(examination: Examination) -> Iterator[Finding]:
    period_s, count = examination.period_s, max(16, round(_BLOCK_S / examination.period_s))
    stride = max(1, len(examination.imu) // (count * _MOST_BLOCKS))
    t, blocks = (in_groups(each, count)[::stride] for each in (examination.imu.t, examination.imu.values))
    if not len(blocks):
        return
    # White noise fills every band alike, so the emptiest shows it. Motion and tones leave some band empty.
    part = min(count, 256)
    window = np.hanning(part + 2)[1:-1, None]
    powers = np.abs(np.fft.rfft(np.nan_to_num(blocks[:, :part]) * window, axis=1)[:, part // 8 :]) ** 2
    floors = np.min([band.mean(axis=1) for band in np.array_split(powers, _BANDS, axis=1)], axis=0)
    floors = _LEAST_TO_MEAN * floors + _TONE_SHARE**2 * powers.mean(axis=1)
    floors[np.isnan(blocks[:, :part].sum(axis=(1, 2)))] = 0.0
    rate, force = (np.sqrt(each.mean(axis=1) / np.sum(window**2)) for each in (floors[:, :3], floors[:, 3:]))
    motion = np.sqrt(np.mean(np.nan_to_num(blocks[:, :part, :3]) ** 2, axis=(1, 2)))
    rate = np.maximum(rate - _MOTION_SHARE * motion, 0.0)
    costs_deg = math.sqrt(2.0 * period_s) * np.degrees(
        np.hypot(rate * math.sqrt(_MEMORY_S), force / (GRAVITY * math.sqrt(_MEMORY_S)))
    )
    found = [(t[first, 0], t[end - 1, -1]) for first, end in runs(costs_deg > _NOTED_DEG)]
    for span in joined([each for each in found if each[1] - each[0] > _SHORTEST_S], 10.0):
        inside = (t[:, 0] >= span[0]) & (t[:, 0] < span[1])
        # A few seconds of twitching shake the gyro alone, and are real motion.
        lasting = span[1] - span[0] > _LASTING_S or np.median(force[inside]) > 1.0
        cost_deg = np.median(costs_deg[inside])
        text = (
            f"The IMU is shaken faster than its {1 / period_s:.0f} Hz can follow, {during(span)}. That "
            f"vibration is aliased into noise of {math.degrees(np.median(rate[inside])):.0f} °/s and "
            f"{np.median(force[inside]):.1f} m/s², which costs about {cost_deg:.1f}° of tilt. Mount it "
            "on something softer, log it faster, or low-pass it before it is sampled (ArduPilot: "
            "INS_GYRO_FILTER and INS_ACCEL_FILTER; PX4: IMU_GYRO_CUTOFF and IMU_ACCEL_CUTOFF)."
        )
        yield graded(fault(Kind.VIBRATION, text, span), cost_deg > _COSTLY_DEG and lasting)
