"""Believing only what an autopilot vouches for, on a link."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from drivers.transports import Chunk
from fusion.findings import texts
from tests.drivers.decoding import faults, plain
from tests.drivers.mavlink_senders import ARDUPILOT, PX4, QUADROTOR, STATION, Sender, decode

PLANE = 1
ALL_WELL, NO_PITOT = 0b111111, 0b101111


def fly(autopilot, kind, each_step, steps=40, step_s=0.1):
    """`each_step` gives the frames that follow a step's IMU sample."""
    vehicle = Sender()
    chunks = [Chunk(vehicle.heartbeat(autopilot, kind), 0.0)]
    for step in range(steps):
        time_ms = 60_000 + round(1000 * step_s * step)
        frames = [vehicle.counts("raw_imu", 1000 * time_ms, step), *each_step(vehicle, step, time_ms)]
        chunks += [Chunk(frame, step * step_s) for frame in frames]
    return chunks


def decoded(chunks, **options):
    """Checks on the way that the grouping of chunks changes nothing."""
    samples, decoder = decode(chunks, **options)
    one_by_one, other = decode(chunks, 1, **options)
    assert plain(one_by_one) == plain(samples) and texts(other.findings(), "fault") == texts(
        decoder.findings(), "fault"
    )
    assert other.mode_changes() == decoder.mode_changes()
    return samples, decoder


def fix(vehicle, kind, time_ms=0, height_mm=0):
    return vehicle.send("gps_raw_int", 1000 * time_ms, kind, 1, 1, height_mm, 1, 1, 500, 9000, 9)


def sensors(vehicle, present, healthy):
    return vehicle.send("sys_status", present, present, healthy, *[0] * 10)


def velocity(vehicle, step, time_ms):
    return vehicle.send("local_position_ned", time_ms, 0, 0, 0, step, 0, 0)


@pytest.mark.parametrize(
    ("autopilot", "kind", "fix_type", "flags", "believed"),
    [
        (ARDUPILOT, PLANE, 1, None, False),
        (ARDUPILOT, PLANE, 3, None, True),
        (ARDUPILOT, PLANE, 3, 0, True),  # No filter runs, so it is the GPS's.
        (ARDUPILOT, QUADROTOR, 3, 167, False),  # The filter assumes that it stands still.
        (ARDUPILOT, QUADROTOR, 0, 15, True),  # Optical flow.
        (ARDUPILOT, PLANE, 1, 15, False),  # Dead reckoning.
        (PX4, QUADROTOR, 3, 165, False),
        (PX4, QUADROTOR, 0, 959, True),  # Motion capture, and at rest.
    ],
)
def test_a_velocity_needs_a_word_from_the_autopilot_even_if_that_comes_later(
    autopilot, kind, fix_type, flags, believed
):
    def each_step(vehicle, step, time_ms):
        yield velocity(vehicle, step, time_ms)
        if step % 10 == 5:
            yield fix(vehicle, fix_type)
            if flags is not None and autopilot == PX4:
                yield vehicle.send("estimator_status", 0, flags, *[0] * 8)
            elif flags is not None:
                yield vehicle.send("ekf_status_report", flags, *[0] * 5)

    samples, decoder = decoded(fly(autopilot, kind, each_step))
    assert len(samples.get("velocity", ())) == 40 * believed and len(samples["imu"]) == 40
    assert (
        any("velocity is left out" in sentence for sentence in texts(decoder.findings(), "note")) != believed
    )


def test_the_velocity_comes_and_goes_with_the_fix():
    def each_step(vehicle, step, time_ms):
        return [fix(vehicle, 3 if 10 <= step < 30 else 1), velocity(vehicle, step, time_ms)]

    assert decoded(fly(ARDUPILOT, PLANE, each_step))[0]["velocity"]["vel_n"].tolist() == list(range(10, 30))


def test_the_zero_velocity_of_no_position_is_left_out_with_no_status_at_all():
    chunks = fly(ARDUPILOT, PLANE, lambda vehicle, _, ms: [vehicle.send("global_position_int", ms, *[0] * 8)])
    assert "velocity" not in decoded(chunks)[0]


def test_the_gps_velocity_can_be_chosen():
    def each_step(vehicle, step, time_ms):  # Each fix is sent twice, and it climbs at 2 m/s.
        return [fix(vehicle, 3, 1 + step // 2 * 200, step // 2 * 400), velocity(vehicle, step, time_ms)]

    values = decoded(fly(ARDUPILOT, PLANE, each_step), velocity="gps")[0]["velocity"].values
    np.testing.assert_allclose(values, [[0, 5, -2]] * 19, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "present", "healthy", "believed"),
    [
        (PLANE, ALL_WELL, ALL_WELL, True),
        (PLANE, NO_PITOT, NO_PITOT, False),
        (PLANE, ALL_WELL, NO_PITOT, False),
        (PLANE, None, None, True),
        (QUADROTOR, None, None, False),
        (QUADROTOR, ALL_WELL, ALL_WELL, True),
    ],
)
def test_an_airspeed_needs_a_working_pitot(kind, present, healthy, believed):
    def each_step(vehicle, step, _):
        yield vehicle.send("vfr_hud", 15, 15, 0, 50, 0, 0)
        if present and step % 10 == 5:
            yield sensors(vehicle, present, healthy)

    samples, _ = decoded(fly(ARDUPILOT, kind, each_step))
    assert (len(samples.get("air", ())), len(samples["duty"])) == (40 * believed, 40)


def test_px4s_raw_compass_is_never_read():
    def each_step(vehicle, step, time_ms):
        return [vehicle.counts("scaled_imu2", time_ms, -1), vehicle.highres(1000 * time_ms, step, 0, 0x1FF)]

    samples, decoder = decoded(fly(PX4, QUADROTOR, each_step), imu=1)
    assert set(samples["imu"]["gyro_x"]) == {-0.001}
    assert "The magnetometer comes from HIGHRES_IMU (instance 0)." in texts(decoder.findings(), "note")


def test_an_unhealthy_gyro_is_named_and_an_unhealthy_compass_left_out():
    chunks = fly(ARDUPILOT, PLANE, lambda vehicle, step, _: [sensors(vehicle, 63, 63 if step < 20 else 58)])
    samples, decoder = decoded(chunks)
    (warning,) = texts(decoder.findings(), "fault")
    assert "gyro unhealthy from 62.0 s" in warning and "--imu 1" in warning
    assert len(samples["mag"]) == 21


@pytest.mark.parametrize(("imu", "count"), [(None, 29), (0, 10)])
def test_an_imu_that_stops_is_named(imu, count):
    vehicle = Sender()
    frames = [vehicle.heartbeat(ARDUPILOT)]
    for step in range(50):
        frames += [vehicle.counts("raw_imu", 100_000 * step + 10**7, 1)] if step < 10 else []
        frames.append(vehicle.counts("scaled_imu2", 100 * step + 10**4, 2))
    samples, decoder = decoded(frames, imu=imu)
    (warning,) = texts(decoder.findings(), "fault")
    assert "IMU 0 had stopped" in warning and "--imu 1" in warning
    assert len(samples["imu"]) == pytest.approx(count, abs=1)


def test_wrapped_rates_are_put_right():
    rates = np.round(34_800 * np.sin(np.arange(200) / 15)).astype(int)
    vehicle = Sender()
    frames = [
        vehicle.counts("raw_imu", 10_000 * step + 1, rate) for step, rate in enumerate(rates.astype("i2"))
    ]
    assert decoded(frames)[0]["imu"]["gyro_x"].tolist() == pytest.approx(rates / 1000, abs=1e-12)


@pytest.mark.parametrize("step_s", [0.04, 0.5])
def test_a_tail_sitters_turned_attitude_is_put_right(step_s):
    """It is joined in hover, makes a weightless push-over at full throttle, and hovers again."""
    t = np.arange(0, 30, step_s)
    pitch = np.radians(np.interp(t, [0, 5, 10, 20, 25, 30], [88, 88, 3, 3, 88, 88]))
    truth = Rotation.from_euler("ZY", np.column_stack([np.ones(len(t)), pitch]))
    force = truth.inv().apply([0, 0, -1000])
    force[(t > 14) & (t < 16)] = [1000, 0, 0]
    shown = truth * Rotation.from_euler("Y", np.where((t < 8) | (t > 23), -np.pi / 2, 0)[:, None])
    vehicle = Sender()
    frames = [vehicle.heartbeat(ARDUPILOT, PLANE)]
    for time_s, felt, rate, angles in zip(
        t + 9, force, np.gradient(pitch, t), shown.as_euler("xyz"), strict=True
    ):
        frames.append(
            vehicle.send("raw_imu", round(1e6 * time_s), *felt.astype(int), 0, int(1e3 * rate), 0, 1, 1, 1)
        )
        frames.append(vehicle.send("attitude", round(1e3 * time_s), *angles, 0, 0, 0))
    ours = Rotation.from_quat(decoded(frames)[0]["onboard"].values, scalar_first=True)
    assert (ours.inv() * truth).magnitude().max() < 1e-5


def test_named_values_truth_and_modes_are_kept():
    def each_step(vehicle, step, time_ms):
        yield vehicle.send("named_value_float", time_ms, b"VOLT", 12)
        yield vehicle.send("named_value_int", time_ms, b"duty", 5000 + step)
        yield vehicle.send("debug_vect", b"WIND", 1000 * time_ms, 1, 2, 3)
        yield vehicle.send("simstate", 0, 0.5, *[0] * 9)
        if step in (9, 19):
            yield vehicle.send("heartbeat", PLANE, ARDUPILOT, 0, 5, 4)

    samples, decoder = decoded(fly(ARDUPILOT, PLANE, each_step))
    channels = {name: table.values[-1, 0] for name, table in samples.items() if name.startswith("extra:")}
    assert channels == {"extra:VOLT": 12, "extra:named duty": 5039} | {
        f"extra:WIND.{axis}": value for value, axis in enumerate("xyz", 1)
    }
    assert samples["extra:VOLT"].t.tolist() == samples["imu"].t.tolist()
    assert samples["reference"].values[0] == pytest.approx([np.cos(0.25), 0, np.sin(0.25), 0])
    assert decoder.mode_changes() == [(60.0, "Manual"), (61.0, "FBWA")]


def busy_step(vehicle, step, time_ms):
    yield vehicle.send("attitude", time_ms, 0, 0, 0, 0, 0, 0)
    yield vehicle.send("vfr_hud", 15, 15, 0, 50, 0, 0)


@pytest.mark.parametrize("delay_s", [0.001, 0.1, 1.5, 1.7067, 6.0])  # 1.7067 s is 256 frames.
@pytest.mark.parametrize("fast_link_loses", [False, True])
def test_the_frames_of_a_second_slower_link_are_dropped_and_counted(delay_s, fast_link_loses):
    chunks = fly(ARDUPILOT, PLANE, busy_step, 400, 0.02)
    first = chunks[:700] + chunks[730:] if fast_link_loses and delay_s > 1 else chunks
    both = first + [Chunk(each.data, each.received_s + delay_s) for each in chunks[1:]]
    samples, decoder = decoded(sorted(both, key=lambda chunk: chunk.received_s))
    assert samples["imu"].t.tolist() == decode(first)[0]["imu"].t.tolist()
    assert faults(decoder).keys() - {"lost packets"} == {"late duplicates"}
    assert faults(decoder)["late duplicates"] == pytest.approx(1200, abs=0 if first is chunks else 10)


def test_joining_two_links_in_mid_stream_does_not_stretch_time():
    chunks = fly(ARDUPILOT, PLANE, busy_step, 400, 0.02)
    both = sorted(
        chunks[1:] + [Chunk(c.data, c.received_s + 1.501) for c in chunks], key=lambda c: c.received_s
    )
    t = decoded([Chunk(chunks[0].data, 3.0), *(c for c in both if c.received_s >= 3)])[0]["imu"].t
    assert (t[0], t[-1]) == pytest.approx((63.0, 67.98), abs=0.001)


def test_a_sender_that_never_counts_its_frames_loses_none_to_the_search_for_duplicates():
    def each_step(vehicle, step, time_ms):
        for frame in busy_step(vehicle, step, time_ms):
            vehicle.link.seq = 0
            yield frame

    samples, decoder = decoded(fly(ARDUPILOT, PLANE, each_step))
    assert len(samples["duty"]) == 40 and "late duplicates" not in faults(decoder)


def test_a_sound_link_draws_no_warning():
    """Another station's frames come with gaps, and pressure is stamped more coarsely than the angles."""
    station = Sender(255, 190)

    def each_step(vehicle, step, time_ms):
        station.link.seq = 7 * step % 256
        yield station.heartbeat(8, STATION)
        yield vehicle.send("aoa_ssa", 1000 * time_ms + 958, 1, 1)
        yield vehicle.send("scaled_pressure", time_ms, 950, 0, 0)

    chunks = fly(ARDUPILOT, PLANE, each_step)
    assert texts(decoded([Chunk(chunks[5].data[9:], 0.0), *chunks])[1].findings(), "fault") == []


def test_a_reboot_is_no_loss():
    before, after = fly(ARDUPILOT, PLANE, busy_step), fly(ARDUPILOT, PLANE, busy_step)
    _, decoder = decoded(before + [Chunk(each.data, each.received_s + 6.0) for each in after])
    assert faults(decoder) == {"reboots": 1}
