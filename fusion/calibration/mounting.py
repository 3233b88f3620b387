"""The board's mounting, from a level pose and then one with the nose up."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.calibration import stillness
from fusion.calibration.outcome import Outcome, listed, vector
from fusion.calibration.stillness import Pose
from fusion.maths.frames import GRAVITY
from fusion.maths.rotations import ARRANGEMENTS
from fusion.pipeline.sensor_setup import in_board_axes
from fusion.samples import Array, Table

_LEAST_PITCH_DEG, _MOST_PITCH_DEG = 20.0, 120.0
_FAR_FROM_SQUARE_DEG = 10.0
_MOST_SIZE_RATIO = 1.2
_SQUARE_ROTATIONS = ARRANGEMENTS[np.linalg.det(ARRANGEMENTS) > 0.0]


def find_mounting(imu: Table, parameters: Mapping[str, Any], *, square: bool) -> Outcome:
    """The first still pose is taken as level, and the first that is well tilted from it as nose up."""
    steps = {"level": 0.0, "nose up": 0.0}
    if refusal := stillness.lacks_accelerometer(imu):
        return Outcome(refusal, steps=steps)
    poses = stillness.find_poses(imu, parameters)
    if not poses:
        return Outcome(f"No still pose yet. Hold it level and still for {stillness.POSE_S:g} s.", steps=steps)
    steps["level"] = 1.0
    readings = np.array([pose.reading for pose in poses])
    if (stillness.rough_zero(readings, parameters) != parameters["sensor.accel_offset"]).any():
        text = (
            "The accelerometer seems to read volts or unsigned counts. Give its zero level under Scale first."
        )
        return Outcome(text, steps=steps)
    forces = in_board_axes(readings, "accel", parameters)
    sizes = np.linalg.norm(forces, axis=1)
    if not sizes.all():
        return Outcome("The accelerometer reads zero, so it cannot tell which way is down.", steps=steps)
    ups = forces / sizes[:, None]
    tilts_deg = np.degrees(np.arccos(np.clip(ups @ ups[0], -1.0, 1.0)))
    second = int(np.argmax(tilts_deg >= _LEAST_PITCH_DEG))
    if not second:
        text = (
            f"Too little motion: {tilts_deg.max():.0f}° from level. Raise the nose 30° to 90°, and hold it."
        )
        return Outcome(text, steps=steps)
    if tilts_deg[second] > _MOST_PITCH_DEG:
        text = f"Too much motion: the second pose is {tilts_deg[second]:.0f}° from level. Keep within 90°."
        return Outcome(text, steps=steps)
    if not 1.0 / _MOST_SIZE_RATIO < sizes[second] / sizes[0] < _MOST_SIZE_RATIO:
        both = f"{sizes[0] / GRAVITY:.3g} g and {sizes[second] / GRAVITY:.3g} g"
        return Outcome(f"The two poses read {both}. Calibrate the accelerometer first.", steps=steps)

    down = -ups[0]
    right = np.cross(ups[second], ups[0])
    right /= np.linalg.norm(right)
    exact = np.array([np.cross(right, down), right, down])
    nearest = max(_SQUARE_ROTATIONS, key=lambda matrix: float(np.sum(matrix * exact)))
    apart_deg = math.degrees(math.acos(min((np.sum(nearest * exact) - 1.0) / 2.0, 1.0)))
    angles = _angles_deg(nearest if square else exact)
    text = (
        f"Level at {poses[0].start_s:.1f} s; nose up {tilts_deg[second]:.0f}° "
        f"at {poses[second].start_s:.1f} s.\n"
        f"Roll, pitch, yaw: {listed(angles, '.1f')}°.\n"
        f"Forward is the board's {_axis(nearest[0])}, and down its {_axis(nearest[2])}.\n"
        f"The poses are {apart_deg:.1f}° from that square mounting."
    )
    warning = ""
    if _gyro_disagrees(imu, poses[0], poses[second], right, parameters):
        warning = (
            "The gyro turned against the accelerometer: the axes are left-handed, or a gyro axis is "
            "reversed. Under Parameters, give that gyro axis a negative scale; for left-handed axes, "
            "make the z scale of both sensors negative."
        )
    elif square and apart_deg > _FAR_FROM_SQUARE_DEG:
        warning = "That is far from square. If the board really is askew, choose the exact rotation."
    return Outcome(text, {"sensor.mounting": angles}, dict.fromkeys(steps, 1.0), warning)


def _angles_deg(matrix: Array) -> tuple[float, ...]:
    matrix = matrix + 0.0  # A negative zero would turn 180° into −180°.
    level = math.hypot(matrix[0, 0], matrix[1, 0])
    if level < 1e-9:
        roll, yaw = 0.0, math.atan2(0.0 - matrix[0, 1], matrix[1, 1])
    else:
        roll, yaw = math.atan2(matrix[2, 1], matrix[2, 2]), math.atan2(matrix[1, 0], matrix[0, 0])
    return vector(np.degrees([roll, math.atan2(-matrix[2, 0], level), yaw]).round(3))


def _axis(direction: Array) -> str:
    axis = int(np.abs(direction).argmax())
    return ("+" if direction[axis] > 0 else "−") + "xyz"[axis]


def _gyro_disagrees(
    imu: Table, level: Pose, raised: Pose, right: Array, parameters: Mapping[str, Any]
) -> bool:
    """Raising the nose is a positive turn about `right`, whatever the gyro's unit and offset."""
    gyro = stillness.complete_rows(imu.between(level.start_s, raised.start_s), slice(0, 3))
    rates = in_board_axes(gyro.values, "gyro", parameters)
    resting = gyro.t < level.end_s
    if resting.sum() < 2 or resting.all():
        return False
    moving = rates[~resting] - rates[resting].mean(axis=0)
    doubt = (rates[resting] @ right).std() * math.sqrt(1.0 / resting.sum() + 1.0 / len(moving))
    return bool((moving @ right).mean() < -5.0 * doubt - 1e-9)
