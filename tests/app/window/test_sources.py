import re
import socket

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QInputDialog, QLineEdit

import recordings
from app.session.mailbox import LogRequest
from drivers.links.link import LinkSettings
from tests.app.driving import PATIENCE_S, panel, settle
from tests.app.waiting import free_port

HEADER = b"t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z,duty\n"


@pytest.fixture
def address(window):
    address = ("127.0.0.1", free_port())
    window.session.source.open_link(LinkSettings(f"udp:127.0.0.1:{address[1]}"))
    return address


@pytest.fixture
def boards():
    with socket.socket(type=socket.SOCK_DGRAM) as first, socket.socket(type=socket.SOCK_DGRAM) as second:
        yield first, second


def send(board, address, start_s, gyro_x=0.0, duty="0.5"):
    rows = (f"{start_s + row / 100:.2f},{gyro_x},0,0,0,0,-9.8,{duty}\n" for row in range(100))
    board.sendto(HEADER + "".join(rows).encode(), address)


def wait(qtbot, condition):
    qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE_S)


def test_a_link_is_recorded_by_default_with_a_typed_marker(qtbot, window, address, boards, user_folder):
    send(boards[0], address, 0)
    wait(qtbot, lambda: "recording" in window.status_bar.link.text() and 0.9 < window.view.moment_s < 9)
    window.commands["mark"].trigger()
    entry = window.findChild(QInputDialog).findChild(QLineEdit)
    QTest.keyClicks(entry, "<b>wing</b> off")
    QTest.keyClick(entry, Qt.Key.Key_Return)
    window.commands["record"].trigger()
    settle(window)
    assert not window.commands["record"].isChecked()
    assert window.session.source.is_live
    window.session.source.close()
    [path] = (user_folder / "recordings").iterdir()
    log = recordings.read(path)
    assert len(log.streams["imu"]) == 100
    assert log.markers == [(pytest.approx(0.99), "<b>wing</b> off")]


def test_the_link_panel_says_that_a_recording_has_stopped(qtbot, window, address):
    window.layout_menu.apply("link")
    headline = panel(window, "link").headline
    wait(qtbot, lambda: "Recording: " in headline.text())
    window.commands["record"].trigger()
    window.refresh(force=True)
    assert "Recording stopped: " in headline.text()


def test_recorded_parameters_are_taken_without_the_filter_that_was_flown(window, flight_log):
    log = recordings.read(flight_log)
    log.parameters = {"complementary.f_cut": 1.5, "mine.gain": 2.0}
    window.session.source.show_log(LogRequest(flight_log, recordings.ReadOptions()), log)
    window.session.fusion.change({"complementary.f_cut": 0.2})
    window.source_menu.recorded.actions()[0].trigger()
    assert window.session.parameters["complementary.f_cut"] == 1.5


def test_the_running_recording_opens_whole_and_with_no_warning(qtbot, window, address, boards):
    send(boards[0], address, 0)
    wait(qtbot, window.session.history.span)
    window.open_log(window.session.recording.status.path)
    settle(window)
    assert (len(window.session.source.log.streams["imu"]), window.session.source.log.warnings) == (100, [])


def test_a_saturated_gyro_and_a_stale_stream_are_flagged_on_the_plot(qtbot, window, address, boards):
    send(boards[0], address, 0)
    send(boards[0], address, 1, gyro_x=np.radians(2000))
    wait(qtbot, lambda: "gyro x saturated" in window.alert.text())
    assert panel(window, "pitch").alert.isVisible()
    wait(qtbot, lambda: "duty is stale" in panel(window, "pitch").alert.text())
    assert "duty" not in panel(window, "sideslip").alert.text()


def test_the_other_vehicle_on_a_port_can_be_picked(qtbot, window, address, boards):
    session = window.session
    send(boards[0], address, 0, duty="0.25")
    send(boards[1], address, 0, duty="0.75")
    wait(
        qtbot, lambda: len(session.source.link_health().vehicles) == 2 and "duty" in session.history.signals()
    )
    assert session.history.value_at("duty", 0.5) == 0.25
    window.source_menu.fill()
    window.source_menu.vehicles.actions()[1].trigger()
    send(boards[0], address, 0, duty="0.25")
    send(boards[1], address, 0, duty="0.75")
    wait(qtbot, lambda: session.history.value_at("duty", 0.5) == 0.75)


def test_an_autopilot_log_shows_its_attitude_its_other_imu_and_any_field(window, real_data):
    path = real_data / "dataflash" / "copter_log171.bin"
    window.open_log(path)
    settle(window)
    assert len(panel(window, "euler").plots["angles"].curves["onboard_roll_deg"].x)

    window.source_menu.fill()
    window.source_menu.imus.actions()[1].trigger()
    settle(window)
    second = recordings.read(path, recordings.ReadOptions(imu=1)).streams["imu"]
    np.testing.assert_array_equal(window.session.history.series("accel_x", 0, np.inf)[1], second["accel_x"])

    dialog = window.source_menu.ask_for_field()
    dialog.setTextValue("BARO.Alt")
    dialog.accept()
    settle(window)
    assert len(panel(window, "raw").plots["extra"].curves["BARO.Alt"].x)


def test_the_vehicle_says_what_aids_the_attitude(window, flight_log):
    window.open_log(flight_log)
    settle(window)
    assert re.fullmatch(r"aided by velocity, tilt ±\d\.\d°", panel(window, "vehicle").mode)
    window.session.fusion.change({"attitude.aiding": "none"})
    settle(window)
    assert re.fullmatch(r"IMU only, tilt ±\d\.\d°", panel(window, "vehicle").mode)
