"""The window: from a slider to its pixels, and the cost of a frame."""

import itertools
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QEventLoop, QObject, QTimer
from PyQt6.QtWidgets import QApplication

from app.session.history import SAMPLES
from app.session.mailbox import LogRequest
from app.session.session import Session
from app.window.main_window import MainWindow
from app.window.run import make_application
from fusion.declarations import Signal
from layouts.document import Layout
from tests.benchmarks.live_window import spin
from tests.benchmarks.speed.timing import at_most, faster, plain_vqf, side_by_side, usual_log

SIZE = (1600, 900)
CURVES = 12
# Each main slider, and the panel and the curve that it moves.
SLIDERS = {
    "complementary.f_cut": ("pitch", "theta_est_deg"),
    "observer.omega0": ("observer", "obs_pitch_deg"),
    "sideslip.cutoff": ("sideslip", "beta_fb_deg"),
}


@contextmanager
def open_window(layout="overview"):
    session = Session()
    window = MainWindow(session, layout)
    window.resize(*SIZE)
    window.show()
    session.start()
    assert session.wait_idle(600)
    try:
        yield window
    finally:
        window.close()
        session.close()
        spin(0.01)


def show_log(window, log):
    window.session.source.show_log(LogRequest(Path("usual"), window.session.source.profile_options), log)
    assert window.session.wait_idle(600)
    spin(0.5)


class Redraw(QObject):
    """Moves a slider, and runs the window's own loop until the curve has been painted with other points."""

    def __init__(self, window, name):
        super().__init__()
        panel, signal = SLIDERS[name]
        plot = next(each for each in window.area.docks[panel].panel.plots.values() if signal in each.curves)
        self.curve, self.loop, self.before = plot.curves[signal], QEventLoop(), None
        self.slider = window.area.docks["sliders"].panel.controls[name].slider
        plot.canvas.viewport().installEventFilter(self)

    def __call__(self):
        self.before = self.curve.y
        self.slider.setValue(self.slider.value() + 5)
        self.loop.exec()

    def eventFilter(self, _watched, event):
        if event.type() == QEvent.Type.Paint and self.curve.y is not self.before:
            self.loop.quit()  # It ends once the whole window has been painted.
        return False


def slider_rows(window):
    peer = plain_vqf()
    for name in SLIDERS:
        ours_s, peer_s = side_by_side(Redraw(window, name), peer, 9)
        yield at_most(f"Slider `{name}` moved to the redrawn plot", ours_s, "VQF", peer_s, 0.75)


def noise(rows):
    """Twelve noisy waves at 1 kHz, which overlap their neighbours."""
    t = np.arange(rows) / 1000
    values = np.random.default_rng(0).standard_normal((rows, CURVES))
    for column in range(CURVES):
        values[:, column] += 2 * column + 2 * np.sin(t / 7 + column)
    return t, values


def shifting(t):
    """Nearly the whole history, and never the range of the frame before."""
    return itertools.cycle([(t[-1] * step / 1000, t[-1] * (0.99 + step / 1000)) for step in range(10)])


@contextmanager
def our_frames(t, values):
    """The whole window, with one panel in it."""
    with open_window() as window:
        signals = [Signal(f"noise{column}", f"noise {column}") for column in range(CURVES)]
        window.session.history.append("noise", t, {SAMPLES: (values, signals)})
        window.area.arrange(Layout(()))
        window.area.plot([signal.name for signal in signals], in_new_panel=True)
        spin(0.3)
        (plot,) = window.area.docks[window.area.plot_state.last_used[0]].panel.plots.values()
        window.resize(window.size() + (window.size() - plot.canvas.size()))
        spin(0.3)
        assert (plot.canvas.width(), plot.canvas.height()) == SIZE
        assert sum(len(curve.x) > SIZE[0] for curve in plot.curves.values()) == CURVES
        window.findChild(QTimer, "frames").stop()  # Or it would draw in the peer's turn.
        ranges = shifting(t)

        def frame():
            window.view.show_range(*next(ranges))
            window.refresh()
            paint(plot.canvas.viewport())
            QApplication.processEvents()

        yield frame


class Paints(QObject):
    count = 0

    def eventFilter(self, _watched, event):
        self.count += event.type() == QEvent.Type.Paint
        return False


def paint(view):
    view.installEventFilter(paints := Paints())
    while not paints.count:
        QApplication.processEvents()


@contextmanager
def stock_frames(t, values):
    widget = pg.PlotWidget()
    widget.resize(*SIZE)
    widget.setDownsampling(auto=True, mode="peak")
    widget.setClipToView(True)
    for column in range(CURVES):
        widget.plot(t, values[:, column].copy(), pen=(column, CURVES))
    widget.setYRange(values.min(), values.max())
    widget.show()
    spin(0.3)
    ranges = shifting(t)

    def frame():
        widget.setUpdatesEnabled(True)
        widget.setXRange(*next(ranges), padding=0)
        paint(widget.viewport())
        widget.setUpdatesEnabled(False)  # It asks for a second paint, which is charged to neither side.

    yield frame
    widget.close()


def frame_rows():
    usual = noise(600_000)
    with our_frames(*usual) as ours, stock_frames(*usual) as stock:
        ours_s, stock_s = side_by_side(ours, stock, 15)
    yield faster("One frame: 12 curves of 600,000 points, 1600×900", ours_s, "pyqtgraph", stock_s, 3)
    with our_frames(*noise(3_600_000)) as hour, our_frames(*noise(60_000)) as minute:
        hour_s, minute_s = side_by_side(hour, minute, 41)
    yield at_most("That frame, with an hour in view", hour_s, "a minute", minute_s, 1.3)


def rows():
    _application = make_application()
    with open_window() as window:
        show_log(window, usual_log())
        yield from slider_rows(window)
    yield from frame_rows()
