"""Interferers of other bandwidths, on other carriers, and with inverted chirps."""

import numpy as np
import pytest

from phymodel._waveform.band import Band, Drawn, add_heard
from phymodel._waveform.chirps import add_interferer


def heard(band, n=128, chips=8192):
    """One trial of random data, as it leaves the filter."""
    timing = np.array([[-500.3, -500.3, 1e9, 0.0, 0.0]])
    data = np.random.default_rng(0).integers(n, size=(1, 1000))
    samples = np.zeros((1, chips), np.complex64)
    add_heard(samples, 0, Drawn(1.0, n, 0.0, timing, data, band))
    return samples[0]


def test_oversampled_and_inverted_chirps_are_the_same_waveform():
    timing, data = np.array([[-0.25, -0.25, 1e9, 0.0, 0.0]]), np.array([[5, 100]])
    plain, fast = np.zeros((1, 1800), np.complex64), np.zeros((1, 5400), np.complex64)
    add_interferer(plain, 0, 1.0, 128, 12.25, timing, data)
    add_interferer(fast, 0, 1.0, 128, 12.25, 3 * timing, data, 1 / 3, True)
    np.testing.assert_allclose(fast[:, ::3], plain.conj(), atol=1e-5)


@pytest.mark.parametrize(
    ("width", "offset", "share"),
    [(4, 0, 1 / 4), (1, 0.5, 1 / 2), (0.25, -0.3, 1), (2, 1.25, 1 / 8)],
)
def test_the_filter_passes_the_share_of_the_band_that_overlaps(width, offset, share):
    power = np.mean(np.abs(heard(Band(width, offset, False))) ** 2)
    assert power == pytest.approx(share, rel=0.1)


def test_the_filter_does_not_depend_on_where_the_samples_end():
    band = Band(2, 0.9, False)
    short, long = heard(band, chips=1024), heard(band)[:1024]
    assert np.mean(np.abs(short - long) ** 2) < 0.01 * np.mean(np.abs(long) ** 2)
