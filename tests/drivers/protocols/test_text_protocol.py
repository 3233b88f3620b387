import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.links.decoder import Decoder
from drivers.options import ReadOptions
from drivers.protocols import make_encoder
from drivers.transports import Chunk
from fusion.errors import InputError
from fusion.findings import texts
from fusion.samples import Table
from tests.drivers.decoding import faults, run
from tests.drivers.support import cut, decode

MESSY = (
    b"0.3,0.2\r\nMPU6050 found, ok\r\n\xff\x00t,gyro_y,duty,volts\r\n"
    b"1.00,1,0.5,3.7\r\n1.01,2,,\r\n\r\n1.02,3\r\nlow battery\r\n1.03,4,nan,inf\r\n"
    b"t,gyro_y,duty,volts\r\nbad,9,9,9\r\n1.04,5,,ovf\r\nt,gyro_y,du\r\n1.05,6,,n/a\r\n1.06,x,1,1\r\n"
    b"t,duty,gyro_y\n0.00,0.7,7\n0.01,0.8,8\n0.02,0.9,9"
)


def plain(samples):
    return {name: (table.t.tolist(), table.values.tobytes()) for name, table in samples.items()}


def rows(samples, stream="duty", column="duty"):
    return list(zip(samples[stream].t.tolist(), samples[stream][column].tolist(), strict=True))


def test_a_messy_link_gives_every_good_sample_and_counts_the_rest():
    samples, decoder = decode([MESSY])
    assert samples["imu"]["gyro_y"].tolist() == [1, 2, 4, 5, 6, 7, 8]
    assert samples["imu"].t == pytest.approx([1, 1.01, 1.03, 1.04, 1.05, 1.06, 1.07], abs=0.002)
    assert samples["duty"]["duty"].tolist() == [0.5, 0.7, 0.8]
    assert rows(samples, "extra:volts", "volts") == [(1.0, 3.7)]
    health = decoder.health()
    assert health.device_text == ["MPU6050 found, ok", "low battery"]
    assert health.streams["imu"].count == 7
    assert {label: count for label, count in health.counters.items() if count} == {
        "bytes": len(MESSY),
        "packets": 8,
        "unreadable lines": 3,
        "rows before a header": 1,
        "rows with no readable time": 1,
        "reboots": 1,
    }
    assert any("Reboots: 1, at line 17" in notice for notice in texts(decoder.take_notices()))
    assert texts(decoder.take_notices()) == []


@settings(max_examples=150)
@given(
    st.lists(st.integers(0, 999)),
    st.dictionaries(st.integers(0, len(MESSY) - 1), st.integers(0, 255), max_size=8),
    st.sampled_from([None, "t,duty"]),
)
def test_chunking_changes_nothing_even_with_damaged_bytes(places, damage, columns):
    data = bytes(damage.get(index, byte) for index, byte in enumerate(MESSY))
    whole, whole_decoder = run([[Chunk(data, 0.0)]], columns=columns)
    pieces, decoder = run([[Chunk(piece, 0.0)] for piece in cut(data, places)], columns=columns)
    assert plain(pieces) == plain(whole)
    assert decoder.health().counters == whole_decoder.health().counters


@settings(max_examples=150)
@given(st.lists(st.integers(0, 999)))
def test_a_bridge_may_cut_datagrams_anywhere(places):
    data = b"t,gyro_y,duty\n10.1,-1.5,0.25\n10.2,2,\n10.3,,0.5\nt,gyro_y,duty\n10.4,1,1\n"
    assert plain(decode(cut(data, places), "bridge")[0]) == plain(decode([data])[0])


@pytest.mark.parametrize(("first", "columns"), [([b"booting", b"t,duty"], None), ([], "t,duty")])
def test_datagrams_need_no_final_newline(first, columns):
    samples, _ = decode([*first, b"0.1,0.5", b"0.2,0.6", b"hello", b"0.3,0.7"], "board", columns=columns)
    assert rows(samples) == [(0.1, 0.5), (0.2, 0.6), (0.3, 0.7)]


def test_an_endless_line_costs_bounded_memory_and_one_count():
    decode([b"t,duty\n1,0.1\n"])
    tracemalloc.start()
    samples, decoder = decode([b"t,duty\n1,0.1\n", *[b"7" * 20000] * 500, b",1\n2,0.2\n"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6
    assert rows(samples) == [(1, 0.1), (2, 0.2)]
    assert decoder.health().counters["unreadable lines"] == 1


@pytest.mark.parametrize("start", range(10))
def test_joining_at_any_byte_gives_no_wrong_sample(start):
    samples, _ = decode([b"12.31,0.1\n12.32,0.2\n12.33,0.3\n"[start:]], columns="t,duty")
    assert rows(samples) == [(12.31, 0.1), (12.32, 0.2), (12.33, 0.3)][start > 0 :]


@pytest.mark.parametrize(
    ("data", "columns", "advice"),
    [
        (b"1,2,3\n" * 20, None, "no header"),
        (b"1,2,3\n" * 20, "t,duty", "3 cells, but --columns names 2"),
        (b"\xf0\x80\x01\n" * 20, None, "baud"),
        (b"\xf0\x80\x01" * 2000, None, "baud"),
        (b"all is well\n" * 500, None, "no line can be read"),
    ],
    ids=["no header", "wrong columns", "wrong baud", "no newline", "other text"],
)
def test_a_link_that_gives_no_samples_says_why_once(data, columns, advice):
    samples, decoder = decode([data], columns=columns)
    assert samples == {}
    (notice,) = texts(decoder.take_notices())
    assert advice in notice
    assert texts(decoder.take_notices()) == []


@pytest.mark.parametrize(
    ("axes", "expected"),
    [("x,-y,-z", [1, -2, -3]), ("FLU", [1, -2, -3]), ("y, z, x", [2, 3, 1]), ("dfl", [2, -3, 1])],
)
def test_axes_turn_every_sensor(axes, expected):
    header = b"t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z,mag_x,mag_y,mag_z\n"
    samples, _ = decode([header + b"0" + b",1,2,3" * 3 + b"\n"], axes=axes)
    assert samples["imu"].values.tolist() == [expected * 2]
    assert samples["mag"].values.tolist() == [expected]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("axes", axes) for axes in ("x,x,z", "fbu", "x,y", 3)],
        *[("rate", rate) for rate in (0, np.nan, "fast", True)],
        *[("columns", columns) for columns in ("t,t", "t,a=duty=b")],
    ],
)
def test_bad_options_are_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        ReadOptions(**{name: value})


def test_an_unknown_protocol_is_refused():
    with pytest.raises(InputError, match="text"):
        Decoder("morse")


def test_encoded_packets_fit_datagrams_and_let_a_late_listener_join():
    t = np.arange(1500) / 500
    values = np.random.default_rng(0).normal(size=(1500, 2)).round(6)
    values[::2, 1] = np.nan
    encoder = make_encoder("text")
    table = Table(t, values, ("gyro_x", "duty"))
    packets = encoder.encode(table.rows(slice(700))) + encoder.encode(table.rows(slice(700, None)))
    assert all(len(packet) <= 1400 and packet.endswith(b"\n") for packet in packets)
    samples, decoder = decode(packets, "board")
    assert rows(samples) == list(zip(t[1::2], values[1::2, 1], strict=True))
    assert decoder.health().streams["duty"].jitter_s < 1e-9
    assert decode(packets[1:], "board")[0]["imu"].t.tolist() == t[500:].tolist()


def test_joining_a_device_that_repeats_its_header_draws_no_warning():
    lines = [b"%.2f,0.5\n" % (step / 100) for step in range(500)]
    lines[0], lines[90] = lines[0][2:], b"t,duty\n"
    decoder = Decoder()
    for step, line in enumerate(lines):
        decoder.feed([Chunk(line, step / 100)])
        assert texts(decoder.take_notices()) == []
    assert texts(decoder.findings(), "fault") == []


def test_a_header_that_never_comes_is_told_of_while_the_link_runs():
    decoder = Decoder()
    decoder.feed([Chunk(b"1,2,3\n", step / 10) for step in range(30)])
    assert ["no header" in notice for notice in texts(decoder.take_notices())] == [True]


@pytest.mark.parametrize("form", ["at %d: <%.1f>", "/*%d,%.1f*/", "T%dD%.1f!"])
def test_named_columns_make_rows_of_lines_of_any_shape(form):
    text = "rev 2 of 7\n" + "".join(f"{form}\n" % (step, step / 10) for step in range(1, 6))
    samples, _ = decode([text.encode()], columns="t,duty")
    assert rows(samples) == [(step, step / 10) for step in range(1, 6)]


@pytest.mark.parametrize(
    ("before", "after", "unreadable"),
    [(b"", b"", 0), (b"0.03,0", b"", 1), (b"", b"5\n", 1), (b"0", b"5\n", 1)],
)
def test_a_break_counts_a_line_only_if_it_cuts_one(before, after, unreadable):
    decoder = Decoder("text")
    decoder.feed([Chunk(b"t,duty\n0.00,0.1\n0.01,0.2\n0.02,0.3\n" + before, 0.0)])
    decoder.resynchronize()
    decoder.feed([Chunk(after, 0.1)] if after else [])
    decoder.flush()
    assert faults(decoder) == ({"unreadable lines": 1} if unreadable else {})
