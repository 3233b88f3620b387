"""The window does no work that nobody sees. Work is counted here, never timed."""

import subprocess
import sys
from collections import Counter

import numpy as np
import pytest
from PyQt6.QtCore import QEvent, QObject, QTimer
from PyQt6.QtWidgets import QWidget

from app.cli import main
from app.session.history import SAMPLES, History
from app.session.raster import Raster
from fusion.declarations import Signal
from tests.app.driving import PATIENCE_S, panel, settle

# It ends where the session would start, and succeeds if the window is then on screen.
FIRST_PAINT = """
import os, sys
from PyQt6.QtWidgets import QApplication
from app.cli import main
from app.session.session import Session

def end(_session):
    shown = [each for each in QApplication.topLevelWidgets() if each.isVisible()]
    os._exit(0 if shown and shown[0].windowHandle().isExposed() and "numba" not in sys.modules else 1)

Session.start = end
main(["demo"])
"""


@pytest.fixture
def log_window(window, flight_log):
    window.open_log(flight_log)
    settle(window)
    return window


@pytest.fixture
def work(monkeypatch):
    """How often each signal's line has been asked for, and how many lines have been drawn."""
    counts, envelope, draw = Counter(), History.envelope, Raster.draw
    monkeypatch.setattr(History, "envelope", lambda *given: counts.update(given[1:2]) or envelope(*given))
    monkeypatch.setattr(Raster, "draw", lambda *given: counts.update(["drawn"]) or draw(*given))
    return counts


def test_hidden_panels_are_not_built_and_ask_for_nothing(log_window, work):
    docks = log_window.area.docks
    built = {name for name, dock in docks.items() if dock.widget().widget() is not None}
    # The offset table was in sight until this log proved to have no duty.
    assert built - {"offsets"} == {name for name, dock in docks.items() if dock.is_seen()}
    docks["pitch"].hide()
    settle(log_window)
    work.clear()
    log_window.session.fusion.change({"complementary.f_cut": 0.9})
    settle(log_window)
    assert not work["drawn"]
    log_window.commands["zoom in"].trigger()
    settle(log_window)
    assert work["obs_pitch_deg"] == 1
    assert not work["theta_est_deg"]
    assert not work["accel_x"]  # The raw panel is behind a tab.
    docks["pitch"].show()
    settle(log_window)
    assert work["theta_est_deg"]


@pytest.mark.parametrize("source", ["window", "log_window"])
def test_a_still_window_paints_nothing(request, source):
    window, painted = request.getfixturevalue(source), []

    class Spy(QObject):
        def eventFilter(self, watched, event):
            painted.extend([watched] * (event.type() == QEvent.Type.Paint))
            return False

    settle(window)
    spy = Spy()
    for widget in window.findChildren(QWidget):
        widget.installEventFilter(spy)
    settle(window)
    assert painted == []
    window.commands["zoom in"].trigger()
    settle(window)
    assert painted


def test_samples_that_arrive_beyond_a_paused_view_redraw_nothing(window, work):
    def add(start_s):
        t = start_s + np.arange(100) / 100
        signals = [Signal(name, name) for name in ("on the timeline", "wave")]
        window.session.history.append("x", t, {SAMPLES: (np.column_stack([t, np.sin(t)]), signals)})
        settle(window)

    window.area.plot(["wave"], in_new_panel=True)
    add(0)
    window.view.show_range(0, 1.5)
    settle(window)
    work.clear()
    add(1)
    assert work["wave"] == work["drawn"] == 1
    add(2)
    assert work["wave"] == work["drawn"] == 1


def test_a_result_is_shown_without_waiting_for_the_next_frame(log_window, qtbot):
    log_window.findChild(QTimer, "frames").timeout.disconnect()
    curve = panel(log_window, "pitch").plots["pitch"].curves["theta_est_deg"]
    before = curve.y
    log_window.session.fusion.change({"complementary.f_cut": 0.9})
    qtbot.waitUntil(lambda: not np.array_equal(curve.y, before), timeout=1000 * PATIENCE_S)


@pytest.mark.parametrize("words", ['"demo"', '"open", sys.argv[1]'])
def test_the_window_shows_before_numba_is_imported_or_a_log_is_read(flight_log, words):
    script = FIRST_PAINT.replace('"demo"', words)
    subprocess.run([sys.executable, "-c", script, flight_log], check=True, timeout=PATIENCE_S)


@pytest.mark.parametrize("content", [None, b"", bytes(range(256))])
def test_a_bad_log_gives_one_message_status_2_and_no_screenshot(qtbot, tmp_path, capsys, content):
    path, picture = tmp_path / "bad.csv", tmp_path / "window.png"
    if content is not None:
        path.write_bytes(content)
    assert main(["open", str(path), "--quit-after", "0", "--screenshot", str(picture)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "bad.csv" in line
    assert not picture.exists()
