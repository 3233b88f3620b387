import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import recordings
from drivers.links.decoder import Decoder
from drivers.timing.device_clock import REBOOT, WRAP, DeviceClock
from drivers.transports import Chunk
from fusion.findings import texts
from tests.drivers.decoding import faults, frame, plain, run
from tests.drivers.support import cut

each_protocol = pytest.mark.parametrize("protocol", ["text", "binary"])


def board(protocol, sender, duty, start_s, count):
    """A board that boots at `start_s` and sends at 10 Hz."""
    if protocol == "text":
        packets = [b"t,duty\n" * (n == 0) + b"%g,%g\n" % (n / 10, duty) for n in range(count)]
    else:
        packets = [frame(3, n, n * 100_000, duty) for n in range(count)]
    return [Chunk(packet, start_s + n / 10, sender) for n, packet in enumerate(packets)]


def mixed(*boards, **options):
    chunks = sorted((chunk for each in boards for chunk in each), key=lambda chunk: chunk.received_s)
    samples, decoder = run([chunks], **options)
    return samples["duty"]["duty"].tolist(), decoder


@each_protocol
@pytest.mark.parametrize(("vehicle", "duties"), [(None, [0.25] * 20), ("a:2", [0.5] * 90)])
def test_two_senders_are_never_blended_even_when_one_stops(protocol, vehicle, duties):
    boards = board(protocol, "a:1", 0.25, 1, 20), board(protocol, "a:2", 0.5, 1.55, 90)
    found, decoder = mixed([Chunk(b"hello\n", 0.0, "c:9")], *boards, vehicle=vehicle)
    assert found == duties
    assert (decoder.health().vehicles, decoder.health().vehicle) == (["c:9", "a:1", "a:2"], vehicle or "a:1")
    assert any(
        f"--vehicle {'a:1' if vehicle else 'a:2'}" in notice for notice in texts(decoder.take_notices())
    )


@each_protocol
@pytest.mark.parametrize(("sender", "followed"), [("a:2", True), ("b:1", False)])
def test_a_board_is_followed_to_a_new_port_of_its_host(protocol, sender, followed):
    found, decoder = mixed(board(protocol, "a:1", 0.25, 0, 20), board(protocol, sender, 0.5, 2.5, 40))
    assert found == [0.25] * 20 + [0.5] * 40 * followed
    assert faults(decoder) == ({"reboots": 1} if followed else {})
    assert any("fell silent" in notice for notice in texts(decoder.take_notices())) == followed


def test_noise_is_reported_once_and_nothing_is_sent():
    noise = np.random.default_rng(0).bytes(30000)
    decoder, notices = Decoder(), []
    for start in range(0, len(noise), 100):
        assert decoder.feed([Chunk(noise[start : start + 100], start / 1e4)]).samples == {}
        notices += texts(decoder.take_notices())
    assert len(notices) == 1
    assert "baud" in notices[0]
    assert (decoder.health().protocol, decoder.outgoing(9.0)) == ("auto", [])


def test_a_slow_stream_is_judged_by_its_own_period():
    decoder = Decoder()
    decoder.feed([Chunk(b"t,duty\n0,1\n60,1\n120,1\n180,1\n", time.monotonic() - 30)])
    assert not decoder.health().streams["duty"].stale
    assert decoder.columns() == "t,duty"


@pytest.mark.parametrize(("bits", "ticks_per_s"), [(16, 1e3), (16, 1e6), (32, 1e3), (32, 1e6)])
@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("before", [1, 2, 20])
def test_a_wrap_costs_no_time(bits, ticks_per_s, signed, before):
    lowest = -signed * 2 ** (bits - 1)
    ticks = lowest + 2**bits + round(ticks_per_s / 1000) * np.arange(-before, 20)
    times, verdicts = DeviceClock().place(((ticks - lowest) % 2**bits + lowest) / ticks_per_s, final=True)
    assert times == pytest.approx(ticks / ticks_per_s, abs=1e-8)
    assert verdicts[verdicts > 0].tolist() == [WRAP]


def test_a_fall_from_elsewhere_is_a_reboot():
    verdicts = DeviceClock().place(np.array([4000, 4000.01, 4000.02, 0, 0.01]), final=True)[1]
    assert verdicts.tolist() == [0, 0, 0, REBOOT, 0]


@pytest.mark.parametrize(
    ("name", "ticks"),
    [
        *[(name, 10**3) for name in ("millis", "time_ms", "Time (ms)", "time_boot_ms", "t_ms")],
        *[(name, 10**6) for name in ("micros", "time_us", "TimeUS", "time [µs]")],
        ("timestamp_ns", 10**9),
        ("time_s", 1),
    ],
)
def test_the_time_unit_is_read_from_the_name(tmp_path, name, ticks):
    data = f"duty,delay_ms,{name}\n1,9,{2 * ticks}\n1,9,{3 * ticks}\n".encode()
    (tmp_path / "log.csv").write_bytes(data)
    log = recordings.read(tmp_path / "log.csv")
    samples, decoder = run([[Chunk(data, 0.0)]])
    for streams, assumptions in (log.streams, log.assumptions), (samples, texts(decoder.findings(), "note")):
        assert {stream: table.t.tolist() for stream, table in streams.items()} == {
            "duty": [2, 3],
            "extra:delay_ms": [2, 3],
        }
        assert any(f"{name} is the time" in sentence for sentence in assumptions)


def untimed(sent_s):
    """Rows in a USB adapter's bursts, every 16 ms."""
    received_s = 900 + np.ceil(sent_s / 0.016) * 0.016
    return [Chunk(b"gyro_x,duty\n", 899.0), *(Chunk(b"1,0.5\n", when) for when in received_s.tolist())]


@pytest.mark.parametrize("rate_hz", [1, 50, 1000])
def test_arrival_times_are_steady_under_bursts(rate_hz):
    sent_s = np.arange(10 * rate_hz) / rate_hz
    samples, decoder = run([untimed(sent_s)])
    assert samples["duty"].t == pytest.approx(sent_s, abs=0.016)
    assert np.diff(samples["duty"].t) == pytest.approx(1 / rate_hz, rel=0.1)
    assert any("arrival times" in sentence for sentence in texts(decoder.findings(), "note"))
    assert any("arrival times" in notice for notice in texts(decoder.take_notices()))


@pytest.mark.parametrize(("pause_s", "rate_hz"), [(30, 200), (0, 10), (0, 1000)])
def test_arrival_times_recover_from_a_pause_or_a_new_rate(pause_s, rate_hz):
    sent_s = np.concatenate([np.arange(1000) / 200, 5 + pause_s + np.arange(15 * rate_hz) / rate_hz])
    times = run([untimed(sent_s)])[0]["duty"].t
    assert times == pytest.approx(sent_s, abs=0.6)
    assert times[-rate_hz:] == pytest.approx(sent_s[-rate_hz:], abs=0.02)


@settings(max_examples=80, deadline=None)
@given(
    st.lists(st.integers(0, 999), max_size=30),
    st.lists(st.floats(0, 0.1) | st.floats(0, 5), min_size=31, max_size=31),
    st.lists(st.integers(0, 99)),
    st.sampled_from([None, "a:1"]),
    st.sampled_from([None, "gyro_x,duty"]),
)
def test_arrival_times_depend_on_the_chunks_alone(places, waits, groups, sender, columns):
    pieces = cut(b"1,0.5\ngyro_x,duty\n" + b"1,0.5\n2,0.6\nhello\n" * 20, places)
    chunks = [Chunk(piece, sum(waits[:index]), sender) for index, piece in enumerate(pieces)]
    samples = run([chunks], columns=columns)[0]
    assert plain(run(cut(chunks, groups), columns=columns)[0]) == plain(samples)
    assert (np.diff(samples["duty"].t) > 0).all()
