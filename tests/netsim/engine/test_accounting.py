"""Every message counts once, whatever the sizes of the engine's buffers."""

import random
import tempfile
import tracemalloc
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netsim
from netsim._engine import engine
from netsim._engine.gateway import python_models

TABLES = ("summary", "devices", "gateways", "sfs", "groups")
DURATION_S = 120
groups = st.fixed_dictionaries(
    {
        "count": st.integers(1, 25),
        "sf": st.sampled_from([7, 10, "link_budget", "adr"]),
        "confirmed": st.booleans(),
        "retries": st.integers(0, 2),
        "when_busy": st.sampled_from(["defer", "drop"]),
        "period_s": st.sampled_from([2, 10, 30]),
        "nb_trans": st.sampled_from([1, 2, "adr"]),
        "device_class": st.sampled_from(["A", "C"]),
        "downlink_period_s": st.sampled_from([None, 5, 60]),
        "downlink_bytes": st.sampled_from([0, 50]),
    }
)
scenarios = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "duration_s": st.just(DURATION_S),
        "receivers": st.sampled_from(
            [["coherent"], ["noncoherent"], ["sx1301"], ["capture"], ["energy_croce"]]
        ),
        "reception.synchronisation": st.sampled_from(["ideal", "single"]),
        "radio.duty_cycle": st.booleans(),
        "radio.duty_cycle_rule": st.sampled_from(["silence", "budget"]),
        "radio.rx1_delay_s": st.sampled_from([1, 5]),
        "radio.rx2_sf": st.sampled_from([7, 12]),
        "radio.answer_repeats": st.booleans(),
        "radio.channels_mhz": st.sampled_from([[868.1], [867.1, 868.1, 868.3]]),
        "devices.traffic": st.just("periodic"),
        "devices.radius_m": st.sampled_from([1000, 6000]),
        "groups.a": groups,
        "groups.b": groups,
        "gateways.count": st.integers(1, 3),
        "gateways.demodulators": st.sampled_from([1, 8]),
        "propagation.fading": st.sampled_from(["none", "rayleigh"]),
    }
)


def run_with_trace(scenario, plugins=None):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.parquet")
        return netsim.run(scenario, trace=path, plugins=plugins), pd.read_parquet(path)


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(scenarios, st.sampled_from([2, 7, 50]))
def test_every_message_counts_once_whatever_the_batch_size(values, batch_frames):
    scenario = netsim.Scenario(values)
    results, trace = run_with_trace(scenario)

    devices = results.devices
    periods_s = devices["group"].map(lambda name: values[f"groups.{name}"]["period_s"])
    # Traffic is periodic, and each period divides the run, so the scenario says what fell due.
    due = DURATION_S / periods_s
    assert (devices[["sent", "dropped", "queued"]].sum(axis=1) == due).all()
    assert (devices["generated"] == due).all()
    # Only messages from before the run can make a queue shrink.
    backlog = trace.query("due_s < 0 and attempt == 0")["device"].value_counts()
    assert (-devices["queued"] <= backlog.reindex(devices.index, fill_value=0)).all()
    for table in (results.summary, devices, results.sfs, results.groups):
        losses = table.filter(like="lost_")
        assert (losses >= 0).all(axis=None)
        assert (losses.sum(axis=1) == table["sent"] - table["delivered"]).all()
        assert table["delivered"].sum() == results.summary["delivered"][0]
        assert (table[["sent", "dropped", "queued"]].sum(axis=1) == table["generated"]).all()
        assert table["generated"].sum() == due.sum()

    # The trace, counted in another way.
    summary, messages = results.summary.iloc[0], trace.groupby(["device", "message"])
    arrived = messages["copies"].max() > 0
    assert (len(trace), len(arrived), arrived.sum()) == tuple(
        summary[["transmissions", "sent", "delivered"]]
    )
    for cause, count in messages["outcome"].last()[~arrived].value_counts().items():
        assert summary[f"lost_{cause}"] == count
    assert results.gateways["decoded"].sum() == trace["copies"].sum()
    firsts = trace[trace["copies"] > 0].groupby(["device", "message"]).first()
    delays_s = firsts["end_s"] - firsts["due_s"]
    assert summary["delay_s"] == pytest.approx(delays_s.mean(), nan_ok=True)
    tails_s = delays_s.groupby("device").quantile(0.95).reindex(devices.index).tolist()
    assert devices["delay_p95_s"].tolist() == pytest.approx(tails_s, rel=0.003, nan_ok=True)

    if "down_sent" in devices:
        fates = devices.filter(regex="down_(queued|delivered|missed)")
        assert (fates.drop(columns="down_queued") >= 0).all(axis=None)
        for table in (results.summary, results.sfs, results.groups):
            assert table[fates.columns].sum().equals(fates.sum())
        assert (fates.sum(axis=1) == devices["down_generated"]).all()
        to_class_c = devices["group"].map(lambda g: values[f"groups.{g}"]["device_class"] == "C")
        sent = results.gateways[["downlinks_rx1", "downlinks_rx2", "downlinks_class_c"]].sum()
        assert devices["down_sent"][to_class_c].sum() == sent["downlinks_class_c"]
        # A device that repeats may start within a message, whose frames are not counted.
        early = devices["group"].map(lambda g: values[f"groups.{g}"]["nb_trans"] == 2)
        replies = devices["downlinks_received"] + early
        assert (devices["down_delivered"] <= replies)[~to_class_c].all()
        assert sent.iloc[:2].sum() == summary["downlinks_sent"]

    with mock.patch.object(engine, "BATCH_FRAMES", batch_frames):
        again, trace_again = run_with_trace(scenario)
    pd.testing.assert_frame_equal(trace, trace_again, check_exact=True)
    for name in TABLES:
        pd.testing.assert_frame_equal(
            getattr(results, name), getattr(again, name), check_exact=True
        )


@pytest.mark.slow
@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(scenarios, st.sampled_from([2, 7]))
def test_every_message_counts_once_under_a_users_own_rules(values, batch_frames):
    told = {}

    def meddle(device, rng):
        while True:
            yield device.env.timeout(rng.expovariate(1 / 4))
            device.sf, device.power_dbm = rng.choice([7, 9]), rng.choice([2, 14])
            device.x_m += rng.gauss(0, 2000)

    def process(device):
        rng, told[device.index] = random.Random(device.seed), []
        device.env.process(meddle(device, random.Random(device.seed + 1)))
        while True:
            yield device.env.timeout(rng.expovariate(1 / 5) + device.channel_busy())
            wishes = [rng.choice([None, one]) for one in (20, 8, 5, 868.1)]
            assert (yield device.send(*wishes)) == device.last.delivered
            told[device.index].append(device.last)

    def rule(now):
        return netsim.Setting(7 + len(now.snr_db) % 3, now.max_power_dbm)

    scenario = netsim.Scenario(values | {"propagation.shadowing_db": 6})
    plugins = netsim.Plugins(processes={"a": process}, adr=rule)
    results, trace = run_with_trace(scenario, plugins)
    messages = trace.groupby(["device", "message"])["copies"].agg(["size", "max"])
    for table in (results.summary, results.devices, results.sfs, results.groups):
        losses = table.filter(like="lost_")
        assert (losses >= 0).all(axis=None) and (table["delivered"] >= 0).all()
        assert (losses.sum(axis=1) == table["sent"] - table["delivered"]).all()
        assert (table["sent"].sum(), table["delivered"].sum()) == (
            len(messages),
            (messages["max"] > 0).sum(),
        )
    for (device, number), (frames, copies) in messages.iterrows():
        if device in told:
            last = told[device][number]
            assert (last.attempts, last.delivered) == (frames, copies > 0)

    with mock.patch.object(engine, "BATCH_FRAMES", batch_frames):
        pd.testing.assert_frame_equal(trace, run_with_trace(scenario, plugins)[1], check_exact=True)


def test_small_buffers_for_the_overlaps_change_nothing(cell, monkeypatch):
    scenario = cell(
        gateways__count=5, devices__period_s=10, duration_s=10, propagation__spread_db=9
    )
    expected = netsim.run(scenario).gateways
    monkeypatch.setattr(python_models, "_SIGNALS_AT_ONCE", 4)
    monkeypatch.setattr(python_models, "_INTERFERERS_AT_ONCE", 4)
    monkeypatch.setattr(engine, "BATCH_FRAMES", 2)
    pd.testing.assert_frame_equal(netsim.run(scenario).gateways, expected)


def test_the_warm_up_is_simulated_and_left_out(cell, traced):
    scenario = cell(devices__traffic="periodic", devices__count=200)
    _, whole = traced(scenario)
    results, trace = traced(scenario.replace({"warmup_s": 1200}))
    assert trace["outcome"].tolist() == whole["outcome"].tolist()
    row = results.summary.iloc[0]
    assert row["sent"] == trace["counted"].sum() == 200 * 4
    assert row["throughput_bps"] == pytest.approx(row["delivered"] * 72 / 2400)


def test_the_last_frame_meets_the_traffic_after_the_end(staged):
    assert staged([(99.99, {}), (100.01, {})]) == ["interference"]


def test_fairness_is_jains_index_of_the_devices_ratios(cell):
    scenario = cell(
        propagation__model="log_distance",
        devices__traffic="periodic",
        groups__near={"count": 1, "radius_m": 10},
        groups__far={"count": 3, "inner_radius_m": 9e4, "radius_m": 1e5},
    )
    results = netsim.run(scenario)
    assert results.summary["fairness"][0] == 0.25
    assert results.groups["lost_out_of_range"].tolist() == [0, 18]
    assert "3 of 4 devices are out of range" in str(results)


def test_a_longer_run_needs_no_more_memory(cell):
    def peak(duration_s):
        tracemalloc.start()
        netsim.run(cell(devices__count=100, devices__period_s=60, duration_s=duration_s))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    netsim.run(cell(devices__count=1))
    assert peak(30_000) < 1.1 * peak(3000)
