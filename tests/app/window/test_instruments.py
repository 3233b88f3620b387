"""Formulas, XY plots, the compared log, the horizon, flight modes and default views, by mouse and keys."""

import math

import numpy as np
import pytest
from PyQt6.QtCore import QEvent, QPoint, QPointF, Qt
from PyQt6.QtGui import QColor, QContextMenuEvent, QMouseEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QFileDialog

from app.session.mailbox import LogRequest
from app.session.time_view import ZOOM_PER_NOTCH
from fusion.log import Marker, Mode
from recordings import read
from tests.app.driving import (
    GRAVITY,
    PATIENCE_S,
    click,
    drag,
    panel,
    settle,
    show,
    slide,
    trigger,
    turn_wheel,
    type_into,
)

CONTROL = Qt.KeyboardModifier.ControlModifier


def still_board(path, roll_deg=0.0, pitch_deg=0.0, start_s=0.0):
    roll, pitch = math.radians(roll_deg), math.radians(pitch_deg)
    force = GRAVITY * np.array(
        [math.sin(pitch), -math.sin(roll) * math.cos(pitch), -math.cos(roll) * math.cos(pitch)]
    )
    rows = np.column_stack([start_s + np.arange(1001) / 100, np.zeros((1001, 3)), np.tile(force, (1001, 1))])
    np.savetxt(
        path, rows, delimiter=",", header="t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z", comments=""
    )
    return path


def plot_formula(window, text):
    window.activateWindow()
    QApplication.processEvents()
    QTest.keyClick(window, Qt.Key.Key_F, CONTROL)
    settle(window)
    type_into(panel(window, "signals").formula, text)
    settle(window)


def test_a_typed_formula_is_plotted_follows_a_slider_and_comes_back_with_the_layout(open_window, flight_log):
    window, name = open_window("overview"), "=lead = theta_est_deg - theta_acc_deg"
    show(window, flight_log)
    plot_formula(window, name[1:])
    slide(window, "complementary.f_cut", 1.0)
    # A gyro that is off by 1 °/s leads a complementary filter by its time constant.
    expected = 1 / (math.tau * window.session.parameters["complementary.f_cut"])
    assert window.session.history.value_at(name, 10) == pytest.approx(expected, rel=0.02)
    own = window.area.plot_state.last_used[0]
    window.close()
    window = open_window()
    settle(window)
    (plot,) = panel(window, own).plots.values()
    assert plot.entries[name].label == "lead"
    assert plot.curves[name].y[-1] == pytest.approx(expected, rel=0.02)


def test_a_formula_with_a_misspelt_signal_names_the_right_one(window, flight_log):
    show(window, flight_log)
    plot_formula(window, "2 * vots")
    assert "no signal vots" in window.banner.label.text()
    assert "volts" in window.banner.label.text()
    assert not window.area.plot_state.plots.curves


def test_a_formula_keeps_up_with_a_link(window, qtbot):
    history = window.session.history
    window.file_menu.open_demo("tour")
    qtbot.waitUntil(lambda: "eas" in history.signals(), timeout=PATIENCE_S * 1000)
    plot_formula(window, "2 * eas")
    later_s = history.span()[1] + 0.5
    qtbot.waitUntil(lambda: len(history.series("=2 * eas", later_s, math.inf)[0]) > 0, timeout=20_000)
    assert history.value_at("=2 * eas", later_s) == 2 * history.value_at("eas", later_s)


def test_a_selection_reads_out_its_length_and_each_change(window, flight_log):
    show(window, flight_log)
    window.activateWindow()
    QApplication.processEvents()
    for t, key in ((2.0, Qt.Key.Key_I), (7.0, Qt.Key.Key_O)):
        window.view.seek(t)
        QTest.keyClick(window, key)
    settle(window)
    assert window.transport.selected.text() == "5.00 s selected"
    assert panel(window, "pitch").plots["pitch"].entries["theta_gyr_deg"].note == "Δ 5.00"


def test_any_two_signals_make_an_xy_plot(window, flight_log):
    show(window, flight_log)
    window.area.show_panel("xy")
    settle(window)
    xy = panel(window, "xy")
    type_into(xy.boxes["x"].lineEdit(), "theta_gyr_deg")
    type_into(xy.boxes["y"].lineEdit(), "volts")
    (line,) = xy.chart.drawing.strokes
    assert line.x[-1] == pytest.approx(10, abs=0.02)
    assert set(line.y) == {11.1}
    assert xy.settings() == {"x": "theta_gyr_deg", "y": "volts", "same_scale": False}


def test_the_same_scale_lasts_through_the_wheel_and_a_box(window, flight_log):
    show(window, flight_log)
    window.area.show_panel("xy")
    xy = panel(window, "xy")
    xy.restore({"x": "theta_gyr_deg", "y": "beta_m_deg", "same_scale": True})
    settle(window)
    chart, box = xy.chart, xy.chart.box()

    def pixel():
        across, up = np.ptp(chart.across.ends) / box.width(), np.ptp(chart.up.ends) / box.height()
        assert across == pytest.approx(up, rel=0.01)
        return across

    fitted, point = pixel(), box.topLeft() + QPointF(30, 20)
    held = chart.view_box.mapSceneToView(point)
    turn_wheel(chart, point)
    assert (chart.x_of(held.x()), chart.y_of(held.y())) == pytest.approx((point.x(), point.y()), abs=1)
    turn_wheel(chart, QPointF(box.center().x(), box.bottom() + 10))
    assert pixel() == pytest.approx(fitted * ZOOM_PER_NOTCH**2)
    drag(chart, point.toPoint(), point.toPoint() + QPoint(100, 2), Qt.MouseButton.RightButton)
    assert np.ptp(chart.across.ends) == pytest.approx(100 * fitted * ZOOM_PER_NOTCH**2, rel=0.02)


def test_a_second_log_is_drawn_behind_and_can_be_dragged(window, tmp_path, flight_log, monkeypatch, qtbot):
    show(window, flight_log)
    other = still_board(tmp_path / "other.csv", pitch_deg=7, start_s=500)
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(other), ""))
    window.activateWindow()
    QApplication.processEvents()
    QTest.keyClick(window, Qt.Key.Key_D, CONTROL)
    plot = panel(window, "pitch").plots["pitch"]
    curve = plot.compared["theta_est_deg"]
    qtbot.waitUntil(lambda: curve.extent is not None, timeout=PATIENCE_S * 1000)
    assert curve.extent == pytest.approx((7, 7), abs=0.01)
    assert curve.x[0] == pytest.approx(0)
    assert "other.csv" in window.compare_bar.label.text()

    viewport, pixels = plot.canvas.viewport(), round(plot.canvas.box().width() / 5)
    start = viewport.rect().center()
    QTest.mousePress(viewport, Qt.MouseButton.LeftButton, CONTROL, start)
    for step in (pixels // 2, pixels):
        QTest.qWait(15)
        point = QPointF(start + QPoint(step, 0))  # QTest.mouseMove cannot hold a key down.
        buttons = (Qt.MouseButton.NoButton, Qt.MouseButton.LeftButton)
        QApplication.sendEvent(
            viewport,
            QMouseEvent(QEvent.Type.MouseMove, point, viewport.mapToGlobal(point), *buttons, CONTROL),
        )
    QTest.mouseRelease(viewport, Qt.MouseButton.LeftButton, CONTROL, start + QPoint(pixels, 0))
    settle(window)
    assert curve.x[0] == pytest.approx(2, abs=0.05)
    assert window.compare_bar.shift.value() == pytest.approx(2, abs=0.05)
    assert window.view.start_s == 0

    click(window.compare_bar.close_button)
    settle(window)
    assert curve.extent is None
    assert window.compare_bar.isHidden()


def test_a_log_to_compare_that_is_missing_is_named_before_any_window(run, flight_log):
    status, _, errors = run("open", flight_log, "--compare", "nowhere.csv")
    assert status == 2
    assert "nowhere.csv" in errors


def test_the_horizon_shows_more_ground_on_the_side_of_the_low_wing(open_window, tmp_path):
    window = open_window("attitude")
    show(window, still_board(tmp_path / "board.csv", roll_deg=60, pitch_deg=10))
    horizon = panel(window, "horizon")
    assert (horizon.roll_deg, horizon.pitch_deg) == pytest.approx((60, 10), abs=0.1)
    pixels, middle = horizon.grab().toImage(), horizon.rect().center()
    left, right = (pixels.pixelColor(middle + QPoint(side * horizon.height() // 3, -25)) for side in (-1, 1))
    assert left.blue() > left.red()
    assert right.red() > right.blue()


def test_the_vehicle_is_drawn_as_what_it_is_or_as_the_user_says(window, tmp_path, flight_log):
    vehicle = panel(window, "vehicle")
    for path, shape in ((flight_log, "plane"), (still_board(tmp_path / "board.csv"), "board")):
        show(window, path)
        assert vehicle.shape == shape
    QApplication.sendEvent(
        vehicle, QContextMenuEvent(QContextMenuEvent.Reason.Mouse, QPoint(9, 9), QPoint(9, 9))
    )
    trigger(vehicle.menu, "Draw a multirotor")
    assert (vehicle.shape, vehicle.settings()) == ("multirotor", {"shape": "multirotor"})


@pytest.mark.parametrize(
    ("name", "airframe"),
    [
        ("dataflash/copter_log171.bin", "multirotor"),
        ("sitl/plane_wind.tlog.gz", "plane"),
        ("sitl/plane_wind.mcap.gz", "plane"),
        ("ulog/quad_battery_brownout.ulg", "multirotor"),
        ("blackbox/bf_LOG00037.BFL", "multirotor"),
    ],
)
def test_a_real_log_says_what_flew(real_data, name, airframe):
    assert read(real_data / name).airframe == airframe


def test_modes_are_bands_and_a_click_on_an_event_goes_there(window, flight_log):
    log = read(flight_log)
    log.modes, log.markers = [Mode(0, 4, "Manual"), Mode(4, 10, "Loiter")], [Marker(6.5, "Low battery")]
    window.session.source.show_log(LogRequest(flight_log, window.session.source.options), log)
    window.area.show_panel("events")
    settle(window)
    canvas = panel(window, "observer").plots["bias"].canvas
    picture, box = canvas.grab().toImage(), canvas.box()

    def ground(share):
        colours = [
            picture.pixel(round(box.left() + share * box.width()), y) for y in range(5, round(box.bottom()))
        ]
        return max(colours, key=colours.count)

    assert ground(0.13) == ground(0.33)
    assert len({ground(0.33), ground(0.47), QColor(window.context.theme.surface).rgb()}) == 3
    events = panel(window, "events")
    assert events.list.count() == 3
    QTest.keyClicks(events.search, "batt")
    QTest.mouseClick(events.list.viewport(), Qt.MouseButton.LeftButton, pos=QPoint(20, 6))
    assert window.view.cursor_s == 6.5


def test_the_heading_has_its_own_plot_and_can_be_unwrapped(window, tmp_path):
    rows = [f"{step / 100},0,0,{math.radians(90)},0,0,{-GRAVITY}\n" for step in range(1001)]
    (path := tmp_path / "spin.csv").write_text(
        "".join(["t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n", *rows])
    )
    show(window, path)
    euler = panel(window, "euler")
    assert np.ptp(euler.plots["angles"].canvas.up.ends) < 5
    euler.menu.popup(QPoint())
    trigger(euler.menu, "Unwrap the heading")
    settle(window)
    assert euler.plots["heading"].curves["=unwrap(yaw_deg)"].extent == pytest.approx((0, 900), abs=2)


def test_panels_that_cannot_run_give_their_room_until_they_can(open_window, tmp_path, flight_log):
    window, board = open_window("overview"), still_board(tmp_path / "board.csv")
    docks, height = window.area.docks, window.area.docks["euler"].height()
    show(window, board)
    assert docks["sideslip"].isHidden()
    assert docks["euler"].height() > 1.8 * height
    assert "Needs" in docks["sideslip"].toggleViewAction().text()
    docks["offsets"].toggleViewAction().trigger()
    settle(window)
    assert docks["offsets"].is_seen()
    window.close()
    window = open_window()
    show(window, flight_log)
    assert window.area.docks["sideslip"].is_seen()
    assert window.area.docks["euler"].height() == pytest.approx(height, abs=30)


def test_a_short_flight_after_a_long_stand_is_all_in_view(window, tmp_path):
    t = np.arange(5400) / 100
    swing = np.where(t > 50, np.pi * (t - 50), 0.0)
    roll, rate, zero = 0.35 * (1 - np.cos(swing)), 0.35 * np.pi * np.sin(swing), np.zeros(len(t))
    rows = np.c_[t, rate, zero, zero, zero, -GRAVITY * np.sin(roll), -GRAVITY * np.cos(roll)]
    header = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"
    np.savetxt(path := tmp_path / "hop.csv", rows, delimiter=",", header=header, comments="")
    show(window, path)
    assert panel(window, "euler").plots["angles"].canvas.up.ends[1] > math.degrees(0.7)
