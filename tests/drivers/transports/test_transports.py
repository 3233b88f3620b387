import select
import socket
import sys
from contextlib import closing

import pytest
from pymavlink.dialects.v20 import common

import recordings
from app.session import link_reader
from app.session.link_reader import LinkReader
from drivers.links.link import LinkSettings, open_transport
from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.findings import texts
from fusion.samples import concatenate_samples
from tests.drivers.far_end import KINDS, FarEnd
from tests.drivers.support import free_udp_port, open_terminal, wait_until


@pytest.fixture(params=KINDS)
def far(request, tmp_path):
    with closing(FarEnd(request.param, tmp_path)) as end:
        yield end


@pytest.fixture
def link(far):
    """A transport, with the far end's send and receive."""
    with closing(open_transport(LinkSettings(far.address))) as transport:
        transport.write(b"?" * (far.kind == "udpout"))
        far.meet()
        yield transport, far.send, far.receive


@pytest.fixture
def terminal():
    device, name = open_terminal()
    with device:
        yield device, name


def receive(transport, size):
    data = b""
    while len(data) < size:
        chunks = transport.read(30)
        assert chunks
        data += b"".join(chunk.data for chunk in chunks)
    return data


def test_every_byte_value_passes_both_ways(link):
    transport, send, far_receive = link
    data = bytes(range(256))
    for _ in range(8):
        send(data)
    assert receive(transport, 2048) == data * 8
    transport.write(data)
    assert far_receive(256) == data


def test_a_silent_link_gives_nothing_and_closes_twice(link):
    assert link[0].read(0.01) == []
    link[0].close()


def test_a_listen_only_link_sends_no_byte(far):
    with closing(open_transport(LinkSettings(far.address, listen_only=True))) as transport:
        if far.kind != "udpout":
            far.meet()
            far.send(b"heard")
            assert receive(transport, 5) == b"heard"
        transport.write(b"forbidden")
        assert not select.select([far.channel], [], [], 0.1)[0]


def test_a_far_end_that_never_reads_blocks_nothing(far):
    with closing(open_transport(LinkSettings(far.address), patient=False)) as transport:
        transport.write(b"?")
        far.meet()
        far.send(b"first")
        assert receive(transport, 5) == b"first"
        for _ in range(400):
            transport.write(bytes(50_000))
        far.send(b"second")
        assert receive(transport, 6) == b"second"


def test_the_reader_decodes_and_records_every_link(far, tmp_path):
    with closing(LinkReader(LinkSettings(far.address), ReadOptions())) as reader:
        reader.start_recording(tmp_path / "link.mcap", {})
        reader.start()
        far.meet()
        text = b"t,duty\n" + b"".join(b"%d,0.5\n" % second for second in range(100))
        for start in range(0, len(text), 37):
            far.send(text[start : start + 37])
        wait_until(lambda: reader.received_bytes == len(text))
        assert reader.health().state == "connected"
    assert reader.flush().samples["duty"].t.tolist() == list(range(100))
    assert recordings.read(tmp_path / "link.mcap").streams["duty"].t.tolist() == list(range(100))


@pytest.mark.parametrize("kind", ["serial", "tcp", "tcpin"])
def test_a_lost_link_comes_back_and_splices_no_row(kind, tmp_path):
    with (
        closing(FarEnd(kind, tmp_path)) as far,
        closing(LinkReader(LinkSettings(far.address), ReadOptions())) as reader,
    ):
        reader.start_recording(tmp_path / "link.mcap", {})
        reader.start()
        sent = 0
        for turn, text in enumerate([b"t,duty\n1,0.1\n2,0.2\n3,0.", b"9\n4,0.4\n5,0.", b"9\n6,0.6\n"]):
            if turn:
                far.close()
                if kind != "tcpin":
                    wait_until(lambda: reader.health().state.startswith("disconnected: "))
                far.plug_in()
                wait_until(lambda: not reader.health().state.startswith("disconnected: "))
            far.meet()
            far.send(text)
            sent += len(text)
            wait_until(lambda sent=sent: reader.received_bytes == sent)
    notices = " ".join(texts(reader.take_notices()))
    assert (
        notices.count("was lost") == notices.count("is back") == reader.health().counters["reconnects"] == 2
    )
    for samples in reader.flush().samples, recordings.read(tmp_path / "link.mcap").streams:
        assert samples["duty"]["duty"].tolist() == [0.1, 0.2, 0.4, 0.6]


@pytest.mark.parametrize("reset", [False, True])
def test_the_reset_lines_move_only_when_asked(terminal, monkeypatch, reset):
    levels = []
    monkeypatch.setattr("serial.Serial._update_dtr_state", lambda port: levels.append(port.dtr))
    monkeypatch.setattr("serial.Serial._update_rts_state", lambda port: None)
    with closing(open_transport(LinkSettings(terminal[1], reset=reset))) as transport:
        transport.reopen()
    assert levels.count(False) == 2 * reset


def test_udpout_greets_with_a_heartbeat_unless_it_only_listens(tmp_path):
    with closing(FarEnd("udpout", tmp_path)) as far:
        with closing(LinkReader(LinkSettings(far.address, listen_only=True), ReadOptions())) as reader:
            reader.start()
            assert not select.select([far.channel], [], [], 0.3)[0]
            assert "will stay silent" in texts(reader.take_notices())[0]
        with closing(LinkReader(LinkSettings(far.address), ReadOptions())) as reader:
            reader.start()
            (message,) = common.MAVLink(None).parse_buffer(far.receive(100))
    assert message.get_type() == "HEARTBEAT"
    assert message.get_srcSystem() != 255
    assert message.type != common.MAV_TYPE_GCS


def test_a_listener_answers_the_vehicle_and_not_the_latest_sender():
    address = ("127.0.0.1", free_udp_port())
    with (
        closing(LinkReader(LinkSettings(f"udp:127.0.0.1:{address[1]}"), ReadOptions())) as reader,
        socket.socket(type=socket.SOCK_DGRAM) as followed,
        socket.socket(type=socket.SOCK_DGRAM) as other,
    ):
        reader.start()
        talkers = {followed: common.MAVLink(None, 1, 1), other: common.MAVLink(None, 2, 1)}

        def answered():
            for source, talker in talkers.items():
                source.sendto(talker.heartbeat_encode(1, 12, 0, 0, 4).pack(talker), address)
                talker.seq = (talker.seq + 1) % 256
            reader.poll(0.05)
            return select.select([followed, other], [], [], 0.05)[0]

        wait_until(answered)
        assert answered() == [followed]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_datagrams_that_the_system_drops_are_counted(tmp_path):
    with closing(FarEnd("udp", tmp_path)) as far, closing(open_transport(LinkSettings(far.address))) as link:
        if link.dropped_datagrams() is None:
            pytest.skip("this kernel does not tell")
        for _ in range(1000):
            far.send(bytes(60_000))
        received = 0
        while chunks := link.read(0.1):
            received += len(chunks)
        assert link.dropped_datagrams() == 1000 - received > 0


def test_a_datagram_names_its_sender(tmp_path):
    with closing(FarEnd("udp", tmp_path)) as far, closing(open_transport(LinkSettings(far.address))) as link:
        far.send(b"x")
        assert link.read(30)[0].sender == f"127.0.0.1:{far.channel.getsockname()[1]}"


def test_a_missing_server_is_named(tmp_path):
    with closing(FarEnd("tcp", tmp_path)) as far:
        pass
    with pytest.raises(InputError, match="Nothing listens"):
        open_transport(LinkSettings(far.address))


def test_a_port_in_use_is_refused_until_it_is_closed(terminal):
    for address in terminal[1], f"udp:127.0.0.1:{free_udp_port()}":
        with closing(open_transport(LinkSettings(address))), pytest.raises(InputError, match="in use"):
            open_transport(LinkSettings(address))
        open_transport(LinkSettings(address)).close()


def test_a_sender_outlasts_the_lack_of_a_listener():
    port = free_udp_port()
    with closing(open_transport(LinkSettings(f"udpout:127.0.0.1:{port}"))) as sender:
        for _ in range(3):
            sender.write(b"lost")
        with closing(open_transport(LinkSettings(f"udp:127.0.0.1:{port}"))) as listener:
            sender.write(b"kept")
            assert receive(listener, 4) == b"kept"


@pytest.mark.parametrize("address", ["", "udp:14550", "udp:127.0.0.1:70000", "udpout::1", "upd:127.0.0.1:1"])
def test_a_bad_address_gets_the_right_spelling(address):
    with pytest.raises(InputError, match=r"udp(out)?:"):
        open_transport(LinkSettings(address))


def test_a_missing_port_and_a_file_are_told_apart(tmp_path):
    with pytest.raises(InputError, match="There is no serial port"):
        open_transport(LinkSettings(str(tmp_path / "port")))
    (tmp_path / "port").touch()
    with pytest.raises(InputError, match="not a serial port"):
        open_transport(LinkSettings(str(tmp_path / "port")))


def test_the_reader_decodes_then_reports_an_unplugged_port(terminal):
    device, name = terminal
    text = b"t,duty\n" + b"".join(b"%d,0.5\n" % second for second in range(100))
    with closing(LinkReader(LinkSettings(name), ReadOptions())) as reader:
        reader.start()
        assert reader.poll(0.01) is None
        assert reader.health().state == "waiting for data"
        device.write(text)
        batches = []
        while reader.health().counters.get("bytes", 0) < len(text):
            batches.append(reader.poll(30))
        device.close()
        wait_until(lambda: reader.health().state.startswith("disconnected: "))
        batches.append(reader.flush())
        assert "was lost" in texts(reader.take_notices())[0]
    assert concatenate_samples(batch.samples for batch in batches)["duty"].t.tolist() == list(range(100))


def test_a_full_queue_counts_its_loss_and_splices_no_row(monkeypatch):
    monkeypatch.setattr(link_reader, "MAX_QUEUE_BYTES", 300)
    address = f"127.0.0.1:{free_udp_port()}"
    with (
        closing(LinkReader(LinkSettings(f"udp:{address}", protocol="text"), ReadOptions())) as reader,
        closing(open_transport(LinkSettings(f"udpout:{address}"))) as sender,
    ):
        reader.start()
        sender.write(b"t,duty\n1,0.1\n2,0.")
        sender.write(b"2\n3,0.")
        wait_until(lambda: reader.health().dropped_bytes == 6)
        batches = [reader.poll(30)]
        sender.write(b"3\n4,0.4\n")
        batches += [reader.poll(30), reader.flush()]
        assert "dropped" in texts(reader.take_notices())[0]
    assert concatenate_samples(batch.samples for batch in batches)["duty"]["duty"].tolist() == [0.1, 0.4]
