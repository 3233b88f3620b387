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
