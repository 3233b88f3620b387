"""A link that is away for five seconds keeps that gap, whatever its device's clock does meanwhile."""

import struct
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import recordings
from app.session.link_reader import LinkReader
from drivers.links.link import LinkSettings
from drivers.options import ReadOptions
from drivers.transports import Chunk
from tests.drivers.decoding import faults, frame, plain, run
from tests.drivers.far_end import FarEnd
from tests.drivers.mavlink_senders import Sender
from tests.drivers.support import wait_until

# At 100 Hz: two seconds of samples, five of nothing, and two more.
SENT_MS = np.r_[0:2000:10, 7000:9000:10]
AFTER = SENT_MS >= 7000
# The device's clock in milliseconds, and the reboots that it shows.
CLOCKS = {
    "runs on": (SENT_MS + 60_000, 0),
    "starts again": (np.where(AFTER, SENT_MS - 7000, SENT_MS + 60_000), 1),
    "starts again and overtakes": (np.where(AFTER, SENT_MS - 2500, SENT_MS), 1),
    "starts again and nearly draws level": (np.where(AFTER, SENT_MS - 5240, SENT_MS), 1),
}
NAMES = "gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"


def packets(form, clock_ms):
    clock_ms = clock_ms.tolist()
    if form == "binary":
        return [frame(1, row, 1000 * ms, 0, 0, 0, 0, 0, -9.8) for row, ms in enumerate(clock_ms)]
    if form == "mavlink":  # Each sample follows a message that has no stamp.
        sender = Sender()
        return [
            sender.heartbeat() + sender.send("vfr_hud", 12, 0, 0, 50, 0, 0) + sender.highres(1000 * ms, 0)
            for ms in clock_ms
        ]
    if form == "witmotion":
        parts = [b"\x55" + struct.pack("<B4h", kind, 0, 0, 2048, 0) for kind in (0x51, 0x52)]
        return [b"".join(part + bytes([sum(part) % 256]) for part in parts)] * len(clock_ms)
    if form == "named":  # Such a row ends only when the next begins.
        cells = "".join(f">{name}:0\n" for name in NAMES.split(","))
        return [f">t:{ms / 1000}\n{cells}".encode() for ms in clock_ms]
    header, line = {
        "text": (f"t,{NAMES}\n", "{s},0,0,0,0,0,-9.8\n"),
        "microseconds": (f"time_us,{NAMES}\n", "{us},0,0,0,0,0,-9.8\n"),
        "untimed": (f"{NAMES}\n", "0,0,0,0,0,-9.8\n"),
    }[form]
    lines = [line.format(s=ms / 1000, us=1000 * ms % 2**16) for ms in clock_ms]
    return [text.encode() for text in [header + lines[0], *lines[1:]]]


def times_s(data, arrived_ms=SENT_MS, **options):
    """From the first sample. They must not depend on how the chunks are grouped."""
    chunks = [Chunk(packet, 500 + ms / 1000) for packet, ms in zip(data, arrived_ms.tolist(), strict=True)]
    samples, decoder = run([chunks], **options)
    assert plain(run([[chunk] for chunk in chunks], **options)[0]) == plain(samples)
    return samples["imu"].t - samples["imu"].t[0], faults(decoder).get("reboots", 0)


@pytest.mark.parametrize("form", ["text", "named", "binary", "mavlink"])
@pytest.mark.parametrize("clock", CLOCKS)
def test_the_gap_is_kept_with_a_device_clock(form, clock):
    clock_ms, reboots = CLOCKS[clock]
    assert times_s(packets(form, clock_ms)) == (pytest.approx(SENT_MS / 1000, abs=0.011), reboots)


@pytest.mark.parametrize("form", ["untimed", "witmotion"])
@pytest.mark.parametrize("rate", [None, 100.0])
def test_the_gap_is_kept_without_one(form, rate):
    assert times_s(packets(form, SENT_MS), rate=rate) == (pytest.approx(SENT_MS / 1000, abs=0.05), 0)


def test_a_short_counter_is_turned_on_through_every_gap():
    sent_ms = np.r_[SENT_MS, 12_000:13_000:10]
    assert times_s(packets("microseconds", sent_ms), sent_ms) == (pytest.approx(sent_ms / 1000), 0)


@pytest.mark.parametrize("form", ["text", "binary", "mavlink"])
def test_a_link_that_stalls_and_catches_up_has_no_gap(form):
    sent_ms = np.arange(0, 9000, 10)
    arrived_ms = np.where((sent_ms >= 2000) & (sent_ms < 7000), 7000, sent_ms)
    assert times_s(packets(form, sent_ms), arrived_ms) == (pytest.approx(sent_ms / 1000), 0)


def test_batches_at_a_given_rate_have_a_gap_only_where_some_are_missing():
    sent_ms = np.r_[0:9000:10, 15000:21000:10]
    found_s, _ = times_s(packets("untimed", sent_ms), sent_ms // 3000 * 3000, rate=100.0)
    assert found_s == pytest.approx(sent_ms / 1000)


@pytest.mark.parametrize(
    ("form", "rate"),
    [("text", None), ("binary", None), ("mavlink", None), ("untimed", None), ("untimed", 100.0)],
)
def test_a_replugged_port_and_its_recording_keep_the_gap(tmp_path, monkeypatch, form, rate):
    clock = SimpleNamespace(now_s=500.0)
    clock.monotonic = lambda: clock.now_s
    monkeypatch.setattr("drivers.transports.serial_port.time", clock)
    with (
        closing(FarEnd("serial", tmp_path)) as far,
        closing(LinkReader(LinkSettings(far.address, listen_only=True), ReadOptions(rate=rate))) as reader,
    ):
        reader.start_recording(tmp_path / "flight.mcap", {})
        reader.start()
        for packet, ms in zip(packets(form, CLOCKS["starts again"][0]), SENT_MS.tolist(), strict=True):
            if ms == 7000:
                far.close()
                wait_until(lambda: reader.health().state.startswith("disconnected"))
                far.plug_in()
                wait_until(lambda: not reader.health().state.startswith("disconnected"))
            clock.now_s, expected = 500 + ms / 1000, reader.received_bytes + len(packet)
            far.send(packet)
            wait_until(lambda expected=expected: reader.received_bytes == expected)
    live = reader.flush().samples["imu"].t
    # After a break, the first line of text may be cut and is skipped.
    sent_ms = SENT_MS if form in ("binary", "mavlink") else SENT_MS[SENT_MS != 7000]
    assert live - live[0] == pytest.approx(sent_ms / 1000, abs=0.05)
    assert recordings.read(tmp_path / "flight.mcap").streams["imu"].t.tolist() == live.tolist()
