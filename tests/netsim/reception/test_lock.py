"""Gateways that follow one frame at a time: against an outside receiver, chips and the radio."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
import phymodel

DATA = Path(__file__).parents[2] / "data"
SYMBOL_S = 1.024e-3
AIRTIME_S = 55.25 * SYMBOL_S
AS_OUTSIDE = {
    "receivers": ["noncoherent"],
    "reception__synchronisation": "single",
    "reception__takeover_symbols": 9,
}


@pytest.fixture
def pairs(cell):
    """The shares of first and of second frames that arrive. The weaker has an SNR of 10 dB."""

    def run(delays, above_db, count=200, **keys):
        def process(device):
            second = device.index
            for number, delay in enumerate(np.linspace(*delays, count)):
                yield device.env.timeout(number + second * delay * SYMBOL_S - device.env.now)
                device.transmit(power_dbm=max(above_db if second else -above_db, 0))

        keys |= {"devices__count": 2, "devices__power_dbm": 0, "duration_s": count}
        plugins = netsim.Plugins(processes={"devices": process})
        return netsim.run(cell(**keys), plugins=plugins).devices["pdr"].tolist()

    return run


def test_aloha_as_an_outside_receiver_takes_it(cell):
    for row in pd.read_csv(DATA / "outside_receiver_aloha.csv").itertuples():
        period_s = 1000 * AIRTIME_S / row.load
        keys = {"devices__period_s": period_s, "propagation__spread_db": row.spread_db}
        pdr = netsim.run(cell(**AS_OUTSIDE, **keys, duration_s=30 * period_s)).summary["pdr"][0]
        assert pdr == pytest.approx(1 - row.lost / row.frames, abs=0.03 if row.spread_db else 0.04)


def test_pairs_as_an_outside_receiver_takes_them(pairs):
    rows = pd.read_csv(DATA / "outside_receiver_pairs.csv").query("abs(second_above_first_db) >= 6")
    ours = [
        pairs((delay, delay + 1), above_db, 100, **AS_OUTSIDE)
        for delay, above_db in rows[["delay_symbols", "second_above_first_db"]].values
    ]
    theirs = 1 - rows[["lost_first", "lost_second"]].div(rows["frames"], axis=0).to_numpy()
    assert np.mean(abs(ours - theirs) <= 0.1) >= 0.9


def test_two_frames_fare_as_on_chips(pairs):
    first, second = pairs((20.25, 52), 0, receivers=["sx1301"])
    assert first > 0.85 and second == 0
    assert max(pairs((20.25, 50), 12, receivers=["sx1301"])) < 0.02
    first, second = pairs((0, 3), 8, receivers=["sx1301"])
    assert first == 0 and second > 0.98


@pytest.mark.parametrize("decoding", [False, True])
@pytest.mark.slow
def test_the_waveform_can_work_the_lock(cell, decoding):
    keys = {"devices__period_s": 1000 * AIRTIME_S, "propagation__spread_db": 3, "duration_s": 80}
    scenario = cell(**AS_OUTSIDE, **keys, reception__decoding=decoding)
    tables, waveform = (
        netsim.run(scenario.replace({"reception.method": method})).summary.iloc[0]
        for method in ("tables", "waveform")
    )
    for column in ("delivered", "lost_receiver_busy", "lost_interference"):
        assert waveform[column] == pytest.approx(tables[column], abs=0.03 * tables["sent"])


@pytest.mark.parametrize("demodulators", [1, 8])
def test_netsim_and_the_radio_follow_one_rule(cell, traced, demodulators):
    """Powers lie far apart, so that few outcomes hang on a draw."""

    def process(device):
        rng = np.random.default_rng(device.seed)
        while True:
            yield device.env.timeout(rng.exponential(0.5))
            device.transmit(sf=7 + device.index % 2, power_dbm=-60 + 25 * (device.index // 2))

    keys = {"gateways__demodulators": demodulators, "propagation__snr_db": 100, "duration_s": 40}
    scenario = cell(receivers=["sx1301"], devices__count=8, **keys)
    _, trace = traced(scenario, processes={"devices": process})
    radio = phymodel.GatewayRadio(demodulators=demodulators)
    arrivals = [
        radio.hear(
            phymodel.Transmission(
                start_s=f.start_s, end_s=f.end_s, rssi_dbm=f.snr_db - 117, sf=f.sf
            )
        )
        for f in trace.itertuples()
    ]
    assert trace["outcome"].nunique() >= 3
    assert np.mean(trace["outcome"] == [radio.outcome(one) for one in arrivals]) > 0.97


def test_a_listed_gateway_has_its_own_synchronisation(cell, tmp_path):
    (tmp_path / "sites.csv").write_text("x_m,y_m,Synchronisation\n0,0,Single\n0,0,\n")
    results = netsim.run(cell(receivers=["coherent"], gateways__file=tmp_path / "sites.csv"))
    single, ideal = (row for _, row in results.gateways.iterrows())
    assert (single["synchronisation"], ideal["synchronisation"]) == ("single", "ideal")
    assert single["lost_receiver_busy"] > 0 == ideal["lost_receiver_busy"]


def test_it_can_be_swept_and_only_ideal_results_say_what_they_assume(cell):
    scenario = cell(receivers=["sx1301", "coherent"], duration_s=600)
    swept = netsim.sweep(
        scenario.replace({"reception.synchronisation": ["ideal", "single"]}), seeds=1, workers=1
    )
    chip, ideal, same_chip, single = swept.summary["pdr"]
    assert chip == same_chip and ideal > single + 0.05
    assert "coherent is told where every frame is" in str(swept)
    assert "told where" not in str(
        netsim.run(scenario.replace({"reception.synchronisation": "single"}))
    )


def test_capacity_is_measured_against_todays_gateway(cell):
    scenario = cell(receivers=["coherent", "noncoherent", "sx1301"], duration_s=600)
    found = netsim.capacity(scenario, max_seeds=2, workers=1)
    assert set(found.summary["baseline"]) == {"sx1301"}
    assert "Compared with sx1301, today's gateway" in str(found)


@pytest.mark.slow
def test_parallel_predicts_the_receiver_on_the_same_frames(cell, traced):
    keys = {"devices__period_s": 2000 * AIRTIME_S, "propagation__spread_db": 3, "duration_s": 45}
    scenario = cell(receivers=["coherent"], reception__synchronisation="parallel", **keys)
    results, trace = traced(scenario)
    rng, ppm = np.random.default_rng(0), results.devices["crystal_ppm"]
    bursts = [
        phymodel.Burst(
            payload=rng.bytes(22), start_s=f.start_s, snr_db=f.snr_db, crystal_ppm=ppm[f.device]
        )
        for f in trace.itertuples()
    ]
    rates = {"sf": 7, "oversampling": 4}
    packets = phymodel.receive(phymodel.transmit(bursts, **rates), **rates, receiver="coherent")
    assert results.summary["pdr"][0] == pytest.approx(len(packets) / len(bursts), abs=0.025)
    assert results.summary["lost_receiver_busy"][0] == 0
