import json
import os
import threading
import tracemalloc
import zlib
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mcap.reader import make_reader
from mcap.writer import Writer

import fusion
import recordings
from app.session import link_reader
from app.session.link_reader import LinkReader
from drivers.links.link import LinkSettings
from drivers.options import ReadOptions
from drivers.protocols import PROTOCOL_NAMES, make_encoder
from drivers.transports import Chunk
from drivers.vehicles import simulate
from drivers.vehicles.playback import bursts
from fusion.errors import InputError
from fusion.findings import texts
from fusion.log import Log
from fusion.samples import Table, concatenate, concatenate_samples, split_streams
from recordings.export.tables import write_mcap
from recordings.recorder import writer as recorder_module
from recordings.recorder.replay import read_entries, read_recording, scan_messages
from recordings.recorder.writer import Recorder, RecordingWriter
from tests.drivers.far_end import FarEnd
from tests.drivers.support import cut, wait_until
from tests.paths import FIXTURES

FIXTURE = FIXTURES / "recording-v1.mcap"
SETTINGS = LinkSettings("test", protocol="text")


def replayed(data):
    log = read_recording("test", [bytes(data)], ReadOptions(), [])
    return replace(log, warnings=texts(log.findings, "fault"))


def recorded_chunks(pieces):
    return [chunk for entry in read_entries("test", pieces) if isinstance(entry, list) for chunk in entry]


@pytest.fixture
def live(tmp_path):
    """A started reader, and a function that sends to it and waits for the arrival."""
    with (
        closing(FarEnd("udp", tmp_path)) as far,
        closing(LinkReader(LinkSettings(far.address), ReadOptions())) as reader,
    ):
        reader.start()

        def send(*packets):
            expected = reader.received_bytes + sum(map(len, packets))
            for packet in packets:
                far.send(packet)
            wait_until(lambda: reader.received_bytes == expected)

        yield reader, send


@pytest.mark.parametrize("protocol", PROTOCOL_NAMES)
def test_replay_equals_live(live, tmp_path, protocol):
    reader, send = live
    reader.start_recording(tmp_path / "flight.mcap", {})
    batches = []
    for index, (_, packets) in enumerate(bursts(simulate("tour", seconds=2), make_encoder(protocol))):
        send(*packets)
        if index % 7 == 0:
            batches.append(reader.poll(0.0))
    reader.close()
    seen = concatenate_samples(batch.samples for batch in [*batches, reader.flush()] if batch is not None)
    log = recordings.read(tmp_path / "flight.mcap")
    assert len(seen["imu"]) == 400
    assert log.streams.keys() == seen.keys()
    for name, table in seen.items():
        np.testing.assert_array_equal(log.streams[name].t, table.t)
        np.testing.assert_array_equal(log.streams[name].values, table.values)
    np.testing.assert_array_equal(fusion.fuse(log)["pitch_deg"], fusion.fuse(Log(seen))["pitch_deg"])


def test_chunks_come_back_bit_for_bit_and_the_library_reads_the_file(tmp_path):
    random = np.random.default_rng(1)
    senders = [None, "127.0.0.1:5", "::1:6"]
    chunks = [Chunk(random.bytes(n % 300), 1e5 + n / 7, senders[n % 3]) for n in range(1, 9000)]
    recorder = Recorder(tmp_path / "a.mcap", SETTINGS, ReadOptions(), {"a": np.float32(0.5)})
    recorder.write(chunks)
    recorder.close()
    data = (tmp_path / "a.mcap").read_bytes()
    assert recorder.status.size_bytes == len(data)
    assert recorded_chunks(cut(data, range(2000, len(data), 9973))) == chunks
    with (tmp_path / "a.mcap").open("rb") as file:
        library = make_reader(file, validate_crcs=True)
        events = [json.loads(message.data) for *_, message in library.iter_messages(["/events"])]
        assert len(list(library.iter_messages())) == library.get_summary().statistics.message_count > 3
    assert [event["event"] for event in events] == ["start", "end"]
    assert events[0]["parameters"] == {"a": 0.5}


def test_the_frozen_recording_still_reads():
    log = recordings.read(FIXTURE)
    assert (len(log.streams["imu"]), log.warnings) == (100, [])
    assert log.markers == [(1.0, "flap <b>θ</b>")]
    assert log.parameters_at(0.0) == {"complementary.f_cut": 0.5}
    assert log.parameters_at(1.5) == {"complementary.f_cut": 0.8}
    # It was recorded with the axes x,-y,-z, which the user may put right.
    righted = recordings.read(FIXTURE, ReadOptions(axes="x,y,z")).streams["imu"]
    np.testing.assert_array_equal(righted.values, log.streams["imu"].values * [1, -1, -1, 1, -1, -1])
    sent = split_streams(concatenate(list(simulate("flapper", seconds=2))))["imu"]
    np.testing.assert_allclose(righted.t, sent.t, atol=1e-9)


@given(st.integers(0, FIXTURE.stat().st_size))
def test_a_cut_file_gives_a_prefix_and_says_where(size):
    data = FIXTURE.read_bytes()
    *sound, end = scan_messages([data])
    if size < sound[1].end:
        with pytest.raises(InputError, match="cut short"):
            replayed(data[:size])
        return
    log, whole = replayed(data[:size]), replayed(data).streams["imu"]
    np.testing.assert_array_equal(log.streams["imu"].values, whole.values[: len(log.streams["imu"])])
    if size < end.end:
        assert f"after byte {max(m.end for m in sound if m.end <= size)}" in log.warnings[0]


@given(st.integers(0, FIXTURE.stat().st_size - 1), st.integers(1, 255))
def test_a_damaged_byte_costs_one_message_and_is_reported(place, flip):
    data = bytearray(FIXTURE.read_bytes())
    messages, whole = list(scan_messages([bytes(data)])), replayed(data).streams["imu"]
    data[place] ^= flip
    log = replayed(data)
    kept = log.streams["imu"]
    assert len(kept) >= 35  # Damage to the first message costs the header, and so a second.
    np.testing.assert_array_equal(abs(kept.values), abs(whole.values[np.isin(whole.t, kept.t)]))
    assert bool(log.warnings) == (len(list(scan_messages([bytes(data)]))) < len(messages))


@given(st.data())
def test_nonsense_under_a_sound_checksum_gives_a_log_or_a_message(drawn):
    data = bytearray(FIXTURE.read_bytes())
    for message in drawn.draw(st.lists(st.sampled_from(list(scan_messages([bytes(data)]))), max_size=6)):
        first = message.start + 49
        data[drawn.draw(st.integers(first, min(message.end, first + 600) - 1))] = drawn.draw(
            st.integers(0, 255)
        )
        data[first - 16 : first - 12] = zlib.crc32(data[first : message.end]).to_bytes(4, "little")
    with suppress(InputError):
        assert all((np.diff(table.t) >= 0).all() for table in replayed(data).streams.values())


def test_other_files_get_a_clear_message(tmp_path):
    path = tmp_path / "other.mcap"

    def refused(words):
        with pytest.raises(InputError, match=words):
            recordings.read(path)

    with path.open("wb") as file:
        writer = Writer(file)
        writer.start("other")
        writer.add_message(writer.register_channel("/imu", "cdr", 0), 0, b"data", 0)
        writer.finish()
    refused("not a Gyrodeck recording")
    write_mcap(path, {"/estimates": Table(np.zeros(1), np.zeros((1, 1)), ("a",))})
    refused("holds estimates")
    path.write_bytes(FIXTURE.read_bytes().replace(b"version\1\0\0\0001", b"version\1\0\0\0002"))
    refused("version 2.*Upgrade")
    Recorder(path, SETTINGS, ReadOptions(), {}, replace=True).close()
    refused("no samples. Nothing was received")
    with path.open("wb") as file:
        RecordingWriter(file, SETTINGS, ReadOptions(), {}, 0, 0).write_chunks([Chunk(b"1,2\n" * 9, 0.0)])
    refused("None of its 36 bytes")


def test_a_late_start_keeps_the_header_and_the_markers_place(live, tmp_path):
    reader, send = live

    def rows(first, last):
        return b"".join(b"%.2f,0.%03d\n" % (index / 100, index % 1000) for index in range(first, last))

    send(b"t,duty\n" + rows(5000, 5100), rows(0, 100))  # The board restarts, and the timeline goes on.
    reader.poll(30)
    reader.start_recording(tmp_path / "late.mcap", {})
    send(rows(100, 200))
    seen = reader.poll(30).samples["duty"]
    reader.recorder.mark(seen.t[seen["duty"] == 0.15][0], "here")
    reader.stop_recording()
    log = recordings.read(tmp_path / "late.mcap")
    assert np.interp(log.markers[0].t, log.streams["duty"].t, log.streams["duty"]["duty"]) == pytest.approx(
        0.15
    )


def test_a_stalled_consumer_costs_no_recorded_byte_and_the_budget_only_warns(monkeypatch, request, tmp_path):
    monkeypatch.setattr(link_reader, "MAX_QUEUE_BYTES", 1000)
    reader, send = request.getfixturevalue("live")
    reader.start_recording(tmp_path / "a.mcap", {}, 2000)
    packets = [b"%04d" % index * 25 for index in range(100)]
    send(*packets)
    reader.close()
    assert reader.health().dropped_bytes
    assert [chunk.data for chunk in recorded_chunks([(tmp_path / "a.mcap").read_bytes()])] == packets
    assert sum("budget" in notice for notice in texts(reader.take_notices())) == 1


def test_an_existing_file_is_kept(live, tmp_path):
    (tmp_path / "a.mcap").write_bytes(b"precious")
    with pytest.raises(InputError, match="exists already"):
        live[0].start_recording(tmp_path / "a.mcap", {})
    assert (tmp_path / "a.mcap").read_bytes() == b"precious"


def test_a_full_disk_stops_the_recording_and_not_the_link(live, tmp_path):
    resource = pytest.importorskip("resource")
    reader, send = live
    path = tmp_path / "a.mcap"
    reader.start_recording(path, {})
    empty_bytes = reader.recorder.status.size_bytes
    send(b"t,duty\n1,0.1\n2,0.2\n")
    wait_until(lambda: reader.recorder.status.size_bytes > empty_bytes)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 60, limits[1]))
    try:
        send(b"3,0.3\n")
        wait_until(lambda: not reader.recorder.status.active)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    send(b"4,0.4\n")
    assert "disk is full" in reader.recorder.status.fault
    assert reader.recorder.status.fault in texts(reader.take_notices())
    reader.close()
    assert reader.flush().samples["duty"].t.tolist() == [1, 2, 3, 4]
    assert recordings.read(path).streams["duty"].t.tolist() == [1, 2]


def test_a_hung_disk_blocks_no_caller_and_its_loss_is_told(monkeypatch, tmp_path):
    monkeypatch.setattr(recorder_module, "MAX_QUEUE_BYTES", 300)
    recorder = Recorder(tmp_path / "a.mcap", SETTINGS, ReadOptions(), {})
    hung, freed, write = threading.Event(), threading.Event(), RecordingWriter.write_chunks
    monkeypatch.setattr(
        RecordingWriter, "write_chunks", lambda *how: (hung.set(), freed.wait(60), write(*how))
    )
    assert hung.wait(60)
    recorder.write([Chunk(b"t,duty\n1,0.1\n2,0.", 1.0), Chunk(b"2\n", 2.0)])
    recorder.mark(1.0, "kept")
    freed.set()
    recorder.close()
    log = recordings.read(tmp_path / "a.mcap")
    assert (log.streams["duty"].t.tolist(), log.markers) == ([1], [(1.0, "kept")])
    assert "2 bytes went unrecorded" in log.warnings[0]


def test_the_index_of_a_long_recording_takes_little_memory():
    with Path(os.devnull).open("wb") as file:
        writer = RecordingWriter(file, LinkSettings("COM3"), ReadOptions(), {}, 0.0, 1.7e9)
        tracemalloc.start()
        for message in range(2000):
            writer.write_chunks([Chunk(b"x", 0.2 * message)])
        held_bytes = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert held_bytes < 100 * 2000
