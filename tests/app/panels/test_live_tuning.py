"""The real window on real links: each main slider moves the drawn estimate as theory says."""

import math
import os
import socket

import numpy as np
import pytest

from tests.app import driving
from tests.app.driving import panel, settle, slide, type_into

SECONDS = 20


@pytest.fixture(params=["pseudo-terminal", "udp"])
def link(request):
    """An address to connect to, and a function that sends bytes there."""
    if request.param == "udp":
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            target = probe.getsockname()
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            yield f"udp:127.0.0.1:{target[1]}", lambda data: sender.sendto(data, target)
    else:
        if not hasattr(os, "openpty"):
            pytest.skip("this system has no pseudo-terminals")
        device, port = os.openpty()
        with os.fdopen(device, "wb") as sender, os.fdopen(port, "rb"):
            yield os.ttyname(port), lambda data: (sender.write(data), sender.flush())


def drawn(window, panel_name, plot, signal):
    """The points on the screen in the last four seconds, when every transient has died."""
    curve = panel(window, panel_name).plots[plot].curves[signal]
    return curve.y[curve.x > SECONDS - 4]


def amplitude(values):
    return (np.nanmax(values) - np.nanmin(values)) / 2


def test_the_three_sliders_act_as_theory_says(qtbot, window, link):
    address, send = link
    type_into(window.file_menu.ask_for_link().address, address)
    assert window.session.source.is_live
    rows = list(driving.flight_rows(SECONDS))
    history = window.session.history
    for first in range(0, len(rows), 400):
        chunk = rows[first : first + 400]
        send("".join(chunk).encode())
        last_s = float(chunk[-1].partition(",")[0])
        qtbot.waitUntil(lambda last_s=last_s: (history.span() or (0, 0))[1] > last_s - 0.1, timeout=30_000)

    for wanted in (0.1, 1.0):
        f_cut = slide(window, "complementary.f_cut", wanted)
        assert f_cut == pytest.approx(wanted, rel=0.05)
        error_deg = driving.GYRO_OFFSET_DEG_S / (math.tau * f_cut)
        assert drawn(window, "pitch", "pitch", "theta_est_deg").mean() == pytest.approx(error_deg, rel=0.03)

    for wanted in (0.7, 2.5):
        ratio = driving.SWAY_RAD_S / slide(window, "observer.omega0", wanted)
        # Compensation takes the gyro's offset for a pull-up, and so leaves less than 1 g to feed back.
        load = 1 - math.radians(driving.GYRO_OFFSET_DEG_S) * 30 / driving.GRAVITY
        gain = math.hypot(1, 1.4 * ratio) / math.hypot(load - ratio**2, 1.4 * ratio * load)
        roll = drawn(window, "observer", "angles", "obs_roll_deg")
        assert amplitude(roll) == pytest.approx(math.degrees(driving.SWAY_G * gain), rel=0.03)

    for wanted in (4.0, 2.5):
        gain = 1 / math.hypot(1, (driving.BOOM_HZ / slide(window, "sideslip.cutoff", wanted)) ** 4)
        beta = drawn(window, "sideslip", "beta", "beta_fb_deg")
        assert amplitude(beta) == pytest.approx(driving.BOOM_DEG * gain, rel=0.04)

    window.layout_menu.apply("link")
    settle(window)
    assert {row[0]: row[2] for row in panel(window, "link").streams.rows}["imu"] in ("200.0", "0.0")
    assert window.file_menu.ask_for_link().address.text() == address
    assert not [entry for entry in window.messages.entries if entry.level == "error"]
