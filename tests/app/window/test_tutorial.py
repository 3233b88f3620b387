"""The tutorials, step by step. With GYRODECK_PICTURES set to a folder, it takes their pictures."""

import os
from pathlib import Path

import pytest
from PyQt6.QtTest import QTest

import fusion
import recordings
from app.cli import main
from app.window.run import save_screenshot
from tests.app.driving import PATIENCE_S, click, panel, settle, slide


def picture(window, name):
    if folder := os.environ.get("GYRODECK_PICTURES"):
        window.banner.hide()
        QTest.qWait(1500)
        save_screenshot(window, Path(folder) / f"tutorial-{name}.png")


def test_from_a_drifting_pitch_to_a_profile_and_a_header(qtbot, open_window, tmp_path):
    log, profile, header = (tmp_path / name for name in ("flapper.csv", "flapper.toml", "filters.h"))
    assert main(["simulate", "flapper", "-o", str(log)]) == 0
    window = open_window("pitch")
    window.open_log(log)
    settle(window)
    history = window.session.history
    assert abs(history.value_at("theta_gyr_deg", 119) - history.value_at("ref_theta_deg", 119)) > 30
    picture(window, "drift")

    window.layout_menu.apply("analysis")
    settle(window)
    window.view.show_range(60, 70)
    scores = panel(window, "scores")
    settle(window)
    qtbot.waitUntil(lambda: scores.result is not None and not scores.busy, timeout=1000 * PATIENCE_S)
    window.commands["pin"].trigger()
    assert slide(window, "complementary.f_cut", 3) > 2
    picture(window, "drag")
    window.commands["undo"].trigger()
    window.commands["unpin"].trigger()

    window.commands["whole"].trigger()
    settle(window)
    fit = panel(window, "fit")
    qtbot.waitUntil(lambda: fit.result is not None and not fit.busy, timeout=1000 * PATIENCE_S)
    click(fit.fit_button)
    qtbot.waitUntil(lambda: "held out" in fit.report.toPlainText(), timeout=1000 * PATIENCE_S)
    assert 0.45 < window.session.parameters["complementary.f_cut"] < 0.6
    picture(window, "fit")

    settle(window)
    window.tune_menu.save_profile(profile)
    assert main(["coefficients", "--profile", str(profile), "--rate", "50", "-o", str(header)]) == 0
    assert "gyrodeck_offsets[10]" in header.read_text()

    flight = recordings.read(log)
    before, after = fusion.score(flight), fusion.score(flight, recordings.Profile.load(profile).parameters)
    assert after["theta_cal"].rms_deg < after["theta_est"].rms_deg < before["theta_est"].rms_deg


@pytest.mark.usefixtures("compiler")
def test_from_a_c_filter_to_a_fitted_gain(qtbot, open_window, tmp_path):
    log, source = tmp_path / "flapper.csv", tmp_path / "mine.c"
    assert main(["new-filter", str(source)]) == main(["simulate", "flapper", "-o", str(log)]) == 0
    window = open_window("analysis")
    window.open_log(log)
    window.tune_menu.add_filter(source)
    session = window.session
    qtbot.waitUntil(lambda: "mine_pitch_deg" in session.history.signals(), timeout=1000 * PATIENCE_S)
    settle(window)
    slide(window, "mine.cutoff", 3)
    source.write_text(source.read_text().replace("0.5f * (last_rate + rate)", "rate"))
    qtbot.waitUntil(session.history.has_ghosts, timeout=1000 * PATIENCE_S)
    settle(window)
    click(panel(window, "fit").fit_button)
    qtbot.waitUntil(lambda: 0.3 < session.parameters["mine.cutoff"] < 0.6, timeout=1000 * PATIENCE_S)
    window.view.show_range(60, 65)
    picture(window, "filter")
