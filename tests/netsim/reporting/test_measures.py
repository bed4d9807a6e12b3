"""Delay, battery life, fairness and the counts of unsent messages."""

import numpy as np
import pytest

import netsim

ONE = {"devices__count": 1, "devices__traffic": "periodic"}


def test_a_backlog_delays_each_message_more_than_the_last(cell, traced):
    keys = {"devices__sf": 12, "devices__payload_bytes": 10, "radio__duty_cycle": True}
    results, trace = traced(cell(**ONE, **keys, devices__period_s=100, duration_s=1200))
    delays_s = 1.482752 + 48.2752 * np.arange(8)
    assert (trace["end_s"] - trace["due_s"]).tolist() == pytest.approx(delays_s)
    for table in (results.summary, results.devices, results.sfs, results.groups):
        row = table[["delay_s", "delay_p95_s"]].iloc[0].tolist()
        assert row == pytest.approx([delays_s.mean(), np.percentile(delays_s, 95)])


def test_experiments_report_the_delay_and_what_was_never_sent(cell):
    scenario = cell(devices__count=50, devices__period_s=60, duration_s=300)
    swept = netsim.sweep(scenario, seeds=2, workers=1)
    found = netsim.capacity(scenario, precision=0.5, workers=1)
    for table in (swept.summary, swept.runs, found.summary, found.curve):
        assert table["delay_s"].between(0.056, 0.3).all()
        assert {"delay_p95_s", "unsent_share"} <= set(table)
    assert "never sent" in str(swept) and "never sent" in str(found)


def test_a_battery_lasts_its_charge_over_the_mean_current(cell):
    scenario = cell(**ONE, energy__battery_mah=2400, energy__other_ua=10)
    results = netsim.run(scenario)
    radio_ma = results.summary["energy_per_device_j"][0] / 3.3 / 3.6
    for table in (results.summary, results.devices, results.sfs, results.groups):
        assert table["battery_life_days"][0] == pytest.approx(2400 / (radio_ma + 0.01) / 24)
    assert "battery days" in str(results)


def test_a_device_that_sent_nothing_still_counts_under_its_sf():
    keys = {"devices.period_s": 3600, "devices.sf": "link_budget", "devices.radius_m": 3000}
    results = netsim.run(netsim.Scenario(keys | {"duration_s": 600, "receivers": ["aloha"]}))
    by_sf = results.devices.groupby("sf")["energy_per_device_j"]
    assert results.sfs["devices"].tolist() == by_sf.size().tolist() == [571, 185, 244]
    assert results.sfs["energy_per_device_j"].tolist() == pytest.approx(by_sf.mean().tolist())


def test_the_warm_ups_backlog_did_not_fall_due_in_the_measured_time(cell):
    keys = {"devices__count": 20, "devices__sf": 12, "devices__traffic": "periodic"}
    scenario = cell(**keys, devices__period_s=30, radio__duty_cycle=True)
    row = netsim.run(scenario.replace({"duration_s": 39_600, "warmup_s": 36_000})).summary.iloc[0]
    assert row["generated"] == row["sent"] + row["queued"] == 2400


@pytest.mark.parametrize("messages", [3, 100])
def test_fairness_does_not_depend_on_the_runs_length(cell, messages):
    def by_sf(frames):
        return np.where(frames.sf == 7, 0.1, 0.7)

    groups = {"groups__a": {"count": 1000}, "groups__b": {"count": 1000, "sf": 8}}
    scenario = cell(**groups, gateways__demodulators=99, duration_s=600 * messages)
    results = netsim.run(scenario, plugins=netsim.Plugins(receivers={"x": by_sf}))
    assert results.summary["fairness"][1] == pytest.approx(0.6**2 / 0.45, abs=0.025)


def test_a_silent_device_is_out_of_range_by_its_link():
    far = {"devices.count": 100, "devices.radius_m": 51_000, "devices.inner_radius_m": 50_000}
    results = netsim.run(netsim.Scenario(far | {"duration_s": 1200}))
    assert (results.devices["sent"] == 0).any()
    assert "100 of 100 devices are out of range" in str(results)


@pytest.mark.parametrize(
    "keys", [{"propagation__fading": "rayleigh"}, {"propagation__frame_spread_db": 6}]
)
def test_a_device_whose_only_frame_faded_is_not_out_of_range(cell, keys):
    """SF7 is detected from -7.5 dB, so these links have 1 dB to spare."""
    scenario = cell(devices__traffic="periodic", duration_s=600, propagation__snr_db=-6.5, **keys)
    results = netsim.run(scenario)
    assert results.summary["lost_out_of_range"][0] > 300
    assert "devices are out of range" not in str(results)
    weak = netsim.run(scenario.replace({"propagation.snr_db": -50}))
    assert "1,000 of 1,000 devices are out of range" in str(weak)
