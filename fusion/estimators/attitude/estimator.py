"""The full attitude quaternion: aided by velocity or air data where there are any, and VQF's otherwise."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.blocks import Block
from fusion.declarations import Parameter, Signal, per_axis
from fusion.estimator import Estimator, absent
from fusion.estimators.attitude.aided import AidedAttitude
from fusion.estimators.attitude.supervisor import FRESH_S
from fusion.estimators.attitude.unaided import UnaidedAttitude
from fusion.findings import Finding, Kind, fault, note
from fusion.judging import Evidence, Measure, Misfit, Trials, Tuned
from fusion.maths.delay_line import LONGEST_DELAY_S
from fusion.maths.frames import GRAVITY
from fusion.maths.series import Series
from fusion.samples import STREAM_COLUMNS, Array

# What each value of `att_mode` means.
MODE_NAMES = ("IMU only", "coasting", "aided by air data", "aided by velocity")

_QUATERNION = tuple(f"att_q_{part}" for part in "wxyz")
_KALMAN = ("attitude.gyro_noise", "attitude.accel_noise")
_MISFIT_STEP_S = 0.5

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
    """A smoothed reference cannot judge an estimator that knows more than it does."""
    if evidence.attitude not in ("truth", "onboard"):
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
            "attitude.velocity_latency",
            "Velocity latency",
            0.0,
            "How old a velocity is at its stamp: 0.1 to 0.2 s straight from a GPS, 0 from an autopilot.",
            unit="s",
            minimum=0.0,
            maximum=LONGEST_DELAY_S / 2,
        ),
        Parameter(
            "attitude.velocity_noise",
            "Velocity noise",
            0.1,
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
            0.02,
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
            10.0,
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
    streams = ("mag", "air", "velocity")
    borrows = ("sideslip.latency",)
    outputs = (
        *(Signal(f"att_q_{part}", f"attitude q {part}") for part in "wxyz"),
        Signal("att_mode", "attitude mode", optional=True),
        Signal("att_sigma_deg", "tilt uncertainty", "°", optional=True),
        *per_axis("att_bias_{}_deg_s", "gyro bias {}", "°/s", optional=True),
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
            before=name,
        ),
        Tuned(
            (
                *_KALMAN,
                "attitude.aiding",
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
        self._unaided = UnaidedAttitude()
        self._aided = AidedAttitude()

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        settings = self.settings
        unaided = self._unaided.update(
            block, settings["attitude.tilt_time_constant"], settings["attitude.heading_time_constant"]
        )
        aiding = {
            "use_velocity": settings["attitude.aiding"] in ("auto", "velocity"),
            "use_air": settings["attitude.aiding"] in ("auto", "air"),
            "velocity_latency_s": settings["attitude.velocity_latency"],
            "air_latency_s": settings["sideslip.latency"],
            "velocity_noise": settings["attitude.velocity_noise"],
            "gyro_noise": math.radians(settings["attitude.gyro_noise"]),
            "accel_noise": settings["attitude.accel_noise"],
            "gustiness": settings["attitude.gustiness"],
            "minimum_airspeed": settings["attitude.minimum_airspeed"],
            "coast_s": settings["attitude.coast"],
        }
        self._aided.update(block, unaided, aiding, out)

    def lacks(self, columns: Set[str]) -> list[str]:
        return absent(columns, *STREAM_COLUMNS["imu"])

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        if absent(columns, *STREAM_COLUMNS["mag"]) and absent(columns, *STREAM_COLUMNS["velocity"]):
            text = "With no magnetometer and no velocity, yaw counts from the heading at the start."
            return [note(Kind.INPUTS, text)]
        if not whole or absent(columns, *STREAM_COLUMNS["velocity"]):
            return []
        if self.settings["attitude.aiding"] in ("auto", "velocity") and not self._aided.fixes_taken:
            text = (
                f"The velocity was not used: that takes fixes under {FRESH_S:g} s apart, on the IMU's clock, "
                "that change as the accelerometer feels."
            )
            return [fault(Kind.ENVELOPE, text)]
        if self._aided.restarts > 1:
            text = (
                f"The velocity disagreed with the IMU, so the filter started again {self._aided.restarts} "
                "times. Check attitude.velocity_latency, which `gyrodeck tune` finds, and the sensor set-up."
            )
            return [fault(Kind.ENVELOPE, text)]
        return []
