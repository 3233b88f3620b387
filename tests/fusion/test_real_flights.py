"""The accuracy targets, against motion capture and independent simulators."""

from functools import cache

import numpy as np
import pytest

import fusion
import recordings
from tests.fusion import trials
from tests.fusion.logs import delayed, without
from tests.fusion.trials import ANSWERS, tilt

read = cache(recordings.read)
EUROC = ("euroc_MH_04", "euroc_V1_03", "euroc_V2_03")
MULTIROTORS = ("blackbird_clover", "dido_circle", "dido_eight_yaw", "dido_waypoints", *EUROC)
WINGS = ("thor75", "apm_plane_2013", "ornithopter_px4", "inav_2026-04-03", "inav_2026-04-07")
PUBLISHED = {f"{name}.as_published": True for name in ("offsets", "observer", "euler")}


@pytest.fixture
def mocap(real_data):
    return lambda name: read(real_data / "mocap" / f"{name}.csv.gz")


@pytest.fixture
def plane(real_data):
    return read(real_data / "sitl" / "plane_wind.bin.gz")


@pytest.mark.parametrize("name", MULTIROTORS)
def test_the_tilt_survives_real_sensors_and_its_deviation_is_honest(mocap, name):
    log = mocap(name)
    alone = without(log, "velocity")
    for result, most_deg in [
        (tilt(log), 0.9),
        (tilt(delayed(log, "velocity", 0.2)), 1),
        (tilt(trials.with_gyro_bias(trials.begun_at(log, 20), (8, 8, 8))), 1),
        (tilt(trials.with_noisy_velocity(log, 3)), tilt(alone).error_deg + 0.2),
        (tilt(alone, {"attitude.airframe": "multirotor"}), 1.2),
        (tilt(alone), 2.2 if name in EUROC else 3),
    ]:
        assert result.error_deg <= most_deg
        assert result.beyond_three_sigma <= 0.1


def test_an_imu_that_came_by_radio(mocap):
    logs = [mocap("nano_circle"), mocap("nano_figure8")]
    errors_deg, beyond = np.transpose([tilt(log)[:2] for log in logs])
    assert errors_deg.mean() <= 2.5
    assert beyond.max() <= 0.1
    assert max(tilt(log, smooth=True).error_deg for log in logs) <= 1.77


@pytest.mark.parametrize("name", [*WINGS, "bf_LOG00037"])
def test_outdoors_the_tilt_is_right_and_trusted(real_data, name):
    log, aerobatic = trials.outdoors(real_data, name), name.startswith("inav")
    result = tilt(log)
    assert result.error_deg <= (3 if aerobatic else 1.5)
    assert result.trusted >= (0.65 if aerobatic else 0.95)
    assert result.trusted_while_wrong <= 0.02
    assert result.beyond_three_sigma <= 0.1
    if name in WINGS:
        assert max(trials.as_bare_wing(log, share).error_deg for share in (0.75, 1.25)) <= 5


@pytest.mark.parametrize(
    ("name", "dropped", "observer_deg", "pitch_deg"),
    [(name, (), 4, 5) for name in WINGS[:2]] + [(name, ("air",), 6, 7) for name in WINGS[:3]],
)
def test_compensated_the_papers_filters_serve_a_real_wing(real_data, name, dropped, observer_deg, pitch_deg):
    log = without(trials.outdoors(real_data, name), *dropped)
    error_deg, trusted = trials.observer_tilt(log)
    assert error_deg <= observer_deg
    assert trusted > 0.6
    assert trials.fitted_pitch(log, True)[0] <= pitch_deg


@pytest.mark.parametrize("name", WINGS[:4])
def test_each_main_slider_moves_a_solid_curve(real_data, name):
    log = trials.outdoors(real_data, name)
    before = fusion.fuse(log)
    after = fusion.fuse(log, {"complementary.f_cut": 0.05, "observer.omega0": 0.6, "sideslip.cutoff": 0.3})
    curves = {"theta_est_deg": "theta_trusted", "obs_roll_deg": "obs_trusted"}
    if "sideslip" not in before.missing:
        curves["beta_fb_deg"] = "beta_trusted"
    for curve, envelope in curves.items():
        solid = (before[envelope] == 1) & (after[envelope] == 1)
        assert np.mean(solid & (np.abs(after[curve] - before[curve]) > 1)) > 0.01, curve


@pytest.mark.parametrize("name", MULTIROTORS)
def test_a_multirotor_is_not_taken_for_a_wing(mocap, name):
    assert np.isnan(fusion.fuse(mocap(name))["wing_speed"]).all()


def test_gaps_in_a_loiter_are_ridden_through(real_data, plane):
    for log in (trials.second_station(real_data), *(trials.with_gaps(plane, s, 90, 145) for s in (0.3, 0.5))):
        assert tilt(log).worst_deg <= 5


def test_a_trusted_heading_does_not_jump(real_data):
    log = read(real_data / "ulog" / "quad_battery_brownout.ulg")
    estimates, onboard = fusion.fuse(without(log, *ANSWERS)), fusion.fuse(log, {"euler.source": "nav"})
    trusted = estimates["euler_yaw_trusted"] == 1
    assert trusted.mean() > 0.8
    assert np.nanmax(np.abs(estimates["yaw_deg"] - onboard["yaw_deg"])[trusted]) < 10


def test_only_the_hopeless_flight_is_called_untrustworthy(mocap):
    for name in ("flapper_wind2", *MULTIROTORS):
        remark = fusion.fuse(mocap(name)).remarks.get("attitude", "")
        assert ("untrustworthy" in remark) == (name == "flapper_wind2")


def test_an_aerobatic_plane_teaches_nothing_false(plane):
    assert tilt(plane).error_deg <= 0.8
    estimates = fusion.fuse(without(plane, *ANSWERS))
    for name in ("offset_deg_s", "obs_bias_p_deg_s", "obs_bias_q_deg_s"):
        assert np.nanmax(np.abs(estimates[name])) <= 1
    assert abs(estimates["pitch_deg"][-1]) < 30
    assert "offsets" not in estimates.remarks


def test_as_published_the_same_flight_is_flagged(plane):
    estimates = fusion.fuse(plane, PUBLISHED)
    assert "implausible" in estimates.remarks["offsets"]
    assert abs(estimates["pitch_deg"][-1]) > 150
    assert (estimates["obs_trusted"][np.abs(estimates["obs_pitch_deg"]) > 90] == 0).all()
    scores = fusion.score(plane, PUBLISHED)
    assert scores["theta_est"].outside > 0.3 > 0.02 > scores["tilt"].outside


@pytest.mark.parametrize("name", ["c172_doublets_calm", "c172_turns_gusty"])
def test_sideslip_untuned_and_with_no_vane(real_data, name):
    log = read(real_data / "flights" / f"{name}.csv.gz")
    errors_deg = trials.sideslip_errors(log, without(log, "reference", "reference_beta"))
    assert errors_deg["fb"] <= 0.3 * errors_deg["b2"]
    bare = trials.without_vanes(without(log, *ANSWERS))
    assert trials.sideslip_errors(log, bare)["fb"] <= 0.5
    estimates = fusion.fuse(bare)
    assert "estimates" in estimates.remarks["sideslip"]
    assert estimates["alpha_trusted"][2000:].mean() > 0.9
    errors_deg = np.abs(estimates["beta_fb_deg"] - np.degrees(log.streams["reference_beta"]["ref_beta"]))
    assert np.mean((errors_deg < 3 * estimates["beta_sigma_deg"])[2000:]) > 0.9
