import numpy as np
import pytest
from PyQt6.QtCore import QPoint, Qt
from PyQt6.QtTest import QTest

from fusion.findings import Kind, fault
from tests.app.commands.test_check import HEADER, T, readings, waved, write
from tests.app.driving import click, panel, settle


def examined(window):
    for _ in range(2):
        settle(window)
        assert window.session.health.job.wait(200)
    settle(window)
    window.refresh(force=True)
    return [card.finding.kind for card in panel(window, "health").cards]


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        ("gyro_bias", readings()[:, :6] + [0.1, 0, 0, 0, 0, 0]),
        ("axes", readings()[:, :6] * [1, -1, -1, 1, -1, -1]),
    ],
)
def test_a_fault_stays_in_sight_until_its_cure_is_applied_and_undo_brings_it_back(
    open_window, tmp_path, kind, values
):
    window = open_window("setup")
    window.open_log(write(tmp_path / "log.csv", HEADER, T, values))
    assert examined(window) == [kind]
    assert window.health_bar.isVisible()
    click(panel(window, "health").cards[0].apply_button)
    assert examined(window) == []
    assert not window.health_bar.isVisible()
    assert abs(window.session.history.value_at("theta_gyr_deg", 1.9)) < 0.5
    assert abs(window.session.history.value_at("roll_deg", 1.9)) < 1
    window.commands["undo"].trigger()
    assert examined(window) == [kind]


def test_a_finding_leads_to_its_moment(open_window, tmp_path):
    values = readings()[:, :6]
    values[1200:1400] = values[1200]
    window = open_window("setup")
    window.open_log(write(tmp_path / "log.csv", HEADER, T, values))
    assert examined(window) == ["frozen"]
    click(panel(window, "health").cards[0].go_button)
    assert window.view.moment_s == pytest.approx(12)
    window.view.seek(3)
    timeline = window.transport.timeline
    QTest.mouseClick(timeline, Qt.MouseButton.LeftButton, pos=QPoint(round(timeline.scale.x_of(12)) + 2, 6))
    assert window.view.moment_s == pytest.approx(12)


def test_a_link_keeps_only_its_latest_events(session):
    for start_s in range(0, 20000, 100):
        session.health._take(start_s, [fault(Kind.FROZEN, "", (start_s + 30.0, start_s + 31.0))], 0.0)
    assert len(session.health.findings) == 51
    assert session.health.findings[-1].span == (19930, 19931)


def test_the_noise_panel_measures_the_selection(open_window, tmp_path, qtbot):
    window = open_window("setup")
    window.open_log(write(tmp_path / "log.csv", HEADER, T, readings(lambda t: waved(t - 10))[:, :6]))
    window.area.show_panel("noise")
    settle(window)
    noise = panel(window, "noise")
    qtbot.waitUntil(lambda: "moves" in noise.chart.notice, timeout=60_000)
    window.view.select(0, 11)
    qtbot.waitUntil(noise.use_button.isEnabled, timeout=60_000)
    click(noise.use_button)
    assert window.session.parameters["attitude.gyro_noise"] == pytest.approx(np.degrees(0.002 / 10), rel=0.15)
