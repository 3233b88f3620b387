"""Sideslip and angle of attack from air velocities in the world frame, a batch of rows at a time.

These are most of the sideslip estimator's arithmetic, and no row needs another. Laid out in lanes, one a
row, the processor works on several at once.
"""

import math
from typing import Any

import numpy as np

from fusion.kernels import inline_kernel, kernel
from fusion.maths.frames import SMALL_SINE, Quaternion, Vector, dot, rotate, small_arcsine, unrotate

LANES = 64
FLOWS = 3  # One for each way of finding the wind.

# Fields of a fixed size show the compiler that no lane overlaps another.
BATCH = np.dtype(
    [
        ("q", "f8", (4, LANES)),
        ("flows", "f8", (FLOWS, 3, LANES)),
        ("forward", "f8", (LANES,)),  # The chosen flow, in body axes.
        ("down", "f8", (LANES,)),
        ("sines", "f8", (FLOWS + 1, LANES)),  # Of each flow's β, then of α.
        ("small_deg", "f8", (FLOWS + 1, LANES)),
        ("status", "i8", (LANES,)),  # The caller's own,
        ("empty", "i8", (LANES,)),  # as is this.
    ],
    align=True,
)


@inline_kernel
def put(batch: Any, lane: int, q: Quaternion, flows: tuple[Vector, Vector, Vector]) -> None:
    batch.q[0, lane], batch.q[1, lane], batch.q[2, lane], batch.q[3, lane] = q
    for index, flow in enumerate(flows):
        batch.flows[index, 0, lane], batch.flows[index, 1, lane], batch.flows[index, 2, lane] = flow


@inline_kernel
def _flow(batch: Any, index: int, lane: int) -> Vector:
    return batch.flows[index, 0, lane], batch.flows[index, 1, lane], batch.flows[index, 2, lane]


@inline_kernel
def _attitude(batch: Any, lane: int) -> Quaternion:
    return batch.q[0, lane], batch.q[1, lane], batch.q[2, lane], batch.q[3, lane]


@inline_kernel
def _put_sine(batch: Any, index: int, lane: int, sine: float) -> None:
    batch.sines[index, lane], batch.small_deg[index, lane] = sine, math.degrees(small_arcsine(sine))


@kernel
def solve(batch: Any, chosen: int) -> None:
    """Work out every lane, in use or not, so that a row's result cannot depend on where a block ends."""
    for lane in range(LANES):
        wing = rotate(_attitude(batch, lane), (0.0, 1.0, 0.0))
        for index in range(FLOWS):
            flow = _flow(batch, index, lane)
            _put_sine(batch, index, lane, dot(wing, flow) / math.sqrt(dot(flow, flow)))
    for lane in range(LANES):
        forward, _, down = unrotate(_attitude(batch, lane), _flow(batch, chosen, lane))
        batch.forward[lane], batch.down[lane] = forward, down
        _put_sine(batch, FLOWS, lane, down / math.sqrt(forward * forward + down * down))


@inline_kernel
def beta_deg(batch: Any, index: int, lane: int) -> float:
    sine = batch.sines[index, lane]
    return math.degrees(math.asin(sine)) if abs(sine) >= SMALL_SINE else batch.small_deg[index, lane]


@inline_kernel
def alpha_deg(batch: Any, lane: int) -> float:
    if abs(batch.sines[FLOWS, lane]) >= SMALL_SINE or batch.forward[lane] <= 0.0:
        return math.degrees(math.atan2(batch.down[lane], batch.forward[lane]))
    return batch.small_deg[FLOWS, lane]
