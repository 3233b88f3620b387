"""A first start, on which the estimators come one by one."""

import gc
import math
import os
import subprocess
import sys
import threading

import numpy as np
import pytest

import fusion
import recordings
from app.session import warm_up
from app.session.fusion_run import FusionRun
from app.session.history import History
from app.session.session import Session
from drivers.links.decoder import Decoder
from drivers.options import ReadOptions
from drivers.protocols import make_encoder
from drivers.transports import Chunk
from drivers.vehicles import simulate
from fusion import kernels
from fusion.samples import Table, concatenate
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
        qtbot.waitUntil(lambda: "“Attitude”" in session.status.text, timeout=PATIENCE_S * 1000)
        assert "pitch_deg" not in session.history.signals()
        assert 0 < session.status.progress < 1
        may_go_on.set()
        assert session.wait_idle(PATIENCE_S)
        whole = fusion.fuse(recordings.read(flight_log))
        for name in ("theta_est_deg", "obs_roll_deg", "pitch_deg", "beta_fb_deg"):
            np.testing.assert_array_equal(session.history.series(name, 0, math.inf)[1], whole[name])
    finally:
        may_go_on.set()
        session.close()


def test_on_a_first_start_a_link_is_fused_before_its_kernels_are_compiled(tmp_path):
    code = """
import time
from app.session.session import Session
from fusion.estimators import complementary
session = Session()
session.start()
session.source.open_demo("tour")
while "theta_est_deg" not in session.history.signals():
    time.sleep(0.02)
session.close()
print(len(complementary._run._compiled.signatures), session.mailbox.take())
"""
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert subprocess.run([sys.executable, "-c", code], env=cold, capture_output=True).stdout.split() == [
        b"0",
        b"[]",
    ]


def hostile_flight():
    """As text, with gaps, a reboot, a frozen and a clipped gyro, and cells that cannot be true."""
    table, chance = concatenate(list(simulate("tour", 100, seconds=12))), np.random.default_rng(0)
    t, values = table.t.copy(), table.values.copy()
    t[300:] += 2.0
    t[1000:] -= 9.0
    t[[150, 420]] = 1e7, 0.5
    values[500:560, :6] = values[500, :6]
    values[700:720, 1] = np.radians(250.0)
    spoiled = chance.random(values.shape) < 0.02
    spoiled[480:740] = False
    values[spoiled] = chance.choice(
        [np.nan, np.inf, -np.inf, 0.0, 1e300, -1e-320, 1e19, 255.0], spoiled.sum()
    )
    return make_encoder("text").encode(Table(t, values, table.columns))


@pytest.mark.parametrize(
    "changes", [{}, {"sensor.gyro_zero_time": 1.0, "sensor.mounting": (10.0, 20.0, 30.0)}]
)
def test_early_kernels_give_the_same_interpreted_as_compiled(monkeypatch, changes):
    def results():
        packets, decoder, history = hostile_flight(), Decoder("text", ReadOptions()), History({})
        run = FusionRun(history, fusion.Parameters().replace(changes), math.inf, None)
        for first in range(0, len(packets), 20):
            batch = decoder.feed([Chunk(packet, 0.0) for packet in packets[first : first + 20]])
            run.feed(batch.samples, batch.until)
        curves = {name: history.series(name, -math.inf, math.inf) for name in history.signals()}
        lines = {name: history.envelope(name, *history.span(), 30) for name in curves}
        return packets, curves, lines

    compiled, call, interpreted = results(), kernels._Kernel.__call__, set()

    def interpret(kernel, *arguments):
        if not kernel._early:
            return call(kernel, *arguments)
        interpreted.add(kernel)
        return kernel.interpret(*arguments)

    monkeypatch.setattr(kernels._Kernel, "__call__", interpret)
    np.testing.assert_equal(results(), compiled)
    early = {each for each in gc.get_objects() if type(each) is kernels._Kernel and each._early}
    spared = {"_count_doubtful"} if changes else {"_zero_at_start", "_mix"}
    assert {each.__name__ for each in early - interpreted} == spared


def test_the_compiling_process_tells_each_stage_and_ignores_the_users_own_app_folder(
    session, tmp_path, monkeypatch
):
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").write_text("raise SystemExit")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each])
    assert tuple(warm_up._start_compiler().communicate()[0].split()) == tuple(
        fusion.Parameters().registry.estimators
    )


def test_a_command_says_that_it_is_compiling_only_when_it_is(flight_log, tmp_path):
    environment = os.environ | {"GYRODECK_QUIET": "", "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    words = [GYRODECK, "convert", flight_log, "-o", tmp_path / "out.csv"]
    said = [subprocess.run(words, env=environment, capture_output=True, check=True).stderr for _ in range(2)]
    assert [each.count(b"Compiling") for each in said] == [1, 0]
