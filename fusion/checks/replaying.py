"""How well the IMU, integrated over a few seconds, retraces the velocity.

Each window is turned and stretched to fit best, so this needs no attitude. With no velocity, the vehicle
is taken to stay where it is.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusion.checks.examination import Examination
from fusion.kernels import kernel
from fusion.maths.frames import (
    GRAVITY,
    add,
    from_rotation_vector,
    multiply,
    rotate,
    scale,
    store_vector,
    vector_at,
)
from fusion.samples import Array, Table

_WINDOW_S = 3.0
_MOST_WINDOWS, _FEWEST_WINDOWS = 24, 3
_STRIDE = 3
_LATENCIES_S = np.arange(-0.6, 2.01, 0.2)
_CLEARLY_BETTER = 0.7
_SLOWEST_FIXES_S = 0.6


@kernel
def _integrate(t: Array, imu: Array, factor: float, pushes: Array) -> None:
    for window in range(len(t)):
        q, push, rows = (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0), imu[window]
        store_vector(pushes[window], 0, 0, push)
        for row in range(1, t.shape[1]):
            half = 0.5 * (t[window, row] - t[window, row - 1])
            before = rotate(q, vector_at(rows, row - 1, 3))
            turn = scale(add(vector_at(rows, row - 1, 0), vector_at(rows, row, 0)), factor * half)
            q = multiply(q, from_rotation_vector(turn))
            push = add(push, scale(add(before, rotate(q, vector_at(rows, row, 3))), half))
            store_vector(pushes[window], row, 0, push)


class Replay:
    def __init__(self, examination: Examination, gyro_bias: Array | None, field: Table | None = None) -> None:
        """A magnetic `field` takes the place of gravity."""
        coarse, count = examination.coarse, examination.coarse_rows(_WINDOW_S)
        values = coarse.values - np.append(np.zeros(3) if gyro_bias is None else gyro_bias, np.zeros(3))
        firsts = np.arange(0, len(coarse) - count, count // 2)
        velocity = None if field else examination.side("velocity")
        if field:
            values[:, 3:] = np.transpose(
                [np.interp(coarse.t, field.t, axis, np.nan, np.nan) for axis in field.values.T]
            )
        if velocity and np.median(np.diff(velocity.t)) < _SLOWEST_FIXES_S:
            holes = np.cumsum(np.diff(velocity.t, prepend=-np.inf, append=np.inf) > 2.0 * _SLOWEST_FIXES_S)
            starts, ends = (velocity.t.searchsorted(coarse.t[firsts + shift]) for shift in (0, count))
            firsts = firsts[(holes[starts] == holes[ends]) & (starts > 0) & (ends < len(velocity))]
        else:
            velocity = None
        broken = np.cumsum(np.isnan(values.sum(axis=1)) | examination.is_spoiled(coarse.t))
        firsts = firsts[broken[firsts + count] == np.append(0, broken)[firsts]]
        # The livelier half tells most, and is sampled evenly so that one crash does not decide.
        turned = np.cumsum(np.nan_to_num(np.abs(values[:, :3]).sum(axis=1)))
        lively = firsts[np.argsort(turned[firsts] - turned[firsts + count], kind="stable")]
        lively = lively[: max(len(firsts) // 2, _MOST_WINDOWS // 2)]
        rows = lively[:: -(-len(lively) // _MOST_WINDOWS) or 1, None] + np.arange(count)
        self.velocity, self.usable = velocity, len(rows) >= _FEWEST_WINDOWS
        self._t, self._imu = coarse.t[rows], values[rows]
        self._assumed_s: float = examination.parameters["attitude.velocity_latency"]

    @cached_property
    def latency_s(self) -> float:
        """The velocity's: as the parameters have it, unless another fits clearly better."""
        if not (self.usable and self.velocity):
            return self._assumed_s
        coarse = _LATENCIES_S[self.misfits(latencies_s=_LATENCIES_S).argmin()]
        near = coarse + np.linspace(-0.2, 0.2, 5)
        *misfits, assumed = self.misfits(latencies_s=[*near, self._assumed_s])
        latency_s, misfit = least(near, misfits)
        inside = _LATENCIES_S[0] < coarse < _LATENCIES_S[-1]
        return latency_s if inside and misfit < _CLEARLY_BETTER * assumed else self._assumed_s

    def misfits(self, gyro_factors: ArrayLike = 1.0, latencies_s: ArrayLike | None = None) -> Array:
        """The mean misfit in m/s, for each of several factors or each of several latencies."""
        return np.asarray(self._match(gyro_factors, latencies_s)[0].mean(axis=1))

    def accel_factor(self, gyro_factor: float) -> float:
        """What the accelerometer would have to be multiplied by."""
        return float(np.median(self._match(gyro_factor, None)[1]))

    def _match(self, gyro_factors: ArrayLike, latencies_s: ArrayLike | None) -> tuple[Array, Array]:
        """Wahba's problem, with a scale."""
        factors = np.atleast_1d(np.asarray(gyro_factors, float))
        felt = np.empty((len(factors), *self._t.shape, 3))
        for factor, pushes in zip(factors, felt, strict=True):
            _integrate(self._t, self._imu, factor, pushes)
        t = self._t[:, ::_STRIDE] + np.reshape(
            self.latency_s if latencies_s is None else latencies_s, (-1, 1, 1)
        )
        seen = np.zeros((3, *t.shape))
        if self.velocity:
            seen += [np.interp(t, self.velocity.t, axis) for axis in self.velocity.values.T]
        seen[2] -= GRAVITY * (t - t[:, :, :1])
        felt, seen = np.moveaxis(felt[:, :, ::_STRIDE], 3, 2).copy(), np.moveaxis(seen, 0, 2)
        felt, seen = (each - each.mean(axis=3, keepdims=True) for each in (felt, seen))
        products = np.nan_to_num(felt @ seen.swapaxes(2, 3), posinf=0.0, neginf=0.0)
        singular = np.linalg.svd(products, compute_uv=False)
        singular[..., 2] *= np.sign(np.linalg.det(products))
        agreement = singular.sum(axis=2)
        stretch = agreement / (felt**2).sum(axis=(2, 3))
        return np.sqrt(((seen**2).sum(axis=(2, 3)) - stretch * agreement).clip(0.0) / t.shape[2]), stretch


def least(values: Array, misfits: Any) -> tuple[float, float]:
    """The value with the least misfit, refined by a parabola through the squares, and that misfit."""
    best = int(np.argmin(misfits))
    if not 0 < best < len(values) - 1:
        return float(values[best]), misfits[best]
    before, middle, after = np.square(misfits[best - 1 : best + 2])
    shift = 0.5 * (before - after) / max(before - 2.0 * middle + after, 1e-30)
    return float(values[best] + shift * (values[1] - values[0])), misfits[best]
