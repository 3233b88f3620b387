import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from app.session.pyramid import Pyramid
from app.session.raster import Raster


def drawn(x, y, **pen):
    """In pixels, with y downwards."""
    raster = Raster(40, 30, (0, 0), (40, 30))
    raster.draw(np.array(x, float), np.array(y, float), 7, **pen)
    return developed(raster) == 7


def developed(raster):
    raster.develop(rows := np.empty(raster.size[::-1], np.uint32))
    return rows


def test_a_gentle_line_inks_the_one_pixel_of_each_column_that_it_passes_through():
    columns, rows = np.nonzero(drawn([-10, 50], [2, 20]).T)
    assert columns.tolist() == list(range(40))
    assert rows.tolist() == [math.floor(2 + 0.3 * (column + 10.5)) for column in range(40)]


def test_a_spike_narrower_than_a_pixel_is_drawn_to_its_tip():
    ink = drawn([0, 9.1, 9.2, 9.3, 39], [25.5, 25.5, 3.5, 25.5, 25.5])
    assert np.flatnonzero(ink[:, 9]).tolist() == list(range(3, 26))
    assert ink.sum() == 40 + 22


def test_gaps_dashes_and_thickness():
    assert not drawn([0, 10, 10, 20, 39], [5, 5, math.nan, 5, 5])[:, 11:20].any()
    assert drawn([0, 39.5], [5.5, 5.5], dashes=(4, 2))[5].tolist() == [n % 6 < 4 for n in range(40)]
    assert drawn([-5, 50], [6, 6], thickness=2).sum(axis=1).tolist() == [0] * 5 + [40, 40] + [0] * 23


def test_a_later_line_covers_an_earlier_one():
    raster = Raster(4, 4, (0, 1), (1, 0))
    for colour in (5, 9):
        raster.draw(np.array([0.0, 1.0]), np.array([0.9, 0.9]), colour)
    assert developed(raster).tolist() == [[9] * 4, [0] * 4, [0] * 4, [0] * 4]


@settings(deadline=None)
@example([(-math.inf, 0.0), (39.0, 0.0)], 1, True)
@given(st.lists(st.tuples(st.floats(), st.floats()), max_size=8), st.integers(1, 3), st.booleans())
def test_no_point_however_wild_draws_outside_the_picture(points, thickness, dashed):
    raster, memory = Raster(40, 30, (0, 0), (40, 30)), np.zeros((120, 30), np.uint16)
    raster._columns = memory[40:80]
    raster.draw(*np.array(points).reshape(-1, 2).T, 7, thickness, (4, 2) if dashed else ())
    assert not memory[:40].any()
    assert not memory[80:].any()


@pytest.mark.parametrize("pixels", [50, 3000])
def test_pyramids_put_every_peak_at_its_time(pixels):
    t, values = np.arange(100_003) / 1000, np.zeros((100_003, 3))
    rows = np.arange(1999, len(t), 8000)
    values[rows, 1], values[rows + 1, 2] = rows, -rows
    pyramids = [Pyramid(1), Pyramid(2)]
    for pyramid, sign in zip(pyramids, (1, -1), strict=True):
        x, y = pyramid.envelope(t, values, 0, 100, pixels)
        assert y[y != 0].tolist() == (sign * rows).tolist()
        assert x[y != 0] == pytest.approx(t[rows], abs=1.13 * 100 / pixels)
