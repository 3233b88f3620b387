"""A 1 kHz link with every estimator on and the overview open: is a sample lost, and does memory level off?

python -m tests.benchmarks.live_window [SECONDS]
"""

import os
import subprocess
import sys
import tempfile
import time

import psutil
from PyQt6.QtCore import QEventLoop, QTimer
from PyQt6.QtWidgets import QApplication

from app.session.history import ESTIMATES
from app.session.session import Session
from app.window.main_window import MainWindow
from drivers.links.link import LinkSettings
from tests.app.waiting import GYRODECK, free_port

RATE_HZ = 1000
HISTORY_S = 15


def spin(seconds):
    loop = QEventLoop()
    QTimer.singleShot(round(1000 * seconds), loop.quit)
    loop.exec()


def measure(seconds):
    session = Session(history_s=HISTORY_S)
    window = MainWindow(session, "overview")
    window.resize(1600, 900)
    window.show()
    session.start()
    session.wait_idle(300)
    address = f"udp:127.0.0.1:{free_port()}"
    session.source.open_link(LinkSettings(address))
    words = ["simulate", "tour", "--to", address, "--rate", str(RATE_HZ), "--seconds", str(seconds)]
    started_s, resident_mb = time.monotonic(), {}
    with subprocess.Popen([GYRODECK, *words]) as sender:
        while sender.poll() is None:
            spin(seconds / 12)
            resident_mb[round(time.monotonic() - started_s)] = psutil.Process().memory_info().rss / 1e6
    session.close()
    fused = session.history.ends()[ESTIMATES]
    print(f"Sent {seconds * RATE_HZ} samples, fused {fused}. The history is full after {HISTORY_S} s.")
    print("Resident MB:", ", ".join(f"{size:.1f} at {when} s" for when, size in resident_mb.items()))
    return fused == seconds * RATE_HZ


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["GYRODECK_HOME"] = home
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        application = QApplication([])
        sys.exit(0 if measure(int(sys.argv[1]) if sys.argv[1:] else 60) else 1)
