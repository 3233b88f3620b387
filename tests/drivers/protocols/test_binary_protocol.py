import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import drivers
from drivers.protocols import make_encoder
from drivers.transports import Chunk
from fusion.findings import texts
from fusion.samples import CANONICAL_COLUMNS, STREAM_COLUMNS, Table
from tests.drivers.decoding import cobs, crc, faults, frame, run
from tests.paths import FIXTURES

FIRMWARE = Path(drivers.__file__).parent / "firmware"
FIXTURE = FIXTURES / "binary-v1.bin"
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror", "-Wconversion", "-Wdouble-promotion", f"-I{FIRMWARE}"]
# In the order of their types.
VALUES = {
    "imu": [0.5, 0, -0.25, 1, 2, -9.75],
    "mag": [20, -3, 45],
    "duty": [0.625],
    "air": [12, math.nan, 0.125, 101325, 288],
    "velocity": [3, 4, -1],
    "onboard": [1, 0, 0, 0],
    "reference": [0.5, 0.5, -0.5, 0.5],
    "reference_beta": [-0.0625],
}
PROGRAM = """
#include "gyrodeck.h"
#include <stdio.h>
#include <stdlib.h>
static gyrodeck_encoder e;
static void emit(size_t size) { fwrite(e.frame, 1, size, stdout); }
int main(int count, char **arguments) {
    const float gyro[] = {0.5f, 0, -0.25f}, accel[] = {1, 2, -9.75f}, mag[] = {20, -3, 45};
    const float velocity[] = {3, 4, -1}, q[] = {1, 0, 0, 0}, truth[] = {0.5f, 0.5f, -0.5f, 0.5f};
    uint32_t t = 4294966296u;
    for (int rounds = atoi(arguments[count - 1]); rounds > 0; rounds--, t += 1000) {
        emit(gyrodeck_imu(&e, t, gyro, accel));
        emit(gyrodeck_mag(&e, t, mag));
        emit(gyrodeck_duty(&e, t, 0.625f));
        emit(gyrodeck_air(&e, t, 12, gyrodeck_absent(), 0.125f, 101325, 288));
        emit(gyrodeck_velocity(&e, t, velocity));
        emit(gyrodeck_attitude(&e, t, q));
        emit(gyrodeck_reference(&e, t, truth));
        emit(gyrodeck_reference_beta(&e, t, -0.0625f));
    }
    return 0;
}
"""
ARDUINO = r"""
#include <stdint.h>
#include <stdio.h>
static uint32_t clock_us;
static unsigned long micros() { return clock_us; }
static struct {
    void begin(long) {}
    void write(const uint8_t *data, size_t size) { fwrite(data, 1, size, stdout); }
    void print(char letter) { putchar(letter); }
    void print(uint32_t number) { printf("%lu", (unsigned long)number); }
    void print(float number, int digits) { printf("%.*f", digits, (double)number); }
    void println(const char *text = "") { printf("%s\r\n", text); }
} Serial;
void setup();
void loop();
int main() { for (setup(); clock_us <= 2000000; clock_us += 1000) loop(); }
"""


def rounds(count):
    return b"".join(
        frame(kind, index, 2**32 - 1000 + 1000 * index, *values)
        for index in range(count)
        for kind, values in enumerate(VALUES.values(), 1)
    )


def decode(*pieces):
    return run([[Chunk(piece, 0.0)] for piece in pieces])


def output_of(folder, compiler, flags, source, *arguments):
    if not shutil.which(compiler):
        pytest.skip(f"no {compiler}")
    subprocess.run([compiler, *STRICT, *flags, "-", "-o", folder / "a"], input=source.encode(), check=True)
    return subprocess.run([folder / "a", *arguments], capture_output=True, check=True).stdout


def test_the_second_implementation_gives_the_published_vectors():
    assert crc(b"123456789") == 0x29B1
    assert cobs(bytes.fromhex("11220033")) == bytes.fromhex("0311220233")
    assert cobs(bytes.fromhex("11000000")) == bytes.fromhex("0211010101")


@pytest.mark.parametrize(
    ("compiler", "flags"), [("gcc", ["-std=c99", "-xc"]), ("g++", ["-std=c++11", "-xc++"])]
)
def test_the_header_emits_the_format(tmp_path, compiler, flags):
    data = output_of(tmp_path, compiler, ["-O2", *flags], PROGRAM, "600")
    assert data == rounds(600)
    samples, _ = decode(data)
    for stream, values in VALUES.items():
        np.testing.assert_array_equal(samples[stream].values, [values] * 600)


@pytest.mark.parametrize(("protocol", "rate_hz"), [("binary", 200), ("text", 100)])
def test_the_examples_run_on_a_stand_in(tmp_path, protocol, rate_hz):
    sketch = (FIRMWARE / "examples" / f"{protocol}_imu" / f"{protocol}_imu.ino").read_text()
    source = ARDUINO + sketch
    samples, decoder = decode(output_of(tmp_path, "g++", ["-xc++", "-Wno-conversion"], source))
    assert decoder.health().protocol == protocol
    assert samples["imu"].t == pytest.approx(np.arange(1, 2 * rate_hz + 1) / rate_hz)
    assert samples["imu"]["accel_z"] == pytest.approx(-9.81)


def test_version_one_stays_readable():
    samples, decoder = decode(FIXTURE.read_bytes())
    for stream, values in VALUES.items():
        assert samples[stream].t == pytest.approx([4294.966296, 4294.967296, 4294.968296], abs=1e-9)
        np.testing.assert_array_equal(samples[stream].values, [values] * 3)
    assert faults(decoder) == {"clock wraps": 1}


def test_the_encoder_emits_the_format():
    assert list(VALUES) == list(STREAM_COLUMNS)
    row = [value for values in VALUES.values() for value in values]
    table = Table(
        4294.966296 + np.arange(300) / 1000, np.tile([7, *row], (300, 1)), ("v", *CANONICAL_COLUMNS)
    )
    encoder = make_encoder("binary")
    packets = [
        each for part in (slice(0), slice(9), slice(9, None)) for each in encoder.encode(table.rows(part))
    ]
    assert b"".join(packets) == rounds(300)
    assert all(len(packet) <= 1400 and packet[0] == packet[-1] == 0 for packet in packets)


@pytest.mark.parametrize(
    ("sequences", "times_ms", "expected"),
    [
        ([65534, 65535, 0, 1], [0, 1, 2, 3], {}),
        ([65533, 65534, 2, 3], [0, 1, 5, 6], {"lost packets": 3}),
        ([0, 1, 40001, 40002], [0, 1, 40001, 40002], {"lost packets": 39999}),
        ([0, 1, 3, 2, 4], [0, 1, 3, 2, 4], {"late stamps": 1}),
        ([0, 1, 1, 2], [0, 1, 1, 2], {}),
        ([50000, 50001, 50002, 3, 4], [3e6, 3e6 + 1, 3e6 + 2, 3, 4], {"reboots": 1}),
        ([7, 8, 9, 0, 1], [65533, 65534, 65535, 0, 1], {"reboots": 1}),
    ],
)
def test_loss_is_told_from_wraps_reboots_and_late_packets(sequences, times_ms, expected):
    pairs = zip(sequences, times_ms, strict=True)
    _, decoder = decode(*(frame(3, sequence, int(time * 1000), 0.5) for sequence, time in pairs))
    assert faults(decoder) == expected


def test_loss_is_put_down_to_its_stream():
    frames = [frame(kind, n, 1000 * n, 1) for n in range(9) for kind in (3, 8) if kind == 3 or n % 4 == 0]
    streams = decode(*frames)[1].health().streams
    assert (streams["duty"].lost, streams["reference_beta"].lost) == (0, 6)


def test_messages_and_unknown_packets_between_frames():
    unknown = [frame(20, 0, 0, 1, 2), frame(3, 0, 0, 1, 2), frame(0x23, 0, 0, 1)]
    samples, decoder = decode(b"boot\r\n", frame(3, 0, 0, 1), *unknown, b"low battery\n", frame(3, 1, 9, 0))
    assert samples["duty"]["duty"].tolist() == [1, 0]
    assert decoder.health().device_text == ["boot", "low battery"]
    assert faults(decoder) == {"bytes between frames": 18}
    assert "the first at byte 0." in texts(decoder.findings(), "fault")[0]
    assert "unknown type" in texts(decoder.findings(), "fault")[1]


def test_interleaved_streams_keep_their_own_times_across_a_wrap():
    start = 2**32 - 50_500
    frames = []
    for n in range(100):
        frames.append(frame(3, n, start + 1000 * n, 1))
        if n % 5 == 0:
            frames += [frame(8, n // 5, start + 1000 * n + 7300, 1)]
    samples, decoder = decode(*frames)
    assert samples["duty"].t == pytest.approx((start + 1000 * np.arange(100)) / 1e6, abs=1e-9)
    assert samples["reference_beta"].t == pytest.approx((start + 5000 * np.arange(20) + 7300) / 1e6, abs=1e-9)
    assert faults(decoder) == {"clock wraps": 1}
