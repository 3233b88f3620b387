import gzip
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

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
