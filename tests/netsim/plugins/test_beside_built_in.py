"""A user's process against the built-in traffic."""

import pandas as pd
import pytest


@pytest.mark.parametrize("confirmed", [False, True])
def test_a_users_process_fares_as_built_in_traffic_does(cell, traced, confirmed):
    keys = {"devices__count": 60, "devices__period_s": 20, "duration_s": 200, "gateways__count": 2}
    keys |= {"devices__sf": "adr", "devices__initial_sf": 8, "propagation__fading": "rayleigh"}
    scenario = cell(receivers=["sx1301"], devices__confirmed=confirmed, **keys)
    _, built_in = traced(scenario)
    starts_s = built_in.query("attempt == 0").groupby("device")["start_s"]

    def process(device):
        for start_s in starts_s.get_group(device.index):
            yield device.env.timeout(max(start_s - device.env.now, 0))
            device.send()

    _, driven = traced(scenario, processes={"devices": process})
    early = (trace.query("start_s < 195").drop(columns="due_s") for trace in (built_in, driven))
    assert built_in["outcome"].nunique() >= 4
    pd.testing.assert_frame_equal(*early)


def test_built_in_traffic_and_a_users_process_share_the_air(cell, traced):
    def process(device):
        while True:
            yield device.env.timeout(1)
            device.transmit()

    groups = {"groups__own": {"count": 1}, "groups__rest": {"count": 500, "period_s": 60}}
    results, trace = traced(cell(**groups, duration_s=300), processes={"own": process})
    assert trace["start_s"].is_monotonic_increasing
    pdr = results.groups.set_index("group")["pdr"]
    assert pdr["own"] == pytest.approx(0.41, abs=0.08)  # exp(-2G), less the spare symbols
