import numpy as np
import pytest

from drivers.options import ReadOptions
from drivers.text.meaning.axes import AxesWatch
from fusion.samples import STREAM_COLUMNS, Table
from tests.drivers.support import decode
from tests.drivers.text.test_meaning import motion


@pytest.mark.parametrize(("accel_z", "cures"), [(9.81, [{"axes": "x,-y,-z"}]), (-9.81, [])])
def test_a_board_that_only_lies_on_the_desk_is_told_that_its_z_points_up(accel_z, cures):
    still = Table(np.arange(400) / 100, np.tile([0, 0, 0, 0, 0, accel_z], (400, 1)), STREAM_COLUMNS["imu"])
    watch = AxesWatch(ReadOptions())
    for start in range(0, 400, 7):
        watch.add(still.rows(slice(start, start + 7)))
    assert [finding.cure for finding in watch.findings] == cures


@pytest.mark.parametrize(
    ("gyro_signs", "mag_signs", "given"),
    [((1, 1, -1), (1, -1, -1), None), ((1, -1, -1), (-1, -1, 1), "mag=-x,y,-z")],
)
def test_the_axes_that_a_link_suggests_turn_its_magnetometer_too(gyro_signs, mag_signs, given):
    t, gyro, accel = motion()
    field = np.tile([20.0, 5.0, 44.0], (len(t), 1))
    rows = np.column_stack([t, gyro * gyro_signs, accel * (1, -1, -1), field * mag_signs])
    header = ",".join(["t", *STREAM_COLUMNS["imu"], "mag_x,mag_y,mag_z\n"])
    data = (header + "".join(",".join(f"{value:.5f}" for value in row) + "\n" for row in rows)).encode()
    (axes,) = {each.cure["axes"] for each in decode([data], axes=given)[1].findings() if "axes" in each.cure}
    samples, _ = decode([data], axes=axes)
    np.testing.assert_allclose(samples["imu"].values, np.hstack([gyro, accel]), atol=1e-4)
    np.testing.assert_allclose(samples["mag"].values, field)
