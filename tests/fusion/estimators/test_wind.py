"""Whose attitude the wind uses, and gusts with no vane."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fusion
import recordings
from fusion.pipeline.aligner import choose_clock
from fusion.pipeline.batch import ordered_streams
from fusion.pipeline.pipeline import Pipeline, slices
from tests.fusion import trials
from tests.fusion.logs import without
from tests.fusion.made import G, log_of, named, quaternion_columns, rms, times


@pytest.fixture
def c172(real_data):
    return recordings.read(real_data / "flights" / "c172_turns_gusty.csv.gz")


def level(t, velocity, **columns):
    """Northwards at an airspeed of 20 m/s."""
    still = named("gyro_", "xyz", [0, 0, 0]) | named("accel_", "xyz", [0, 0, -G])
    attitude = quaternion_columns("q_", Rotation.identity(len(t)))
    return log_of(t, **({"eas": 20} | still | attitude | named("vel_", "ned", velocity) | columns))


def wind_gap(one, other):
    late = one.t > one.t[0] + 50
    return rms(np.linalg.norm([(one[f"wind_{way}"] - other[f"wind_{way}"])[late] for way in "ned"], axis=0))


@pytest.mark.parametrize(
    ("north", "east", "from_deg"), [(-5, 0, 0), (0, -5, 90), (5, 0, 180), (3, 4, 233.13)]
)
def test_the_wind_as_a_speed_and_where_it_comes_from(north, east, from_deg):
    estimates = fusion.fuse(without(level(times(2, 50), [20 + north, east, 1], beta=0), "imu"))
    assert estimates["wind_speed"][-1] == pytest.approx(5)
    assert estimates["wind_from_deg"][-1] == pytest.approx(from_deg, abs=0.01)


@pytest.mark.parametrize("axis", ["x", "z"])
def test_a_poor_onboard_attitude_is_left_or_else_doubted(c172, axis):
    def skewed(values):
        turned = Rotation.from_euler(axis, 10, degrees=True) * Rotation.from_quat(values, scalar_first=True)
        return turned.as_quat(scalar_first=True)

    poor, sound = trials.changed(c172, "onboard", skewed), fusion.fuse(c172)
    auto, forced = fusion.fuse(poor), fusion.fuse(poor, {"sideslip.attitude": "onboard"})
    assert wind_gap(auto, sound) < 1.5 < 4 < wind_gap(forced, sound)
    assert "uses Gyrodeck's attitude for" in auto.remarks["sideslip"]
    assert "which is poor" in forced.remarks["sideslip"]
    assert auto["beta_trusted"][5000:].all() and not forced["beta_trusted"][5000:].any()
    # The change of attitude makes no step in β.
    assert np.nanmax(np.abs(np.diff(auto["beta_fb_deg"] - forced["beta_fb_deg"]))) < 0.5


def test_a_sound_onboard_attitude_is_kept_and_either_can_be_asked_for(c172):
    auto, onboard, ours = (
        fusion.fuse(c172, {"sideslip.attitude": each}) for each in ("auto", "onboard", "estimate")
    )
    np.testing.assert_array_equal(auto["wind_n"], onboard["wind_n"])
    np.testing.assert_array_equal(ours["wind_n"], fusion.fuse(without(c172, "onboard"))["wind_n"])
    assert auto.remarks["sideslip"] == "The wind uses the onboard attitude."
    assert ours.remarks["sideslip"] == "The wind uses Gyrodeck's attitude."
    lacking = fusion.fuse(without(c172, "onboard"), {"sideslip.attitude": "onboard"})
    assert np.isnan(lacking["wind_n"]).all() and "q_w" in lacking.remarks["sideslip"]


def test_a_real_poor_attitude_does_not_spoil_the_wind(real_data):
    log = trials.outdoors(real_data, "apm_plane_2013")
    error, trusted = trials.wind_error(log)
    assert error <= 1.5 and trusted > 0.9
    assert trials.wind_error(log, {"sideslip.attitude": "onboard"})[1] < 0.1


def test_with_no_vane_real_gusts_are_felt_and_alpha_is_faint(real_data):
    log = trials.outdoors(real_data, "thor75")
    error_deg, _, alpha_trusted = trials.against_probe(log, cutoff_hz=3)
    assert error_deg <= 1.2 and alpha_trusted < 0.05
    assert trials.against_probe(log)[1] <= 0.1


def test_with_no_vane_a_lower_cutoff_smooths_the_gusts(real_data):
    log = trials.outdoors(real_data, "apm_plane_2013")
    slow, quick = (fusion.fuse(log, {"sideslip.cutoff": hz})["beta_fb_deg"] for hz in (0.2, 2))
    assert np.nanstd(slow - quick) > 1
    assert np.nanmedian(np.abs(np.diff(slow, 2))) < 0.5 * np.nanmedian(np.abs(np.diff(quick, 2)))


def test_in_calm_air_a_vibrating_side_force_stays_out_of_the_sideslip():
    t = times(40, 100)
    log = level(t, [20, 0, 0], accel_y=np.random.default_rng(0).normal(0, 1, len(t)))
    assert rms(fusion.fuse(log)["beta_fb_deg"][t > 10]) < 0.3


@pytest.mark.parametrize("name", ["apm_plane_2013", "arkbird_hover"])
def test_cutting_a_real_flight_into_blocks_changes_nothing(real_data, name):
    log = recordings.read(real_data / "outdoor" / f"{name}.csv.gz")
    streams, whole = ordered_streams(log.streams), fusion.fuse(log).tables
    clock = choose_clock(streams)
    pipeline = Pipeline(fusion.Parameters(), clock)
    blocks = [pipeline.update(*each).outputs for each in slices(streams, clock, 137)]
    for estimator in ("sideslip", "euler"):
        np.testing.assert_array_equal(np.vstack([each[estimator] for each in blocks]), whole[estimator])
