import struct

import numpy as np
import pytest
from pyulog import ULog

import recordings
from fusion.errors import InputError
from tests.recordings.autopilot_logs import check_cuts, check_fuzz, check_junk, read_bytes

COUNTS = {"pyulog_sample": 17070, "pyulog_vtol_ground": 1298, "quad_battery_brownout": 16814}
FORMATS = [
    "sensor_combined:uint64_t timestamp;float[3] gyro_rad;float[3] accelerometer_m_s2;uint8_t[4] _padding0;",
    "vehicle_local_position:uint64_t timestamp;float vx;float vy;float vz;"
    "bool v_xy_valid;bool dead_reckoning;",
    "airflow_slip:uint64_t timestamp;float slip_rad;",
    "actuator_motors:uint64_t timestamp;float[3] control;",
    "esc_status:uint64_t timestamp;esc_report[2] esc;",
]


def record(kind, body):
    return struct.pack("<Hc", len(body), kind) + body


def made_log(stray=None):
    parts = [b"ULog\x01\x12\x35\x01" + struct.pack("<Q", 5_000_000), record(b"B", bytes(40))]
    parts += [
        record(b"F", text.encode()) for text in [*FORMATS, "esc_report:int16_t rpm;uint8_t[2] _padding0;"]
    ]
    for index, text in enumerate(FORMATS):
        parts.append(record(b"A", struct.pack("<BH", 0, index) + text.split(":")[0].encode()))
    for step in range(200):
        stamp = 5_000_000 + 10_000 * step
        bodies = [
            struct.pack("<HQ6f", 0, stamp + 10**9 * (step == stray), step, 2, 3, 4, 5, -9),
            struct.pack("<HQ3f??", 1, stamp, 1, 2, 3, step >= 50, step >= 150),
            struct.pack("<HQf", 2, stamp, 0.125),
            struct.pack("<HQ3f", 3, stamp, 0.25, 0.75, np.nan),
            struct.pack("<HQhxxhxx", 4, stamp, step, -step),
        ]
        parts += [record(b"D", body) for body in bodies]
    return b"".join([*parts, record(b"L", b"6" + struct.pack("<Q", stamp) + b"Landed")])


def check_against_pyulog(path):
    log, oracle = recordings.read(path), ULog(str(path))
    for topic in oracle.data_list:
        label = f"{topic.name}[{topic.multi_id}]" if topic.multi_id else topic.name
        texts = {field.field_name for field in topic.field_data if field.type_str == "char"}
        for column in topic.data.keys() - texts - {"timestamp"}:
            if "_padding" not in column:
                np.testing.assert_array_equal(
                    log.fields[f"{label}.{column}"]().values[:, 0], topic.data[column]
                )
    combined = oracle.get_dataset("sensor_combined").data
    columns = [
        combined[f"{name}[{axis}]"] for name in ("gyro_rad", "accelerometer_m_s2") for axis in range(3)
    ]
    np.testing.assert_array_equal(log.streams["imu"].t, combined["timestamp"] / 1e6)
    np.testing.assert_array_equal(log.streams["imu"].values, np.column_stack(columns))
    return log


@pytest.mark.parametrize("name", COUNTS)
def test_real_logs(real_data, tmp_path, name):
    path = real_data / "ulog" / f"{name}.ulg"
    log = check_against_pyulog(path)
    imu = log.streams["imu"]
    assert len(imu) == COUNTS[name]
    assert max(field().t.max(initial=0) for field in log.fields.values()) < imu.t[-1] + 1
    data = path.read_bytes()
    check_cuts(tmp_path, data, np.random.default_rng(0).integers(len(data) // 4, len(data), 5))
    check_junk(tmp_path, data, len(data) // 2)


def test_made_log(tmp_path, capsys):
    log = read_bytes(tmp_path, made_log(), axes="flu")
    assert capsys.readouterr().out == ""
    check_against_pyulog(tmp_path / "log")
    assert log.streams["imu"].values[1].tolist() == [1, -2, -3, 4, -5, 9]
    assert log.streams["velocity"].t[[0, -1]].tolist() == [5.5, 6.49]
    assert set(log.streams["duty"]["duty"]) == {0.5}
    assert set(log.streams["air"]["beta"]) == {0.125}
    assert log.markers == [(6.99, "Landed")]
    assert not log.warnings
    with pytest.raises(InputError, match=r"no IMU 1\. Choose from 0"):
        read_bytes(tmp_path, made_log(), imu=1)


def test_a_stray_stamp_does_not_stretch_the_log(tmp_path):
    log = read_bytes(tmp_path, made_log(stray=70))
    np.testing.assert_allclose(log.streams["imu"].t, 5 + np.arange(200) / 100, atol=0.011)
    assert "Stray stamps in sensor_combined: 1" in log.warnings[0]


def test_damage(tmp_path):
    data = made_log()
    check_cuts(tmp_path, data, range(9000, 9120))
    assert f"cut short at byte {len(data) - 3}" in read_bytes(tmp_path, data[:-3]).warnings[0]
    for at in range(9000, 9120, 7):
        check_junk(tmp_path, data, at)
    check_fuzz(tmp_path, data)


@pytest.mark.parametrize("between", [record(b"Y", b"of a later version") * 3, b"\xff" * 9])
def test_a_topic_that_is_added_after_unknown_records_or_junk_is_read(tmp_path, between):
    late = record(b"A", struct.pack("<BH", 1, 9) + b"airflow_slip")
    late += b"".join(record(b"D", struct.pack("<HQf", 9, 7_000_000 + step, step)) for step in range(5))
    log = read_bytes(tmp_path, made_log() + between + late)
    assert log.fields["airflow_slip[1].slip_rad"]().values[:, 0].tolist() == [0, 1, 2, 3, 4]
    assert bool(log.warnings) == between.startswith(b"\xff")


@pytest.mark.parametrize("cut", range(9000, 9040, 3))
def test_data_appended_after_a_crash(tmp_path, cut):
    data = bytearray(made_log()[:cut])
    struct.pack_into("<B7xQ", data, 27, 1, len(data))
    path = tmp_path / "log"
    path.write_bytes(data + record(b"L", b"3" + struct.pack("<Q", 5_700_000) + b"Fault"))
    assert check_against_pyulog(path).markers == [(5.7, "Fault")]


def test_options_that_a_log_has_no_use_for_are_refused(tmp_path):
    with pytest.raises(InputError, match="--units gyro=deg/s cannot be used"):
        read_bytes(tmp_path, made_log(), units="gyro=deg/s", imu=0)
