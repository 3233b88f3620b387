import numpy as np
import pytest
from pymavlink import mavutil

import recordings
from drivers.options import ReadOptions
from fusion.errors import InputError
from recordings.formats import tlog
from tests.drivers.mavlink_senders import check_crowded_flight, crowded_flight


def records(version=2):
    # Each stamp holds both start bytes.
    return [
        (0x0005_FDFE_0000_0000 + index).to_bytes(8) + frame
        for index, frame in enumerate(crowded_flight(version))
    ]


def read(tmp_path, data, **options):
    (tmp_path / "flight").write_bytes(data)
    return recordings.read(tmp_path / "flight", ReadOptions(**options))


@pytest.mark.parametrize(("name", "count"), [("plane_arduleader", 1960), ("SITL_quadplane_vtol", 795)])
def test_real_logs_equal_pymavlinks(real_data, tmp_path, name, count):
    path = real_data / "tlog" / f"{name}.tlog"
    log = recordings.read(path)
    oracle = mavutil.mavlink_connection(str(path))
    found = {"RAW_IMU": [], "VFR_HUD": [], "STATUSTEXT": []}
    while message := oracle.recv_match(type=list(found)):
        found[message.get_type()].append(message)
    oracle.close()
    imu = np.array([[m.xgyro, m.ygyro, m.zgyro, m.xacc, m.yacc, m.zacc] for m in found["RAW_IMU"]])
    assert len(log.streams["imu"]) == count
    np.testing.assert_allclose(log.streams["imu"].values, imu * np.repeat([1e-3, 9.80665e-3], 3), rtol=1e-14)
    stamps = np.array([message.time_usec for message in found["RAW_IMU"]]) / 1e6
    rising = np.argmax(np.diff(stamps, append=0) < 0) + 1
    assert log.streams["imu"].t[:rising].tolist() == stamps[:rising].tolist()
    assert log.streams["duty"]["duty"].tolist() == [message.throttle / 100 for message in found["VFR_HUD"]]
    altitude = log.fields["VFR_HUD.alt"]()
    assert altitude["VFR_HUD.alt"].tolist() == [message.alt for message in found["VFR_HUD"]]
    assert log.fields["RAW_IMU.xacc"]().t == pytest.approx(log.streams["imu"].t, abs=1e-9)
    assert [marker.note for marker in log.markers] == [m.text.strip() for m in found["STATUSTEXT"]]
    assert log.vehicles == ["1/1"]
    assert all((np.diff(field().t) >= 0).all() for field in log.fields.values())

    data = path.read_bytes()
    for size in np.random.default_rng(0).integers(2000, len(data), 5):
        for stream, table in read(tmp_path, data[:size]).streams.items():
            np.testing.assert_array_equal(table.values, log.streams[stream].values[: len(table)])
            np.testing.assert_array_equal(table.t, log.streams[stream].t[: len(table)])


@pytest.mark.parametrize("version", [1, 2])
def test_a_crowded_log(tmp_path, version):
    data = b"".join(records(version))
    log = read(tmp_path, data)
    check_crowded_flight(log.streams)
    assert (log.vehicles, log.imus) == (["1/1", "2/1"], [0])
    assert read(tmp_path, data, vehicle="2").streams["imu"]["gyro_x"].tolist() == [-2] * 60
    with pytest.raises(InputError, match=r"Vehicle 3 was not heard. These were heard: 1/1, 2/1"):
        read(tmp_path, data, vehicle="3")
    with pytest.raises(InputError, match=r"no IMU 2. Choose from 0"):
        read(tmp_path, data, imu=2)


def test_a_cut_at_any_byte_of_a_record_says_where(tmp_path):
    *whole, last = records()[:-2]
    start = b"".join(whole)
    for size in range(1, len(last)):
        log = read(tmp_path, start + last[:size])
        assert len(log.streams["duty"]) == 59
        assert f"ends at byte {len(start)} of {len(start) + size}" in log.warnings[0]


@pytest.mark.parametrize("junk", [b"\xfd", b"abc", bytes(5000), bytes(range(256))])
@pytest.mark.parametrize("index", [0, 100])
def test_junk_is_skipped_with_a_warning(tmp_path, junk, index):
    parts = records()
    log = read(tmp_path, b"".join([*parts[:index], junk, *parts[index:]]))
    check_crowded_flight(log.streams)
    assert any("at byte" in warning for warning in log.warnings)


def test_other_files_are_not_taken_for_one(real_data):
    others = [path for path in real_data.rglob("*.*") if path.suffix != ".tlog"]
    assert not any(tlog.recognizes(path.read_bytes()[:100_000]) for path in others)
    assert not tlog.recognizes(b"".join(crowded_flight(2)))
