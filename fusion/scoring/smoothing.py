"""Stand-ins for truth: estimates that see the future too, and so have no lag."""

import math

import numpy as np

from fusion.maths.frames import GRAVITY
from fusion.maths.series import Series
from fusion.maths.stretches import mean_step_s, stretches
from fusion.samples import Array, Table

PITCH_CUTOFF_HZ = 0.2
BETA_CUTOFF_HZ = 3.0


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
