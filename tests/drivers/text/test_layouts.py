"""The layouts of vendors, apps and sketches, filled with a motion in closed form."""

import shutil
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import recordings
from drivers.options import ReadOptions
from fusion.errors import InputError

G, DEG, EPOCH = 9.80665, 180 / np.pi, 1_712_345_678
T = np.arange(400) / 50


def attitude(t):
    return Rotation.from_euler("ZYX", np.sin(np.outer(t, (0.7, 1.1, 1.7))) * (0.9, 0.5, 0.6))


GYRO = (attitude(T - 1e-5).inv() * attitude(T + 1e-5)).as_rotvec() / 2e-5
ACCEL = attitude(T).inv().apply((0, 0, -G))
FIELD = attitude(T).inv().apply((20, 0, 44))
SHAKE = np.random.default_rng(1).normal(0, 0.02, ACCEL.shape)
MILLIS = np.rint(T * 1000).astype(int)
MOMENTS = [datetime(2024, 4, 5, 23, 59, 56) + timedelta(milliseconds=int(count)) for count in MILLIS]
BARE = "gx,gy,gz,ax,ay,az"


def axes(*names):
    return ",".join(name.replace("#", axis) for name in names for axis in "xyz")


def lines(*columns):
    cells = [
        [column] * len(T) if isinstance(column, str) else np.asarray(column).reshape(len(T), -1).tolist()
        for column in columns
    ]
    return [
        ",".join(part if isinstance(part, str) else ",".join(map(str, part)) for part in row)
        for row in zip(*cells, strict=True)
    ]


def in_turn(*tables):
    return [line for group in zip(*tables, strict=True) for line in group]


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, rows, **options):
        (tmp_path / "log.txt").write_text("\n".join([header, *rows, ""]), encoding="utf-8")
        return recordings.read(tmp_path / "log.txt", ReadOptions(**options))

    return write_and_read


def check(log, gyro=GYRO):
    imu = log.streams["imu"]
    np.testing.assert_allclose(imu.t - imu.t[0], T, atol=1e-5)
    np.testing.assert_allclose(imu.values, np.hstack([gyro, ACCEL]), atol=5e-3)


@pytest.mark.parametrize(
    "names",
    [
        axes("omega_#", "alpha_#"),
        axes("Gyroscope #", "Low Noise Accelerometer #"),
        axes("%float(CorrectedGyro_#)", "%float(CorrectedAccel_#)"),
        "gyro[1],gyro[2],gyro[3],acc[1],acc[2],acc[3]",
        "GYRO_R,GYRO_P,GYRO_Y,ACCEL_R,ACCEL_P,ACCEL_Y",
        "gyro_0,gyro_1,gyro_2,acc_0,acc_1,acc_2",
    ],
)
def test_names(read, names):
    check(read(f"GPS TOW (s),{names}", lines(T, GYRO, ACCEL)))


def test_angular_acceleration_is_no_accelerometer(read):
    log = read("time," + axes("omega_# (rad/s)", "alpha_#"), lines(T, GYRO, SHAKE))
    assert "extra:alpha_x" in log.streams


def test_a_list_in_a_cell_costs_no_row(read):
    check(read(f"time,{BARE},angular_velocity_covariance", lines(T, GYRO, ACCEL, '"(0.0, 0.0)"')))


def test_core_motion_is_negated_and_its_calibrated_field_is_read(read):
    names = axes("rotationRate.#", "userAcceleration.#", "gravity.#", "magnetometer.#(uT)", "mag.#(uT)")
    log = read(f"time,{names}", lines(T, GYRO, -SHAKE / G, (SHAKE - ACCEL) / G, FIELD + 200, FIELD))
    check(log)
    np.testing.assert_allclose(log.streams["mag"].values, FIELD)


@pytest.mark.parametrize(
    ("header", "columns", "keep"),
    [
        ("time," + axes("gyro_#", "accel_#"), (T, GYRO * DEG, ACCEL / G), "accel=m/s2"),
        ("time," + axes("gyro_#", "acc_#"), (T, GYRO * DEG, ACCEL), "gyro=rad/s"),
        (f"t,{BARE}", (MILLIS, GYRO, ACCEL), "time=s"),
    ],
)
def test_names_that_are_canonical_by_chance_yield_to_physics(read, header, columns, keep):
    log = read(header, lines(*columns))
    check(log)
    assert f"--units {keep}" in log.warnings[0]
    imu = read(header, lines(*columns), units="time=s,gyro=rad/s,accel=m/s2").streams["imu"]
    np.testing.assert_allclose(np.column_stack([imu.t, imu.values]), np.column_stack(columns))


def test_scales_above_the_header(read):
    header = f"GYROFLOW IMU LOG\ntscale,0.02\ngscale,0.0003\nascale,0.0002\nt,{BARE}"
    check(read(header, lines(MILLIS // 20, np.rint(GYRO / 0.0003), np.rint(ACCEL / G / 0.0002))))


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("stamp.secs,stamp.nsecs", (EPOCH + MILLIS // 1000, MILLIS % 1000 * 10**6)),
        ("Unix Time,Microseconds", (EPOCH + MILLIS // 1000, MILLIS % 1000 * 1000)),
        ("Hour,Minute,Second,ms", ([(at.hour, at.minute, at.second) for at in MOMENTS], MILLIS % 1000)),
        ("time", (45387.4 + T / 86400,)),
        ("time", ([f"{at:%Y-%m-%d %H:%M:%S}:{at.microsecond // 1000}" for at in MOMENTS],)),
        ("time", ([f"{at:%H:%M:%S}.{at.microsecond // 1000}" for at in MOMENTS],)),
        ("time", ([f"{at:%H:%M:%S.%f}".rstrip("0").rstrip(".") for at in MOMENTS],)),
        ("time", ([f"{at:%Y-%m-%d_%H-%M-%S.%f}" for at in MOMENTS],)),
        ("time", ([f"{at:%Y/%m/%d/%H:%M:%S.%f}" for at in MOMENTS],)),
        ("time", ([f"0 days 00:00:{t:09.6f}" for t in T],)),
    ],
)
def test_clocks(read, names, columns):
    log = read(f"{names},{BARE}", lines(*columns, GYRO, ACCEL))
    check(log)
    assert not any("Reboots" in warning for warning in log.warnings)


@pytest.mark.parametrize(("name", "rate"), [("time (s)", None), ("time", 50), ("t", None)])
def test_newest_first_is_turned_round(read, name, rate):
    log = read(f"{name},{BARE}", lines(T, GYRO, ACCEL)[::-1], rate=rate)
    check(log)
    assert "last row is read first" in " ".join(log.assumptions)


def test_a_t_that_is_a_temperature_is_no_clock(read):
    header, rows = f"f,{BARE},t", lines(MILLIS, GYRO, ACCEL, 27.8 + SHAKE[:, 0])
    with pytest.raises(InputError, match="--columns f=time"):
        read(header, rows)
    check(read(header, rows, columns="f=time"))


def test_quaternions_seconds_apart_are_doubted(read):
    log = read("t,qw,qx,qy,qz", lines(MILLIS, attitude(T).as_quat()))
    assert "--units time=ms" in " ".join(log.warnings)


def test_an_empty_gyro_axis_does_not_hide_the_unit(read):
    imu = read(f"time,{BARE}", lines(T, GYRO[:, :2] * DEG, "", ACCEL)).streams["imu"]
    np.testing.assert_allclose(imu.values[:, :2], GYRO[:, :2], atol=1e-9)


def test_year_last_dates(read):
    rows = [f"{datetime(2024, 4, 5, 1, 2, second).ctime()},0,0,-9.8" for second in range(30)]
    t = read("Time,ax,ay,az", rows).streams["imu"].t
    np.testing.assert_array_equal(t, datetime(2024, 4, 5, 1, 2, tzinfo=UTC).timestamp() + np.arange(30))


@pytest.mark.parametrize("stamps", [T + EPOCH, MILLIS + 1000 * EPOCH, [f"{at:%F %T.%f}" for at in MOMENTS]])
def test_pairs_after_a_stamp(read, stamps):
    form = "{},GX:{:.4f},GY:{:.4f},GZ:{:.4f},AX:{:.4f},AY:{:.4f},AZ:{:.4f}"
    check(read("timestamp,line", map(form.format, stamps, *GYRO.T, *ACCEL.T)))


def test_spaces_after_a_stamp_and_a_comma(read):
    rows = [
        f"{at:%F %T.%f}, {row.replace(',', ' ')}" for at, row in zip(MOMENTS, lines(GYRO, ACCEL), strict=True)
    ]
    check(read("", rows, columns=f"time,{BARE}"))


def test_printed_array(read):
    text = np.array2string(np.hstack([GYRO, ACCEL]), max_line_width=200, threshold=10_000)
    check(read("", [text], rate=50, columns=BARE))


def test_no_imu_is_said_once(read):
    for header in (f"time,{axes('dq_#', 'Mag_#')}", f"time,{axes('#o', '#av')}"):
        (warning,) = read(header, lines(T, GYRO / 100, FIELD)).warnings
        assert "--columns" in warning


@pytest.mark.parametrize("option", ["imu", "vehicle"])
def test_a_choice_among_one_device_is_not_silent(read, option):
    with pytest.raises(InputError, match=f"--{option} 3 cannot be used"):
        read(f"time,{BARE}", lines(T, GYRO, ACCEL), **{option: 3})


def test_headerless_gravity_is_suggested_with_the_rest_of_the_acceleration(read):
    rows = lines(T + EPOCH, GYRO, -ACCEL / G, -SHAKE / G)
    columns = "time," + axes("g#", "gravity_#", "linear_accel_#")
    with pytest.raises(InputError, match=f"suggest --columns {columns}.*accel=-1g"):
        read("", rows)
    imu = read("", rows, columns=columns, units="accel=-1g").streams["imu"]
    np.testing.assert_allclose(imu.values[:, 3:], ACCEL + SHAKE, atol=1e-9)


def test_headerless_devices_in_turn_are_not_blended(read):
    rows = in_turn(lines("IMU,0x68", GYRO, ACCEL), lines("IMU,0x69", GYRO + 0.05, ACCEL))
    first = read("", rows, columns=f"-,-,{BARE}", rate=50)
    check(first)
    assert "--imu 1 for 0x69" in first.warnings[0]


def test_a_data_set_opens_at_any_level(tmp_path):
    root = tmp_path / "room"
    for sensor, text in (("imu0", "\n".join([f"time,{BARE}", *lines(T, GYRO, ACCEL), ""])), ("cam0", "a,b")):
        (root / "mav0" / sensor).mkdir(parents=True)
        (root / "mav0" / sensor / "data.csv").write_text(text)
        (root / "mav0" / sensor / "sensor.yaml").write_text("rate_hz: 50")
    for path in (root, root / "mav0", root / "mav0" / "imu0", shutil.make_archive(root, "zip", root)):
        check(recordings.read(path))


@pytest.mark.parametrize(("name", "marks"), [("SensorId", "12"), ("DeviceName", ("WT(c1:0a)", "WT(f4:22)"))])
def test_devices_in_turn_are_not_blended(read, name, marks):
    header = f"time,{name},{BARE}"
    rows = in_turn(lines(T, marks[0], GYRO, ACCEL), lines(T + 0.003, marks[1], GYRO + 0.05, ACCEL))
    first = read(header, rows)
    check(first)
    assert "--imu 1" in first.warnings[0]
    check(read(header, rows, imu=1), GYRO + 0.05)
    with pytest.raises(InputError, match="no IMU 2"):
        read(header, rows, imu=2)


@pytest.mark.parametrize("marks", [np.arange(400), np.arange(400) % 10, np.arange(400) // 100])
def test_counters_and_trials_are_no_devices(read, marks):
    check(read(f"time,id,{BARE}", lines(T, marks, GYRO, ACCEL)))


@pytest.mark.parametrize("header", ["sensor,time,x,y,z", "Gyro,time," + axes("Gyro_#_rad/s")])
def test_sensors_in_turn_in_the_same_columns_are_refused(read, header):
    with pytest.raises(InputError, match="take turns among Accel, Gyro"):
        read(header, in_turn(lines("Accel", T, ACCEL), lines("Gyro", T, GYRO)))


@pytest.mark.parametrize(
    "form",
    [
        "\tGyro X: # \tY: # \tZ: # radians/s \nAcceleration: X:#, Y: #, Z: # m/s^2",
        "Gyro:\tx= # |\ty= # |\tz= #\nAccl:\tx= # |\ty= # |\tz= #",
        "Gyr (rad/s) [ #, #, # ], Acc (m/s^2) [ #, #, # ], Tmp (C) [  025.78 ]",
        "G: #, #, # rad/s\nA: # # # m/s^2",
        "Gyroscope (rad/sec): (#, #, #)\nAccelerometer (m/s^2): (#, #, #)",
        "angular_velocity:\n x: #\n y: #\n z: #\nlinear_acceleration:\n x: #\n y: #\n z: #" + "\n- 0.0" * 9,
    ],
)
def test_printed_vectors(read, form):
    rows = [form.replace("#", "{:.4f}").format(*row) for row in np.hstack([GYRO, ACCEL])]
    log = read("Found the sensor", rows, rate=50)
    check(log)
    assert not log.warnings


def test_readings_in_an_unknown_form_are_missed_aloud(read):
    rows = ["ax:{:.3f} ay:{:.3f} az:{:.3f}\ngyro is 0.10 by 0.20 by 0.30".format(*row) for row in ACCEL]
    assert "seem to hold readings" in " ".join(read("", rows, rate=50).warnings)


@pytest.mark.parametrize("form", ["(0,{})", "[0, {}]", "0,{};"])
def test_wrapped_rows(read, form):
    check(read("", map(form.format, lines(GYRO, ACCEL)), rate=50, columns=f"-,{BARE}"))


def test_a_wrong_checksum_costs_its_row(read):
    rows = [f"${row}*{reduce(xor, row.encode()):02X}" for row in lines("IMU", T, GYRO, ACCEL)]
    check(read("", rows, columns=f"-,time,{BARE}"))
    rows[7] = rows[7].replace("IMU", "IMV")
    assert len(read("", rows, columns=f"-,time,{BARE}").streams["imu"]) == len(T) - 1
