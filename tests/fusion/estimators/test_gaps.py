"""The estimators beside the attitude coast through a short gap."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fusion import Log, fuse
from tests.fusion.made import G, log_of, named, quaternion_columns, times

GAPS_S = [0.3, 0.5]
SPEED, BANK = 20.0, np.radians(40)


def without_samples(log, start_s, seconds):
    return Log(
        {
            name: each.rows(abs(each.t - start_s - seconds / 2) > seconds / 2)
            for name, each in log.streams.items()
        }
    )


def loiter(t, velocity=True, onboard=False):
    """A wing that rolls into a level turn from 15 to 18 s. Its accelerometer reads level throughout."""
    bank = BANK * (1 - np.cos(np.pi * np.clip((t - 15) / 3, 0, 1))) / 2
    turning = G * np.tan(bank) / SPEED
    heading = np.cumsum(turning) * (t[1] - t[0]) - turning * (t[1] - t[0]) / 2
    truth = Rotation.from_euler("ZX", np.column_stack([heading, bank]))
    columns = named(
        "gyro_",
        "xyz",
        np.column_stack([np.gradient(bank, t), turning * np.sin(bank), turning * np.cos(bank)]),
    )
    columns |= {"accel_x": 0, "accel_y": 0, "accel_z": -G / np.cos(bank)}
    if velocity:
        columns |= named("vel_", "ned", truth.apply([SPEED, 0, 0])) | {"eas": SPEED, "alpha": 0, "beta": 0}
    if onboard:
        columns |= quaternion_columns("q_", truth)
    return log_of(t, **columns), np.degrees(bank)


@pytest.mark.parametrize("gap_s", GAPS_S)
def test_pitch_coasts_and_does_not_take_a_shaken_accelerometer(gap_s):
    t, rate = times(4, 100), np.radians(10)
    shake = np.where(abs(t - 2.0 - gap_s) < 0.015, 1.0, 0.0)
    log = log_of(t, gyro_y=rate, accel_x=G * np.sin(rate * t) + 3 * shake, duty=0.5)
    estimates = fuse(without_samples(log, 2.0, gap_s), {"offsets.frozen": True, "offsets.as_published": True})
    for name in ("theta_gyr_deg", "theta_est_deg", "theta_cal_deg"):
        assert estimates[name] == pytest.approx(10 * estimates.t, abs=0.6), name
    after = np.searchsorted(estimates.t, 2.1)
    assert estimates["theta_fir_deg"][after] < 10 * estimates.t[after] + 10


def test_the_average_rate_takes_a_gap_as_the_mean_of_its_ends():
    t = times(6, 50)
    estimates = fuse(without_samples(log_of(t, gyro_y=np.radians(t), accel_x=0), 4.0, 0.5))
    late = estimates.t > 3
    assert estimates["rate_average_deg_s"][late] == pytest.approx(estimates.t[late] - 1, abs=0.01)


def test_the_linear_observer_coasts_unless_it_is_as_published():
    t, rate = times(3, 100), np.radians(4)
    log = without_samples(log_of(t, gyro_y=rate, accel_x=G * rate * t), 2.0, 0.5)
    assert fuse(log)["obs_pitch_deg"][-1] == pytest.approx(4 * t[-1], abs=0.01)
    assert fuse(log, {"observer.as_published": True})["obs_pitch_deg"][-1] < 4 * t[-1] - 1.5


@pytest.mark.parametrize("velocity", [True, False])
@pytest.mark.parametrize("gap_s", GAPS_S)
def test_the_observer_holds_the_bank_through_a_gap_in_a_turn(gap_s, velocity):
    log, _ = loiter(times(40, 100), velocity)
    whole, cut = fuse(log), fuse(without_samples(log, 25.0, gap_s))
    rows = np.searchsorted(whole.t, cut.t)
    for name in ("obs_roll_deg", "obs_pitch_deg"):
        assert cut[name] == pytest.approx(whole[name][rows], abs=1), name


@pytest.mark.parametrize("velocity", [True, False])
@pytest.mark.parametrize("gap_s", [*GAPS_S, 3.0])
def test_no_roll_is_wrong_and_trusted_after_a_gap_in_a_turn(gap_s, velocity):
    t = times(40, 100)
    log, bank_deg = loiter(t, velocity)
    estimates = fuse(without_samples(log, 25.0, gap_s))
    for roll, trusted in ("obs_roll_deg", "obs_trusted"), ("roll_deg", "euler_trusted"):
        wrong = abs(estimates[roll] - np.interp(estimates.t, t, bank_deg)) > 10
        assert not (wrong & (estimates[trusted] == 1))[estimates.t > 25].any(), roll


@pytest.mark.parametrize("gap_s", GAPS_S)
def test_a_gap_in_a_turn_makes_no_sideslip(gap_s):
    log, _ = loiter(times(30, 100), onboard=True)
    slow = {"onboard": log.streams["onboard"].rows(slice(None, None, 80))}
    cut = without_samples(Log(log.streams | slow), 24.1, gap_s)
    estimates = fuse(cut)
    assert np.abs(estimates["beta_fb_deg"][estimates.t > 20]).max() < 0.3
    assert np.abs(estimates["wind_n"][estimates.t > 20]).max() < 0.3
