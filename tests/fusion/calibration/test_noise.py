import allantools
import numpy as np
import pytest

import fusion
from fusion.calibration.noise import measure_noise
from tests.fusion.logs import flown
from tests.fusion.made import level, times


def noisy(seconds, rate_hz, density, instability=0.0, walk=0.0, seed=0):
    """Flicker noise has the two-sided spectrum B²/(2πf)."""
    t, random = times(seconds, rate_hz), np.random.default_rng(seed)
    white, pink, brown = random.normal(0, 1, (3, len(t)))
    hertz = np.maximum(np.fft.rfftfreq(len(t), 1 / rate_hz), 1 / seconds)
    flicker = np.fft.irfft(np.fft.rfft(pink) * instability * np.sqrt(rate_hz / (2 * np.pi * hertz)), len(t))
    values = 0.01 + density * np.sqrt(rate_hz) * white + flicker + walk * np.cumsum(brown) / np.sqrt(rate_hz)
    return level(t, gyro_x=values, accel_y=10 * values).streams["imu"]


def test_the_curve_is_allantools():
    imu = noisy(100, 100, 1e-3, walk=1e-4)
    noise = measure_noise(imu, fusion.Parameters())
    taus, expected, *_ = allantools.oadev(imu["gyro_x"], rate=100, data_type="freq", taus=noise.taus_s + 1e-6)
    np.testing.assert_allclose(noise.taus_s, taus, rtol=1e-9)
    np.testing.assert_allclose(noise.axes[0].deviations, expected, rtol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_figures_are_those_put_in(seed):
    noise = measure_noise(noisy(14400, 20, 1e-4, 1e-4, 3e-5, seed), fusion.Parameters())
    assert noise.axes[0].figures == pytest.approx((1e-4, 1e-4, 3e-5), rel=0.1)
    assert float(noise.parameters["attitude.gyro_noise"]) == pytest.approx(np.degrees(1e-4), rel=0.1)
    assert float(noise.parameters["attitude.accel_noise"]) == pytest.approx(1e-3, rel=0.1)


def test_a_short_recording_gives_only_the_density_and_says_so():
    noise = measure_noise(noisy(30, 200, 2e-4, 2e-5, 1e-6), fusion.Parameters())
    assert noise.axes[0].figures == (pytest.approx(2e-4, rel=0.1), None, None)
    assert [remark.split(",")[0] for remark in noise.remarks] == [
        "30 s are too short to show the bias instability",
        "30 s are too short to show the random walk",
    ]


def test_motion_is_refused_with_its_time():
    imu = noisy(60, 100, 2e-4)
    imu.values[3000:3100, 0] += 0.1
    with pytest.raises(fusion.InputError, match=r"moves between 30\.0 and 31\.0 s"):
        measure_noise(imu, fusion.Parameters())
    with pytest.raises(fusion.InputError, match="moves"):
        measure_noise(flown("tour", 12).streams["imu"], fusion.Parameters())


def test_the_suggested_offset_keeps_its_digits_near_mid_scale():
    imu = noisy(30, 200, 2e-5)
    imu.values[:, :3] = (imu.values[:, :3] - imu.values[:, :3].mean(axis=0)) * 1000 + 32774.6
    setup = fusion.Parameters({"sensor.gyro_offset": (32768,) * 3, "sensor.gyro_scale": (1e-3,) * 3})
    offsets = measure_noise(imu, setup).parameters["sensor.gyro_offset"].split(",")
    assert list(map(float, offsets)) == pytest.approx([32774.6] * 3, abs=0.02)
