"""Setting a sensor up with the mouse and the keyboard."""

import socket

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtTest import QTest

from drivers.links.link import LinkSettings
from tests.app.driving import PATIENCE_S, click, panel, settle, type_into
from tests.app.waiting import free_port
from tests.fusion.bench import LEVEL_THEN_UP, RATE_HZ, SIX_SIDES, bench, csv_rows, tumble


@pytest.fixture
def setup(window):
    for name, dock in window.area.docks.items():
        dock.setVisible(name == "setup")
    settle(window)
    return panel(window, "setup")


def look(window):
    settle(window)
    window.refresh(force=True)


def choose(setup, title):
    (item,) = setup.list.findItems(title, Qt.MatchFlag.MatchStartsWith)
    place = setup.list.visualItemRect(item).center()
    QTest.mouseClick(setup.list.viewport(), Qt.MouseButton.LeftButton, pos=place)


def open_log(window, folder, log):
    (folder / "bench.csv").write_text("".join(csv_rows(log)))
    window.session.source.open_log(folder / "bench.csv")
    look(window)


def test_a_board_in_counts_is_set_up_from_a_log_with_the_mounting_first(window, setup, tmp_path):
    faults = {"gyro": (np.degrees(131), (90, -40, 25)), "accel": (1690, (600, -500, 400)), "mag": (1, 30)}
    open_log(
        window, tmp_path, bench([*LEVEL_THEN_UP, *SIX_SIDES, *tumble(20)], mounting=(170, 4, 30), **faults)[0]
    )
    choose(setup, "Mounting")
    QTest.keyClick(setup.task.kind, Qt.Key.Key_Down)
    click(setup.apply_button)
    assert window.session.parameters["sensor.mounting"] == pytest.approx((170, 4, 30), abs=6)

    choose(setup, "Scale")
    type_into(setup.task.entries["gyro"][0], "0")
    look(window)
    assert "above zero" in setup.verdict.text()
    assert not setup.apply_button.isEnabled()
    type_into(setup.task.entries["gyro"][0], "131")
    type_into(setup.task.entries["accel"][0], "16384")
    look(window)
    assert "|g| would read 1.0" in setup.verdict.text()
    for title in ("Scale", "Zero", "Accelerometer", "Magnetometer"):
        choose(setup, title)
        click(setup.apply_button)
        assert setup.apply_button.text() == "Applied", setup.verdict.text()
    look(window)
    assert window.session.parameters["sensor.mounting"] == pytest.approx((170, 4, 30), abs=0.2)
    angles = [window.session.history.value_at(f"{name}_deg", 8.5) for name in ("roll", "pitch", "yaw")]
    assert angles == pytest.approx((0, 50, 0), abs=1)


def test_the_selection_decides_what_is_used(window, setup, tmp_path):
    open_log(window, tmp_path, bench(SIX_SIDES)[0])
    choose(setup, "Accelerometer")
    assert setup.apply_button.isEnabled()
    window.view.select(4.5, 29.0)
    look(window)
    assert setup.verdict.text() == "Too little motion: no still pose yet with −z up."
    assert not setup.apply_button.isEnabled()


def test_a_calibration_is_saved_to_the_profile_and_undone_in_one_step(window, setup, tmp_path):
    open_log(window, tmp_path, bench(SIX_SIDES, accel=(1.1, 0.3))[0])
    before, window.session.source.profile_path = window.session.parameters, tmp_path / "board.toml"
    choose(setup, "Accelerometer")
    click(setup.apply_button)
    click(setup.save_button)
    assert "accel_offset" in (tmp_path / "board.toml").read_text()
    look(window)
    window.commands["undo"].trigger()
    assert window.session.parameters == before


def test_a_mounting_that_needs_a_missing_axis_is_pointed_out(window, setup, tmp_path):
    (tmp_path / "two.csv").write_text("t,gyro_y,accel_x\n0,0,0\n0.02,0,0\n")
    window.session.source.open_log(tmp_path / "two.csv")
    window.context.set_parameters({"sensor.mounting": (0, 10, 0)})
    look(window)
    assert "lacks gyro_x" in setup.warning.text()


def test_a_z_up_board_is_prompted_through_its_poses_on_a_live_link(qtbot, window, setup):
    header, *rows = csv_rows(bench(LEVEL_THEN_UP, mounting=(180, 0, 0))[0])
    address = ("127.0.0.1", free_port())
    window.session.source.open_link(LinkSettings(f"udp:127.0.0.1:{address[1]}"))
    with socket.socket(type=socket.SOCK_DGRAM) as board:

        def play(start_s, end_s):
            for first in range(int(start_s * RATE_HZ), int(end_s * RATE_HZ), 50):
                board.sendto((header + "".join(rows[first : first + 50])).encode(), address)
            span = window.session.history.span
            qtbot.waitUntil(lambda: (span() or (0, 0))[1] > end_s - 0.1, timeout=1000 * PATIENCE_S)
            look(window)

        choose(setup, "Mounting")
        play(0, 1)
        click(setup.start_button)
        play(1, 4)
        assert setup.steps.shares == {"level": 1, "nose up": 0}
        assert "still" in setup.source.text()
        assert not setup.apply_button.isEnabled()
        play(4, 5)
        assert "moving" in setup.source.text()
        play(5, 9)
    click(setup.apply_button)
    look(window)
    assert window.session.parameters["sensor.mounting"] == (180, 0, 0)
    assert setup.start_button.text() == "Start again"
    assert window.session.history.value_at("pitch_deg", 8.5) == pytest.approx(50, abs=1)
