"""Each model of the attitude filter against its finite differences, and the algebra against numpy's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fusion.estimators.attitude import kalman, measurements, strapdown
from fusion.estimators.attitude.constants import record_of, tuning_of
from fusion.estimators.attitude.kalman import ANGLE, FILTER, GYRO_BIAS, LATENCY, MODEL, STATES, VELOCITY
from fusion.pipeline.parameters import Parameters

TUNING = record_of(tuning_of(Parameters()))[0]
NUDGE = 1e-6


@pytest.fixture(params=range(3))
def scene(request):
    """A filter in a random state, and an IMU that has tumbled for a second, the last 0.1 s in one step."""
    random = np.random.default_rng(request.param)
    imu, each = np.zeros(1, strapdown.STRAPDOWN)[0], np.zeros(1, FILTER)
    rate, force = random.normal(0, 0.4, 3), random.normal(0, 8, 3)
    strapdown.start(imu, 0.0, tuple(rate), tuple(force))
    for step in range(1, 201):
        if step == 181:
            strapdown.begin_step(imu, (0.0, 0.0, 0.0))
        strapdown.integrate(imu, TUNING, step / 200, 0.005, tuple(rate), tuple(force))
    strapdown.end_step(imu, TUNING)
    each["anchor"] = Rotation.random(rng=random).as_quat(scalar_first=True)
    each["x"] = random.normal(0, 0.01, STATES)
    each["x"][0, VELOCITY : VELOCITY + 3], each["x"][0, [LATENCY, kalman.DRAG]] = (
        random.normal(0, 10, 3),
        (0.15, 0.3),
    )
    root = random.normal(0, 0.1, (STATES, STATES))
    each["covariance"] = root @ root.T
    return each, imu, np.zeros(1, MODEL)[0]


def rotation_of(each):
    return Rotation.from_quat(each["anchor"][0], scalar_first=True)


def nudged(each, index, size):
    twin, error = each.copy(), size * np.eye(STATES)[index]
    twin["anchor"] = (Rotation.from_rotvec(error[:3]) * rotation_of(each)).as_quat(scalar_first=True)
    twin["x"][0, 3:] += error[3:]
    return twin


def differences(function, each):
    columns = [
        np.subtract(function(nudged(each, index, NUDGE)), function(nudged(each, index, -NUDGE)))
        for index in range(STATES)
    ]
    return np.reshape(columns, (STATES, -1)).T / (2 * NUDGE)


@pytest.mark.parametrize(
    ("expect", "given", "rows"),
    [
        (measurements.expect_velocity, (0.95,), 3),
        (measurements.expect_air, (0.9,), 3),
        (measurements.expect_bank, (), 1),
        (measurements.expect_drag, (1.0,), 2),
        (measurements.expect_drag, (-1.0,), 2),
    ],
)
def test_a_measurements_jacobian(scene, expect, given, rows):
    each, imu, model = scene
    found = differences(lambda twin: expect(twin[0], imu, model, *given), each)[:rows]
    expect(each[0], imu, model, *given)
    ours = model["jacobian"][:rows]
    # The latency's is a mean over 0.1 s, and so is not exact. The others are.
    assert np.delete(ours, LATENCY, 1) == pytest.approx(np.delete(found, LATENCY, 1), abs=1e-6)
    assert ours[:, LATENCY] == pytest.approx(found[:, LATENCY], abs=0.03)


def test_the_compasss_jacobian_but_for_the_tilt_that_it_must_not_move(scene):
    each, imu, model = scene
    found = differences(
        lambda twin: measurements.expect_bearing(twin[0], imu, model, (20.0, 5.0, 40.0)), each
    )
    assert model["jacobian"][0, 2:] == pytest.approx(found[0, 2:], abs=1e-6)
    assert not model["jacobian"][0, :2].any()


def test_the_motions_jacobian(scene):
    each, imu, model = scene
    after = each.copy()
    kalman.move(after[0], imu, model)
    ours = np.eye(6, STATES) + model["jacobian"]

    def moved(twin):
        kalman.move(twin[0], imu, model)
        return np.r_[(rotation_of(twin) * rotation_of(after).inv()).as_rotvec(), twin["x"][0, 3:6]]

    # It leaves out terms of the second order in the step's drift, which is 0.002 rad.
    assert ours == pytest.approx(differences(moved, each), abs=3e-3)
    assert np.abs(ours[VELOCITY:, GYRO_BIAS : GYRO_BIAS + 3]).max() > 0.01


def test_a_prediction_is_f_p_f_transposed_plus_noise(scene):
    each, imu, model = scene
    before = each["covariance"][0].copy()
    kalman.predict(each[0], imu, TUNING, model, 0.0)
    motion = np.eye(STATES)
    motion[:6] += model["jacobian"]
    noise = each["covariance"][0] - motion @ before @ motion.T
    assert noise == pytest.approx(np.diag(np.diag(noise)), abs=1e-12)
    assert noise[ANGLE, ANGLE] == pytest.approx(imu["step"]["angle_variance"])


def test_an_update_is_kalmans(scene):
    each, _, model = scene
    sensitivity, innovation = np.random.default_rng(0).normal(size=(3, STATES)), np.array([0.1, -0.2, 0.05])
    model["jacobian"][:3], model["innovation"], model["variance"] = sensitivity, innovation, (1.0, 2.0, 3.0)
    before, covariance = each.copy(), each["covariance"][0].copy()
    kalman.observe(each[0], TUNING, model, 3, 0.5)
    spread = sensitivity @ covariance @ sensitivity.T + np.diag([2.0, 4.0, 6.0])
    gain = covariance @ sensitivity.T @ np.linalg.inv(spread)
    error, turn = gain @ innovation, np.eye(STATES)
    turn[:3, :3] = Rotation.from_rotvec(error[:3]).as_matrix()
    assert (rotation_of(each) * rotation_of(before).inv()).as_rotvec() == pytest.approx(error[:3])
    assert (each["x"] - before["x"])[0, 3:] == pytest.approx(error[3:])
    assert each["covariance"][0] == pytest.approx(turn @ (covariance - gain @ spread @ gain.T) @ turn.T)
