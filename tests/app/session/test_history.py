import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.session.fusion_run import FusionRun
from app.session.history import History
from app.session.offset_tables import table_at
from app.session.pyramid import Pyramid
from app.session.signals import MEASURED
from fusion import Log, Parameters, fuse
from fusion.pipeline.registry import BUILT_IN
from tests.fusion.made import flown, level, log_of, times

TOUR = flown("tour", 20, 100)
CHANGES = [
    {"complementary.f_cut": 1.0},
    {"complementary.f_cut": 0.4},
    {"observer.omega0": 0.5},
    {"sideslip.cutoff": 5.0},
    {"attitude.tilt_time_constant": 1.0},
    {"sensor.gyro_offset": 0.01},
    {"offsets.table": [0.5] * 10},
    {"euler.source": "nav"},
]


def assert_equals_batch(history, log, parameters, rows=slice(None)):
    estimates = fuse(log, parameters)
    for name in BUILT_IN.outputs:
        t, values = history.series(name, -math.inf, math.inf)
        if np.isfinite(estimates[name]).any():
            np.testing.assert_array_equal(t, estimates.t[rows])
            np.testing.assert_array_equal(values, estimates[name][rows], err_msg=name)


def feed(run, log, start_s, end_s):
    cut = {name: table.rows((table.t >= start_s) & (table.t < end_s)) for name, table in log.streams.items()}
    run.feed(cut, end_s)


def finish(run):
    while run.busy:
        run.step()


@given(st.lists(st.tuples(st.sampled_from(CHANGES), st.integers(0, 4)), min_size=1, max_size=10))
def test_after_any_drags_during_a_live_run_the_history_equals_batch(drags):
    history, parameters = History(MEASURED | BUILT_IN.outputs), Parameters()
    run = FusionRun(history, parameters, 30.0, None)
    for index, (change, steps) in enumerate(drags):
        feed(run, TOUR, 1.9 * index, 1.9 * (index + 1))
        parameters = parameters.replace(change)
        run.retune(parameters)
        for _ in range(steps):
            run.step()
    feed(run, TOUR, 1.9 * len(drags), 19.5)
    finish(run)
    feed(run, TOUR, 19.5, math.inf)
    assert_equals_batch(history, TOUR, parameters)


def test_a_long_log_is_fused_again_for_the_affected_estimators_only():
    log, history = flown("tour", 70, 1000), History(MEASURED | BUILT_IN.outputs)
    run = FusionRun(history, Parameters(), math.inf, None)
    assert list(run.load(log.streams))[-1] == 1
    untouched = history.revision("theta_est_deg")
    run.retune(Parameters({"sideslip.cutoff": 1}))
    finish(run)
    assert history.revision("theta_est_deg") == untouched
    assert_equals_batch(history, log, {"sideslip.cutoff": 1})


@pytest.mark.parametrize("turns_a_drag", [1, 7])
def test_the_history_stays_bounded_while_sliders_move_and_samples_pour_in(turns_a_drag):
    history = History(MEASURED | BUILT_IN.outputs)
    run = FusionRun(history, Parameters(), 2.0, None)
    for turn in range(76):
        if turn % turns_a_drag == 0:
            run.retune(Parameters({"complementary.f_cut": 0.1 + 0.01 * turn}))
        feed(run, TOUR, turn / 4, (turn + 1) / 4)
        run.step()
        start_s, end_s = history.span()
        assert end_s - start_s < 3.0


def test_a_ghost_keeps_its_values_through_reruns():
    history = History(MEASURED | BUILT_IN.outputs)
    run = FusionRun(history, Parameters(), math.inf, None)
    list(run.load(TOUR.streams))
    pinned = history.envelope("beta_a_deg", 0, 20, 100)
    history.pin()
    for cutoff in (3, 4):
        run.retune(Parameters({"sideslip.cutoff": cutoff}))
        finish(run)
        assert_equals_batch(history, TOUR, {"sideslip.cutoff": cutoff})
    np.testing.assert_array_equal(history.ghost_envelope("beta_a_deg", 0, 20, 100), pinned)


def test_the_history_is_bounded_and_a_rerun_starts_from_the_state_at_its_start():
    history = History(MEASURED | BUILT_IN.outputs)
    run = FusionRun(history, Parameters(), 5.0, None)
    for step in range(80):
        feed(run, TOUR, step / 4, (step + 1) / 4)
    start_s, end_s = history.span()
    assert 4.9 <= end_s - start_s <= 5.6
    run.retune(Parameters({"sensor.gyro_offset": 1}))
    run.retune(Parameters())
    finish(run)
    assert_equals_batch(history, TOUR, None, slice(round(start_s * 100), None))


def test_rows_start_over_on_the_imu_when_it_appears_late():
    log = Log(TOUR.streams | {"imu": TOUR.streams["imu"].between(3, 20)})
    history = History(MEASURED | BUILT_IN.outputs)
    run = FusionRun(history, Parameters(), 30.0, None)
    for second in range(20):
        feed(run, log, second, second + 1)
    assert_equals_batch(history, log, None)


def test_the_offset_table_at_any_time():
    t, history = times(20, 50), History(MEASURED | BUILT_IN.outputs)
    log = level(t, duty=np.where(t < 10, 0.15, 0.95), gyro_y=np.radians(2))
    run = FusionRun(history, Parameters(), 30.0, None)
    for second in range(20):
        feed(run, log, second, second + 1)
    table = table_at(run, history, 15.0)
    assert table.current_row == 10
    np.testing.assert_allclose(table.learned_s, [0, 10, 0, 0, 0, 0, 0, 0, 0, 5], atol=0.05)
    np.testing.assert_allclose(table.offsets_deg_s, [0, 2, 0, 0, 0, 0, 0, 0, 0, 2], atol=0.05)
    at_15_s = fuse(log)["offset_sigma_deg_s"][t.searchsorted(15.0)]
    assert table.deviations_deg_s[9] == pytest.approx(at_15_s)
    assert np.flatnonzero(table.deviations_deg_s).tolist() == [1, 9]


def test_a_channel_with_the_name_of_an_estimate_stands_beside_it():
    history = History(MEASURED | BUILT_IN.outputs)
    FusionRun(history, Parameters(), 30.0, None).feed(level(times(1, 50), roll_deg=7).streams, math.inf)
    assert history.value_at("input.roll_deg", 0.5) == 7
    assert history.value_at("roll_deg", 0.5) == pytest.approx(0, abs=1e-6)


def test_lines_break_at_gaps():
    history, t = History(MEASURED | BUILT_IN.outputs), np.r_[times(5, 50), 8 + times(5, 50)]
    FusionRun(history, Parameters(), 30.0, None).feed(log_of(t, duty=0.5).streams, math.inf)
    x, y = history.envelope("duty", 0, 13, 200)
    assert list(x[np.isnan(y)]) == [8]


@given(st.integers(0, 99), st.integers(2, 20000), st.integers(1, 300))
def test_each_pixel_shows_its_true_extremes(seed, count, pixels):
    random = np.random.default_rng(seed)
    t, values = np.cumsum(random.uniform(0, 0.01, count)), random.normal(size=(count, 2))
    values[random.integers(0, count, count // 50), 1] = np.nan
    pyramid = Pyramid(1)
    for end in sorted(random.integers(1, count, 3)):
        pyramid.envelope(t[:end], values[:end], 0, 1, 5)
    end_s = t[-1] + 1e-4
    x, y = pyramid.envelope(t, values, 0, end_s, pixels)
    assert len(x) <= 2 * (pixels + 2)
    pixel_of, drawn_in = np.floor(t / (end_s / pixels)), np.floor(x / (end_s / pixels))
    for pixel in np.unique(pixel_of[np.isfinite(values[:, 1])]):
        inside, drawn = values[pixel_of == pixel, 1], y[drawn_in == pixel]
        assert (np.nanmin(drawn), np.nanmax(drawn)) == (np.nanmin(inside), np.nanmax(inside))
