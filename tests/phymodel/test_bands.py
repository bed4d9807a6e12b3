"""Interferers of other bandwidths, on other carriers, and with inverted chirps."""

import csv
import itertools
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import phymodel
from phymodel._lookup.bands import equivalent
from phymodel._waveform.band import Band, Drawn, add_heard
from phymodel._waveform.chirps import add_interferer

SFS = range(7, 13)
BANDWIDTHS_HZ = (7.8e3, 10.4e3, 15.6e3, 20.8e3, 31.25e3, 41.7e3, 62.5e3, 125e3, 250e3, 500e3)


class Case(NamedTuple):
    """The arguments of `equivalent`."""

    sf: int
    bandwidth_hz: float
    other_sf: int
    other_bandwidth_hz: float
    apart_hz: float = 0.0
    opposite: bool = False


def reference():
    """Cases, and the SIR at which an independent simulation loses half of the packets."""
    with (Path(__file__).parents[1] / "data" / "bandwidths.csv").open() as file:
        rows = [map(float, row) for row in list(csv.reader(file))[1:]]
    return [
        (Case(int(sf), 1e3 * khz, int(other_sf), 1e3 * other_khz, 1e3 * abs(offset_khz)), sir_db)
        for sf, khz, other_sf, other_khz, offset_khz, sir_db in rows
    ]


def half_lost_db(per_at):
    """The SIR at which half of the packets are lost, by bisection to 0.13 dB."""
    sir_db = -22.0
    for step_db in 16 / 2 ** np.arange(8):
        sir_db += step_db if per_at(sir_db) > 0.5 else -step_db
    return sir_db


def by_rule(case, snr_db=100.0, receiver="noncoherent"):
    sf, gain_db = equivalent(*case)
    frame = {"sf": case.sf, "bandwidth_hz": case.bandwidth_hz, "phy_bytes": 22, "snr_db": snr_db}

    def per_at(sir_db):
        other = phymodel.Interferer(-20, 100, sir_db + gain_db, sf)
        return phymodel.per(**frame, interferers=[other], receiver=receiver)

    return half_lost_db(per_at)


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


def test_the_rule_meets_the_reference():
    errors = [abs(by_rule(case) - sir_db) for case, sir_db in reference()]
    assert max(errors) < 2
    assert np.mean(errors) < 1


def test_crystals_change_nothing_and_separate_bands_do_no_harm():
    for sf, other_sf in itertools.product(SFS, SFS):
        assert equivalent(sf, 125e3, other_sf, 125e3, 12.5e3, False) == (other_sf, 0.0)
        assert equivalent(sf, 125e3, other_sf, 250e3, 187.5e3, False)[1] == math.inf


def test_nearly_equal_bandwidths_are_nearly_the_same():
    for sf, other_sf in itertools.product(range(7, 10), SFS):
        table_sf, gain_db = equivalent(sf, 31.25e3, other_sf, 31.2e3, 0.0, False)
        assert table_sf == other_sf
        assert abs(gain_db) < 0.5


def test_harm_falls_without_a_step_as_the_carriers_part():
    for sf, other_sf, other_hz in itertools.product(SFS, SFS, (62.5e3, 125e3, 500e3)):
        offsets_hz = np.linspace(0, (125e3 + other_hz) / 2 - 6e3, 400)
        found = [equivalent(sf, 125e3, other_sf, other_hz, hz, False) for hz in offsets_hz]
        table_sfs, gains_db = np.transpose(found)
        assert np.ptp(table_sfs) == 0
        assert -1e-9 < np.diff(gains_db).min() <= np.diff(gains_db).max() < 1.2


def test_every_pair_of_bands_gets_a_table_and_a_finite_gain():
    for pair in itertools.product(SFS, BANDWIDTHS_HZ, SFS, BANDWIDTHS_HZ):
        for share, opposite in itertools.product((0, 1 - 1e-12), (False, True)):
            table_sf, gain_db = equivalent(*pair, share * (pair[1] + pair[3]) / 2, opposite)
            assert table_sf in SFS
            assert -5 < gain_db < 70
