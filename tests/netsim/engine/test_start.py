"""A run starts as if its devices had always been there."""

import math

import numpy as np
import pytest
from scipy import stats

import netsim

SF12 = {"devices__sf": 12, "devices__payload_bytes": 10, "radio__duty_cycle": True}
SF12_S = 1.482752
BUDGET = {"radio__duty_cycle_rule": "budget"}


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
