"""Six-position calibration. Only the length of gravity is used, so the poses need not be square."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fusion.calibration import stillness
from fusion.calibration.ellipsoid import faces, fit_ellipsoid, rms
from fusion.calibration.outcome import FACES, Outcome, listed
from fusion.maths.frames import GRAVITY
from fusion.pipeline.sensor_setup import in_board_axes
from fusion.samples import Array, Table

_DISTINCT_G = 0.25  # Poses nearer than this, about 14°, are one pose.
_POSES_FOR_CROSS = 12
_MOST_MISFIT = 0.02
_MOST_STRETCH = 1.5
_MOST_ASKEW_DEG = 30.0


def calibrate_accelerometer(imu: Table, parameters: Mapping[str, Any]) -> Outcome:
    steps = {f"{face} up": 0.0 for face in FACES}
    if refusal := stillness.lacks_accelerometer(imu):
        return Outcome(refusal, steps=steps)
    poses = stillness.find_poses(imu, parameters)
    if not poses:
        return Outcome(
            f"No still pose yet. Keep it still for {stillness.POSE_S:g} s on each side.", steps=steps
        )
    readings = _distinct(poses, parameters)
    zeros = [stillness.rough_zero(readings, parameters)]
    if len(readings) >= len(FACES):
        zeros.append((readings.min(axis=0) + readings.max(axis=0)) / 2.0)
    for number, zero in enumerate(zeros):
        seen = set(faces(readings - zero).tolist())
        if number == 0 or len(seen) == len(FACES):
            steps = {name: float(index in seen) for index, name in enumerate(steps)}
    if missing := [name for name, share in steps.items() if not share]:
        return Outcome(f"Too little motion: no still pose yet with {', '.join(missing)}.", steps=steps)

    full = fit_ellipsoid(readings, "any") if len(readings) >= _POSES_FOR_CROSS else None
    fit = full or fit_ellipsoid(readings, "upright")
    if fit is None or fit.stretch > _MOST_STRETCH:
        text = "These poses fit no likely sensor. Lay each axis straight up and straight down, at rest."
        return Outcome(text, steps=steps)
    if (worst := float(np.abs(fit.misfits(readings)).max())) > _MOST_MISFIT:
        text = f"Too much motion: a pose is {worst:.1%} off 1 g after the fit, so it was not at rest."
        return Outcome(text, steps=steps)
    ups = fit.onto_sphere(readings)
    askew_deg = np.degrees(np.arccos(np.clip([ups.max(axis=0), -ups.min(axis=0)], -1.0, 1.0))).T.ravel()
    if askew_deg.max() > _MOST_ASKEW_DEG:
        name = list(steps)[int(askew_deg.argmax())]
        text = (
            f"Too little motion: the best pose for {name} is {askew_deg.max():.0f}° off. Do that one again."
        )
        return Outcome(text, steps=steps | {name: 0.0})

    blocks = np.vstack([pose.readings for pose in poses])
    before = rms(np.linalg.norm(in_board_axes(blocks, "accel", parameters), axis=1) / GRAVITY - 1.0)
    text = (
        f"{len(readings)} poses, up to {askew_deg.max():.0f}° off their axes.\n"
        f"Error in |g|: {rms(fit.misfits(blocks)):.2%} RMS; with the present settings "
        f"{format(before, '.2%') if before < 10.0 else 'over 1000%'}.\n"
        f"Offset {listed(fit.centre, '.4g')}.\nUnits per g {listed(1.0 / np.diag(fit.matrix), '.5g')}."
    )
    if full:
        text += "\nThe cross-axis terms are fitted too."
    elif len(readings) == len(FACES):
        text += "\nSix poses always fit, so that error is noise. Add a slanted one to check it."
    return Outcome(text, fit.as_parameters("accel", GRAVITY, parameters), steps)


def _distinct(poses: list[stillness.Pose], parameters: Mapping[str, Any]) -> Array:
    """The longest-held of each group of like poses."""
    readings = np.array([pose.reading for pose in sorted(poses, key=lambda pose: -len(pose.readings))])
    near = _DISTINCT_G * stillness.rough_g(readings, parameters)
    kept = readings[:1]
    for reading in readings[1:]:
        if np.linalg.norm(kept - reading, axis=1).min() > near:
            kept = np.vstack([kept, reading])
    return kept
