"""What a vehicle is asked for, and that it is left as it was found."""

import os
import select
import signal
import subprocess
import threading
import time
from contextlib import contextmanager

import pytest

from drivers.links.link import LinkSettings
from drivers.protocols import Line
from fusion.findings import texts
from tests.app.waiting import GYRODECK, wait_until
from tests.drivers.autopilot import NAMES, Autopilot, Flight
from tests.drivers.support import open_terminal

GET, SET = 510, 511
USB, SLOW = Line(), Line(5760)
IMUS = {"plane": "RAW_IMU", "copter": "RAW_IMU", "px4": "HIGHRES_IMU"}


def assert_left_as_found(flight, intervals=None):
    autopilot = flight.autopilot
    assert flight.close() == ""
    assert (autopilot.intervals, autopilot.saved) == (intervals or autopilot.defaults, {})
    assert {each.get_type() for each in autopilot.heard} <= {"HEARTBEAT", "COMMAND_LONG"}
    assert {each.get_srcSystem() for each in autopilot.heard} == {251}
    read = set()
    for command in (each for each in autopilot.heard if each.get_type() == "COMMAND_LONG"):
        assert NAMES[command.param1] in autopilot.known
        assert command.command == GET or (command.command == SET and command.param1 in read)
        read.add(command.param1)


@pytest.mark.parametrize(
    ("kind", "imu_hz", "denials"), [("plane", 40, 1), ("copter", 100, 0), ("px4", 100, 0)]
)
def test_on_usb_the_imu_runs_as_fast_as_the_vehicle_allows(kind, imu_hz, denials):
    flight = Flight(Autopilot(kind))
    flight.run(6)
    asked = len(flight.autopilot.commands(GET))
    assert flight.run(20)[IMUS[kind]] == pytest.approx(imu_hz, abs=0.2)
    assert (flight.autopilot.denials, len(flight.autopilot.commands(GET))) == (denials, asked)
    assert flight.decoder.health().requested_hz["imu"] == imu_hz
    assert texts(flight.decoder.take_notices()) == []
    assert_left_as_found(flight)


@pytest.mark.parametrize("kind", ["plane", "copter"])
@pytest.mark.parametrize("radio_status", [False, True])
def test_a_radio_at_57600_baud_keeps_the_pilots_telemetry(kind, radio_status):
    flight = Flight(Autopilot(kind), SLOW, 4000)
    flight.radio_status = radio_status
    assert max(flight.run(1)["bytes"] for _ in range(10)) < 0.7 * 5760
    rates = flight.run(20)
    assert rates["RAW_IMU"] >= 20 and rates["bytes"] < 0.7 * 5760
    assert rates["RC_CHANNELS"] == pytest.approx(2, abs=0.06)
    assert (flight.autopilot.denials, texts(flight.decoder.findings(), "fault")) == (0, [])
    assert_left_as_found(flight)


@pytest.mark.parametrize("status_from_s", [6, 1000])
def test_a_radio_behind_a_network_link_is_given_way_to(status_from_s):
    flight = Flight(Autopilot("copter"), USB, 4000)
    for second in range(25):
        flight.radio_status = second >= status_from_s
        flight.run(1)
    lost = flight.decoder.health().counters["lost packets"]
    rates = flight.run(20)
    assert rates["RAW_IMU"] >= 19.9 and rates["RC_CHANNELS"] == pytest.approx(2, abs=0.06)
    assert flight.decoder.health().counters["lost packets"] == lost
    assert_left_as_found(flight)


@pytest.mark.parametrize(("line", "settling_s"), [(SLOW, 0), (USB, 25)])
def test_px4_is_not_made_to_slow_the_pilots_streams(line, settling_s):
    flight = Flight(Autopilot("px4", px4_budget=1200), line)
    flight.run(settling_s + 1)
    assert flight.run(20)["ATTITUDE"] == pytest.approx(5, abs=0.06)
    assert ["too slow to fuse" in notice for notice in texts(flight.decoder.take_notices())] == [True]
    assert_left_as_found(flight)


@pytest.mark.parametrize("loss", [1.0, 0.6])
def test_a_dropout_draws_no_request_and_lowers_no_rate(loss):
    autopilot = Autopilot("copter")
    autopilot.intervals["RAW_IMU"] = autopilot.defaults["RAW_IMU"] = 5000
    flight = Flight(autopilot)
    flight.run(8)
    flight.loss, sent = loss, []
    flight._send = sent.extend
    flight.run(10)
    assert {packet[7] for packet in sent} == {0}  # Heartbeats.
    del flight._send
    flight.loss = 0.0
    assert flight.run(10)["RAW_IMU"] == pytest.approx(200, abs=0.2)
    assert all(NAMES[each.param1] != "RAW_IMU" for each in autopilot.commands(SET))
    assert_left_as_found(flight)


def test_a_lossy_link_is_still_raised_and_put_back():
    flight = Flight(Autopilot("plane"))
    flight.loss = 0.12
    flight.run(30)
    assert flight.autopilot.intervals["RAW_IMU"] == 25_000 and flight.autopilot.denials <= 3
    flight.close()
    assert flight.autopilot.intervals == flight.autopilot.defaults


@pytest.mark.parametrize("last_word_hz", [4, 50])
def test_a_second_station_is_answered_and_its_rates_are_those_put_back(last_word_hz):
    flight = Flight(Autopilot("plane"))
    for _ in range(3):
        flight.run(15)
        assert flight.autopilot.intervals["RAW_IMU"] == 25_000
        flight.autopilot.set_group(1, 4)
    flight.run(15)
    flight.autopilot.set_group(11, last_word_hz)
    assert flight.autopilot.denials == 1
    theirs = dict.fromkeys(["RAW_IMU", "SCALED_IMU2", "SCALED_PRESSURE"], 250_000)
    assert_left_as_found(flight, flight.autopilot.defaults | theirs | {"VFR_HUD": 10**6 // last_word_hz})


@pytest.mark.parametrize(
    ("answer", "why"),
    [
        ("nothing", "does not answer"),
        ("unsupported", "refuses to tell"),
        ("denied", "refuses requests"),
        ("empty promises", "ignores requests"),
    ],
)
def test_a_vehicle_that_will_not_is_left_alone_and_the_user_told(answer, why):
    flight = Flight(Autopilot("plane", answer=answer))
    flight.run(10)
    asked = len(flight.autopilot.commands(GET))
    flight.run(40)
    assert len(flight.autopilot.commands(GET)) == asked <= 6 and flight.autopilot.denials <= 3
    assert [why in notice for notice in texts(flight.decoder.take_notices())] == [True]
    assert_left_as_found(flight)


def test_a_slow_loop_is_found_within_three_denials():
    flight = Flight(Autopilot("plane", loop_hz=25))
    flight.run(8)
    assert (flight.autopilot.intervals["RAW_IMU"], flight.autopilot.denials) == (50_000, 2)


def test_old_firmware_gets_stream_requests_only_when_allowed():
    flight = Flight(Autopilot("copter", answer="unsupported", version=1), Line(legacy_rates=True))
    flight.run(5)
    assert flight.run(5)["RAW_IMU"] == pytest.approx(50, abs=0.3)
    flight.close()
    assert flight.autopilot.intervals == flight.autopilot.defaults


def test_a_version_1_vehicle_is_offered_version_2_and_not_asked_for_what_needs_it():
    px4, plane = Flight(Autopilot("px4", version=1)), Flight(Autopilot("plane", version=1))
    px4.run(3), plane.run(8)
    assert px4.autopilot.version == 2
    commands = plane.autopilot.commands(GET)
    assert {each.get_msgbuf()[0] for each in commands} == {0xFE} and max(c.param1 for c in commands) < 256


def test_a_vehicle_that_streams_nothing_is_asked_for_its_status_too():
    flight = Flight(Autopilot("copter", rate_hz=0), velocity="gps", imu=1)
    flight.run(8)
    rates = flight.run(10)
    assert (rates["SCALED_IMU2"], rates["GPS_RAW_INT"], rates["SYS_STATUS"]) == pytest.approx((100, 10, 0.5))
    assert flight.close() == "" and flight.autopilot.intervals == {}


def test_a_vehicle_that_has_gone_is_said_to_keep_our_rates():
    flight = Flight(Autopilot("plane"))
    flight.run(8)
    flight.loss = 1.0
    assert "RAW_IMU" in flight.close()


@contextmanager
def flying(autopilot):
    """On a pseudo-terminal, in real time. Gives the port's name."""
    end, name = open_terminal()
    os.set_blocking(end.fileno(), False)
    landed, start_s = threading.Event(), time.monotonic()

    def fly():
        while not landed.wait(0.004):
            try:
                end.write(b"".join(frame for _, frame in autopilot.frames(time.monotonic() - start_s)))
                if select.select([end], [], [], 0)[0]:
                    autopilot.receive(end.read(4096) or b"")
            except OSError:  # Nobody has the port open.
                pass

    import tty

    tty.setraw(end)
    thread = threading.Thread(target=fly)
    thread.start()
    try:
        yield name
    finally:
        landed.set()
        thread.join()
        end.close()


@pytest.mark.parametrize(("command", "number"), [("record", signal.SIGINT), ("connect", signal.SIGTERM)])
def test_a_signal_puts_the_rates_back(tmp_path, command, number):
    autopilot = Autopilot("plane")
    with flying(autopilot) as port:
        words = [GYRODECK, command, port, *["-o", tmp_path / "out.mcap"] * (command == "record")]
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            try:
                wait_until(lambda: autopilot.intervals["RAW_IMU"] == 25_000)
            finally:
                process.send_signal(number)
            assert "warning" not in process.communicate()[1]
    assert (autopilot.intervals, autopilot.saved) == (autopilot.defaults, {})


def test_a_change_of_source_puts_the_rates_back():
    from app.session.session import Session

    autopilot, session = Autopilot("copter"), Session()
    session.start()
    with flying(autopilot) as port:
        try:
            session.source.open_link(LinkSettings(port, 921_600))
            wait_until(lambda: autopilot.intervals["RAW_IMU"] == 10_000)
            session.source.open_demo("helicopter")
            assert autopilot.intervals == autopilot.defaults
        finally:
            session.close()
