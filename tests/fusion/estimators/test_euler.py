import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import recordings
from fusion import fuse, score
from tests.fusion.made import log_of, quaternion_columns
from tests.fusion.trials import largest_step_deg


def angles(rotation, band=5, prefix=""):
    log = log_of(np.arange(len(rotation)) / 100, **quaternion_columns("q_", rotation))
    estimates = fuse(log, {"euler.source": "nav", "euler.vertical_band": band})
    return np.column_stack([estimates[f"{prefix}{name}_deg"] for name in ("yaw", "pitch", "roll")])


def rebuild_error_deg(triples, rotation):
    return np.degrees((Rotation.from_euler("ZYX", triples, degrees=True).inv() * rotation).magnitude())


def loop(miss_deg):
    pitch = Rotation.from_euler("y", np.arange(0, 360, 0.05)[:, None], degrees=True)
    return Rotation.from_euler("ZX", [30, miss_deg], degrees=True) * pitch


def test_roll_through_90_where_the_traditional_form_chatters():
    roll = 60 + np.arange(2000) * 0.03 + np.random.default_rng(0).normal(0, 1, 2000)
    rotation = Rotation.from_euler("x", roll[:, None], degrees=True)
    np.testing.assert_allclose(angles(rotation)[:, 2], roll, atol=1e-9)
    assert np.sum(np.abs(np.diff(angles(rotation, prefix="traditional_")[:, 2])) > 170) > 10


@pytest.mark.parametrize("band", [0, 5])
def test_an_exact_loop_runs_pitch_round_while_roll_and_yaw_stay(band):
    yaw, pitch, roll = angles(loop(0), band).T
    np.testing.assert_allclose(np.unwrap(pitch, period=360), np.arange(0, 360, 0.05), atol=1e-5)
    np.testing.assert_allclose(roll, 0, atol=1e-6)
    np.testing.assert_allclose(yaw, 30, atol=1e-6)


def test_with_no_band_a_near_miss_swings_roll_and_never_passes_the_vertical():
    _, pitch, roll = angles(loop(0.2), band=0).T
    assert np.abs(pitch).max() < 90
    assert np.abs(roll).max() > 179


@pytest.mark.parametrize("miss", [0.2, 1, 2, 3])
def test_the_band_carries_a_miss_through_with_no_step(miss):
    rotation = loop(miss)
    triples = angles(rotation)
    assert np.unwrap(triples[:, 1], period=360)[-1] == pytest.approx(360, abs=0.1)
    error = rebuild_error_deg(triples, rotation)
    outside = np.abs(np.degrees(np.arcsin(rotation.apply([1, 0, 0])[:, 2]))) < 85
    assert error[outside].max() < 1e-8
    assert error.max() <= 2 * miss
    assert np.abs(np.diff(np.unwrap(triples, period=360, axis=0), axis=0)).max() < 5


def test_any_attitude_is_rebuilt_exactly_including_half_turns():
    corners = Rotation.from_euler("ZYX", [[0, 0, 0], [180, 0, 0], [0, 0, 180], [180, 0, 180]], degrees=True)
    rotation = Rotation.concatenate([corners, Rotation.random(2000, 4)])
    triples = angles(rotation, band=0)
    assert rebuild_error_deg(triples, rotation).max() < 1e-8
    assert np.abs(triples).max() <= 180


def hover(t):
    """Yaw, pitch and roll in hover, and the aeroplane's attitude. The nose leans by up to 37°."""
    triples = np.column_stack([20 * t - 170, 30 * np.sin(1.3 * t), 22 * np.sin(2 * t)])
    return triples, Rotation.from_euler("ZYX", triples, degrees=True) * Rotation.from_euler("y", np.pi / 2)


@pytest.mark.parametrize(("prefix", "stream"), [("q_", "onboard"), ("ref_q_", "reference")])
def test_a_log_of_one_attitude_gets_its_hover_angles_and_no_score(prefix, stream):
    t = np.arange(1700) / 100
    triples, rotation = hover(t)
    log = log_of(t, **quaternion_columns(prefix, rotation))
    estimates = fuse(log)
    for name, expected in zip(("yaw", "pitch", "roll"), triples.T, strict=True):
        np.testing.assert_allclose(estimates[f"hover_{name}_deg"], expected, atol=1e-8)
    assert estimates["euler_hovering"].all()
    assert "euler" not in estimates.missing and stream in estimates.remarks["euler"]
    assert not score(log)


def test_the_branch_is_kept_in_hover_and_left_in_level_flight():
    """The nose tips over backwards, swings round the vertical to 33° in front of it, and then comes down."""
    azimuth = np.r_[np.full(500, 180), np.linspace(180, 0, 500), np.zeros(500)]
    lean = np.r_[np.linspace(-10, 33, 500), np.full(500, 33), np.linspace(33, 90, 500)]
    axes = np.column_stack([np.sin(np.radians(azimuth)), -np.cos(np.radians(azimuth)), 0 * lean])
    rotation = Rotation.from_rotvec(axes * lean[:, None], degrees=True) * Rotation.from_euler("y", np.pi / 2)
    triples = angles(rotation)
    assert triples[999, 1] == pytest.approx(123)
    assert np.abs(np.diff(np.unwrap(triples[:1100], period=360, axis=0), axis=0)).max() < 5
    np.testing.assert_allclose(triples[-1], 0, atol=1e-6)


def test_a_loop_is_no_hover():
    rotation = loop(1)[::4]
    estimates = fuse(log_of(np.arange(len(rotation)) / 100, **quaternion_columns("q_", rotation)))
    assert np.nanmax(estimates["euler_hovering"]) == 0


def test_a_real_hover_has_no_steps(real_data):
    estimates = fuse(recordings.read(real_data / "outdoor" / "arkbird_hover.csv.gz"))
    assert largest_step_deg(estimates, "hover_") <= 5
    assert largest_step_deg(estimates, "") < 90
    assert estimates["euler_hovering"].all()
