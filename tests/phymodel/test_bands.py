"""Interferers of other bandwidths, on other carriers, and with inverted chirps."""

import csv
import itertools
import math
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import phymodel
from phymodel._lookup.bands import equivalent, is_negligible_leak
from phymodel._waveform.band import Band, InterfererDraws, add_received
from phymodel._waveform.chirps import add_interferer
from phymodel._waveform.threshold import half_lost_sir_db

SFS, ALL_SFS = range(7, 13), range(5, 13)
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
    sir_db = -54.0
    for step_db in 32 / 2 ** np.arange(9):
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
    add_received(samples, 0, InterfererDraws(1.0, n, 0.0, timing, data, band))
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


def test_crystals_change_nothing():
    for sf, other_sf in itertools.product(SFS, SFS):
        assert equivalent(sf, 125e3, other_sf, 125e3, 12.5e3, False) == (other_sf, 0.0)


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


def test_harm_goes_on_falling_without_a_step_across_the_edge_and_beyond():
    for sf, other_sf, other_hz in itertools.product(ALL_SFS, ALL_SFS, (62.5e3, 125e3, 500e3)):
        gaps_hz = np.geomspace(0.01, 1e8, 200)
        offsets_hz = (125e3 + other_hz) / 2 + np.concatenate((-gaps_hz[110::-1], [0], gaps_hz))
        found = [equivalent(sf, 125e3, other_sf, other_hz, hz, False) for hz in offsets_hz]
        table_sfs, gains_db = np.transpose(found)
        assert np.ptp(table_sfs) == 0
        assert -1e-9 < np.diff(gains_db).min() <= np.diff(gains_db).max() < 2
        assert np.ptp(gains_db[110:113]) < 1e-3


def test_every_pair_of_bands_gets_a_table_and_a_finite_gain():
    for pair in itertools.product(SFS, BANDWIDTHS_HZ, SFS, BANDWIDTHS_HZ):
        for share, opposite in itertools.product((0, 1 - 1e-12), (False, True)):
            table_sf, gain_db = equivalent(*pair, share * (pair[1] + pair[3]) / 2, opposite)
            assert table_sf in SFS
            assert -5 < gain_db < 70


def transmissions(case, sir_db, snr_db=100.0):
    """A 22-byte packet, and another frame whose data cover it."""
    rssi_dbm = snr_db - 168 + 10 * math.log10(case.bandwidth_hz)
    form = {"sf": case.sf, "bandwidth_hz": case.bandwidth_hz, "phy_bytes": 22}
    wanted = phymodel.Transmission(
        start_s=0, end_s=phymodel.airtime(**form), rssi_dbm=rssi_dbm, **form
    )
    other = phymodel.Transmission(
        start_s=-20 * 2**case.other_sf / case.other_bandwidth_hz,
        end_s=2 * wanted.end_s,
        rssi_dbm=rssi_dbm - sir_db,
        sf=case.other_sf,
        bandwidth_hz=case.other_bandwidth_hz,
        frequency_hz=wanted.frequency_hz + case.apart_hz,
        inverted=case.opposite,
    )
    return wanted, other


def lost(wanted, others, frames=200, **options):
    options |= {"frames": frames, "threads": 1}
    return phymodel.simulate_transmission_per(wanted=wanted, others=others, **options).lost


def by_simulation(case, snr_db=100.0, receiver="noncoherent", frames=40):
    def per_at(sir_db):
        wanted, other = transmissions(case, sir_db, snr_db)
        return lost(wanted, [other], frames, receiver=receiver) / frames

    return half_lost_db(per_at)


def test_on_one_band_it_is_simulate_per():
    wanted, other = transmissions(Case(7, 125e3, 7, 125e3), 1.0, -5.0)
    other = replace(other, start_s=10.25 * 1.024e-3, end_s=42.25 * 1.024e-3)
    same = [phymodel.Interferer(-2, 30, 1.0, preamble_symbols=12.25)]
    count = phymodel.simulate_per(sf=7, phy_bytes=22, snr_db=-5, interferers=same, frames=200)
    assert 20 < lost(wanted, [wanted, other]) == count.lost < 180


def test_only_the_difference_in_direction_matters():
    wanted, other = transmissions(Case(7, 125e3, 7, 125e3), -5.0)
    inverted, inverted_other = replace(wanted, inverted=True), replace(other, inverted=True)
    assert lost(wanted, [inverted_other]) == lost(inverted, [other]) == 0
    assert lost(wanted, [other]) == lost(inverted, [inverted_other]) > 190


def test_a_band_too_far_away_to_simulate_is_left_out():
    wanted, other = transmissions(Case(7, 125e3, 7, 125e3, 50e6), -60.0)
    assert lost(wanted, [other]) == 0


def test_channels_that_touch_lose_what_the_simulator_does_on_both_sides_of_the_edge():
    chances = []
    for apart_hz in (249_999, 250_000, 250_001):
        wanted, other = transmissions(Case(7, 250e3, 7, 250e3, apart_hz), -30.0, 19.0)
        chances.append(phymodel.transmission_per(wanted=wanted, others=[other]))
        assert chances[-1] == pytest.approx(lost(wanted, [other], 400) / 400, abs=0.12)
    assert np.ptp(chances) < 1e-3


@pytest.mark.parametrize(
    ("case", "sir_db"),
    [(Case(7, 125e3, 7, 125e3, 200e3), -51), (Case(9, 125e3, 9, 125e3, 200e3), -61),
     (Case(7, 125e3, 7, 250e3, 200e3), -35.5)],
)  # fmt: skip
def test_a_neighbour_on_lorawans_channels_leaks_in(case, sir_db):
    """An earlier simulation, to which nothing is fitted, gave -51 to -61 dB, and -35.5 dB."""
    assert by_rule(case) == pytest.approx(sir_db, abs=2)
    assert by_simulation(case, frames=20) == pytest.approx(sir_db, abs=2)


@pytest.mark.parametrize("sf", SFS)
def test_no_neighbour_is_rejected_better_than_the_data_sheet_says(sf):
    """Semtech's SX1301 data sheet, version 2.4, has 70 dB for a tone that is 1 MHz away."""
    for other_sf, other_hz in itertools.product(SFS, (125e3, 500e3)):
        for sir_db, is_lost in ((-70.0, True), (-40.0, False)):
            wanted, other = transmissions(Case(sf, 125e3, other_sf, other_hz, 1e6), sir_db, 10.0)
            assert (phymodel.transmission_per(wanted=wanted, others=[other]) > 0.5) == is_lost


@pytest.mark.parametrize(("rssi_dbm", "outcome"), [(-46, "interference"), (-80, "delivered")])
def test_a_strong_neighbour_blinds_both_radios_and_sets_off_carrier_sense(rssi_dbm, outcome):
    form = {"sf": 9, "phy_bytes": 22}
    near, far = (
        phymodel.Transmission(
            start_s=at, end_s=at + phymodel.airtime(**form), rssi_dbm=dbm, frequency_hz=hz, **form
        )
        for at, dbm, hz in ((0, rssi_dbm, 868.3e6), (0.08, -120, 868.1e6))
    )
    gateway, node = phymodel.GatewayRadio(), phymodel.NodeRadio(sf=9)
    gateway.hear(near)
    node.hear(near)
    assert node.busy(0.07) == (outcome == "interference")
    assert gateway.outcome(gateway.hear(far)) == node.outcome(node.hear(far)) == outcome


def test_a_neighbour_is_dropped_only_where_it_would_change_nothing():
    """On the waterfall, where a frame is the most sensitive to a little more noise."""
    for sf, other_sf, width in itertools.product((7, 12), (7, 9, 12), (0.25, 1, 4)):
        packet = {"sf": sf, "phy_bytes": 22}
        packet["snr_db"] = phymodel.sensitivity_snr(target_per=0.5, **packet)
        for apart in (1 + width) / 2 + np.array([1e-3, 0.1, 0.6, 7]):
            sirs_db = range(-99, 99)
            sir_db = next(
                db for db in sirs_db if is_negligible_leak(sf, other_sf, width, apart, db)
            )
            table_sf, gain_db = equivalent(sf, 1.0, other_sf, width, apart, False)
            other = phymodel.Interferer(-20, 100, sir_db + gain_db, table_sf)
            assert phymodel.per(**packet, interferers=[other]) == pytest.approx(0.5, abs=0.005)
    assert is_negligible_leak(7, 7, 1.0, 1.6, -10.0)


def test_the_search_on_one_simulation_finds_the_references_sirs():
    for case, sir_db in reference():
        if case.sf == 7:
            band = Band(
                case.other_bandwidth_hz / case.bandwidth_hz,
                case.apart_hz / case.bandwidth_hz,
                False,
            )
            found_db = half_lost_sir_db(np.random.default_rng(0), 60, 7, 22, case.other_sf, band)
            assert found_db == pytest.approx(sir_db, abs=0.8), case


def test_what_cannot_be_simulated_is_refused():
    wanted, other = transmissions(Case(7, 7.8e3, 7, 500e3), 0.0)
    with pytest.raises(ValueError, match="at most 64 samples a chip, got 65"):
        lost(wanted, [other])
    with pytest.raises(ValueError, match="phy_bytes must be given"):
        lost(replace(wanted, phy_bytes=None), [])
    with pytest.raises(ValueError, match="must each be a Transmission"):
        lost(wanted, [phymodel.Interferer(0, 1, 0)])


def test_the_simulator_meets_the_reference():
    for case, sir_db in reference():
        if case.sf == 7:
            assert by_simulation(case) == pytest.approx(sir_db, abs=0.8), case


def drawn_case(rng, kind):
    """The frame is SF7 to SF9, and the other at most 8 times as wide."""
    while True:
        sf, other_sf = int(rng.integers(7, 10)), int(rng.integers(7, 13))
        hz, other_hz = rng.choice(BANDWIDTHS_HZ if kind == "other slopes" else BANDWIDTHS_HZ[6:], 2)
        equal_slope_hz = hz * 2 ** ((other_sf - sf) / 2)
        if kind == "equal slopes":
            other_hz = equal_slope_hz
        elif kind == "nearly equal slopes":
            other_hz = equal_slope_hz * (1 + rng.choice((-1, 1)) * 10 ** rng.uniform(-3, -0.7))
        elif kind == "one bandwidth":
            other_hz, other_sf = hz, sf if rng.random() < 0.4 else other_sf
        edge_hz = (hz + other_hz) / 2
        apart_hz = rng.uniform(0, edge_hz)
        if kind != "one bandwidth" and rng.random() >= 0.6:
            apart_hz = 0.0
        if kind == "slivers":
            apart_hz = edge_hz - min(hz, other_hz) * 10 ** rng.uniform(-2, -0.7)
        if kind == "neighbours":
            apart_hz = edge_hz + hz * 10 ** rng.uniform(-2, 0)
        if 7.8e3 <= other_hz <= min(8 * hz, 500e3):
            return Case(sf, hz, other_sf, other_hz, apart_hz, kind == "inverted")


def errors_on_fresh_cases_db(kind, frames=40):
    """The rule's SIR minus the simulated one, which is positive where the rule is too harsh."""
    rng = np.random.default_rng([17, *kind.encode()])
    cases = [drawn_case(rng, kind) for _ in range(12)]
    errors = np.array([by_rule(case) - by_simulation(case, frames=frames) for case in cases])
    print(f"{kind}: mean error {abs(errors).mean():.2f} dB, largest {abs(errors).max():.2f} dB")
    return errors


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["equal slopes", "nearly equal slopes", "other slopes", "one bandwidth", "inverted"]
)
def test_the_rule_meets_cases_that_it_is_not_fitted_to(kind):
    errors = abs(errors_on_fresh_cases_db(kind))
    assert errors.mean() < 1
    assert errors.max() < 2.5


@pytest.mark.slow
def test_on_neighbours_the_rule_is_close_or_too_harsh():
    """A real receiver's limit is in the rule, and not in the simulator."""
    errors = errors_on_fresh_cases_db("neighbours")
    assert np.median(abs(errors)) < 2
    assert errors.min() > -2.5


@pytest.mark.slow
def test_on_slivers_of_overlap_the_rule_is_close_or_too_harsh():
    """A slow chirp may stay out of the sliver for a whole packet, at any power."""
    errors = errors_on_fresh_cases_db("slivers", frames=120)
    assert np.median(abs(errors)) < 1
    assert errors.min() > -2.5


@pytest.mark.slow
def test_at_sf5_and_sf6_the_rule_is_close_or_too_harsh():
    """Each interferer and its stand-in are simulated, so no table takes part. None is fitted."""
    rng, errors = np.random.default_rng(5), []
    for index in range(40):
        sf, other_sf = rng.permutation([rng.integers(5, 7), rng.integers(5, 9)]).tolist()
        width = float(rng.choice([0.5, 1, 2, 4]))
        edge = (1 + width) / 2
        apart = edge + 10 ** rng.uniform(-2, 0) if index % 2 else rng.uniform(0, edge)
        table_sf, gain_db = equivalent(sf, 1.0, other_sf, width, apart, False)
        real_db = half_lost_sir_db(rng, 60, sf, 22, other_sf, Band(width, apart, False))
        stand_in_db = half_lost_sir_db(rng, 60, sf, 22, table_sf, Band(1.0, 0.0, False))
        errors.append(stand_in_db - gain_db - real_db)
    sizes = np.abs(errors)
    print(f"SF5 and SF6: mean error {sizes.mean():.2f} dB, largest {sizes.max():.2f} dB")
    assert np.median(sizes) < 1
    assert min(errors) > -2.5


@pytest.mark.parametrize(
    ("case", "snr_db", "receiver"),
    [
        (Case(7, 250e3, 9, 500e3, 200e3), 100, "coherent"),
        (Case(7, 125e3, 7, 125e3, opposite=True), 100, "noncoherent"),
        (Case(7, 125e3, 8, 250e3, 30e3), -6, "noncoherent"),
    ],
)
def test_the_rule_meets_the_simulator(case, snr_db, receiver):
    simulated = by_simulation(case, snr_db, receiver)
    assert by_rule(case, snr_db, receiver) == pytest.approx(simulated, abs=1.5)
