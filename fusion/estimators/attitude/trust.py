"""How far the attitude may be off, and whether the flight suits the papers' filters."""

import math
from typing import Any

import numpy as np

from fusion.estimators.attitude.constants import DEGREE
from fusion.estimators.attitude.state import CRUISE_SPEED, IMU_ONLY, VELOCITY_AIDED
from fusion.estimators.attitude.strapdown import AXES, lag
from fusion.kernels import kernel
from fusion.maths.frames import GRAVITY, Quaternion, as_vector, length, rotate, scale, set_vector, unrotate

SETTLING_S = 5.0  # After a start, doubt is expected. It is shown, but not held against the other estimators.

_BRIEF_S, _SUSTAINED_S = 0.7, 5.0
_RETURN_S = (0.5, 1.5, 1.5, 1.0)  # How long it has to be back inside each envelope.
_GENTLE_LOAD, _STEADY_LOAD = 0.15, 0.07  # g
_GENTLE_ROLL, _GENTLE_PITCH = math.sin(25 * DEGREE), math.cos(60 * DEGREE)
_GENTLE_YAW_RATE, _STRAIGHT_YAW_RATE = 12 * DEGREE, 1.5 * DEGREE  # rad/s
_ABSURD_BIAS = 25 * DEGREE  # rad/s. The filter is explaining away an aid with wrong axes.
_HEAVY = 1.03 * GRAVITY  # An accelerometer's error of scale feigns less.
_USUAL_SPEED = 15.0  # m/s, of a small wing.

TRUST = np.dtype(
    [(name, "f8", 3) for name in ("force", "load", "sustained_load", "body_load")]  # In g.
    + [(name, "f8") for name in ("yaw_rate", "turning", "first_bank", "total_s", "untrusted_s")]
    + [("inside", "f8", 4), ("left_s", "f8", 4)]  # Trusted, gentle, steady, and the heading trusted.
)


@kernel
def start(trust: Any) -> None:
    set_vector(trust.force, (0.0, 0.0, -1.0))
    for load in (trust.load, trust.sustained_load, trust.body_load):
        set_vector(load, (0.0, 0.0, 0.0))
    trust.yaw_rate, trust.turning, trust.first_bank = 0.0, 0.0, math.pi
    for index in range(4):
        trust.inside[index], trust.left_s[index] = 0 < index < 3, -math.inf


@kernel
def unmodelled_variance(trust: Any, imu: Any, tuning: Any, mode: int, misfit: float) -> float:
    """What the tilt's error has beyond the filter's covariance, which holds only if its models do."""
    variance = tuning.mounting**2
    if mode == VELOCITY_AIDED:
        variance += tuning.misfit_angle**2 * max(misfit, 0.0)
    elif mode == CRUISE_SPEED:
        # The load in a turn corrects about half of the bank that a wrong speed feigns.
        variance += (
            tuning.cruise_error / 2.0 * math.atan(trust.turning * tuning.cruise_speed / GRAVITY)
        ) ** 2
    elif mode == IMU_ONLY:
        # A start in a held turn fools both filters alike. It is banked if it also weighs more than 1 g.
        by_load = math.acos(min(_HEAVY / length(as_vector(imu.motion.mean_force)), 1.0))
        by_rate = math.atan(abs(imu.motion.mean_rate[2]) * _USUAL_SPEED / GRAVITY)
        trust.first_bank = min(trust.first_bank, by_load, by_rate)
        variance += trust.first_bank**2
    return float(variance)


@kernel
def judge(trust: Any, imu: Any, tuning: Any, mode: int, q: Quaternion, tilt: float, heading: float) -> None:
    """After a step, given the attitude and the σ of its tilt and its heading."""
    dt, force = imu.step.dt, scale(as_vector(imu.motion.force), 1.0 / GRAVITY)
    brief, sustained = dt / (_BRIEF_S + dt), dt / (_SUSTAINED_S + dt)
    north, east, down = rotate(q, force)
    lag(trust.force, force, brief)
    # Up and down count half, since an accelerometer's error of scale feigns some.
    lag(trust.load, (north, east, 0.5 * (down + 1.0)), brief)
    lag(trust.sustained_load, (north, east, 0.5 * (down + 1.0)), sustained)
    # In a quick circle the load averages out over the ground, but not in the body.
    lag(trust.body_load, unrotate(q, (north, east, 0.0)), sustained)
    trust.yaw_rate += brief * (imu.motion.rate[2] - trust.yaw_rate)
    trust.turning += sustained * (abs(trust.yaw_rate) - trust.turning)

    settled = imu.t - imu.started_s > SETTLING_S
    # With no aid, σ holds the distance between two filters, which overstates the error of the one shown.
    limit = tuning.trusted_tilt * (2.0 if mode == IMU_ONLY else 1.0)
    trusted = tilt < limit and length(as_vector(imu.gyro_bias)) < _ABSURD_BIAS
    _, wing, upright = unrotate(q, AXES[2])
    gentle = abs(wing) < _GENTLE_ROLL and upright > _GENTLE_PITCH
    load = max(length(as_vector(trust.sustained_load)), length(as_vector(trust.body_load)))
    steady = load < _STEADY_LOAD
    if mode == IMU_ONLY:  # The tilt's own error would pass for a load, so go by the sensors.
        gentle &= abs(length(as_vector(trust.force)) - 1.0) < _GENTLE_LOAD
        gentle &= abs(trust.yaw_rate) < _GENTLE_YAW_RATE
        if trust.turning < _STRAIGHT_YAW_RATE:  # A drifting gyro feigns a load as large as the doubt.
            steady = load < _STEADY_LOAD + 2.0 * tilt
    elif settled or trusted:
        believed = tilt < 2.0 * tuning.trusted_tilt
        gentle &= believed and length(as_vector(trust.load)) < _GENTLE_LOAD
        steady &= believed
    for index, inside in enumerate(
        (trusted, gentle, steady, trusted and not heading > tuning.trusted_heading)
    ):
        if not inside:
            trust.left_s[index] = imu.t
        trust.inside[index] = imu.t - trust.left_s[index] > _RETURN_S[index]
    trust.total_s += settled * dt
    trust.untrusted_s += settled * dt * (1.0 - trust.inside[0])
