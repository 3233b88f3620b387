import math

import numpy as np
import pytest
from scipy.signal import welch

from fusion.errors import InputError
from fusion.maths.spectra import peaks_between, spectrogram, spectrum

EVEN = np.arange(8192) / 200
RANDOM = np.random.default_rng(1)
TIMES = {
    "even": EVEN,
    "jittered": EVEN + RANDOM.uniform(-0.002, 0.002, len(EVEN)),
    "lossy": EVEN[RANDOM.random(len(EVEN)) > 0.05],
    "gapped": np.concatenate([EVEN[:3000], EVEN[3000:] + 1000.123]),
    "repeated": np.repeat(EVEN, 2),
}


def test_equals_welch():
    values = np.random.default_rng(2).normal(size=len(EVEN))
    found = spectrum(EVEN, values)
    hz, power = welch(
        values, 200, nperseg=2048, noverlap=1536, nfft=4096, detrend="linear", scaling="spectrum"
    )
    np.testing.assert_allclose(found.hz, hz[2:])
    np.testing.assert_allclose(found.amplitude[:-1], np.sqrt(2 * power[2:-1]), rtol=1e-6)
    assert found.lines == []


@pytest.mark.parametrize("kind", TIMES)
def test_a_sine_reads_its_frequency_and_amplitude(kind):
    t = TIMES[kind]
    found = spectrum(t, 0.7 * np.sin(math.tau * 6.1 * t) + 50.0 * (t > 500) + 0.1 * t)
    assert found.lines[0].hz == pytest.approx(6.1, abs=0.01)
    assert found.lines[0].amplitude == pytest.approx(0.7, rel=0.02)
    assert found.gaps == (kind == "gapped")
    assert found.amplitude[found.hz < 3].max() < 0.01


def test_wraps_and_missing_values_add_nothing():
    values = (100 * EVEN + np.sin(math.tau * 3 * EVEN) + 180) % 360 - 180
    values[1000:1500], values[5000] = np.nan, np.inf
    (line,) = spectrum(EVEN, values, wraps=True).lines
    assert line == pytest.approx((3.0, 1.0), rel=0.02)


def test_a_constant_has_no_line():
    assert spectrum(EVEN, np.full(len(EVEN), 9.81)).lines == []


@pytest.mark.parametrize("t", [EVEN[:0], EVEN[:9], np.zeros(99), EVEN[np.arange(8192) % 100 < 10]])
def test_too_little_is_refused(t):
    with pytest.raises(InputError, match="16 samples"):
        spectrum(t, np.ones(len(t)))


def test_spectrogram_follows_time_and_duty_and_leaves_gaps_empty():
    t = TIMES["gapped"].copy()
    t[3000:] -= 990
    duty = np.where(t < 20, 0.25, 0.85)
    values = np.sin(math.tau * 20 * duty * t)
    for found, places in (
        (spectrogram(t, values), (5, 35, 20)),
        (spectrogram(t, values, (t, duty)), (0.25, 0.85, 0.55)),
    ):
        slow, fast, empty = found.amplitude[np.searchsorted(found.edges, places) - 1]
        assert found.hz[[slow.argmax(), fast.argmax()]] == pytest.approx([5, 17], abs=0.2)
        assert np.isnan(empty).all()


def test_a_coarse_scale_keeps_a_narrow_line():
    hz = np.arange(1.0, 5001)
    assert peaks_between(hz, 1.0 * (hz == 4001), np.geomspace(1, 5000, 50)).max() == 1.0
