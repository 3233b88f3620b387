"""The filters, the summary, the timeline and the curves agree on what a gap is."""

import numpy as np
import pytest

from tests.app.driving import settle


@pytest.mark.parametrize(("hole_s", "is_gap"), [(0.2, False), (0.3, True), (2.1, True)])
def test_a_hole_is_a_gap_everywhere_or_nowhere(window, tmp_path, hole_s, is_gap):
    t = np.arange(400) / 100
    t[200:] += hole_s - 0.01
    path = tmp_path / "hole.csv"
    path.write_text("t,gyro_y,accel_x\n" + "".join(f"{each:.2f},{np.radians(1.0)},0\n" for each in t))
    window.open_log(path)
    settle(window)
    history = window.session.history
    turned_deg = history.value_at("theta_gyr_deg", t[-1])
    assert turned_deg == pytest.approx(t[-1] - hole_s * (hole_s > 2.0))  # It coasts through a short gap.
    assert window.session.source.log_summary["streams"]["imu"]["gap_count"] == is_gap
    assert len(window.transport.timeline.overview.gaps) == is_gap
    assert np.isnan(history.envelope("gyro_y", 0.0, 7.0, 700)[1]).sum() == is_gap
