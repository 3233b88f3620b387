import subprocess
import sys

import numpy as np
import pytest

from app.cli import main
from app.studies import STUDIES, euler
from app.studies.report import Report, Section, compare
from fusion.pipeline.registry import BUILT_IN


def claims(name, chosen):
    return {claim.subject: claim for claim in STUDIES[name].run(chosen).claims}


@pytest.mark.parametrize(
    ("name", "setting", "expected"),
    [
        ("complementary", "complementary.f_cut=0.45", "θ_est at 0.45 Hz"),
        ("observer", "observer.omega0=100", "100.0000"),
        ("euler", "euler.vertical_band=7", "within 7°"),
    ],
)
def test_a_study_takes_a_setting_and_writes_its_figure(name, setting, expected, tmp_path, capsys):
    assert main(["study", name, "--set", setting, "-o", str(tmp_path / "figure.png")]) == 0
    assert expected in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["oiler"], "The studies are complementary, observer, euler, sideslip"),
        (["sideslip", "-o", "figure.jpg"], "End it in .png"),
        (["sideslip", "-o", "nowhere/figure.png"], "no folder"),
        (["sideslip", "--set", "sideslip.cutoff=0"], "out of range"),
    ],
)
def test_mistakes_are_refused_before_the_work(words, message, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["study", *words]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_a_profile_is_taken_and_what_is_ignored_is_named(tmp_path, capsys):
    profile = tmp_path / "profile.toml"
    profile.write_text("format_version = 1\n[euler]\nvertical_band = 9\n[observer]\nzeta0 = 1\n")
    assert main(["study", "euler", "--profile", str(profile)]) == 0
    printed = capsys.readouterr()
    assert "within 9°" in " ".join(printed.out.split())
    assert "ignores observer.zeta0" in printed.err


def test_matplotlib_waits_for_a_figure_and_needs_no_window(tmp_path):
    script = """
import sys
from app.cli import main
assert main(["study", "euler"]) == 0 and "matplotlib" not in sys.modules
assert main(["study", "euler", "-o", sys.argv[1]]) == 0
assert not {"matplotlib.pyplot", "PyQt6"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "figure.png"], check=True, capture_output=True)


def test_studies_take_real_parameters():
    assert {name for study in STUDIES.values() for name in study.takes} <= BUILT_IN.parameters.keys()


def test_the_fir_lags_ten_samples_and_the_table_improves():
    found = claims("complementary", {})
    assert float(found["Lag of the FIR"].ours.removesuffix(" s")) == pytest.approx(10 / 50, abs=0.002)
    assert [subject for subject, claim in found.items() if not claim.agrees] == ["Lag of the FIR"]


def test_a_table_that_learns_too_fast_disagrees():
    assert not claims("complementary", {"offsets.f_cut": 5.0})["Offset, run 2 to run 7"].agrees


def test_only_the_band_carries_a_loop_past_a_missed_vertical():
    assert all(claim.agrees for claim in claims("euler", {}).values())
    loop = euler.manoeuvres(5.0)["Loop that misses by 2°"]
    assert loop[euler.PUBLISHED].span_deg("pitch") == pytest.approx(2 * 88, abs=0.3)
    assert loop[euler.BANDED].span_deg("pitch") == pytest.approx(360, abs=0.1)
    assert np.max(loop[euler.BANDED].error_deg) <= 2 * 2


def test_tables_line_up_under_a_combining_accent():
    section = Section("Title", ("", "φ̂\n°"), [("a", "1.25"), ("long", "10.50")])
    text = Report("Study", [section], [compare("ω", "0.5", 0.6, 0.1)], [], print).text()
    assert text.splitlines()[3:8] == [
        "            φ̂",
        "            °",
        "  ----  -----",
        "  a      1.25",
        "  long  10.50",
    ]
    assert text.endswith("0.600  DISAGREES")
