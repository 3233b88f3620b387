import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from vqf import VQF

import recordings
from fusion import fuse
from tests.fusion.made import G, attitude, log_of, named, rms, tilt_deg, times

FIELD = [20, 0, 44]


def turning(t, start, rate, magnetometer=True):
    """A body that turns in place at a steady rate."""
    rotation = start * Rotation.from_rotvec(np.outer(t, rate))
    columns = named("gyro_", "xyz", np.tile(rate, (len(t), 1)))
    columns |= named("accel_", "xyz", rotation.inv().apply([0, 0, -G]))
    if magnetometer:
        columns |= named("mag_", "xyz", rotation.inv().apply(FIELD))
    return log_of(t, **columns), rotation


def error_deg(log, rotation):
    return np.degrees((attitude(fuse(log)).inv() * rotation).magnitude())


def test_the_magnetometer_gives_heading_in_north_east_down():
    start = Rotation.from_euler("ZYX", [120, 20, -30], degrees=True)
    assert error_deg(*turning(times(5, 100), start, [0.3, -0.2, 0.5])).max() < 0.05


def test_with_no_magnetometer_heading_starts_at_north():
    assert error_deg(*turning(times(5, 100), Rotation.identity(), [0, 0, 0.5], False)).max() < 0.01


def test_jitter_and_a_change_of_rate():
    steps = np.r_[np.full(1000, 0.01), np.full(3000, 0.002), np.full(300, 0.04)]
    t = np.cumsum(steps * np.random.default_rng(0).uniform(0.7, 1.3, len(steps)))
    assert error_deg(*turning(t, Rotation.identity(), [0.3, -0.2, 0.5])).max() < 0.1


def test_a_turn_during_a_gap_is_found_again():
    t = times(20, 100)
    t = t[(t < 8) | (t > 11)]
    assert error_deg(*turning(t, Rotation.identity(), [0.4, 0.1, 0]))[t > 12].max() < 2


@pytest.mark.parametrize(
    "name",
    ["02_undisturbed_slow_rotation_B", "16_undisturbed_fast_translation_B", "27_disturbed_phone_vibration_B"],
)
def test_a_real_imu_against_optical_truth(real_data, name):
    log = recordings.read(real_data / "broad" / f"{name}.csv.gz")
    imu, reference = log.streams["imu"], log.streams["reference"]
    rows, truth = np.searchsorted(imu.t, reference.t), Rotation.from_quat(reference.values, scalar_first=True)
    plain = VQF(0.0035).updateBatch(imu.values[:, :3].copy(), imu.values[:, 3:].copy())["quat6D"]
    theirs = Rotation.from_euler("x", np.pi) * Rotation.from_quat(plain[rows], scalar_first=True)
    assert rms(tilt_deg(attitude(fuse(log))[rows], truth)) <= 1.005 * rms(tilt_deg(theirs, truth))
