import json
import math
import threading
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

import recordings
from app.session.export import Export
from app.session.fusion_run import FusionRun
from app.session.history import ESTIMATES, History
from app.session.mailbox import LogRequest
from app.session.offset_tables import OffsetTable
from app.session.signals import MEASURED
from fusion import Parameters, fuse
from fusion.pipeline.registry import BUILT_IN
from tests.app.session.test_history import TOUR, feed, finish
from tests.fusion.made import flown

LONG = flown("tour", 70, 1000)  # It is fused in three slices.
FLAPPER = flown("flapper", 70)
MOVED = {"complementary.f_cut": 2.0}


def show(session, log):
    session.source.show_log(LogRequest(Path(f"{id(log)}.csv"), session.source.options), log)


def assert_estimates(path, parameters):
    table, expected = np.genfromtxt(path, delimiter=",", names=True), fuse(LONG, parameters)
    for name in table.dtype.names:
        np.testing.assert_allclose(table[name], expected[name][65_000:66_001], 1e-9, 1e-12, err_msg=name)


@pytest.mark.parametrize("stage", ["loading", "fusing again", "settled"])
def test_an_export_keeps_its_log_and_parameters_when_others_follow_at_once(new_session, tmp_path, stage):
    session = new_session()
    with session.fusion.changed:  # The fusion gets no turn, except while we wait for it.
        show(session, LONG)
        assert stage == "loading" or session.fusion.wait_idle(60)
        session.fusion.change(MOVED)
        assert stage != "settled" or session.fusion.wait_idle(60)
        export = Export(session, 65, 66)
        session.fusion.change({"complementary.f_cut": 0.1})
        show(session, FLAPPER)
    assert session.wait_idle(60)
    for name in ("estimates.csv", "samples.csv", "both.mcap"):
        export.write(tmp_path / name, estimates=name == "estimates.csv")

    assert_estimates(tmp_path / "estimates.csv", MOVED)
    imu = LONG.streams["imu"].between(65, 66)
    np.testing.assert_allclose(recordings.read(tmp_path / "samples.csv").streams["imu"].values, imu.values)
    with (tmp_path / "both.mcap").open("rb") as stream:
        rows = [json.loads(each.data) for _, _, each in make_reader(stream).iter_messages(["estimates"])]
    expected = fuse(LONG, MOVED)["theta_est_deg"][65_000:66_001]
    np.testing.assert_allclose([row["theta_est_deg"] for row in rows], expected, 1e-9)


def test_an_export_has_the_new_parameters_however_long_the_rerun_takes(new_session, tmp_path):
    session, released = new_session(), threading.Event()
    show(session, LONG)
    assert session.wait_idle(60)
    with session.fusion.changed:
        session.fusion.change(MOVED)
        export = Export(session, 65, 66)
        session.fusion.order(released.wait)
    try:
        export.write(tmp_path / "out.csv", estimates=True)
        assert session.fusion.run.busy
    finally:
        released.set()
    assert_estimates(tmp_path / "out.csv", MOVED)


def test_a_links_replay_equals_its_rerun_after_the_history_has_moved_on():
    history = History(MEASURED | BUILT_IN.outputs)
    run = FusionRun(history, Parameters(), 4.0, None)
    for second in range(10):
        feed(run, TOUR, second, second + 1)
        if second == 7:
            run.reload_table()
    run.retune(Parameters(MOVED | {"offsets.table": [0.5] * 10}))
    replay = run.replay()
    finish(run)
    shown = {name: part.rows.copy() for name, part in history.track(ESTIMATES).parts.items()}
    for second in range(10, 20):
        feed(run, TOUR, second, second + 1)
    blocks = list(replay)
    for name, values in shown.items():
        np.testing.assert_array_equal(np.concatenate([block.outputs[name] for block in blocks]), values)


def test_a_table_saved_during_a_rerun_is_the_one_that_the_new_parameters_learn(new_session, tmp_path):
    session = new_session()
    show(session, FLAPPER)
    assert session.wait_idle(60)
    before = session.offsets.table().offsets_deg_s
    for factor, save in ((3, session.offsets.save), (0.5, session.profile.save)):
        session.fusion.change({"offsets.f_cut": factor * Parameters()["offsets.f_cut"]})
        save(tmp_path / "saved.toml")
        assert session.wait_idle(60)
        saved = OffsetTable.load(tmp_path / "saved.toml").offsets_deg_s
        assert saved == pytest.approx(session.offsets.table().offsets_deg_s)
        assert math.dist(saved, before) > 1e-3
