"""Adaptive data rate, after ChirpStack and LoRaMac-node, and the other rules for an SF."""

import numpy as np
import pytest

import netsim
from netsim._engine.server.adr import nb_trans_for, take_steps

ONE = {"devices__count": 1, "devices__traffic": "periodic"}


# ChirpStack's own test vectors.
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((1, 4, 1), (5, 1)),
        ((2, 4, 1), (5, 2)),
        ((2, 5, 1), (5, 3)),
        ((-1, 5, 1), (5, 0)),
        ((-1, 4, 0), (4, 0)),
    ],
)
def test_adr_steps_are_chirpstacks(given, expected):
    assert take_steps(*given, 5, 7) == expected


@pytest.mark.parametrize(
    ("snr_db", "settings"),
    [
        # Steps are trunc((SNR - nominal - 10) / 3), on dB: at -3 dB, 2 at SF12 and 0 at SF10.
        (-3, [(12, 14), (10, 14), (10, 14), (10, 14)]),
        (10, [(12, 14), (7, 12), (7, 10), (7, 8), (7, 8)]),
        (60, [(12, 14), (7, 2), (7, 2)]),
        (-15, [(12, 14), (12, 14)]),
    ],
)
def test_adr_raises_the_rate_and_then_cuts_the_power(cell, traced, snr_db, settings):
    results, trace = traced(cell(**ONE, devices__sf="adr", propagation__snr_db=snr_db))
    assert list(zip(trace["sf"], trace["power_dbm"], strict=True))[: len(settings)] == settings
    assert tuple(results.devices[["sf", "power_dbm"]].iloc[0]) == settings[-1]


def test_adr_raises_the_power_only_after_20_frames_at_it(cell, traced):
    scenario = cell(
        **ONE,
        devices__sf="adr",
        propagation__snr_db=0,
        propagation__spread_db=6,
        duration_s=600 * 3000,
    )
    _, trace = traced(scenario)
    heard = trace[trace["outcome"] == "delivered"]
    stretches = heard.groupby(heard["power_dbm"].diff().ne(0).cumsum())["power_dbm"]
    raised_next = stretches.first().diff().shift(-1) > 0
    assert raised_next.sum() > 5
    assert stretches.size()[raised_next].min() >= 20


def test_a_device_with_no_downlink_asks_and_then_backs_off(cell, traced):
    scenario = cell(**ONE, devices__sf="adr", devices__initial_sf=7, propagation__snr_db=6)
    calls = []

    def fails_after_one(frames):
        calls.append(len(frames.sf))
        return np.full(len(frames.sf), len(calls) > 1)

    _, trace = traced(scenario.replace({"duration_s": 600 * 200}), receivers={"x": fails_after_one})
    answered, silent = (trace[trace["receiver"] == name].reset_index() for name in ("capture", "x"))
    assert answered.index[answered["window"] > 0].tolist() == [0, 65, 130, 195]
    since_downlink = silent[1:].reset_index()
    assert since_downlink["power_dbm"][[0, 95, 96]].tolist() == [12, 12, 14]
    assert since_downlink["sf"][[127, 128, 159, 160, 192]].tolist() == [7, 8, 8, 9, 10]


def test_the_link_budget_picks_the_fastest_sf_with_the_margin(cell):
    for snr_db, sf in [(-2.4, 7), (-2.6, 8), (-10, 10), (-40, 12)]:
        scenario = cell(**ONE, devices__sf="link_budget", propagation__snr_db=snr_db)
        assert netsim.run(scenario).devices["sf"][0] == sf


def test_a_rule_never_picks_an_sf_that_cannot_carry_the_payload(cell):
    scenario = cell(
        **ONE, devices__sf="link_budget", devices__payload_bytes=100, propagation__snr_db=-19
    )
    results = netsim.run(scenario)
    assert results.devices["sf"][0] == 9
    assert "too long for any SF above 9" in results.metadata["notes"][0]


def test_nb_trans_follows_chirpstacks_table():
    table = {0.0: [1, 1, 2], 0.05: [1, 2, 3], 0.1: [2, 3, 3], 0.25: [2, 3, 3], 0.3: [3, 3, 3]}
    assert {loss: [nb_trans_for(now, loss) for now in (1, 2, 3)] for loss in table} == table


def test_adr_adds_repeats_after_20_frames_with_gaps_and_takes_them_back(cell, traced):
    keys = {"devices__sf": "adr", "devices__initial_sf": 7, "propagation__snr_db": 3}
    scenario = cell(**ONE, **keys, devices__nb_trans="adr", duration_s=600 * 50)
    seen = []

    def loses_three(frames):
        seen.extend(seed for seed in frames.seed if seed not in seen)
        return np.isin(frames.seed, seen[3:5] + seen[22:23])

    _, trace = traced(scenario, receivers={"x": loses_three})
    frames = trace.query("receiver == 'x'")
    # The 20th to arrive is message 21. The change clears the history, which then shows no loss.
    assert frames.query("window > 0")["message"].tolist() == [21, 22]
    assert frames.groupby("message").size().tolist() == [1] * 22 + [2] + [1] * 27


def test_adr_in_full_costs_delivery_in_a_loaded_cell_and_its_absence_is_noted(notes_with):
    keys = {"duration_s": 30_000, "warmup_s": 12_000, "radio.channels_mhz": [868.1]}
    keys |= {"devices.count": 274, "devices.period_s": 60, "devices.radius_m": 1500}
    keys |= {"devices.sf": "adr", "devices.initial_sf": 7, "reception.decoding": False}
    half = netsim.run(netsim.Scenario(keys | {"receivers": ["coherent"]}))
    full = netsim.run(
        netsim.Scenario(keys | {"receivers": ["coherent"], "devices.nb_trans": "adr"})
    )
    # From a separate trial of the same rule.
    assert [one.summary["pdr"][0] for one in (half, full)] == pytest.approx([0.898, 0.83], abs=0.01)
    assert full.summary["downlinks_sent"][0] == pytest.approx(4600, rel=0.05)
    assert notes_with(half, "nb_trans") and not notes_with(full, "nb_trans")
