"""The expected figures come from the paper's equation 3.17, solved with scipy."""

import numpy as np
import pytest
from scipy import signal

from app.studies.observer import Hover, fly, peak_deg, roots, sway


def equation_3_17(omega0, zeta0=0.7):
    """For (v, p, φ, b, φ̂, b̂), with the gust as the input."""
    y_v, y_k, l_v, l_p, l_k, g = -0.0731, -0.066 * 9.81, -0.0909, -3.18, -0.066 * 29.2, 9.81
    k1, k2 = -2 * zeta0 * omega0 / g, omega0**2 / g
    dynamics = np.array(
        [
            [y_v, 0, g, 0, y_k, 0],
            [l_v, l_p, 0, 0, l_k, 0],
            [0, 1, 0, 0, 0, 0],
            [0, 0, 0, 0, 0, 0],
            [k1 * y_v, 1, 0, 1, k1 * (g + y_k), -1],
            [k2 * y_v, 0, 0, 0, k2 * (g + y_k), 0],
        ]
    )
    return dynamics, -dynamics[:, :1], np.eye(6), np.zeros((6, 1))


@pytest.mark.parametrize(
    ("case", "omega", "zeta"),
    [
        (Hover("open", 0.523 / 5), 0.5225, -0.012),
        (Hover("true", 0.647 / 5), 0.6487, 0.694),
        (Hover("estimate", 0.523 / 5), 0.5013, 0.710),
        (Hover("estimate", 0.647 / 5), 0.4555, 0.775),
    ],
)
def test_the_flown_loop_sways_as_the_equations_do(case, omega, zeta):
    assert sway(roots(case)) == pytest.approx((omega, zeta), abs=1e-3)


@pytest.mark.parametrize(("first_bias", "peak"), [(0.0, 1.44), (0.01, 1.11)])
def test_the_roll_with_the_estimate_fed_back(first_bias, peak):
    flight = fly(Hover("estimate", 0.647 / 5, first_bias=first_bias))
    assert peak_deg(flight["roll"]) == pytest.approx(peak, abs=0.005)
    start = [0, 0, 0, 0.01, 0, first_bias]
    _, expected, _ = signal.lsim(equation_3_17(0.647 / 5), flight.t < 1, flight.t, start, interp=False)
    np.testing.assert_allclose(flight["roll"], expected[:, 2], atol=1e-4)
    np.testing.assert_allclose(flight["bias_estimate"], expected[:, 5], atol=2e-5)


@pytest.mark.parametrize("ratio", [1, 10, 20])
def test_the_slowest_root_is_the_equations(ratio):
    dynamics = np.delete(np.delete(equation_3_17(0.647 / ratio)[0], 3, 0), 3, 1)  # Less the constant bias.
    expected = np.linalg.eigvals(dynamics).real.max()
    assert roots(Hover("estimate", 0.647 / ratio)).real.max() == pytest.approx(expected, abs=1e-3)
