"""A binary link over loopback UDP, recorded, fused and drawn in the overview: its delay."""

import math
import multiprocessing
import socket
import time
from contextlib import suppress

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QEvent, QTimer
from PyQt6.QtWidgets import QApplication

from app.session.session import Session
from app.window.main_window import MainWindow
from drivers.links.link import LinkSettings
from drivers.protocols import make_encoder
from drivers.vehicles import simulate
from tests.app.driving import panel
from tests.app.waiting import free_port
from tests.benchmarks.live_window import spin
from tests.benchmarks.speed.timing import at_most

RATE_HZ, DELAY_S, SETTLING_S = 1000, 12, 2
SPAWN = multiprocessing.get_context("spawn")


class WatchedWindow(MainWindow):
    """Notes when each frame has been painted, and the newest time that the pitch estimate then shows."""

    pitch = _painting_s = None

    def watch(self):
        self.frames, self.pitch = [], panel(self, "pitch")

    def eventFilter(self, watched, event):
        plot = self.pitch.plots.get("pitch")
        if event.type() == QEvent.Type.Paint and plot and "theta_est_deg" in plot.curves:
            times = plot.curves["theta_est_deg"].x
            self._painting_s = np.fmax.reduce(times, initial=-1.0)
        return False

    def event(self, event):
        painting = self.pitch is not None and event.type() == QEvent.Type.UpdateRequest
        if painting and (plot := self.pitch.plots.get("pitch")):  # It exists only while there are data.
            plot.canvas.viewport().installEventFilter(self)
        handled = super().event(event)
        if painting and self._painting_s is not None:
            self.frames.append((time.monotonic(), self._painting_s))
            self._painting_s = None
        return handled


def connect(session):
    port = free_port()
    session.source.open_link(LinkSettings(f"udp:127.0.0.1:{port}"))
    session.wait_idle(60)
    return port


def run_sender(target, *arguments):
    sender = SPAWN.Process(target=target, args=arguments, daemon=True)
    sender.start()
    while sender.is_alive():
        spin(0.02)
    assert sender.exitcode == 0


def send_in_real_time(port, sent_s):
    """A datagram for each IMU sample, with the other streams' packets of that moment."""
    encoder = make_encoder("binary")
    tables = simulate("tour", RATE_HZ, seconds=DELAY_S)
    rows = [encoder.encode(each.rows(slice(row, row + 1)))[0] for each in tables for row in range(len(each))]
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(("127.0.0.1", port))
        started_s = time.monotonic()
        for index, row in enumerate(rows):
            time.sleep(max(0.0, started_s + index / RATE_HZ - time.monotonic()))
            sent_s[index] = time.monotonic()
            sender.send(row)


def delays_s(window):
    """For each sample, from its sending to the end of the first frame that shows it."""
    sent_s = SPAWN.Array("d", DELAY_S * RATE_HZ, lock=False)
    window.watch()
    run_sender(send_in_real_time, connect(window.session), sent_s)
    return delays_of(window.frames, sent_s)


class BarePlot(pg.PlotWidget):
    """One curve of the last 20 s, redrawn at 30 Hz. It takes each datagram for the next sample."""

    def __init__(self):
        super().__init__()
        self.frames, self.values, self.drawn = [], [], 0
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 20)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setblocking(False)
        self.curve = self.plot()
        self.setDownsampling(auto=True, mode="peak")
        self.timer = QTimer()
        self.timer.timeout.connect(self.redraw)
        self.timer.start(33)

    def redraw(self):
        with suppress(BlockingIOError):
            while self.socket.recv(2048):
                self.values.append(math.sin(len(self.values) / RATE_HZ))
        self.drawn = len(self.values)
        self.curve.setData(np.arange(self.drawn) / RATE_HZ, np.array(self.values))

    def paintEvent(self, event):
        super().paintEvent(event)
        self.frames.append((time.monotonic(), (self.drawn - 1) / RATE_HZ))


def bare_delays_s():
    plot, sent_s = BarePlot(), SPAWN.Array("d", DELAY_S * RATE_HZ, lock=False)
    plot.resize(1600, 900)
    plot.show()
    with plot.socket:
        run_sender(send_in_real_time, plot.socket.getsockname()[1], sent_s)
        plot.timer.stop()
    plot.hide()
    assert len(plot.values) == len(sent_s)
    return delays_of(plot.frames, sent_s)


def delays_of(frames, sent_s):
    painted_s, shown_s = np.array(frames).T
    samples = np.arange(SETTLING_S * RATE_HZ, (DELAY_S - 1) * RATE_HZ)
    frames = np.searchsorted(np.maximum.accumulate(shown_s), samples / RATE_HZ)
    return painted_s[frames] - np.array(sent_s)[samples]


def rows():
    application = QApplication.instance() or QApplication([])
    session = Session()
    window = WatchedWindow(session, "overview")
    window.resize(1600, 900)
    window.show()
    session.start()
    session.wait_idle(300)
    run_sender(send_in_real_time, connect(session), SPAWN.Array("d", DELAY_S * RATE_HZ))  # The kernels load.
    connect(session)
    spin(0.3)
    ours_s = delays_s(window)
    window.close()
    session.close()
    application.processEvents()
    bare_s = bare_delays_s()
    yield at_most("Packet to pixel at 1 kHz, median", np.median(ours_s), "a bare plot", np.median(bare_s), 3)
