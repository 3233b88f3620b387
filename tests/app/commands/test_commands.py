import json
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from mcap.reader import make_reader

import fusion
import recordings
from app.session.offset_tables import OffsetTable
from recordings.profiles import Profile
from tests.paths import FIXTURES

HEADER = (
    "t theta_gyr_deg theta_acc_deg theta_est_deg theta_cal_deg offset_row offset_deg_s obs_roll_deg "
    "obs_pitch_deg obs_bias_p_deg_s obs_bias_q_deg_s att_q_w att_q_x att_q_y att_q_z "
    "roll_deg pitch_deg yaw_deg "
    "beta_m_deg beta_a_deg beta_b1_deg beta_b2_deg beta_fb_deg alpha_fb_deg wind_n wind_e wind_d"
)


@pytest.fixture
def log(run):
    assert run("simulate", "flapper", "--seconds", 4, "-o", "log.csv")[0] == 0
    return Path("log.csv")


def test_fuse_writes_what_python_gives_with_set_over_the_profile(run, log):
    Path("p.toml").write_text("[complementary]\nf_cut = 2\n[observer]\nomega0 = 3\n")
    status, _, errors = run("fuse", log, "-o", "out.csv", "--profile", "p.toml", "--set", "observer.omega0=1")
    assert status == 0
    assert "Sideslip did not run. Needs beta" in errors
    written = np.genfromtxt("out.csv", delimiter=",", names=True)
    assert " ".join(written.dtype.names) == HEADER
    expected = fusion.fuse(recordings.read(log), {"complementary.f_cut": 2, "observer.omega0": 1})
    for name in written.dtype.names:
        np.testing.assert_allclose(written[name], expected[name], rtol=1e-9, atol=1e-12)


def test_convert_is_lossless_and_applies_axes(run, log):
    assert run("convert", log, "-o", "same.csv")[0] == 0
    assert Path("same.csv").read_bytes() == log.read_bytes()
    assert run("convert", log, "-o", "turned.csv.gz", "--axes", "-x,-y,z")[0] == 0
    turned, original = (recordings.read(path).streams["imu"].values for path in ("turned.csv.gz", log))
    np.testing.assert_array_equal(turned, original * [-1, -1, 1, -1, -1, 1])


def test_info(run, log):
    summary = json.loads(run("info", log, "--json")[1])
    assert (summary["streams"]["imu"]["count"], summary["streams"]["imu"]["rate_hz"]) == (
        200,
        pytest.approx(50),
    )
    assert summary["estimators"]["offsets"]["runs"]
    assert "Cannot run. Needs beta" in run("info", log)[1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("fuse absent.csv -o out.csv", "absent.csv"),
        ("open absent.csv", "absent.csv"),
        ("fuse log.csv -o log.csv", "overwritten"),
        ("convert log.csv -o ./log.csv", "overwritten"),
        ("fuse log.csv -o no/out.csv", "no folder"),
        ("fuse log.csv -o out.xlsx", ".csv"),
        ("fuse log.csv -o out.csv --set f_cut", "NAME=VALUE"),
        ("fuse log.csv -o out.csv --set observer.omega=1", "observer.omega0"),
        ("demo --set complementary.f_cut=0", "out of range"),
        ("fuse log.csv -o out.csv --profile log.csv", "not valid TOML"),
        ("connect /dev/ttyNOPE", "/dev/ttyNOPE"),
        ("connect udp:127.0.0.1:{port}", "in use"),
        ("simulate glidr -o out.csv", "glider"),
        ("demo --quit-after soon", "soon"),
        ("fly", "fly"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(run, log, words, cause):
    before = log.read_bytes()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as taken:
        taken.bind(("127.0.0.1", 0))
        status, output, errors = run(*words.format(port=taken.getsockname()[1]).split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors
    assert log.read_bytes() == before
    assert [path.name for path in Path().iterdir() if path.is_file()] == ["log.csv"]


def imported_by(code):
    code += "; import sys; print(*sys.modules)"
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout.split()


def test_help_needs_neither_qt_nor_numba_and_fusing_needs_no_qt(log):
    assert not {"PyQt6", "numba"} & set(imported_by("import app.cli; app.cli.build_parser().format_help()"))
    assert "PyQt6" not in imported_by("import app.cli; app.cli.main('fuse log.csv -o out.csv'.split())")


def test_a_version_1_profile_opens_whole_and_survives_saving(tmp_path):
    profile = Profile.load(FIXTURES / "profile-v1.toml")
    assert profile.parameters["complementary.f_cut"] == 0.55
    assert profile.parameters["sideslip.method"] == "b1"
    assert profile.parameters["offsets.frozen"] is True
    assert profile.parameters["sensor.gyro_offset"] == (1.35, 1.36, 1.37)
    assert profile.options == recordings.ReadOptions(axes="x,-y,-z", rate=50)
    table = OffsetTable.load(FIXTURES / "profile-v1.toml")
    assert (table.offsets_deg_s[2], table.learned_s[9]) == (0.3, 10)
    profile.save(tmp_path / "again.toml")
    assert Profile.load(tmp_path / "again.toml") == profile


def test_fuse_writes_mcap_that_the_mcap_library_decodes(run, log):
    assert run("fuse", log, "-o", "out.mcap")[0] == 0
    with Path("out.mcap").open("rb") as stream:
        messages = list(make_reader(stream).iter_messages())
    assert set(json.loads(messages[0][0].data)["properties"]) == set(HEADER.split())
    written = [json.loads(message.data)["theta_est_deg"] for _, _, message in messages]
    np.testing.assert_allclose(written, fusion.fuse(recordings.read(log))["theta_est_deg"], rtol=1e-9)


def test_columns_may_begin_with_a_skipped_one(run, tmp_path):
    (tmp_path / "printed.txt").write_text("a/g:\t0.5\t7\n" * 30)
    assert run("info", "printed.txt", "--columns", "-,duty,-", "--rate", 50)[0] == 0
