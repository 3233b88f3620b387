"""A plot's pixels and what the mouse and the menu do to its axes."""

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt, QTimer

from app.kit.prompts import RangeDialog
from app.session.history import SAMPLES
from app.session.time_view import ZOOM_PER_NOTCH, Mode
from fusion.declarations import Signal
from layouts.document import Layout
from tests.app.driving import double_click, drag, settle, show, trigger, turn_wheel, type_into

WAVE = Signal("wave", "wave", hue="orange")


def add_wave(window, start_s, end_s, size=1.0):
    t = np.arange(round(100 * start_s), round(100 * end_s)) / 100
    window.session.history.append("wave", t, {SAMPLES: (size * np.sin(t)[:, None], [WAVE])})


@pytest.fixture
def plot(window):
    """It follows 30 s of sin t, and moves only when the test says so."""
    window.findChild(QTimer, "frames").stop()
    add_wave(window, 0, 30)
    window.area.arrange(Layout(()))
    window.view.reset(live=True)
    window.area.plot([WAVE.name], in_new_panel=True)
    settle(window)
    (plot,) = window.area.docks[window.area.plot_state.last_used[0]].panel.plots.values()
    return plot


def inked(plot, name=WAVE.name):
    """The time and the value at the middle of each pixel in the curve's colour."""
    canvas = plot.canvas
    picture, box = canvas.grab().toImage(), canvas.box()
    memory = picture.constBits()
    memory.setsize(picture.sizeInBytes())
    pixels = np.frombuffer(memory, np.uint32).reshape(picture.height(), -1)
    rows, columns = np.nonzero(pixels == plot.curves[name].ink.colour)
    return (
        np.interp(columns + 0.5, (box.left(), box.right()), canvas.across.range),
        canvas.up.value_at(np.interp(rows + 0.5, (box.top(), box.bottom()), canvas.up.range[::-1])),
    )


def plot_of(window, tmp_path, t, values):
    """A log's own column, in a panel to itself."""
    lines = [
        f"{s:.2f},0,0,0,0,0,-9.81,{'' if np.isnan(v) else f'{v:g}'}\n" for s, v in zip(t, values, strict=True)
    ]
    path = tmp_path / "log.csv"
    path.write_text("".join(["t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z,own\n", *lines]))
    show(window, path)
    window.area.plot(["own"], in_new_panel=True)
    settle(window)
    (plot,) = window.area.docks[window.area.plot_state.last_used[0]].panel.plots.values()
    return plot


def test_a_followed_curve_lies_where_its_axes_say(window, plot):
    canvas = plot.canvas
    for step in range(3):
        add_wave(window, 30 + step / 4, 30 + (step + 1) / 4)
        window._scroll()
        t, values = inked(plot)
        assert canvas.across.ends[1] == pytest.approx(30 + (step + 1) / 4 - 0.01)
        assert len(np.unique(t)) >= canvas.box().width() - 1
        assert np.abs(values - np.sin(t)).max() < 30 / canvas.box().width() + 2.4 / canvas.box().height()


def test_a_curve_that_would_run_off_the_plot_moves_the_axis_at_once(window, plot):
    add_wave(window, 30, 31, size=5.0)
    window._scroll()
    assert inked(plot)[1].min() == pytest.approx(5 * np.sin(30), abs=0.05)


def test_the_value_axis_is_zoomed_dragged_and_fitted_again(window, plot):
    canvas, fitted = plot.canvas, plot.canvas.up.ends
    point = QPointF(40, round(canvas.y_of(0.5)))
    about = canvas.value_at(canvas.up, point)
    turn_wheel(canvas, point)
    settle(window)
    zoomed = about + ZOOM_PER_NOTCH * (np.array(fitted) - about)
    assert canvas.up.ends == pytest.approx(zoomed)

    drag(canvas, QPoint(40, 100), QPoint(40, 150))
    settle(window)
    assert canvas.up.ends == pytest.approx(zoomed + np.ptp(zoomed) * 50 / canvas.box().height())
    assert window.view.mode is Mode.FOLLOWING

    double_click(canvas, QPoint(300, 100))
    assert window.view.mode is Mode.FOLLOWING
    assert canvas.up.ends == pytest.approx(fitted, abs=1e-3)


@pytest.mark.parametrize("values", [(0.5, 0.5), (-0.25, 0.75)])
def test_a_box_zooms_to_its_times_and_to_its_values_unless_it_is_flat(window, plot, values):
    canvas, fitted = plot.canvas, plot.canvas.up.ends
    corners = (
        QPoint(round(canvas.x_of(t)), round(canvas.y_of(y))) for t, y in zip((25, 15), values, strict=True)
    )
    drag(canvas, *corners, Qt.MouseButton.RightButton)
    assert (window.view.start_s, window.view.end_s) == pytest.approx((15, 25), abs=0.05)
    assert canvas.up.ends == pytest.approx(values if np.ptp(values) else fitted, abs=0.01)
    assert not canvas.view_box.rbScaleBox.isVisible()


def test_a_range_is_typed_and_a_wrong_one_is_refused(window, plot):
    trigger(plot.canvas.menu(), "Range of the y axis…")
    dialog = plot.canvas.findChild(RangeDialog)
    type_into(dialog.entries["low"], "3")
    assert "lower number to a higher" in dialog.problem.text()
    type_into(dialog.entries["high"], "7.5")
    settle(window)
    assert plot.canvas.up.ends == (3, 7.5)
    assert not any("Logarithmic" in action.text() for action in plot.canvas.menu().actions())


def test_positive_values_can_be_shown_in_logarithms(window, tmp_path):
    t = np.arange(500) / 50
    plot = plot_of(window, tmp_path, t, np.exp(t))
    trigger(plot.canvas.menu(), "Logarithmic y axis")
    settle(window)
    times, values = inked(plot, "own")
    assert np.ptp(times) > 9.9
    assert np.log(values) == pytest.approx(times, abs=0.1)


def test_a_dropout_is_a_break_though_the_log_also_has_a_far_longer_pause(window, tmp_path):
    t = np.concatenate([np.arange(0, 8, 0.02), np.arange(13, 20, 0.02), np.arange(3620, 3640, 0.02)])
    plot = plot_of(window, tmp_path, t, np.sin(t))
    window.view.show_range(0, 20)
    settle(window)
    times = np.unique(inked(plot, "own")[0])
    assert np.diff(times).max() == pytest.approx(5, abs=0.1)


def test_both_levels_of_a_flag_show(window, tmp_path):
    t = np.arange(300) / 50
    times, values = inked(plot_of(window, tmp_path, t, 1.0 * (abs(t - 3) < 1)), "own")
    assert values[times < 1.9] == pytest.approx(0, abs=0.02)
    assert (np.ptp(times[values < 0.02]), np.ptp(times[values > 0.98])) == pytest.approx((6, 2), abs=0.1)


def test_a_lone_sample_is_a_dot(window, tmp_path):
    t = np.arange(1500) / 50
    values = np.select([t < 10, t == 20], [2.0, 9.0], np.nan)
    times, values = inked(plot_of(window, tmp_path, t, values), "own")
    assert np.count_nonzero(values > 8) >= 9
    assert times[values > 3] == pytest.approx(20, abs=0.15)


def test_a_paused_plot_that_the_link_has_left_behind_is_not_refreshed(window, plot, monkeypatch):
    window.view.show_range(5, 10)
    settle(window)
    refreshed = []
    monkeypatch.setattr(plot, "refresh", lambda *_: refreshed.append(True))
    add_wave(window, 30, 31)
    settle(window)
    assert not refreshed
    window.session.history.forget_before({"wave": 700})
    settle(window)
    assert refreshed
