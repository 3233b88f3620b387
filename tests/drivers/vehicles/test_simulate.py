import itertools
import math
import subprocess
import sys

import numpy as np
import pytest

from drivers.vehicles import SCENARIOS, flapper, simulate, tailsitter, tour
from drivers.vehicles.sensors import Sensors
from fusion.errors import InputError
from fusion.samples import CANONICAL_COLUMNS, concatenate
from tests.drivers.vehicles.flights import flown, having, vectors


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(("rate_hz", "seconds"), [(10, 17.0), (33.3, 9.5), (10_000, 2.25), (200, 0.005)])
def test_rows_are_consecutive_and_counted(name, rate_hz, seconds):
    tables = list(simulate(name, rate_hz, seconds=seconds))
    assert len({table.columns for table in tables}) == 1
    assert all(len(table) == round(rate_hz) for table in tables[:-1])
    whole = concatenate(tables)
    np.testing.assert_array_equal(whole.t, np.arange(round(seconds * rate_hz)) / rate_hz)
    assert np.isfinite(whole.values[0]).all()
    assert np.isfinite([vectors(whole, "gyro"), vectors(whole, "accel"), vectors(whole, "ref_q")]).all()


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_seed_fixes_the_data_whatever_the_length(name):
    short = flown(name, 9.3, seed=4)
    endless = concatenate(list(itertools.islice(simulate(name, seed=4), 18)))
    np.testing.assert_array_equal(short.values, endless.values[: len(short)])
    assert not np.any(short["gyro_x"] == flown(name, 9.3, seed=5)["gyro_x"])


def test_the_tour_has_every_stream_at_its_rate():
    table = flown("tour", 10)
    assert table.columns == (*CANONICAL_COLUMNS, "battery_v")
    rates = {"gyro_x": 200, "mag_x": 50, "duty": 50, "beta": 80, "vel_n": 10, "q_w": 10}
    assert {column: len(having(table, column)) / 10 for column in rates} == rates


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "flaper"}, "Did you mean flapper"),
        *[({"rate_hz": rate}, "rate") for rate in (0, 9.9, 10_001, math.nan, math.inf, "fast")],
        *[({"seed": seed}, "seed") for seed in (-1, 0.5, None)],
        *[({"seconds": seconds}, "length") for seconds in (0, -1, 1e-9, math.nan, math.inf, 1e308, "long")],
    ],
)
def test_bad_arguments_are_refused_at_the_call(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(**{"name": "tour"} | arguments)


@pytest.mark.parametrize("vehicle", [tour, flapper, tailsitter])
def test_prescribed_flights_are_as_lively_and_as_smooth_after_eight_hours(vehicle):
    t = np.arange(0, 200, 0.02)
    early, late = (vehicle.start(Sensors(50, 0))(t + start_s) for start_s in (0, 8 * 3600))
    for column in ("gyro_y", "accel_z"):
        assert np.abs(late[column]).max() == pytest.approx(np.abs(early[column]).max(), rel=0.1)
    assert np.abs(np.diff(late["ref_q_w"])).max() < 0.05


def test_the_tour_keeps_its_height_from_lap_to_lap():
    table = flown("tour", 20 * tour.LAP_S + 1, 10)
    pascals_a_metre = 12
    assert np.ptp(table["pressure"][:: round(10 * tour.LAP_S)]) < 2 * pascals_a_metre


def test_simulating_needs_neither_numba_nor_scipy():
    script = (
        "import sys; from drivers.vehicles import *; [next(simulate(name)) for name in SCENARIOS];"
        "assert not {'numba', 'scipy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
