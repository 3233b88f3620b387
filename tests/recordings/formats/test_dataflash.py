import struct

import numpy as np
import pytest
from pymavlink import DFReader
from scipy.spatial.transform import Rotation

import recordings
from fusion.errors import InputError
from tests.recordings.autopilot_logs import check_cuts, check_fuzz, check_junk, read_bytes

COUNTS = {"copter_log171.bin": 11916, "copter_text_nan.log": 705, "plane_noIMU_center_0003.bin": 0}
IMU = ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ")
# The format letters, the same for `struct`, and the columns.
LAYOUTS = {
    "FMT": ("BBnNZ", "BB4s16s64s", "Type,Length,Name,Format,Columns"),
    "IMU": ("QBffffff", "QB6f", "TimeUS,I," + ",".join(IMU)),
    "ATT": ("QccC", "QhhH", "TimeUS,Roll,Pitch,Yaw"),
    "CTUN": ("Qff", "Qff", "TimeUS,NavRoll,ThO"),
    "AOA": ("Qff", "Qff", "TimeUS,AOA,SSA"),
    "XKF4": ("QBI", "QBI", "TimeUS,C,SS"),
    "XKF1": ("QBfff", "QB3f", "TimeUS,C,VN,VE,VD"),
}


def record(name, *values):
    return bytes([0xA3, 0x95, 128 + list(LAYOUTS).index(name)]) + struct.pack("<" + LAYOUTS[name][1], *values)


def made_log():
    parts = [
        record(
            "FMT", kind, 3 + struct.calcsize("<" + packing), name.encode(), letters.encode(), names.encode()
        )
        for kind, (name, (letters, packing, names)) in enumerate(LAYOUTS.items(), 128)
    ]
    for step in range(200):
        stamp = 5_000_000 + 10_000 * step
        parts += [record("IMU", stamp, index, step, index, 3, 4, 5, -9) for index in range(2)]
        parts += [record("ATT", stamp, 1000, -2000, 30000), record("CTUN", stamp, 0, 50)]
        parts += [record("AOA", stamp, 4, -2), record("XKF4", stamp, 0, 63 if step >= 50 else 167)]
        parts += [record("XKF1", stamp, core, 1 + core, 2, 3) for core in (0, 100)]
    return b"".join(parts)


def check_against_pymavlink(path):
    log = recordings.read(path)
    found = {"IMU": [], "ATT": [], "PARM": []}
    with (DFReader.DFReader_text if path.suffix == ".log" else DFReader.DFReader_binary)(str(path)) as oracle:
        while message := oracle.recv_match(type=list(found)):
            if getattr(message, "I", 0) == 0:
                found[message.get_type()].append(message.to_dict())
    if found["IMU"]:
        stamps = [row["TimeUS"] / 1e6 if "TimeUS" in row else row["TimeMS"] / 1e3 for row in found["IMU"]]
        assert log.streams["imu"].t.tolist() == stamps
        assert log.streams["imu"].values.tolist() == [[row[name] for name in IMU] for row in found["IMU"]]
    angles = np.array([[row["Yaw"], row["Pitch"], row["Roll"]] for row in found["ATT"]])
    np.testing.assert_array_equal(log.fields["ATT.Roll"]().values[:, 0], angles[:, 2])
    ours = Rotation.from_quat(log.streams["onboard"].values, scalar_first=True)
    parameters = {row["Name"]: row["Value"] for row in reversed(found["PARM"])}
    trim = Rotation.from_euler("xy", [parameters.get(f"AHRS_TRIM_{axis}", 0) for axis in "XY"])
    assert (ours.inv() * Rotation.from_euler("ZYX", angles, degrees=True) * trim).magnitude().max() < 1e-9
    return log


@pytest.mark.parametrize("name", COUNTS)
def test_real_logs(real_data, tmp_path, name):
    path = real_data / "dataflash" / name
    log = check_against_pymavlink(path)
    assert len(log.streams.get("imu", ())) == COUNTS[name]
    assert not log.warnings
    data = path.read_bytes()
    check_cuts(tmp_path, data, np.random.default_rng(0).integers(len(data) // 4, len(data), 5))
    if COUNTS[name]:
        check_junk(tmp_path, data, len(data) // 2)


def test_made_log(tmp_path):
    log = read_bytes(tmp_path, made_log(), imu=1)
    check_against_pymavlink(tmp_path / "log")
    assert log.imus == [0, 1]
    assert set(log.streams["imu"]["gyro_y"]) == set(log.fields["IMU[1].GyrY"]().values[:, 0]) == {1}
    assert set(log.streams["duty"]["duty"]) == {0.5}
    assert log.streams["velocity"].values.tolist() == [[1, 2, 3]] * 150
    assert "air" not in log.streams
    assert log.streams["extra:autopilot_beta_deg"].values[0, 0] == -2
    assert "reference_beta" not in log.streams
    assert any("not measured" in sentence for sentence in log.assumptions)


def test_boots_share_a_timeline(tmp_path):
    log = read_bytes(tmp_path, made_log() * 3)
    t = log.streams["imu"].t
    np.testing.assert_allclose(t, (np.arange(3)[:, None] * 2.99 + 5 + np.arange(200) / 100).ravel())
    for other in log.streams["onboard"], log.fields["XKF1[100].VN"]():
        np.testing.assert_array_equal(other.t, t)
    assert "Reboots: 2" in log.warnings[0]


def test_damage(tmp_path):
    data = made_log()
    check_cuts(tmp_path, data * 2, range(len(data) + 550, len(data) + 900, 3))
    assert f"cut short at byte {len(data) - 3}" in read_bytes(tmp_path, data[:-3]).warnings[0]
    assert len(read_bytes(tmp_path, bytes(99) + data + b"\xff" * 99).streams["velocity"]) == 150
    for at in range(9000, 9200, 11):
        check_junk(tmp_path, data, at)
    check_fuzz(tmp_path, data)


def test_text(tmp_path):
    lines = ["FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns"]
    lines += ["FMT, 129, 36, IMU, QBffffff, " + LAYOUTS["IMU"][2], "FMT, 130, 75, MSG, QZ, TimeUS,Message"]
    lines += [f"IMU, {5_000_000 + step * 10_000}, 0, {step}, 1E-3, 3, 4, 5, -9" for step in range(200)]
    data = "\r\n".join([*lines, "MSG, 7000000, Landed, safely", ""]).encode()
    log = read_bytes(tmp_path, data)
    assert log.streams["imu"].values[7].tolist() == [7, 0.001, 3, 4, 5, -9]
    assert log.markers == [(7.0, "Landed, safely")]
    check_cuts(tmp_path, data, range(3000, 3050))
    check_junk(tmp_path, data, 3000)
    check_fuzz(tmp_path, data)


def test_a_large_log_reports_progress(tmp_path):
    path, shares = tmp_path / "log", []
    path.write_bytes(made_log() * 100)
    assert len(recordings.read(path, progress=shares.append).streams["imu"]) == 20_000
    assert 0 < shares[0] < shares[1] < shares[-1] == 1


def test_each_sensor_takes_its_own_axes(tmp_path):
    plain = read_bytes(tmp_path, made_log()).streams["imu"].values
    turned = read_bytes(tmp_path, made_log(), axes="gyro=y,x,-z;accel=x,-y,-z").streams["imu"].values
    np.testing.assert_array_equal(turned, plain[:, [1, 0, 2, 3, 4, 5]] * [1, 1, -1, 1, -1, -1])


def other_log(layouts, rows, text=False):
    """`layouts` gives each name its format letters and columns, and a row is a name and its values."""
    layouts = {"FMT": LAYOUTS["FMT"][::2], **layouts}
    codes = str.maketrans({"n": "4s", "N": "16s", "Z": "64s"})
    packers = {
        name: struct.Struct("<3B" + letters.translate(codes)) for name, (letters, _) in layouts.items()
    }
    kinds = {name: kind for kind, name in enumerate(layouts, 128)}
    rows = [("FMT", kinds[name], packers[name].size, name, *layouts[name]) for name in layouts] + rows
    if text:
        return "".join(", ".join(map(str, row)) + "\n" for row in rows).encode()
    return b"".join(
        packers[name].pack(
            0xA3, 0x95, kinds[name], *(cell.encode() if isinstance(cell, str) else cell for cell in cells)
        )
        for name, *cells in rows
    )


@pytest.mark.parametrize("text", [False, True])
def test_a_log_with_no_stamps_needs_a_rate(tmp_path, text):
    data = other_log({"IMU": ("ffffff", ",".join(IMU))}, [("IMU", 0, 0, 0, 0, 0, -9)] * 30, text)
    with pytest.raises(InputError, match=r"no time stamps.*--rate"):
        read_bytes(tmp_path, data)
    assert read_bytes(tmp_path, data, rate=50).streams["imu"].t.tolist() == (np.arange(30) / 50).tolist()


def test_the_radians_of_old_px4_are_not_read_as_degrees(tmp_path):
    layouts = {"TIME": ("Q", "StartTime"), "ATT": ("fff", "Roll,Pitch,Yaw")}
    with pytest.raises(InputError, match="sdlog2"):
        read_bytes(tmp_path, other_log(layouts, [("TIME", 10**6), ("ATT", 0.5, 0, 0)]))


@pytest.mark.parametrize("text", [False, True])
def test_instances_are_kept_apart_and_a_dead_sensor_is_passed_over(tmp_path, text):
    layouts = {
        "CSRV": ("QBf", "TimeUS,Id,Pos"),
        "FMTU": ("QBNN", "TimeUS,FmtType,UnitIds,MultIds"),
        "ARSP": ("QBfB", "TimeUS,I,Airspeed,H"),
    }
    rows = [("FMTU", 10**6, 129, "s#-", "F--")]
    for stamp in range(10**6, 2 * 10**6, 250_000):
        rows += [
            ("CSRV", stamp, 1, 10),
            ("CSRV", stamp, 2, 20),
            ("ARSP", stamp, 0, 0, 0),
            ("ARSP", stamp, 1, 15, 1),
        ]
    log = read_bytes(tmp_path, other_log(layouts, rows, text))
    assert log.fields["CSRV[2].Pos"]().values[:, 0].tolist() == [20] * 4
    assert log.streams["air"]["eas"].tolist() == [15] * 4
