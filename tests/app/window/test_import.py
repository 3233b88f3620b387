import math
import socket

import numpy as np
import pytest
from PyQt6.QtCore import QMimeData, QPointF, Qt, QUrl
from PyQt6.QtGui import QDropEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QDialog, QFileDialog, QLineEdit, QPlainTextEdit

import recordings
from app.cli import main
from app.commands import window as window_commands
from app.session.mailbox import LogRequest
from app.window.dialogs.import_choices import with_meaning
from app.window.dialogs.import_dialog import ImportDialog
from app.window.preferences import load_preferences
from drivers.options import ReadOptions
from fusion.findings import texts
from fusion.pipeline.parameters import Parameters
from recordings.profiles import Profile
from tests.app.driving import GRAVITY, PATIENCE_S, click, panel, settle
from tests.app.waiting import free_port

VENDOR_HEADER = "Time (ms),GyroX_dps,GyroY_dps,GyroZ_dps,AccX (g),AccY (g),AccZ (g)\n"


def vendor_rows():
    return VENDOR_HEADER + "".join(f"{10 * row},0,0,2,0,0,-1\n" for row in range(300))


@pytest.fixture
def counts_log(tmp_path):
    """Level, turning at 2 °/s, with no header and no time."""
    path = tmp_path / "counts.txt"
    path.write_text("0 0 -16384 0 0 262 7\n" * 200)
    return path


@pytest.fixture
def vendor_log(tmp_path):
    path = tmp_path / "vendor.csv"
    path.write_text(vendor_rows())
    return path


def import_dialog(qtbot, window):
    """The dialog that is showing, once its preview has caught up."""

    def ready():
        return [each for each in window.findChildren(ImportDialog) if each.isVisible() and not each.busy]

    qtbot.waitUntil(lambda: bool(ready()), timeout=1000 * PATIENCE_S)
    return ready()[0]


def pick(qtbot, box, text):
    QTest.keyClick(box, Qt.Key.Key_F4)
    view = box.view()
    index = view.model().index(box.findText(text), 0)
    view.scrollTo(index)
    place = view.visualRect(index).center()
    QTest.mouseMove(view.viewport(), place)
    view.setCurrentIndex(index)
    QTest.keyClick(view, Qt.Key.Key_Return)
    dialog = box.window()
    qtbot.waitUntil(lambda: not dialog.busy, timeout=1000 * PATIENCE_S)


def drop(window, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path))])
    buttons, keys = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier
    window.dropEvent(QDropEvent(QPointF(9, 9), Qt.DropAction.CopyAction, data, buttons, keys))


def answer(qtbot, window):
    dialog = import_dialog(qtbot, window)
    assert not dialog.open_button.isEnabled()
    pick(qtbot, dialog.table.meanings[0], "accel_x")
    pick(qtbot, dialog.table.meanings[3], "gyro_x")
    QTest.keyClicks(dialog.form.rate, "50")
    QTest.keyClicks(dialog.form.units["accel"].lineEdit(), "1/16384g")
    QTest.keyClicks(dialog.form.units["gyro"].lineEdit(), "1/131deg/s")
    return dialog


def save_in(dialog, path):
    click(dialog.save_button)
    [chooser] = [each for each in dialog.findChildren(QFileDialog) if each.isVisible()]
    entry = chooser.findChild(QLineEdit, "fileNameEdit")
    entry.setText(str(path))
    QTest.keyClick(entry, Qt.Key.Key_Return)


def test_an_ambiguous_file_asks_and_its_answers_serve_no_other_file(qtbot, window, counts_log, flight_log):
    drop(window, counts_log)
    dialog = answer(qtbot, window)
    QTest.keyClick(dialog.form.rate, Qt.Key.Key_Return)  # Before the preview has caught up.
    qtbot.waitUntil(lambda: window.session.source.log is not None, timeout=1000 * PATIENCE_S)
    settle(window)
    imu = window.session.source.log.streams["imu"]
    np.testing.assert_allclose(imu.t, np.arange(200) / 50, atol=1e-9)
    np.testing.assert_allclose(imu["accel_z"], -GRAVITY)
    np.testing.assert_allclose(imu["gyro_z"], math.radians(2))

    window.open_log(flight_log)
    settle(window)
    assert window.session.source.log_path == flight_log
    assert window.session.source.options == ReadOptions()
    assert window.assumption_bar.isHidden()


def test_a_profile_keeps_its_parameters_and_then_reads_the_file(qtbot, window, counts_log, tmp_path):
    profile, notes = tmp_path / "bird.toml", tmp_path / "notes.toml"
    Profile(Parameters({"complementary.f_cut": 0.37})).save(profile)
    notes.write_text("not a profile")
    window.open_log(counts_log)
    dialog = answer(qtbot, window)
    import_dialog(qtbot, window)
    save_in(dialog, notes)
    assert (dialog.verdict.property("level"), notes.read_text()) == ("error", "not a profile")
    save_in(dialog, profile)
    assert Profile.load(profile).parameters["complementary.f_cut"] == 0.37
    assert window.session.source.profile_options == ReadOptions()
    output = tmp_path / "clean.csv"
    assert main(["convert", str(counts_log), "--profile", str(profile), "-o", str(output)]) == 0
    np.testing.assert_allclose(recordings.read(output).streams["imu"]["gyro_z"], math.radians(2))


def test_guesses_lead_to_their_list_and_to_their_correction(qtbot, window, vendor_log):
    window.open_log(vendor_log)
    settle(window)
    bar = window.assumption_bar
    assert bar.isVisible()
    click(bar.list_button)
    [listing] = [each for each in window.findChildren(QDialog) if each.isVisible()]
    assert "deg/s" in listing.findChild(QPlainTextEdit).toPlainText()
    listing.close()
    click(bar.correct_button)
    dialog = import_dialog(qtbot, window)
    assert [box.currentText() for box in dialog.table.meanings[:2]] == ["t", "gyro_x"]
    assert dialog.table.item(1, 1).text() == "deg/s, from the name"
    assert dialog.table.item(3, 0).text() == "10"
    assert dialog.minimumSizeHint().width() < 1366
    assert dialog.minimumSizeHint().height() < 700

    QTest.keyClicks(dialog.form.units["gyro"].lineEdit(), "furlongs")
    assert "not a unit of gyro" in import_dialog(qtbot, window).verdict.text()
    assert not dialog.open_button.isEnabled()
    pick(qtbot, dialog.form.units["gyro"], "rad/s")
    pick(qtbot, dialog.table.meanings[3], "gyro_x")
    pick(qtbot, dialog.table.meanings[1], "gyro_z")
    click(dialog.open_button)
    settle(window)
    np.testing.assert_allclose(window.session.source.log.streams["imu"]["gyro_x"], 2)
    click(bar.dismiss_button)
    window.refresh(force=True)
    assert bar.isHidden()


def test_raw_counts_from_a_real_board_are_read_after_the_answers(qtbot, window, real_data):
    window.open_log(real_data / "csv" / "pololu_raw_noheader.txt")
    dialog = import_dialog(qtbot, window)
    click(dialog.fix_button)
    assert "fill in Rate" in import_dialog(qtbot, window).verdict.text()
    QTest.keyClicks(dialog.form.rate, "50")
    QTest.keyClicks(dialog.form.units["accel"].lineEdit(), "1/16384g")
    QTest.keyClicks(dialog.form.units["gyro"].lineEdit(), "8.75mdeg/s")
    click(import_dialog(qtbot, window).open_button)
    settle(window)
    imu = window.session.source.log.streams["imu"]
    assert imu["accel_x"][0] == pytest.approx(16445 / 16384 * GRAVITY)
    assert imu["gyro_x"][0] == pytest.approx(math.radians(296 * 0.00875))


@pytest.mark.parametrize("already_open", [True, False])
def test_one_click_turns_a_real_z_up_sensor_over(qtbot, window, real_data, already_open):
    path = real_data / "csv" / "xio_fusion_sensor_data.csv"
    if already_open:
        window.open_log(path)
        settle(window)
        click(window.assumption_bar.correct_button)
    else:
        window.file_menu.ask_how_to_read(LogRequest(path, ReadOptions()))
    dialog = import_dialog(qtbot, window)
    assert dialog.fix_button.isVisible()
    click(dialog.fix_button)
    assert import_dialog(qtbot, window).fix_button.isHidden()
    click(dialog.open_button)
    settle(window)
    assert window.session.source.log.streams["imu"]["accel_z"][0] == pytest.approx(-0.9970807 * GRAVITY)


def test_the_menu_imports_any_file_and_opens_a_folder(qtbot, window, tmp_path, monkeypatch):
    binary, folder = tmp_path / "noise.bin", tmp_path / "walk"
    binary.write_bytes(b"ULog\x01\x125\x01" + bytes(64))
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(binary), ""))
    window.commands["import"].trigger()
    dialog = import_dialog(qtbot, window)
    assert "not a text log" in dialog.verdict.text()
    QTest.keyClick(dialog, Qt.Key.Key_Escape)

    folder.mkdir()
    for name, unit, z in (("Accelerometer", "m/s^2", -9.8), ("Gyroscope", "rad/s", 0.25)):
        header = "Time (s)," + ",".join(f"{name} {axis} ({unit})" for axis in "xyz")
        (folder / f"{name}.csv").write_text(header + "".join(f"\n{row / 100},0,0,{z}" for row in range(99)))
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(folder))
    for open_folder in (window.commands["open folder"].trigger, lambda: drop(window, folder)):
        before = window.session.source.number
        open_folder()
        settle(window)
        assert window.session.source.number == before + 1
        assert window.session.history.value_at("gyro_z", 0.5) == pytest.approx(math.degrees(0.25))


def test_a_live_link_takes_units_and_says_what_it_assumed(qtbot, open_window):
    window, port = open_window("link"), free_port()
    dialog = window.file_menu.ask_for_link()
    QTest.keyClicks(dialog.address, f"udp:127.0.0.1:{port}")
    QTest.keyClicks(dialog.units, "gyro=mdeg/s")
    QTest.keyClick(dialog.units, Qt.Key.Key_Return)
    with socket.socket(type=socket.SOCK_DGRAM) as board:
        board.sendto(vendor_rows().encode(), ("127.0.0.1", port))
    assumed = panel(window, "link").assumed
    qtbot.waitUntil(
        lambda: "mdeg/s" in assumed.text() and window.assumption_bar.isVisible(), timeout=1000 * PATIENCE_S
    )
    settle(window)
    assert window.session.history.value_at("gyro_z", 1.0) == pytest.approx(0.002)
    assert load_preferences().recent_links[0].units == "gyro=mdeg/s"
    assert window.file_menu.ask_for_link().units.text() == "gyro=mdeg/s"


def test_the_demo_needs_no_guesses(qtbot, window):
    window.file_menu.open_demo("flapper")
    qtbot.waitUntil(lambda: window.session.history.span() is not None, timeout=1000 * PATIENCE_S)
    window.refresh(force=True)
    assert texts(window.session.source.findings, "note")
    assert window.assumption_bar.isHidden()


def test_the_command_line_refuses_ambiguity_and_its_options_serve_one_file(counts_log, capsys, monkeypatch):
    assert main(["open", str(counts_log)]) == 2
    [message] = capsys.readouterr().err.splitlines()
    assert "--columns" in message

    sessions = []
    monkeypatch.setattr(window_commands, "_show", lambda session, _: sessions.append(session))
    assert main(["open", str(counts_log), "--columns", "a,b,c,d,e,f,g", "--rate", "50"]) == 0
    sessions[0].start()
    assert sessions[0].wait_idle(60) and sessions[0].source.log is not None
    sessions[0].close()
    assert (sessions[0].source.options.rate, sessions[0].source.profile_options) == (50, ReadOptions())


@pytest.mark.parametrize(
    ("columns", "names", "targets", "position", "meaning", "expected"),
    [
        ("", ["a", "gx"], [None, "gyro_x"], 0, "gyro_x", "a=gyro_x,gx=-"),
        ("a=duty", ["a", "b, c"], ["duty", None], 1, "-", "a=duty,b, c=-"),
        ("a=duty", ["a", "b"], ["duty", None], 0, "", ""),
        ("", [], [None] * 4, 1, "mag_x", "column1,mag_x,mag_y,mag_z"),
        ("t,duty", [], ["t", "duty"], 1, "t", "column1,t"),
        ("", ["t", "x", "x"], ["t", None, None], 2, "duty", "t,column2,duty"),
    ],
)
def test_a_picked_meaning_becomes_the_columns_option(columns, names, targets, position, meaning, expected):
    assert with_meaning(columns, names, targets, position, meaning) == expected
