import itertools

import numpy as np
import pytest

from fusion import InputError, Parameters, fuse
from fusion.calibration.datasheet import from_datasheet
from fusion.calibration.ellipsoid import calibrate_accelerometer, calibrate_magnetometer
from fusion.calibration.gyro import zero_gyro
from fusion.calibration.mounting import find_mounting
from fusion.pipeline.sensor_setup import ImuSetup, calibrated_field, rotation_matrix
from tests.fusion.bench import LEVEL_THEN_UP, SIX_SIDES, bench, tumble, turned
from tests.fusion.made import G, attitude, level, log_of, times

DEFAULTS = Parameters()
SOFT_IRON = np.array([[1.15, 0.08, -0.05], [0.08, 0.9, 0.06], [-0.05, 0.06, 1.0]])
HARD_IRON = (60.0, -35.0, 18.0)


def imu_of(*arguments, **faults):
    return bench(*arguments, **faults)[0].streams["imu"]


def mag_of(poses):
    return bench(poses, 0.05, mag=(SOFT_IRON, HARD_IRON))[0].streams["mag"]


def refusal(outcome):
    assert not outcome.changes
    return outcome.text


def test_defaults_change_no_bit():
    streams = bench(SIX_SIDES)[0].streams
    assert ImuSetup().apply(streams["imu"], DEFAULTS).values.tobytes() == streams["imu"].values.tobytes()
    assert calibrated_field(streams["mag"], DEFAULTS) is streams["mag"]


@pytest.mark.parametrize("name", ["gyro_scale", "accel_scale", "mag_scale", "accel_cross", "mag_cross"])
def test_a_setting_that_loses_an_axis_is_refused(name):
    with pytest.raises(InputError, match=name):
        Parameters({f"sensor.{name}": (1, 0, 1)})


def test_a_square_mounting_keeps_a_two_axis_sensor_working():
    imu = log_of(times(1, 50), gyro_y=0.1, accel_x=2.0).streams["imu"]
    flipped = ImuSetup().apply(imu, Parameters({"sensor.mounting": (180, 0, 0)}))
    assert (flipped["gyro_y"][-1], flipped["accel_x"][-1]) == (-0.1, 2.0)


@pytest.mark.parametrize(
    ("gain", "offset"), [(1, (0.02, -0.01, 0.03)), (939.7, (40, -25, 7)), (0.1146, 1.35)]
)
def test_the_gyro_is_zeroed_from_the_rest_in_any_unit(gain, offset):
    imu = imu_of(SIX_SIDES, gyro=(gain, offset), accel=(gain, 0))
    found = zero_gyro(imu, DEFAULTS).changes["sensor.gyro_offset"]
    assert np.abs(np.subtract(found, offset)).max() < 5e-4 * gain


def test_the_gyro_is_not_zeroed_in_motion():
    t = times(8, 100)
    for columns, words in (
        ({"gyro_z": 0.3 * np.sin(3 * t)}, "longest rest"),
        ({"gyro_y": np.sin(2 * np.pi * 16 * t)}, "shakes"),
        ({"gyro_y": 0.01, "accel_x": G * 0.01 * t}, "tilted"),
    ):
        assert words in refusal(zero_gyro(level(t, **columns).streams["imu"], DEFAULTS))
    assert "Too short" in refusal(zero_gyro(level(t[:100]).streams["imu"], DEFAULTS))


@pytest.mark.parametrize("square", [(180, 0, 0), (0, 0, 90), (0, 90, 0), (90, -90, 0), (-90, 0, 180)])
def test_the_mounting_is_found_exactly_and_square(square):
    askew = turned(square) * turned((3, -2, 4))
    imu = imu_of(LEVEL_THEN_UP, mounting=askew.as_euler("xyz", degrees=True), accel=(1670, 0))
    for is_square, expected, tolerance in ((True, turned(square), 1e-12), (False, askew, 2e-3)):
        outcome = find_mounting(imu, DEFAULTS, square=is_square)
        found = rotation_matrix(outcome.changes["sensor.mounting"])
        assert found == pytest.approx(expected.as_matrix(), abs=tolerance)
        assert not outcome.warning


@pytest.mark.parametrize("mirror", 1 - 2 * np.eye(3))
def test_left_handed_axes_are_noticed_and_cured_by_a_negative_scale(mirror):
    imu = imu_of(LEVEL_THEN_UP, gyro=(mirror, 0.1), accel=(mirror, 0))
    assert "left-handed" in find_mounting(imu, DEFAULTS, square=True).warning
    cured = Parameters({"sensor.gyro_scale": (1, 1, -1), "sensor.accel_scale": (1, 1, -1)})
    assert not find_mounting(imu, cured, square=True).warning


def test_signed_counts_that_are_all_positive_are_not_taken_for_volts():
    imu = imu_of(LEVEL_THEN_UP, mounting=(180, 0, 0), accel=(1670, 200))
    assert find_mounting(imu, DEFAULTS, square=True).changes == {"sensor.mounting": (180, 0, 0)}


def test_the_mounting_refuses_unfit_poses():
    for imu, words in (
        (imu_of([(0, 0, 0), (0, 8, 0)]), "Too little motion: 8°"),
        (imu_of([(0, 0, 0), (170, 0, 0)]), "Too much motion"),
        (imu_of(tumble(8), 0.1), "No still pose"),
        (imu_of(LEVEL_THEN_UP, accel=(0.03, 1.65)), "zero level"),
    ):
        assert words in refusal(find_mounting(imu, DEFAULTS, square=True))


@pytest.mark.parametrize(
    ("gain", "offset"), [(1, (0.4, -0.3, 0.6)), (1670, (300, -500, 900)), (0.0306, (1.62, 1.66, 1.71))]
)
def test_six_rough_poses_give_scale_and_offset_in_any_unit(gain, offset):
    gains = gain * np.array([1.04, 0.97, 1.02])
    changes = calibrate_accelerometer(imu_of(SIX_SIDES, accel=(gains, offset)), DEFAULTS).changes
    assert changes["sensor.accel_scale"] == pytest.approx(1 / gains, rel=1e-3)
    assert changes["sensor.accel_offset"] == pytest.approx(offset, abs=0.01 * gain)


def test_more_poses_give_the_cross_axis_terms():
    poses, skew = [*SIX_SIDES, *tumble(12)], np.eye(3) + 0.2 * (SOFT_IRON - np.eye(3))
    imu = imu_of(poses, accel=(skew, 0.3))
    found = ImuSetup().apply(imu, Parameters(calibrate_accelerometer(imu, DEFAULTS).changes))
    assert np.abs(found.values - imu_of(poses).values).max() < 0.01


def test_the_accelerometer_names_the_missing_side_and_a_pose_in_motion():
    for accel in ((1, 0), (0.0306, 1.65)):
        outcome = calibrate_accelerometer(imu_of(SIX_SIDES[1:], accel=accel), DEFAULTS)
        assert refusal(outcome).endswith("with −z up.")
    imu = imu_of([*SIX_SIDES, (45, 30, 0)])
    imu.values[-400:, 3:] *= 1.15
    assert "Too much motion" in refusal(calibrate_accelerometer(imu, DEFAULTS))


def test_hard_and_soft_iron_are_recovered_despite_spikes():
    mag = mag_of(tumble())
    mag.values[::500] += 300
    mag.values[7::500] += 20
    changes = calibrate_magnetometer(mag, DEFAULTS).changes
    assert changes["sensor.mag_offset"] == pytest.approx(HARD_IRON, abs=0.1)
    clean = bench(tumble(), 0.05)[0].streams["mag"].values * np.linalg.det(SOFT_IRON) ** (1 / 3)
    assert np.abs(calibrated_field(mag_of(tumble()), Parameters(changes)).values - clean).max() < 0.2


def test_the_magnetometer_refuses_too_little_motion_and_a_changing_field():
    for poses in ([(0, 0, 0)] * 20, [(0, 0, 90 * n) for n in range(9)], tumble() * (0.15, 0.3, 1)):
        assert "Too little motion" in refusal(calibrate_magnetometer(mag_of(poses), DEFAULTS))
    mag = mag_of(tumble())
    mag.values[len(mag) // 2 :, 0] += 18
    assert "did not stay constant" in refusal(calibrate_magnetometer(mag, DEFAULTS))


def test_datasheet_figures():
    for sensor, figure, unit, expected in (
        ("gyro", "500", "°/s per volt", 8.72665),
        ("gyro", "2", "mV per °/s", 8.72665),
        ("gyro", "131", "counts per °/s", 1.33231e-4),
        ("gyro", "70", "m°/s per count", 1.22173e-3),
        ("accel", "16384", "counts per g", 5.9855e-4),
        ("accel", "300", "mV per g", 32.6888),
        ("accel", "3.9", "mg per count", 0.0382459),
    ):
        (scale,) = from_datasheet(sensor, figure, unit, "", DEFAULTS).values()
        assert scale == pytest.approx([expected] * 3, rel=1e-5)
    with pytest.raises(InputError, match="above zero"):
        from_datasheet("accel", "0", "mV per g", "", DEFAULTS)


def test_the_tasks_compose_in_any_order_and_the_attitude_is_then_right():
    faults = {"gyro": (np.degrees(16.4), (30, -20, 9)), "accel": ((1700, 1640, 1690), (300, -500, 400))}
    faults |= {"mag": (SOFT_IRON, HARD_IRON), "mounting": (180, 0, 90)}
    log, truth = bench([*LEVEL_THEN_UP, *SIX_SIDES], **faults)
    imu, mag = log.streams["imu"], bench(tumble(20), 0.05, **faults)[0].streams["mag"]
    tasks = (
        lambda now: from_datasheet("gyro", "16.4", "counts per °/s", "", now),
        lambda now: zero_gyro(imu, now).changes,
        lambda now: calibrate_accelerometer(imu, now).changes,
        lambda now: find_mounting(imu, now, square=True).changes,
    )
    for order in itertools.permutations(tasks):
        parameters = DEFAULTS
        for task in order:
            parameters = parameters.replace(task(parameters))
        parameters = parameters.replace(calibrate_magnetometer(mag, parameters).changes)
        errors_deg = np.degrees((attitude(fuse(log, parameters)).inv() * truth).magnitude())
        assert errors_deg[100:].max() < 1.5
