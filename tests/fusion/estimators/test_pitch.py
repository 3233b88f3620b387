import numpy as np
import pytest
from scipy import integrate, signal

from drivers.vehicles import flapper, tour
from fusion import fuse
from fusion.maths.filters import lag_gain
from tests.fusion.made import G, flown, level, log_of, phasor, rms, times
from tests.fusion.trials import table_error_deg_s


def test_gains_at_50_hz():
    assert lag_gain(0.4, 0.02) == pytest.approx(0.049023, abs=5e-7)
    assert lag_gain(0.05, 0.02) == pytest.approx(0.0062635, abs=5e-8)


def test_estimate_is_high_passed_gyro_plus_low_passed_accelerometer():
    t, random = times(20, 50), np.random.default_rng(1)
    rate, accel = random.normal(0, 1, len(t)), random.normal(0, 6, len(t))
    estimates = fuse(log_of(t, gyro_y=rate, accel_x=accel))
    gyro = np.degrees(integrate.cumulative_trapezoid(rate, t, initial=0))
    tilt = np.degrees(np.arcsin(np.clip(accel / G, -1, 1)))
    r = 1 - np.exp(-2 * np.pi * 0.4 / 50)

    def low_pass(x):
        return signal.lfilter([r], [1, r - 1], x, zi=[(1 - r) * x[0]])[0]

    np.testing.assert_allclose(estimates["theta_gyr_deg"], gyro, atol=1e-9)
    np.testing.assert_allclose(estimates["theta_acc_deg"], tilt, atol=1e-9)
    np.testing.assert_allclose(estimates["theta_est_deg"], gyro - low_pass(gyro) + low_pass(tilt), atol=1e-9)


def test_an_offset_tilts_the_estimate_but_not_the_calibrated_one():
    estimates = fuse(level(times(60, 50), gyro_y=np.radians(1), duty=0.5))
    assert estimates["theta_est_deg"][-1] == pytest.approx(0.39, abs=0.005)
    assert estimates["theta_cal_deg"][-1] == pytest.approx(0, abs=1e-6)


def test_each_sample_uses_its_own_step():
    t = np.cumsum(np.random.default_rng(2).uniform(0.002, 0.03, 500))
    estimates = fuse(log_of(t, gyro_y=0.0, accel_x=G * np.sin(0.1) * (t > t[0])))
    expected = np.degrees(0.1) * (1 - np.exp(-2 * np.pi * 0.4 * (t - t[0])))
    np.testing.assert_allclose(estimates["theta_est_deg"], expected, atol=1e-9)


@pytest.mark.parametrize("how", [{"sensor.gyro_offset": 1.35}, {"sensor.gyro_zero_time": 1}])
def test_a_gyro_in_volts(how):
    t = times(4, 50)
    log = log_of(t, gyro_y=1.35 + 0.02 * (t >= 2), accel_x=0.0)
    estimates = fuse(log, {"sensor.gyro_scale": np.radians(500), **how})
    assert estimates["theta_gyr_deg"][-1] == pytest.approx(10 * (t[-1] - 1.99))


def test_baselines_equal_scipy_at_50_hz():
    t, random = times(10, 50), np.random.default_rng(3)
    rate, tilt = random.normal(0, 1, len(t)), random.normal(0, 0.2, len(t))
    estimates = fuse(log_of(t, gyro_y=rate, accel_x=G * np.sin(tilt)))
    fir = signal.lfilter(signal.firwin(21, 2, fs=50), 1, np.degrees(tilt))
    np.testing.assert_allclose(estimates["theta_fir_deg"][21:], fir[21:], atol=1e-9)
    average = np.convolve(np.degrees(rate), np.ones(101) / 101, "valid")
    np.testing.assert_allclose(estimates["rate_average_deg_s"][100:], average, atol=1e-9)


@pytest.mark.parametrize("rate_hz", [50, 286, 1000])
def test_fir_lags_ten_taps_at_any_rate(rate_hz):
    t = times(20, rate_hz)
    estimates = fuse(log_of(t, accel_x=G * np.sin(0.1 * np.sin(np.pi * t))))
    lag_s = -np.angle(phasor(t[t > 2], estimates["theta_fir_deg"][t > 2], 0.5)) / np.pi
    assert lag_s == pytest.approx(0.2, abs=0.025)


def test_only_the_current_row_learns_and_the_others_keep_their_values():
    t = times(30, 50)
    duty = np.select([t < 10, t < 20], [0.25, 1.0], 0.25)
    estimates = fuse(
        level(t, duty=duty, gyro_y=np.radians(np.where(duty == 1, -3, 2))), {"offsets.as_published": True}
    )
    assert list(estimates["offset_row"][[0, 600, 1200]]) == [3, 10, 3]
    share = 1 - np.exp(-2 * np.pi * 0.05 * np.array([9.98, 10, 19.98]))
    np.testing.assert_allclose(estimates["offset_deg_s"][[499, 999, -1]], [2, -3, 2] * share)


def test_a_frozen_table_is_used_and_learns_nothing():
    log = level(times(20, 50), duty=0.0, gyro_y=np.radians(3))
    estimates = fuse(log, {"offsets.frozen": True, "offsets.table": [2] + [0] * 9})
    assert set(estimates["offset_deg_s"]) == {2}
    assert estimates["theta_cal_deg"][-1] == pytest.approx(0.39, abs=0.005)


def test_the_table_helps_the_flapper():
    log = flown("flapper", 120)
    w, x, y, z = log.streams["reference"].values.T
    truth, estimates = np.degrees(np.arcsin(2 * (w * y - x * z))), fuse(log)
    errors = [rms(estimates[f"theta_{name}_deg"] - truth) for name in ("cal", "est", "acc")]
    assert errors == sorted(errors)


def test_a_duty_logged_in_single_precision_keeps_its_row():
    tenths = np.arange(10)
    estimates = fuse(level(tenths / 50, duty=(tenths / 10).astype(np.float32)))
    assert list(estimates["offset_row"]) == list(tenths + 1)


@pytest.mark.parametrize(("scenario", "vehicle"), [("tour", tour), ("flapper", flapper)])
def test_the_table_learns_the_offsets_and_not_the_turns(scenario, vehicle):
    ours, published = (
        table_error_deg_s(scenario, vehicle, {"offsets.as_published": each}) for each in (False, True)
    )
    assert ours <= 0.2
    assert ours <= published + 0.005
