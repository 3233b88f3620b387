"""Stand-ins for truth: estimates that see the future too, and so have no lag."""

import math
from collections.abc import Iterator

import numpy as np

from fusion.gaps import TimeSteps
from fusion.maths.frames import GRAVITY
from fusion.maths.series import Series
from fusion.samples import Array, Table

PITCH_CUTOFF_HZ = 0.2
BETA_CUTOFF_HZ = 3.0
_PIECE_ROWS = 60_000
_OVERLAP_S = 20.0
_FEWEST_ROWS = 32


def _stretches(t: Array, values: Array) -> Iterator[tuple[Array, Array]]:
    """Each run between gaps, on evenly spaced times."""
    kept = np.isfinite(values).all(axis=1)
    t, values = t[kept], values[kept]
    cuts = np.flatnonzero(TimeSteps().gaps(t))
    for times, rows in zip(np.split(t, cuts), np.split(values, cuts), strict=True):
        if len(times) >= _FEWEST_ROWS and times[-1] > times[0]:
            even = np.linspace(times[0], times[-1], len(times))
            even = times if np.allclose(even, times, rtol=0.0, atol=1e-6) else even
            yield even, np.column_stack([np.interp(even, times, column) for column in rows.T])


def _period_s(t: Array) -> float:
    return float(t[-1] - t[0]) / (len(t) - 1)


def _zero_phase(t: Array, values: Array, cutoff_hz: float, order: int) -> Array:
    from scipy.signal import butter, sosfiltfilt

    share = min(2.0 * cutoff_hz * _period_s(t), 0.9)
    padding = min(len(t) - 1, round(6.0 / share))
    return np.asarray(sosfiltfilt(butter(order, share, output="sos"), values, padlen=padding, padtype="even"))


def _joined(parts: list[tuple[Array, Array]]) -> Series | None:
    if not parts:
        return None
    return Series(np.concatenate([t for t, _ in parts]), np.hstack([values for _, values in parts]))


def _offline_vqf(imu: Array, north: Array | None, period_s: float) -> Array:
    """In overlapping pieces, since VQF holds the GIL and would freeze the window on a long log."""
    from vqf import offlineVQF

    margin = max(1, round(_OVERLAP_S / period_s))
    piece = max(_PIECE_ROWS, 2 * margin)
    result = np.empty((len(imu), 4))
    for first in range(0, len(imu), piece):
        start = max(0, first - margin)
        rows = slice(start, first + piece + margin)
        field = None if north is None else north[rows]
        found = offlineVQF(imu[rows, :3].copy(), imu[rows, 3:].copy(), field, period_s)
        q = found["quat6D" if north is None else "quat9D"]
        if first:  # Each piece has a heading of its own, so turn it to meet the last.
            (w, x, y, z), met = q[first - 1 - start], result[first - 1]
            half = math.atan2(met @ (-z, -y, x, w), met @ (w, x, y, z))
            q = math.cos(half) * q + math.sin(half) * q[:, ::-1] * (-1.0, -1.0, 1.0, 1.0)
        result[first : first + piece] = q[first - start : first - start + piece]
    return result


def smoothed_attitude(imu: Table, mag: Table | None) -> Series | None:
    parts = []
    field = mag.rows(np.isfinite(mag.values.sum(axis=1))) if mag is not None else None
    for t, values in _stretches(imu.t, imu.values):
        north = None
        if field is not None and len(field) > 1:  # VQF skips a field of zero.
            north = np.column_stack([np.interp(t, field.t, axis, 0.0, 0.0) for axis in field.values.T])
        w, x, y, z = _offline_vqf(values, north, _period_s(t)).T
        # From east-north-up to north-east-down.
        parts.append((t, np.array([-x - y, w + z, w - z, y - x]) * math.sqrt(0.5)))
    return _joined(parts)


def smoothed_pitch(imu: Table) -> Series | None:
    parts = []
    for t, values in _stretches(imu.t, np.column_stack([imu["gyro_y"], imu["accel_x"]])):
        rate, force = values.T
        turned = (np.cumsum(rate) - 0.5 * rate) * _period_s(t)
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
            for t, values in _stretches(air.t, beta[:, None])
        ]
    )
