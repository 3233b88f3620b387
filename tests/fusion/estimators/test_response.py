"""Each drawn response against a sine run through the estimator itself."""

import math

import numpy as np
import pytest

from fusion.estimators.observer import sway_error_rad
from fusion.log import Log
from fusion.maths.frames import GRAVITY
from fusion.pipeline.batch import fuse
from fusion.pipeline.parameters import Parameters
from fusion.pipeline.registry import BUILT_IN
from fusion.samples import Table, split_streams

SIZE = 1e-3  # rad: small, so that the estimators are linear.
SETTINGS = Parameters(
    {
        "observer.omega0": 2.0,
        "offsets.f_cut": 0.3,
        "sideslip.time_constant": 0.5,
        "offsets.as_published": True,
    }
)
STILL = dict.fromkeys(
    (
        "gyro_x",
        "gyro_y",
        "gyro_z",
        "accel_x",
        "accel_y",
        "alpha",
        "beta",
        "vel_e",
        "vel_d",
        "q_x",
        "q_y",
        "q_z",
    ),
    0.0,
) | {"accel_z": -GRAVITY, "duty": 0.5, "eas": 30.0, "vel_n": 30.0, "q_w": 1.0}


def measured_gain(column, scale, output, hz, rate_hz):
    t = np.arange(30 * rate_hz) / rate_hz
    columns = STILL | {column: scale * SIZE * np.sin(math.tau * hz * t)}
    values = np.column_stack([np.broadcast_to(each, t.shape) for each in columns.values()])
    estimates = fuse(Log(split_streams(Table(t, values, tuple(columns)))), SETTINGS)
    late = estimates.t >= 20.0
    return 2j * np.mean(np.radians(estimates[output][late]) * np.exp(-1j * math.tau * hz * t[late])) / SIZE


@pytest.mark.parametrize(("hz", "rate_hz"), [(0.4, 50), (6.1, 50), (2.0, 200)])
@pytest.mark.parametrize(
    ("name", "column", "scale", "output"),
    [
        ("complementary", "accel_x", GRAVITY, "theta_est_deg"),
        ("fir", "accel_x", GRAVITY, "theta_fir_deg"),
        ("offsets", "gyro_y", 1.0, "offset_deg_s"),
        ("observer", "accel_y", -GRAVITY, "obs_roll_deg"),
        ("butterworth", "beta", 1.0, "beta_a_deg"),
        ("b1", "beta", 1.0, "beta_b1_deg"),
    ],
)
def test_gain_and_phase_are_the_estimators(name, column, scale, output, hz, rate_hz):
    drawn = BUILT_IN.responses[name].gains(SETTINGS, np.array([hz]), rate_hz)[0]
    assert measured_gain(column, scale, output, hz, rate_hz) == pytest.approx(drawn, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "output"), [("complementary", "theta_est_deg"), ("observer", "obs_pitch_deg")]
)
def test_the_gyro_takes_the_complement(name, output):
    hz, rate_hz = 0.4, 50
    integral = 1 / (2j * rate_hz * math.tan(math.pi * hz / rate_hz))  # The trapezoidal rule's.
    drawn = 1 - BUILT_IN.responses[name].gains(SETTINGS, np.array([hz]), rate_hz)[0]
    assert measured_gain("gyro_y", 1.0, output, hz, rate_hz) == pytest.approx(drawn * integral, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "rate_hz", "delay_s"),
    [
        ("complementary", 50, 0.02 * (1 - 0.049023) / 0.049023),
        ("fir", 50, 0.2),
        ("butterworth", 1000, 0.208),
        ("observer", 50, 0.0),
        ("b1", 1000, 2.0),
    ],
)
def test_delay(name, rate_hz, delay_s):
    assert BUILT_IN.responses[name].delay_s(Parameters(), rate_hz) == pytest.approx(delay_s, abs=1e-3)


@pytest.mark.parametrize("each", BUILT_IN.responses.values(), ids=BUILT_IN.responses)
def test_a_cutoff_gives_its_parameter_back(each):
    assert each.value_for(each.cutoff_hz(SETTINGS)) == pytest.approx(SETTINGS[each.parameter.name])


def test_the_papers_sway_error():
    omega0 = math.radians(1.0) / (2 * 0.7 * 0.1)
    assert np.degrees(sway_error_rad(1.0, 0.1, np.array([omega0]), 0.7)) == pytest.approx(1.004, abs=1e-3)
