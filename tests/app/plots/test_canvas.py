"""A plot's pixels while it scrolls, and the mouse on its axes."""

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, QPointF, Qt, QTimer
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

from app.session.history import SAMPLES
from app.session.time_view import ZOOM_PER_NOTCH, Mode
from fusion.declarations import Signal
from layouts.document import Layout
from tests.app.driving import drag, settle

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


def inked(plot):
    """The time and the value at the middle of each pixel in the curve's colour."""
    picture, scale = plot.canvas.grab().toImage(), plot.canvas.scale
    memory = picture.constBits()
    memory.setsize(picture.sizeInBytes())
    pixels = np.frombuffer(memory, np.uint32).reshape(picture.height(), -1)
    rows, columns = np.nonzero(pixels == plot.curves[WAVE.name].ink.colour)
    return scale.time_at(columns + 0.5), scale.value_at(rows + 0.5)


def test_a_followed_curve_slides_and_only_its_tail_is_drawn(window, plot):
    kept = plot.curves[WAVE.name].x
    for step in range(6):
        add_wave(window, 30 + step / 4, 30 + (step + 1) / 4)
        window._scroll()
        t, values = inked(plot)
        scale = plot.canvas.scale
        assert scale.times[1] == pytest.approx(30 + (step + 1) / 4 - 0.01)
        assert len(np.unique(t)) >= scale.box.width() - 1
        assert np.abs(values - np.sin(t)).max() < 1.5 * scale.pixel_s + 2.4 / scale.box.height()
    assert plot.curves[WAVE.name].x is kept


def test_a_tail_that_would_run_off_the_plot_moves_the_axis_at_once(window, plot):
    add_wave(window, 30, 31, size=5.0)
    window._scroll()
    assert inked(plot)[1].min() == pytest.approx(5 * np.sin(30), abs=0.05)


def test_the_value_axis_is_zoomed_dragged_and_fitted_again(window, plot):
    canvas, fitted = plot.canvas, plot.canvas.scale.values
    point = QPointF(20, canvas.scale.y_of(0.5))
    none = (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier, Qt.ScrollPhase.NoScrollPhase, False)
    QApplication.sendEvent(canvas, QWheelEvent(point, point, QPoint(), QPoint(0, 120), *none))
    settle(window)
    zoomed = 0.5 + ZOOM_PER_NOTCH * (np.array(fitted) - 0.5)
    assert canvas.scale.values == pytest.approx(zoomed)

    drag(canvas, QPoint(20, 100), QPoint(20, 150))
    settle(window)
    assert canvas.scale.values == pytest.approx(zoomed + np.ptp(zoomed) * 50 / canvas.scale.box.height())
    assert window.view.mode is Mode.FOLLOWING

    QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=QPoint(300, 100))
    assert window.view.mode is Mode.PAUSED
    QTest.mouseDClick(canvas, Qt.MouseButton.LeftButton, pos=QPoint(300, 100))
    assert canvas.scale.values == pytest.approx(fitted, abs=1e-3)


def test_a_drag_with_the_right_button_zooms_to_its_times(window, plot):
    scale = plot.canvas.scale
    drag(plot.canvas, *(QPoint(round(scale.x_of(t)), 100) for t in (25, 15)), Qt.MouseButton.RightButton)
    assert (window.view.start_s, window.view.end_s) == pytest.approx((15, 25), abs=scale.pixel_s)
    assert plot.canvas.zoom_box.isNull()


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


def test_a_ghost_stays_whole_while_its_plot_scrolls(window, plot):
    """The ghost is of no estimate, but is drawn like one."""
    history, t = window.session.history, np.arange(3000) / 100
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(history, "ghost_revision", lambda _: 0)
        patch.setattr(history, "ghost_envelope", lambda *_: (t, np.zeros(len(t))))
        window.refresh(force=True)
        add_wave(window, 30, 30.25)
        window._scroll()
    scale, picture = plot.canvas.scale, plot.canvas.grab().toImage()
    assert picture.pixel(round(scale.x_of(29.7)), round(scale.y_of(0))) == plot.ghosts[WAVE.name].ink.colour
