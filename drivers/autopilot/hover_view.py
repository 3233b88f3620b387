"""Undoing the quarter turn that ArduPlane gives the attitude of a hovering tail-sitter.

It reports nose-up as level, and nothing says when. The turn shows as a jump that the gyro did not feel,
and as gravity along the nose of a vehicle that is said to be level.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.maths import frames
from fusion.maths.frames import GRAVITY, Quaternion, Vector
from fusion.samples import Array

EXPLANATION = "ArduPlane turns a hovering tail-sitter's attitude by 90°, and that was undone."

_NOSE_UP = (math.sqrt(0.5), 0.0, math.sqrt(0.5), 0.0)
# Two directions agree within the first angle, and disagree beyond the second.
_AGREE, _DISAGREE = math.radians(25.0), math.radians(60.0)
# The gyro predicts an attitude from the one before over a short step, or a longer one if it turns slowly.
_SHORT_STEP_S, _LONGEST_STEP_S = 0.3, 1.2
# A push-over at full throttle feels like a hover. So once gravity has agreed with a view for _SURE_S, it
# must contradict it for _DOUBT_S before the view changes.
_SURE_S, _DOUBT_S = 2.0, 6.0
_STATE = np.dtype(
    [
        *((name, np.bool_) for name in ("turned", "ever_turned")),
        *((name, float) for name in ("t", "agreed_s", "doubted_s")),
        ("attitude", float, 4),
    ],
    align=True,
)


class HoverView:
    def __init__(self) -> None:
        self._state = np.zeros(1, _STATE)
        self._state["t"] = -np.inf

    @property
    def was_seen(self) -> bool:
        return bool(self._state["ever_turned"][0])

    def undo(self, t: Array, attitudes: Array, imu: Array) -> None:
        """Mends the quaternions in place. `imu` is the latest sample at each, or NaN."""
        _undo(t, attitudes, imu, self._state)


@kernel
def _apart(first: Quaternion, second: Quaternion) -> float:
    return 2.0 * math.acos(min(abs(frames.multiply(frames.conjugate(first), second)[0]), 1.0))


@kernel
def _off_gravity(attitude: Quaternion, force: Vector) -> float:
    """The angle between the attitude's up and the accelerometer's; NaN unless that feels about 1 g."""
    size = frames.length(force)
    if not 0.7 * GRAVITY < size < 1.5 * GRAVITY:
        return math.nan
    return math.acos(min(max(-frames.rotate(attitude, force)[2] / size, -1.0), 1.0))


@kernel
def _undo(t: Array, attitudes: Array, imu: Array, states: NDArray[np.void]) -> None:
    state = states[0]
    for row in range(len(t)):
        ours = frames.quaternion_at(attitudes, row, 0)
        other = frames.multiply(ours, _NOSE_UP)
        if state["turned"]:
            ours, other = other, ours
        step_s, force = t[row] - state["t"], frames.vector_at(imu, row, 3)
        turn = frames.scale(frames.vector_at(imu, row, 0), step_s)
        longest_s = _LONGEST_STEP_S if frames.length(turn) < _AGREE else _SHORT_STEP_S
        jumped = False
        if 0.0 <= step_s < longest_s:
            expected = frames.multiply(
                frames.as_quaternion(state["attitude"]), frames.from_rotation_vector(turn)
            )
            jumped = _apart(other, expected) < _AGREE and _apart(ours, expected) > _DISAGREE
        elif not 0.0 <= step_s < _LONGEST_STEP_S:
            step_s = state["agreed_s"] = 0.0
        contradicted = _off_gravity(other, force) < _AGREE and _off_gravity(ours, force) > _DISAGREE
        state["agreed_s"] += step_s * (_off_gravity(ours, force) < _AGREE)
        state["doubted_s"] = state["doubted_s"] + step_s if contradicted else 0.0
        if jumped or (contradicted and (state["agreed_s"] < _SURE_S or state["doubted_s"] > _DOUBT_S)):
            ours, state["turned"], state["ever_turned"] = other, not state["turned"], True
            state["agreed_s"], state["doubted_s"] = _SURE_S if jumped else 0.0, 0.0
        frames.store_quaternion(attitudes, row, 0, ours)
        frames.set_quaternion(state["attitude"], ours)
        state["t"] = t[row] if imu[row, 0] == imu[row, 0] else -math.inf
