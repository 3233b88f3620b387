"""A first start, on which the estimators come one by one."""

import math
import os
import subprocess
import sys
import threading

import numpy as np

import fusion
import recordings
from app.session import warm_up
from app.session.session import Session
from tests.app.driving import PATIENCE_S
from tests.app.waiting import GYRODECK


def test_the_first_curves_do_not_wait_for_the_rest_which_then_catch_up(qtbot, monkeypatch, flight_log):
    run_stage, may_go_on = warm_up.run_stage, threading.Event()

    def slow_stage(stage):
        if stage == "attitude":
            threading.current_thread()._note_miss()
            may_go_on.wait(PATIENCE_S)
        run_stage(stage)

    monkeypatch.setattr(warm_up, "run_stage", slow_stage)
    monkeypatch.setattr(warm_up, "_start_compiler", lambda: None)
    session = Session()
    session.start()
    try:
        session.source.open_log(flight_log)
        qtbot.waitUntil(
            lambda: session.poll() or "theta_est_deg" in session.history.signals(), timeout=PATIENCE_S * 1000
        )
        assert "pitch_deg" not in session.history.signals()
        assert "“Attitude”" in session.status.text
        assert 0 < session.status.progress < 1
        may_go_on.set()
        assert session.wait_idle(PATIENCE_S)
        whole = fusion.fuse(recordings.read(flight_log))
        for name in ("theta_est_deg", "obs_roll_deg", "pitch_deg", "beta_fb_deg"):
            np.testing.assert_array_equal(session.history.series(name, 0, math.inf)[1], whole[name])
    finally:
        may_go_on.set()
        session.close()


def test_the_compiling_process_tells_each_stage_and_ignores_the_users_own_app_folder(
    session, tmp_path, monkeypatch
):
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    assert tuple(warm_up._start_compiler().communicate()[0].split()) == warm_up.STAGES[1:]


def test_a_command_says_that_it_is_compiling_only_when_it_is(flight_log, tmp_path):
    environment = os.environ | {"GYRODECK_QUIET": "", "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    words = [GYRODECK, "convert", flight_log, "-o", tmp_path / "out.csv"]
    said = [subprocess.run(words, env=environment, capture_output=True, check=True).stderr for _ in range(2)]
    assert [each.count(b"Compiling") for each in said] == [1, 0]
