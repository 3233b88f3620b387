"""The scores, spectrum, spectrogram, fit and design panels, worked as a user would."""

import gc
import math
import threading
import weakref

import numpy as np
import pytest
from PyQt6.QtCore import QEvent, QPoint, QPointF, Qt
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication

import fusion
from app.session.jobs import Job
from app.session.time_view import ZOOM_PER_NOTCH
from app.window.main_window import MainWindow
from layouts.document import Cell, Column, Layout
from tests.app.driving import (
    BOOM_DEG,
    BOOM_HZ,
    PATIENCE_S,
    click,
    double_click,
    drag,
    panel,
    settle,
    slide,
    trigger,
    turn_wheel,
    type_into,
)

PANELS = ("scores", "spectrum", "spectrogram", "fit", "design")


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=1000 * PATIENCE_S)


@pytest.fixture
def show(open_window, flight_log, until):
    def show(name, log=flight_log):
        window = open_window("link", (900, 480))
        window.area.arrange(Layout((Column((Cell((name, "link")),)), Column((Cell(("sliders",)),)))))
        if log:
            window.open_log(log)
        settle(window)
        shown = panel(window, name)
        if log and name != "design":
            until(lambda: shown.result is not None and not shown.busy)
        return window, shown

    return show


@pytest.fixture
def tradeoff_log(tmp_path):
    """Level, with a gyro offset b and a shake of a at f. The error² is (b/ω)² + (a ω/2πf)²/2."""
    t = np.arange(6000) / 200
    shake = 9.80665 * np.sin(np.radians(10.0) * np.sin(math.tau * 8.0 * t))
    rows = [
        f"{s:.3f},0,{math.radians(1.0)},0,{x:.6f},0,-9.80665,1,0,0,0,0.55\n"
        for s, x in zip(t, shake, strict=True)
    ]
    path = tmp_path / "tradeoff.csv"
    heading = "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z,ref_q_w,ref_q_x,ref_q_y,ref_q_z,duty\n"
    path.write_text(heading + "".join(rows))
    return path


BEST_HZ = math.sqrt(math.sqrt(2) * math.tau * 8.0 / 10.0) / math.tau


def choose(box, data):
    box.setFocus()
    steps = box.findData(data) - box.currentIndex()
    for _ in range(abs(steps)):
        QTest.keyClick(box, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)


def at(chart, value):
    if chart.drawing.picture:
        return QPoint(chart.width() // 2, round(chart.y_of(value)))
    return QPoint(round(chart.x_of(value)), chart.height() // 2)


def working():
    return [thread for thread in threading.enumerate() if thread.name == "job"]


def test_scores_equal_the_librarys_and_say_better_or_worse(show, tradeoff_log, until):
    window, scores = show("scores", tradeoff_log)
    assert "truth" in scores.note.text()
    value = slide(window, "complementary.f_cut", 5.0)
    expected = fusion.score(window.session.source.log, {"complementary.f_cut": value})
    until(lambda: scores.result["theta_est"].rms_deg == pytest.approx(expected["theta_est"].rms_deg))
    assert dict(scores.result) == dict(expected)
    assert scores.rows["theta_est"].text(2).startswith("▲")
    assert scores.rows["theta_acc"].text(2) == ""
    window.view.selection = (10.0, 12.0)
    until(lambda: scores.result.start_s == 10.0)
    assert scores.rows["theta_est"].text(2) == ""  # Another range is no comparison.


def test_a_peak_is_zoomed_into_with_a_box_and_stays_so_until_a_double_click(show, until):
    window, spectrum = show("spectrum")
    chart, fitted = spectrum.chart, spectrum.chart.across.ends
    corners = [
        QPoint(round(chart.x_of(hz)), round(chart.y_of(deg))) for hz, deg in ((5, 2 * BOOM_DEG), (8, 0.01))
    ]
    drag(chart, *corners, Qt.MouseButton.RightButton)
    value = slide(window, "sideslip.cutoff", 1.0)
    until(lambda: chart.drawing.mark[0] == value and not spectrum.busy)
    assert chart.across.ends == pytest.approx((5, 8), rel=0.02)
    assert chart.up.ends == pytest.approx((0.01, 2 * BOOM_DEG), rel=0.1)
    hz, amplitude = 10 ** np.array(chart.curves[0].getData())
    assert (hz[np.argmax(amplitude)], amplitude.max()) == pytest.approx((BOOM_HZ, BOOM_DEG), rel=0.05)
    assert len(hz) >= chart.box().width() - 1

    trigger(chart.menu(), "Logarithmic x axis")
    assert chart.x_of(20) - chart.x_of(10) == pytest.approx(chart.x_of(30) - chart.x_of(20))
    trigger(chart.menu(), "Logarithmic x axis")
    double_click(chart, at(chart, 10))
    assert chart.across.ends[1] == pytest.approx(fitted[1])
    assert chart.up.fits


def test_the_right_axis_has_room_for_its_numbers_and_moves_alone(show):
    _, spectrum = show("spectrum")
    chart, fitted = spectrum.chart, np.array(spectrum.chart.right.range)
    assert chart.right.width() == chart.up.width()
    point = QPoint(round(chart.box().right()) + 20, round(chart.box().center().y()))
    turn_wheel(chart, QPointF(point))
    height = ZOOM_PER_NOTCH * np.ptp(fitted)
    drag(chart, point, point + QPoint(0, 30))
    middle = fitted.mean() + height * 30 / chart.box().height()
    assert chart.right.range == pytest.approx([middle - height / 2, middle + height / 2], abs=0.01)
    assert chart.up.fits
    assert chart.across.fits


@pytest.mark.parametrize("name", ["spectrum", "spectrogram"])
def test_a_zoom_ends_with_its_signal_and_with_its_source(show, until, tradeoff_log, name):
    window, shown = show(name)
    for change in (lambda: shown.restore({"signal": "theta_acc_deg"}), lambda: window.open_log(tradeoff_log)):
        before = shown.result
        turn_wheel(shown.chart, QPointF(40, 80))
        assert not shown.chart.up.fits
        change()
        until(lambda before=before: shown.result not in (None, before))
        assert shown.chart.up.ends == pytest.approx((shown.chart.drawing.y.low, shown.chart.drawing.y.high))


@pytest.mark.parametrize("name", ["spectrum", "spectrogram", "fit", "design", "noise", "xy"])
def test_a_chart_takes_a_new_theme_though_it_has_only_a_notice(show, until, name):
    window, shown = show(name, log=None)
    window.set_theme("light")
    until(lambda: shown.chart.grab().toImage().pixelColor(0, 0).name() == window.context.theme.surface)


def test_the_boom_stands_against_a_cutoff_that_can_be_dragged(show, until):
    window, spectrum = show("spectrum")
    chart, measured = spectrum.chart, spectrum.result
    ((hz, amplitude, text),) = chart.drawing.notes
    assert (hz, amplitude) == pytest.approx((BOOM_HZ, BOOM_DEG), rel=0.02)
    assert text == "6.1 Hz"
    assert "208 ms" in spectrum.summary.text()
    drag(chart, at(chart, 2.0), at(chart, 4.0))
    assert window.session.parameters["sideslip.cutoff"] == pytest.approx(4.0, rel=0.03)
    value = slide(window, "sideslip.cutoff", 1.0)
    until(lambda: chart.drawing.mark[0] == value and not spectrum.busy)
    response = chart.drawing.strokes[1]
    assert np.interp(value, response.x, response.y) == pytest.approx(math.sqrt(0.5), rel=0.01)
    assert spectrum.result.spectrum.lines == measured.spectrum.lines


def test_slow_air_data_show_no_lines_from_being_held(show, tmp_path, until):
    rows = [
        f"{t},0,0,0,0,0,-9.8,{'' if row % 5 else 0.02 * math.sin(2 * math.pi * BOOM_HZ * t)}\n"
        for row, t in enumerate(np.arange(4000) / 200)
    ]
    (log := tmp_path / "slow-air.csv").write_text(
        "t,gyro_x,gyro_y,gyro_z,accel_x,accel_y,accel_z,beta\n" + "".join(rows)
    )
    window, spectrum = show("spectrum", log)
    assert [text for _, _, text in spectrum.chart.drawing.notes] == ["6.1 Hz"]
    slide(window, "sideslip.cutoff", 0.3)
    until(lambda: "under 0.01% of 6.1 Hz" in spectrum.summary.text())


@pytest.mark.parametrize("keys", [[Qt.Key.Key_Return], [Qt.Key.Key_Down, Qt.Key.Key_Return]])
def test_a_signal_is_found_by_part_of_its_name(show, until, keys):
    _, spectrum = show("spectrum")
    entry, matches = spectrum.signal_box.lineEdit(), spectrum.signal_box.completer().popup()
    spectrum.signal_box.setFocus(Qt.FocusReason.MouseFocusReason)
    until(entry.hasSelectedText)
    QTest.keyClicks(entry, "cel_y")
    for key in keys:
        QTest.keyClick(matches, key)
    assert not matches.isVisible()
    until(lambda: spectrum.result.signal.name == "accel_y")
    assert spectrum.result.spectrum.hz[spectrum.result.spectrum.amplitude.argmax()] == pytest.approx(
        0.5, abs=0.15
    )
    choose(spectrum.filter_box, "observer")
    assert spectrum.settings() == {"signal": "accel_y", "filter": "observer"}


def test_spectrogram_by_time_and_by_duty(show, tradeoff_log, flight_log, until):
    window, spectrogram = show("spectrogram", tradeoff_log)
    chart = spectrogram.chart
    brightest = chart.grab().toImage().pixelColor(at(chart, 8.0))
    assert brightest.red() > 200 > brightest.blue()
    drag(chart, at(chart, 0.4), at(chart, 2.0))
    assert window.session.parameters["complementary.f_cut"] == pytest.approx(2.0, rel=0.05)
    window.view.show_range(10.0, 20.0)
    until(lambda: chart.drawing.x.low == 10.0)
    drag(chart, at(chart, 30.0), at(chart, 30.0) - QPoint(40, 0))
    assert window.view.start_s > 10.0
    QTest.keyClick(spectrogram.against_box, Qt.Key.Key_Down)
    until(lambda: spectrogram.result.by_duty)
    window.open_log(flight_log)
    until(lambda: "no duty" in chart.notice)


def test_the_curve_is_clicked_and_the_fit_finds_the_closed_form(show, tradeoff_log, until):
    window, fit = show("fit", tradeoff_log)
    curve = fit.result
    assert curve.values[np.argmin(curve.errors)] == pytest.approx(BEST_HZ, rel=0.15)
    QTest.mouseClick(fit.chart.viewport(), Qt.MouseButton.LeftButton, pos=at(fit.chart, 3.0))
    assert window.session.parameters["complementary.f_cut"] == pytest.approx(3.0, rel=0.05)
    until(lambda: fit.chart.drawing.mark[0] > 2.0)
    assert fit.result is curve and not fit.busy
    focused = window.focusWidget()
    click(fit.fit_button)
    until(lambda: "held out" in fit.report.toPlainText())
    assert window.focusWidget() is focused
    assert window.session.parameters["complementary.f_cut"] == pytest.approx(BEST_HZ, rel=0.03)


def test_fitting_everything_is_one_step_of_undo(show, tradeoff_log, until):
    window, fit = show("fit", tradeoff_log)
    before = window.session.parameters
    click(fit.fit_all_button)
    until(lambda: "Warning" in fit.report.toPlainText())
    assert len(window.session.parameters.differences(before)) > 1
    window.commands["undo"].trigger()
    assert window.session.parameters == before


@pytest.mark.parametrize("way", ["cancel", "cover", "close"])
def test_a_stopped_fit_sets_nothing(show, tradeoff_log, until, way):
    window, fit = show("fit", tradeoff_log)
    session, before = window.session, dict(window.session.parameters)
    click(fit.fit_all_button)
    if way == "cancel":
        click(fit.cancel_button)
    elif way == "cover":
        window.area.docks["link"].raise_()
    else:
        window.close()
    jobs = fit.jobs
    until(lambda: not working() and not any(job.busy for job in jobs))
    assert dict(session.parameters) == before


def test_a_parameter_that_the_data_cannot_judge_says_why(show, tradeoff_log, until):
    _, fit = show("fit", tradeoff_log)
    choose(fit.parameter_box, "sideslip.cutoff")
    until(lambda: "has no beta" in fit.chart.notice)


def test_the_design_rule_gives_the_papers_example(show):
    window, design = show("design", None)
    type_into(design.entries["period_s"].lineEdit(), "2")
    click(design.use_button)
    assert math.tau / window.session.parameters["observer.omega0"] == pytest.approx(8.02 * 2, rel=2e-3)


@pytest.mark.parametrize("name", PANELS[:4])
def test_an_empty_panel_says_why_and_a_live_one_fills(show, until, name):
    window, shown = show(name, None)
    until(lambda: "Nothing is open" in (shown.note.text() if name == "scores" else shown.chart.notice))
    window.file_menu.open_demo("flapper")
    until(lambda: shown.result is not None)
    assert not [entry for entry in window.messages.entries if entry.level == "error"]


def test_choices_are_restored_and_nonsense_is_not(window):
    choices = {
        "spectrogram": {"signal": "gyro_x", "filter": "fir", "against": "duty"},
        "fit": {"parameter": "observer.zeta0"},
        "design": {"period_s": 2.5, "load_g": 0.2, "error_deg": 3.0},
    }
    for name, settings in choices.items():
        shown = panel(window, name)
        defaults = shown.settings()
        shown.restore(settings)
        assert shown.settings() == settings
        shown.restore({key: [math.nan] for key in settings})
        assert shown.settings() == defaults


def test_a_window_closed_at_work_is_freed(qapp, session, tradeoff_log, until):
    window = MainWindow(session, "link")
    window.show()
    window.area.arrange(Layout(tuple(Column((Cell((name,)),)) for name in PANELS)))
    window.open_log(tradeoff_log)
    settle(window)
    references = [weakref.ref(panel(window, name)) for name in PANELS]
    until(references[PANELS.index("fit")]().fit_all_button.isEnabled)
    click(panel(window, "fit").fit_all_button)
    window.close()
    del window
    for _ in range(3):
        QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        QTest.qWait(1)
        gc.collect()
    assert [reference() for reference in references] == [None] * len(PANELS)
    until(lambda: not working())


def test_the_newest_request_wins(until):
    job, ran = Job(), []

    def endless(check):
        while True:
            check()
            threading.Event().wait(0.005)

    release = threading.Event()
    job.start(lambda check: release.wait() and endless(check))
    job.start(lambda check: ran.append("older"))
    job.start(lambda check: "newest")
    release.set()
    until(lambda: job.take() == "newest")
    assert not ran
