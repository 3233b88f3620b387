"""An estimator that joins the registry needs nothing else."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import fusion
from app.session.mailbox import LogRequest
from app.session.session import Session
from drivers.options import ReadOptions
from fusion.pipeline.registry import BUILT_IN
from recordings import Profile
from tests.app.driving import PATIENCE_S, panel, settle
from tests.app.toy import Toy

PARAMETERS = fusion.Parameters(registry=BUILT_IN.extended(Toy))
NOD_HZ, NOD_DEG, SHAKE_HZ, SHAKE_DEG = 0.2, 5.0, 10.0, 10.0


@pytest.fixture
def session():
    session = Session(PARAMETERS)
    session.start()
    yield session
    session.close()


@pytest.fixture(scope="module")
def log():
    t = np.arange(6000) / 200
    pitch = np.radians(NOD_DEG) * np.sin(math.tau * NOD_HZ * t)
    felt, zero = pitch + np.radians(SHAKE_DEG) * np.sin(math.tau * SHAKE_HZ * t), np.zeros(len(t))
    imu = np.column_stack([zero, np.gradient(pitch, t), zero, 9.80665 * np.sin(felt), zero, zero - 9.80665])
    truth = np.column_stack([np.cos(pitch / 2), zero, np.sin(pitch / 2), zero])
    columns = fusion.samples.STREAM_COLUMNS
    return fusion.Log(
        {name: fusion.Table(t, rows, columns[name]) for name, rows in [("imu", imu), ("reference", truth)]}
    )


def error_deg(cutoff_hz):
    """The lag misses some of the nod, and lets some of the shake through."""
    missed, passed = NOD_HZ / np.hypot(NOD_HZ, cutoff_hz), cutoff_hz / np.hypot(SHAKE_HZ, cutoff_hz)
    return np.hypot(NOD_DEG * missed, SHAKE_DEG * passed) / math.sqrt(2)


def test_it_is_fused_scored_and_tuned(log):
    assert np.isfinite(fusion.fuse(log, PARAMETERS)["toy_pitch_deg"]).all()
    score = fusion.score(log, PARAMETERS.replace({"toy.cutoff": 0.5}))["toy_pitch"]
    assert (score.estimator, score.rms_deg) == ("toy", pytest.approx(error_deg(0.5), rel=0.02))
    cutoffs = np.geomspace(0.1, 10.0, 500)
    best = cutoffs[np.argmin(error_deg(cutoffs))]
    assert fusion.tune(log, PARAMETERS, only=["toy.cutoff"]).values == {
        "toy.cutoff": pytest.approx(best, rel=0.06)
    }
    assert "toy_pitch_deg" not in fusion.fuse(log)


def test_it_is_plotted_in_its_colour_and_follows_its_slider(log, session, open_window, qtbot):
    assert session.wait_idle(PATIENCE_S)
    window = open_window("overview")
    session.source.show_log(LogRequest(Path("nod"), ReadOptions()), log)
    settle(window)
    panel(window, "pitch").add_signals("pitch", ["toy_pitch_deg"])
    session.fusion.change({"toy.cutoff": 50.0})
    settle(window)
    plot = panel(window, "pitch").plots["pitch"]
    assert plot.curves["toy_pitch_deg"].extent[1] == pytest.approx(NOD_DEG + SHAKE_DEG, rel=0.05)
    assert plot.entries["toy_pitch_deg"].pen.color().name() == window.context.theme.hues["red"]
    window.layout_menu.apply("analysis")
    settle(window)
    qtbot.waitUntil(lambda: "toy_pitch" in panel(window, "scores").rows, timeout=1000 * PATIENCE_S)
    assert panel(window, "spectrum").filter_box.findData("toy") >= 0


def test_it_goes_into_profiles_and_to_workers(tmp_path):
    Profile(PARAMETERS.replace({"toy.cutoff": 3.0})).save(tmp_path / "toy.toml")
    assert Profile.load(tmp_path / "toy.toml", registry=PARAMETERS.registry).parameters["toy.cutoff"] == 3.0
    assert pickle.loads(pickle.dumps(PARAMETERS)).registry.estimators["toy"] is Toy  # noqa: S301


def test_a_name_that_is_taken_is_refused():
    with pytest.raises(fusion.InputError, match="'toy' is declared twice"):
        PARAMETERS.registry.extended(Toy)
