import numpy as np
import pytest

import recordings
from fusion import Parameters, fuse
from fusion.estimators.offsets import doubt
from fusion.pipeline.pipeline import Pipeline
from tests.fusion import trials
from tests.fusion.bench import SIX_SIDES, bench, tumble
from tests.fusion.logs import without
from tests.fusion.made import level, times
from tests.fusion.trials import row_errors, sag_deg_s, swinging, with_sag

LEARNED = {"offsets.table": [2] * 10, "offsets.learned": [30] * 10, "offsets.deviation": [0.1] * 10}
OFFSET = np.radians(2)


def assert_right_and_honest(log, true_deg_s=sag_deg_s, most_deg_s=0.3):
    errors, sigmas = row_errors(log, true_deg_s)
    assert len(errors) >= 6
    assert errors.max() <= most_deg_s
    assert (errors < 3 * sigmas).all()
    assert np.median(sigmas) < 3 * most_deg_s


@pytest.mark.parametrize("swing", [(10, 7, 8), (15, 12, 5), (10, 1, 8), (30, 20, 4), (45, 4, 8)])
@pytest.mark.parametrize("axes", [1, [np.nan, 1, np.nan, 1, np.nan, np.nan]], ids=["six", "two"])
def test_pitching_is_not_taken_for_an_offset(swing, axes):
    assert_right_and_honest(trials.changed(swinging(*swing), "imu", lambda values: values * axes))


def test_the_slowly_pitching_flapper(real_data):
    path = real_data.parent / "cases" / "estimators" / "flapper_slow_pitch.csv.gz"
    if not path.exists():
        pytest.skip(f"no {path}")
    assert_right_and_honest(recordings.read(path))


def test_large_and_uneven_offsets_are_learned():
    def true_deg_s(duty):
        return 8 + 2 * np.sin(40 * duty)

    assert_right_and_honest(swinging(10, 7, 8, true_deg_s), true_deg_s)


@pytest.mark.parametrize("poses", [SIX_SIDES * 5, tumble(30)], ids=["six sides", "any way up"])
def test_it_learns_through_calibration_poses(poses):
    assert_right_and_honest(with_sag(bench(poses)[0]), most_deg_s=0.5)


@pytest.mark.parametrize("name", ["02_undisturbed_slow_rotation_B", "16_undisturbed_fast_translation_B"])
def test_it_learns_through_real_handling(real_data, name):
    assert_right_and_honest(trials.handled(recordings.read(real_data / "broad" / f"{name}.csv.gz")))


@pytest.mark.parametrize("name", ["c172_turns_gusty.csv.gz", "plane_wind.bin.gz"])
def test_turns_with_an_imu_alone_leave_the_rows_as_unsure_as_they_are(real_data, name):
    [path] = real_data.glob(f"*/{name}")
    errors, sigmas = row_errors(with_sag(without(recordings.read(path), "velocity", "air")), sag_deg_s)
    assert (errors < 3 * sigmas).all()


def test_as_published_a_row_owns_up_to_the_pitching_that_it_learned():
    errors, sigmas = row_errors(swinging(15, 12, 5), sag_deg_s, {"offsets.as_published": True})
    assert errors.max() > 2
    assert sigmas == pytest.approx(errors, abs=0.5)


def test_f_cut_is_the_speed_of_learning():
    log = level(times(60, 50), duty=0.5, gyro_y=OFFSET)
    slow_s, quick_s = (
        np.argmax(fuse(log, {"offsets.f_cut": hz})["offset_deg_s"] > 1) / 50 for hz in (0.002, 0.004)
    )
    assert slow_s == pytest.approx(2 * quick_s, rel=0.1)


def test_a_row_keeps_its_value_while_another_is_in_use():
    t = times(30, 50)
    duty = np.where(abs(t - 15) < 5, 0.95, 0.25)
    offsets = fuse(level(t, duty=duty, gyro_y=np.radians(np.where(duty > 0.5, -3, 2))))["offset_deg_s"]
    assert offsets[(t > 5) & (duty < 0.5)] == pytest.approx(2, abs=0.1)
    assert offsets[990] == pytest.approx(-3, abs=0.05)


@pytest.mark.parametrize(
    ("column", "size", "lasting_s"),
    [("gyro_y", 30, 0.01), ("gyro_y", 1e30, 0.01), ("accel_x", 1e30, 0.01), ("accel_x", 2, 4)],
)
def test_a_spike_or_a_surge_does_not_spoil_a_learned_row(column, size, lasting_s):
    t = times(90, 100)
    columns = {"gyro_y": OFFSET * (1 + (t > 50)), "accel_x": 0 * t}
    columns[column] += size * ((t >= 20) & (t < 20 + lasting_s))
    offsets = fuse(level(t, duty=0.5, **columns))["offset_deg_s"]
    assert offsets[(t > 10) & (t < 50)] == pytest.approx(2, abs=0.2)
    assert offsets[-1] == pytest.approx(4, abs=0.2)  # And it still follows a true change.


def test_a_kept_table_follows_a_gyro_whose_zero_has_moved_and_doubts_its_other_rows():
    pipeline = Pipeline(Parameters(LEARNED))
    pipeline.update(level(times(40, 50), duty=0.0, gyro_y=-OFFSET).streams)
    table = pipeline.estimators["offsets"].table_parameters()
    assert table["offsets.table"] == pytest.approx([-2] + [2] * 9, abs=0.1)
    assert table["offsets.deviation"] == pytest.approx([0] + [4] * 9, abs=0.5)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ""),
        ({"offsets.deviation": [0.1] * 8 + [0.6] * 2}, "rows 9, 10 "),
        ({"offsets.deviation": [0] * 10}, "rows 1, 2, 3"),
        ({"offsets.learned": [0] + [30] * 9}, ""),
        ({"offsets.learned": [0] + [30] * 9, "offsets.table": [0] + [2] * 9}, "row 1 "),
        ({"offsets.learned": [0] * 10, "offsets.deviation": [0] * 10}, ""),
    ],
)
def test_which_tables_are_doubtful(changes, expected):
    text = doubt(Parameters(LEARNED | changes))
    assert expected in text if expected else not text


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("frozen", [False, True])
def test_advice_names_only_the_settings_that_are_in_the_way(published, frozen):
    settings = {"offsets.as_published": published, "offsets.frozen": frozen}
    wild = LEARNED | settings | {"offsets.table": [0] * 9 + [17]}
    [finding] = fuse(level(times(1, 50), duty=0.0), wild).findings["offsets"]
    assert bool(finding.cure) == published
    for text in (finding.text, doubt(Parameters(LEARNED | settings | {"offsets.deviation": [1] * 10}))):
        assert {name: name in text for name in settings} == settings
