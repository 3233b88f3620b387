"""Sideslip compensated by inertial velocity (Yanagihara, Nagayasu and Motoda, NAL TR-1305).

Method A low-passes the measured angle, and lags. The B methods low-pass the wind in the world frame
instead, where it changes slowly, and take the quick motion from the inertial velocity. Our
aligned method is B2 with the late air data set against the inertial state of their own moment.
"""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from fusion.declarations import Parameter, Signal
from fusion.estimator import Estimator, absent
from fusion.estimators.sideslip.flow_angles import BATCH
from fusion.estimators.sideslip.navigation import new_navigation
from fusion.estimators.sideslip.wind import (
    METHODS,
    NO_AIRSPEED,
    NO_BETA,
    STALE_NAVIGATION,
    TOO_SLOW,
    new_wind_state,
    run_wind,
)
from fusion.maths.delay_line import LONGEST_DELAY_S
from fusion.pipeline.aligner import Block
from fusion.samples import STREAM_COLUMNS, Array

_PAUSES = {
    NO_BETA: "no fresh measured β",
    NO_AIRSPEED: "no fresh airspeed",
    TOO_SLOW: "the airspeed is below sideslip.minimum_airspeed",
    STALE_NAVIGATION: "the navigation is stale",
}


class Sideslip(Estimator):
    name = "sideslip"
    title = "Sideslip"
    parameters = (
        Parameter(
            "sideslip.cutoff",
            "Butterworth cutoff",
            2.0,
            "The cutoff of the 4th-order Butterworth. Keep it well below the boom's ringing.",
            unit="Hz",
            minimum=0.02,
            maximum=40.0,
            logarithmic=True,
        ),
        Parameter(
            "sideslip.time_constant",
            "B1 time constant",
            2.0,
            "The lag with which method B1 follows the wind.",
            unit="s",
            minimum=0.01,
            maximum=100.0,
            logarithmic=True,
        ),
        Parameter(
            "sideslip.latency",
            "Air-data latency",
            0.0,
            "How late the air data are: dead time and lag together. `gyrodeck tune` finds it.",
            unit="s",
            minimum=0.0,
            maximum=LONGEST_DELAY_S,
        ),
        Parameter(
            "sideslip.method",
            "Method",
            "aligned",
            "The method behind β_FB, α_FB and the wind.",
            choices=METHODS,
        ),
        Parameter(
            "sideslip.minimum_airspeed",
            "Least airspeed",
            3.0,
            "Below this airspeed a vane or probe means nothing, so nothing is put out.",
            unit="m/s",
            minimum=0.1,
            maximum=50.0,
        ),
    )
    borrows = ("attitude.velocity_latency",)
    streams = ("air", "velocity", "onboard")
    upstream = ("attitude",)
    outputs = (
        Signal("beta_m_deg", "β_m", "°"),
        Signal("beta_a_deg", "β A", "°"),
        Signal("beta_b1_deg", "β B1", "°"),
        Signal("beta_b2_deg", "β B2", "°"),
        Signal("beta_fb_deg", "β_FB", "°"),
        Signal("alpha_fb_deg", "α_FB", "°"),
        Signal("wind_n", "wind north", "m/s"),
        Signal("wind_e", "wind east", "m/s"),
        Signal("wind_d", "wind down", "m/s"),
        Signal("beta_aligned_deg", "β aligned", "°", optional=True),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._navigation = new_navigation()
        self._state = new_wind_state()

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        settings = (
            self.settings["sideslip.cutoff"],
            self.settings["sideslip.time_constant"],
            self.settings["sideslip.minimum_airspeed"],
            self.settings["sideslip.latency"],
            self.settings["attitude.velocity_latency"],
            METHODS.index(self.settings["sideslip.method"]),
        )
        sides = (block.side["air"].arrays, block.side["onboard"].arrays, block.side["velocity"].arrays)
        run_wind(
            block.t,
            block.dt,
            block.imu,
            upstream["attitude"],
            sides,
            settings,
            self._navigation,
            self._state,
            np.zeros(1, BATCH),
            out,
        )

    def lacks(self, columns: Set[str]) -> list[str]:
        return ["beta", *self._lacking_for_wind(columns)] if "beta" not in columns else []

    def remarks(self, columns: Set[str], *, whole: bool) -> list[str]:
        remarks = []
        missing = self._lacking_for_wind(columns)
        if missing:
            remarks.append(f"Only β_m and method A run: the others need {', '.join(missing)}.")
        else:
            if "pressure" not in columns:
                remarks.append("With no pressure, true airspeed is taken to equal EAS.")
            elif "temperature" not in columns:
                remarks.append("With no air temperature, the standard atmosphere's is used.")
            if "alpha" not in columns:
                remarks.append("With no measured α, it is taken as zero and α_FB is left empty.")
        paused_s = self._state["seconds_by_status"][0]
        for status, reason in _PAUSES.items():
            if missing and status in (NO_AIRSPEED, STALE_NAVIGATION):
                continue
            if whole and paused_s[status] >= 0.5:
                remarks.append(f"No β_FB for {paused_s[status]:.1f} s: {reason}.")
            elif not whole and self._state["status"][0] == status:
                remarks.append(f"No β_FB now: {reason}.")
        return remarks

    @staticmethod
    def _lacking_for_wind(columns: Set[str]) -> list[str]:
        attitude = (
            absent(columns, *STREAM_COLUMNS["onboard"]) if absent(columns, *STREAM_COLUMNS["imu"]) else []
        )
        return absent(columns, "eas", *STREAM_COLUMNS["velocity"]) + attitude
