import math
import shutil
from dataclasses import replace
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt
from PyQt6.QtGui import QContextMenuEvent, QDragEnterEvent, QDropEvent, QImage
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QFileDialog, QInputDialog, QLineEdit

from app.kit.pictures import save_picture
from app.kit.prompts import RangeDialog
from app.plots.limits import LimitWatch
from app.session.history import ESTIMATES, SAMPLES, GrowingArray, History
from fusion.declarations import Signal
from fusion.errors import InputError
from layouts.plots import Limit
from tests.app.driving import GYRO_OFFSET_DEG_S, panel, settle, slide, type_into
from tests.paths import FIXTURES

LEFT, PLAIN, CONTROL = (
    Qt.MouseButton.LeftButton,
    Qt.KeyboardModifier.NoModifier,
    Qt.KeyboardModifier.ControlModifier,
)
VOLTS = Signal("volts", "volts")


@pytest.fixture
def log_window(window, flight_log):
    window.open_log(flight_log)
    settle(window)
    yield window
    assert not [entry.text for entry in window.messages.entries if entry.level == "error"]


def press(window, key, modifiers=PLAIN):
    window.activateWindow()
    assert QTest.qWaitForWindowActive(window)
    QTest.keyClick(window, key, modifiers)
    settle(window)


def search(window, text):
    press(window, Qt.Key.Key_F, CONTROL)
    signals = panel(window, "signals")
    assert signals.search.hasFocus()
    signals.search.clear()
    QTest.keyClicks(signals.search, text)
    return signals


def enter(window, text):
    QTest.keyClick(search(window, text).search, Qt.Key.Key_Return)
    settle(window)
    settle(window)


def drop(window, target, point):
    tree = panel(window, "signals").tree
    data = tree.model().mimeData(tree.selectedIndexes())
    QApplication.sendEvent(target, QDragEnterEvent(point, Qt.DropAction.CopyAction, data, LEFT, PLAIN))
    QApplication.sendEvent(target, QDropEvent(QPointF(point), Qt.DropAction.CopyAction, data, LEFT, PLAIN))
    settle(window)


def choose(widget, menu, text):
    point = QPoint(30, 6)
    QApplication.sendEvent(
        widget, QContextMenuEvent(QContextMenuEvent.Reason.Mouse, point, widget.mapToGlobal(point))
    )
    assert menu.isVisible()
    action = next(action for action in menu.actions() if action.text().startswith(text))
    target = menu.actionGeometry(action).center()
    for away in range(8, -1, -1):  # A menu ignores a click until the mouse has moved over it.
        QTest.mouseMove(menu, target + QPoint(away, 0))
    QTest.mouseClick(menu, LEFT, pos=target)


def own_plot(window):
    (name,) = window.area.plot_state.plots.titles
    (plot,) = panel(window, name).plots.values()
    return plot


def test_dropped_signals_get_their_own_colours_and_units_and_can_be_removed(log_window):
    tree = search(log_window, "sensors accel").tree
    QTest.mouseClick(
        tree.viewport(), LEFT, CONTROL, tree.visualItemRect(tree.topLevelItem(0).child(2)).center()
    )
    pitch = panel(log_window, "pitch")
    drop(log_window, pitch, pitch.rect().center())
    plot = pitch.plots["pitch"]
    assert plot.curves["accel_z"].extent == pytest.approx((-9.80665, -9.80665))
    assert (plot.axis_label, plot.entries["accel_x"].note) == ("mixed units", "m/s²")
    pens = {name: (entry.pen.color().name(), entry.pen.style()) for name, entry in plot.entries.items()}
    assert len(set(pens.values())) == len(pens)

    choose(plot.entries["accel_x"], pitch.curve_menu, "Remove")
    assert "accel_x" not in plot.curves
    assert plot.entries["accel_z"].pen.color().name() == pens["accel_z"][0]
    choose(plot.entries["accel_z"], pitch.curve_menu, "Remove")
    assert pitch.plots["pitch"].axis_label == "deg"

    drop(log_window, pitch, QPoint(50, pitch.height() - 5))
    assert [set(plot.curves) for plot in pitch.plots.values()][-1] == {"accel_x", "accel_z"}


def test_a_panel_is_made_filled_named_and_removed(log_window):
    press(log_window, Qt.Key.Key_N, CONTROL)
    (name,) = log_window.area.plot_state.plots.titles
    assert "Drag signals here" in panel(log_window, name).notice.text()
    enter(log_window, "volts")
    tree = search(log_window, "duty eas").tree
    assert tree.topLevelItemCount() == 0
    search(log_window, "sensors eas")
    point = tree.visualItemRect(tree.currentItem()).center()
    QTest.mouseClick(tree.viewport(), LEFT, pos=point)
    QTest.mouseDClick(tree.viewport(), LEFT, pos=point)
    settle(log_window)
    readings = {name: entry.reading for name, entry in own_plot(log_window).entries.items()}
    assert readings == {"volts": "11.10", "eas": "30.00"}

    dock, menu = log_window.area.docks[name], log_window.plot_menu.title_menu
    choose(dock, menu, "Rename")
    type_into(log_window.findChild(QInputDialog).findChild(QLineEdit), "Battery")
    assert dock.windowTitle() == "Battery"
    choose(dock, menu, "Remove")
    settle(log_window)
    assert name not in log_window.area.docks


def test_a_limit_is_drawn_and_raises_an_alarm_for_the_range_in_view_even_out_of_sight(log_window):
    pitch = panel(log_window, "pitch")
    plot = pitch.plots["pitch"]
    choose(plot.entries["theta_gyr_deg"], pitch.curve_menu, "Limits")
    dialog = pitch.findChild(RangeDialog)
    type_into(dialog.entries["high"], "five")
    assert "not a number" in dialog.problem.text()
    type_into(dialog.entries["high"], "5")
    settle(log_window)
    assert [value for value, _ in plot.canvas.limits] == [5]
    assert "above 5" in plot.entries["theta_gyr_deg"].alarm
    log_window.area.docks["pitch"].close()
    for end_s, broken in ((4.9, False), (5.1, True)):  # The gyro's pitch drifts by a degree a second.
        log_window.view.show_range(0, end_s)
        settle(log_window)
        assert ("above 5" in log_window.alert.text()) == broken


@pytest.mark.parametrize("row", [0, 1, 63, 64, 65, 2500, 4934, 4935, 4936, 4998, 4999])
def test_extremes_see_one_sample_just_inside_a_range_and_not_just_outside(row):
    history, t, values = History({}), np.arange(5000.0), np.zeros((5000, 1))
    values[row] = 7
    history.append("volts", t, {SAMPLES: (values, (VOLTS,))})
    for start, end in ((0, 4999), (1, 4998), (row, row + 900), (row + 0.5, 6000), (-5, row - 0.5)):
        assert (history.extremes("volts", start, end)[1] == 7) == (start <= row <= end)


def test_a_signal_that_arrives_after_the_frame_was_read_is_watched_in_the_next():
    history = History({})
    watch = LimitWatch(SimpleNamespace(history=history, source=SimpleNamespace(is_live=False)))
    early = history.signals()
    history.append("volts", np.arange(3.0), {SAMPLES: (np.full((3, 1), 9.0), (VOLTS,))})
    for signals in (early, history.signals()):
        watch.check({"volts": Limit(low=10)}, SimpleNamespace(signals=signals, start_s=0, end_s=2))
    assert list(watch.broken) == ["volts"]


def test_on_a_link_a_spike_lingers_even_if_it_came_while_nobody_looked():
    history = History({})
    watch = LimitWatch(SimpleNamespace(history=history, source=SimpleNamespace(is_live=True, number=1)))

    def broken_after(start_s, end_s, spike=False):
        t = np.arange(start_s, end_s, 0.01)
        values = np.full((len(t), 1), 11.0)
        values[1] -= 5 * spike
        history.append("volts", t, {SAMPLES: (values, (VOLTS,))})
        watch.check({"volts": Limit(low=10)}, SimpleNamespace(signals=history.signals()))
        return bool(watch.broken)

    assert not broken_after(0, 0.5)
    assert broken_after(0.5, 20, spike=True)
    assert [broken_after(t, t + 0.5) for t in np.arange(20, 26, 0.5)][::11] == [True, False]
    assert broken_after(26, 26.5, spike=True)
    assert [broken_after(t, t + 0.5) for t in np.arange(26.5, 32.5, 0.5)][::11] == [True, False]


@pytest.mark.parametrize("layout", [None, "sideslip"])
def test_plots_fields_and_limits_outlive_presets_and_a_restart(open_window, real_data, layout):
    path = real_data / "dataflash" / "copter_log171.bin"
    first = open_window("overview")
    first.open_log(path)
    settle(first)
    assert "onboard angles are on the other branch" in panel(first, "euler").notice.text()
    enter(first, "baro.alt")
    first.area.plot_state.set_limit("BARO.Alt", Limit(high=1))
    first.view.show_range(100, 130)
    settle(first)
    assert "other branch" not in panel(first, "euler").notice.text()
    first.layout_menu.preset_actions["pitch"].trigger()
    first.close()

    second = open_window(layout)
    second.open_log(path)
    settle(second)
    (name,) = second.area.plot_state.plots.titles
    second.area.reveal(name)
    settle(second)
    altitudes = second.session.source.log.fields["BARO.Alt"]().values
    assert own_plot(second).curves["BARO.Alt"].extent == (altitudes.min(), altitudes.max())
    assert "BARO.Alt above 1" in second.alert.text()


def test_a_written_layout_with_plots_opens_and_names_what_is_odd_or_lacking(
    open_window, user_folder, flight_log
):
    (user_folder / "layouts").mkdir(parents=True)
    path = shutil.copy(FIXTURES / "layout-v1-plots.toml", user_folder / "layouts" / "mine.toml")
    with path.open("a") as file:
        file.write('[settings.plots.curves.pitch.other]\n"GPS.Spd" = 0\nodd = "red"\n')
    window = open_window("mine")
    assert "curves.pitch.other.odd" in window.banner.label.text()
    window.open_log(flight_log)
    settle(window)
    assert own_plot(window).entries["volts"].alarm == "volts below 11.5"
    assert panel(window, "pitch").plots["pitch"].curves["gyro_y"].extent
    assert "no values of GPS.Spd" in panel(window, "pitch").notice.text()


def test_a_ghost_keeps_the_old_setting_until_unpinned_or_the_source_changes(log_window, flight_log):
    def settled_deg(cutoff_hz):
        return pytest.approx(GYRO_OFFSET_DEG_S / (math.tau * cutoff_hz), rel=0.03)

    pitch = panel(log_window, "pitch")
    press(log_window, Qt.Key.Key_P)
    cutoff_hz = slide(log_window, "complementary.f_cut", 1.0)
    plot = pitch.plots["pitch"]
    assert plot.ghosts["theta_est_deg"].y[-1] == settled_deg(0.4)
    assert plot.curves["theta_est_deg"].y[-1] == settled_deg(cutoff_hz)
    assert "f_cut 0.4 Hz" in pitch.ghost_entry.text
    assert not panel(log_window, "observer").ghost_entry.isVisible()
    press(log_window, Qt.Key.Key_P, Qt.KeyboardModifier.ShiftModifier)
    assert (plot.ghosts["theta_est_deg"].extent, pitch.ghost_entry.text) == (None, "")

    log_window.context.set_parameters({"complementary.f_cut": 0.2})
    log_window.commands["pin"].trigger()  # Before the history has caught up.
    settle(log_window)
    slide(log_window, "complementary.f_cut", 1.0)
    assert plot.ghosts["theta_est_deg"].y[-1] == settled_deg(0.2)
    log_window.open_log(flight_log)
    settle(log_window)
    assert (pitch.plots["pitch"].ghosts["theta_est_deg"].extent, pitch.ghost_entry.text) == (None, "")


def test_a_ghost_stays_at_its_times_while_a_link_is_trimmed():
    history = History({})

    def arrive(start, end):
        t = np.arange(start, end, dtype=float)
        history.append(ESTIMATES, t, {"part": (2 * t[:, None], (VOLTS,))})

    arrive(0, 100)
    history.pin()
    arrive(100, 150)
    history.forget_before({ESTIMATES: 20})
    history.replace_part(ESTIMATES, "part", GrowingArray(np.zeros((130, 1)), 20))
    for first in (20, 60):
        history.forget_before({ESTIMATES: first})
        t, values = history.ghost_envelope("volts", 0, 200, 1000)
        assert (t.tolist(), values.tolist()) == (list(range(first, 100)), list(range(2 * first, 200, 2)))
    history.forget_before({ESTIMATES: 100})
    assert not history.has_ghosts()


def test_a_moving_cursor_changes_the_readings_and_traces_no_curve(log_window, monkeypatch):
    pitch = panel(log_window, "pitch")
    monkeypatch.setattr(log_window.session.history, "envelope", lambda *_: pytest.fail("traced again"))
    pitch.refresh(replace(pitch._frame, moment_s=3.0))
    monkeypatch.undo()
    assert float(pitch.plots["pitch"].entries["theta_gyr_deg"].reading) == pytest.approx(3, abs=0.02)


def test_a_panel_becomes_a_picture(log_window, tmp_path):
    pitch = panel(log_window, "pitch")
    choose(log_window.area.docks["pitch"], log_window.plot_menu.title_menu, "Save as SVG")
    dialog = log_window.findChild(QFileDialog)
    dialog.findChild(QLineEdit, "fileNameEdit").setText(str(tmp_path / "a"))
    dialog.accept()
    parts = list(ElementTree.parse(tmp_path / "a.svg").iter())
    assert {"onboard", "4 s"} <= {part.text for part in parts}
    assert not [part for part in parts if part.tag.endswith("image")]
    assert max(len(part.get("d", "").split()) for part in parts) > 200

    save_picture(pitch, tmp_path / "a.PNG")
    assert QImage(str(tmp_path / "a.PNG")).size() == pitch.size()
    for name in ("a.gif", "gone/a.png"):
        with pytest.raises(InputError, match=r"gif|gone"):
            save_picture(pitch, tmp_path / name)
