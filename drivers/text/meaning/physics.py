"""Two things that hold for any IMU: gravity has a known size, and it turns as the gyro says."""

from typing import NamedTuple

import numpy as np

from fusion.maths.pinning import pinned
from fusion.maths.rotations import ARRANGEMENTS
from fusion.samples import Array

USUAL_STEP_S = 0.01  # For rows whose times are not known yet.
_SPANS_S = (0.12, 0.25, 0.5, 1.0, 2.0)
_FEWEST_BLOCKS = 8
# Beyond any reading, and small enough that no sum of products overflows.
_LARGEST = 1e30


def filled(values: Array) -> Array:
    """The rows of an (n, k) array in which every cell is a reading."""
    return values[(np.abs(values) < _LARGEST).all(axis=1)]


def is_whole(values: Array) -> bool:
    return bool((values == np.rint(values)).all())


def in_blocks(values: Array, rows: int) -> Array:
    """Shape (blocks, rows, ...), without the rows that are left over."""
    return values[: len(values) // rows * rows].reshape(-1, rows, *values.shape[1:])


def usual_step(stamps: Array) -> float:
    """The step from row to row, heedless of gaps, restarts and stamps that repeat. Zero if none rises."""
    steps = np.diff(filled(stamps[:, None])[:, 0])
    rising = steps[steps > 0]
    if not len(rising):
        return 0.0
    # A high quantile, since rows that arrive in bursts have many small steps and few large ones.
    longest = 3 * np.quantile(rising, 0.95, method="lower")
    return float(steps[(steps >= 0) & (steps <= longest)].mean())


def steady_size(accel: Array, step_s: float) -> float | None:
    """The size of a vector that keeps its length, as gravity does; None if the readings hold none."""
    accel = accel[accel.any(axis=1)]
    if not len(accel):
        return None
    for span_s in (0.5, 0.1):
        blocks = in_blocks(accel, int(max(min(span_s / step_s, len(accel) // 4), min(len(accel), 3))))
        sizes = np.linalg.norm(blocks.mean(axis=1), axis=1)
        shaking = np.linalg.norm(blocks.std(axis=1), axis=1)
        calm = shaking < 0.05 * sizes
        for chosen, spread in ((calm, 0.1), (shaking < 3 * sizes, 0.35)):
            if chosen.mean() >= (0.1 if chosen is calm else 0.7):
                low, middle, high = np.quantile(sizes[chosen], (0.2, 0.5, 0.8))
                if high - low < spread * middle and np.quantile(sizes, 0.1) > 0.3 * middle:
                    return float(middle)
        # Aerobatics hold no steady load, but they start from rest or from level flight.
        opening = sizes[: round(2 / span_s)]
        held = len(sizes) > 4 * len(opening) and calm[: len(opening)].all()
        if held and np.ptp(opening) < 0.05 * opening[0] < 0.2 * np.quantile(sizes, 0.1):
            return float(np.median(opening))
    return None


def noise_floor(values: Array) -> float:
    """The standard deviation of an axis from one row to the next, in the calmest part of the readings."""
    if len(values) < 10:
        return 0.0
    levels = np.sqrt(
        (in_blocks(np.diff(values, axis=0), min(25, len(values) - 1)) ** 2).mean(axis=(1, 2)) / 2
    )
    return float(np.quantile(levels[levels > 0], 0.1)) if levels.any() else 0.0


class Turning(NamedTuple):
    """How well the gyro foretells gravity's changes of direction over one span of time.

    For each of ARRANGEMENTS, `scales` is the best rad/s per unit of the gyro, and `shares` is the share of
    the changes' variance that it explains (zero for a negative scale). `angle` is a large change, in radians.
    """

    scales: Array
    shares: Array
    angle: float
    blocks: int

    def misfits(self) -> Array:
        """The share of the variance that is left with a scale of one; at least one where it is negative."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.shares > 0, 1 - self.shares * (2 - 1 / self.scales) / self.scales, 1.0)


def measure_turning(t: Array, gyro: Array, accel: Array) -> list[Turning]:
    """Fits du/dt = −(k·M·gyro − bias) × u, for gravity's direction u, over several spans of time.

    Both sides are integrated and averaged in blocks, which leaves out most noise and vibration. The two
    sensors may be in any units, and may fill different rows.
    """
    timed = np.abs(t) < _LARGEST
    t, gyro, accel = t[timed], gyro[timed], accel[timed]
    has_gyro = (np.abs(gyro) < _LARGEST).all(axis=1)
    has_accel = (np.abs(accel) < _LARGEST).all(axis=1) & accel.any(axis=1)
    step_s = usual_step(t[has_gyro])
    if not 1e-9 < step_s < 1e3 or min(has_gyro.sum(), has_accel.sum()) < 2 * _FEWEST_BLOCKS:
        return []
    steps = np.diff(t, prepend=t[0])
    # A gyro at its limit misses turning, as a gap does.
    broken = (steps < 0) | (steps > max(10 * step_s, 0.1)) | np.any([pinned(axis) for axis in gyro.T], axis=0)
    t = np.cumsum(np.where(broken, step_s, steps))
    accel = np.column_stack([np.interp(t[has_gyro], t[has_accel], axis) for axis in accel[has_accel].T])
    t, gyro, breaks = t[has_gyro], gyro[has_gyro], np.cumsum(broken, dtype=float)[has_gyro]
    size = float(np.median(np.linalg.norm(accel, axis=1)))
    if size < 1 / _LARGEST:
        return []
    down = accel / size
    # A fourth rate that is always one stands for the bias.
    products = np.column_stack([gyro, np.ones(len(t))])[:, :, None] * down[:, None, :]
    integrals = np.zeros_like(products)
    np.cumsum((products[1:] + products[:-1]) * (np.diff(t) / 2)[:, None, None], axis=0, out=integrals[1:])
    fits = []
    for rows in sorted({max(round(span_s / step_s), 1) for span_s in _SPANS_S}):
        if len(t) // rows > _FEWEST_BLOCKS:
            ends = in_blocks(breaks, rows)
            means = (in_blocks(values, rows).mean(axis=1) for values in (down, integrals))
            if fit := _fit(next(means), next(means), ends[1:, -1] == ends[:-1, 0]):
                fits.append(fit)
    return fits


def _fit(down: Array, integrals: Array, unbroken: Array) -> Turning | None:
    strays = np.abs(np.linalg.norm(down, axis=1) - 1)
    kept = unbroken & (np.maximum(strays[1:], strays[:-1]) < 0.25)
    if kept.sum() < _FEWEST_BLOCKS:
        return None
    changes = np.diff(down, axis=0)[kept]
    # effects[block, component, i, j] is what the gyro's axis j would do, if it lay along the axis i.
    effects = np.cross(np.diff(integrals, axis=0)[kept][:, None], np.eye(3)[None, :, None]).transpose(
        0, 3, 1, 2
    )
    sides = np.column_stack([effects[..., :3].reshape(-1, 9), changes.ravel()])
    biases = effects[..., 3].reshape(-1, 3)
    sides = sides - biases @ np.linalg.lstsq(biases, sides, rcond=1e-3)[0]
    gram, flat = sides.T @ sides, ARRANGEMENTS.reshape(-1, 9)
    agreement, power = flat @ gram[:9, 9], np.einsum("ai,ij,aj->a", flat, gram[:9, :9], flat)
    if gram[9, 9] < 1e-12:
        return None
    scales = agreement / np.maximum(power, 1e-60)
    shares = np.clip(scales * agreement / gram[9, 9], 0, 1) * (scales > 0)
    angle = float(np.sort(np.linalg.norm(sides[:, 9].reshape(-1, 3), axis=1))[-3])
    return Turning(scales, shares, angle, int(kept.sum()))


class Scale(NamedTuple):
    """The rad/s in one unit of a gyro, and the share of gravity's turning which that explains."""

    value: float
    share: float


def gyro_scale(t: Array, gyro: Array, accel: Array) -> Scale | None:
    """None unless gravity turned by a few degrees, and the gyro accounts for most of that."""
    found = []
    for fit in measure_turning(t, gyro, accel):
        # Of 48 arrangements one may fit by chance, so prefer the plain one, and ask more of few blocks.
        best = 0 if fit.shares[0] > 0.9 * fit.shares.max() else int(fit.shares.argmax())
        if fit.angle > 0.02 and fit.shares[best] > max(0.6 if best == 0 else 0.8, 1 - fit.blocks / 80):
            found.append(Scale(float(fit.scales[best]), float(fit.shares[best])))
    return max(found, key=lambda scale: scale.share, default=None)
