"""A user's filter, in each language, against our own, the `ahrs` package, and the usual mistakes."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ahrs
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import fusion
from drivers.user_filters import process
from drivers.user_filters.loading import PUBLISHED, load_filter, process_of, starter_text
from fusion.pipeline.pipeline import Pipeline, slices
from fusion.pipeline.registry import BUILT_IN
from tests.fusion.made import flown, level, log_of, named, times, tumbling

GLUE = """#include <stdlib.h>
#include "gyrodeck_filter.h"
float gain;
GYRODECK_FILTER(GYRODECK_PITCH, {"gain", &gain, 1, 0, 10});
void gyrodeck_step(const gyrodeck_sample *sample, float *out) {
    %s
}
"""


@pytest.fixture(scope="module")
def loaded():
    kinds = []

    def load(path, text=None):
        if text is not None:
            path.write_text(text)
        kinds.append(load_filter(path))
        return fusion.Parameters(registry=BUILT_IN.extended(kinds[-1]))

    yield load
    for kind in kinds:
        process_of(kind).close()


def quaternions(estimates, name):
    return np.column_stack([estimates[f"{name}_q_{part}"] for part in "wxyz"])


def apart(ours, theirs):
    one, other = (Rotation.from_quat(each, scalar_first=True) for each in (ours, theirs))
    return (one * other.inv()).magnitude().max()


def noisy_tumble():
    t, random = times(8, 200), np.random.default_rng(0)
    log, truth = tumbling(t, bias=(0.02, -0.01, 0.03))
    gyro, accel = np.hsplit(log.streams["imu"].values + random.normal(0, 0.05, (len(t), 6)), 2)
    mag = truth.inv().apply([20, 5, 40]) + random.normal(0, 0.5, (len(t), 3))
    columns = named("gyro_", "xyz", gyro) | named("accel_", "xyz", accel) | named("mag_", "xyz", mag)
    return log_of(t, **columns), gyro, -accel, mag


@pytest.mark.parametrize(("file", "tolerance_deg"), [("mine.py", 1e-9), ("mine.c", 2e-4)])
def test_the_starter_is_the_complementary_filter(request, loaded, tmp_path, file, tolerance_deg):
    if file.endswith(".c"):
        request.getfixturevalue("compiler")
    parameters = loaded(tmp_path / file, starter_text(tmp_path / file))
    imu, *others = flown("flapper", 30).streams.items()
    log = fusion.Log({"imu": imu[1].rows((imu[1].t < 11) | (imu[1].t > 13)), **dict(others)})
    estimates = fusion.fuse(log, parameters.replace({"mine.cutoff": 0.7, "complementary.f_cut": 0.7}))
    assert estimates["mine_pitch_deg"] == pytest.approx(estimates["theta_est_deg"], abs=tolerance_deg)
    assert "mine" not in estimates.remarks

    pipeline = Pipeline(parameters.replace({"mine.cutoff": 0.7})).fork(["mine"])
    pieces = [pipeline.update(*each).outputs["mine"] for each in slices(log.streams, "imu", 37)]
    assert np.array_equal(np.concatenate(pieces)[:, 0], estimates["mine_pitch_deg"])

    fitted = fusion.tune(log, parameters, only=["mine.cutoff", "complementary.f_cut"]).values
    assert fitted["mine.cutoff"] == pytest.approx(fitted["complementary.f_cut"], rel=0.02)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_published_filters_equal_ahrs(loaded, name):
    parameters, (log, gyro, down, mag) = loaded(PUBLISHED[name]), noisy_tumble()
    peer = {"madgwick": ahrs.filters.Madgwick, "mahony": ahrs.filters.Mahony}[name]
    estimates = fusion.fuse(log, parameters.replace({f"{name}.use_compass": False}))
    assert name not in estimates.remarks
    assert apart(quaternions(estimates, name), peer(gyro, down, frequency=200.0).Q) < 1e-9

    # With a compass. The package's Mahony has north along y.
    estimates = fusion.fuse(log, parameters)
    ours = Rotation.from_quat(quaternions(estimates, name), scalar_first=True)
    turned = (Rotation.from_euler("z", np.pi / 2 * (name == "mahony")) * ours).as_quat(scalar_first=True)
    stepper, theirs = peer(frequency=200.0), [turned[0]]
    for row in range(1, len(gyro)):
        theirs.append(np.array(stepper.updateMARG(theirs[-1].copy(), gyro[row], down[row], mag[row])))
    assert apart(turned, np.array(theirs)) < 1e-9
    assert np.abs(ours[0].apply(mag[0])[1]) < 1e-9
    angles = np.column_stack([estimates[f"{name}_{angle}_deg"] for angle in ("yaw", "pitch", "roll")])
    assert (Rotation.from_euler("ZYX", angles, degrees=True) * ours.inv()).magnitude().max() < 1e-6


@pytest.mark.usefixtures("compiler")
def test_runs_of_c_share_no_static_variable(loaded):
    parameters, (log, gyro, down, _) = loaded(Path(__file__).with_name("mahony.c")), noisy_tumble()
    gains = [0.5, 2.0, 0.5, 5.0]

    def fused(gain):
        pipeline = Pipeline(parameters.replace({"mahony.kp": gain})).fork(["mahony"])
        return np.concatenate(
            [pipeline.update(*each).outputs["mahony"] for each in slices(log.streams, "imu", 50)]
        )

    with ThreadPoolExecutor(4) as threads:
        for gain, ours in zip(gains, threads.map(fused, gains), strict=True):
            theirs = ahrs.filters.Mahony(gyro, down, frequency=200.0, k_P=gain, q0=np.array([1.0, 0, 0, 0])).Q
            assert apart(ours[:, 3:], theirs) < 2e-5


def test_what_numba_refuses_runs_as_plain_python_with_its_own_globals(loaded, tmp_path):
    text = """from collections import deque
recent = deque(maxlen=3)
print("loaded")
def step(state, parameters, sample):
    recent.append(sample.gyro[1])
    return sample.gyro[0], sum(recent)
"""
    parameters = loaded(tmp_path / "slow-one.py", text)
    for _ in range(2):
        estimates = fusion.fuse(level(times(6, 100), gyro_x=4.0, gyro_y=np.radians(1)), parameters)
        assert estimates["slow_one_pitch_deg"][:4] == pytest.approx([1, 2, 3, 3])
        assert estimates["slow_one_roll_deg"][-1] == pytest.approx(np.degrees(4) - 360)
    assert "plain Python" in estimates.remarks["slow_one"]
    assert "recent" in estimates.remarks["slow_one"]


def test_a_mistake_in_compiled_python_is_told_with_its_line(loaded, tmp_path):
    text = """STATE = {"count": 0, "past": [0, 0, 0]}
def step(state, parameters, sample):
    state.count += 0.01
    state.past[int(state.count)] = 0.5
    return 1 / (2 - state.count * 100) if sample.gyro[0] else state.past[0]
"""
    parameters = loaded(tmp_path / "mine.py", text)
    estimates = fusion.fuse(level(times(2, 100)), parameters)
    assert estimates["mine_pitch_deg"] == pytest.approx(np.degrees(0.5))
    assert "mine" not in estimates.remarks
    with pytest.raises(fusion.InputError, match=r"mine\.py:4: IndexError"):
        fusion.fuse(level(times(4, 100)), parameters)


@pytest.mark.parametrize(
    ("mistake", "told"),
    [
        ("*(volatile int *)0 = 1;", "crashed with (SIGSEGV|.*access violation)"),
        ("for (;;) gain++;", "no answer"),
        ("exit(3);", "status 3"),
    ],
)
@pytest.mark.usefixtures("compiler")
def test_a_crash_or_a_hang_is_told_and_the_next_run_works(loaded, tmp_path, monkeypatch, mistake, told):
    monkeypatch.setattr(process, "STEP_PATIENCE_S", 1.5)
    parameters = loaded(tmp_path / "mine.c", GLUE % f"if (gain > 2) {{ {mistake} }} out[0] = gain;")
    with pytest.raises(fusion.InputError, match=rf"mine\.c: It stopped .*{told}.*mine\.gain = 3"):
        fusion.fuse(level(times(1, 100)), parameters.replace({"mine.gain": 3}))
    assert fusion.fuse(level(times(1, 100)), parameters)["mine_pitch_deg"] == pytest.approx(np.degrees(1))


@pytest.mark.usefixtures("compiler")
def test_a_filter_that_loses_its_number_is_told_why(loaded, tmp_path):
    parameters = loaded(tmp_path / "mine.c", GLUE % "static float sum; out[0] = sum += sample->accel[2];")
    t = times(2, 100)
    remarks = fusion.fuse(log_of(t, gyro_y=0, accel_x=0), parameters).remarks
    assert "no number from 0.00 s on" in remarks["mine"]
    assert "accel_z" in remarks["mine"]
    estimates = fusion.fuse(level(t, accel_x=np.where(t < 1, np.nan, 0)), parameters)
    assert np.array_equal(np.isnan(estimates["mine_pitch_deg"]), t < 1)
    assert pickle.loads(pickle.dumps(parameters)).registry.filters == {}  # noqa: S301


@pytest.mark.parametrize(
    ("file", "text", "told"),
    [
        ("mine.c", GLUE % "out[0] = gian;", r"mine\.c:6:\d+: error: .*gian"),
        ("mine.c", GLUE % "unsigned millis(void); out[0] = millis();", "uses millis, which nothing defines"),
        ("mine.c", "float pitch;", "needs a gyrodeck_step"),
        pytest.param(
            "mine.c",
            GLUE % "long i = *(long*)&gain; out[0] = i;",
            r"mine\.c:6: A long has 4 bytes",
            marks=pytest.mark.skipif(sys.platform == "win32", reason="a long has 4 bytes there too"),
        ),
        ("mine.c", (GLUE % "").replace("1, 0, 10", "0.1f, 10, 1"), "initial value, then the minimum"),
        ("mine.py", "x = 1\ndef step(:", r"mine\.py:2: "),
        (
            "mine.py",
            "def step(state, parameters, sample):\n  return sample.acc",
            r"mine\.py:2: AttributeError",
        ),
        ("mine.py", "def step(state, parameters, sample):\n  return 1, 2, 3", "must give a pitch"),
        ("mine.py", "PARAMETERS = {'gain': 2}\ndef step(): pass", r"gain in PARAMETERS must be \(initial"),
        ("observer.py", "", "another name"),
        ("2nd.py", "", "begin with a letter"),
        ("madgwik", "", "Did you mean madgwick"),
        ("absent.py", None, "cannot be read"),
    ],
)
def test_a_file_that_cannot_be_loaded_names_the_cause(request, loaded, tmp_path, file, text, told):
    if file.endswith(".c"):
        request.getfixturevalue("compiler")
    with pytest.raises(fusion.InputError, match=told):
        loaded(tmp_path / file, text)


def test_a_filter_that_turns_to_nan_is_scored_unless_it_lacks_its_inputs(loaded, tmp_path):
    parameters = loaded(tmp_path / "lost.c", GLUE % "out[0] = sample->dt / 0.0f;")
    log, _ = tumbling(times(8, 200))
    assert fusion.score(log, parameters)["lost_pitch"].scored == 0.0
    log.streams["imu"].values[:, 1] = np.nan
    assert "lost_pitch" not in fusion.score(log, parameters)
