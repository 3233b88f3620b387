"""What every protocol must survive."""

import time
import tracemalloc
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.links.decoder import Decoder
from drivers.protocols import PROTOCOL_NAMES, make_encoder
from drivers.transports import Chunk
from fusion.findings import texts
from fusion.samples import STREAM_COLUMNS, Table
from tests.drivers.decoding import faults, plain, run
from tests.drivers.support import cut

pytestmark = pytest.mark.parametrize("protocol", PROTOCOL_NAMES)

COUNT = 60
T = 5 + np.arange(COUNT) / 16
GYRO = 1 + np.arange(COUNT) / 64


@cache
def packets(protocol):
    """The bytes of each sample."""
    table = Table(T, np.tile(GYRO[:, None], 6), STREAM_COLUMNS["imu"])
    encoder = make_encoder(protocol)
    return [b"".join(encoder.encode(table.rows(slice(row, row + 1)))) for row in range(COUNT)]


def decode(pieces, protocol="auto"):
    return run([[Chunk(piece, 0.0)] for piece in pieces], protocol)


def intact(samples):
    """The numbers of the samples that came through."""
    return set(np.flatnonzero(np.isin(GYRO, samples["imu"]["gyro_x"])).tolist())


@pytest.mark.parametrize("forced", [False, True])
def test_a_clean_link_gives_every_sample(protocol, forced):
    samples, decoder = decode(packets(protocol), protocol if forced else "auto")
    assert samples["imu"].t == pytest.approx(T, abs=1e-9)
    assert samples["imu"]["accel_z"].tolist() == GYRO.tolist()
    assert decoder.health().protocol == protocol
    assert faults(decoder) == {}


def test_boot_text_does_not_fool_detection_even_byte_by_byte(protocol):
    data = b"rst:0x1\r\n\xfe\x00\x80\nduty,t\r\n0.5,1\r\nready\r\n" + b"".join(packets(protocol))
    samples, decoder = decode([data[index : index + 1] for index in range(600)] + [data[600:]])
    assert intact(samples) == set(range(COUNT))
    assert decoder.health().protocol == protocol


@settings(max_examples=30, deadline=None)
@given(st.lists(st.integers(0, 9999)))
def test_chunking_changes_nothing(protocol, places):
    data = b"".join(packets(protocol))
    samples, decoder = decode(cut(data, places))
    assert plain(samples) == plain(decode([data])[0])
    assert faults(decoder) == {}


@settings(max_examples=25, deadline=None)
@given(st.integers(5, 40), st.integers(0, 999), st.integers(0, 7))
def test_a_flipped_bit_costs_at_most_two_samples_which_are_counted(protocol, row, place, bit):
    pieces = [bytearray(packet) for packet in packets(protocol)]
    pieces[row][place % len(pieces[row])] ^= 1 << bit
    samples, decoder = decode(map(bytes, pieces))
    if protocol == "text":  # With no checksum, one digit can turn into another.
        assert len(intact(samples)) >= COUNT - 2
    else:
        assert intact(samples) >= set(range(COUNT)) - {row}
        assert len(intact(samples)) == len(samples["imu"])
    assert len(samples["imu"]) == COUNT or faults(decoder)


@settings(max_examples=20, deadline=None)
@given(st.integers(1, 40), st.binary(min_size=1, max_size=300))
def test_garbage_between_frames_costs_at_most_a_line(protocol, row, garbage):
    pieces = list(packets(protocol))
    pieces.insert(row, b"\x81" + garbage)
    samples, decoder = decode(pieces)
    assert intact(samples) >= set(range(COUNT)) - ({row} if protocol == "text" else set())
    assert faults(decoder)


@pytest.mark.parametrize("before", [0, 16])
def test_an_endless_line_holds_bounded_memory_and_is_counted(protocol, before):
    pieces = packets(protocol)
    decode(pieces)
    line = ([Chunk(b"7" * (50_000 + index), 0.0)] for index in range(300))
    parts = [
        [[Chunk(b"".join(pieces[:before]), 0.0)]],
        line,
        [[Chunk(b"\n" + b"".join(pieces[before:]), 0.0)]],
    ]
    tracemalloc.start()
    samples, decoder = run(group for part in parts for group in part)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert intact(samples) == set(range(COUNT))
    if protocol == "text":
        assert faults(decoder) == {"unreadable lines": 1}
    else:
        assert faults(decoder) == {"bytes between frames": 300 * 50_000 + sum(range(300)) + 1}
    # Of 15 MB. Reading what was kept while deciding reserves room for the rows that it could hold.
    assert peak < (4e6 if before or protocol == "text" else 25e6)


@settings(max_examples=40, deadline=None)
@given(
    st.dictionaries(st.integers(0, 9999), st.integers(0, 255), max_size=10),
    st.lists(st.integers(0, 9999), max_size=40),
    st.lists(st.sampled_from([None, "a:1", "a:1", "a:2", "b:1"]), min_size=1, max_size=6),
    st.lists(st.floats(0, 1.5), min_size=41, max_size=41),
    st.lists(st.integers(0, 99)),
)
def test_a_replay_equals_the_live_run(protocol, damage, places, senders, waits, groups):
    data = bytearray(b"".join(packets(protocol)))
    for place, byte in damage.items():
        data[place % len(data)] = byte
    pieces = cut(bytes(data), places)
    chunks = [
        Chunk(piece, sum(waits[:index]), senders[index * len(senders) // len(pieces)])
        for index, piece in enumerate(pieces)
    ]

    def outcome(groups):
        samples, decoder = run(groups)
        health = decoder.health()
        shown = health.counters, health.device_text, health.vehicles, health.vehicle, decoder.columns()
        return plain(samples), shown, texts(decoder.findings(), "fault"), texts(decoder.findings(), "note")

    assert outcome(cut(chunks, groups)) == outcome([chunks]) == outcome([chunk] for chunk in chunks)


@pytest.mark.parametrize(("age_s", "stale"), [(-60, False), (3, True)])
def test_a_stream_goes_stale(protocol, age_s, stale):
    decoder = Decoder(protocol)
    decoder.feed([Chunk(b"".join(packets(protocol)), time.monotonic() - age_s)])
    assert decoder.health().streams["imu"].stale == stale
