"""Hours of 1 kHz data, as fast as they are taken, through a TCP link, the recorder and the open window.

python -m tests.benchmarks.soak [HOURS]

The recording takes about 0.2 GB an hour in the temporary folder, and is deleted at the end.
"""

import hashlib
import itertools
import logging.handlers
import multiprocessing
import os
import socket
import statistics
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from unittest import mock

import psutil
from PyQt6.QtWidgets import QApplication

from app.panels.pitch import PitchPanel
from app.session.history import ESTIMATES
from app.session.session import DEFAULT_HISTORY_S, Session
from app.window.main_window import MainWindow
from drivers.links.link import LinkSettings
from drivers.protocols import make_encoder
from drivers.tally import Mishap
from drivers.vehicles import simulate
from fusion.estimators.observer import Observer
from fusion.samples import Table
from layouts.library import PRESET_NAMES
from recordings.recorder.replay import read_entries
from tests.app.driving import drag, panel
from tests.benchmarks.live_window import spin

RATE_HZ = 1000
WRAP_S = 2**32 / 1e6
BOOTS, REPLUGS, DAMAGE_PERIOD_S = 4, 24, 10
# The sender waits while it is this far ahead of the fusion.
LEAD_S = 30
MOST_GROWTH = 0.03
STALL_S = 120


def fly(server, seconds, fused, report):
    """The vehicle, a second at a time. Its first boot starts just short of the clock's wrap."""
    flight = itertools.cycle(simulate("tour", RATE_HZ, seconds=90))
    encoder, digest, sent, clock_s = make_encoder("binary"), hashlib.sha256(), Counter(), int(WRAP_S) - 5
    link = server.accept()[0]
    for second, table in zip(range(seconds), flight, strict=False):
        if second and second % -(-seconds // BOOTS) == 0:
            encoder, clock_s = make_encoder("binary"), 0
            sent["reboots"] += 1
        t = table.t - table.t[0] + clock_s
        sent["wraps"] += int(t[-1] // WRAP_S - max(0, t[0] - 1 / RATE_HZ) // WRAP_S)
        clock_s += 1
        data = bytearray(b"".join(encoder.encode(Table(t, table.values, table.columns))))
        sent["packets"] += data.count(0) // 2
        if second % DAMAGE_PERIOD_S == 3:
            data[20] = data[20] % 255 + 1  # Within the first frame, which is the IMU's.
            sent["damaged"] += 1
        unplug = sent["replugs"] < REPLUGS * second // max(1, seconds - 2)
        if unplug:
            data += data[:17]  # The cable comes out in the middle of a frame.
        while second * RATE_HZ - sent["damaged"] - fused.value > LEAD_S * RATE_HZ:
            time.sleep(0.005)
        link.sendall(data)
        digest.update(data)
        sent["bytes"] += len(data)
        if unplug and second < seconds - 1:
            link.close()
            link = server.accept()[0]
            sent["replugs"] += 1
    report.send((sent, digest.hexdigest()))
    report.recv()  # Hanging up sooner would be one more replug.


def use(window, done):
    """What a restless user does, an act at each step."""
    sliders = itertools.cycle(panel(window, "sliders").controls.values())
    shares = itertools.cycle((0.35, 0.65))
    for layout in itertools.cycle(PRESET_NAMES):
        window.layout_menu.apply(layout)
        window.commands["whole" if done["layout changes"] % 3 else "follow"].trigger()
        done["layout changes"] += 1
        yield
        slider, before = next(sliders).slider, window.session.parameters
        start, end = slider.rect().center(), slider.rect().center()
        end.setX(round(next(shares) * slider.width()))
        drag(slider, start, end)
        done["slider drags"] += window.session.parameters != before
        yield


def failing(place):
    """Not a mock, which would keep every block that it was called with, and show as the window's memory."""

    def fail(*_):
        raise RuntimeError(f"injected into {place}")

    return fail


def inject_faults(window, wait):
    """Break an estimator and a panel for a while. Gives what must hold, by name."""
    session, log = window.session, logging.handlers.BufferingHandler(1000)
    logging.getLogger().addHandler(log)
    window.layout_menu.apply("overview")
    other = panel(window, "sliders")
    with (
        mock.patch.object(Observer, "update", failing("an estimator")),
        mock.patch.object(PitchPanel, "refresh", failing("a panel")),
        mock.patch.object(other, "refresh", wraps=other.refresh) as redrawn,
    ):
        wait(0.5)
        redrawn.reset_mock()
        from_s, size_bytes = session.history.span()[1], session.recording.status.size_bytes
        wait(1.5)
        rest, broken = (newest(session, name) for name in ("theta_est_deg", "obs_roll_deg"))
        went_on = session.history.span()[1] > from_s and rest == rest and broken != broken and redrawn.called
        recorded = session.recording.status.active and session.recording.status.size_bytes > size_bytes
    logging.getLogger().removeHandler(log)
    shown = " ".join(entry.text for entry in window.messages.entries if entry.level == "error")
    logged = " ".join(str(record.exc_info[1]) for record in log.buffer if record.exc_info)
    return {
        "Both injected exceptions were shown and logged": all(
            f"injected into {place}" in text
            for place in ("an estimator", "a panel")
            for text in (shown, logged)
        ),
        "The other estimators, another panel and the recording went on": went_on and recorded,
    }


def newest(session, signal):
    with session.history.lock:
        return session.history.value_at(signal, session.history.track(ESTIMATES).t.rows[-1])


def recorded_digest(path):
    digest, size, losses = hashlib.sha256(), 0, 0
    with path.open("rb") as file:
        for entry in read_entries(path.name, iter(partial(file.read, 1 << 22), b"")):
            if isinstance(entry, dict):
                losses += entry["event"] == "loss"
                continue
            for chunk in entry:
                digest.update(chunk.data)
                size += len(chunk.data)
    return digest.hexdigest(), size, losses


def resources():
    process = psutil.Process()
    handles = process.num_handles() if sys.platform == "win32" else process.num_fds()
    return process.memory_info().rss / 1e6, process.num_threads(), handles


def judge_resources(readings):
    """Medians of each eighth of the run. The history is full after the first, and the third is the base."""
    eighths = [[row[1:] for row in readings if min(7, int(8 * row[0])) == part] for part in range(8)]
    if not all(eighths):
        return {"The run was long enough to judge memory, threads and handles": False}
    checks = {}
    for index, (name, growth) in enumerate(
        [("Resident MB", MOST_GROWTH), ("Threads", 0), ("File handles", 0)]
    ):
        medians = [statistics.median_high(row[index] for row in rows) for rows in eighths]
        listed = ", ".join(f"{median:.0f}" for median in medians)
        checks[f"{name} by eighths: {listed}"] = max(medians[-2:]) <= (1 + growth) * medians[2]
    return checks


def soak(seconds):
    session = Session(history_s=min(DEFAULT_HISTORY_S, seconds / 10))
    window = MainWindow(session, "overview")
    errors = []
    window.messages.added.connect(lambda level, text: errors.append(text) if level == "error" else None)
    sys.excepthook = lambda _kind, error, _traceback: window.messages.add_fault("the window", error)
    window.resize(1600, 900)
    window.show()
    session.start()
    session.wait_idle(300)

    context = multiprocessing.get_context("spawn")
    fused, (report, far_report) = context.Value("q", lock=False), context.Pipe()
    server = socket.create_server(("127.0.0.1", 0))
    sender = context.Process(target=fly, args=(server, seconds, fused, far_report), daemon=True)
    sender.start()
    session.source.open_link(LinkSettings(f"tcp:127.0.0.1:{server.getsockname()[1]}"))
    path, started_s, moved_s = session.recording.status.path, time.monotonic(), time.monotonic()

    def wait(wall_s):
        nonlocal moved_s
        until_s = time.monotonic() + wall_s
        while time.monotonic() < until_s:
            spin(0.05)
            if (rows := session.history.ends().get(ESTIMATES, 0)) > fused.value:
                fused.value, moved_s = rows, time.monotonic()

    done, readings, checks = Counter(), [], {}
    for _ in use(window, done):
        wait(0.5)
        share = fused.value / (seconds * RATE_HZ)
        readings.append((share, *resources()))
        if len(readings) % 40 == 0:
            print(f"{share:.0%}: {readings[-1][1]:.0f} MB", file=sys.stderr, flush=True)
        if share > 0.15 and not checks:
            checks = inject_faults(window, wait)
        if not sender.is_alive() or time.monotonic() - moved_s > STALL_S:
            return {f"The data stopped at {share:.0%}": False}
        if report.poll():
            break
    sent, digest = report.recv()
    sound = sent["packets"] - sent["damaged"]
    while session.source.link_health().counters["packets"] < sound and time.monotonic() - moved_s < 10:
        wait(0.1)
    counters = session.source.link_health().counters
    session.source.close()
    session.wait_idle(STALL_S)
    taken_s, rows = time.monotonic() - started_s, session.history.ends()[ESTIMATES]
    recovered = newest(session, "obs_roll_deg")
    window.refresh()
    session.close()
    report.send("done")
    server.close()

    print(
        f"{seconds / 3600:g} h at {RATE_HZ} Hz in {taken_s:.0f} s, {seconds / taken_s:.0f} times real time."
    )
    print(", ".join(f"{count} {name}" for name, count in (sent + done).items()) + ".")
    kept_digest, kept_bytes, losses = recorded_digest(path)
    seen = [counters.get(name, 0) for name in ("reconnects", Mishap.REBOOT.label, Mishap.WRAP.label)]
    unexpected = [text for text in errors if "injected" not in text]
    return {
        **judge_resources(readings),
        f"Recorded {kept_bytes} bytes, with the sender's SHA-256": kept_digest == digest and not losses,
        f"Decoded {counters['packets']} of {sound} sound packets": counters["packets"] == sound,
        f"Fused {rows} IMU samples, all the sound ones": rows == seconds * RATE_HZ - sent["damaged"],
        f"Counted replugs, reboots and wraps: {seen}": seen
        == [sent["replugs"], sent["reboots"], sent["wraps"]],
        "Sliders moved": done["slider drags"] > 0,
        **(checks or {"Exceptions were injected": False}),
        "The broken estimator came back": recovered == recovered,
        f"No other error was shown {' '.join(unexpected)}": not unexpected,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["GYRODECK_HOME"] = home
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        application = QApplication([])
        results = soak(round(3600 * float(sys.argv[1] if sys.argv[1:] else 8)))
        for claim, holds in results.items():
            print("ok    " if holds else "FAILED", claim)
        sys.exit(0 if all(results.values()) else 1)
