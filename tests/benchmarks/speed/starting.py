"""From a fresh process to painted curves, with and without a cache of kernels."""

import os
import subprocess
import sys
import tempfile

from tests.app.waiting import GYRODECK
from tests.benchmarks.speed.timing import at_most, side_by_side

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
        yield first_start_row(environment)
