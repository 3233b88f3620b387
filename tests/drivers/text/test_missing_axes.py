"""The fuzzer found that a gyro with an axis missing, at rest and with no unit, crashed the reader."""

from itertools import combinations

import numpy as np
import pytest

import recordings
from fusion.errors import AmbiguousInputError

NAMES = ("gx", "gy", "gz", "ax", "ay", "az")


@pytest.mark.parametrize("count", range(1, 6))
def test_any_subset_of_the_axes_reads_right_or_asks(tmp_path, count):
    values = (
        np.random.default_rng(0).normal([0, 0, 0, 0, 0, -9.81], [0.002] * 3 + [0.02] * 3, (200, 6)).round(5)
    )
    for kept in map(list, combinations(range(6), count)):
        header = ",".join(["time_s", *(NAMES[index] for index in kept)])
        table = np.column_stack([np.arange(200) / 100, values[:, kept]])
        np.savetxt(tmp_path / "log.csv", table, "%.5f", ",", header=header, comments="")
        try:
            log = recordings.read(tmp_path / "log.csv")
        except AmbiguousInputError as error:
            assert "--units" in str(error) or "--columns" in str(error), header
        else:
            np.testing.assert_allclose(log.streams["imu"].values[:, kept], values[:, kept], err_msg=header)
