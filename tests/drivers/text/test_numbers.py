import math

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.text.number_format import format_rows
from drivers.text.number_scan import scan_rows


def scan(cell):
    """The kernel's reading of a cell; None where it leaves the cell to Python."""
    cells = np.empty((1, 2))
    _, count = scan_rows(np.frombuffer(f"0,{cell}\n".encode(), np.uint8), 0, *b",.", 65536, cells, 0)
    return float(cells[0, 1]) if count else None


def test_usual_spellings_equal_float_and_rarely_leave_the_kernel():
    random = np.random.default_rng(1)
    values = (random.normal(size=4000) * 10.0 ** random.integers(-30, 15, 4000)).tolist()
    for spelling in "{!r}", "{:.18e}", "{:.6f}", "{:+.7G}", " {:.25g} ":
        cells = [spelling.format(value) for value in values]
        assert all(scan(cell) in (None, float(cell)) for cell in cells)
        assert sum(scan(cell) is None for cell in cells) < 10


def test_halfway_cases_are_never_rounded_wrongly():
    for cell in "9007199254740993", "9007199254740993.0000000001", "1e23", "4503599627370497.5", "9" * 19:
        assert scan(cell) in (None, float(cell))


@settings(max_examples=500)
@given(st.text("0123456789.eE+- na", max_size=8) | st.from_regex(r"[0-9]{1,25}\.[0-9]{0,25}", fullmatch=True))
def test_the_kernel_takes_only_what_float_takes(cell):
    if (value := scan(cell)) is not None:
        assert repr(value) == repr(float(cell.strip() or "nan"))


@settings(max_examples=300)
@given(st.floats(allow_nan=False), st.floats(-4e9, 4e9) | st.floats(-100, 100))
def test_written_numbers_read_back(value, time_s):
    time_cell, value_cell = format_rows(np.array([time_s]), np.array([[value]])).split(b",")
    assert math.isclose(float(value_cell), value, rel_tol=1e-11)
    assert abs(float(time_cell) - time_s) <= (0 if abs(time_s) > 1e8 else 1e-9)


def test_numbers_are_written_plainly():
    row = [3.0, np.nan, -0.1, 0.1 + 0.2, 1.5e-9, 0.9999999999999999, 2.0**53, 1e30]
    written = format_rows(np.array([1700000000.01]), np.array([row]))
    assert written == b"1700000000.01,3,,-0.1,0.3,1.5e-9,1,9007199254740992,1e30\n"
