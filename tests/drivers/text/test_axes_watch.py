import numpy as np
import pytest

from drivers.options import ReadOptions
from drivers.text.axes_watch import AxesWatch
from fusion.samples import STREAM_COLUMNS, Table


@pytest.mark.parametrize(("accel_z", "cures"), [(9.81, [{"axes": "x,-y,-z"}]), (-9.81, [])])
def test_a_board_that_only_lies_on_the_desk_is_told_that_its_z_points_up(accel_z, cures):
    still = Table(np.arange(400) / 100, np.tile([0, 0, 0, 0, 0, accel_z], (400, 1)), STREAM_COLUMNS["imu"])
    watch = AxesWatch(ReadOptions())
    for start in range(0, 400, 7):
        watch.add(still.rows(slice(start, start + 7)))
    assert [finding.cure for finding in watch.findings] == cures
