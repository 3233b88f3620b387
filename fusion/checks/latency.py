"""A velocity or air data that are later than the estimators take them to be."""

from collections.abc import Iterator

import numpy as np

from fusion.checks.examination import Examination, graded
from fusion.checks.gyro_bias import unbiased_replay
from fusion.estimators.attitude.estimator import LONGEST_LATENCY_S
from fusion.estimators.attitude.kalman import EARLIEST_S, LATEST_S
from fusion.findings import Finding, Kind, fault
from fusion.log import Log
from fusion.maths.frames import GRAVITY
from fusion.pipeline.batch import fuse_some
from fusion.samples import present_columns

_NOTED_S = 0.06
_COSTLY_DEG = 0.25


def check(examination: Examination) -> Iterator[Finding]:
    columns = present_columns(examination.streams)
    if "vel_n" in columns and examination.parameters["attitude.aiding"] in ("auto", "velocity"):
        yield from _velocity(examination)
    if {"beta", "eas", "vel_n"} <= columns and not examination.has_fault("attitude.velocity_latency"):
        yield from _air_data(examination)


def _velocity(examination: Examination) -> Iterator[Finding]:
    parameters, replay = examination.parameters, examination.shared(unbiased_replay)
    latency_s, given_s = replay.latency_s, parameters["attitude.velocity_latency"]
    if abs(latency_s - given_s) < _NOTED_S:
        return
    found = parameters["attitude.find_latency"] and not given_s and EARLIEST_S < latency_s < LATEST_S
    # The misfit is a velocity, gained over about a second by the tilt that would explain it.
    cost_deg = np.degrees(np.ptp(replay.misfits(latencies_s=[given_s, latency_s])) / GRAVITY)
    text = (
        f"The velocity is {abs(latency_s):.2f} s {'later' if latency_s > 0 else 'earlier'} than the IMU. "
        + (
            "The attitude finds that in flight, but settles sooner if it is told."
            if found
            else f"Taken as {given_s:g} s late, it costs about {cost_deg:.1f}° of tilt."
        )
    )
    cure = {"attitude.velocity_latency": f"{latency_s:.2f}"}
    if not EARLIEST_S <= latency_s <= LONGEST_LATENCY_S:
        text += " That is too much to allow for, so correct its time stamps or do not use it."
        cure = {"attitude.aiding": "air"}
    text += " For a GPS, see ArduPilot's GPS1_DELAY_MS or PX4's EKF2_GPS_DELAY."
    yield graded(fault(Kind.LATENCY, text, cure=cure), not found and cost_deg > _COSTLY_DEG)


def _air_data(examination: Examination) -> Iterator[Finding]:
    parameters, step_s = examination.parameters, examination.period_s * examination.thinning
    finding = parameters.replace({"sideslip.latency": 0.0, "sideslip.find_latency": True})
    known = examination.estimates.tables if examination.thinning == 1 else None
    names = ["sideslip"] if known else ["attitude", "sideslip"]
    found = fuse_some(Log(examination.streams), finding, names, known=known, every=examination.thinning)
    latencies = found["air_latency_s"][np.isfinite(found["air_latency_s"])]
    given_s = parameters["sideslip.latency"]
    if not len(latencies) or not latencies[-1] or abs(latencies[-1] - given_s) < _NOTED_S:
        return
    latency_s, finds = latencies[-1], parameters["sideslip.find_latency"] and not given_s
    beta_deg = found["beta_fb_deg"][np.isfinite(found["beta_fb_deg"])]
    shift = min(max(1, round(abs(latency_s - given_s) / step_s)), len(beta_deg) - 1)
    cost_deg = float(np.std(beta_deg[shift:] - beta_deg[:-shift])) if shift > 0 else 0.0
    text = f"The air data are {latency_s:.2f} s later than the IMU. " + (
        "The sideslip finds that in flight, but settles sooner if it is told."
        if finds
        else f"Taken as {given_s:g} s late, they cost about {cost_deg:.1f}° of sideslip."
    )
    cure = {"sideslip.latency": f"{latency_s:.3f}"}
    yield graded(fault(Kind.LATENCY, text, cure=cure), not finds and cost_deg > _COSTLY_DEG)
