"""Sideslip compensated by inertial velocity (Yanagihara, Nagayasu and Motoda, NAL TR-1305).

Method A low-passes the measured angle, and lags. The B methods low-pass the wind in the world frame
instead, where it changes slowly, and take the quick motion from the inertial velocity. Our
aligned method is B2 with the late air data set against the inertial state of their own moment.
"""

import math
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from fusion.blocks import Block
from fusion.declarations import Envelope, Parameter, Signal, per_axis
from fusion.estimator import (
    Estimator,
    Evidence,
    Gains,
    Measure,
    Misfit,
    Response,
    Trials,
    Tuned,
    absent,
    lag_gains,
)
from fusion.estimators.attitude.estimator import TILT
from fusion.estimators.sideslip.choice import ATTITUDES
from fusion.estimators.sideslip.navigation import Fixes, new_navigation
from fusion.estimators.sideslip.wind import (
    METHODS,
    NO_AIRSPEED,
    NO_BETA,
    NOT_FLYING,
    OURS,
    POOR_ONBOARD,
    STALE_NAVIGATION,
    TOO_SLOW,
    Settings,
    new_wind_state,
    run_wind,
)
from fusion.findings import Finding, Findings, Kind
from fusion.maths.delay_line import LONGEST_DELAY_S
from fusion.maths.filters import BUTTERWORTH_DAMPING, HIGHEST_CUTOFF_IN_RATES
from fusion.maths.series import Series
from fusion.samples import STREAM_COLUMNS, Array

_PAUSES = {
    NO_BETA: "no fresh measured β",
    NO_AIRSPEED: "no fresh airspeed",
    TOO_SLOW: "the airspeed is below sideslip.minimum_airspeed",
    STALE_NAVIGATION: "the navigation is stale",
    NOT_FLYING: "the wing is not flying",
}
_ENVELOPE = Envelope("beta_trusted", "the attitude or the wind is not known well enough")
_ALPHA_ENVELOPE = Envelope("alpha_trusted", f"{_ENVELOPE.reason}; with no vane, α misses gusts")
_LATENCY, _AS_GIVEN = ("sideslip.latency",), {"sideslip.find_latency": False}
_WIND_INPUTS = ("eas", "vel_n")
_MISFIT_STEP_S = 0.1
# Fixed, so that the delay found does not hang on the user's choice of filter.
_MISFIT_SETTINGS = {"sideslip.method": "aligned", "sideslip.cutoff": 1.0}


def _butterworth_gains(cutoff_hz: float, _parameters: Mapping[str, Any], hz: Array, dt: float) -> Gains:
    s = 1j * np.tan(math.pi * hz * dt) / math.tan(math.pi * min(cutoff_hz * dt, HIGHEST_CUTOFF_IN_RATES))
    first, second = (s * s + damping * s + 1.0 for damping in BUTTERWORTH_DAMPING)
    return 1.0 / (first * second)


def _wind_changes(log: Trials, parameters: Mapping[str, Any]) -> tuple[Array, Array]:
    """In m/s². With a wrong latency, every turn of the aircraft shows as a change in the wind."""
    estimates = log.run("sideslip", {**parameters, **_MISFIT_SETTINGS})
    wind = Series(estimates["t"], np.array([estimates[f"wind_{axis}"] for axis in "ned"]))
    changes = wind.values - wind.at(wind.t - _MISFIT_STEP_S)
    return wind.t, np.linalg.norm(changes, axis=0) / _MISFIT_STEP_S


_UNSTEADY_WIND = Misfit(
    "wind's unsteadiness",
    "m/s²",
    "This needs no truth: it is the delay that makes the wind steadiest.",
    _wind_changes,
    if_shallow="Gusts outweigh the manoeuvres, and the aircraft's answer to them can put {} some tens of "
    "milliseconds off. Fly brisk rudder doublets in calmer air.",
)


def _with_wind(logs: Sequence[Evidence]) -> list[Evidence]:
    return [log for log in logs if {"beta", *_WIND_INPUTS} <= log.columns]


def _needs_outside_attitude(log: Evidence) -> str:
    reason = "the log needs beta, eas and a velocity, or else a true or onboard attitude"
    return reason if log.attitude == "smoothed" else ""


def _informed(log: Evidence) -> tuple[str, ...]:
    return ("sideslip.cutoff", "sideslip.time_constant") if log.beta == "truth" else ()


_MEASURED, _A, _B1, _B2, _FEEDBACK, _ALIGNED = _BETAS = (
    Signal("beta_m_deg", "β_m", "°", hue="grey"),
    Signal("beta_a_deg", "β A", "°", hue="orange"),
    Signal("beta_b1_deg", "β B1", "°", hue="green", envelope=_ENVELOPE),
    Signal("beta_b2_deg", "β B2", "°", hue="purple", envelope=_ENVELOPE),
    Signal("beta_fb_deg", "β_FB", "°", hue="blue", envelope=_ENVELOPE),
    Signal("beta_aligned_deg", "β aligned", "°", optional=True, hue="blue", envelope=_ENVELOPE),
)


def _scored(*betas: Signal) -> tuple[Measure, ...]:
    return tuple(Measure.of(beta, "beta") for beta in betas)


class Sideslip(Estimator):
    name = "sideslip"
    title = "Sideslip"
    parameters = (
        Parameter(
            "sideslip.cutoff",
            "Butterworth cutoff",
            2.0,
            "The cutoff of the 4th-order Butterworth. Keep it well below the boom's ringing. "
            "With no vane, it sets how quickly gusts are followed.",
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
            "How late the air data are: dead time and lag together.",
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
        Parameter(
            "sideslip.find_latency", "Find latency", True, "An air-data latency left at 0 is found in flight."
        ),
        Parameter(
            "sideslip.attitude",
            "Attitude",
            "auto",
            "Whose attitude the wind uses. Auto takes the onboard one, unless ours shows it to be poor.",
            choices=ATTITUDES,
        ),
    )
    borrows = ("attitude.velocity_latency", "attitude.minimum_airspeed")
    streams = ("air", "velocity", "onboard")
    upstream = ("attitude",)
    outputs = (
        *_BETAS[:-1],
        Signal("alpha_fb_deg", "α_FB", "°", hue="blue", envelope=_ALPHA_ENVELOPE),
        *per_axis("wind_{0[0]}", "wind {}", "m/s", ("north", "east", "down"), envelope=_ENVELOPE),
        _ALIGNED,
        Signal("beta_sigma_deg", "β uncertainty", "°", optional=True),
        Signal("air_latency_s", "air-data latency", "s", optional=True),
        Signal(_ENVELOPE.column, "sideslip trusted", optional=True),
        Signal(_ALPHA_ENVELOPE.column, "α trusted", optional=True),
        Signal("wind_speed", "wind speed", "m/s", optional=True, hue="purple", envelope=_ENVELOPE),
        Signal(
            "wind_from_deg", "wind from", "°", optional=True, hue="yellow", wraps=True, envelope=_ENVELOPE
        ),
    )
    responses = (
        Response("butterworth", "Butterworth", parameters[0], _MEASURED.name, "beta", _butterworth_gains),
        Response("b1", "B1 lag", parameters[1], _MEASURED.name, "beta", lag_gains),
    )
    measures = _scored(_MEASURED, _A, _B1, _B2, _ALIGNED, _FEEDBACK)
    # Air data aid the attitude too, so their latency is found first.
    tuned = (
        Tuned(
            _LATENCY,
            (TILT,),
            applies=lambda logs, _: not _with_wind(logs),
            needs=("eas",),
            obstacle=_needs_outside_attitude,
            before="attitude",
            held=_AS_GIVEN,
        ),
        Tuned(
            _LATENCY,
            _UNSTEADY_WIND,
            applies=lambda logs, _: any(log.beta != "truth" for log in _with_wind(logs)),
            needs=_WIND_INPUTS,
            before="attitude",
            held=_AS_GIVEN,
        ),
        Tuned(_LATENCY, _scored(_ALIGNED), needs=_WIND_INPUTS, before="attitude", held=_AS_GIVEN),
        Tuned(("sideslip.time_constant",), _scored(_B1), _informed, needs=_WIND_INPUTS),
        Tuned(("sideslip.cutoff",), _scored(_B2), _informed, lambda _, now: now["sideslip.method"] == "b1"),
        Tuned(
            ("sideslip.cutoff",),
            _scored(_A),
            _informed,
            lambda logs, _: all(absent(log.columns, *_WIND_INPUTS) for log in logs),
        ),
        Tuned(
            ("sideslip.cutoff", "sideslip.method", "sideslip.minimum_airspeed"), _scored(_FEEDBACK), _informed
        ),
    )

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        self._navigation = new_navigation()
        self._state = new_wind_state()

    def update(self, block: Block, upstream: Mapping[str, Array], out: Array) -> None:
        settings = Settings(
            self.settings["sideslip.cutoff"],
            self.settings["sideslip.time_constant"],
            self.settings["sideslip.minimum_airspeed"],
            self.settings["sideslip.latency"],
            METHODS.index(self.settings["sideslip.method"]),
            self.settings["sideslip.find_latency"] and self.settings["sideslip.latency"] == 0.0,
            self.settings["attitude.minimum_airspeed"],
        )
        air, onboard, velocity = (block.side[name].arrays for name in ("air", "onboard", "velocity"))
        whose = ATTITUDES.index(self.settings["sideslip.attitude"])
        latency_s = self.settings["attitude.velocity_latency"]
        fixes = Fixes(upstream["attitude"], onboard, velocity, latency_s, whose)
        run_wind(block.coasting, air, fixes, settings, self._navigation, self._state, out)

    def lacks(self, columns: Set[str]) -> list[str]:
        """A vane is enough for some output. Without one, the estimate needs all the rest."""
        missing = self._lacking_for_wind(columns) + absent(columns, "accel_y")
        return ["beta", *missing] if "beta" not in columns and missing else []

    def findings(self, columns: Set[str], *, whole: bool) -> list[Finding]:
        found = Findings()
        missing = self._lacking_for_wind(columns)
        if missing:
            found.assume(Kind.INPUTS, f"Only β_m and method A run: the others need {', '.join(missing)}.")
        else:
            if "beta" not in columns:
                found.assume(
                    Kind.INPUTS,
                    "With no vane, β, α and the wind are estimates from airspeed, velocity and side force.",
                )
            elif "alpha" not in columns:
                found.assume(Kind.INPUTS, "With no measured α, it is taken as zero and α_FB is left empty.")
            if "pressure" not in columns:
                found.assume(Kind.INPUTS, "With no pressure, true airspeed is taken to equal EAS.")
            elif "temperature" not in columns:
                found.assume(Kind.INPUTS, "With no air temperature, the standard atmosphere's is used.")
            if not absent(columns, *STREAM_COLUMNS["imu"], *STREAM_COLUMNS["onboard"]):
                self._tell_attitude(found, whole=whole)
        paused_s = self._state["seconds_by_status"][0]
        for status, reason in _PAUSES.items():
            if missing and status in (NO_AIRSPEED, STALE_NAVIGATION):
                continue
            if whole and paused_s[status] >= 0.5:
                found.warn(Kind.ENVELOPE, f"No β_FB for {paused_s[status]:.1f} s: {reason}.")
            elif not whole and self._state["status"][0] == status:
                found.warn(Kind.ENVELOPE, f"No β_FB now: {reason}.")
        return found

    def _tell_attitude(self, found: Findings, *, whole: bool) -> None:
        seconds = self._state["seconds_by_attitude"][0]
        if not seconds.any():
            return
        shares = seconds / seconds.sum() if whole else np.arange(len(seconds)) == self._state["attitude"][0]

        def when(which: int) -> str:
            return f" for {shares[which]:.0%} of the time" if shares[which] < 0.995 else ""

        chosen = self.settings["sideslip.attitude"] == "auto"
        if shares[POOR_ONBOARD] >= 0.01 and not chosen:
            found.warn(
                Kind.ENVELOPE,
                f"The wind uses the onboard attitude, which is poor{when(POOR_ONBOARD)}. "
                "Set sideslip.attitude=auto to use Gyrodeck's there.",
            )
        elif shares[OURS] >= 0.01:
            why = ", since the onboard one is poor or missing" if chosen else ""
            found.assume(Kind.INPUTS, f"The wind uses Gyrodeck's attitude{when(OURS)}{why}.")
        else:
            found.assume(Kind.INPUTS, "The wind uses the onboard attitude.")

    def _lacking_for_wind(self, columns: Set[str]) -> list[str]:
        ours, onboard = (absent(columns, *STREAM_COLUMNS[name]) for name in ("imu", "onboard"))
        either = onboard if ours else []
        attitude = {"auto": either, "onboard": onboard, "estimate": ours}[self.settings["sideslip.attitude"]]
        return absent(columns, "eas", *STREAM_COLUMNS["velocity"]) + attitude
