"""Retries of confirmed messages, and repeats of unconfirmed ones."""

import numpy as np
import pandas as pd
import pytest

import netsim

ONE = {"devices__count": 1, "devices__traffic": "periodic"}
RX2_CLOSES_S = 2 + 8 * 0.032768


def test_an_unanswered_message_is_repeated_1_to_3_s_after_rx2(cell, traced):
    scenario = cell(**ONE, devices__confirmed=True, propagation__snr_db=-30, duration_s=60_000)
    results, trace = traced(scenario)
    row = results.summary.iloc[0]
    assert (row["sent"], row["transmissions"], row["lost_out_of_range"]) == (100, 800, 100)
    waits_s = (trace["start_s"] - trace["end_s"].shift() - RX2_CLOSES_S)[trace["attempt"] > 0]
    assert (waits_s.min(), waits_s.max()) == pytest.approx((1, 3), abs=0.02)


def test_retries_deliver_what_one_attempt_loses(cell):
    scenario = cell(**ONE, devices__confirmed=True, devices__retries=2, duration_s=600 * 2000)
    plugins = netsim.Plugins(receivers={"coin": lambda frames: np.full(len(frames.sf), 0.5)})
    row = netsim.run(scenario, plugins=plugins).summary.iloc[1]
    assert row["pdr"] == pytest.approx(1 - 0.5**3, abs=0.025)
    assert row["transmissions"] / row["sent"] == pytest.approx(1.75, abs=0.06)


def test_a_message_whose_ack_is_lost_is_delivered_once(cell):
    scenario = cell(**ONE, devices__confirmed=True, devices__retries=3, gateways__power_dbm=-20)
    row = netsim.run(scenario).summary.iloc[0]
    counts = ["delivered", "transmissions", "downlinks_sent", "downlinks_received"]
    assert row[counts].tolist() == [6, 24, 24, 0]
    assert row["throughput_bps"] == pytest.approx(6 * 9 * 8 / 3600)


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


def test_a_server_may_leave_a_repeated_counter_unanswered(cell):
    keys = {"devices__confirmed": True, "devices__retries": 3, "gateways__power_dbm": -20}
    row = netsim.run(cell(**ONE, **keys, radio__answer_repeats=False)).summary.iloc[0]
    assert row[["transmissions", "downlinks_sent"]].tolist() == [24, 6]
