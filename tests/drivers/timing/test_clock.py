import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.timing.device_clock import LATE, REBOOT, STRAY, DeviceClock
from tests.drivers.support import cut


def place(*blocks):
    clock = DeviceClock()
    parts = [clock.place(np.array(block, float)) for block in blocks]
    parts.append(clock.place(np.empty(0), final=True))
    return [np.concatenate(part).tolist() for part in zip(*parts, strict=True)]


@pytest.mark.parametrize(
    ("stamps_ms", "times_ms", "faults"),
    [
        ([0, 10, 10, 20], [0, 10, 10, 20], {}),
        ([0, 10, 30, 20, 40], [0, 10, 30, 30, 40], {3: LATE}),
        ([0, 10, 20, 9e6, 9e6 + 10], [0, 10, 20, 9e6, 9e6 + 10], {}),
        ([0, 10, 20, 9e6, 40, 50], [0, 10, 20, 30, 40, 50], {3: STRAY}),
        ([0, 10, 20, 230, 40, 50], [0, 10, 20, 30, 40, 50], {3: STRAY}),
        ([900, 910, 920, 0, 940], [900, 910, 920, 930, 940], {3: STRAY}),
        ([900, 910, 920, 0, 10, 20], [900, 910, 920, 930, 940, 950], {3: REBOOT}),
        ([900, 910, 920, 0, 10, 950, 960], [900, 910, 920, 930, 940, 950, 960], {3: REBOOT}),
        ([9e6, 10, 20, 30], [10, 10, 20, 30], {0: STRAY}),
        ([0, 9e6, 9e6 + 10], [9e6, 9e6, 9e6 + 10], {0: STRAY}),
        ([0, 9e6, 20, 30], [0, 10, 20, 30], {1: STRAY}),
        ([900, 0, 920, 930], [900, 910, 920, 930], {1: STRAY}),
        ([0, 10, 20, 9e6], [0, 10, 20, 20], {3: STRAY}),
        ([0, 10, 20, 5000], [0, 10, 20, 5000], {}),
        ([7], [7], {}),
    ],
)
def test_each_kind_of_stamp(stamps_ms, times_ms, faults):
    times, verdicts = place(np.array(stamps_ms) / 1000)
    assert times == pytest.approx(np.array(times_ms) / 1000, abs=1e-9)
    assert {index: verdict for index, verdict in enumerate(verdicts) if verdict} == faults


@pytest.mark.parametrize("count", [2, 3, 32])
@pytest.mark.parametrize("leap_s", [6.0, 900.0])
@pytest.mark.parametrize("arriving", [False, True])
def test_a_run_of_bad_stamps_leaves_the_timeline_alone(count, leap_s, arriving):
    true = 50.0 + np.arange(100) / 100
    stamps, clock = true.copy(), DeviceClock()
    stamps[20 : 20 + count] += leap_s
    parts = [clock.place(stamps[[row]], true[[row]] if arriving else None) for row in range(len(true))]
    times, verdicts = map(np.concatenate, zip(*parts, strict=True))
    assert times == pytest.approx(true, abs=1e-9)
    assert np.flatnonzero(verdicts == STRAY).tolist() == list(range(20, 20 + count))


def test_a_burst_that_comes_late_does_not_make_strays_of_those_that_overtook_it():
    stamps = 50.0 + np.r_[0:10, 20:30, 10:20, 30:40] / 10
    assert DeviceClock().place(stamps)[0][:20].tolist() == stamps[:20].tolist()


def test_a_gap_that_the_arrivals_bear_out_is_not_held_back():
    stamps = np.array([0.0, 0.01, 0.02, 900.0, 900.01])
    assert DeviceClock().place(stamps, stamps + 7.0)[0].tolist() == stamps.tolist()


@given(st.lists(st.floats(0, 50), min_size=1), st.sampled_from([-5.0, 0.0, 1.7e9]))
def test_a_sane_clock_is_kept_exactly(steps, start):
    stamps = (start + np.cumsum(steps)).tolist()
    assert place(stamps) == [stamps, [0] * len(stamps)]


@settings(max_examples=200)
@given(st.lists(st.floats(-0.3, 0.3) | st.floats(-1e4, 1e4)), st.lists(st.integers(0, 99)))
def test_any_stamps_in_any_blocks_give_one_rising_timeline(steps, places):
    stamps = np.cumsum(steps)
    times, verdicts = place(stamps)
    assert len(times) == len(stamps)
    assert times == sorted(times)
    assert place(*cut(stamps, places)) == [times, verdicts]
