"""A user's filter in the window: added, tuned, saved again, crashed, and sent to a board."""

import math
import select
import shutil
import subprocess

import numpy as np
import pytest
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtTest import QTest

import fusion
import recordings
from drivers.links.link import LinkSettings
from drivers.protocols.text import gain_line
from drivers.user_filters import process
from tests.app.driving import PATIENCE_S, panel, settle, slide
from tests.conftest import ROOT
from tests.drivers.mavlink_senders import version_2
from tests.drivers.support import open_terminal

FILTER = """#include "gyrodeck_filter.h"
#include "offset.h"
float gain;
GYRODECK_FILTER(%s, {"gain", &gain, 1, 0, 10});
void gyrodeck_step(const gyrodeck_sample *sample, float *out) {
    while (sample->gyro[0] > 5) gain++;
    out[0] = out[1] = (gain + OFFSET) * 0.017453293f;
}
"""
READER = r"""#include <stdio.h>
#include "gyrodeck.h"
int main(void) {
    static gyrodeck_gain gain;
    for (int byte; (byte = getchar()) != EOF;)
        if (gyrodeck_read_gain(&gain, byte)) printf("%s %.9g\n", gain.name, (double)gain.value);
    return 0;
}
"""


def until(qtbot, window, condition):
    qtbot.waitUntil(lambda: bool(window.refresh(force=True) or condition()), timeout=1000 * PATIENCE_S)


def pitch(window):
    return window.session.history.value_at("mine_pitch_deg", (window.session.history.span() or (0, 0))[1])


def told(window, words):
    return any(words in entry.text for entry in window.messages.entries)


@pytest.fixture
def source(compiler, tmp_path):
    (tmp_path / "offset.h").write_text("#define OFFSET 0\n")
    (tmp_path / "mine.c").write_text(FILTER % "GYRODECK_PITCH")
    return tmp_path / "mine.c"


@pytest.fixture
def board(window):
    board, name = open_terminal()
    with board:
        yield board, name


def rows(first, end, gyro_x=0):
    lines = (f"{row / 100},{gyro_x},0,0,0,0,-9.8\n" for row in range(first, end))
    return ("t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n" * (not first) + "".join(lines)).encode()


def test_it_is_added_tuned_loaded_again_and_removed(qtbot, open_window, flight_log, source, tmp_path):
    window = open_window("analysis")
    session = window.session
    window.open_log(flight_log)
    settle(window)
    window.tune_menu.add_filter(source)
    until(
        qtbot,
        window,
        lambda: pitch(window) == pytest.approx(1) and "mine_pitch" in panel(window, "scores").rows,
    )
    assert window.area.docks["filters"].is_seen()
    gain = slide(window, "mine.gain", 4)
    assert pitch(window) == pytest.approx(gain)
    until(qtbot, window, lambda: panel(window, "fit").parameter_box.currentData() == "mine.gain")

    source.with_name("offset.h").write_text("#define OFFSET 10\n")
    until(qtbot, window, lambda: pitch(window) == pytest.approx(gain + 10))
    settle(window)
    plot = panel(window, "filters").plots["pitch"]
    assert plot.ghosts["mine_pitch_deg"].extent == pytest.approx((gain, gain))
    assert "mine.c before it was saved" in window.area.plot_state.ghosts.describe(["mine_pitch_deg"])

    source.write_text("\n\nnonsense")
    until(qtbot, window, lambda: "mine.c:3" in panel(window, "filters").notice.text())
    assert pitch(window) == pytest.approx(gain + 10)
    source.write_text(FILTER % "GYRODECK_ROLL_PITCH")
    until(qtbot, window, lambda: "roll" in panel(window, "filters").plots)
    assert "mine.c:3" not in panel(window, "filters").notice.text() + window.banner.label.text()

    session.filters.remove("mine")
    settle(window)
    assert "mine_pitch_deg" not in session.history.signals()
    assert "mine.gain" not in panel(window, "sliders").controls
    window.tune_menu.save_profile(tmp_path / "saved.toml")
    assert recordings.Profile.load(tmp_path / "saved.toml").parameters.spare == {"mine.gain": gain}
    assert [
        entry.text for entry in window.messages.entries if entry.level == "error" and ":3" not in entry.text
    ] == []


def test_an_endless_loop_costs_no_sample_and_a_gain_goes_to_the_board(
    qtbot, window, board, source, monkeypatch
):
    monkeypatch.setattr(process, "STEP_PATIENCE_S", 1.5)
    session, (board, name) = window.session, board
    session.source.open_link(LinkSettings(name, allow_send=True))
    board.write(rows(0, 100))
    window.tune_menu.add_filter(source)
    until(qtbot, window, lambda: "mine_pitch_deg" in session.history.signals())
    assert not select.select([board], [], [], 0)[0]
    line = gain_line("mine.gain", gain := slide(window, "mine.gain", 4))
    until(qtbot, window, lambda: told(window, f"Sent: {line}"))
    assert board.read(999).decode().endswith(line + "\n")

    board.write(rows(100, 110, gyro_x=6) + rows(110, 200))
    until(qtbot, window, lambda: "no answer" in panel(window, "filters").notice.text())
    board.write(rows(200, 300))
    until(qtbot, window, lambda: math.isfinite(session.history.value_at("theta_est_deg", 4.5)))
    path = session.recording.status.path
    session.source.close()
    log = recordings.read(path)
    assert len(log.streams["imu"]) == 300
    assert log.markers[-1].note == f"Sent: {line}"
    assert log.parameters_at(math.inf)["mine.gain"] == gain
    assert "mine_pitch_deg" not in fusion.fuse(log, log.parameters_at(math.inf))


@pytest.mark.parametrize("is_mavlink", [False, True])
def test_no_gain_goes_unasked_or_to_mavlink(qtbot, window, board, is_mavlink):
    session, (board, name) = window.session, board
    session.source.open_link(LinkSettings(name, allow_send=is_mavlink))
    link = version_2.MAVLink(None, 1, 1)
    packets = [link.attitude_encode(20 * row, 0, 0, 0, 0, 0, 0).pack(link) for row in range(200)]
    board.write(b"".join(packets) if is_mavlink else rows(0, 100))
    until(qtbot, window, session.history.span)
    slide(window, "complementary.f_cut", 2)
    qtbot.wait(600)
    window.refresh()
    assert told(window, "never sent to a MAVLink") == is_mavlink
    assert not select.select([board], [], [], 0)[0] or b"f_cut" not in board.read(9999)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
def test_the_firmware_header_reads_sound_lines_alone(tmp_path):
    (tmp_path / "main.c").write_text(READER)
    flags = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-fsanitize=undefined,bounds"]
    subprocess.run(["gcc", *flags, "-I", ROOT / "drivers/firmware", "main.c"], cwd=tmp_path, check=True)
    values = [0, 1, -0.55, 1.25e-5, 0.000123456, 4000, 1.234567e12, -3e-30]
    lines = [gain_line("m" * 40 + "." + "g" * 40, value).encode() + b"\n" for value in values]
    short = gain_line("a.b", 0.5).encode()
    damaged = [short[:at] + bytes([short[at] ^ 1]) + short[at + 1 :] + b"\n" for at in range(len(short))]
    junk = np.random.default_rng(0).bytes(5000) + b"$" + b"x" * 600
    ran = subprocess.run([tmp_path / "a.out"], input=b"".join([*damaged, junk, *lines]), capture_output=True)
    assert ran.stderr == b""
    assert [float(line.split()[1]) for line in ran.stdout.splitlines()] == pytest.approx(
        values, rel=1e-6, abs=0
    )
    assert gain_line("mine.gain", 0.5).startswith("$mine.gain=0.5*")


def test_the_analysis_follows_the_slider(qtbot, open_window, flight_log):
    window = open_window("analysis")
    window.open_log(flight_log)
    settle(window)
    for name, value, plot, response in (
        ("observer.omega0", 2, "observer", "observer"),
        ("sideslip.cutoff", 3, "sideslip", "butterworth"),
        ("complementary.f_cut", 1, "pitch", "complementary"),
    ):
        slide(window, name, value)
        window.refresh(force=True)
        assert window.area.docks[plot].is_seen()
        assert panel(window, "spectrum").filter.name == panel(window, "spectrogram").filter.name == response
        assert panel(window, "fit").parameter_box.currentData() == name


def test_a_click_on_a_peak_puts_the_notch_there(qtbot, open_window, tmp_path):
    t = np.arange(8000) / 1000
    shaken = np.column_stack([t, np.sin(math.tau * 137 * t) + 0.3 * np.sin(math.tau * 20 * t), 0 * t])
    np.savetxt(tmp_path / "shaken.csv", shaken, delimiter=",", header="t,gyro_y,accel_x", comments="")
    window = open_window("analysis")
    window.open_log(tmp_path / "shaken.csv")
    spectrum = panel(window, "spectrum")
    spectrum.restore({"signal": "gyro_y"})
    until(qtbot, window, lambda: "Click a peak" in spectrum.summary.text())
    place = QPoint(round(spectrum.chart.x_of(137)) + 4, round(spectrum.chart.box().center().y()))
    QTest.mouseClick(spectrum.chart.viewport(), Qt.MouseButton.LeftButton, pos=place)
    assert window.session.parameters["prefilter.gyro_notch"] == 137
    until(qtbot, window, lambda: "Prefilter delay" in spectrum.summary.text())
    before, after = (stroke.y for stroke in spectrum.chart.drawing.strokes[:2])
    assert (before.max(), after.max()) == pytest.approx(np.degrees([1, 0.3]), rel=0.05)
    assert "0.2 ms" in spectrum.summary.text()  # width / (2π f²)
