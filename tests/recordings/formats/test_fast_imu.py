"""An autopilot's fast gyro, in each of its messages, gives back the sine that was put in."""

import math
import struct

import numpy as np
import pytest
from pymavlink import DFReader
from pyulog import ULog

from tests.recordings.autopilot_logs import check_fuzz, read_bytes

RATE_HZ, SINE_HZ, START_US, FACTOR = 2000, 180, 5_000_000, 938
LAYOUTS = {
    "FMT": ("BBnNZ", "BB4s16s64s", "Type,Length,Name,Format,Columns"),
    "IMU": ("QBffffff", "QB6f", "TimeUS,I,GyrX,GyrY,GyrZ,AccX,AccY,AccZ"),
    "GYR": ("QBQfff", "QBQ3f", "TimeUS,I,SampleUS,GyrX,GyrY,GyrZ"),
    "ISBH": ("QHBBHHQf", "QHBBHHQf", "TimeUS,N,type,instance,mul,smp_cnt,SampleUS,smp_rate"),
    "ISBD": ("QHHaaa", "QHH96h", "TimeUS,N,seqno,x,y,z"),
}


def sine(t):
    return np.sin(math.tau * SINE_HZ * t)


def counts(first_us, count):
    return np.round(FACTOR * sine(first_us / 1e6 + np.arange(count) / RATE_HZ)).astype(int).tolist()


def record(name, *values):
    return bytes([0xA3, 0x95, 128 + list(LAYOUTS).index(name)]) + struct.pack("<" + LAYOUTS[name][1], *values)


def dataflash(in_bursts):
    parts = [
        record(
            "FMT", kind, 3 + struct.calcsize("<" + packing), name.encode(), letters.encode(), names.encode()
        )
        for kind, (name, (letters, packing, names)) in enumerate(LAYOUTS.items(), 128)
    ]
    for step in range(40):
        stamp = START_US + 100_000 * step
        parts.append(record("IMU", stamp, 0, 0, 0, 0, 0, 0, -9.8))
        if in_bursts:  # The accelerometer, the gyro and a second IMU's gyro take turns.
            kind, instance = ((0, 0), (1, 0), (1, 1))[step % 3]
            y = counts(stamp - 70_000, 128) if step % 3 == 1 else [7] * 128
            parts.append(record("ISBH", stamp, step, kind, instance, FACTOR, 128, stamp - 70_000, RATE_HZ))
            parts += [
                record("ISBD", stamp, step, at, *[0] * 32, *y[32 * at : 32 * at + 32], *[0] * 32)
                for at in range(4)
            ]
        for at in range(0 if in_bursts else stamp, 0 if in_bursts else stamp + 100_000, 500):
            parts.append(record("GYR", at + 900, 0, at, 0, sine(at / 1e6), 0))
    return b"".join(parts)


def ulog():
    def entry(kind, body):
        return struct.pack("<Hc", len(body), kind) + body

    layout = "uint64_t timestamp;uint64_t timestamp_sample;float dt;float scale;uint8_t samples;"
    layout += "int16_t[32] x;int16_t[32] y;int16_t[32] z;"
    parts = [b"ULog\x01\x12\x35\x01" + struct.pack("<Q", START_US), entry(b"B", bytes(40))]
    parts += [entry(b"F", f"sensor_gyro_fifo:{layout}".encode()), entry(b"A", b"\0\0\0sensor_gyro_fifo")]
    for first_us in range(START_US, START_US + 1_000_000, 2500):
        head = (0, first_us + 2300, first_us + 2000, 500, 1 / FACTOR, 5)
        parts.append(
            entry(b"D", struct.pack("<HQQffB96h", *head, *[0] * 32, *counts(first_us, 5), *[9] * 59))
        )
    return b"".join(parts)


@pytest.mark.parametrize(
    ("made", "count"), [(lambda: dataflash(False), 8000), (lambda: dataflash(True), 1664), (ulog, 2000)]
)
def test_the_fast_gyro_is_read_with_its_own_times(tmp_path, made, count):
    table = read_bytes(tmp_path, made()).fields["fast_gyro_y"]()
    assert len(table) == count
    assert table["fast_gyro_y"] == pytest.approx(sine(table.t), abs=1 / FACTOR)


def test_other_readers_take_the_made_logs_alike(tmp_path):
    fields = read_bytes(tmp_path, dataflash(True)).fields
    with DFReader.DFReader_binary(str(tmp_path / "log")) as oracle:
        blocks = [list(message.y) for message in iter(lambda: oracle.recv_match(type="ISBD"), None)]
    assert fields["ISBD.y[5]"]().values[:, 0].tolist() == [block[5] for block in blocks]
    assert fields["fast_accel_y"]().values == pytest.approx(7 / FACTOR)
    fast = read_bytes(tmp_path, ulog()).fields["fast_gyro_y"]()
    theirs = ULog(str(tmp_path / "log")).get_dataset("sensor_gyro_fifo").data
    assert fast.values[4::5, 0] == pytest.approx(theirs["y[4]"] * theirs["scale"])


def test_damage_raises_nothing(tmp_path):
    for data in (dataflash(True)[:6000], ulog()[:6000]):
        check_fuzz(tmp_path, data, 30)
