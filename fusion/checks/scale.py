"""A gyro, an accelerometer or an airspeed whose size disagrees with the other sensors."""

import math
from collections.abc import Iterator

import numpy as np

from fusion.checks.examination import Examination, graded, unchecked
from fusion.checks.gyro_bias import unbiased_replay
from fusion.checks.replaying import Replay, least
from fusion.findings import Finding, Kind, fault, spelled
from fusion.maths.frames import GRAVITY
from fusion.samples import Array

_DEGREES = math.degrees(1.0)
_FACTORS = np.log(
    [1 / _DEGREES, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 0.7, 0.85, 1, 1.18, 1.4, 2, 4, 8, 16, 30, _DEGREES]
)
_ROUND_FACTORS = np.array([1 / _DEGREES, _DEGREES, *2.0 ** np.array([-4, -3, -2, -1, 1, 2, 3, 4])])
_GYRO_SHARE, _NOTED_GRAVITY_SHARE, _GRAVITY_SHARE, _AIRSPEED_SHARE = 0.07, 0.03, 0.08, 0.1
_TELLING = 0.5  # Of the misfit that an idle gyro leaves.
_LEAST_MISFIT = 0.05  # m/s. Below this nothing has turned, and noise would be fitted.
_WING_SPEED = 6.0  # m/s


def check(examination: Examination) -> Iterator[Finding]:
    replay = examination.shared(unbiased_replay)
    factor = _gyro_factor(replay) or _gyro_factor_by_compass(examination)
    if factor is None:
        yield unchecked("The gyro's scale", "the other sensors show no clear turning")
    elif factor != 1.0:
        size = f"{factor:.3g} times too small" if factor > 1.0 else f"{1 / factor:.3g} times too large"
        mixed_up = abs(math.log(factor)) > 3.5
        cause = (
            "Degrees and radians seem to be mixed up."
            if mixed_up
            else "Check its range, and the unit of the time stamps."
        )
        text = (
            f"The gyro's readings are {size} for the turning that the other sensors show, so the estimates "
            f"get every quick turn wrong. {cause}"
        )
        scales = factor * np.array(examination.parameters["sensor.gyro_scale"])
        yield fault(Kind.SCALE, text, cure={"sensor.gyro_scale": spelled(scales)})
    yield from _gravity(examination, replay, factor or 1.0)
    yield from _airspeed(examination)


def _gyro_factor_by_compass(examination: Examination) -> float | None:
    """No acceleration misleads it, but iron does, and that shows in the field's size."""
    if mag := examination.side("mag"):
        low, high = np.quantile(np.linalg.norm(mag.values[:: max(1, len(mag) // 2000)], axis=1), (0.02, 0.98))
        if high < 1.15 * low and np.median(np.diff(mag.t[:2000])) < 0.11:
            return _gyro_factor(Replay(examination, None, mag), telling=0.2)
    return None


def _gyro_factor(replay: Replay, telling: float = _TELLING) -> float | None:
    """What the gyro must be multiplied by. None if this does not show it."""
    if not replay.usable:
        return None
    idle, lower, plain, higher = replay.misfits([0.0, 1.0 - 2 * _GYRO_SHARE, 1.0, 1.0 + 2 * _GYRO_SHARE])
    if max(idle, plain) < _LEAST_MISFIT:
        return None
    if plain < min(lower, higher, telling * idle):
        return 1.0
    near = _FACTORS[replay.misfits(np.exp(_FACTORS)).argmin()] + np.linspace(-0.36, 0.36, 9)
    logarithm, misfit = least(near, replay.misfits(np.exp(near)))
    # Loads blur the fit, but one so far off has only one likely cause.
    if abs(logarithm - math.log(_DEGREES)) < 0.8 and misfit < 1.5 * telling * min(idle, plain) and idle > 0.3:
        return _DEGREES
    # In flight the accelerometer hardly shows a tilt, so with no velocity an idle gyro fits well.
    better = misfit < min(telling * idle, (0.75 if replay.velocity else _TELLING) * plain)
    if abs(logarithm) < _GYRO_SHARE or not better:
        return None
    nearest = _ROUND_FACTORS[np.abs(np.log(_ROUND_FACTORS) - logarithm).argmin()]
    return float(nearest if abs(math.log(nearest) - logarithm) < 0.04 else math.exp(logarithm))


def _gravity(examination: Examination, replay: Replay, gyro_factor: float) -> Iterator[Finding]:
    if len(examination.still) > 1:
        size, how = float(np.median(np.linalg.norm(examination.still.values[:, 3:], axis=1))), "At rest"
    elif replay.usable:
        size, how = GRAVITY / replay.accel_factor(gyro_factor), "In motion"
        # With no velocity, turns add to gravity, but nothing takes much away for long.
        if not (replay.velocity or size < 0.9 * GRAVITY or size > 1.7 * GRAVITY):
            return
    else:
        return
    if not abs(size / GRAVITY - 1.0) > _NOTED_GRAVITY_SHARE:
        return
    text = (
        f"{how} the accelerometer gives gravity as {size:.3g} m/s², not {GRAVITY:.2f}. A pitch of 10° then "
        f"reads as {math.degrees(math.asin(min(1.0, size / GRAVITY * math.sin(math.radians(10))))):.1f}° in "
        "θ_acc. Check its range, or calibrate it (ArduPilot: INS_ACCSCAL_*; PX4: CAL_ACC0_*SCALE)."
    )
    cure = {
        "sensor.accel_scale": spelled(np.array(examination.parameters["sensor.accel_scale"]) * GRAVITY / size)
    }
    yield graded(fault(Kind.SCALE, text, cure=cure), abs(size / GRAVITY - 1.0) > _GRAVITY_SHARE)


def _airspeed(examination: Examination) -> Iterator[Finding]:
    air, velocity = examination.side("air"), examination.side("velocity")
    if not (air and np.isfinite(air["tas"]).any()):
        return
    if not velocity:
        yield unchecked("The airspeed", "there is no velocity to compare it with")
        return
    velocity = velocity.rows(slice(None, None, max(1, len(velocity) // 2000)))
    airspeed = np.interp(velocity.t, air.t, air["tas"], np.nan, np.nan)
    flying = (np.linalg.norm(velocity.values, axis=1) > _WING_SPEED) & (airspeed > 0.5 * _WING_SPEED)
    factor = _airspeed_factor(velocity.values[flying], airspeed[flying]) if flying.sum() > 50 else None
    if factor is None:
        yield unchecked("The airspeed", "no turn in flight shows a steady wind")
        return
    # With no pressure, thinner air makes the true airspeed higher than it reads.
    highest = 1.0 + _AIRSPEED_SHARE * (1.0 if (air["tas"] > air["eas"]).any() else 2.0)
    if not (factor < 1.0 - _AIRSPEED_SHARE or factor > highest):
        return
    text = (
        f"The airspeed reads {abs(1 / factor - 1):.0%} too {'low' if factor > 1 else 'high'} for the "
        f"velocity over the ground, which puts the wind {abs(factor - 1) * np.median(airspeed[flying]):.1f} "
        "m/s off. Calibrate the probe (ArduPilot: ARSPD_RATIO; PX4: ASPD_SCALE_1)."
    )
    cure = {"sensor.airspeed_scale": f"{factor * examination.parameters['sensor.airspeed_scale']:.3g}"}
    yield fault(Kind.SCALE, text, cure=cure)


def _airspeed_factor(velocity: Array, airspeed: Array) -> float | None:
    """Fits |velocity − wind| = factor × airspeed. It is None unless turns have shown the wind."""
    wind, weights = np.zeros(3), np.ones(len(airspeed))
    for _ in range(6):
        speeds = np.linalg.norm(velocity - wind, axis=1)
        design = np.column_stack([(velocity - wind)[:, :2] / speeds[:, None], airspeed])
        *change, factor = np.linalg.lstsq(design * weights[:, None], speeds * weights)[0]
        misses = np.abs(design @ (*change, factor) - speeds)
        wind[:2], weights = (
            wind[:2] + change,
            1.0 / np.maximum(1.0, misses / (2.0 * np.median(misses) + 1e-9)),
        )
    turned = np.linalg.norm(design[:, :2].mean(axis=0)) < 0.8
    return (
        float(factor)
        if turned and 0.02 < factor < 50.0 and np.median(misses) < 0.08 * np.median(speeds)
        else None
    )
