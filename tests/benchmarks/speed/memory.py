"""The peak memory of `gyrodeck open` on an hour at 1 kHz, with each main slider moved. Needs Unix."""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from app.session.warm_up import STAGES, run_stage
from drivers.vehicles import simulate
from fusion.samples import STREAM_COLUMNS, Table, concatenate
from recordings.export.tables import write_table

MINUTES = 60
RATE_HZ = 1000


def write_hour(path):
    """One simulated minute over and over, since what the values are makes no odds to memory."""
    minute = concatenate(list(simulate("tour", RATE_HZ, 0, 60)))
    write_table(path, (Table(minute.t + 60 * n, minute.values, minute.columns) for n in range(MINUTES)))


def array_bytes(history):
    """Of the samples and the estimates, each track with its times."""
    tracks = filter(None, map(history.track, (*STREAM_COLUMNS, "estimates")))
    return sum(
        array.rows.nbytes
        for track in tracks
        for array in (track.t, *(part for key, part in track.parts.items() if key != "angles"))
    )


def open_and_slide(path):
    from PyQt6.QtCore import QTimer
    from PyQt6.QtWidgets import QApplication

    from app.cli import main
    from app.window.main_window import MainWindow

    application, moves = QApplication([]), [0, 0, 1, 1, 2, 2]

    def move():
        (window,) = (each for each in application.topLevelWidgets() if isinstance(each, MainWindow))
        if window.session.source.log is None or not window.session.wait_idle(0):
            return
        window.refresh(force=True)
        if moves:
            slider = list(window.area.docks["sliders"].panel.controls.values())[moves.pop()].slider
            slider.setValue(slider.value() + 5)
            return
        timer.stop()
        assert window.session.history.ends()["estimates"] == MINUTES * 60 * RATE_HZ
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(json.dumps({"peak": peak, "arrays": array_bytes(window.session.history)}))
        window.close()

    timer = QTimer()
    timer.timeout.connect(move)
    timer.start(100)
    return main(["open", path, "--layout", "overview"])


def rows():
    # Imported here, since it brings libraries that the measured process has no use for.
    from tests.benchmarks.speed.timing import at_most

    with tempfile.TemporaryDirectory() as folder:
        write_hour(path := Path(folder) / "hour.csv")
        for stage in STAGES:  # The compiler's own memory is a matter of the first run alone.
            run_stage(stage)
        words = [sys.executable, "-m", __name__, path]
        found = json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True, timeout=600).stdout)
    work = "Peak memory of the whole process, an hour at 1 kHz in the window"
    yield at_most(work, found["peak"], "its arrays", found["arrays"], 2, megabytes)


def megabytes(size):
    return f"{size / 1e6:.0f} MB"


if __name__ == "__main__":
    sys.exit(open_and_slide(sys.argv[1]))
