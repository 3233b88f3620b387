"""The sensors against the truth, by scipy's rotations and integration."""

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import cumulative_trapezoid

from drivers.vehicles import SCENARIOS, flapper, helicopter, tour
from drivers.vehicles.sensors import MAGNETIC_FIELD_UT, Sensors
from tests.drivers.vehicles.flights import attitude, flown, having, rms, vectors

RATE_HZ, SECONDS = 400, 105  # Past the end of every scenario's first lap.


def body_turns(table):
    rotations = attitude(table)
    return (rotations[:-1].inv() * rotations[1:]).as_rotvec()


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_gyro_less_its_bias_integrates_to_the_attitude(name):
    table = flown(name, SECONDS, RATE_HZ)
    gyro, bias = vectors(table, "gyro"), Sensors(RATE_HZ, 0).gyro_bias
    if name in ("tour", "flapper"):
        duty = table["duty"][:: RATE_HZ // 50].repeat(RATE_HZ // 50)
        gyro[:, 1] -= {"tour": tour, "flapper": flapper}[name].gyro_offset(duty)
    if name == "flapper":
        bias[1] = 0
    if name == "helicopter":
        bias[0] = helicopter.GYRO_BIAS
    error = cumulative_trapezoid(gyro - bias, table.t, axis=0) - np.cumsum(body_turns(table), axis=0)
    # The noise alone walks 0.008 °/√s × √105 s = 0.08°.
    assert np.degrees(np.abs(error).max()) < 0.3
    assert np.abs(np.diff(vectors(table, "ref_q", "wxyz"), axis=0)).max() < 0.01


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_accelerometer_less_its_bias_integrates_to_the_velocity(name):
    table = flown(name, SECONDS, RATE_HZ)
    force = attitude(table).apply(vectors(table, "accel") - Sensors(RATE_HZ, 0).accel_bias)
    change = cumulative_trapezoid(force + np.array([0, 0, constants.g]), table.t, axis=0, initial=0)
    if name == "flapper":  # It has no navigation, and goes nowhere.
        assert np.abs(change).max() < 0.35
    else:
        error = change - vectors(table, "vel", "ned")
        assert np.nanmax(np.abs(error - error[0])) < 0.2


@pytest.mark.parametrize("name", ["tour", "tailsitter"])
def test_the_magnetometer_sees_a_fixed_field(name):
    table = having(flown(name, SECONDS, RATE_HZ), "mag_x")
    assert rms(attitude(table).apply(vectors(table, "mag")) - MAGNETIC_FIELD_UT) < 0.35


@pytest.mark.parametrize(("name", "noise_deg"), [("tour", 0.03), ("glider", 0.03), ("tailsitter", 1.0)])
def test_the_onboard_attitude_is_the_truth_with_noise(name, noise_deg):
    table = having(flown(name, SECONDS, RATE_HZ), "q_w")
    error = (attitude(table).inv() * attitude(table, "q")).as_rotvec(degrees=True)
    assert rms(error) == pytest.approx(noise_deg, rel=0.1)


def measured_wind(table, latency_s):
    """Inertial velocity less the air velocity that the probe reports `latency_s` later."""
    air, fixes = having(table, "eas"), having(table, "vel_n").between(0, table.t[-1] - 1)
    eas, alpha, beta, pressure, temperature = (
        np.interp(fixes.t + latency_s, air.t, air[column])
        for column in ("eas", "alpha", "beta", "pressure", "temperature")
    )
    true_airspeed = eas * np.sqrt(1.225 * 287.053 * temperature / pressure)
    direction = np.column_stack([np.cos(alpha) * np.cos(beta), np.sin(beta), np.sin(alpha) * np.cos(beta)])
    return fixes.t, vectors(fixes, "vel", "ned") - attitude(fixes).apply(true_airspeed[:, None] * direction)


def test_the_air_data_of_the_tour_is_velocity_less_wind():
    _, wind = measured_wind(flown("tour", SECONDS, RATE_HZ), 0.131)
    np.testing.assert_allclose(wind.mean(axis=0), tour.MEAN_WIND, atol=0.06)
    assert rms(wind - tour.MEAN_WIND) < 0.3  # The gusts are 0.2 m/s.


def test_the_air_data_of_the_glider_shows_the_shear():
    t, wind = measured_wind(flown("glider", SECONDS, RATE_HZ), 0.131)
    assert wind[t < 20, 1].mean() == pytest.approx(5.144 * np.log(1000 / 0.15) / np.log(20 / 0.15), abs=1.0)
    assert wind[np.abs(t - 50) < 2, 1].mean() == pytest.approx(5.144, abs=1.0)
    assert rms(wind[:, 2]) < 0.1


@pytest.mark.parametrize("name", ["tour", "glider"])
def test_the_probe_is_late_by_its_dead_time_and_lag(name):
    air = having(flown(name, SECONDS, RATE_HZ), "beta")
    delays = np.arange(0, 0.3, 0.002)
    errors = [rms(air["beta"] - np.interp(air.t - delay, air.t, air["ref_beta"])) for delay in delays]
    assert delays[np.argmin(errors)] == pytest.approx(0.09125 + 0.040, abs=0.008)
    assert np.degrees(min(errors)) < 0.5


@pytest.mark.parametrize("name", ["tour", "glider"])
def test_pressure_follows_the_height(name):
    table = flown(name, SECONDS, RATE_HZ)
    air, fixes = having(table, "pressure"), having(table, "vel_d")
    density = air["pressure"] / (287.053 * air["temperature"])
    sink = np.interp(air.t, fixes.t, fixes["vel_d"])
    expected = cumulative_trapezoid(density * constants.g * sink, air.t, initial=0)
    assert np.std(air["pressure"] - expected) < 0.01 * np.ptp(air["pressure"])
