import gzip
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import zstandard
from rosbags import rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

import recordings
from drivers import limits
from fusion import InputError
from tests.recordings import made_logs
from tests.recordings.autopilot_logs import check_fuzz, read_bytes

KINDS = [
    ("a.bag", None),
    ("a.bag", "BZ2"),
    ("a.bag", "LZ4"),
    ("a.db3", None),
    ("a.mcap", None),
    ("a.mcap", "ZSTD"),
]


@pytest.mark.parametrize(("name", "compression"), KINDS)
def test_each_kind_is_read_whole_packed_or_cut_short(tmp_path, name, compression):
    path, (t, imu, attitude) = made_logs.bag(tmp_path / name, compression=compression), made_logs.tumble()
    data = path.read_bytes()
    for log in (
        recordings.read(path),
        recordings.read(tmp_path / name),
        read_bytes(tmp_path, gzip.compress(data)),
    ):
        made_logs.check(log, imu, attitude, 1e-7)
        assert (log.topics, log.topic, log.warnings) == (["/imu", "/slow"], "/imu", [])
        assert log.streams["imu"].t == pytest.approx(t)
        assert log.streams["mag"].values == pytest.approx(attitude.inv().apply([20, 0, 40]))
    assert path.read_bytes() == data
    assert len(recordings.read(path, recordings.ReadOptions(topic="slow")).streams["imu"]) == 50
    if compression != "ZSTD":  # That one is a single block.
        cut = read_bytes(tmp_path, data[: len(data) * 2 // 3])
        assert 50 < len(cut.streams["imu"]) < 200
        assert cut.streams["imu"].values == pytest.approx(imu[: len(cut.streams["imu"])])
        assert "cut short" in cut.warnings[0]
    check_fuzz(tmp_path, data, 8)


def test_a_nested_imu_with_dead_stamps_and_z_down(tmp_path):
    log = recordings.read(made_logs.bag(tmp_path / "a.bag", nested=True, stamped=False, z_down=True))
    t, imu, attitude = made_logs.tumble()
    made_logs.check(log, imu, attitude, 1e-7)
    assert log.streams["imu"].t - 1e9 == pytest.approx(t, abs=1e-6)
    assert log.fields["imu.pair[1]"]().values[:, 0].tolist() == list(range(200))


def test_an_old_database_needs_standard_types(tmp_path):
    path = made_logs.bag(tmp_path / "a.db3", nested=True)
    with closing(sqlite3.connect(path)) as database:
        database.executescript("DROP TABLE message_definitions")
        assert recordings.read(path).topic == "/slow"
        database.executescript("DELETE FROM topics WHERE name = '/slow'")
    with pytest.raises(InputError, match="does not define lab/msg/Wrapped on /imu"):
        recordings.read(path)


@pytest.mark.parametrize("name", ["ros1_ardrone_imu.bag", "ros1_action_imu.bag", "ros2_circles1_0.mcap"])
def test_real_bags_equal_rosbags_own_reading(real_data, name):
    log, rows = recordings.read(real_data / "ros" / name, recordings.ReadOptions(axes="xyz")), []
    with AnyReader([real_data / "ros" / name]) as oracle:
        for connection, _, raw in oracle.messages(
            [each for each in oracle.connections if each.topic == log.topic]
        ):
            message = oracle.deserialize(raw, connection.msgtype)
            imu = getattr(message, "imu", message)
            rows.append(
                [
                    getattr(each, axis)
                    for each in (imu.angular_velocity, imu.linear_acceleration)
                    for axis in "xyz"
                ]
            )
    assert np.array_equal(log.streams["imu"].values, rows)


def test_a_database_that_is_cut_inside_a_page_gives_no_made_up_value(tmp_path):
    data, (_, imu, _) = made_logs.bag(tmp_path / "a.db3").read_bytes(), made_logs.tumble()
    for size in range(len(data) // 2, len(data) // 2 + 4096, 131):
        cut = read_bytes(tmp_path, data[:size])
        assert cut.streams["imu"].values == pytest.approx(imu[: len(cut.streams["imu"])])
        assert "cut short" in cut.warnings[0]


def split_bag(tmp_path, count):
    folder, size = tmp_path / "split", 200 // count
    folder.mkdir()
    (folder / "metadata.yaml").write_text("rosbag2_bagfile_information:\n")
    for part in range(count):
        path = made_logs.bag(tmp_path / f"{part}.mcap", rows=range(size * part, size * (part + 1)))
        path.rename(folder / f"split_{part}.mcap")
    return folder


def test_a_bag_in_over_ten_files_keeps_its_own_stamps(tmp_path):
    log = recordings.read(split_bag(tmp_path, 20))
    assert log.streams["imu"].t == pytest.approx(made_logs.tumble()[0])


def test_a_split_bag_may_unpack_in_proportion_to_all_its_files(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 0)
    monkeypatch.setattr(limits, "MAX_PACKING_RATIO", 2)
    assert len(recordings.read(split_bag(tmp_path, 4)).streams["imu"]) == 200


T, IMU, ATTITUDE = made_logs.tumble()
FIELD_UT = ATTITUDE.inv().apply([20, 0, 40])
UPWARD = IMU * np.tile(made_logs.FLIP, 2)


def written(path, topics, *, frame="imu", turns=None, packing=None):
    """Each topic has a row for each of T: six numbers for an IMU, three for a field, or NaN for none."""
    store = get_typestore(Stores.LATEST)
    px4 = "uint64 timestamp\nfloat32[3] gyro_rad\nfloat32[3] accelerometer_m_s2"
    store.register(get_types_from_msg(px4, "px4_msgs/msg/SensorCombined"))
    types, nine, writer = store.types, np.zeros(9), rosbag2.Writer(path, version=9)
    vector = types["geometry_msgs/msg/Vector3"]
    if packing:
        writer.set_compression(rosbag2.CompressionMode[packing], rosbag2.CompressionFormat.ZSTD)

    def message(name, row, ns, values):
        stamp = types["builtin_interfaces/msg/Time"](*divmod(ns, 10**9))
        header = types["std_msgs/msg/Header"](stamp, frame if len(values) == 6 else "compass")
        if name.startswith("/fmu"):
            return types["px4_msgs/msg/SensorCombined"](ns // 1000, *np.float32(values).reshape(2, 3))
        if len(values) == 3:
            return types["sensor_msgs/msg/MagneticField"](header, vector(*values), nine)
        turn = types["geometry_msgs/msg/Quaternion"](
            *(np.zeros(4) if turns is None else turns[row].as_quat())
        )
        gyro, accel = vector(*values[:3]), vector(*values[3:])
        return types["sensor_msgs/msg/Imu"](header, turn, nine, gyro, nine, accel, nine)

    with writer:
        for name, rows in topics.items():
            kind = message(name, 0, 0, rows[0]).__msgtype__
            connection = writer.add_connection(name, kind, typestore=store)
            for row in np.flatnonzero(np.isfinite(rows[:, 0])).tolist():
                ns = round(T[row] * 1e9)
                writer.write(
                    connection, ns + 10**18, store.serialize_cdr(message(name, row, ns, rows[row]), kind)
                )
    return path


@pytest.mark.parametrize("slower", ["gyro", "accel"])
def test_a_gyro_and_an_accelerometer_on_two_topics_are_joined(tmp_path, slower):
    halves = {"gyro": UPWARD * np.repeat([1, 0], 3), "accel": UPWARD * np.repeat([0, 1], 3)}
    halves[slower][1:-1:2] = np.nan
    topics = {"/rear/accel": halves["accel"] * 2} | {f"/front/{name}": rows for name, rows in halves.items()}
    path = written(tmp_path / "bag", topics)
    for topic in ("/front/gyro", "/front/accel"):
        imu = recordings.read(path, recordings.ReadOptions(topic=topic)).streams["imu"]
        assert imu.values == pytest.approx(IMU[np.isfinite(halves["gyro"][:, 0])], abs=0.02)


def test_an_accelerometer_that_stops_is_not_made_up(tmp_path):
    gyro, accel = UPWARD * np.repeat([1, 0], 3), UPWARD * np.repeat([0, 1], 3)
    accel[100:] = np.nan
    imu = recordings.read(written(tmp_path / "bag", {"/gyro": gyro, "/accel": accel})).streams["imu"]
    assert imu.values[:100] == pytest.approx(IMU[:100])
    assert np.isnan(imu["accel_z"][110:]).all()


@pytest.mark.parametrize("world", [made_logs.NED_TO_ENU, Rotation.identity()])
def test_an_optical_frame_is_right_down_forward(tmp_path, world):
    topics = {"/imu": IMU[:, [1, 2, 0, 4, 5, 3]], "/mag": FIELD_UT * made_logs.FLIP / 1e6}
    turns = world * ATTITUDE * Rotation.from_matrix([[0, 0, 1], [1, 0, 0], [0, 1, 0]])
    log = recordings.read(written(tmp_path / "bag", topics, frame="camera_imu_optical_frame", turns=turns))
    made_logs.check(log, IMU, ATTITUDE, 1e-7)
    assert log.streams["mag"].values == pytest.approx(FIELD_UT)


@pytest.mark.parametrize(
    ("gyro", "accel", "mag", "units"),
    [(1, 1 / 9.80665, 1e4, None), (1, 1, 0.01, None), (180 / np.pi, 100, 1, "gyro=deg/s,accel=cm/s2,mag=uT")],
)
def test_other_units_are_found_or_given(tmp_path, gyro, accel, mag, units):
    topics = {"/imu": UPWARD * np.repeat([gyro, accel], 3), "/mag": FIELD_UT * made_logs.FLIP * mag}
    log = recordings.read(written(tmp_path / "bag", topics), recordings.ReadOptions(units=units))
    assert log.streams["imu"].values == pytest.approx(IMU)
    assert log.streams["mag"].values == pytest.approx(FIELD_UT)
    with pytest.raises(InputError, match="no time to convert"):
        recordings.read(tmp_path / "bag", recordings.ReadOptions(units="time=ms"))


def test_px4s_messages_have_their_own_axes_and_stamps(tmp_path):
    imu = recordings.read(written(tmp_path / "bag", {"/fmu/out/sensor_combined": IMU})).streams["imu"]
    assert imu.values == pytest.approx(IMU, abs=1e-5)
    assert imu.t == pytest.approx(T)


@pytest.mark.parametrize("packing", ["FILE", "MESSAGE"])
def test_a_compressed_bag_is_read_within_the_limits(tmp_path, packing, monkeypatch):
    path = written(tmp_path / "bag", {"/imu": UPWARD}, packing=packing)
    (part,) = path.glob("*.db3*")
    for each in (path, part):
        assert recordings.read(each).streams["imu"].values == pytest.approx(IMU)
    monkeypatch.setattr(limits, "FREE_UNPACKED_BYTES", 0)
    monkeypatch.setattr(limits, "MAX_PACKING_RATIO", 1)
    with pytest.raises(InputError, match="unpacks to more"):
        recordings.read(path)


def test_a_part_beside_its_packed_copy_is_read_once(tmp_path):
    folder = split_bag(tmp_path, 2)
    (folder / "split_0.mcap.zstd").write_bytes(zstandard.compress((folder / "split_0.mcap").read_bytes()))
    assert recordings.read(folder).streams["imu"].t == pytest.approx(T)


def test_a_bag_that_lost_power_needs_no_metadata(tmp_path):
    folder = split_bag(tmp_path, 4)
    (folder / "metadata.yaml").unlink()
    last = folder / "split_3.mcap"
    last.write_bytes(last.read_bytes()[: last.stat().st_size // 2])
    log = recordings.read(folder)
    assert 150 < len(log.streams["imu"]) < 200
    assert log.streams["imu"].t == pytest.approx(T[: len(log.streams["imu"])])
    assert "cut short" in log.warnings[0]
    last.rename(folder / "another_0.mcap")
    with pytest.raises(InputError, match="Name one log"):
        recordings.read(folder)
