import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from drivers.options import ReadOptions
from drivers.protocols.mavlink.definitions import dialect, layout
from drivers.protocols.mavlink.framing import count_frames
from drivers.protocols.mavlink.link import MavlinkEncoder, MavlinkParser
from drivers.tally import Tally
from drivers.transports import Chunk
from fusion.errors import InputError
from fusion.findings import texts
from fusion.samples import CANONICAL_COLUMNS, Table
from tests.drivers.mavlink_senders import (
    ARDUPILOT,
    Sender,
    check_crowded_flight,
    crowded_flight,
    decode,
    version_2,
)
from tests.drivers.support import cut

EPOCH_US = 1_700_000_000_000_000


def gyro(pieces, **options):
    return decode(pieces, **options)[0]["imu"]["gyro_x"].tolist()


def flight(count=20):
    vehicle = Sender()
    return [vehicle.heartbeat(), *(vehicle.highres(10_000 * step, step) for step in range(count))]


def test_every_layout_is_as_long_as_pymavlinks():
    for message_id, message in dialect().mavlink_map.items():
        assert layout(message_id).itemsize == message.unpacker.size


@given(st.sampled_from([1, 2]), st.lists(st.integers(0, 1 << 20), max_size=40), st.integers(1, 9))
def test_a_crowded_link_is_decoded_exactly_however_it_is_cut(version, places, group):
    samples, decoder = decode(cut(b"".join(crowded_flight(version)), places), group)
    check_crowded_flight(samples)
    assert len(texts(decoder.findings(), "fault")) == 1
    assert "2/1 was heard too, but only 1/1 is followed" in texts(decoder.findings(), "fault")[0]


@given(
    st.lists(st.binary(max_size=12).map(lambda junk: b"\xfd" + junk + b"\xfe"), min_size=21, max_size=21),
    st.lists(st.integers(0, 1 << 20), max_size=30),
)
def test_junk_hides_no_frame_and_is_counted_alike_however_it_is_cut(junk, places):
    data = b"".join(noise + frame for noise, frame in zip(junk, flight(), strict=True))
    (samples, whole), (_, pieces) = decode([data]), decode(cut(data, places), 1)
    assert samples["imu"]["gyro_x"].tolist() == gyro(cut(data, places), group=1) == list(range(20))
    assert whole.health().counters == pieces.health().counters
    assert count_frames(data) == 21


def test_any_flipped_bit_costs_only_its_frame():
    frames = flight(6)
    for bit in range(8 * len(frames[3])):
        damaged = bytearray(frames[3])
        damaged[bit // 8] ^= 1 << bit % 8
        samples, decoder = decode([*frames[:3], bytes(damaged), *frames[4:]])
        assert samples["imu"]["gyro_x"].tolist() == [0, 1, 3, 4, 5]
        if bit >= 80:
            assert decoder.health().counters["CRC errors"] == decoder.health().counters["lost packets"] == 1


def test_losses_and_junk_are_counted():
    frames = flight(300)
    counters = decode([*frames[:250], b"hello", *frames[260:]])[1].health().counters
    assert (counters["lost packets"], counters["bytes between frames"], counters["CRC errors"]) == (10, 5, 0)


def test_signed_and_unknown_messages_are_no_faults():
    vehicle = Sender()
    vehicle.link.signing.secret_key, vehicle.link.signing.sign_outgoing = bytes(32), True
    frames = [vehicle.heartbeat()]
    for step in range(50):
        private = version_2.MAVLink_message(0xABCDE, "PRIVATE")
        frames.append(private._pack(vehicle.link, 77, b"\xfd\xfe\x01"))
        vehicle.link.seq += 1
        frames.append(vehicle.highres(1000 * step, step))
    samples, decoder = decode(frames)
    assert samples["imu"]["gyro_x"].tolist() == list(range(50))
    assert texts(decoder.findings(), "fault") == []


@pytest.mark.parametrize(("wanted", "value"), [("2", -2), ("2/1", -2), ("1/154", -1)])
def test_the_user_picks_the_vehicle(wanted, value):
    assert gyro(crowded_flight(2), vehicle=wanted) == [value] * 60


def test_a_misspelled_vehicle_is_refused():
    with pytest.raises(InputError, match="does not name a MAVLink vehicle"):
        MavlinkParser(ReadOptions(vehicle="300"), Tally())


def test_a_sender_without_heartbeats_is_followed_before_the_link_ends():
    parser = MavlinkParser(ReadOptions(), Tally())
    blocks = parser.feed([Chunk(frame, 0.0) for frame in flight(300)[1:]])
    assert np.concatenate([rows.table["gyro_x"] for rows in blocks]).tolist() == list(range(300))
    assert gyro(flight(2)[1:]) == [0, 1]


@pytest.mark.parametrize("group", [1, 7, 1000])
def test_senders_with_the_same_ids_are_neither_spliced_nor_blended(group):
    first, second = flight(), Sender()
    twin = [second.heartbeat(), *(second.highres(10_000 * step, -1) for step in range(40))]
    chunks = []
    for ours, theirs in zip(first, twin, strict=False):
        for part in (slice(9), slice(9, None)):
            chunks += [Chunk(ours[part], 0.0, "127.0.0.1:1"), Chunk(theirs[part], 0.0, "127.0.0.1:2")]
    chunks += [Chunk(frame, 60.0, "127.0.0.1:2") for frame in twin[21:]]
    assert gyro(chunks, group=group) == list(range(20))
    assert gyro(chunks, group=group, vehicle="127.0.0.1:2") == [-1] * 40


@pytest.mark.parametrize("group", [1, 1000])
def test_a_sender_that_restarts_on_another_port_is_taken_up(group):
    chunks = [Chunk(frame, 0.0, "127.0.0.1:1") for frame in flight(5)]
    chunks += [Chunk(frame, index, "127.0.0.1:2") for index, frame in enumerate(flight(9))]
    assert gyro(chunks, group=group) == [*range(5), *range(2, 9)]  # From after 2 s of silence.


def test_ardupilots_messages_in_our_units():
    vehicle = Sender()
    frames = [vehicle.heartbeat(ARDUPILOT)]
    for time_ms in (1000, 1100, 1200):
        frames += [
            vehicle.counts("raw_imu", 1000 * time_ms, 125),
            vehicle.counts("scaled_imu2", time_ms, 250),
            vehicle.send("attitude", time_ms, 0.5, -0.25, 2.0, 0, 0, 0),
            vehicle.send("global_position_int", time_ms, 0, 0, 0, 0, 150, -25, 0, 0),
            vehicle.send("scaled_pressure", time_ms, 1013.25, 0, 4500),
            vehicle.send("aoa_ssa", 1000 * time_ms, 45, -90),
        ]
    frames.append(vehicle.send("statustext", 6, b"x" * 50, id=4))
    frames.append(vehicle.send("statustext", 6, b"y\x1b", id=4, chunk_seq=1))
    samples, decoder = decode(frames)
    assert samples["imu"].values[0] == pytest.approx([0.125, 0, 0, 0, 4.903325, -9.80665])
    assert samples["mag"].values.tolist() == [[25, 0, 50]] * 3
    assert samples["velocity"].values[0].tolist() == [1.5, -0.25, 0]
    expected = Rotation.from_euler("ZYX", [2.0, -0.25, 0.5]).as_quat(scalar_first=True)
    assert samples["onboard"].values[0] == pytest.approx(expected)
    assert samples["air"]["pressure"][0] == 101325
    assert np.isnan(samples["air"].values[:, 1:3]).all()
    assert [samples[f"extra:autopilot_{angle}_deg"].values[0, 0] for angle in ("alpha", "beta")] == [45, -90]
    assert np.isnan(samples["air"]["temperature"]).all()
    assert any("not measured" in sentence for sentence in texts(decoder.findings(), "note"))
    assert decoder.health().device_text == ["x" * 50 + "y"]
    assert gyro(frames, imu=1) == [0.25] * 3


@pytest.mark.parametrize("pressure", [950, 95_000])
def test_highres_imu_gives_only_what_was_updated(pressure):
    vehicle = Sender()
    frames = [vehicle.highres(step, step, pressure, 0x3FF if step == 2 else 0x3F) for step in range(5)]
    samples, _ = decode(frames)
    assert samples["air"]["pressure"].tolist() == [95_000]
    assert samples["mag"].values.tolist() == [[25, 0, 50]]


@pytest.mark.parametrize("group", [1, 1000])
def test_the_best_imu_message_takes_over_and_gives_way_when_it_stops(group):
    vehicle = Sender()
    frames = [vehicle.heartbeat()]
    for step in range(100):
        frames.append(vehicle.counts("scaled_imu", 125 * step, 1000))
        frames += [vehicle.highres(125_000 * step, 2)] if 20 <= step < 40 else []
    # No moment is given twice, and the silence lasts 2 s.
    assert gyro(frames, group=group) == [1] * 21 + [2] * 19 + [1] * 43


@pytest.mark.parametrize("first_us", [EPOCH_US, 2**32 - 100_000, 3 * 2**32 + 50_000])
def test_clocks_meet_on_one_timeline(first_us):
    vehicle = Sender()
    frames = [vehicle.heartbeat(ARDUPILOT)]
    times_us = first_us // 1000 * 1000 + 10_000 * np.arange(30)
    for time_us in times_us.tolist():
        boot_us = time_us if first_us < EPOCH_US else time_us - EPOCH_US + 7_000_000
        frames.append(vehicle.counts("raw_imu", time_us % 2**32 if first_us < EPOCH_US else time_us, 1))
        frames.append(vehicle.send("attitude", boot_us // 1000, 0, 0, 0, 0, 0, 0))
    samples, decoder = decode(frames)
    assert samples["imu"].t.tolist() == (times_us / 1e6).tolist()
    assert samples["onboard"].t == pytest.approx(times_us / 1e6, rel=0, abs=1e-6)
    assert texts(decoder.findings(), "fault") == []


def test_what_the_encoder_sends_is_read_by_pymavlink_and_by_us():
    values = np.random.default_rng(1).uniform(0.1, 1, (250, len(CANONICAL_COLUMNS)))
    values[:, CANONICAL_COLUMNS.index("pressure")] = 90_000
    table = Table(np.arange(250) / 100, values, CANONICAL_COLUMNS)
    packets = MavlinkEncoder().encode(table)
    messages = version_2.MAVLink(None).parse_buffer(b"".join(packets))
    assert sum(message.get_type() == "HEARTBEAT" for message in messages) == 3
    imu = [message.xgyro for message in messages if message.get_type() == "HIGHRES_IMU"]
    assert imu == pytest.approx(table["gyro_x"])
    samples, _ = decode(packets)
    for name in ("imu", "mag", "velocity", "onboard", "duty"):
        assert samples[name].t.tolist() == table.t.tolist()
        for column in samples[name].columns:
            assert samples[name][column] == pytest.approx(
                table[column], abs=0.005 if name == "duty" else 1e-6
            )
