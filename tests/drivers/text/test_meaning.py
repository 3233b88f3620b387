"""Expected values come from a motion in closed form, turned into readings by scipy."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import recordings
from drivers.options import ReadOptions, parse_axes
from drivers.text.meaning.axes import check_axes
from drivers.text.meaning.interpretation import Heading
from drivers.text.meaning.interpreter import interpret
from fusion.errors import AmbiguousInputError, InputError
from fusion.findings import texts
from fusion.samples import STREAM_COLUMNS, Table

G, DEG, IMU = 9.80665, 180 / np.pi, STREAM_COLUMNS["imu"]
BARE = "time,gx,gy,gz,ax,ay,az"


def motion(rate=100, size=1.0):
    def attitude(t):
        return Rotation.from_euler("ZYX", size * np.sin(np.outer(t, (0.7, 1.1, 1.7))) * (0.9, 0.5, 0.6))

    t, random = np.arange(20 * rate) / rate, np.random.default_rng(1)
    gyro = (attitude(t - 1e-5).inv() * attitude(t + 1e-5)).as_rotvec() / 2e-5
    accel = attitude(t).inv().apply((0, 0, -G))
    return t, gyro + random.normal(0.01, 0.002, gyro.shape), accel + random.normal(0, 0.02, accel.shape)


def read(header, *columns, final=True, **options):
    sample = np.column_stack(columns)
    found = interpret(
        Heading(tuple(header.split(","))), sample, ReadOptions(**options), live=False, final=final
    )
    return found, found and found.apply(sample)


def assert_imu(table, gyro, accel):
    np.testing.assert_allclose(
        np.transpose([table[name] for name in IMU]), np.hstack([gyro, accel]), atol=1e-3
    )


@pytest.mark.parametrize(
    "spelling",
    [
        "g#,a#", "Gyro@_dps,Accel@_g", "Gy@,Ac@", "#gyro,#acc", "As@(°/s),Acc@(g)", "w#,gF#",
        "角速度@(°/s),加速度@(g)", "w_RS_S_# [deg s^-1],a_RS_S_# [g]", "gyroADC[%],accSmooth[%]",
        "/imu/angular_velocity/#,field.linear_acceleration.#", "#-axis (deg/s),#-axis (g)",
        "Shimmer_8665_Gyro_@_CAL,Shimmer_8665_Accel_LN_@_CAL", "Drehrate #,Beschleunigung #",
    ],
)  # fmt: skip
def test_spellings(spelling):
    t, gyro, accel = motion()
    names = [
        name.replace("#", axis).replace("@", axis.upper()).replace("%", str(index))
        for name in spelling.split(",")
        for index, axis in enumerate("xyz")
    ]
    found, table = read(",".join(["Time (s)", *names]), t, gyro * DEG, accel / G)
    assert_imu(table, gyro, accel)
    assert not texts(found.findings, "fault")


@pytest.mark.parametrize("name", ["gyro_bias_#", "angle_#", "pos_#", "b_w_RS_S_#", "angular_acceleration_#"])
def test_look_alikes_stay_channels(name):
    t, gyro, accel = motion()
    names = [name.replace("#", axis) for axis in "xyz"]
    assert read(",".join(["time", *names, "ax,ay,az"]), t, gyro, accel)[1].columns == (*names, *IMU[3:])


@pytest.mark.parametrize("rate", [10, 100, 1000])
@pytest.mark.parametrize(
    ("ticks", "start", "per_rad", "per_g"),
    [(1, 0, 1, G), (1e3, 5, DEG, 1), (1e6, 0, DEG * 131, 16384), (1e9, 1.7e9, DEG * 1000, 1000)],
)
def test_units_from_physics(rate, ticks, start, per_rad, per_g):
    t, gyro, accel = motion(rate)
    table = read(BARE, (t + start) * ticks, gyro * per_rad, accel / G * per_g)[1]
    assert_imu(table, gyro, accel)
    np.testing.assert_allclose(table.t - start, t, atol=1e-6)


def test_canonical_names_are_not_guessed_but_doubted():
    t, gyro, accel = motion()
    found, table = read(",".join(["t", *IMU]), t, gyro * DEG, accel / G, final=False)
    assert_imu(table, gyro * DEG, accel / G)
    assert re.findall(r"--units (\S+)\.", " ".join(texts(found.findings, "fault"))) == [
        "accel=g",
        "gyro=deg/s",
    ]


def test_counts_at_rest_need_a_scale():
    t, gyro, accel = motion(size=0)
    counts = np.rint(gyro * DEG * 131)
    assert read(BARE, t, counts, accel, final=False)[0] is None
    with pytest.raises(AmbiguousInputError, match="--units gyro="):
        read(BARE, t, counts, accel)
    assert_imu(read(BARE, t, counts + 512, accel, units="gyro=1/131deg/s@512")[1], gyro, accel)


def test_gravity_is_added_or_missed_aloud():
    t, gyro, gravity = motion()
    linear = np.random.default_rng(2).normal(0, 0.6, gravity.shape)
    assert_imu(
        read(BARE + ",gravity x,gravity y,gravity z", t, gyro, linear, gravity)[1], gyro, linear + gravity
    )
    with pytest.raises(AmbiguousInputError, match="no gravity"):
        read(BARE, t, gyro, linear)
    assert (
        "gravity was taken out"
        in texts(read(BARE, t, gyro, linear, units="accel=m/s2")[0].findings, "fault")[0]
    )


def test_seconds_and_nanoseconds_add_up():
    t, gyro, accel = motion()
    table = read("stamp.sec,stamp.nanosec" + BARE[4:], t // 1, t % 1 * 1e9, gyro, accel)[1]
    np.testing.assert_allclose(table.t, t, atol=1e-9)


@pytest.mark.parametrize(
    ("gyro_axes", "accel_axes"),
    [("x,-y,-z", "x,-y,-z"), ("y,x,z", "xyz"), ("x,-y,z", "xyz"), ("xyz", "x,y,-z")],
)
def test_the_offered_axes_cure(gyro_axes, accel_axes):
    def turned(vectors, axes, sensor):
        return np.transpose([sign * vectors[:, index] for index, sign in parse_axes(axes, sensor)])

    t, gyro, accel = motion()
    assert not check_axes({"imu": Table(t, np.hstack([gyro, accel]), IMU)}, ReadOptions())
    wrong = turned(gyro, gyro_axes, "gyro"), turned(accel, accel_axes, "accel")
    warnings = check_axes({"imu": Table(t, np.hstack(wrong), IMU)}, ReadOptions())
    cure = re.search(r'--axes "?([^".]+)', warnings[0].text)[1]
    assert warnings[0].cure == {"axes": cure}
    np.testing.assert_array_equal(turned(wrong[0], cure, "gyro"), gyro)
    np.testing.assert_array_equal(turned(wrong[1], cure, "accel"), accel)


@pytest.mark.parametrize("name", ["c172_doublets_calm", "c172_turns_gusty", "f16_loop"])
def test_flight_raises_no_alarm(real_data, name):
    assert not recordings.read(real_data / f"flights/{name}.csv.gz").warnings


@pytest.mark.parametrize(
    ("name", "rate", "first_gyro_x"),
    [
        ("arduino_mpu6050_adafruit.csv", 18, 0.02),
        ("ngimu_sensors.csv", 50, -4.378757 / DEG),
        ("ximu3_Inertial.csv", 50, 0.032334 / DEG),
        ("xio_fusion_sensor_data.csv", 100, 0.01644619 / DEG),
        ("xsens_mt.txt", 50, 0.059158),
    ],
)
def test_vendors_files_need_no_options(real_data, name, rate, first_gyro_x):
    imu = recordings.read(real_data / "csv" / name).streams["imu"]
    assert 1 / np.diff(imu.t).mean() == pytest.approx(rate, rel=0.03)
    assert imu["gyro_x"][0] == pytest.approx(first_gyro_x)
    assert np.median(np.linalg.norm(imu.values[:, 3:], axis=1)) == pytest.approx(G, rel=0.1)


def test_a_file_with_no_header_asks_and_then_reads(real_data):
    path = real_data / "csv/pololu_raw_noheader.txt"
    with pytest.raises(AmbiguousInputError, match=r"--columns ax,ay,az,gx,gy,gz.*--rate"):
        recordings.read(path)
    imu = recordings.read(path, ReadOptions(columns="ax,ay,az,gx,gy,gz,mx,my,mz,time,-")).streams["imu"]
    assert imu["accel_x"][0] == pytest.approx(16445 / 16384 * G)


@pytest.mark.parametrize(
    "option", [{"units": "gyro=g"}, {"units": "gyro=1/0deg/s"}, {"columns": "a=b,c"}, {"encoding": "zip"}]
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError):
        ReadOptions(**option)


def test_a_velocity_in_another_stated_unit_is_not_taken_for_metres_a_second():
    columns = np.arange(50) / 10, np.tile((90.0, 20.0, -5.0), (50, 1))
    _, table = read("t,velN (mm/s),velE (mm/s),velD (mm/s)", *columns)
    assert table["vel_n"] == pytest.approx(0.09)
    found, table = read("t,velN (ft/min),velE (ft/min),velD (ft/min)", *columns)
    assert "vel_n" not in table.columns
    assert any("cannot be told" in finding.text for finding in found.findings)


@pytest.mark.parametrize(
    "name",
    [
        "pressure (10^2 Pa)", "pressure [10² Pa]", "pressure (10**2 Pa)", "pressure (10^{2} Pa)",
        "pressure (10^-3 bar)", "pressure (10⁻³ bar)", "pressure 10^2 Pa", "pressure_10^-3bar",
    ],
)  # fmt: skip
def test_a_power_in_a_unit_is_a_power(name):
    _, table = read(f"t,{name}", np.arange(20) / 10, np.full(20, 200.0))
    assert table["pressure"] == pytest.approx(np.full(20, 20_000))


@pytest.mark.parametrize(
    "name", ["acc_# (2^-14 g)", "acc_# (1/2^14 g)", "acc_# 2^-14 g", "acc_# (1/16 384 g)"]
)
def test_counts_per_g_may_be_a_power(name):
    t, _, accel = motion()
    _, table = read(",".join(["t", *(name.replace("#", axis) for axis in "xyz")]), t, accel / G * 16384)
    np.testing.assert_allclose(table["accel_z"], accel[:, 2])


@pytest.mark.parametrize("unit", ["10·2 Pa", "1.5 10^2 Pa", "1.5·10² Pa", "10^2.5 Pa", "2.5^2 Pa", "0^-1 Pa"])
def test_numbers_in_a_unit_are_never_run_together(unit):
    with pytest.raises(InputError, match="not a unit"):
        ReadOptions(units=f"pressure={unit}")
