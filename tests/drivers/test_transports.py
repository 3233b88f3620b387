import socket
from contextlib import ExitStack, closing

import pytest

from app import link_reader
from app.link_reader import LinkReader
from drivers.link import LinkSettings, open_transport
from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.samples import concatenate_samples
from tests.drivers.support import free_udp_port, open_terminal, wait_until


@pytest.fixture(params=["serial", "udp", "udpout"])
def link(request):
    """A transport, with the far end's send and receive."""
    with ExitStack() as stack:

        def opened(address):
            return stack.enter_context(closing(open_transport(LinkSettings(address))))

        if request.param == "serial":
            device, name = open_terminal()
            stack.enter_context(device)
            yield opened(name), device.write, device.read
            return
        peer = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(30)
        if request.param == "udp":
            address = ("127.0.0.1", free_udp_port())
            transport = opened(f"udp:127.0.0.1:{address[1]}")
        else:
            transport = opened(f"udpout:127.0.0.1:{peer.getsockname()[1]}")
            transport.write(b"hello")
            address = peer.recvfrom(10)[1]
        yield transport, lambda data: peer.sendto(data, address), peer.recv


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
        assert "was lost" in reader.take_notices()[0]
    assert concatenate_samples(batch.samples for batch in batches)["duty"].t.tolist() == list(range(100))


def test_a_full_queue_counts_its_loss_and_splices_no_row(monkeypatch):
    monkeypatch.setattr(link_reader, "MAX_QUEUE_BYTES", 300)
    address = f"127.0.0.1:{free_udp_port()}"
    with (
        closing(LinkReader(LinkSettings(f"udp:{address}"), ReadOptions())) as reader,
        closing(open_transport(LinkSettings(f"udpout:{address}"))) as sender,
    ):
        reader.start()
        sender.write(b"t,duty\n1,0.1\n2,0.")
        sender.write(b"2\n3,0.")
        wait_until(lambda: reader.health().dropped_bytes == 6)
        batches = [reader.poll(30)]
        sender.write(b"3\n4,0.4\n")
        batches += [reader.poll(30), reader.flush()]
        assert "dropped" in reader.take_notices()[0]
    assert concatenate_samples(batch.samples for batch in batches)["duty"]["duty"].tolist() == [0.1, 0.4]
