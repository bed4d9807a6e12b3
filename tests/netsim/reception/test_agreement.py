"""Whole runs against theory, against the sample-level reference, and against other simulators."""

import itertools
import json
import math
from pathlib import Path

import pandas as pd
import pytest

import netsim
import phymodel

DATA = Path(__file__).parents[2] / "data"
UNCODED = pd.read_csv(DATA / "aloha.csv").assign(decoding=False, coding_rate="4/5")
ALOHA = pd.concat([UNCODED, pd.read_csv(DATA / "packets_aloha.csv").assign(decoding=True)])
EXAMPLES = Path(__file__).parents[3] / "examples"
AIRTIME_S = 0.056576  # 9 application bytes at SF7: 12.25 + 43 symbols of 1.024 ms.


def ratios(scenario):
    return netsim.run(scenario).summary.set_index("receiver")["pdr"]


@pytest.mark.parametrize("load", [0.1, 0.5, 1.0])
def test_aloha_follows_its_formula(cell, load):
    period_s = 1000 * AIRTIME_S / load
    scenario = cell(receivers=["aloha"], devices__period_s=period_s, duration_s=50 * period_s)
    assert ratios(scenario)["aloha"] == pytest.approx(math.exp(-2 * load), abs=0.01)


@pytest.mark.parametrize(
    "row",
    list(ALOHA.itertuples()),
    ids=lambda r: f"{r.decoding}-{r.coding_rate}-{r.spread_db}dB-{r.load}",
)
def test_the_command_agrees_with_the_sample_level_reference(command, row):
    period_s = 1000 * phymodel.airtime(sf=7, phy_bytes=22, coding_rate=row.coding_rate) / row.load
    Path("aloha.toml").write_text(f"""
        duration_s = {40 * period_s}
        {"" if row.decoding else "reception.decoding = false"}
        radio = {{ channels_mhz = [868.1], duty_cycle = false, coding_rate = "{row.coding_rate}" }}
        devices = {{ count = 1000, sf = {row.sf}, payload_bytes = 9, period_s = {period_s} }}
        gateways.demodulators = 1000
        propagation = {{ model = "fixed_snr", snr_db = {row.snr_db}, spread_db = {row.spread_db} }}
    """)
    status, out, _ = command("run", "aloha.toml", "--json")
    assert status == 0
    assert {one["receiver"]: one["pdr"] for one in json.loads(out)} == pytest.approx(
        {
            "coherent": 1 - row.lost_coherent / row.frames,
            "noncoherent": 1 - row.lost_noncoherent / row.frames,
        },
        abs=0.015,
    )


@pytest.mark.parametrize(
    ("decoding", "receiver"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] * (case != (True, "coherent")))
        for case in itertools.product([False, True], ["coherent", "noncoherent"])
    ],
)
def test_the_waveform_can_decide_every_frame(cell, decoding, receiver):
    row = ALOHA.query("spread_db == 0 and load == 1 and decoding == @decoding").iloc[0]
    scenario = cell(
        reception__decoding=decoding,
        receivers=[receiver],
        reception__method="waveform",
        devices__period_s=1000 * AIRTIME_S,
        duration_s=200,
    )
    run = netsim.run(scenario).summary.iloc[0]
    assert run["pdr"] == pytest.approx(1 - row[f"lost_{receiver}"] / row["frames"], abs=0.03)
    assert run["lost_noise"] == 0


@pytest.mark.parametrize(("spread_db", "gain"), [(0, 2.3), (3, 1.4), (8, 1.15)])
@pytest.mark.slow
def test_the_coherent_gain_is_that_of_the_sample_level_reference(cell, spread_db, gain):
    scenario = cell(
        receivers=["coherent", "noncoherent"],
        reception__decoding=False,
        propagation__spread_db=spread_db,
        devices__count=100,
        devices__period_s=60,
        duration_s=600,
    )
    found = netsim.capacity(scenario, workers=1).summary.set_index("receiver")
    assert found["gain"]["coherent"] == pytest.approx(gain, rel=0.15)


@pytest.mark.parametrize("nodes", [50, 100, 200, 500, 1000])
def test_the_threshold_rules_agree_with_lorasim(outside, nodes):
    expected = pd.read_csv(outside("lorasim_der.csv")).query("nodes == @nodes").set_index("rule")
    overrides = {"devices.count": nodes, "duration_s": 1e7 / nodes}
    scenario = netsim.load_scenario(EXAMPLES / "lorasim.toml", overrides)
    measured = sum(ratios(scenario.replace({"seed": seed})) for seed in range(4)) / 4
    assert measured.to_dict() == pytest.approx(expected["der"].to_dict(), abs=0.015)


# Measured with ns-3 lorawan over 40 runs, in the setting of the example.
@pytest.mark.parametrize(
    ("devices", "pdr"), [(50, 0.945), (100, 0.875), (200, 0.773), (500, 0.530), (1000, 0.308)]
)
def test_the_energy_rule_agrees_with_ns3(devices, pdr):
    overrides = {"devices.count": devices, "duration_s": 5e5 / devices}
    scenario = netsim.load_scenario(EXAMPLES / "ns3_lorawan.toml", overrides)
    measured = sum(ratios(scenario.replace({"seed": seed})) for seed in range(4)) / 4
    assert measured["energy_goursaud"] == pytest.approx(pdr, abs=0.02)


@pytest.mark.parametrize("decoding", [False, True])
@pytest.mark.parametrize("sync_symbols", [0, 6])
def test_lone_frames_are_lost_as_phymodel_says(cell, sync_symbols, decoding):
    scenario = cell(
        receivers=["coherent", "noncoherent"],
        propagation__snr_db=-9,
        gateways__phase_std_rad=0.2,
        reception__decoding=decoding,
        reception__sync_symbols=sync_symbols,
        devices__count=1,
        duration_s=600 * 20_000,
    )
    for receiver, pdr in ratios(scenario).items():
        link = {"sf": 7, "snr_db": -9, "receiver": receiver}
        link["phase_std_rad"] = 0.2 * (receiver == "coherent")
        lost = (
            phymodel.per(**link, phy_bytes=22) if decoding else phymodel.fer(**link, n_symbols=43)
        )
        found = (1 - phymodel.ser(**link)) ** sync_symbols
        assert pdr == pytest.approx(found * (1 - lost), abs=0.012)


def test_a_version_1_table_is_decoded_and_says_how(cell):
    keys = {"receivers": ["noncoherent"], "propagation__snr_db": -9, "devices__count": 1}
    table = str(DATA / "table_v1.parquet")
    results = netsim.run(cell(**keys, duration_s=600 * 5000, reception__tables=table))
    assert results.summary["pdr"][0] == pytest.approx(
        0.75, abs=0.02
    )  # 3,000 packets, independently
    assert any("version 1 table" in note for note in results.metadata["notes"])
