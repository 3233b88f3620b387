"""Crazyflie and WitMotion logs, spreadsheets, MATLAB files and a folder from ulog2csv."""

import gzip
import json
import struct
import tracemalloc
import zlib

import numpy as np
import openpyxl
import pytest
from mcap.reader import make_reader
from pyulog.ulog2csv import convert_ulog2csv
from scipy.io import savemat

import recordings
from drivers.transports import Chunk
from fusion import InputError, Table
from recordings.export.tables import write_mcap
from recordings.preview import preview
from tests.drivers.decoding import plain, run
from tests.fusion.made import G
from tests.recordings import made_logs
from tests.recordings.autopilot_logs import check_cuts, check_fuzz, check_junk, read_bytes

T, IMU, ATTITUDE = made_logs.tumble()


def test_a_crazyflie_log(tmp_path):
    log = read_bytes(tmp_path, data := made_logs.crazyflie())
    made_logs.check(log, IMU, ATTITUDE, 1e-5)
    assert log.warnings == []
    assert log.streams["duty"].values == pytest.approx(0.4)
    assert (log.fields["other.a.b"]().values == -7).all()
    assert "checksum" in read_bytes(tmp_path, data[:-20] + b"\1" + data[-19:]).warnings[0]
    check_cuts(tmp_path, data, range(1000, len(data), 997))
    check_junk(tmp_path, data, data.index(b"a.b(h)") + 7 + 64 * 50)
    check_fuzz(tmp_path, data)


@pytest.mark.parametrize("clock", [True, False])
@pytest.mark.parametrize("combined", [True, False])
def test_witmotion_in_a_file_and_on_a_link(tmp_path, combined, clock):
    data, options = made_logs.witmotion(combined=combined, clock=clock), {} if clock else {"rate": 100}
    if not clock:
        with pytest.raises(InputError, match="--rate 100"):
            read_bytes(tmp_path, data)
    log = read_bytes(tmp_path, data, **options)
    made_logs.check(log, IMU, ATTITUDE)
    assert log.warnings == []
    assert np.diff(log.streams["imu"].t) == pytest.approx(0.01, abs=1e-6)
    for size in (7, 500):
        samples, decoder = run(
            [[Chunk(data[at : at + size], at / 4000)] for at in range(0, len(data), size)], **options
        )
        assert (decoder.health().protocol, plain(samples)) == ("witmotion", plain(log.streams))
    damaged = read_bytes(tmp_path, data[5:1000] + data[1003:-3], **options)
    assert len(damaged.streams["imu"]) >= 196
    check_fuzz(tmp_path, data, 20)


def workbook(path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_gives_its_likeliest_sheet_or_one_for_each_sensor(tmp_path):
    header = [
        "Time (ms)",
        *(f"Gyro {axis} (rad/s)" for axis in "XYZ"),
        *(f"Acc {axis} (m/s²)" for axis in "XYZ"),
    ]
    rows = [header, *np.column_stack([1000 * T, IMU]).tolist()]
    path = workbook(
        tmp_path / "a",
        {"Notes": [["long", n] for n in range(999)], "Run 1": [["Title"], [], *rows], "Run 2": rows[:50]},
    )
    log = recordings.read(path)
    assert (log.format, log.streams["imu"].values) == ("spreadsheet", pytest.approx(IMU))
    assert '--topic "Run 2"' in log.assumptions[0]
    assert len(recordings.read(path, recordings.ReadOptions(topic="Run 2")).streams["imu"]) == 49
    assert preview(path).names == tuple(header)
    apart = {"Gyroscope": [row[:4] for row in rows], "Accelerometer": [row[:1] + row[4:] for row in rows]}
    assert recordings.read(workbook(tmp_path / "b", apart)).streams["imu"].values == pytest.approx(IMU)


def test_a_matlab_file_whole_and_cut_short(tmp_path):
    variables = {
        "run": {"gyr": np.degrees(IMU[:, :3]).T, "acc": IMU[:, 3:] / G},
        "fs": 100,
        "note": "x",
        "last": T,
    }
    savemat(path := tmp_path / "a.mat", variables, do_compression=True)
    log = read_bytes(tmp_path, path.read_bytes()[:-9], units="gyro=deg/s")
    assert log.streams["imu"].values == pytest.approx(IMU)
    assert log.streams["imu"].t == pytest.approx(T - 5)
    assert "cut short" in log.warnings[0]
    with pytest.raises(InputError, match="-v7"):
        read_bytes(tmp_path, b"MATLAB 7.3 MAT-file".ljust(126) + b"IM")


def test_a_matlab_table_does_not_take_the_rate_of_another(tmp_path):
    imu, gps = {"gyr": IMU[:, :3], "acc": IMU[:, 3:]}, {"speed": np.arange(30.0), "fs": 5}
    path = tmp_path / "a.mat"
    for variables in {"imu": imu | {"fs": 100}, "fs": 1}, {"imu": imu, "settings": {"fs": 100}}:
        savemat(path, variables | {"gps": gps})
        assert np.diff(recordings.read(path).streams["imu"].t) == pytest.approx(0.01)
    savemat(path, {"imu": imu, "gps": gps})
    with pytest.raises(InputError, match="--rate"):
        recordings.read(path)


def test_a_sheet_that_would_fill_the_memory_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"memory|limit"):
        recordings.read(tmp_path / "a.xlsx")


def test_a_folder_from_ulog2csv_equals_its_log(real_data, tmp_path):
    convert_ulog2csv(
        str(path := real_data / "ulog/pyulog_vtol_ground.ulg"), None, str(tmp_path), ",", None, None
    )
    ours, theirs = recordings.read(tmp_path), recordings.read(path)
    for name in ("imu", "onboard", "mag"):
        assert ours.streams[name].t == pytest.approx(theirs.streams[name].t)
        assert ours.streams[name].values == pytest.approx(theirs.streams[name].values, rel=1e-6)
    assert "vehicle_attitude.q[0]" in ours.fields


@pytest.mark.parametrize(
    ("name", "rows", "size", "peak"),
    [
        ("cf_tinympc_log00", 2245, 9.919, 1.001),
        ("cf_jana02", 3900, 9.990, 1.772),
        ("witmotion_binary_WIT18.TXT", 2197, 9.836, 20.664),
        ("ahrs_ExampleData.mat", 6959, 9.837, 7.437),
    ],
)
def test_real_logs_have_the_values_of_other_readers(real_data, name, rows, size, peak):
    imu = recordings.read(real_data / "other" / name).streams["imu"].values
    found = len(imu), np.linalg.norm(imu[:, 3:], axis=1).mean(), np.abs(imu[:, :3]).max()
    assert found == pytest.approx((rows, size, peak), abs=1e-3)


def test_a_gzip_that_unpacks_too_far_is_refused_in_little_memory(tmp_path):
    packer, rows = zlib.compressobj(6, wbits=31), b"1,0,0\n" * (1 << 18)
    data = (
        gzip.compress(b"t,gyro_x,gyro_y\n")
        + b"".join(packer.compress(rows) for _ in range(50))
        + packer.flush()
    )
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacks to more than"):
        read_bytes(tmp_path, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6


def test_an_exported_schema_has_no_list_of_types(tmp_path):
    write_mcap(tmp_path / "a.mcap", {"estimates": Table(T, IMU[:, :1], ("a",))})
    with (tmp_path / "a.mcap").open("rb") as file:
        (schema,) = make_reader(file).get_summary().schemas.values()
    assert [each["type"] for each in json.loads(schema.data)["properties"].values()] == ["number"] * 2


def test_a_crazyflies_motors_come_before_its_thrust(tmp_path):
    names = [f"{name}.{axis}" for name in ("gyro", "acc") for axis in "xyz"]
    names += ["stabilizer.thrust", *(f"motor.m{number}" for number in "1234")]
    data = b"\xbc\x02\0\x01\0\xff\xfffixedFrequency\0\x0b\0"
    data += b"".join(f"{name}(f)\0".encode() for name in names)
    for us in range(0, 500_000, 10_000):
        data += struct.pack("<HQ11f", 0xFFFF, us, 0, 0, 0, 0, 0, 1, 0.002, *[26214] * 4)
    log = read_bytes(tmp_path, data + struct.pack("<I", zlib.crc32(data)))
    assert log.streams["duty"].values == pytest.approx(0.4, abs=1e-4)
