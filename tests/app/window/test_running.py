import signal
import subprocess
import sys

import pytest
from PyQt6.QtGui import QImage

from app.session.session import Session
from app.window.run import run_window
from fusion.errors import InputError

SCRIPT = """
import sys
from pathlib import Path
from PyQt6.QtCore import QTimer
from PyQt6.QtWidgets import QApplication
from app.session.session import Session
from app.window.run import run_window

application = QApplication([])
QTimer.singleShot(0, lambda: 1 / 0)
QTimer.singleShot(50, lambda: print("running", flush=True))
sys.exit(run_window(Session(), "link", float(sys.argv[2]), Path(sys.argv[1])))
"""


@pytest.mark.parametrize("ending", [None, signal.SIGINT, signal.SIGTERM])
def test_a_run_outlives_a_fault_and_ends_cleanly_with_its_screenshot(tmp_path, ending):
    if ending and sys.platform == "win32":
        pytest.skip("Windows cannot send this signal to one process")
    picture = tmp_path / "window.png"
    command = [sys.executable, "-c", SCRIPT, picture, "250" if ending else "0.2"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        if ending:
            assert process.stdout.readline() == "running\n"
            process.send_signal(ending)
        _, errors = process.communicate(timeout=200)
    assert process.returncode == 0, errors
    assert "ZeroDivisionError" in errors
    assert QImage(str(picture)).width() >= 640


def test_bad_arguments_are_refused_before_anything_is_shown(run):
    with pytest.raises(InputError, match=r"no layout named 'pich'.*pitch"):
        run_window(Session(), "pich", 0, None)
    status, _, errors = run("demo", "--screenshot", "absent/window.png")
    assert status == 2
    assert "there is no folder" in errors
