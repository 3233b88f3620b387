import numpy as np
import pytest

from fusion import Log, Parameters, Table, fuse
from fusion.pipeline.pipeline import Pipeline, slices
from tests.fusion.logs import without
from tests.fusion.made import G, coordinated_turn, flown, level, times

ON = {"complementary.compensate": True}
T = times(90, 50)
TURN, ROLL_DEG = coordinated_turn(T)


@pytest.mark.parametrize(("dropped", "airframe"), [("velocity", "any"), ("air", "wing"), ("air", "any")])
def test_both_filters_are_right_and_trusted_in_a_held_turn(dropped, airframe):
    estimates = fuse(without(TURN, dropped), ON | {"attitude.airframe": airframe})
    late = T > 70
    assert estimates["obs_roll_deg"][late] == pytest.approx(ROLL_DEG[late], abs=0.5)
    for name in ("obs_pitch_deg", "theta_est_deg"):
        assert estimates[name][late] == pytest.approx(0, abs=0.5)
    assert estimates["obs_trusted"][late].all()
    assert estimates["theta_trusted"][late].all()


def test_speeding_up_is_not_taken_for_pitch():
    plain, compensated = (fuse(TURN, each)["theta_acc_deg"][T < 15] for each in ({}, ON))
    assert plain.max() == pytest.approx(np.degrees(np.arcsin(np.pi / 2 / G)), abs=0.01)
    # What is left is the lag's: 0.3 s times the jerk, π²/10 m/s³.
    assert np.abs(compensated).max() == pytest.approx(np.degrees(0.3 * np.pi**2 / 10 / G), rel=0.1)


def test_by_default_the_pitch_filter_is_the_firmwares():
    estimates, q = fuse(TURN), TURN.streams["imu"]["gyro_y"][-1]
    assert estimates["theta_est_deg"][-1] == pytest.approx(np.degrees(q) / (2 * np.pi * 0.4), rel=0.03)
    np.testing.assert_array_equal(estimates["theta_trusted"], estimates["att_gentle"])
    assert not estimates["theta_trusted"][T > 20].any()


@pytest.mark.parametrize("changes", [{"observer.compensate": False}, {"attitude.airframe": "multirotor"}])
def test_it_can_be_turned_off(changes):
    assert not fuse(TURN, changes)["obs_trusted"][T > 25].any()


def test_as_published_the_observer_reads_no_speed():
    logs = (TURN, without(TURN, "air", "velocity"))
    np.testing.assert_array_equal(
        *(fuse(log, {"observer.as_published": True})["obs_roll_deg"] for log in logs)
    )


def test_a_vehicle_that_spins_as_it_goes_straight_is_no_wing():
    estimates = fuse(level(T, gyro_z=0.5, vel_n=12, vel_e=0, vel_d=0), ON)
    assert np.isnan(estimates["wing_speed"]).all()
    assert estimates["obs_roll_deg"] == pytest.approx(0, abs=1e-6)


def test_a_pitot_that_drops_out_in_a_headwind_feigns_no_braking():
    estimates = fuse(level(T, eas=np.where(T < 30, 20, np.nan), vel_n=12, vel_e=0, vel_d=0), ON)
    assert estimates["wing_speed"][[1000, -1]] == pytest.approx([20, 12])
    assert estimates["theta_acc_deg"] == pytest.approx(0, abs=1e-6)


def test_a_pitot_that_reads_double_leaves_the_observer_faint():
    air = TURN.streams["air"]
    estimates = fuse(Log(TURN.streams | {"air": Table(air.t, 2 * air.values, air.columns)}))
    assert not estimates["obs_trusted"][T > 25].any()


def test_blocks_change_nothing():
    log, pipeline = flown("tour", 40), Pipeline(Parameters(ON))
    parts = [pipeline.update(*each).outputs["complementary"] for each in slices(log.streams, "imu", 37)]
    np.testing.assert_array_equal(np.vstack(parts), fuse(log, ON).tables["complementary"])
