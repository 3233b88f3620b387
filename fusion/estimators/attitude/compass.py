"""Keeping a disturbed magnetometer from steering the heading.

The Earth's field keeps its size, and turns in the body only as the gyro says. A reading that jumps or
changes its size is passed over, until the field comes back or the new one has lasted.
"""

import math
from typing import Any

import numpy as np

from fusion.blocks import GYRO_X, Block, Rows, Side
from fusion.kernels import kernel
from fusion.maths.frames import (
    Vector,
    add,
    as_vector,
    from_rotation_vector,
    length,
    scale,
    set_vector,
    store_vector,
    subtract,
    unrotate,
    vector_at,
)
from fusion.samples import Array

_SIZE_SHARE, _JUMP_SHARE = 0.15, 0.15
_FOLLOWS_S, _SIZE_FOLLOWS_S = 0.5, 30.0
_TIMING_S = 0.1  # A reading may be this much older than its stamp.
_DRIFT = math.radians(0.5)  # rad/s, of the field that the gyro carries through a disturbance.
_LONGEST_S = 30.0
_STALE_S = 2.0

_STATE = np.dtype(
    [
        ("expected", "f8", (3,)),
        ("turn", "f8", (3,)),  # Since the last reading.
        ("size", "f8"),
        ("read_s", "f8"),
        ("taken_s", "f8"),
        ("first_s", "f8"),  # When this field was first seen.
    ],
    align=True,
)


@kernel
def _is_sound(state: Any, t: float, field: Vector) -> bool:
    dt, size, turn = t - state.read_s, length(field), as_vector(state.turn)
    if size == 0.0:
        return True  # It stands for no reading.
    expected, state.read_s = unrotate(from_rotation_vector(turn), as_vector(state.expected)), t
    set_vector(state.turn, (0.0, 0.0, 0.0))
    # A field that was seen only briefly has no better claim than the one that follows it.
    patience_s = min(_LONGEST_S, _STALE_S + 3.0 * (state.taken_s - state.first_s))
    if not (dt < _STALE_S and t - state.taken_s < patience_s and math.isfinite(expected[0])):
        expected, state.size, state.first_s, dt = field, size, t, 0.0
    allowed = (
        _JUMP_SHARE + _TIMING_S * length(turn) / max(dt, 1e-3) + _DRIFT * min(t - state.taken_s, _LONGEST_S)
    )
    sound = abs(size / state.size - 1.0) < _SIZE_SHARE and length(subtract(field, expected)) < allowed * size
    if sound:
        state.taken_s = t
        state.size += (size - state.size) * dt / (dt + min(_SIZE_FOLLOWS_S, t - state.first_s + 0.1))
        expected = add(expected, scale(subtract(field, expected), dt / (dt + _FOLLOWS_S)))
    set_vector(state.expected, expected)
    return sound


@kernel
def _screen(rows: Rows, mag: Side, states: Any, fields: Array) -> None:
    state, done, blank = states[0], 0, (math.nan, math.nan, math.nan)
    if state.taken_s < state.read_s:
        store_vector(fields, 0, 0, blank)
    for row in range(len(rows.t)):
        set_vector(
            state.turn, add(as_vector(state.turn), scale(vector_at(rows.imu, row, GYRO_X), rows.dt[row]))
        )
        if mag.latest[row] > done:
            done = mag.latest[row]
            if not _is_sound(state, mag.t[done], vector_at(mag.values, done, 0)):
                store_vector(fields, done, 0, blank)


class CompassScreen:
    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["read_s"] = self._state["taken_s"] = -np.inf

    def update(self, block: Block) -> Side:
        """The block's magnetometer, with NaN for each reading that is disturbed."""
        mag = block.side["mag"].arrays
        if mag.t[-1] == -math.inf:
            return mag
        fields = mag.values.copy()
        _screen(block.rows, mag, self._state, fields)
        return mag._replace(values=fields)
