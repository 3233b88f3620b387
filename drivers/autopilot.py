"""What ArduPilot and PX4 mean by what they report, on a link and in their own logs alike."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusion.kernels import kernel
from fusion.maths import frames
from fusion.maths.frames import GRAVITY, Quaternion, Vector
from fusion.samples import Array

FIX_3D = 3
# A navigation filter's flags. ArduPilot's logs and both autopilots' MAVLink messages share these bits.
RUNNING, VELOCITY, RELATIVE_POSITION, ABSOLUTE_POSITION, STANDING_STILL = 1, 2 | 4, 8, 16, 128
_DEAD_RECKONING = 1 << 18  # Only in logs.


def ardupilot_is_aided(flags: Any) -> Any:
    """Whether a GPS or another sensor stands behind the velocity. For one number or an array of them."""
    placed = flags & (RELATIVE_POSITION | ABSOLUTE_POSITION) != 0
    return (flags & VELOCITY == VELOCITY) & placed & (flags & (STANDING_STILL | _DEAD_RECKONING) == 0)


# ArduPilot's α and β come from its own wind estimate, so they are kept apart from a vane's.
COMPUTED_ANGLES = ("autopilot_alpha_deg", "autopilot_beta_deg")
COMPUTED_ANGLES_CAVEAT = (
    "The autopilot computes alpha and beta from its wind estimate: they are not measured, so they are only "
    f"plotted, as {' and '.join(COMPUTED_ANGLES)}."
)

_ARDUPILOT_MODES = {
    "Copter": "Stabilize,Acro,AltHold,Auto,Guided,Loiter,RTL,Circle,,Land,,Drift,,Sport,Flip,AutoTune,"
    "PosHold,Brake,Throw,Avoid ADSB,Guided NoGPS,Smart RTL,"
    "FlowHold,Follow,ZigZag,SystemID,Autorotate,Auto RTL,Turtle",
    "Plane": "Manual,Circle,Stabilize,Training,Acro,FBWA,FBWB,Cruise,AutoTune,,Auto,RTL,Loiter,Takeoff,"
    "Avoid ADSB,Guided,Initialising,QStabilize,QHover,QLoiter,QLand,QRTL,QAutoTune,QAcro,Thermal,"
    "Loiter to QLand,AutoLand",
}
# Only the numbers that have kept their meaning from version to version.
_PX4_STATES = (
    "Manual,Altitude,Position,Mission,Hold,Return,,,,,Acro,,Descend,Termination,Offboard,Stabilized,,"
    "Takeoff,Land,Follow target,Precision land,Orbit,VTOL takeoff"
)
_PX4_MAIN_MODES = ",Manual,Altitude,Position,Auto,Acro,Offboard,Stabilized,Rattitude,,Termination"
_PX4_AUTO_MODES = "Auto,Ready,Takeoff,Hold,Mission,Return,Land,,Follow target,Precision land,VTOL takeoff"
_PX4_AUTO = 4


def ardupilot_mode(firmware: str, number: int) -> str:
    """`firmware` is Plane or Copter. The modes of any other go by their numbers."""
    return _listed(_ARDUPILOT_MODES.get(firmware, ""), number)


def px4_state(number: int) -> str:
    """A log's `nav_state`."""
    return _listed(_PX4_STATES, number)


def px4_mode(custom_mode: int) -> str:
    """A heartbeat's, whose third byte is the mode and whose fourth says which automatic one."""
    main, automatic = custom_mode >> 16 & 255, custom_mode >> 24
    return _listed(_PX4_AUTO_MODES, automatic) if main == _PX4_AUTO else _listed(_PX4_MAIN_MODES, main)


def _listed(names: str, number: int) -> str:
    return dict(enumerate(names.split(","))).get(number) or str(number)


HOVER_EXPLANATION = "ArduPlane turns a hovering tail-sitter's attitude by 90°, and that was undone."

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
    """Undoing the quarter turn that ArduPlane gives the attitude of a hovering tail-sitter.

    It reports nose-up as level, and nothing says when. The turn shows as a jump that the gyro did not feel,
    and as gravity along the nose of a vehicle that is said to be level.
    """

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
