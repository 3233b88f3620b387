"""Against closed forms, and against the authors' own `vqf` package."""

import numpy as np
import pytest
import vqf as package
from scipy.spatial.transform import Rotation

import recordings
from fusion.estimators.attitude import vqf
from fusion.kernels import kernel
from fusion.maths.frames import store_quaternion, store_vector, vector_at
from tests.fusion.made import FROM_EAST_NORTH_UP, G, carried, rms, tilt_deg, times, tumbling

BIAS = np.radians([0.8, -0.5, 0.3])


@kernel
def _run(states, dt, imu, field, tilt_s, out):
    for row in range(len(dt)):
        rate, force = vector_at(imu, row, 0), vector_at(imu, row, 3)
        q = vqf.step(states[0], dt[row], rate, force, vector_at(field, row, 0), tilt_s, 9.0)
        store_quaternion(out, row, 0, q)
        store_vector(out, row, 4, (states[0].bias[0], states[0].bias[1], states[0].bias[2]))


def started():
    states = np.zeros(1, vqf.VQF)
    vqf.start(states[0])
    return states


def ours(t, imu, field=None, states=None, tilt_s=3.0):
    out, field = np.empty((len(t), 7)), np.full((len(t), 3), np.nan) if field is None else field
    _run(started() if states is None else states, np.diff(t, prepend=t[0]), imu, field, tilt_s, out)
    return Rotation.from_quat(out[:, :4], scalar_first=True), out[:, 4:]


def theirs(t, imu, field=None):
    found = package.VQF(np.median(np.diff(t))).updateBatch(imu[:, :3].copy(), imu[:, 3:].copy(), field)
    q = found["quat6D" if field is None else "quat9D"]
    return FROM_EAST_NORTH_UP * Rotation.from_quat(q, scalar_first=True), found["bias"]


def apart_deg(a, b):
    return np.degrees((a.inv() * b).magnitude())


@pytest.mark.parametrize("rate_hz", [25, 100, 1000])
def test_tilt_and_bias_in_motion(rate_hz):
    t = times(120, rate_hz)
    imu, _, _ = carried(t, BIAS)
    (attitude, bias), (expected, expected_bias) = ours(t, imu), theirs(t, imu)
    assert tilt_deg(attitude, expected)[t > 15].max() < 0.3
    assert np.degrees(np.abs(bias - expected_bias)[t > 30]).max() < 0.05
    assert np.degrees(bias[-1]) == pytest.approx(np.degrees(BIAS), abs=0.15)


def test_bias_at_rest():
    t = times(10, 200)
    imu = np.r_[BIAS, 0, 0, -G] + np.random.default_rng(0).normal(0, [0.002] * 3 + [0.03] * 3, (len(t), 6))
    bias = ours(t, imu)[1]
    assert np.degrees(np.abs(bias - theirs(t, imu)[1])[t > 2.5]).max() < 0.02
    assert np.degrees(bias[-1]) == pytest.approx(np.degrees(BIAS), abs=0.01)


def test_a_passing_disturbance_is_rejected_and_a_lasting_field_is_accepted():
    t = times(150, 100)
    imu, field, truth = carried(t, disturbed=((t > 40) & (t < 50)) | (t > 70))
    attitude = ours(t, imu, field)[0]
    assert apart_deg(attitude, theirs(t, imu, field)[0])[t > 15].max() < 0.5
    assert apart_deg(attitude, truth)[(t > 30) & (t < 85)].max() < 2
    assert apart_deg(attitude, truth)[-1] == pytest.approx(45, abs=2)


def test_uneven_steps_and_a_new_time_constant_make_no_jump():
    steps = np.r_[np.full(900, 0.01), 0, 0.4, np.full(3000, 0.002), np.full(300, 0.04)]
    t = np.cumsum(steps * np.random.default_rng(0).uniform(0.7, 1.3, len(steps)))
    log, truth = tumbling(t)
    imu, states = log.streams["imu"].values, started()
    for rows, tilt_s in (slice(2000), 3.0), (slice(1999, None), 30.0):
        assert tilt_deg(ours(t[rows], imu[rows], None, states, tilt_s)[0], truth[rows]).max() < 0.7


@pytest.mark.parametrize("roll_deg", [40, 180])
def test_a_new_start_finds_down_at_once_and_keeps_the_bias(roll_deg):
    t, states, rolled = times(5, 100), started(), Rotation.from_euler("x", roll_deg, degrees=True)
    ours(t, np.tile(np.r_[BIAS, 0, 0, -G], (len(t), 1)), None, states)
    vqf.start(states[0])
    attitude, bias = ours(t, np.tile(np.r_[BIAS, rolled.inv().apply([0, 0, -G])], (len(t), 1)), None, states)
    assert tilt_deg(attitude, rolled).max() < 0.05
    assert bias[0] == pytest.approx(BIAS, rel=0.02)


def test_it_resumes_settled_so_that_a_push_does_not_tilt_it():
    t, states = times(0.3, 100), np.zeros(1, vqf.VQF)
    held = Rotation.from_euler("ZYX", [120, 20, -30], degrees=True)
    vqf.resume(states[0], tuple(held.as_quat(scalar_first=True)), tuple(BIAS))
    imu = np.tile(np.r_[BIAS, held.inv().apply([3, 0, -G])], (len(t), 1))
    assert apart_deg(ours(t, imu, None, states)[0], held).max() < 0.2


@pytest.mark.parametrize("name", ["blackbird_clover", "dido_waypoints", "euroc_V1_03", "nano_circle"])
def test_real_flights_are_as_near_the_truth(real_data, name):
    streams = recordings.read(real_data / "mocap" / f"{name}.csv.gz").streams
    imu, reference = streams["imu"], streams["reference"]
    rows = np.searchsorted(imu.t[:-1], reference.t)
    truth = Rotation.from_quat(reference.values, scalar_first=True)
    t = np.arange(len(imu)) * np.median(np.diff(imu.t))
    error, expected = (rms(tilt_deg(each(t, imu.values)[0][rows], truth)) for each in (ours, theirs))
    assert error == pytest.approx(expected, rel=0.03)
