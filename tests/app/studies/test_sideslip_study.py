from functools import cache

import numpy as np
import pytest

from app.studies import sideslip
from app.studies.drawing import write_figure
from app.studies.rudder_loop import CALM, CROSSWIND, WINDS, LoopSetup, fly, fly_all
from fusion.samples import Table

T = np.arange(4000) / 80


def made(beta=0.0, rudder=0.0):
    return Table(T, np.column_stack(np.broadcast_arrays(beta, T * 0, rudder)), ("beta", "feedback", "rudder"))


def shaking(amplitude, frequency_hz=6.1):
    return amplitude * np.sin(2 * np.pi * frequency_hz * T)


@cache
def calm(method, setting=None):
    return fly(LoopSetup(CALM, method, setting))


@pytest.mark.parametrize(
    ("flight", "expected"),
    [
        (made(0.1, shaking(20, 0.3)), "settles"),
        (made(0.1, shaking(20) * np.exp(-T / 5)), "settles"),
        (made(0.1, shaking(1, 6.33)), "rings"),
        (made(0.1, shaking(20)), "limit-cycles"),
        (made(shaking(0.01, 0.3) * np.exp(T / 10)), "diverges"),
        (made(0.5, np.clip(shaking(50, 0.3), -30, 30)), "diverges"),
        (made(np.nan), "diverges"),
    ],
)
def test_verdicts_follow_the_flight(flight, expected):
    assert sideslip.verdict(flight, made(0.3)) == expected


def test_ringing_is_the_amplitude_of_the_line():
    assert sideslip.ringing_deg(made(rudder=7 + shaking(2, 5.87))) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize(
    ("method", "setting", "expected"),
    [("measured", None, "limit-cycles"), ("a", 1, "diverges"), ("b2", 2, "settles")],
)
def test_calm_air_as_in_the_report(method, setting, expected):
    assert sideslip.verdict(calm(method, setting), calm("true")) == expected


def test_aligning_removes_the_lag_that_b2_leaves():
    b2, aligned = (
        np.abs(flight["feedback"] - flight["beta"])[800:1280].max()
        for flight in (calm("b2", 2), fly(LoopSetup(CALM, "aligned", 2), 16))
    )
    assert aligned < 0.25 * b2


def test_workers_fly_as_this_process_does():
    cases, shares = [LoopSetup(CALM, "true"), LoopSetup(CROSSWIND, "true")], []
    flights = fly_all(cases, shares.append)
    assert shares == [0, 0.5, 1]
    np.testing.assert_array_equal(flights[cases[0]].values, calm("true").values)
    assert flights[cases[1]]["beta"].std() > 2 * flights[cases[0]]["beta"].std()


def test_a_users_settings_add_cases_in_every_wind():
    chosen = {"sideslip.cutoff": 3.0, "sideslip.latency": 0.0}
    added = set(sideslip.cases_for(chosen)) - set(sideslip.cases_for({}))
    assert added == {
        *(LoopSetup(wind, method, 3) for wind in WINDS for method in ("a", "b2")),
        *(LoopSetup(wind, "aligned", cutoff, 0) for wind in WINDS for cutoff in (2, 3)),
    }


def test_the_report_says_where_a_flight_differs_from_the_paper(tmp_path):
    flights = {case: made(0.3) for case in sideslip.cases_for({})}
    flights[LoopSetup(CALM, "a", 4)] = made(0.3, shaking(1))
    report = sideslip.report_on(flights)
    rows = {row[0]: row[-3:] for row in report.sections[0].rows}
    assert rows["A, 4 Hz"] == ["rings", "rings", "agrees"]
    assert rows["B2, 4 Hz"] == ["settles", "rings", "DISAGREES"]
    assert rows["aligned, 2 Hz"] == ["settles", "", ""]
    write_figure(report, tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
