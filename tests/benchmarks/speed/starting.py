"""From a fresh process to a painted window."""

import os
import subprocess
import sys
import tempfile

from tests.app.waiting import GYRODECK
from tests.benchmarks.speed.timing import at_most, reported, seconds, side_by_side

# Either process ends once its first paint is over, where it would enter the event loop.
ENDING = """
import os, sys
from PyQt6.QtWidgets import QApplication

def end():
    shown = [each for each in QApplication.topLevelWidgets() if each.isVisible()]
    os._exit(0 if shown and shown[0].windowHandle().isExposed() and "numba" not in sys.modules else 1)
"""
OURS = f"""{ENDING}
from app.cli import main
from app.session.session import Session
Session.start = lambda _session: end()
main(["demo"])
"""
BARE = f"""{ENDING}
import pyqtgraph as pg
application = pg.mkQApp()
window = pg.PlotWidget()
window.show()
application.processEvents()
end()
"""
# It ends once the pitch estimate has been painted.
CURVES = """
import os
from app.cli import main
from app.plots.plot_canvas import PlotCanvas
from app.session.session import Session

paint, start, sessions = PlotCanvas.paintEvent, Session.start, []

def painted(canvas, event):
    paint(canvas, event)
    if (curve := canvas.parent().curves.get("theta_est_deg")) and curve.extent:
        sessions[0].close()
        os._exit(0)

PlotCanvas.paintEvent = painted
Session.start = lambda session: (sessions.append(session), start(session))
main(["demo", "--layout", "overview"])
"""


def first_start_row(environment):
    def first():
        with tempfile.TemporaryDirectory() as empty:
            later(NUMBA_CACHE_DIR=empty)

    def later(**settings):
        subprocess.run([sys.executable, "-c", CURVES], env=environment | settings, check=True)

    subprocess.run([GYRODECK, "demo", "--quit-after", "2"], env=environment, check=True)  # Fills the cache.
    first_s, later_s = side_by_side(first, later, 3)
    return at_most("Command to curves on a first start", first_s, "a later start", later_s, 3)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        # Both start from compiled bytecode, as an installed package does.
        environment = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def process(*words):
            return lambda: subprocess.run(words, env=environment, stdout=subprocess.DEVNULL, check=True)

        bare = process(sys.executable, "-c", BARE)
        ours_s, bare_s = side_by_side(process(sys.executable, "-c", OURS), bare, 7)
        yield at_most("Start to a visible window", ours_s, "a bare pyqtgraph window", bare_s, 2)
        help_s, _ = side_by_side(process(GYRODECK, "--help"), lambda: None)
        yield reported("`gyrodeck --help`", seconds(help_s))
        yield first_start_row(environment)
