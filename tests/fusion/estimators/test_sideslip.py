import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

import recordings
from fusion import fuse
from tests.fusion.made import G, log_of, named, phasor, quaternion_columns, rms, times


def straight(t, **columns):
    flight = {"eas": 40, "alpha": 0, "beta": 0, "vel_n": 40, "vel_e": 0, "vel_d": 0}
    return log_of(t, **(flight | {"q_w": 1, "q_x": 0, "q_y": 0, "q_z": 0} | columns))


@pytest.mark.parametrize(
    ("cutoff", "passed", "delay_s"), [(4, 0.182, 0.104), (2, 0.0116, 0.208), (1, 0.00072, 0.416)]
)
def test_butterworth_figures(cutoff, passed, delay_s):
    t = times(30, 2000)

    def response(hertz):
        out = fuse(log_of(t, beta=0.01 * np.sin(2 * np.pi * hertz * t)), {"sideslip.cutoff": cutoff})
        return phasor(t[t > 10], np.radians(out["beta_a_deg"][t > 10]) / 0.01, hertz)

    assert abs(response(6.1)) == pytest.approx(passed, rel=0.006)
    assert -np.angle(response(0.05)) / (0.1 * np.pi) == pytest.approx(delay_s, abs=0.001)


def test_method_a_equals_scipy_started_settled():
    t = times(10, 80)
    beta = np.random.default_rng(0).normal(0.1, 0.02, len(t))
    sections = signal.butter(4, 2, fs=80, output="sos")
    expected, _ = signal.sosfilt(sections, beta, zi=signal.sosfilt_zi(sections) * beta[0])
    np.testing.assert_allclose(fuse(log_of(t, beta=beta))["beta_a_deg"], np.degrees(expected), atol=1e-10)


@pytest.mark.parametrize(("largest_alpha", "largest_beta"), [(0.1, 0.2), (3.1, 1.4)])
def test_a_steady_wind_and_a_perfect_probe_give_the_truth_at_any_angle(largest_alpha, largest_beta):
    t, wind = times(10, 80), np.array([3, -5, 1])
    rotation = Rotation.from_rotvec(np.column_stack([2 * t, np.sin(3 * t), np.cos(t)]))
    alpha, beta = largest_alpha * np.sin(5 * t), largest_beta * np.sin(7 * t)
    air = 50 * np.column_stack([np.cos(alpha) * np.cos(beta), np.sin(beta), np.sin(alpha) * np.cos(beta)])
    eas = 50 * np.sqrt(84000 / (287.05287 * 278) / 1.225)
    motion = named("vel_", "ned", rotation.apply(air) + wind) | quaternion_columns("q_", rotation)
    estimates = fuse(log_of(t, eas=eas, alpha=alpha, beta=beta, pressure=84000, temperature=278, **motion))
    for name, truth in [("beta_b1", beta), ("beta_b2", beta), ("beta_fb", beta), ("alpha_fb", alpha)]:
        np.testing.assert_allclose(estimates[f"{name}_deg"], np.degrees(truth), atol=1e-8)
    np.testing.assert_allclose([estimates[f"wind_{way}"][-1] for way in "ned"], wind, atol=1e-8)


@pytest.mark.parametrize(
    ("pressure", "density"), [(89874.6, 1.11164), (54019.9, 0.73612), (19330.4, 0.31083)]
)
def test_with_no_temperature_the_standard_atmosphere_gives_the_density(pressure, density):
    """At 1, 5 and 12 km, from the ICAO table."""
    estimates = fuse(straight(times(2, 80), eas=20.0, vel_n=20.0, beta=0.0, pressure=pressure))
    assert estimates["wind_n"][-1] == pytest.approx(20 - 20 * np.sqrt(1.225 / density), abs=0.002)


def test_b1_follows_a_gust_with_its_time_constant():
    t = times(6, 80)
    estimates = fuse(straight(t, beta=0.01 * (t > 1)), {"sideslip.method": "b1"})
    assert estimates["beta_fb_deg"][240] == pytest.approx(np.degrees(0.01) * (1 - np.exp(-1)), rel=1e-3)


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [("eas", 1.0, "airspeed"), ("vel_n", np.nan, "stale"), ("beta", np.nan, "β")],
)
def test_it_pauses_says_why_and_resumes(column, value, reason):
    t = times(12, 50)
    usual = 0.0 if column == "beta" else 40.0
    estimates = fuse(straight(t, **{column: np.where((t > 4) & (t < 8), value, usual)}))
    assert np.isnan(estimates["beta_fb_deg"][(t > 5.1) & (t < 8)]).all()
    np.testing.assert_allclose(estimates["beta_fb_deg"][t > 8], 0, atol=1e-9)
    assert reason in estimates.remarks["sideslip"].split("No β_FB")[1]
    assert "taken to equal EAS" in estimates.remarks["sideslip"]


@pytest.mark.parametrize(
    ("flight", "expected"),
    [("c172_doublets_calm", (0.88, 1.83, 0.17, 0.72)), ("c172_turns_gusty", (0.80, 1.57, 0.26, 0.63))],
)
def test_errors_on_independent_flights(real_data, flight, expected):
    log = recordings.read(real_data / "flights" / f"{flight}.csv.gz")
    estimates, truth = fuse(log), np.degrees(log.streams["reference_beta"]["ref_beta"])
    errors = [
        rms((estimates[f"beta_{name}_deg"] - truth)[estimates.t > 5]) for name in ("m", "a", "b1", "b2")
    ]
    np.testing.assert_allclose(errors, expected, atol=0.015)


def test_aligned_is_exact_for_a_late_probe_and_slow_navigation_where_b2_lags():
    t, latency_s = times(20, 200), 0.135

    def yaw(t):
        return 0.1 * np.sin(3 * t)

    rotation = Rotation.from_euler("z", yaw(t)[:, None])
    fixes = np.where(np.arange(len(t)) % 20 == 0, 1, np.nan)
    navigation = {name: fixes * column for name, column in quaternion_columns("q_", rotation).items()}
    imu = named("gyro_", "xyz", np.outer(0.3 * np.cos(3 * t), [0, 0, 1])) | named("accel_", "xyz", [0, 0, -G])
    log = straight(t, beta=-yaw(t - latency_s), vel_n=40 * fixes, **navigation, **imu)
    estimates = fuse(log, {"sideslip.latency": latency_s})
    assert np.abs(estimates["beta_fb_deg"] + np.degrees(yaw(t)))[t > 3].max() < 0.001
    assert np.abs(estimates["beta_b2_deg"] + np.degrees(yaw(t)))[t > 3].max() > 2


@pytest.mark.parametrize("flight", ["c172_doublets_calm", "c172_turns_gusty"])
@pytest.mark.parametrize("attitude", ["onboard", "ours"])
def test_aligned_quarters_the_error_of_b2(real_data, flight, attitude):
    log = recordings.read(real_data / "flights" / f"{flight}.csv.gz")
    if attitude == "ours":
        del log.streams["onboard"]
    estimates, truth = (
        fuse(log, {"sideslip.latency": 0.131}),
        np.degrees(log.streams["reference_beta"]["ref_beta"]),
    )
    aligned, b2 = (rms((estimates[name] - truth)[estimates.t > 5]) for name in ("beta_fb_deg", "beta_b2_deg"))
    assert aligned <= 0.25 * b2
