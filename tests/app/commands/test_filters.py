"""`new-filter` and `--filter`, and what is stored of a filter."""

import json
import tomllib
from pathlib import Path

import pytest

import fusion
from recordings import Profile


@pytest.mark.usefixtures("compiler")
def test_from_a_new_filter_to_a_profile_that_opens_without_it(run):
    assert run("new-filter", "complementary2.c")[0] == 0
    assert run("new-filter", "complementary2.c")[0] == 2
    run("simulate", "flapper", "--seconds", 30, "-o", "flight.csv")
    own = ("--filter", "complementary2.c")
    scores = json.loads(run("score", "flight.csv", "--json", *own)[1])["scores"]
    assert scores["complementary2_pitch"]["rms_deg"] == pytest.approx(
        scores["theta_est"]["rms_deg"], rel=1e-3
    )
    cutoff = json.loads(run("tune", "flight.csv", "--json", "-o", "p.toml", *own)[1])["parameters"][
        "complementary2.cutoff"
    ]
    assert f"complementary2.cutoff = {cutoff:g} Hz" in run("parameters", "--profile", "p.toml", *own)[1]

    Path("complementary2.c").write_text("#error It must not be compiled.")
    status, _, errors = run("tune", "flight.csv", "--profile", "p.toml", "-o", "again.toml")
    assert (status, errors.count("No filter complementary2 is loaded")) == (0, 1)
    assert tomllib.loads(Path("again.toml").read_text())["complementary2"] == {"cutoff": cutoff}
    header = run("coefficients", "--rate", 100, "--profile", "again.toml")[1]
    assert f"GYRODECK_FILTER_COMPLEMENTARY2_CUTOFF ({cutoff:.3f}"[:-1] in header
    status, _, errors = run("fuse", "flight.csv", "-o", "out.csv", *own)
    assert status == 2
    assert "complementary2.c:1:2: error" in errors


def test_a_table_written_by_hand_is_kept_unless_it_is_a_misspelt_one_of_ours(tmp_path):
    (path := tmp_path / "p.toml").write_text("[mine]\ngain = 2\nother = '0.5'\n")
    Profile.load(path).save(path)
    assert tomllib.loads(path.read_text())["mine"] == {"gain": 2, "other": 0.5}
    for text in ("[complementry]\nf_cut = 1", "[complementary]\ncutoff = 1", "[mine]\nfile = 'mine.py'"):
        path.write_text(text)
        with pytest.raises(fusion.InputError, match="There is no key"):
            Profile.load(path)
