"""Whole runs against theory, against the sample-level reference, and against other simulators."""

import json
import math
from pathlib import Path

import pandas as pd
import pytest

import netsim
import phymodel

ALOHA = pd.read_csv(Path(__file__).parents[1] / "data" / "aloha.csv")
EXAMPLES = Path(__file__).parents[2] / "examples"
AIRTIME_S = 0.056576  # 9 application bytes at SF7: 12.25 + 43 symbols of 1.024 ms.


def ratios(scenario):
    return netsim.run(scenario).summary.set_index("receiver")["pdr"]


@pytest.mark.parametrize("load", [0.1, 0.5, 1.0])
def test_aloha_follows_its_formula(cell, load):
    period_s = 1000 * AIRTIME_S / load
    scenario = cell(receivers=["aloha"], devices__period_s=period_s, duration_s=50 * period_s)
    assert ratios(scenario)["aloha"] == pytest.approx(math.exp(-2 * load), abs=0.01)


@pytest.mark.parametrize("row", list(ALOHA.itertuples()), ids=lambda r: f"{r.spread_db}dB-{r.load}")
def test_the_command_agrees_with_the_sample_level_reference(command, row):
    period_s = 1000 * AIRTIME_S / row.load
    Path("aloha.toml").write_text(f"""
        duration_s = {40 * period_s}
        radio = {{ channels_mhz = [868.1], duty_cycle = false }}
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
        abs=0.02,
    )


def test_the_waveform_can_decide_every_frame(cell):
    row = ALOHA.query("spread_db == 0 and load == 1").iloc[0]
    scenario = cell(
        receivers=["coherent", "noncoherent"],
        reception__method="waveform",
        devices__period_s=1000 * AIRTIME_S,
        duration_s=200,
    )
    summary = netsim.run(scenario).summary.set_index("receiver")
    for receiver, run in summary.iterrows():
        assert run["pdr"] == pytest.approx(1 - row[f"lost_{receiver}"] / row["frames"], abs=0.03)
        assert run["lost_noise"] == 0


@pytest.mark.parametrize(("spread_db", "gain"), [(0, 2.3), (3, 1.4), (8, 1.15)])
def test_the_coherent_gain_is_that_of_the_sample_level_reference(cell, spread_db, gain):
    scenario = cell(
        receivers=["coherent", "noncoherent"],
        propagation__spread_db=spread_db,
        devices__count=100,
        devices__period_s=60,
        duration_s=600,
    )
    found = netsim.capacity(scenario, workers=1).summary.set_index("receiver")
    assert found["gain"]["coherent"] == pytest.approx(gain, rel=0.15)


@pytest.mark.parametrize("nodes", [50, 100, 200, 500, 1000])
def test_the_baselines_agree_with_lorasim(outside, nodes):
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


@pytest.mark.parametrize("sync_symbols", [0, 6])
def test_lone_frames_are_lost_as_phymodel_says(cell, sync_symbols):
    scenario = cell(
        receivers=["coherent", "noncoherent"],
        propagation__snr_db=-9,
        gateways__phase_std_rad=0.2,
        reception__sync_symbols=sync_symbols,
        devices__count=1,
        duration_s=600 * 20_000,
    )
    link = {"sf": 7, "snr_db": -9, "n_symbols": 43 + sync_symbols}
    assert (1 - ratios(scenario)).to_dict() == pytest.approx(
        {
            "coherent": phymodel.fer(**link, receiver="coherent", phase_std_rad=0.2),
            "noncoherent": phymodel.fer(**link),
        },
        abs=0.012,
    )
