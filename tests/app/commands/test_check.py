"""`check` and `noise`, on files that are written as faulty boards write them."""

import html
import json
import shlex
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fusion
import recordings
from tests.fusion.made import G, attitude, rms, tilt_deg, times

T = times(20, 100)
COUNTS = np.repeat([np.degrees(131), 16384 / G], 3)
MARKUP = "&lt;" if sys.platform == "win32" else "<b>"  # Windows allows no < in a file's name.
HEADER = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z"


def waved(t=T):
    size = np.clip(t - 2, 0, 1) ** 2 * (3 - 2 * np.clip(t - 2, 0, 1))
    return Rotation.from_euler("xyz", size[:, None] * np.sin(np.outer(t, [2.3, 1.5, 0.9])) * [0.5, 0.4, 0.8])


def readings(motion=waved):
    rates = (motion(T - 1e-4).inv() * motion(T + 1e-4)).as_rotvec() / 2e-4
    clean = np.hstack([rates, motion(T).inv().apply([0, 0, -G]), motion(T).inv().apply([20, 0, 44])])
    return np.random.default_rng(0).normal(clean, np.repeat([0.002, 0.02, 0.2], 3))


def write(path, header, t, values):
    np.savetxt(path, np.column_stack([t, values]), "%.8g", ",", header=header, comments="")
    return path


def check(run, path, *options):
    status, output, _ = run("check", path, "--json", *options)
    return status, [each for each in json.loads(output)["findings"] if each["severity"] == "fault"]


def tilt_error(path, **options):
    estimates = fusion.fuse(recordings.read(path, recordings.ReadOptions(**options)))
    return rms(tilt_deg(attitude(estimates), waved())[500:])


@pytest.fixture
def sound(tmp_path):
    return write(tmp_path / "sound.csv", HEADER, T, readings()[:, :6])


@pytest.fixture
def biased(tmp_path):
    return write(tmp_path / f"{MARKUP}biased.csv", HEADER, T, readings()[:, :6] + [0.1, 0, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("kind", "t", "change", "fix"),
    [
        ("gyro_bias", T, lambda values: values + np.eye(9)[1] * 0.06, "--set sensor.gyro_offset="),
        ("scale", T, lambda values: values * np.repeat([1, 1.2, 1], 3), "--set sensor.accel_scale=0.83"),
        (
            "magnetometer",
            T,
            lambda values: values[:, [0, 1, 2, 3, 4, 5, 7, 6, 8]] * ([1] * 8 + [-1]),
            "--axes mag=y,x,-z",
        ),
        ("magnetometer", T, lambda values: values + np.eye(9)[7] * 30, "--set sensor.mag_offset="),
        ("timing", np.floor(T), lambda values: values, "--rate 100"),
        ("timing", T // 0.0999999 * 0.1 + np.arange(2000) % 10 * 2e-4, lambda values: values, "--rate 100"),
    ],
)
def test_each_cure_works_as_pasted(run, tmp_path, kind, t, change, fix):
    path = write(tmp_path / "log.csv", f"{HEADER},mag_x,mag_y,mag_z", t, change(readings()))
    status, (found,) = check(run, path)
    assert (status, found["kind"], found["log"]) == (1, kind, str(path))
    assert found["fix"].startswith(fix)
    assert check(run, path, *shlex.split(found["fix"])) == (0, [])
    assert kind != "timing" or tilt_error(path, rate=100) < 0.5


def test_a_compass_cure_keeps_the_axes_that_were_given(run, tmp_path):
    values = readings()[:, [0, 1, 2, 3, 4, 5, 7, 6, 8]] * [1, -1, -1, 1, -1, -1, 1, 1, -1]
    path = write(tmp_path / "log.csv", f"{HEADER},mag_x,mag_y,mag_z", T, values)
    _, (found,) = check(run, path, "--axes", "flu")
    assert shlex.split(found["fix"]) == ["--axes", "flu;mag=y,x,-z"]
    assert check(run, path, *shlex.split(found["fix"])) == (0, [])


@pytest.mark.parametrize(
    ("header", "per_count"), [("ms,gx,gy,gz,ax,ay,az", 1), (HEADER.replace("t,", "ms,", 1), 1 / COUNTS)]
)
def test_negative_readings_printed_as_unsigned(run, tmp_path, header, per_count):
    path = write(
        tmp_path / "log.csv", header, T * 1000, np.round(readings()[:, :6] * COUNTS) % 65536 * per_count
    )
    status, found = check(run, path)
    assert (status, {each["kind"] for each in found}) == (1, {"scale"})
    assert tilt_error(path) < 0.5


def test_a_dead_bus_is_named_and_the_rest_is_read(run, tmp_path):
    counts = np.where(T[:, None] < 14, np.round(readings()[:, :6] * COUNTS), -1)
    _, (found,) = check(run, write(tmp_path / "log.csv", "ms,gx,gy,gz,ax,ay,az", T * 1000, counts))
    assert (found["kind"], found["start_s"], "dead bus" in found["text"]) == ("frozen", 14, True)


def test_a_clipped_flick_is_not_blamed_on_the_unit(run, tmp_path):
    def flick(t):
        return Rotation.from_euler(
            "x", np.pi / 4 * (np.tanh((t[:, None] - 5) / 0.07) - np.tanh((t[:, None] - 8) / 0.07))
        )

    counts = np.round(readings(flick)[:, :6] * COUNTS).clip(-32768, 32767)
    _, (found,) = check(run, write(tmp_path / "log.csv", "ms,gx,gy,gz,ax,ay,az", T * 1000, counts))
    assert (found["kind"], "250 °/s" in found["text"]) == ("gyro_clipping", True)


def test_the_other_commands_warn_of_a_fault(run, sound, biased):
    for words in (["fuse", "-o", "out.csv"], ["score"], ["tune", "--only", "complementary.f_cut"], ["info"]):
        assert "warning: The gyro has a bias" in run(*words, biased)[2]
        assert "The gyro" not in run(*words, sound)[2]


def test_many_logs_have_a_row_each_and_one_report(run, tmp_path, sound, biased):
    status, output, _ = run("check", sound, tmp_path / "absent.csv", biased, "-o", "report.html")
    rows = output.splitlines()
    assert (status, len(rows)) == (1, 3)
    assert ["no fault" in rows[0], "not checked" in rows[1], "1 fault (gyro_bias)" in rows[2]] == [True] * 3
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert report.count('src="data:image/png') == 2
    assert f"{html.escape(MARKUP)}biased" in report
    assert f"{MARKUP}biased" not in report
    assert str(tmp_path) not in report
    assert run("check", sound, tmp_path / "absent.csv")[0] == 2


def test_noise_measures_a_still_range_and_refuses_motion(run, tmp_path):
    path = write(tmp_path / "log.csv", HEADER, T, readings(lambda t: waved(t - 10))[:, :6])
    status, _, errors = run("noise", path)
    assert (status, "moves between" in errors) == (2, True)
    status, output, errors = run("noise", path, "--end", 11, "--json", "-o", "noise.png")
    assert json.loads(output)["axes"]["gyro_x"]["noise_density"] == pytest.approx(0.002 / 10, rel=0.1)
    assert "too short to show the random walk" in errors
    assert (tmp_path / "noise.png").read_bytes()[1:4] == b"PNG"
    assert "--set attitude.gyro_noise=" in run("noise", path, "--end", 11)[1]


def test_the_verdict_does_not_cover_what_could_not_be_checked(run, tmp_path, sound):
    still = readings(lambda t: waved(0 * t))
    status, output, _ = run("check", write(tmp_path / "desk.csv", f"{HEADER},mag_x,mag_y,mag_z", T, still))
    assert (status, output.endswith("no fault, 2 checks not possible\n")) == (0, True)
    assert "note (unchecked): The gyro's scale could not be checked" in output
    assert "note (unchecked): The magnetometer's axes and offset could not be checked" in output
    assert run("check", sound)[1].endswith("no fault\n")
