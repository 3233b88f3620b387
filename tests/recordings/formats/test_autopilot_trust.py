"""Believing only what an autopilot vouches for, in its own logs."""

import json
import struct

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fusion
import recordings
from app.cli import main
from tests.recordings.autopilot_logs import read_bytes
from tests.recordings.formats.test_dataflash import other_log
from tests.recordings.formats.test_ulog import record

STAMPS = range(10**7, 2 * 10**7, 100_000)
IMU = {"IMU": ("QBffffffBB", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ,GH,AH")}


def rotations(table):
    return Rotation.from_quat(table.values, scalar_first=True)


@pytest.mark.parametrize(
    ("fault", "words"), [("unhealthy", "unhealthy between 15.0"), ("stops", "stops at 14.9 s")]
)
def test_a_failing_imu_is_named_with_its_cure(tmp_path, fault, words):
    rows = [
        ("IMU", stamp, number, 0, 0, 0, 0, 0, -9, not failed, 1)
        for stamp in STAMPS
        for number in (0, 1)
        if not ((failed := number == 0 and stamp >= 15 * 10**6) and fault == "stops")
    ]
    warnings = [each for each in read_bytes(tmp_path, other_log(IMU, rows)).warnings if "slow" not in each]
    assert [words in each and "use --imu 1" in each for each in warnings] == [True]
    assert ["slow" in each for each in read_bytes(tmp_path, other_log(IMU, rows), imu=1).warnings] == [True]


@pytest.mark.parametrize("old_names", [False, True])
def test_the_primary_core_is_followed_and_the_gps_can_be_chosen(tmp_path, old_names):
    layouts = {"GPS": ("QBfff", "TimeUS,Status,Spd,GCrs,VZ")}
    names = [("NKF1", "NKF4"), ("NKF6", "NKF9")] if old_names else [("XKF1", "XKF4")] * 2
    for velocity, status in names:
        layouts |= {velocity: ("QBfff", "TimeUS,X,VN,VE,VD"), status: ("QBIb", "TimeUS,X,SS,PI")}
    layouts = {
        name: (letters, text.replace(",X,", ",X," if old_names else ",C,"))
        for name, (letters, text) in layouts.items()
    }
    rows = []
    for stamp in STAMPS:
        rows.append(("GPS", stamp, 3, 7, 90, 1))
        for core, (velocity, status) in enumerate(names):
            rows += [(velocity, stamp, core, core, 0, 0), (status, stamp, core, 63, stamp >= 15 * 10**6)]
    data = other_log(layouts, rows)
    assert read_bytes(tmp_path, data).streams["velocity"]["vel_n"].tolist() == [0] * 50 + [1] * 50
    assert read_bytes(tmp_path, data, velocity="gps").streams["velocity"].values[0] == pytest.approx(
        [0, 7, 1]
    )


@pytest.mark.parametrize("text", [False, True])
def test_trims_named_values_truth_and_modes(tmp_path, text):
    layouts = {
        "PARM": ("QNf", "TimeUS,Name,Value"),
        "MSG": ("QZ", "TimeUS,Message"),
        "MODE": ("QB", "TimeUS,Mode"),
        "ATT": ("Qfff", "TimeUS,Roll,Pitch,Yaw"),
        "SIM": ("Qffff", "TimeUS,Q1,Q2,Q3,Q4"),
        "NVF": ("QNf", "TimeUS,Name,Value"),
    }
    rows = [("PARM", STAMPS[0], "AHRS_TRIM_Y", 0.125), ("MSG", STAMPS[0], "ArduPlane V4.6.3")]
    for stamp in STAMPS:
        rows += [("MODE", stamp, 5 if stamp < 12 * 10**6 else 12), ("ATT", stamp, 0, 0, 90)]
        rows += [("SIM", stamp, 0, 1, 0, 0), ("NVF", stamp, "VOLT", 12), ("NVF", stamp, "RPM", 5000)]
    log = read_bytes(tmp_path, other_log(layouts, rows, text))
    # A board that is mounted nose-up needs a positive trim to report level.
    assert rotations(log.streams["onboard"])[0].as_euler("ZYX") == pytest.approx([np.pi / 2, 0.125, 0])
    assert log.streams["reference"].values[0].tolist() == [0, 1, 0, 0]
    assert [set(log.streams[f"extra:{name}"][name]) for name in ("VOLT", "RPM")] == [{12}, {5000}]
    assert log.modes == [(10, 12, "FBWA"), (12, 19.9, "Loiter")]


def made_ulog(topics):
    """`topics` gives each format its packing, and its values at every stamp."""
    parts = [b"ULog\x01\x12\x35\x01" + struct.pack("<Q", STAMPS[0])]
    parts += [record(b"F", text.replace(":", ":uint64_t timestamp;").encode()) for text in topics]
    parts += [
        record(b"A", struct.pack("<BH", 0, n) + text.split(":")[0].encode()) for n, text in enumerate(topics)
    ]
    for stamp in STAMPS:
        for number, (packing, *values) in enumerate(topics.values()):
            parts.append(record(b"D", struct.pack(f"<HQ{packing}", number, stamp, *values)))
    return b"".join(parts)


def test_px4s_raw_compass_and_fixed_temperature_are_left_out_and_the_rest_is_read(tmp_path):
    air = "vehicle_air_data:float baro_pressure_pa;float ambient_temperature;uint8_t temperature_source;"
    gps = "sensor_gps:float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;uint8_t fix_type;"
    topics = {
        "sensor_mag:float x;float y;float z;": ("3f", 1, 2, 3),
        air: ("2fB", 90_000, 15, 0),
        gps: ("3fB", 1, 2, 3, 3),
        "vehicle_attitude_groundtruth:float[4] q;": ("4f", 0, 0, 1, 0),
        "debug_key_value:float value;char[10] key;": ("f10s", 12, b"VOLT"),
        "vehicle_status:uint8_t nav_state;": ("B", 2),
    }
    log = read_bytes(tmp_path, made_ulog(topics), velocity="gps")
    assert list(log.streams) == ["air", "velocity", "reference", "extra:VOLT"]
    assert np.isnan(log.streams["air"]["temperature"]).all()
    assert log.streams["velocity"].values[0].tolist() == [1, 2, 3]
    assert log.modes == [(10, 19.9, "Position")]
    assert "no valid velocity" in read_bytes(tmp_path, made_ulog(topics), velocity="onboard").warnings[0]


@pytest.mark.parametrize("name", ["tailsitter.bin.gz", "tailsitter.tlog.gz"])
def test_a_real_tail_sitter_in_hover(real_data, name):
    log = recordings.read(real_data / "sitl" / name)
    onboard, truth = log.streams["onboard"], log.streams["reference"]
    onboard = onboard.rows(np.minimum(onboard.t.searchsorted(truth.t), len(onboard) - 1))
    downs = [rotations(table).inv().apply([0, 0, 1]) for table in (onboard, truth)]
    tilt_deg = np.degrees(np.arccos(np.clip(np.sum(downs[0] * downs[1], axis=1), -1, 1)))
    assert tilt_deg[(truth.t > 38) & (truth.t < 82)].max() < 2 and tilt_deg.max() < 5
    assert log.streams["duty"].between(72, 80).values.mean() == pytest.approx(0.56, abs=0.02)
    assert [mode.name for mode in log.modes][-4:] == ["QHover", "FBWA", "Loiter", "QHover"]
    assert log.warnings == []


def test_a_real_planes_wind_and_no_false_alarms(real_data, capsys):
    estimates = fusion.fuse(recordings.read(real_data / "sitl" / "plane_wind.bin.gz"))
    loiter = (estimates.t > 86) & (estimates.t < 147)
    errors = [estimates["wind_n"], estimates["wind_e"] - 8, estimates["wind_d"]]
    assert np.sqrt(np.sum(np.square(errors), axis=0)[loiter].mean()) < 1
    for ending in ("bin", "tlog", "mcap"):
        assert main(["info", "--json", str(real_data / "sitl" / f"plane_wind.{ending}.gz")]) == 0
        summary = json.loads(capsys.readouterr().out)
        assert (summary["warnings"], summary["estimators"]["attitude"]["note"]) == ([], "")


def test_a_real_tumble_is_not_cut_at_the_wrap(real_data):
    rates = recordings.read(real_data / "sitl" / "tailsitter_tumble.tlog.gz").streams["imu"]["gyro_y"]
    assert rates.min() == pytest.approx(30.481 - 65.536) and np.abs(np.diff(rates)).max() < 10
