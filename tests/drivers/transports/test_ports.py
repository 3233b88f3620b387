"""Serial ports and UDP peers that should just connect."""

import os
import select
import socket
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest
import serial

from app.session import link_reader
from app.session.link_reader import LinkReader
from drivers.links.link import LinkSettings, open_transport
from drivers.options import ReadOptions
from drivers.transports import serial_port
from drivers.transports.serial_port import UsbIdentity, list_ports, usb_identity
from fusion.errors import InputError
from fusion.findings import texts
from tests.drivers.mavlink_senders import Sender, version_2
from tests.drivers.support import open_terminal, wait_until

PICO, CH340, PIXHAWK = UsbIdentity(0x2E8A, 10), UsbIdentity(0x1A86, 0x7523), UsbIdentity(0x3162, 0x4B)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")


@pytest.fixture
def port():
    device, name = open_terminal()
    with device:
        yield device, name


def plug_in(monkeypatch, name, usb):
    listed = SimpleNamespace(device=name, vid=usb.vendor, pid=usb.product, description="board")
    listed.manufacturer = listed.product = listed.serial_number = None
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [listed])


@pytest.mark.parametrize(
    ("platform", "usb", "dtr", "high"),
    [
        ("win32", PICO, None, True),
        ("win32", CH340, None, False),
        ("win32", UsbIdentity(0x2341, 0x43), None, False),
        ("win32", CH340, True, True),
        ("linux", PICO, None, True),
        ("linux", PICO, False, False),
    ],
)
def test_dtr_suits_the_board(port, monkeypatch, platform, usb, dtr, high):
    plug_in(monkeypatch, port[1], usb)
    monkeypatch.setattr(serial_port, "sys", SimpleNamespace(platform=platform))
    with closing(open_transport(LinkSettings(port[1], dtr=dtr), patient=False)) as link:
        opened = link._transport._port
        assert (opened.dtr, opened.rts) == (high, high)
        assert (opened.write_timeout > 0) == (platform == "win32")


def test_a_reset_writes_dtr_after_each_change_of_rts(port, monkeypatch):
    """Windows' usbser.sys tells the board of both lines only then."""
    told = []
    monkeypatch.setattr(serial.Serial, "_update_dtr_state", lambda own: told.append((own.dtr, own.rts)))
    monkeypatch.setattr(serial.Serial, "_update_rts_state", lambda own: None)
    monkeypatch.setattr(serial_port, "sys", SimpleNamespace(platform="win32"))
    open_transport(LinkSettings(port[1], reset=True)).close()
    assert told == [(False, False), (False, True), (True, True)]


@pytest.mark.parametrize(("usb", "listen_only", "greeted"), [(PIXHAWK, 0, 1), (PIXHAWK, 1, 0), (PICO, 0, 0)])
def test_only_a_silent_autopilot_is_greeted(port, monkeypatch, usb, listen_only, greeted):
    device, name = port
    plug_in(monkeypatch, name, usb)
    monkeypatch.setattr(link_reader, "_TROUBLE_AFTER_S", 0.2)
    with closing(LinkReader(LinkSettings(name, listen_only=bool(listen_only)), ReadOptions())) as reader:
        reader.start()
        wait_until(reader.trouble)
        assert bool(select.select([device], [], [], 30 * greeted)[0]) == greeted
        assert "Nothing has come" in reader.trouble().text
        if greeted:
            assert version_2.MAVLink(None).parse_buffer(device.read(17))[0].get_type() == "HEARTBEAT"


@linux_only
def test_a_port_that_another_program_holds_is_named_or_refused(port, monkeypatch):
    held = os.open(port[1], os.O_RDONLY | os.O_NOCTTY)
    with subprocess.Popen(["sleep", "60"], stdin=held) as other:
        os.close(held)
        try:
            with closing(LinkReader(LinkSettings(port[1]), ReadOptions())) as reader:
                assert f"sleep (process {other.pid})" in texts(reader.take_notices())[0]
            monkeypatch.setattr(serial_port, "is_pseudo_terminal", lambda _: False)
            with pytest.raises(InputError, match="in use by sleep"):
                open_transport(LinkSettings(port[1]))
        finally:
            other.kill()


@linux_only
def test_later_programs_are_kept_out_until_the_port_is_closed(port):
    import fcntl

    def is_exclusive():
        return any(fcntl.ioctl(watcher, 0x80045440, bytes(4)))  # TIOCGEXCL

    watcher = os.open(port[1], os.O_RDONLY | os.O_NOCTTY)
    try:
        with closing(open_transport(LinkSettings(port[1]))):
            assert is_exclusive()
        assert not is_exclusive()
    except OSError:
        pytest.skip("this kernel does not tell")
    finally:
        os.close(watcher)


def test_udpout_calls_from_one_port_and_takes_replies_from_any():
    with socket.socket(type=socket.SOCK_DGRAM) as called, socket.socket(type=socket.SOCK_DGRAM) as answering:
        called.bind(("127.0.0.1", 0))
        called.settimeout(30)
        settings, callers = LinkSettings(f"udpout:127.0.0.1:{called.getsockname()[1]}"), []
        for _ in range(2):
            with closing(open_transport(settings)) as link, closing(open_transport(settings)) as second:
                link.write(b"?"), second.write(b"?")
                callers += [called.recvfrom(9)[1], called.recvfrom(9)[1]]
                answering.sendto(b"reply", callers[-2])
                assert link.read(30)[0].data == b"reply"
        assert callers[0] == callers[2] != callers[1]


@pytest.mark.parametrize(
    ("settings", "heard", "refusal"),
    [
        ({}, b"ready\n", "--allow-send"),
        ({"allow_send": True}, b"", "may yet be a MAVLink"),
        ({"allow_send": True, "protocol": "text"}, Sender().heartbeat(), "never sent to a MAVLink"),
        ({"allow_send": True, "protocol": "mavlink"}, b"", "never sent to a MAVLink"),
        ({"allow_send": True, "listen_only": True}, b"ready\n", "--listen-only"),
        ({"allow_send": True, "protocol": "binary"}, b"", None),
        ({"allow_send": True}, b"ready\n", None),
    ],
)
def test_a_line_is_sent_only_with_leave_and_never_to_mavlink(port, settings, heard, refusal):
    device, name = port
    with closing(LinkReader(LinkSettings(name, **settings), ReadOptions())) as reader:
        reader.start()
        device.write(heard)
        wait_until(lambda: reader.received_bytes == len(heard))
        if refusal:
            with pytest.raises(InputError, match=refusal):
                reader.send_line("gain 2")
            assert not select.select([device], [], [], 0.1)[0]
        else:
            reader.send_line("gain 2")
            assert device.read(99) == b"gain 2\n"


def test_a_system_that_cannot_list_its_ports_has_none(monkeypatch):
    monkeypatch.setitem(sys.modules, "serial.tools.list_ports", None)
    assert list_ports() == []
    assert usb_identity("COM3") is None
