import numpy as np
import pytest

import fusion
import recordings
from drivers.vehicles.air import PROBE_LATENCY_S
from fusion.declarations import Parameter
from fusion.estimators.attitude.estimator import Attitude
from fusion.tuning.search import minimise
from fusion.tuning.tuner import sweep
from tests.fusion.logs import delayed, flown, without

F_CUT, LATENCY = "complementary.f_cut", "sideslip.latency"


@pytest.mark.parametrize("flight", ["c172_doublets_calm", "c172_turns_gusty"])
@pytest.mark.parametrize("removed", [(), ("reference_beta",), ("reference_beta", "reference", "onboard")])
def test_the_probes_latency_is_found(real_data, flight, removed):
    log = without(recordings.read(real_data / "flights" / f"{flight}.csv.gz"), *removed)
    assert fusion.tune(log, only=[LATENCY]).values[LATENCY] == pytest.approx(0.131, abs=0.015)


def test_another_latency_is_found_with_no_truth():
    tuning = fusion.tune(without(delayed(flown("tour", 50), "air", 0.2), "reference_beta"), only=[LATENCY])
    assert tuning.values[LATENCY] == pytest.approx(PROBE_LATENCY_S + 0.2, abs=0.015)
    assert not tuning.warnings


def test_a_latency_from_a_flight_that_gusts_dominate_comes_with_a_warning():
    tuning = fusion.tune(without(flown("glider", 50), "reference_beta"), only=[LATENCY])
    assert any("Gusts outweigh" in warning for warning in tuning.warnings)


def test_the_velocitys_latency_is_found():
    name, log = "attitude.velocity_latency", without(flown("tour", 50), "reference", "onboard")
    assert fusion.tune(delayed(log, "velocity", 0.15), only=[name]).values[name] == pytest.approx(
        0.15, abs=0.015
    )


def test_a_fit_is_the_least_of_the_sweep_and_agrees_with_the_score():
    log = flown("flapper")
    tuning = fusion.tune(log, {F_CUT: 10.0}, only=[F_CUT], start_s=8.0, end_s=25.0)
    (fit,) = tuning.fits
    score = fusion.score(log, tuning.parameters, start_s=8.0, end_s=25.0)["theta_est"]
    assert fit.after == pytest.approx(score.rms_deg)
    assert fit.after <= sweep(log, None, F_CUT, start_s=8.0, end_s=25.0).errors.min() * 1.0001
    assert fit.held_out_after < fit.held_out_before


def test_the_search_leaves_a_local_minimum():
    def costs(points):
        return np.array([min(1.0 + (x - 0.2) ** 2, 0.5 + 400 * (x - 0.812) ** 2) for (x,) in points])

    axis = Parameter("a.x", "x", 0.2, "", minimum=0.0, maximum=1.0)
    assert minimise([axis], (0.2,), costs)[0] == pytest.approx(0.812, abs=0.002)


def test_a_held_out_log_that_disagrees_is_reported():
    log = flown("glider")
    tuning = fusion.tune([delayed(log, "air", 0.3), log], {LATENCY: 0.13}, only=[LATENCY])
    assert tuning.fits[0].held_out == "1 of 2 logs"
    assert any("worse on the held-out" in warning for warning in tuning.warnings)


def test_flat_and_bounded_optima_are_reported():
    log = delayed(flown("glider"), "air", -0.2)
    tuning = fusion.tune(log, {LATENCY: 0.3}, only=[LATENCY, "sideslip.minimum_airspeed"])
    assert tuning.values == {LATENCY: 0.0, "sideslip.minimum_airspeed": 3.0}
    assert "lower bound" in " ".join(tuning.warnings)
    assert "flat in sideslip.minimum_airspeed" in " ".join(tuning.warnings)


def test_the_attitude_runs_once_for_a_sideslip_fit(monkeypatch):
    calls, update = [], Attitude.update
    monkeypatch.setattr(Attitude, "update", lambda *given: calls.append(1) or update(*given))
    fusion.tune(flown("glider"), only=["sideslip.cutoff", "sideslip.method"])
    assert len(calls) == 2  # The other run is for the checks.


def test_progress_rises_to_one_and_can_cancel():
    shares = []
    fusion.tune(flown("flapper"), progress=shares.append)
    assert shares == sorted(shares)
    assert shares[-1] == 1.0
    with pytest.raises(ZeroDivisionError):
        fusion.tune(flown("flapper"), progress=lambda share: 1 / (share < 0.1))


def test_a_range_too_short_to_trust_is_reported():
    tuning = fusion.tune(flown("flapper"), only=[F_CUT], start_s=5, end_s=5.5)
    assert "Only 0.5 s" in tuning.warnings[0]


def test_a_log_that_cannot_judge_is_named():
    log = flown("flapper")
    tuning = fusion.tune([log, without(log, "duty")], only=["offsets.f_cut"], end_s=12)
    assert "cannot judge offsets.f_cut: number 2," in tuning.warnings[-1]
