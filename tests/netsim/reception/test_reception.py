"""Staged frames, with outcomes worked out by hand from each rule."""

import numpy as np
import pandas as pd
import pytest

import netsim
import phymodel
from netsim._reception import CROCE_DB, GOURSAUD_DB

SYMBOL_S = 1.024e-3
AIRTIME_S = 55.25 * SYMBOL_S
EIGHT = [867.1, 867.3, 867.5, 867.7, 867.9, 868.1, 868.3, 868.5]
OK, HIT = "delivered", "interference"


@pytest.mark.parametrize(
    ("receiver", "delay_s", "second_dbm", "outcomes"),
    [
        ("aloha", AIRTIME_S - 1e-5, 4, [HIT, HIT]),
        ("aloha", AIRTIME_S + 1e-5, 14, [OK, OK]),
        ("aloha", 0.01, -5, [OK, "out_of_range"]),
        ("capture", 0.01, 8.1, [HIT, HIT]),
        ("capture", 0.01, 7.9, [OK, HIT]),
        ("capture", AIRTIME_S - 2.9 * SYMBOL_S, 14, [OK, OK]),
        ("capture", AIRTIME_S - 3.1 * SYMBOL_S, 14, [HIT, HIT]),
        # An overlap of a quarter is 6.02 dB; 1 dB is an overlap of 0.794.
        ("energy_goursaud", 0.75 * AIRTIME_S, 14, [OK, OK]),
        ("energy_goursaud", 0.74 * AIRTIME_S, 14, [HIT, HIT]),
        ("energy_croce", 0.21 * AIRTIME_S, 14, [OK, OK]),
        ("energy_croce", 0.20 * AIRTIME_S, 14, [HIT, HIT]),
        ("noncoherent", 0.01, 0, [OK, HIT]),
        # The second frame is hit only in its preamble, which the ideal receiver does not need.
        ("noncoherent", AIRTIME_S - 10 * SYMBOL_S, 0, [OK, OK]),
    ],
)
def test_two_frames(staged, receiver, delay_s, second_dbm, outcomes):
    frames = [(1, {}), (1 + delay_s, {"power_dbm": second_dbm})]
    assert staged(frames, receivers=[receiver]) == outcomes


def test_the_last_preamble_symbols_can_count(staged):
    frames = [(1, {}), (1 + AIRTIME_S - 11 * SYMBOL_S, {"power_dbm": 0})]
    assert staged(frames, receivers=["noncoherent"], reception__sync_symbols=6) == [OK, HIT]


def test_the_energy_rule_sums_interferers_and_the_capture_rule_does_not(staged):
    frames = [(1, {}), (1, {"power_dbm": 7}), (1, {"power_dbm": 7})]
    assert staged(frames, receivers=["capture"])[0] == OK
    assert staged(frames, receivers=["energy_goursaud"])[0] == HIT


@pytest.mark.parametrize(("weak_dbm", "outcome"), [(-1.9, OK), (-2.1, HIT)])
def test_another_sf_must_be_16_db_stronger_to_hurt_sf7(staged, weak_dbm, outcome):
    frames = [(1.01, {"power_dbm": weak_dbm}), (1, {"sf": 8})]
    assert staged(frames, receivers=["energy_goursaud"]) == [outcome, OK]


@pytest.mark.parametrize("receiver", ["aloha", "capture", "energy_goursaud", "energy_croce"])
def test_six_sfs_at_once_all_arrive(staged, receiver):
    assert staged([(1, {"sf": sf}) for sf in range(7, 13)], receivers=[receiver]) == [OK] * 6


def test_six_sfs_at_once_are_seldom_lost_by_the_tables(cell):
    def process(device):
        while True:
            device.transmit(sf=7 + device.index)
            yield device.env.timeout(5)

    scenario = cell(receivers=["coherent", "noncoherent"], devices__count=6, duration_s=5000)
    sfs = netsim.run(scenario, plugins=netsim.Plugins(processes={"devices": process})).sfs
    assert sfs["sent"].tolist() == [1000] * 12
    assert sfs["pdr"].min() > 0.99


def nine_frames(**first):
    frames = [(1 + n * 1e-3, {"channel_mhz": EIGHT[n % 8], "sf": 7 + n // 8}) for n in range(9)]
    frames[0][1].update(first)
    return frames


def test_the_ninth_frame_finds_no_demodulator(staged):
    assert staged(nine_frames(), radio__channels_mhz=EIGHT) == [OK] * 8 + ["no_demodulator"]


def test_nine_frames_at_the_same_instant_on_nine_channels(staged):
    channels = [866.9, *EIGHT]
    outcomes = staged([(1, {"channel_mhz": mhz}) for mhz in channels], radio__channels_mhz=channels)
    assert sorted(outcomes) == [OK] * 8 + ["no_demodulator"]


@pytest.mark.parametrize("receiver", ["capture", "coherent"])
def test_a_frame_too_weak_to_detect_takes_no_demodulator(staged, receiver):
    outcomes = staged(nine_frames(power_dbm=-10), radio__channels_mhz=EIGHT, receivers=[receiver])
    assert outcomes == ["out_of_range"] + [OK] * 8


def test_a_demodulator_is_free_again_when_its_frame_ends(staged):
    frames = [(1, {}), (1.01, {"sf": 8}), (1 + AIRTIME_S + 1e-4, {"sf": 9})]
    assert staged(frames, gateways__demodulators=1) == [OK, "no_demodulator", OK]


def test_extra_demodulators_take_sf10_at_most(staged):
    frames = [(1, {"sf": 12}), (1.01, {"sf": 11}), (1.02, {"sf": 10}), (1.03, {"sf": 7})]
    outcomes = staged(frames, gateways__demodulators=1, gateways__extra_demodulators=1)
    assert outcomes == [OK, "no_demodulator", OK, "no_demodulator"]


def test_a_frame_that_noise_alone_loses_is_not_blamed_on_its_interferer(staged):
    frames = [(1, {"power_dbm": -9.4}), (1, {})]
    assert staged(frames, receivers=["noncoherent"]) == ["noise", OK]


def test_copies_at_three_gateways_are_merged(cell):
    scenario = cell(
        gateways__count=3,
        devices__count=1,
        devices__traffic="periodic",
        devices__period_s=10,
        duration_s=2000,
    )
    results = netsim.run(scenario)
    assert results.summary[["sent", "delivered"]].values.tolist() == [[200, 200]]
    assert results.gateways["decoded"].tolist() == [200] * 3
    assert results.gateways["decoded_only_here"].tolist() == [0] * 3


def test_a_mixed_fleet_keeps_each_gateways_own_receiver(cell):
    sites = [{"x_m": 0, "y_m": 0, "receiver": "aloha"}, {"x_m": 0, "y_m": 0}]
    scenario = cell(receivers=["aloha", "coherent"], gateways__sites=sites, duration_s=1200)
    gateways = netsim.run(scenario).gateways
    assert gateways["model"].tolist() == ["aloha", "aloha", "aloha", "coherent"]
    assert len(set(gateways["decoded"][:3])) == 1
    assert gateways["decoded"][3] > gateways["decoded"][2]

    sites[1]["receiver"] = "coherent"
    summary = netsim.run(scenario.replace({"gateways.sites": sites})).summary
    assert summary[["receiver", "delivered"]].values.tolist() == [["mixed", gateways["decoded"][3]]]


def test_a_model_is_shown_the_real_overlap(cell):
    seen = []

    def spy(frames):
        seen.append(netsim.Frames(*(array.copy() for array in frames)))
        return np.zeros(len(frames.sf))

    def process(device):
        yield device.env.timeout(1 + device.index * 20 * SYMBOL_S)
        device.transmit(sf=7 + device.index, power_dbm=14 - 3 * device.index)

    plugins = netsim.Plugins(processes={"devices": process}, receivers={"spy": spy})
    ppm = netsim.run(cell(devices__count=2), plugins=plugins).devices["crystal_ppm"]
    (frames,) = seen
    bins = (ppm[1] - ppm[0]) * 868.1 / (125e3 / 128)
    assert frames.n_symbols.tolist() == [43, 38]
    assert frames.interferer_sf.tolist() == [8, 7]
    assert frames.snr_db == pytest.approx([10, 7])
    assert frames.sir_db == pytest.approx([3, -3])
    assert frames.start == pytest.approx([20 - 12.25, -10 - 12.25])
    assert frames.end == pytest.approx([7.75 + 2 * 50.25, -22.25 + 55.25 / 2])
    assert frames.lambda_cfo == pytest.approx([bins, -2 * bins])


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda frames: 0.5, "one probability for each"),
        (lambda frames: frames.snr_db, "0 to 1, got 10"),
        (lambda frames: frames.snr_db * np.nan, "0 to 1, got nan"),
    ],
)
def test_a_model_must_give_probabilities(cell, model, message):
    with pytest.raises(ValueError, match=message):
        netsim.run(cell(devices__count=5), plugins=netsim.Plugins(receivers={"mine": model}))


def test_the_matrices_are_the_published_ones(outside):
    published = pd.read_csv(outside("sir_matrices.csv"), index_col=["matrix", "wanted_sf"])
    assert published.loc["goursaud"].values.tolist() == GOURSAUD_DB.tolist()
    assert published.loc["croce"].values.tolist() == CROCE_DB.tolist()


@pytest.mark.parametrize(
    "crowd", [{}, {"devices.sf": 12, "devices.count": 3000, "duration_s": 300}]
)
@pytest.mark.parametrize(("receiver", "coding_rate"), [("coherent", "4/5"), ("noncoherent", "4/8")])
def test_the_engines_shortcuts_change_no_verdict(traced, receiver, coding_rate, crowd):
    def in_full(frames):
        batch = frames._asdict() | {"phy_bytes": frames.phy_bytes, "preamble_symbols": 12.25}
        del batch["seed"], batch["draw"], batch["n_symbols"]
        return phymodel.per_batch(**batch, receiver=receiver, coding_rate=coding_rate)

    keys = {"devices.count": 600, "devices.period_s": 60, "devices.sf": "link_budget"}
    keys |= {"devices.radius_m": 4000, "propagation.fading": "rayleigh", "receivers": [receiver]}
    keys |= {"radio.duty_cycle": False, "gateways.demodulators": 999}
    scenario = netsim.Scenario(keys | crowd | {"radio.coding_rate": coding_rate})
    _, trace = traced(scenario, receivers={"in_full": in_full})
    quick, full = (part["outcome"].tolist() for _, part in trace.groupby("receiver"))
    assert quick == full and len(quick) > 14_000
