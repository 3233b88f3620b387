import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion import InputError, Log, Parameters, Table, fuse
from fusion.pipeline.pipeline import Pipeline
from fusion.pipeline.registry import BUILT_IN
from fusion.samples import join_streams, split_streams
from tests.fusion.made import flown, log_of, times

SECONDS = 12
TOUR = flown("tour", SECONDS, 100)


def matrix(estimates):
    return np.column_stack([estimates[name] for name in BUILT_IN.outputs])


def rows_of(parts):
    return np.vstack(
        [
            np.hstack([part.outputs[name] for name in BUILT_IN.titles if name in part.outputs])
            for part in parts
        ]
    )


def damaged(seed):
    """The tour with holes, bad cells, a repeated stamp and a gap."""
    random, streams = np.random.default_rng(seed), {}
    gap_s = random.uniform(1, SECONDS)
    for name, table in TOUR.streams.items():
        hole_s = random.uniform(0, 2 * SECONDS)
        table = table.rows((np.abs(table.t - hole_s) > 1) & (np.abs(table.t - gap_s) > 0.3))
        cells = random.integers(0, table.values.size, 3)
        table.values.reshape(-1)[cells] = [np.nan, np.inf, 1e30]
        row = random.integers(1, len(table))
        table.t[row] = table.t[row - 1]
        streams[name] = table
    return Log(streams)


@given(st.integers(0, 1000), st.lists(st.floats(0, SECONDS), max_size=30), st.floats(0, 1))
def test_any_blocks_in_any_arrival_order_equal_batch(seed, cuts, lead_s):
    log, random = damaged(seed), np.random.default_rng(seed)
    pipeline, parts, sent = Pipeline(Parameters()), [], dict.fromkeys(log.streams, 0)
    for until in [*sorted([*cuts, 0.005, 0.015]), math.inf]:
        samples = {}
        for name, table in log.streams.items():
            end = max(sent[name], np.searchsorted(table.t, until + random.uniform(0, lead_s)))
            samples[name], sent[name] = table.rows(slice(sent[name], end)), end
        parts.append(pipeline.update(samples, until))
        pipeline = pipeline.fork()
    np.testing.assert_array_equal(rows_of(parts), matrix(fuse(log)))


def test_estimates_never_depend_on_later_samples():
    early = Log({name: table.between(0, 5) for name, table in TOUR.streams.items()})
    np.testing.assert_array_equal(matrix(fuse(early)), matrix(fuse(TOUR))[:501])


@pytest.mark.parametrize("fault", [np.nan, np.inf, -1e30, "repeat", "backward", "no time"])
def test_one_bad_row_does_not_poison_anything(fault):
    streams = {name: table.rows(np.arange(len(table))) for name, table in TOUR.streams.items()}
    for table in streams.values():
        row = np.searchsorted(table.t, 3.0)
        if isinstance(fault, str):
            table.t[row] = {"repeat": table.t[row - 1], "backward": 0.5, "no time": np.nan}[fault]
        else:
            table.values[row] = fault
    np.testing.assert_allclose(matrix(fuse(Log(streams)))[-100:], matrix(fuse(TOUR))[-100:], atol=0.3)


def test_a_rate_is_not_integrated_across_a_long_gap():
    t = np.r_[times(1, 100), 600 + times(1, 100)]
    estimates = fuse(log_of(t, gyro_y=np.radians(10), accel_x=0.0))
    assert estimates["theta_gyr_deg"][-1] == pytest.approx(19.8)


def test_an_estimator_that_lacks_an_input_names_it_and_the_others_carry_on():
    estimates = fuse(log_of(times(1, 50), gyro_y=0.1, accel_x=0.0))
    assert np.isfinite(estimates["theta_est_deg"]).all()
    assert np.isfinite(estimates["obs_pitch_deg"]).all()
    assert estimates.missing["offsets"] == "Needs duty, which the input lacks."
    assert "accel_z" in estimates.missing["attitude"]
    assert "beta" in estimates.missing["sideslip"]
    for name in ("theta_cal_deg", "obs_roll_deg", "att_q_w", "roll_deg", "beta_fb_deg"):
        assert np.isnan(estimates[name]).all()


def test_with_no_imu_there_is_a_row_for_each_air_sample():
    streams = {name: table for name, table in TOUR.streams.items() if name != "imu"}
    estimates = fuse(Log(streams))
    np.testing.assert_array_equal(estimates.t, streams["air"].t)
    assert np.isfinite(estimates["beta_fb_deg"]).all()


@pytest.mark.parametrize(
    "name", [name for name, parameter in BUILT_IN.parameters.items() if parameter.logarithmic]
)
def test_a_slider_makes_no_jump_and_moves_only_what_it_says(name):
    aiding = "air" if "gust" in name else "none" if name.endswith("_time_constant") else "auto"
    turned_on = {name.removesuffix("_width"): 20} if name.startswith("prefilter.") else {}
    pipeline = Pipeline(Parameters({"attitude.aiding": aiding, **turned_on}))
    changed = pipeline.parameters.replace({name: pipeline.parameters[name] * 1.8})
    before = pipeline.update(TOUR.streams, 8.0)
    kept = np.nan_to_num(rows_of([pipeline.fork().update({})]))
    pipeline.retune(changed)
    retuned = np.nan_to_num(rows_of([pipeline.update({})]))
    largest_step = np.nan_to_num(np.abs(np.diff(rows_of([before]), axis=0))).max(axis=0)
    if name != "baselines.cutoff":  # An FIR has no state to carry.
        # The gains, and so the steps, grow by at most 1.8².
        assert (np.abs(retuned[0] - kept[0]) <= 1.8**2 * largest_step + 1e-12).all()
    moved = {
        column
        for column, same in zip(BUILT_IN.outputs, (retuned == kept).all(axis=0), strict=True)
        if not same
    }
    allowed = {
        signal.name
        for kind in BUILT_IN.estimators.values()
        if kind.name in BUILT_IN.affected_by([name])
        for signal in kind.outputs
    }
    assert moved
    assert moved <= allowed


def test_a_failing_estimator_is_reported_and_the_others_carry_on():
    pipeline, failures = Pipeline(Parameters()), []
    pipeline.estimators["observer"].settings = None
    fused = pipeline.update(TOUR.streams, on_failure=lambda estimator, error: failures.append(estimator.name))
    assert failures == ["observer"]
    assert np.isnan(fused.outputs["observer"]).all()
    assert np.isfinite(fused.outputs["sideslip"][:, :9]).all()


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"complementary.fcut": 1}, "Did you mean complementary.f_cut"),
        ({"complementary.f_cut": -1}, "out of range"),
        ({"observer.omega0": "nan"}, "finite number"),
        ({"observer.omega0": True}, "finite number"),
        ({"sideslip.method": "c"}, "one of a, b1, b2, aligned"),
        ({"offsets.table": "1,2"}, "takes 10 numbers"),
    ],
)
def test_bad_parameters_are_named(values, words):
    with pytest.raises(InputError, match=words):
        fuse(TOUR, values)


@given(st.integers(0, 1000))
def test_joining_and_splitting_streams_loses_nothing(seed):
    random = np.random.default_rng(seed)
    streams = {
        name: Table(np.sort(random.integers(0, 9, 12)).astype(float), table.values[:12], table.columns)
        for name, table in TOUR.streams.items()
    }
    again = split_streams(join_streams(streams))
    assert again.keys() == streams.keys()
    for name, table in streams.items():
        np.testing.assert_array_equal(again[name].t, table.t)
        np.testing.assert_array_equal(again[name].values, table.values)
