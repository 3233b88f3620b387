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


def baseline(history):
    """How many float64 values the samples and the estimates are, each track with its times."""
    counts = dict.fromkeys(("samples", "estimates"), 0)
    for name in (*STREAM_COLUMNS, "estimates"):
        if track := history.track(name):
            parts = [part for key, part in track.parts.items() if key != "angles"]
            counts["samples" if name in STREAM_COLUMNS else name] += sum(
                each.rows.size for each in (track.t, *parts)
            )
    return counts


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
        print(json.dumps({"peak": peak, **baseline(window.session.history)}))
        window.close()

    timer = QTimer()
    timer.timeout.connect(move)
    timer.start(100)
    return main(["open", path, "--layout", "overview"])


def rows():
    # Imported here, since it brings libraries that the measured process has no use for.
    from tests.benchmarks.speed.timing import at_most, reported

    with tempfile.TemporaryDirectory() as folder:
        write_hour(path := Path(folder) / "hour.csv")
        for stage in STAGES:  # The compiler's own memory is a matter of the first run alone.
            run_stage(stage)
        words = [sys.executable, "-m", __name__, path]
        found = json.loads(subprocess.run(words, stdout=subprocess.PIPE, check=True, timeout=600).stdout)
    samples, estimates = 8 * found["samples"], 8 * found["estimates"]
    work = "Peak memory of the whole process, an hour at 1 kHz in the window"
    yield at_most(work, found["peak"], "its arrays", samples + estimates, 1.5, megabytes)
    counted = f"{megabytes(samples)} of samples, {megabytes(estimates)} of estimates"
    yield reported(
        "The memory row's arrays: every stream and every estimator's output, with their times", counted
    )


def megabytes(size):
    return f"{size / 1e6:.0f} MB"


if __name__ == "__main__":
    sys.exit(open_and_slide(sys.argv[1]))
