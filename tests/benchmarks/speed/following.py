"""The processor's load while a link is followed."""

import time

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt, QTimer

from app.plots.plot import Plot
from app.session.time_view import DEFAULT_WIDTH_S
from app.window.run import make_application
from tests.benchmarks.live_window import spin
from tests.benchmarks.speed.drawing import Paints, open_window
from tests.benchmarks.speed.timing import at_most

MEASURED_S = 6.0
TURNS = 5


def percent(share):
    return f"{100 * share:.1f}% of a core"


def load(canvas):
    """The share of a core that this process takes, and how often the canvas is painted in a second."""
    spin(1.0)
    canvas.installEventFilter(paints := Paints())
    started_s, worked_s = time.perf_counter(), time.process_time()
    spin(MEASURED_S)
    spent_s = time.perf_counter() - started_s
    return (time.process_time() - worked_s) / spent_s, paints.count / spent_s


def plots_in_sight(window):
    return [plot for plot in window.findChildren(Plot) if not plot.visibleRegion().isEmpty()]


def stock_load(plots, frames_per_s):
    """`plots` are each a size and its curves, which scroll. The peer decodes, fuses and simulates nothing."""
    scrolling, widgets = [], []
    for size, curves in plots:
        widgets.append(widget := pg.PlotWidget())
        widget.setFixedSize(size)
        widget.showGrid(x=True, y=True)
        widget.setDownsampling(auto=True, mode="peak")
        widget.setClipToView(True)
        widget.show()
        scrolling += [(widget.plot(pen=(index, len(curves))), *curve) for index, curve in enumerate(curves)]
    started_s = time.monotonic()

    def frame():
        for item, t, values in scrolling:
            rows = round((time.monotonic() - started_s) / DEFAULT_WIDTH_S * len(t))
            item.setData(t + rows * DEFAULT_WIDTH_S / len(t), np.roll(values, -rows))

    timer = QTimer()
    timer.setTimerType(Qt.TimerType.PreciseTimer)
    timer.timeout.connect(frame)
    timer.start(round(1000 / frames_per_s))
    share, reached_per_s = load(widgets[0].viewport())
    timer.stop()
    for widget in widgets:
        widget.close()
    return share * frames_per_s / reached_per_s  # It may not keep up, and is then charged by the frame.


def demo_loads():
    """Ours, the peer's, and the frames a second."""
    with open_window() as window:
        window.file_menu.open_demo("tour")
        spin(DEFAULT_WIDTH_S + 1)  # So that the plots are full, and scroll.
        plots, history, view = plots_in_sight(window), window.session.history, window.view
        ours, frames_per_s = load(plots[0].canvas.viewport())
        drawn = [
            (
                plot.canvas.size(),
                [
                    history.series(name, view.start_s, view.end_s)
                    for name, curve in plot.curves.items()
                    if curve.extent
                ],
            )
            for plot in plots
        ]
    return ours, stock_load(drawn, frames_per_s), frames_per_s


def rows():
    _application = make_application()
    ours, stock, frames_per_s = np.median([demo_loads() for _ in range(TURNS)], axis=0)
    work = f"Processor, following the demo at {frames_per_s:.0f} frames a second, its simulator included"
    yield at_most(work, ours, "pyqtgraph", stock, 1, percent)
