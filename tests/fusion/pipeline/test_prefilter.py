"""The prefilters against scipy."""

import math

import numpy as np
import pytest
from scipy import signal

import fusion
from fusion.pipeline.aligner import Aligner
from fusion.pipeline.pipeline import slices
from fusion.samples import STREAM_COLUMNS
from tests.fusion.made import G, flown, level, phasor, times

SETTINGS = {"gyro_lowpass": 80, "accel_lowpass": 15, "gyro_notch": 130, "gyro_notch_width": 35}
ALL_ON = fusion.Parameters({f"prefilter.{name}": value for name, value in SETTINGS.items()})


def designs(rate_hz):
    """The notch and the two low-passes."""
    return signal.iirnotch(130, 130 / 35, rate_hz), *(signal.butter(2, hz, fs=rate_hz) for hz in (80, 15))


def settled(design, values):
    return signal.lfilter(*design, values, axis=0, zi=np.outer(signal.lfilter_zi(*design), values[0]))[0]


@pytest.mark.parametrize(("rate_hz", "rows"), [(400, 7), (1000, 10**6)])
def test_they_equal_scipy_however_the_rows_are_cut(rate_hz, rows):
    t = times(3, rate_hz)
    values = np.random.default_rng(0).normal(1, 1, (len(t), 6))
    aligner, imu = Aligner("imu"), fusion.Table(t, values.copy(), STREAM_COLUMNS["imu"])
    ours = np.concatenate([aligner.push(*each, ALL_ON).imu for each in slices({"imu": imu}, "imu", rows)])
    notch, gyro, accel = designs(rate_hz)
    assert ours[:, :3] == pytest.approx(settled(gyro, settled(notch, values[:, :3])), abs=1e-9)
    assert ours[:, 3:] == pytest.approx(settled(accel, values[:, 3:]), abs=1e-9)
    assert np.array_equal(imu.values, values)


def test_the_drawn_response_and_delay_are_scipys():
    response, hz = ALL_ON.registry.responses["gyro_notch"], np.geomspace(1, 499, 50)
    both = [np.convolve(*parts) for parts in zip(*designs(1000)[:2], strict=True)]
    assert response.gains(ALL_ON, hz, 1000) == pytest.approx(signal.freqz(*both, hz, fs=1000)[1])
    assert response.delay_s(ALL_ON, 1000) == pytest.approx(
        signal.group_delay(both, [1e-3])[1][0] / 1000, rel=1e-3
    )


def test_the_estimators_get_the_filtered_readings():
    t = times(5, 400)
    estimates = fusion.fuse(level(t, accel_x=0.01 * G * np.sin(math.tau * 15 * t)), ALL_ON)
    at_the_cutoff = math.degrees(0.01) * -1j / math.sqrt(2)
    assert phasor(t[400:], estimates["theta_acc_deg"][400:], 15) == pytest.approx(at_the_cutoff, rel=1e-3)


def test_one_past_half_the_rate_is_left_out_and_told_and_the_smoother_takes_none():
    log = flown("tour", 10, 100)
    plain = fusion.fuse(log, smooth=True)
    estimates = fusion.fuse(log, {"prefilter.gyro_notch": 130, "prefilter.accel_lowpass": 2}, smooth=True)
    assert "gyro_notch = 130 Hz is not below half of 100" in estimates.remarks["prefilter"]
    assert not np.array_equal(plain["theta_acc_deg"], estimates["theta_acc_deg"])
    for name in ("theta_gyr_deg", "smooth_q_x"):
        assert np.array_equal(plain[name], estimates[name], equal_nan=True)
