"""What a device gets that has not shown itself to be a MAVLink vehicle, such as a Betaflight board."""

import time
from contextlib import closing
from types import SimpleNamespace

import pytest

from app.session import link_reader
from app.session.link_reader import LinkReader
from drivers.links.link import LinkSettings
from drivers.options import ReadOptions
from tests.drivers.autopilot import Autopilot, Flight
from tests.drivers.far_end import FarEnd
from tests.drivers.mavlink_senders import Sender, version_2
from tests.drivers.support import wait_until

# These open the command line, start the bootloader, or begin an MSP request.
COMMANDS = set(b"#R\x02$")
HEARTBEATS = 300


@pytest.fixture
def port(tmp_path, monkeypatch):
    """A pseudo-terminal, its reader, and the clock of that, which moves only when a test moves it."""
    clock = SimpleNamespace(now_s=1000.0, sleep=time.sleep)
    clock.monotonic = lambda: clock.now_s
    monkeypatch.setattr(link_reader, "time", clock)
    monkeypatch.setattr("drivers.transports.serial_port.time", clock)
    monkeypatch.setattr(link_reader, "_READ_TIMEOUT_S", 0.001)
    with (
        closing(FarEnd("serial", tmp_path)) as far,
        closing(LinkReader(LinkSettings(far.address, protocol="mavlink"), ReadOptions())) as reader,
    ):
        reader.start()
        yield far, reader, clock


def next_heartbeat(far, reader):
    data, parser = b"", version_2.MAVLink(None)
    reader.poll(0.0)
    wait_until(far.has_data)
    while not (messages := parser.parse_buffer(piece := far.receive(100))):
        data += piece
    assert [(each.get_type(), each.get_srcSystem()) for each in messages] == [("HEARTBEAT", 251)]
    return data + piece


@pytest.mark.parametrize("before", ["nothing", "a silence", "a replug"])
def test_an_unknown_device_gets_only_harmless_bytes(port, before):
    far, reader, clock = port
    if before != "nothing":
        far.send(Sender().heartbeat())
        wait_until(lambda: len(reader._queue))
        assert next_heartbeat(far, reader)[0] == 0xFD
    if before == "a replug":
        far.close()
        wait_until(lambda: reader.health().state.startswith("disconnected"))
        far.plug_in()
        wait_until(lambda: not reader.health().state.startswith("disconnected"))
    clock.now_s += 2.0 * (before == "a silence")
    sent = b""
    for _ in range(HEARTBEATS):
        clock.now_s += 1.0
        sent += next_heartbeat(far, reader)
    assert sent == sent[:17] * HEARTBEATS
    assert not COMMANDS & set(sent)


@pytest.mark.parametrize("replugged", [False, True])
def test_no_request_and_no_farewell_goes_to_what_takes_a_vehicles_place(replugged):
    flight = Flight(Autopilot("copter"))
    flight.run(2.0)
    decoder, now_s = flight.decoder, flight.now_s
    if replugged:
        decoder.resynchronize()
    else:
        now_s += 0.31
    sent = [packet for step in range(100) for packet in decoder.outgoing(now_s + step / 20)]
    farewell = decoder.farewell()
    while not farewell.finished:
        now_s += 0.05
        assert farewell.exchange([], now_s) == []
    assert len(set(sent)) == 1
    assert not COMMANDS & set(sent[0])
    assert "did not confirm" in farewell.trouble
