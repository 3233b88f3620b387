"""VQF's offline form, for a log with no aid."""

import math

import numpy as np

from fusion.blocks import Block
from fusion.maths.series import Series
from fusion.maths.stretches import mean_step_s, stretches
from fusion.samples import Array

_PIECE_ROWS = 60_000
_OVERLAP_S = 20.0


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


def offline_attitude(block: Block) -> Array:
    """A quaternion for each row; NaN where there are too few samples in a row."""
    result, mag = np.full((len(block), 4), np.nan), block.side["mag"]
    for t, values in stretches(block.t, block.imu):
        north = None
        if len(mag.t) > 2:  # VQF skips a field of zero.
            north = np.column_stack([np.interp(t, mag.t[1:], axis, 0.0, 0.0) for axis in mag.values[1:].T])
        w, x, y, z = _offline_vqf(values, north, mean_step_s(t)).T
        # From east-north-up to north-east-down.
        attitude = Series(t, np.array([-x - y, w + z, w - z, y - x]) * math.sqrt(0.5))
        rows = slice(block.t.searchsorted(t[0]), block.t.searchsorted(t[-1], "right"))
        result[rows] = attitude.at(block.t[rows]).T
    return result
