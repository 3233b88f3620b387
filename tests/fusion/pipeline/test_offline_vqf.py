import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from vqf import offlineVQF

from fusion import Parameters
from fusion.blocks import Block, Due
from fusion.gaps import TimeSteps
from fusion.pipeline.aligner import Aligner
from fusion.pipeline.offline_vqf import offline_attitude
from tests.fusion.made import FROM_EAST_NORTH_UP, carried, tilt_deg, times, tumbling


def turned(q):
    return Rotation.from_quat(q, scalar_first=True)


@pytest.mark.parametrize("rate_hz", [50, 400])
def test_it_equals_the_package_with_a_bias_and_a_disturbed_field(rate_hz):
    t = times(90, rate_hz)
    imu, field, _ = carried(t, np.radians([0.8, -0.5, 0.3]), (t > 40) & (t < 50))
    gyro, accel = imu[:, :3].copy(), imu[:, 3:].copy()
    mag = Due(np.r_[-math.inf, t], np.vstack([np.full(3, np.nan), field]), t)
    ours = turned(offline_attitude(Block(t, *TimeSteps().update(t), imu, {"mag": mag})))
    theirs = FROM_EAST_NORTH_UP * turned(offlineVQF(gyro, accel, field, 1 / rate_hz)["quat9D"])
    assert tilt_deg(ours, theirs).max() < 0.15
    assert np.degrees((ours.inv() * theirs).magnitude()).max() < 0.5


def test_each_stretch_between_gaps_is_right_and_a_scrap_is_left_empty():
    t = np.r_[times(20, 100), 25 + times(0.1, 100), 30 + times(20, 100)]
    log, truth = tumbling(t)
    q = offline_attitude(Aligner("imu").push(log.streams, math.inf, Parameters()))
    scrap = (t > 24) & (t < 26)
    assert np.isnan(q[scrap]).all()
    assert tilt_deg(turned(q[~scrap]), truth[~scrap]).max() < 0.1
