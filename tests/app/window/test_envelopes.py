import numpy as np
import pytest

from tests.app.driving import click, panel, settle


@pytest.fixture
def tour(run, window, tmp_path):
    run("simulate", "tour", "--seconds", 60, "-o", "tour.csv")
    window.open_log(tmp_path / "tour.csv")
    settle(window)


def test_a_curve_is_faint_outside_its_envelope(window, tour):
    curve = panel(window, "pitch").plots["pitch"].curves["theta_est_deg"]
    assert curve.faint[(curve.x > 30) & (curve.x < 38)].all()  # The turn.
    assert curve.faint[curve.x < 24].mean() < 0.5
    assert "Faint" in panel(window, "pitch").notice.text()


def test_one_click_compensates_the_pitch_in_a_wings_turn(window, tour):
    pitch = panel(window, "pitch")
    assert pitch.offer.isVisible()
    for faint in (False, True):  # A second click takes it back.
        click(pitch.offer)
        settle(window)
        curve = pitch.plots["pitch"].curves["theta_est_deg"]
        assert (curve.faint[(curve.x > 30) & (curve.x < 38)] == faint).all()
    window.session.fusion.change({"attitude.airframe": "multirotor"})
    settle(window)
    assert not pitch.offer.isVisible()


def test_a_table_that_learned_the_loop_is_flagged_in_the_panel_and_when_saved(window, tour, tmp_path):
    assert "implausible" not in panel(window, "offsets").notice.text()
    window.session.fusion.change({"offsets.as_published": True})
    settle(window)
    assert "implausible" in panel(window, "offsets").notice.text()
    window.session.offsets.save(tmp_path / "table.toml")
    assert any("implausible" in alert.text for alert in window.session.mailbox.take())


def test_a_table_that_is_still_unsure_is_not_saved_or_exported_in_silence(run, window, tmp_path):
    for seconds, doubtful in ((7, True), (120, False)):
        run("simulate", "flapper", "--seconds", seconds, "-o", f"{seconds}.csv")
        window.open_log(tmp_path / f"{seconds}.csv")
        settle(window)
        for save in (window.session.offsets.save, window.session.profile.save):
            window.session.mailbox.take()
            save(tmp_path / "table.toml")
            assert any("doubtful" in alert.text for alert in window.session.mailbox.take()) == doubtful
            _, header, errors = run("coefficients", "--rate", 50, "--profile", "table.toml")
            assert ("doubtful" in errors) == ("WARNING" in header) == doubtful


def test_the_smoothed_attitude_comes_and_goes_with_its_switch(window, tour):
    history, smoothing = window.session.history, window.session.smoothing
    window.commands["smooth"].trigger()
    window.refresh()
    assert smoothing.job.wait(200)
    settle(window)
    assert len(panel(window, "euler").plots["angles"].curves["smooth_roll_deg"].x)
    smoothed, true = (history.series(f"{kind}_roll_deg", 30, 38)[1] for kind in ("smooth", "ref"))
    assert np.abs(smoothed - true).max() < 1
    window.commands["smooth"].trigger()
    settle(window)
    assert "smooth_roll_deg" not in panel(window, "euler").plots["angles"].curves


def test_the_hover_angles_are_shown_where_the_nose_stays_up(window, real_data):
    def shown():
        settle(window)
        return [name for name, plot in panel(window, "euler").plots.items() if not plot.isHidden()]

    window.open_log(real_data / "outdoor" / "arkbird_hover.csv.gz")
    assert shown() == ["hover", "hover_heading"]
    window.open_log(real_data / "sitl" / "tailsitter.bin.gz")
    assert sorted(shown()) == ["angles", "hover"]
    window.open_log(real_data / "flights" / "f16_loop.csv.gz")
    assert sorted(shown()) == ["angles", "heading"]


def test_the_wind_is_told_as_a_speed_and_a_direction(window, real_data):
    window.open_log(real_data / "flights" / "c172_turns_gusty.csv.gz")
    settle(window)
    north, east = (window.session.history.series(name, 110, 121)[1][-1] for name in ("wind_n", "wind_e"))
    told = f"{np.hypot(north, east):.1f} m/s from {np.degrees(np.arctan2(-east, -north)):03.0f}°"
    assert told in panel(window, "sideslip").notice.text()
