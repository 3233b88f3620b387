import gc
import weakref

import numpy as np
import pytest
from PyQt6.QtCore import QEvent, QPoint, Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QLabel

from app.panels.vehicle import attitude_at
from app.session.history import SAMPLES
from app.session.time_view import Mode, TimeView
from app.window.main_window import MainWindow
from fusion.declarations import Signal
from tests.app.driving import click, drag, panel, settle, type_into


@pytest.fixture
def log_window(window, flight_log):
    window.open_log(flight_log)
    settle(window)
    return window


def test_a_missing_port_is_explained_in_the_dialog(window, tmp_path):
    dialog = window.file_menu.ask_for_link()
    type_into(dialog.address, str(tmp_path / "ttyGONE"))
    assert dialog.isVisible()
    assert "ttyGONE" in dialog.problem.text()
    assert not window.preferences.recent_links


def test_a_missing_file_gives_a_message_in_plain_text(window, tmp_path):
    window.open_log(tmp_path / "<b>gone.csv")
    settle(window)
    assert window.banner.isVisible()
    assert "<b>gone.csv" in window.banner.label.text()
    showing = [label for label in window.findChildren(QLabel) if "<b>" in label.text()]
    assert {label.textFormat() for label in showing} == {Qt.TextFormat.PlainText}


def test_a_log_opens_whole_and_a_drag_moves_every_plot(log_window):
    canvas = panel(log_window, "pitch").plots["pitch"].canvas
    other = panel(log_window, "sideslip").plots["wind"].canvas
    assert other.across.ends == pytest.approx([0, 10])
    drag(canvas, QPoint(300, 80), QPoint(200, 80))
    settle(log_window)
    shift_s = 10 * 100 / canvas.box().width()
    assert other.across.ends == pytest.approx([shift_s, 10 + shift_s], rel=0.02)


def test_the_view_follows_zooms_and_pauses():
    view = TimeView()
    view.advance((0, 100))
    view.zoom(0.5)
    view.advance((0, 101))
    assert (view.start_s, view.end_s) == (91, 101)
    view.set_mode(Mode.PAUSED)
    view.advance((0, 200))
    view.zoom(0.5, about_s=93)
    assert (view.start_s, view.end_s, view.moment_s) == (92, 97, 97)
    view.set_mode(Mode.FOLLOWING)
    assert (view.start_s, view.end_s) == (190, 200)


def test_the_legend_reads_out_and_switches_a_curve(log_window):
    plot = panel(log_window, "pitch").plots["pitch"]
    assert float(plot.entries["theta_gyr_deg"].reading) == pytest.approx(10, abs=0.02)
    click(plot.entries["theta_gyr_deg"])
    assert len(plot.curves["theta_gyr_deg"].x) == 0
    click(plot.entries["theta_gyr_deg"])
    assert plot.curves["theta_gyr_deg"].extent == pytest.approx((0, 10), abs=0.02)


def test_a_panel_says_what_it_lacks(window, tmp_path):
    assert "Nothing is open" in panel(window, "sideslip").notice.text()
    path = tmp_path / "imu.csv"
    path.write_text("t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n0,0,0,0,0,0,-9.8\n0.1,0,0,0,0,0,-9.8\n")
    window.open_log(path)
    settle(window)
    for name in ("sideslip", "offsets"):  # They have given their room to the others.
        window.area.docks[name].toggleViewAction().trigger()
    settle(window)
    assert panel(window, "sideslip").notice.isVisible()
    assert "beta" in panel(window, "sideslip").notice.text()
    assert "duty" in panel(window, "offsets").notice.text()


def test_typed_values_are_taken_refused_and_reset(window):
    control = panel(window, "sliders").controls["complementary.f_cut"]
    type_into(control.editor, "0.4567")
    assert window.session.parameters["complementary.f_cut"] == 0.4567
    type_into(control.editor, "-3")
    assert "out of range" in window.banner.label.text()
    assert control.editor.text() == "0.4567"
    click(control.reset_button)
    assert window.session.parameters["complementary.f_cut"] == 0.4
    click(panel(window, "offsets").freeze)
    assert window.session.parameters["offsets.frozen"] is True


def test_only_panels_in_sight_are_redrawn_and_only_on_a_change(log_window, monkeypatch):
    refreshed = []
    for name in ("raw", "euler"):
        monkeypatch.setattr(panel(log_window, name), "refresh", lambda _, name=name: refreshed.append(name))
    settle(log_window)
    assert refreshed == []
    log_window.commands["zoom in"].trigger()
    settle(log_window)
    assert refreshed == ["euler"]


def test_a_fault_in_one_panel_is_shown_once_and_spares_the_others(log_window, monkeypatch, caplog):
    monkeypatch.setattr(panel(log_window, "pitch"), "refresh", lambda _: 1 / 0)
    for _ in range(2):
        log_window.commands["zoom in"].trigger()
        settle(log_window)
    assert "ZeroDivisionError" in log_window.banner.label.text()
    assert len(caplog.records) == 1
    canvas = panel(log_window, "euler").plots["angles"].canvas
    assert canvas.across.ends == pytest.approx([3.75, 6.25])


def test_the_vehicle_turns_as_scipy_says_and_nose_up_is_up(log_window):
    from scipy.spatial.transform import Rotation

    expected = Rotation.from_quat([0.3, -0.5, 0.2, 0.9], scalar_first=True).as_matrix()
    history, parts = log_window.session.history, [Signal(f"turn_{part}", part) for part in "wxyz"]
    history.append("turn", np.ones(1), {SAMPLES: (np.array([[0.3, -0.5, 0.2, 0.9]]), parts)})
    assert attitude_at(history, "turn_", 1.0) == pytest.approx(expected)
    assert attitude_at(history, "turn_", 0.0) is None
    centre, above = panel(log_window, "vehicle").project(np.array([[0.0, 0, 0], [0, 0, -1]]))
    assert above[0] == pytest.approx(centre[0])
    assert above[1] < centre[1]


def test_a_closed_window_is_freed(qtbot, session, flight_log):
    window = MainWindow(session, "overview")
    window.show()
    window.open_log(flight_log)
    settle(window)
    plot = panel(window, "pitch").plots["pitch"]
    references = [weakref.ref(each) for each in (window, plot, plot.canvas, window.context)]
    window.close()
    del window, plot
    for _ in range(3):
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        QTest.qWait(1)
        gc.collect()
    assert [reference() for reference in references] == [None] * 4
