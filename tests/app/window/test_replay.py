import os
import shutil
import threading

import pytest
from PyQt6.QtCore import QEvent, QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt6.QtGui import QDragEnterEvent, QDropEvent, QKeySequence, QMouseEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QFileDialog, QInputDialog, QLineEdit, QMessageBox, QTextBrowser

from app.session.history import History
from app.session.mailbox import LogRequest
from app.session.playback import Playback
from app.session.time_view import Mode, TimeView
from app.window.preferences import load_preferences
from drivers.options import ReadOptions
from fusion.errors import InputError
from fusion.log import Marker, Retuning
from recordings import read
from tests.app.driving import (
    GYRO_OFFSET_DEG_S,
    PATIENCE_S,
    RATE_HZ,
    click,
    drag,
    flight_rows,
    panel,
    settle,
)

Key, LEFT, SHIFT = Qt.Key, Qt.MouseButton.LeftButton, Qt.KeyboardModifier.ShiftModifier
PLAIN, NONE = Qt.KeyboardModifier.NoModifier, Qt.MouseButton.NoButton
PIXEL_S = 0.03  # Generous for 10 s across a plot or the timeline.


@pytest.fixture
def replay(window, flight_log):
    window.open_log(flight_log)
    settle(window)
    activate(window)
    return window


def activate(window):
    window.activateWindow()
    assert QTest.qWaitForWindowActive(window)


def press(window, *keys, modifier=PLAIN):
    for key in keys:
        QTest.keyClick(QApplication.focusWidget() or window, key, modifier)
        window.refresh()


def on_timeline(window, t, lane="curve"):
    scale = window.transport.timeline.scale
    y = {"flags": 5, "curve": scale.band.center().y(), "ruler": scale.ruler_top + 6}[lane]
    return QPoint(round(scale.x_of(t)), round(y))


def on_plot(canvas, t):
    return QPoint(round(canvas.x_of(t)), 30)


def pitch_plot(window):
    return panel(window, "pitch").plots["pitch"]


def drop(window, *paths):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(path)) for path in paths])
    point, actions = window.rect().center(), Qt.DropAction.CopyAction | Qt.DropAction.MoveAction
    QApplication.sendEvent(window, QDragEnterEvent(point, actions, data, LEFT, PLAIN))
    QApplication.sendEvent(window, QDropEvent(QPointF(point), actions, data, LEFT, PLAIN))
    settle(window)


def test_a_log_opened_by_the_dialog_is_a_recent_one_after_a_restart(open_window, flight_log, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(flight_log), ""))
    activate(window := open_window())
    press(window, Key.Key_O, modifier=Qt.KeyboardModifier.ControlModifier)
    settle(window)
    window.open_log(flight_log.with_name("absent.csv"))
    settle(window)
    window.file_menu.open_demo("flapper")
    window.close()

    window = open_window()
    assert window.preferences.recent_logs == [str(flight_log)]
    window.file_menu.popup(QPoint())
    recent = window.file_menu.recent
    recent.popup(QPoint())
    QTest.mouseClick(recent, LEFT, pos=recent.actionGeometry(recent.actions()[0]).center())
    window.file_menu.hide()
    settle(window)
    assert window.session.source.log_path == flight_log


def test_dropped_files_open_as_a_log_and_a_profile(window, flight_log, tmp_path, monkeypatch):
    profiles = []
    monkeypatch.setattr(window.tune_menu, "open_profile", profiles.append)
    drop(window, tmp_path / "wing.TOML", flight_log, tmp_path / "second.csv")
    assert window.session.source.log_path == flight_log
    assert profiles == [tmp_path / "wing.TOML"]
    assert "second.csv" in window.banner.label.text()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="A named pipe holds the reading up")
def test_cancelling_keeps_the_open_log_and_its_cursor(qtbot, replay, flight_log, tmp_path):
    replay.view.seek(3)
    os.mkfifo(slow := tmp_path / "slow.csv")
    replay.open_log(slow)
    qtbot.waitUntil(replay.status_bar.cancel.isVisible, timeout=1000 * PATIENCE_S)
    assert "Reading slow.csv" in replay.status_bar.source.text()
    click(replay.status_bar.cancel)
    slow.write_text("".join(flight_rows(seconds=1)))
    qtbot.waitUntil(lambda: all(each.name != "log reader" for each in threading.enumerate()))
    replay.refresh(force=True)
    assert (replay.session.source.log_path, replay.view.moment_s) == (flight_log, 3)
    assert not replay.status_bar.cancel.isVisible()


def test_a_seek_reads_out_what_playing_from_the_start_would(replay):
    plot, timeline = pitch_plot(replay), replay.transport.timeline
    for t, move in (
        (7, lambda: QTest.mouseClick(timeline, LEFT, pos=on_timeline(replay, 7))),
        (2, lambda: drag(timeline, on_timeline(replay, 9, "ruler"), on_timeline(replay, 2, "ruler"))),
        (4, lambda: QTest.mouseClick(plot.canvas.viewport(), LEFT, pos=on_plot(plot.canvas, 4))),
        (6, lambda: drag(plot.canvas, on_plot(plot.canvas, 4), on_plot(plot.canvas, 6))),
    ):
        move()
        settle(replay)
        assert float(replay.transport.clock.text().removesuffix(" s")) == pytest.approx(t, abs=PIXEL_S)
        assert float(plot.entries["theta_gyr_deg"].reading) == pytest.approx(GYRO_OFFSET_DEG_S * t, abs=0.05)
    assert (replay.view.mode, replay.view.selection) == (Mode.WHOLE, None)


def test_the_cursor_moves_without_a_redraw_of_the_curves_and_leaves_no_trace(replay, monkeypatch):
    canvas = pitch_plot(replay).canvas
    for t in (1, 2, 3):
        replay.view.seek(t)
        settle(replay)
    painted = []
    with monkeypatch.context() as patch:
        develop = canvas.layer._develop
        patch.setattr(canvas.layer, "_develop", lambda *given: painted.append(develop(*given)))
        for t in (4, 5):
            replay.view.seek(t)
            settle(replay)
        assert painted == []
        canvas.layer.invalidate()
        canvas.grab()
        assert painted  # The spy does see a redraw.

    def on_screen():
        corner = canvas.mapTo(replay, QPoint())
        return replay.screen().grabWindow(replay.winId()).copy(canvas.rect().translated(corner)).toImage()

    for t in (8, 5):
        replay.view.seek(t)
        settle(replay)
    patched = on_screen()
    near = [patched.pixelColor(on_plot(canvas, 5) + QPoint(step, 0)).name() for step in (-1, 0)]
    assert replay.context.theme.text in near
    canvas.viewport().repaint()
    assert patched == on_screen()


def test_keys_step_skip_and_keep_the_cursor_in_view(replay):
    view = replay.view
    view.show_range(6, 7.5)
    press(replay, Key.Key_Home, Key.Key_Left, Key.Key_Right, Key.Key_Right, Key.Key_Right, Key.Key_Left)
    assert view.moment_s == pytest.approx(2 / RATE_HZ)
    assert (view.start_s, view.end_s) == (0, 1.5)
    press(replay, Key.Key_Right, Key.Key_Right, modifier=SHIFT)
    assert view.start_s < view.moment_s == pytest.approx(2 + 2 / RATE_HZ)
    assert view.moment_s < view.end_s == pytest.approx(view.start_s + 1.5)
    press(replay, Key.Key_End, Key.Key_Right)
    assert (view.moment_s, view.end_s) == (10, 10)


def test_space_plays_to_the_end_and_then_from_the_start(qtbot, replay):
    press(replay, *[Key.Key_BracketRight] * 8)
    assert replay.transport.speed.currentText() == "100×"
    press(replay, Key.Key_Space)
    assert replay.view.moment_s == 0
    qtbot.waitUntil(lambda: not replay.playback.running, timeout=1000 * PATIENCE_S)
    assert replay.view.moment_s == 10
    press(replay, *[Key.Key_BracketLeft] * 12)
    click(replay.transport.buttons["play"])
    replay.playback.advance(5)
    press(replay, Key.Key_Space)
    replay.playback.advance(5)
    assert replay.view.moment_s == pytest.approx(0.5)


def test_a_range_marked_by_keys_loops(replay):
    for t, key in ((2, Key.Key_I), (5, Key.Key_O)):
        replay.view.seek(t)
        press(replay, key)
    press(replay, Key.Key_L, Key.Key_Space)
    replay.playback.advance(7)
    assert (replay.view.selection, replay.view.moment_s) == ((2, 5), 3)
    press(replay, Key.Key_Z, Key.Key_X)
    assert (replay.view.start_s, replay.view.end_s) == pytest.approx((1.85, 5.15))
    assert replay.view.selection is None


def test_the_timeline_makes_adjusts_moves_and_clears_a_selection(replay):
    timeline = replay.transport.timeline
    for start_s, end_s, selected in ((5, 2, (2, 5)), (5, 6, (2, 6)), (3, 4, (3, 7)), (4, 9, (6, 10))):
        drag(timeline, on_timeline(replay, start_s), on_timeline(replay, end_s))
        assert replay.view.selection == pytest.approx(selected, abs=PIXEL_S)
    QTest.mouseDClick(timeline, LEFT, pos=on_timeline(replay, 1))
    assert replay.view.selection is None


def test_a_shift_drag_on_one_plot_shades_the_others(replay):
    canvas, other = pitch_plot(replay).canvas, panel(replay, "sideslip").plots["wind"].canvas
    before = other.grab().toImage()
    QTest.mousePress(canvas.viewport(), LEFT, SHIFT, on_plot(canvas, 3))
    # QTest.mouseMove cannot hold Shift down.
    for t in (4, 6):
        QTest.qWait(15)
        point = QPointF(on_plot(canvas, t))
        move = QMouseEvent(
            QEvent.Type.MouseMove, point, QPointF(canvas.mapToGlobal(point)), NONE, LEFT, SHIFT
        )
        QApplication.sendEvent(canvas.viewport(), move)
    QTest.mouseRelease(canvas.viewport(), LEFT, SHIFT, on_plot(canvas, 6))
    settle(replay)
    assert replay.view.selection == pytest.approx((3, 6), abs=PIXEL_S)
    after = other.grab().toImage()
    points = [on_plot(other, t) for t in (2.3, 4.3, 7.3)]
    assert [before.pixel(point) != after.pixel(point) for point in points] == [False, True, False]


def test_an_entry_and_a_slider_keep_their_keys(replay):
    replay.view.seek(5)
    control = panel(replay, "sliders").controls["complementary.f_cut"]
    control.slider.setFocus()
    press(replay, Key.Key_Right)
    assert replay.session.parameters["complementary.f_cut"] > 0.4
    control.editor.setFocus()
    control.editor.selectAll()
    press(replay, Key.Key_L, Key.Key_Space, Key.Key_Home, Key.Key_I, Key.Key_Right, Key.Key_BracketRight)
    assert control.editor.text() == "il] "
    assert (replay.view.moment_s, replay.view.selection, replay.playback.running) == (5, None, False)
    QTest.mouseClick(pitch_plot(replay).canvas.viewport(), LEFT, pos=QPoint(200, 30))
    press(replay, Key.Key_Home)
    assert replay.view.moment_s == 0


def test_the_timeline_tells_of_gaps_markers_and_retunings(window, tmp_path):
    rows = list(flight_rows(seconds=10))
    (path := tmp_path / "gap.csv").write_text("".join(rows[: 4 * RATE_HZ + 2] + rows[6 * RATE_HZ + 1 :]))
    log = read(path)
    log.markers, log.retunings = [Marker(2.0, "<b>gust")], [Retuning(8.0, {"complementary.f_cut": 0.7})]
    window.session.source.show_log(LogRequest(path, ReadOptions()), log)
    settle(window)
    activate(window)
    timeline = window.transport.timeline
    for t, note in ((2, "&lt;b&gt;gust"), (5, "No samples for 2.00 s, from 4.00 s"), (8, "f_cut = 0.7")):
        assert note in timeline.tip_at(QPointF(on_timeline(window, t, "flags")))
    QTest.mouseClick(timeline, LEFT, pos=on_timeline(window, 2, "flags") + QPoint(3, 0))
    assert window.view.moment_s == 2

    window.view.seek(7)
    press(window, Key.Key_M)
    dialog = window.findChild(QInputDialog)
    assert "not stored in the file" in dialog.labelText()
    QTest.keyClicks(dialog.findChild(QLineEdit), "stall\r")
    activate(window)
    press(window, Key.Key_Home, Key.Key_PageDown, Key.Key_PageDown)
    assert window.view.moment_s == 7
    assert "stall" in timeline.tip_at(QPointF(on_timeline(window, 7, "flags")))


def test_a_log_that_outlasts_its_imu_opens_on_a_vehicle(window, flight_log):
    with flight_log.open("a") as file:
        file.writelines(f"{t}{',' * 17}11.0\n" for t in range(11, 20))
    window.open_log(flight_log)
    settle(window)
    assert (window.view.end_s, window.view.moment_s) == (19, 10)


def test_playing_a_links_history_catches_up_and_follows_it():
    view = TimeView()
    playback = Playback(view, History({}))
    view.advance((0, 100))
    view.seek(30)
    assert (view.start_s, view.end_s, playback.running) == (20, 40, False)
    playback.toggle()
    playback.advance(60)
    assert view.moment_s == 90
    playback.advance(11)
    view.select(1, 2)
    view.advance((5, 105))
    assert (view.mode, view.moment_s, view.selection) == (Mode.FOLLOWING, 105, None)
    playback.toggle()
    view.advance((5, 110))
    assert view.moment_s == 105


def test_help_lists_every_shortcut_and_none_is_taken_twice(replay):
    press(replay, Key.Key_F1)
    listed = replay.findChild(QTextBrowser).toPlainText().splitlines()
    actions = [*replay.commands.values(), *replay.layout_menu.preset_actions.values()]
    native = QKeySequence.SequenceFormat.NativeText
    keys = [key.toString(native) for action in actions for key in action.shortcuts()]
    assert len(set(keys)) == len(keys)
    assert {*keys, "Shift+drag"} <= {part for line in listed for part in line.split(" or ")}
    replay.commands["about"].trigger()
    assert "GPL" in replay.findChild(QMessageBox).text()


def test_the_tool_bar_fits_a_small_laptop_even_with_a_long_alert(window):
    window.alert.show_alerts(["a very long alert " * 8])
    QApplication.sendPostedEvents()
    QApplication.sendPostedEvents()
    assert window.width() == 1366
    assert window.alert.visibleRegion().boundingRect().width() > 150
    assert all(window.tool_bar.widgetForAction(action).isVisible() for action in window.tool_bar.actions())


def test_old_preferences_load_and_damaged_recent_logs_are_kept_aside(user_folder, request):
    user_folder.mkdir(parents=True, exist_ok=True)
    path = shutil.copy(request.config.rootpath / "tests/fixtures/window-v1.toml", user_folder / "window.toml")
    assert (load_preferences().theme, load_preferences().recent_logs) == ("light", [])
    path.write_text("format = 1\nrecent_logs = [3]\n")
    with pytest.raises(InputError, match="recent_logs"):
        load_preferences()
    assert (user_folder / "window.toml.kept-1").read_text().endswith("[3]\n")
