"""The quick ways give what the plain ones do."""

import numpy as np
import pytest

from fusion import Parameters, Table
from fusion.maths.delay_line import DELAY_LINE, is_due, recall, remember
from fusion.pipeline.sensor_setup import ImuSetup
from fusion.samples import STREAM_COLUMNS


@pytest.mark.parametrize("rate_hz", [10, 250, 1000, 8000])
def test_a_delay_line_fed_only_when_due_recalls_a_second_at_any_rate(rate_hz):
    line, times = np.zeros(1, DELAY_LINE)[0], np.arange(3 * rate_hz + 1) / rate_hz
    for t in times:
        if is_due(line, t) or t == times[-1]:
            remember(line, t, (1.0, 0.0, 0.0, 0.0), (t, np.sin(t), 0.0))
    asked = np.linspace(2, 3, 173)
    recalled = np.array([recall(line, t)[1] for t in asked])
    np.testing.assert_allclose(recalled[:, 0], asked, rtol=1e-12)
    np.testing.assert_allclose(recalled[:, 1], np.sin(asked), atol=max(1 / rate_hz, 0.005) ** 2 / 8)


def test_a_block_that_needed_no_conversion_still_bridges_the_next_ones_bad_cell():
    setup, columns = ImuSetup(), STREAM_COLUMNS["imu"]
    setup.apply(Table(np.array([0.0, 0.1]), np.arange(12.0).reshape(2, 6), columns), Parameters())
    damaged = Table(np.array([0.2]), np.array([[np.nan, 1e9, 0, 0, 0, 900]]), columns)
    assert setup.apply(damaged, Parameters()).values.tolist() == [[6, 7, 0, 0, 0, 900]]
