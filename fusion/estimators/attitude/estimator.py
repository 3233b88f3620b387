"""The full attitude quaternion: aided by velocity or air data where there are any, and VQF's otherwise."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.blocks import Block
from fusion.declarations import Envelope, Parameter, Signal, per_axis
from fusion.estimator import Estimator, Evidence, Measure, Misfit, Trials, Tuned, absent
from fusion.estimators.attitude.constants import CONSTANTS, tuning_of
from fusion.estimators.attitude.kalman import EARLIEST_S
from fusion.estimators.attitude.loop import AttitudeFilter
from fusion.findings import Finding, Findings, Kind
from fusion.maths.frames import GRAVITY
from fusion.maths.series import Series
from fusion.samples import STREAM_COLUMNS, Array

# What each value of `att_mode` means.
MODE_NAMES = (
    "IMU only",
    "coasting",
    "aided by air data",
    "aided by velocity",
    "aided by rotor drag",
    "at cruise speed",
)

_QUATERNION = tuple(f"att_q_{part}" for part in "wxyz")
_KALMAN = ("attitude.gyro_noise", "attitude.accel_noise")
_MISFIT_STEP_S = 0.5
LONGEST_LATENCY_S = 0.8  # The delay line has to hold a fix's age too.
_SHARE_WORTH_TELLING = 0.1
_WRONG_TILT_DEG = math.degrees(2.0 * CONSTANTS.trusted_tilt)
_WRONG_HEADING_DEG = math.degrees(2.0 * CONSTANTS.trusted_heading)

ATTITUDE_TRUSTED = Envelope("att_trusted", f"the tilt may be over {_WRONG_TILT_DEG:g}° off")
HEADING_DOUBT = f"the heading may be over {_WRONG_HEADING_DEG:g}° off"
GENTLE_FLIGHT = Envelope("att_gentle", "it needs small roll and little acceleration")

TILT = Measure("tilt", "attitude tilt", _QUATERNION, "attitude", "tilt")
_HEADING = Measure("heading", "attitude heading", _QUATERNION, "attitude", "heading")


def _velocity_misfit(log: Trials, parameters: Mapping[str, Any]) -> tuple[Array, Array]:
    """In m/s²: how the velocity changes, less what the IMU felt `attitude.velocity_latency` earlier."""
    estimates = log.run("attitude", parameters)
    t, w = estimates["t"], estimates["att_q_w"][:, None]
    axis = np.column_stack([estimates[f"att_q_{part}"] for part in "xyz"])
    force = log.imu(parameters).values[:, 3:]
    acceleration = force + 2.0 * np.cross(axis, np.cross(axis, force) + w * force) + (0.0, 0.0, GRAVITY)
    gains = np.nan_to_num(0.5 * (acceleration[1:] + acceleration[:-1]) * np.diff(t)[:, None])
    gained = Series(t[1:], np.cumsum(gains, axis=0).T)
    fixes = log.streams["velocity"]
    rest = Series(fixes.t, fixes.values.T - gained.at(fixes.t - parameters["attitude.velocity_latency"]))
    step_s = max(_MISFIT_STEP_S, rest.period_s)
    return fixes.t, np.linalg.norm(rest.values - rest.at(fixes.t - step_s), axis=0) / step_s


def _informed(evidence: Evidence) -> list[str]:
    """With no aid, a smoothed reference is VQF's own, and cannot judge it."""
    if evidence.attitude not in ("truth", "onboard") and "vel_n" not in evidence.columns:
        return []
    if "vel_n" in evidence.columns:
        return [*_KALMAN, "attitude.velocity_noise"]
    names = [*_KALMAN, "attitude.gustiness"] if "eas" in evidence.columns else ["attitude.tilt_time_constant"]
    return names + ["attitude.heading_time_constant"] * ("mag_x" in evidence.columns)


class Attitude(Estimator):
    name = "attitude"
    title = "Attitude"
    parameters = (
        Parameter(
            "attitude.aiding",
            "Aiding",
            "auto",
            "What may aid the attitude. Auto takes velocity where it is fresh, and air data otherwise.",
            choices=("auto", "velocity", "air", "none"),
        ),
        Parameter(
            "attitude.airframe",
            "Airframe",
            "any",
            "With no velocity, a multirotor's drag shows its tilt, and so does a wing's cruise speed.",
            choices=("any", "multirotor", "wing"),
        ),
        Parameter(
            "attitude.cruise_speed",
            "Cruise speed",
            0.0,
            "The speed assumed for a wing in flight that has no velocity or airspeed. 0 is off.",
            unit="m/s",
            minimum=0.0,
            maximum=100.0,
        ),
        Parameter(
            "attitude.find_latency", "Find latency", True, "A velocity latency left at 0 is found in flight."
        ),
        Parameter(
            "attitude.velocity_latency",
            "Velocity latency",
            0.0,
            "How old a velocity is at its stamp: 0.1 to 0.2 s straight from a GPS, 0 from an autopilot.",
            unit="s",
            minimum=EARLIEST_S,
            maximum=LONGEST_LATENCY_S,
        ),
        Parameter(
            "attitude.velocity_noise",
            "Velocity noise",
            0.035,
            "The least error of a velocity. Where the fixes scatter more, their scatter is used.",
            unit="m/s",
            minimum=0.005,
            maximum=5.0,
            logarithmic=True,
        ),
        Parameter(
            "attitude.gyro_noise",
            "Gyro noise",
            0.02,
            "The gyro's noise, beyond what its samples show. Higher trusts the aiding more.",
            unit="°/√s",
            minimum=0.001,
            maximum=5.0,
            logarithmic=True,
        ),
        Parameter(
            "attitude.accel_noise",
            "Accel. noise",
            0.025,
            "The accelerometer's noise, beyond what its samples show. Higher trusts the gyro more.",
            unit="m/s/√s",
            minimum=0.001,
            maximum=5.0,
            logarithmic=True,
        ),
        Parameter(
            "attitude.gustiness",
            "Gustiness",
            0.3,
            "How fast the wind changes. It counts only while air data aid the attitude.",
            unit="m/s/√s",
            minimum=0.01,
            maximum=10.0,
            logarithmic=True,
        ),
        Parameter(
            "attitude.minimum_airspeed",
            "Least airspeed",
            6.0,
            "Air data aid the attitude only above this airspeed, where the wing flies.",
            unit="m/s",
            minimum=0.5,
            maximum=50.0,
        ),
        Parameter(
            "attitude.coast",
            "Coast for",
            30.0,
            "How long the gyro carries the attitude through a loss of aiding, before VQF takes over.",
            unit="s",
            minimum=0.0,
            maximum=120.0,
        ),
        Parameter(
            "attitude.tilt_time_constant",
            "Tilt τ",
            3.0,
            "How long VQF averages the accelerometer to find down.",
            unit="s",
            minimum=0.1,
            maximum=100.0,
            logarithmic=True,
        ),
        Parameter(
            "attitude.heading_time_constant",
            "Heading τ",
            9.0,
            "How slowly VQF follows the magnetometer.",
            unit="s",
            minimum=0.1,
            maximum=300.0,
            logarithmic=True,
        ),
    )
    streams = ("mag", "air", "velocity", "duty")
    borrows = ("sideslip.latency",)
    outputs = (
        *(Signal(f"att_q_{part}", f"attitude q {part}", envelope=ATTITUDE_TRUSTED) for part in "wxyz"),
        Signal("att_mode", "attitude mode", optional=True),
        Signal("att_sigma_deg", "tilt uncertainty", "°", optional=True),
        *per_axis("att_bias_{}_deg_s", "gyro bias {}", "°/s", optional=True, envelope=ATTITUDE_TRUSTED),
        Signal("att_latency_s", "velocity latency", "s", optional=True),
        Signal("att_trusted", "attitude trusted", optional=True),
        Signal("att_gentle", "gentle flight", optional=True),
        Signal("att_steady", "steady flight", optional=True),
        Signal("att_heading_sigma_deg", "heading uncertainty", "°", optional=True),
        Signal("att_heading_trusted", "heading trusted", optional=True),
    )
    measures = (TILT, _HEADING)
    tuned = (
        Tuned(
            ("attitude.velocity_latency",),
            Misfit(
                "velocity's misfit",
                "m/s²",
                "This needs no truth: it is the delay at which the velocity changes as the IMU felt it.",
                _velocity_misfit,
            ),
            needs=("vel_n",),
            held={"attitude.find_latency": False},
            before=name,
        ),
        Tuned(
            (
                *_KALMAN,
                "attitude.aiding",
                "attitude.airframe",
                "attitude.cruise_speed",
                "attitude.velocity_noise",
                "attitude.gustiness",
                "attitude.minimum_airspeed",
                "attitude.coast",
                "attitude.tilt_time_constant",
            ),
            (TILT,),
            _informed,
        ),
        Tuned(("attitude.heading_time_constant",), (_HEADING,), _informed),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._filter = AttitudeFilter()

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        self._filter.update(block, tuning_of(self.settings), out)

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, *STREAM_COLUMNS["imu"])

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        found = Findings()
        has_velocity = not absent(columns, *STREAM_COLUMNS["velocity"])
        if absent(columns, *STREAM_COLUMNS["mag"]) and not has_velocity:
            found.assume(
                Kind.INPUTS,
                "With no magnetometer and no velocity, yaw has no north, and only its changes count.",
            )
        if distrust := self._distrust(has_velocity, whole=whole):
            found.warn(Kind.ENVELOPE, distrust)
        wanted = has_velocity and self.settings["attitude.aiding"] in ("auto", "velocity")
        if whole and wanted and not self._filter["aiding"]["taken"]:
            found.warn(
                Kind.ENVELOPE,
                f"The velocity was not used. Its samples must be under {CONSTANTS.fresh_s:g} s apart, and be "
                "stamped on the IMU's clock.",
            )
        return found

    def _distrust(self, has_velocity: bool, *, whole: bool) -> str:
        trust = self._filter["trust"]
        share = trust["untrusted_s"] / max(trust["total_s"], 1e-9)
        if (share < _SHARE_WORTH_TELLING) if whole else (trust["inside"][0] or not trust["total_s"]):
            return ""
        when = f"for {share:.0%} of the time" if whole else "now"
        if has_velocity:
            cause = "The IMU and its aids disagree, as with wrong axes, vibration or lost samples."
        else:
            cause = "With no velocity, held turns and vibration mislead the accelerometer."
        return f"The attitude is untrustworthy {when}: {ATTITUDE_TRUSTED.reason}. {cause}"
