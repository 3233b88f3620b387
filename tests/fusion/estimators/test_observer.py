import numpy as np
import pytest
from scipy import signal

from fusion import fuse
from fusion.estimators.observer import design_omega0
from tests.fusion.made import G, flown, level, phasor, times, tumbling


def sway_error(n, nu, zeta):
    return n * np.hypot(1, 2 * zeta * nu) / np.hypot(1 - nu**2, 2 * zeta * nu)


def measured_sway_error(n, omega, omega0, published=True):
    t = times(300, 50)
    parameters = {"observer.omega0": omega0, "observer.as_published": published}
    roll = fuse(level(t, accel_y=n * G * np.sin(omega * t)), parameters)["obs_roll_deg"]
    return abs(phasor(t[t > 150], roll[t > 150], omega / (2 * np.pi)))


@pytest.mark.parametrize("nu", [0.5, 1, 5, 20])
@pytest.mark.parametrize(("published", "tolerance"), [(True, 2e-3), (False, 1e-2)])
def test_sway_gives_the_papers_error(nu, published, tolerance):
    assert measured_sway_error(0.1, 0.2 * nu, 0.2, published) == pytest.approx(
        np.degrees(sway_error(0.1, nu, 0.7)), tolerance
    )


def test_design_rule():
    omega0 = design_omega0(1.0, 0.1, np.radians(1), 0.7)
    assert 1 / omega0 == pytest.approx(8.02, abs=0.005)
    assert measured_sway_error(0.1, 1.0, omega0) == pytest.approx(1.004, abs=0.001)


def test_steady_acceleration_leans_the_angle_and_leaves_the_bias_right():
    estimates = fuse(
        level(times(200, 20), accel_y=0.1 * G, accel_x=0.05 * G, gyro_x=0.01, gyro_y=-0.02),
        {"observer.as_published": True},
    )
    ends = [
        estimates[f"obs_{name}"][-1] for name in ("roll_deg", "pitch_deg", "bias_p_deg_s", "bias_q_deg_s")
    ]
    np.testing.assert_allclose(np.radians(ends), [-0.1, 0.05, 0.01, -0.02], atol=1e-6)


@pytest.mark.parametrize(("ratio", "bias"), [(5, 0.00987), (10, 0.00563), (20, 0.00211)])
def test_bias_after_30_s_on_the_h19_in_open_loop(ratio, bias):
    y_v, l_v, l_p = -0.0731, -0.0909, -3.18
    a, b = [[y_v, 0, 9.81], [l_v, l_p, 0], [0, 1, 0]], [[-y_v], [-l_v], [0]]
    t = times(30.001, 1000)
    _, out, _ = signal.lsim((a, b, [[0, 1, 0], [y_v, 0, 0]], [[0], [-y_v]]), t < 1, t)
    estimates = fuse(level(t, gyro_x=out[:, 0] + 0.01, accel_y=out[:, 1]), {"observer.omega0": 0.523 / ratio})
    assert np.radians(estimates["obs_bias_p_deg_s"][-1]) == pytest.approx(bias, abs=1e-5)


@pytest.mark.parametrize(("omega0", "zeta0"), [(100, 0.05), (100, 10), (20, 0.7)])
@pytest.mark.parametrize(("published", "lean"), [(True, 0.1), (False, np.arctan(0.1))])
def test_stable_at_the_sliders_ends_and_a_slow_rate(omega0, zeta0, published, lean):
    parameters = {"observer.omega0": omega0, "observer.zeta0": zeta0, "observer.as_published": published}
    roll = fuse(level(times(2000, 5), accel_y=-0.1 * G), parameters)["obs_roll_deg"]
    assert np.abs(roll).max() <= 2 * np.degrees(0.1)
    assert roll[-1] == pytest.approx(np.degrees(lean))


def test_it_follows_a_tumble_and_finds_the_bias():
    log, truth = tumbling(times(150, 100), bias=(0.01, -0.02, 0.0))
    estimates = fuse(log, {"observer.omega0": 0.5})
    roll, pitch = (np.radians(estimates[f"obs_{name}_deg"]) for name in ("roll", "pitch"))
    down = np.column_stack([-np.sin(pitch), np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)])
    assert np.linalg.norm(down - truth.inv().apply([0, 0, 1]), axis=1)[-3000:].max() < np.radians(0.3)
    ends = [estimates[f"obs_bias_{axis}_deg_s"][-1] for axis in "pq"]
    assert np.radians(ends) == pytest.approx([0.01, -0.02], abs=1e-3)


def test_a_drifting_gyro_does_not_pass_for_a_lasting_acceleration():
    log = flown("flapper", 120)
    ours, published = (fuse(log, {"observer.as_published": each})["obs_pitch_deg"] for each in (False, True))
    assert np.sqrt(np.mean((ours - published) ** 2)) < 1.5  # The gyro alone would drift by hundreds.


@pytest.mark.parametrize("bias_deg_s", [1.0, 3.0])
def test_it_is_not_trusted_while_it_lags_a_large_bias(bias_deg_s):
    """After a step b in the bias, the error is b exp(−ζ ω₀ t) sin(ω t) / ω. That peaks at 3.5 s times b."""
    t = times(80, 50)
    estimates = fuse(level(t, gyro_y=np.radians(bias_deg_s)))
    damped = 0.13 * np.sqrt(1 - 0.7**2)
    error_deg = bias_deg_s * np.exp(-0.7 * 0.13 * t) * np.sin(damped * t) / damped
    trusted, later = estimates["obs_trusted"] == 1, t > 5
    assert not trusted[later & (error_deg > 7)].any()
    assert trusted[t > 30].all()
    assert trusted[later].all() == (error_deg.max() < 5)
