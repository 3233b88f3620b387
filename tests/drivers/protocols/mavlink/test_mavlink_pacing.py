"""One message's odd stamps must not move the others."""

import numpy as np
import pytest

from drivers.transports import Chunk
from fusion.findings import texts
from tests.drivers.mavlink_senders import ARDUPILOT, Sender, decode

TIMES_MS = 50_000 + 20 * np.arange(120)
ODD_STAMPS = {
    "behind": lambda time_ms: time_ms - 700,
    "far behind": lambda time_ms: time_ms - 45_000,
    "ahead": lambda time_ms: time_ms + 3000,
    "in microseconds": lambda time_ms: 1000 * time_ms,
    "zero": lambda _: 0,
    "zero from mid-flight": lambda time_ms: time_ms * (time_ms < 51_000),
}


def flight(times_ms, stamp=int, imu_every=1):
    vehicle = Sender()
    frames = [vehicle.heartbeat(ARDUPILOT)]
    for step, time_ms in enumerate(times_ms.tolist()):
        frames.append(vehicle.send("global_position_int", stamp(time_ms), 1, 1, 0, 0, step, 0, 0, 0))
        if imu_every and step % imu_every == 0:
            frames.append(vehicle.counts("raw_imu", 1000 * time_ms, step))
        frames.append(vehicle.send("attitude", time_ms, 0, 0, 0, 0, 0, 0))
        frames.append(vehicle.send("vfr_hud", 12, 0, 0, 50, 0, 0))
    return frames


@pytest.mark.parametrize("imu_every", [0, 1, 25])
@pytest.mark.parametrize("kind", ODD_STAMPS)
def test_a_message_on_another_clock_takes_the_latest_time(kind, imu_every):
    frames = flight(TIMES_MS, ODD_STAMPS[kind], imu_every)
    for group in (7, len(frames)):
        samples, decoder = decode(frames, group)
        assert samples["onboard"].t.tolist() == samples["duty"].t.tolist() == (TIMES_MS / 1e3).tolist()
        if imu_every:
            assert samples["imu"].t.tolist() == (TIMES_MS[::imu_every] / 1e3).tolist()
        np.testing.assert_allclose(samples["velocity"].t, TIMES_MS / 1e3, rtol=0, atol=0.021)
        assert any(
            warning.startswith("GLOBAL_POSITION_INT") for warning in texts(decoder.findings(), "fault")
        )


@pytest.mark.parametrize("imu_every", [0, 1, 25])
@pytest.mark.parametrize("jump_ms", [30_000, -40_000])
def test_a_gap_or_a_reboot_is_not_taken_for_another_clock(jump_ms, imu_every):
    samples, decoder = decode(flight(TIMES_MS + jump_ms * (TIMES_MS > 51_100), imu_every=imu_every))
    assert samples["velocity"].t.tolist() == samples["onboard"].t.tolist()
    assert np.count_nonzero(np.abs(np.diff(samples["velocity"].t) - 0.02) > 1e-9) == 1
    assert [warning[:10] for warning in texts(decoder.findings(), "fault")] == ["Reboots: 1"] * (jump_ms < 0)


def test_a_sender_that_stamps_nothing_is_timed_by_arrival():
    vehicle = Sender()
    chunks = [Chunk(vehicle.heartbeat() + vehicle.highres(0, step), 7 + step / 64) for step in range(20)]
    assert decode(chunks)[0]["imu"].t.tolist() == (np.arange(20) / 64).tolist()
