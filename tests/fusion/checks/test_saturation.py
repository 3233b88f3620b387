import numpy as np
import pytest

from fusion.checks.clipping import SaturationWatch
from tests.fusion.made import level, times

T = times(4, 200)
SWING = 1.5 * np.sin(2 * np.pi * T)


def flags(rate_deg_s):
    return SaturationWatch().update(level(T, gyro_y=np.radians(rate_deg_s)).streams["imu"])


@pytest.mark.parametrize("full_scale", [250, 500, 2000, 2293])
def test_a_clipped_axis_is_flagged_only_while_it_is_clipped(full_scale):
    flagged = flags(full_scale * np.clip(SWING, -1, 1))
    assert set(flagged) == {0, 2}
    assert (np.abs(SWING[flagged > 0]) > 0.99).all()
    assert (flagged > 0).sum() > 0.9 * (np.abs(SWING) >= 1).sum()


@pytest.mark.parametrize("rate", [360 + 0 * T, 900 * SWING, 500 / 1.5 * SWING, 0 * T])
def test_a_fast_turn_or_a_smooth_peak_is_not_saturation(rate):
    assert not flags(rate).any()
