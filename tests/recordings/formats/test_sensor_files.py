import shutil

import numpy as np
import pytest

import recordings
from fusion.errors import InputError
from recordings.preview import preview

T = np.arange(200) / 100
GRAVITY = np.array([0, 0, 9.8])


def ramp(t):
    """Linear in time, so that interpolation is exact."""
    return np.outer(t, [0.01, 0.02, 0.03])


def write(folder, name, header, t, values, **form):
    folder.mkdir(exist_ok=True)
    np.savetxt(folder / name, np.column_stack([*t, values]), "%.9f", header=header, comments="", **form)


def sensor_logger(folder, name, t, values):
    write(
        folder,
        f"{name}.csv",
        "time,seconds_elapsed,z,y,x",
        [1.7e18 + t * 1e9, t],
        values[:, ::-1],
        delimiter=",",
    )


@pytest.mark.parametrize("total", [False, True])
@pytest.mark.parametrize("platform", ["android", "ios"])
def test_sensor_logger_gives_acceleration_with_gravity_on_the_gyros_rows(tmp_path, total, platform):
    folder, later, sign = tmp_path / "walk", T + 0.004, -1 if platform == "ios" else 1
    sensor_logger(folder, "Gyroscope", T, ramp(T))
    sensor_logger(folder, "GyroscopeUncalibrated", T, ramp(T) + 1)
    sensor_logger(folder, "Accelerometer", later, sign * ramp(later) * (not total))
    sensor_logger(folder, "Gravity", later, sign * np.tile(GRAVITY, (200, 1)))
    sensor_logger(folder, "Magnetometer", T[::4], ramp(T[::4]) + 25)
    if total:
        sensor_logger(folder, "TotalAcceleration", later, sign * (ramp(later) + GRAVITY))
    (folder / "Metadata.csv").write_text(f"version,platform,standardisation\n3,{platform},false\n")
    (folder / "Annotation.csv").touch()
    for path in folder, shutil.make_archive(tmp_path / "export", "zip", tmp_path, "walk"):
        log = recordings.read(path, recordings.ReadOptions(units="gyro=rad/s"))
        expected = np.hstack([ramp(T), ramp(T) + GRAVITY])[1:]
        np.testing.assert_allclose(log.streams["imu"].values, expected, atol=1e-8)
        np.testing.assert_allclose(log.streams["imu"].t, T[1:])
        np.testing.assert_allclose(log.streams["mag"].values, ramp(T[::4]) + 25)
        assert "interpolated" in " ".join(log.assumptions)
        assert ("Gravity is added" in " ".join(log.assumptions)) != total
        assert preview(path).names[0] == "seconds_elapsed"


def test_phyphox_keeps_its_units_and_makes_nothing_up_across_a_gap(tmp_path):
    kept = (T < 0.5) | (T > 1)
    for name, title, unit, t, values in (
        ("Gyroscope", "Gyroscope", "deg/s", T, np.degrees(ramp(T))),
        ("Accelerometer", "Acceleration", "m/s^2", T[kept], ramp(T[kept]) + GRAVITY),
        ("Linear Acceleration", "Linear Acceleration", "m/s^2", T, ramp(T)),
    ):
        header = "\t".join(['"Time (s)"', *(f'"{title} {axis} ({unit})"' for axis in "xyz")])
        write(tmp_path / "run", f"{name}.csv", header, [t], values, delimiter="\t")
    expected = np.hstack([ramp(T), np.where(kept[:, None], ramp(T) + GRAVITY, np.nan)])
    np.testing.assert_allclose(recordings.read(tmp_path / "run").streams["imu"].values, expected, atol=1e-8)


def test_a_zip_of_one_log_is_that_log_and_a_cut_one_is_refused(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "flight.csv").write_text("t,duty\n0,0.5\n")
    path = tmp_path / shutil.make_archive(tmp_path / "one", "zip", tmp_path / "in")
    assert recordings.read(path).streams["duty"]["duty"].tolist() == [0.5]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut short"):
        recordings.read(path)


def read_imu(folder):
    return recordings.read(folder, recordings.ReadOptions(units="gyro=rad/s")).streams["imu"].values


def test_elapsed_times_with_their_own_origins_are_aligned(tmp_path):
    for name, t, values in ("Accelerometer", T, ramp(T) + GRAVITY), ("Gyroscope", T[30:], ramp(T[30:])):
        clocks = [1.7e12 + t * 1000, t - t[0]]
        write(tmp_path, f"{name}.csv", "timestamp (ms),elapsed (s),x,y,z", clocks, values, delimiter=",")
    expected = np.hstack([ramp(T), ramp(T) + GRAVITY])[30:]
    np.testing.assert_allclose(read_imu(tmp_path)[:169], expected[:169], atol=1e-7)


@pytest.mark.parametrize("name", ["Inertial", "gyro_accel", "accel"])
def test_a_file_of_two_sensors_gives_both(tmp_path, name):
    values = np.hstack([ramp(T), ramp(T) + GRAVITY])
    write(tmp_path, f"{name}.csv", "time,gx,gy,gz,ax,ay,az", [T], values, delimiter=",")
    write(tmp_path, "HighGAccelerometer.csv", "time,x,y,z", [T], values[:, 3:] + 1, delimiter=",")
    np.testing.assert_allclose(read_imu(tmp_path), values, atol=1e-8)


def test_the_raw_file_serves_where_only_it_holds_gravity(tmp_path):
    sensor_logger(tmp_path, "Gyroscope", T, ramp(T))
    sensor_logger(tmp_path, "Accelerometer", T, ramp(T))
    sensor_logger(tmp_path, "AccelerometerUncalibrated", T, ramp(T) + GRAVITY)
    np.testing.assert_allclose(read_imu(tmp_path)[:, 3:], ramp(T) + GRAVITY, atol=1e-8)


def test_four_bare_columns_are_time_and_axes(tmp_path):
    write(tmp_path, "gyro.csv", "", [T], ramp(T), delimiter=",")
    write(tmp_path, "accelerometer.csv", "", [T], ramp(T) + GRAVITY, delimiter=",")
    np.testing.assert_allclose(read_imu(tmp_path), np.hstack([ramp(T), ramp(T) + GRAVITY]), atol=1e-8)
