import json
import subprocess

import numpy as np
import pytest
from mcap.reader import make_reader
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QImage
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QFileDialog, QInputDialog, QLineEdit, QToolButton

import fusion
import recordings
from app.session.mailbox import LogRequest
from app.session.profile_file import last_profile_path
from app.session.session import Session
from recordings.export.c_header import header_text
from tests.app.driving import PATIENCE_S, click, panel, settle, slide
from tests.app.session.test_history import assert_equals_batch
from tests.app.waiting import GYRODECK
from tests.fusion.made import flown

CONTROL, SHIFT = Qt.KeyboardModifier.ControlModifier, Qt.KeyboardModifier.ShiftModifier
F_CUT, OMEGA = "complementary.f_cut", "observer.omega0"


@pytest.fixture
def window(window, flight_log):
    window.open_log(flight_log)
    settle(window)
    window.activateWindow()
    assert QTest.qWaitForWindowActive(window)
    return window


def press(window, key, modifiers=CONTROL):
    QTest.keyClick(window, key, modifiers)
    settle(window)


def answer(window, path):
    """Type a name into the file dialog that is open."""
    [dialog] = [dialog for dialog in window.findChildren(QFileDialog) if dialog.isVisible()]
    entry = dialog.findChild(QLineEdit, "fileNameEdit")
    entry.setText(str(path))
    QTest.keyClick(entry, Qt.Key.Key_Return)
    assert not dialog.isVisible()
    window.activateWindow()
    assert QTest.qWaitForWindowActive(window)
    settle(window)


def written(qtbot, window, path):
    def outcomes():
        return [
            entry.text
            for entry in window.messages.entries
            if entry.level == "error" or path.name in entry.text
        ]

    qtbot.waitUntil(lambda: bool(outcomes()), timeout=1000 * PATIENCE_S)
    assert outcomes() == [f"Wrote {path}."]
    return path


def test_a_drag_is_one_step_of_undo_and_the_plots_always_equal_fuse(window, flight_log):
    session, log = window.session, recordings.read(flight_log)
    first, omega, second = slide(window, F_CUT, 2), slide(window, OMEGA, 1), slide(window, F_CUT, 0.05)
    steps = [("Z", CONTROL, first, omega), ("Z", CONTROL, first, 0.13), ("Z", CONTROL, 0.4, 0.13)]
    steps += [("Z", CONTROL, 0.4, 0.13), ("Y", CONTROL, first, 0.13), ("Z", CONTROL | SHIFT, first, omega)]
    for key, modifiers, f_cut, omega0 in [*steps, ("Y", CONTROL, second, omega)]:
        press(window, getattr(Qt.Key, f"Key_{key}"), modifiers)
        assert float(panel(window, "sliders").controls[F_CUT].editor.text()) == f_cut
        assert_equals_batch(session.history, log, {F_CUT: f_cut, OMEGA: omega0})


def test_reset_keeps_the_sensor_set_up_and_can_be_undone(window):
    window.context.set_parameters({OMEGA: 2, "sensor.gyro_offset": 0.01})
    window.commands["reset"].trigger()
    settle(window)
    assert window.session.parameters == fusion.Parameters({"sensor.gyro_offset": 0.01})
    press(window, Qt.Key.Key_Z)
    assert window.session.parameters[OMEGA] == 2


def test_a_profile_is_saved_and_opened(window, tmp_path):
    f_cut = slide(window, F_CUT, 2)
    press(window, Qt.Key.Key_S)
    answer(window, tmp_path / "moth")
    assert recordings.Profile.load(tmp_path / "moth.toml").parameters[F_CUT] == f_cut
    click(panel(window, "sliders").controls[F_CUT].reset_button)
    press(window, Qt.Key.Key_O, CONTROL | SHIFT)
    answer(window, tmp_path / "moth.toml")
    assert window.session.parameters[F_CUT] == f_cut


def test_unsaved_parameters_can_be_restored_after_a_restart(window):
    earlier = Session()
    earlier.fusion.change({OMEGA: 0.77})
    earlier.close()
    assert last_profile_path().exists()
    window.commands["last parameters"].trigger()
    assert window.session.parameters[OMEGA] == 0.77


def test_a_damaged_profile_gives_a_message_and_is_never_overwritten(window, tmp_path):
    path, damaged = tmp_path / "moth.toml", b"[complementary]\nf_cut = = \x00\xff"
    path.write_bytes(damaged)
    words = [GYRODECK, "demo", "--profile", path, "--quit-after", "0"]
    ran = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "defaults are used" in ran.stderr
    window.tune_menu.open_profile(path)
    assert "moth.toml" in window.banner.label.text()
    assert (window.session.source.profile_path, path.read_bytes()) == (None, damaged)
    window.tune_menu.save_profile(path)
    assert (tmp_path / "moth.toml.damaged").read_bytes() == damaged
    assert recordings.Profile.load(path).parameters == fusion.Parameters()


def test_the_selected_range_is_exported(qtbot, window, flight_log, tmp_path):
    log, f_cut = recordings.read(flight_log), slide(window, F_CUT, 2)
    window.view.selection = (2.0, 4.0)
    expected = fusion.fuse(log, {F_CUT: f_cut})["theta_est_deg"][400:801]
    for name in ("out.csv", "out.mcap"):
        press(window, Qt.Key.Key_E)
        answer(window, tmp_path / name)
    table = np.genfromtxt(written(qtbot, window, tmp_path / "out.csv"), delimiter=",", names=True)
    np.testing.assert_allclose(table["theta_est_deg"], expected, rtol=1e-9)
    with written(qtbot, window, tmp_path / "out.mcap").open("rb") as stream:
        reader = make_reader(stream)
        rows = [json.loads(message.data) for _, _, message in reader.iter_messages(topics=["estimates"])]
        assert len(list(reader.iter_messages(topics=["imu"]))) == 401
    np.testing.assert_allclose([row["theta_est_deg"] for row in rows], expected, rtol=1e-9)

    window.commands["export samples"].trigger()
    answer(window, tmp_path / "samples.csv")
    cut = recordings.read(written(qtbot, window, tmp_path / "samples.csv")).streams["imu"]
    np.testing.assert_array_equal(cut.values, log.streams["imu"].values[400:801])


@pytest.mark.parametrize("kind", ["estimates", "header", "picture"])
def test_an_export_keeps_to_the_click_when_a_log_opens_behind_its_dialog(
    qtbot, window, flight_log, tmp_path, kind
):
    f_cut, path = slide(window, F_CUT, 2), tmp_path / "out.txt"
    window.view.selection = (2.0, 4.0)
    window.export_menu.list_panels()
    picture = window.export_menu.pictures.actions()[0]
    (picture if kind == "picture" else window.commands[f"export {kind}"]).trigger()
    if kind == "header":
        QTest.keyClick(window.findChild(QInputDialog), Qt.Key.Key_Return)
    session = window.session
    session.source.show_log(LogRequest(tmp_path / "other.csv", session.source.options), flown("flapper", 5))
    session.fusion.change({F_CUT: 0.1})
    settle(window)
    answer(window, path)
    if kind == "picture":
        assert not path.exists()
        assert "another source" in window.banner.label.text()
    elif kind == "header":
        assert path.read_text("utf-8") == header_text(fusion.Parameters({F_CUT: f_cut}), 200)
    else:
        table = np.genfromtxt(written(qtbot, window, path), delimiter=",", names=True)
        expected = fusion.fuse(recordings.read(flight_log), {F_CUT: f_cut})["theta_est_deg"][400:801]
        np.testing.assert_allclose(table["theta_est_deg"], expected, rtol=1e-9)


def test_an_export_never_overwrites_the_open_log(window, flight_log):
    with pytest.raises(fusion.InputError, match="source itself"):
        window.session.profile.save(flight_log)


def test_the_offset_table_never_overwrites_the_open_log(window, flight_log, monkeypatch):
    before = flight_log.read_bytes()
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(flight_log), ""))
    [save] = [each for each in panel(window, "offsets").findChildren(QToolButton) if each.text() == "Save…"]
    click(save)
    assert flight_log.read_bytes() == before
    assert "source itself" in window.banner.label.text()


def test_a_panel_is_exported_as_a_picture(window, tmp_path):
    window.export_menu.list_panels()
    window.export_menu.pictures.actions()[0].trigger()
    answer(window, tmp_path / "pitch.png")
    assert QImage(str(tmp_path / "pitch.png")).width() >= panel(window, "pitch").width()


def test_the_header_from_the_menu_is_the_commands(window, tmp_path):
    f_cut = slide(window, F_CUT, 2)
    window.commands["export header"].trigger()
    dialog = window.findChild(QInputDialog)
    assert dialog.doubleValue() == 200
    QTest.keyClick(dialog, Qt.Key.Key_Return)
    answer(window, tmp_path / "filters.h")
    words = [GYRODECK, "coefficients", "--rate", "200", "--set", f"{F_CUT}={f_cut}"]
    printed = subprocess.run(words, capture_output=True, encoding="utf-8", check=True).stdout
    written = (tmp_path / "filters.h").read_text("utf-8")
    assert written == printed == header_text(window.session.parameters, 200)
