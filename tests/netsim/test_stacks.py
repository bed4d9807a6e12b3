"""What real stacks do: duty cycles, repeats, windows and regions, and the start of a run."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim
from netsim._engine.server.adr import nb_trans_for

ONE = {"devices__count": 1, "devices__traffic": "periodic"}
SF12 = {"devices__sf": 12, "devices__payload_bytes": 10, "radio__duty_cycle": True}
SF12_S = 1.482752
BUDGET = {"radio__duty_cycle_rule": "budget"}


def notes(results, words):
    return [note for note in results.metadata["notes"] if words in note]


def busiest_hour_s(frames):
    starts_s, airtimes_s = frames["start_s"].to_numpy(), frames["end_s"] - frames["start_s"]
    return max(airtimes_s[(starts_s >= at) & (starts_s < at + 3600)].sum() for at in starts_s)


@pytest.mark.parametrize(
    "keys",
    [
        {"devices__period_s": 1},
        {"devices__period_s": 60},
        {"devices__period_s": 200},
        {"devices__period_s": 100, "devices__traffic": "periodic"},
        {"devices__period_s": 40, "devices__when_busy": "drop"},
        {"devices__period_s": 40, "devices__when_busy": "drop", "devices__traffic": "periodic"},
        {"devices__period_s": 10, "radio__channels_mhz": [867.1, 868.1]},
        {"devices__period_s": 400, "devices__nb_trans": 2},
        {"devices__period_s": 10, **BUDGET},
        {"devices__period_s": 200, **BUDGET},
    ],
    ids=str,
)
def test_traffic_is_as_dense_at_the_start_as_later(cell, traced, keys):
    _, trace = traced(
        cell(**SF12, **keys, devices__count=2000, duration_s=1200, receivers=["aloha"])
    )
    counts, _ = np.histogram(trace.query("attempt == 0")["start_s"], np.arange(0, 1201, 60))
    # A burst under the budget is 16 frames in a minute, which makes its counts four times as rough.
    rough = 4 if keys == {"devices__period_s": 10, **BUDGET} else 1
    assert np.abs(counts - counts.mean()).max() < 4 * rough * math.sqrt(counts.mean())


def test_the_first_frames_meet_the_repeats_of_earlier_messages(cell, traced):
    keys = {"devices__count": 20_000, "devices__period_s": 60_000, "devices__nb_trans": 2}
    _, trace = traced(cell(**SF12, **keys, receivers=["aloha"], duration_s=140))
    arrived = trace.query("attempt == 0")["outcome"] == "delivered"
    assert arrived.mean() == pytest.approx(math.exp(-2 * 2 * SF12_S / 3), abs=0.12)


@pytest.mark.parametrize("period_s", [1, 10, 30, 140])
def test_backlogged_devices_collide_as_at_random_phases(cell, period_s):
    scenario = cell(**SF12, devices__count=40, devices__period_s=period_s, receivers=["aloha"])
    scenario = scenario.replace({"radio.channels_mhz": None, "duration_s": 900})
    pdr = netsim.sweep(scenario, seeds=25, workers=1).summary["pdr"][0]
    assert pdr == pytest.approx((1 - 0.02 / 3) ** 39, abs=0.03)


def test_devices_that_only_their_windows_hold_back_are_not_in_step(cell, traced):
    _, trace = traced(cell(devices__count=500, devices__period_s=0.5, duration_s=10))
    cycle_s = 0.056576 + 2.262144
    phases = trace.groupby("device")["start_s"].last() % cycle_s / cycle_s
    assert stats.kstest(phases, "uniform").pvalue > 0.01


def test_a_budget_allows_bursts_and_one_percent_of_any_hour(cell, traced):
    _, trace = traced(cell(**ONE, **SF12, **BUDGET, devices__period_s=1, duration_s=36_000))
    assert trace["start_s"].diff().min() == pytest.approx(SF12_S + 2.262144)
    assert busiest_hour_s(trace) == pytest.approx(24 * SF12_S)
    assert len(trace) == pytest.approx(240, abs=24)


def test_a_users_process_keeps_to_the_budget_with_frames_of_any_length(cell, traced):
    def process(device):
        for number in range(200):
            yield device.send([0, 0, 51][number % 3])

    scenario = cell(**ONE, **SF12, **BUDGET, duration_s=20_000)
    assert 33 < busiest_hour_s(traced(scenario, processes={"devices": process})[1]) <= 36


def test_a_frame_longer_than_the_budget_goes_once_an_hour(cell):
    keys = SF12 | {"devices__payload_bytes": 51, "radio__coding_rate": "4/8"}
    scenario = cell(**ONE, **keys, **BUDGET, radio__channels_mhz=[864.1], duration_s=36_600)
    assert netsim.run(scenario).summary["sent"][0] == 10


def test_a_light_device_drops_only_in_its_windows_under_the_budget(cell):
    scenario = cell(**SF12, devices__count=100, devices__when_busy="drop", duration_s=86_400)
    silence = netsim.run(scenario)
    budget = netsim.run(scenario.replace({"radio.duty_cycle_rule": "budget"}))
    # Erlang's loss formula for one server, which is busy for 148.3 s or for 3.74 s.
    assert silence.summary["unsent_share"][0] == pytest.approx(148.3 / 748.3, abs=0.01)
    assert budget.summary["unsent_share"][0] == pytest.approx(3.74 / 603.74, abs=0.002)
    assert notes(silence, "duty_cycle_rule") and not notes(budget, "duty_cycle_rule")
    asked_for = netsim.run(scenario.replace({"radio.duty_cycle_rule": "silence"}))
    assert not notes(asked_for, "duty_cycle_rule")


def test_a_gateway_under_its_budget_answers_nearly_all():
    keys = {"duration_s": 21_600, "warmup_s": 7200, "receivers": ["noncoherent"]}
    keys |= {"devices.count": 150, "devices.confirmed": True}
    rules = {"radio.duty_cycle_rule": ["silence", "budget"]}
    rows = netsim.sweep(netsim.Scenario(keys | rules), seeds=1, workers=1).summary
    assert (rows["transmissions"] / rows["sent"]).tolist() == pytest.approx([2.87, 1.06], abs=0.1)


@pytest.mark.parametrize("duration_s", [600, 7200])
def test_a_busy_gateway_gets_no_more_than_its_share_in_a_short_run(cell, duration_s):
    keys = {"devices__confirmed": True, "devices__retries": 0, "radio__duty_cycle": True}
    results = netsim.run(cell(**keys, **BUDGET, devices__count=500, duration_s=duration_s))
    assert results.gateways["transmit_share"][0] == pytest.approx(0.01 + 0.1, rel=0.1)


def test_an_unconfirmed_message_is_sent_nb_trans_times_and_counts_once(cell):
    scenario = cell(**ONE, devices__nb_trans=3, duration_s=600 * 2000)
    plugins = netsim.Plugins(receivers={"coin": lambda frames: np.full(len(frames.sf), 0.5)})
    rows = netsim.run(scenario, plugins=plugins).summary
    assert rows[["sent", "transmissions"]].values.tolist() == [[2000, 6000]] * 2
    assert rows["pdr"].tolist() == pytest.approx([1, 1 - 0.5**3], abs=0.025)


def test_a_users_process_repeats_as_built_in_traffic_does(cell, traced):
    scenario = cell(**ONE, devices__nb_trans=3, propagation__fading="rayleigh")
    _, built_in = traced(scenario)

    def process(device):
        for start_s in built_in.query("attempt == 0")["start_s"]:
            yield device.env.timeout(start_s - device.env.now)
            device.send()

    _, driven = traced(scenario, processes={"devices": process})
    assert len(driven) == 18
    pd.testing.assert_frame_equal(built_in, driven)


def test_a_downlink_ends_the_repeats(cell):
    scenario = cell(**ONE, devices__nb_trans=3, devices__downlink_period_s=10)
    assert netsim.run(scenario).summary["transmissions"][0] == 6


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


def test_adr_in_full_costs_delivery_in_a_loaded_cell_and_its_absence_is_noted():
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
    assert notes(half, "nb_trans") and not notes(full, "nb_trans")


def test_a_server_may_leave_a_repeated_counter_unanswered(cell):
    keys = {"devices__confirmed": True, "devices__retries": 3, "gateways__power_dbm": -20}
    row = netsim.run(cell(**ONE, **keys, radio__answer_repeats=False)).summary.iloc[0]
    assert row[["transmissions", "downlinks_sent"]].tolist() == [24, 6]


def test_the_windows_can_be_moved(cell, traced):
    keys = {"radio__rx1_delay_s": 5, "radio__rx2_sf": 9, "devices__period_s": 1, "duration_s": 60}
    _, trace = traced(cell(**ONE, **keys))
    assert trace["start_s"].diff().max() == pytest.approx(0.056576 + 6 + 8 * 0.004096)


@pytest.mark.parametrize(("mhz", "windows"), [(869.525, [1, 2]), (868.5, [1, 0])])
def test_rx2_has_its_own_rate_and_the_band_of_its_frequency(cell, traced, mhz, windows):
    def process(device):
        yield device.env.timeout(0.3 * device.index)
        yield device.send()

    keys = {"devices__confirmed": True, "devices__retries": 0, "gateways__duty_cycle": True}
    scenario = cell(**keys, devices__count=2, radio__rx2_sf=9, radio__rx2_mhz=mhz)
    results, trace = traced(scenario, processes={"devices": process})
    assert trace["window"].tolist() == windows
    airtime_s = 0.041216 + 0.144384 * (windows[1] == 2)
    assert results.gateways["transmit_share"][0] * 3600 == pytest.approx(airtime_s)


def test_eu433_has_its_channels_power_and_one_band(traced):
    keys = {"radio.region": "eu433", "receivers": ["aloha"], "devices.count": 1}
    scenario = netsim.Scenario(keys | {"devices.period_s": 1})
    _, trace = traced(netsim.Scenario(scenario.to_dict()))
    assert set(trace["frequency_mhz"]) == {433.175, 433.375, 433.575}
    assert set(trace["power_dbm"]) == {12.15}
    assert trace["start_s"].diff().min() == pytest.approx(5.6576)


def test_wide_frames_have_one_modem_and_leave_the_eight_alone(cell, traced):
    def process(device):
        yield device.env.timeout(1 + 0.003 * device.index)
        device.transmit(channel_mhz=[904.6, 903.0, 903.9][device.index])

    wide = {"count": 2, "bandwidth_khz": 500, "sf": 8, "channels_mhz": [903.0, 904.6]}
    keys = {"groups__wide": wide, "groups__narrow": {"count": 1}, "gateways__demodulators": 1}
    scenario = cell(**keys, radio__region="US915", radio__channels_mhz=[903.9])
    results, trace = traced(scenario, processes={"wide": process, "narrow": process})
    assert trace["outcome"].tolist() == ["delivered", "no_demodulator", "delivered"]
    assert notes(results, "listens to one channel")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"radio.region": "US915", "devices.power_dbm": 30}, "cap of 20 dBm on 8"),
        ({"radio.region": "AU915", "devices.power_dbm": 30}, "needs 27 dBm from the chip"),
        ({"gateways.power_dbm": 27}, "RX1 with a power of 27 dBm EIRP, over EU868's cap of 16"),
        ({"gateways.rx2_power_dbm": 33}, "cap of 29"),
        ({"propagation.model": "okumura_hata", "propagation.environment": "rural"}, "of 33 km"),
        ({"propagation.model": "okumura_hata", "gateways.height_m": 10}, "other heights"),
        ({"propagation.model": "okumura_hata", "devices.radius_m": 500}, "devices nearer"),
        ({"propagation.model": "okumura_hata", "devices.radius_m": 90_000}, "devices further"),
    ],
)
def test_leaving_a_models_range_is_noted(keys, words):
    plain = netsim.Scenario({"receivers": ["aloha"], "devices.count": 3})
    assert notes(netsim.run(plain.replace(keys)), words)
    assert notes(netsim.sweep(plain.replace(keys), seeds=2, workers=1), words)[1:] == []
    assert netsim.run(plain).metadata["notes"] == []


@pytest.mark.parametrize(("slot_s", "noted"), [(0.06, True), (1e-9, False)])
def test_aligned_starts_are_noted(cell, slot_s, noted):
    def process(device):
        for due_s in np.random.default_rng(device.seed).exponential(6, 30).cumsum():
            yield device.env.timeout(max(math.ceil(due_s / slot_s) * slot_s - device.env.now, 0))
            device.transmit()

    scenario = cell(devices__count=100, duration_s=60, receivers=["noncoherent"])
    results = netsim.run(scenario, plugins=netsim.Plugins(processes={"devices": process}))
    assert bool(notes(results, "aligned starts")) == noted
