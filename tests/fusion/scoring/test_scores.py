import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fusion
from fusion.estimators.user_filter import PITCH, QUATERNION, declare
from fusion.pipeline.registry import BUILT_IN
from fusion.samples import STREAM_COLUMNS, Table
from fusion.scoring.reference import build_reference
from fusion.scoring.scores import score_columns
from tests.fusion.logs import flown, without

T = np.arange(6000) / 100.0


def reference_of(t, rotations):
    streams = {
        "reference": Table(t, rotations.as_quat(scalar_first=True), STREAM_COLUMNS["reference"]),
        "mag": Table(t, np.ones((len(t), 3)), STREAM_COLUMNS["mag"]),
    }
    return build_reference(streams, fusion.Parameters({"euler.source": "nav"}))


def pitching(t, amplitude=10.0):
    return reference_of(t, Rotation.from_euler("y", amplitude * np.sin(2 * np.pi * t)[:, None], degrees=True))


@pytest.mark.parametrize("rate_hz", [25, 100, 333])
@pytest.mark.parametrize("lag_s", [-0.033, 0.004, 0.237])
def test_a_late_sine_has_the_closed_form_error_and_its_lag_despite_a_hole(rate_hz, lag_s):
    t = np.arange(60 * rate_hz) / rate_hz
    estimate = {"t": T, "theta_est_deg": 10.0 * np.sin(2 * np.pi * (T - lag_s))}
    score = score_columns(BUILT_IN, pitching(t[(t < 20) | (t > 30)]), estimate)["theta_est"]
    amplitude = 20.0 * abs(np.sin(np.pi * lag_s))
    assert score.rms_deg == pytest.approx(amplitude / np.sqrt(2), rel=0.01)
    assert score.worst_deg == pytest.approx(amplitude, rel=0.02)
    assert score.lag_s == pytest.approx(lag_s, abs=0.002)


@pytest.mark.parametrize(
    ("dies_s", "scored", "rms_deg"),
    # Held at its crest, the error is 10 (1 - sin), whose mean square is 150. Held level, it is 50.
    [(32.25, 0.5, np.sqrt(150 / 2)), (2.25, 0.0, np.sqrt(50))],
)
def test_a_filter_that_stops_giving_numbers_is_charged_for_the_rest(dies_s, scored, rms_deg):
    registry = BUILT_IN.extended(declare("mine", "mine", (), PITCH, "", None))
    pitch = np.where(dies_s + 0.005 > T, 10.0 * np.sin(2 * np.pi * T), np.nan)
    columns = {"t": T, "mine_pitch_deg": pitch, "theta_est_deg": pitch}
    scores = score_columns(registry, pitching(T), columns, 5.25, 59.25)
    assert scores["mine_pitch"].rms_deg == pytest.approx(rms_deg, rel=0.01)
    assert scores["mine_pitch"].scored == pytest.approx(scored, abs=0.001)
    if scored:
        assert scores["theta_est"].scored == pytest.approx(scored, abs=0.001)
        assert scores["theta_est"].rms_deg < 0.001


def test_a_quaternion_that_is_never_a_number_is_scored_as_level():
    registry = BUILT_IN.extended(declare("mine", "mine", (), QUATERNION, "", None))
    columns = {"t": T} | {f"mine_q_{part}": np.full(len(T), np.nan) for part in "wxyz"}
    score = score_columns(registry, pitching(T), columns)["mine_tilt"]
    assert (score.rms_deg, score.scored) == (pytest.approx(np.sqrt(50), rel=0.01), 0.0)


def test_a_still_signal_has_no_lag_and_one_spike_after_settling_is_the_worst():
    estimate = np.random.default_rng(0).normal(0.0, 0.5, len(T))
    estimate[[100, 3001]] = 50.0, -7.0
    score = score_columns(BUILT_IN, pitching(T, 0.0), {"t": T, "theta_est_deg": estimate})["theta_est"]
    assert (score.lag_s, score.worst_deg, score.worst_at_s) == (None, 7.0, 30.01)


def test_a_rotation_error_parts_into_tilt_and_heading():
    truth = Rotation.random(len(T), np.random.default_rng(1))
    error = Rotation.from_euler("ZY", [4.0, 3.0], degrees=True)
    estimate = error * truth
    names = ["att_q_w", "att_q_x", "att_q_y", "att_q_z", "yaw_deg", "pitch_deg", "roll_deg"]
    values = np.hstack([estimate.as_quat(scalar_first=True), estimate.as_euler("ZYX", degrees=True)])
    scores = score_columns(
        BUILT_IN, reference_of(T, truth), {"t": T, **dict(zip(names, values.T, strict=True))}
    )
    expected = {"tilt": 3.0, "heading": 4.0, "euler": np.degrees(error.magnitude())}
    assert {name: score.rms_deg for name, score in scores.items()} == pytest.approx(expected, abs=1e-3)


def test_the_reference_falls_back_and_says_so():
    log = flown("glider")
    assert "not truth" not in fusion.score(log).reference
    for removed, kind in [
        (["reference"], "smoothed"),
        (["reference", "velocity", "air"], "onboard"),
        (["reference", "velocity", "air", "onboard"], "smoothed"),
    ]:
        scores = fusion.score(without(log, "reference_beta", *removed))
        assert scores["tilt"].against == kind
        assert scores.reference.count("not truth") == 2 - ("air" in removed)
        assert "air" in removed or scores["beta_a"].against == "smoothed"


@pytest.mark.parametrize("blank", [[], [0, 2, 4, 5]])
def test_the_smoothed_pitch_follows_the_true_one_with_no_lag(blank):
    pitch, rate, zero = 0.2 * np.sin(2 * np.pi * T), 0.4 * np.pi * np.cos(2 * np.pi * T), 0.0 * T
    values = np.column_stack([zero, rate + 0.005, zero, 9.81 * np.sin(pitch), zero, -9.81 * np.cos(pitch)])
    values[:, blank] = np.nan
    reference = build_reference({"imu": Table(T, values, STREAM_COLUMNS["imu"])}, fusion.Parameters())
    score = score_columns(BUILT_IN, reference, {"t": T, "theta_est_deg": np.degrees(pitch)})["theta_est"]
    assert score.rms_deg < 0.4
    assert abs(score.lag_s) < 0.006
