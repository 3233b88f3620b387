import json
import socket
import sys
from pathlib import Path

import pytest

import fusion
import recordings
from app.cli import main
from app.commands import workers

F_CUT = "complementary.f_cut"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("logs") / "flapper.csv")
    assert main(["simulate", "flapper", "--seconds", "20", "-o", path]) == 0
    return path


def printed(capsys, *words):
    assert main([*map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_profile_keeps_the_rest_and_scores_as_promised(log, tmp_path, capsys):
    given, made = tmp_path / "given.toml", tmp_path / "made.toml"
    given.write_text('[observer]\nzeta0 = 0.9\n[read]\naxes = "x,y,z"\n')
    result = printed(capsys, "tune", log, "--only", F_CUT, "--profile", given, "-o", made)
    profile = recordings.Profile.load(made)
    assert profile.parameters.differences(fusion.Parameters()) == result["parameters"] | {
        "observer.zeta0": 0.9
    }
    assert profile.options.axes == "x,y,z"
    scores = printed(capsys, "score", log, "--profile", made)["scores"]
    assert scores["theta_est"]["rms_deg"] == pytest.approx(result["fits"][0]["after"])


def test_a_warning_names_its_log_among_several(log, tmp_path, capsys):
    (cut := tmp_path / "cut.csv").write_bytes(Path(log).read_bytes()[:-30])
    assert main(["tune", log, str(cut), "--only", F_CUT]) == 0
    assert f"warning: {cut}: " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("tune --only complementary.fcut", "Did you mean complementary.f_cut"),
        ("tune --only offsets.table", "not one number"),
        ("tune --only sideslip.latency", "has no eas"),
        ("tune --start 500", "nothing to fit"),
        ("tune -o LOG", "also an input"),
        ("score --start 9 --end 3", "must come before"),
        ("score --start 500", "no estimate"),
    ],
)
def test_a_mistake_gets_a_message(log, capsys, words, message):
    assert main([*(log if word == "LOG" else word for word in words.split()), log]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.usefixtures("compiler")
def test_a_cluster_agrees_with_the_local_cores(log, capsys, tmp_path):
    distributed = pytest.importorskip("distributed")
    source = tmp_path / "mine.c"
    assert main(["new-filter", str(source)]) == 0
    capsys.readouterr()
    words = ["tune", log, log, "--filter", str(source), "--only", f"{F_CUT},mine.cutoff"]
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert printed(capsys, *words, "--scheduler", cluster.scheduler_address) == printed(capsys, *words)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0


def test_an_unreachable_scheduler_gets_a_message(log, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(workers, "_PATIENCE_S", 0.3)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert main(["tune", log, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"]) == 2
    assert "Cannot reach" in capsys.readouterr().err


def test_a_missing_dask_gets_a_message(log, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(["tune", log, "--scheduler", "unused"]) == 2
    assert "`cluster` extra" in capsys.readouterr().err


@pytest.mark.parametrize("words", ["score", "score --end 20", "tune --end 20"])
def test_times_from_1970_are_shown_in_full(tmp_path, capsys, words):
    path = tmp_path / "dated.csv"
    rows = (f"{1_800_000_000 + row / 10:.1f},0,0,0,0,0,-9.8\n" for row in range(101))
    path.write_text("t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z\n" + "".join(rows))
    main([*words.split(), str(path)])
    assert " s to 1800000010 s" in "".join(capsys.readouterr())
