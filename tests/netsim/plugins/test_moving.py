"""A process that moves its device."""

import math

import numpy as np
import pytest

import netsim

SITES = [{"x_m": 0, "y_m": 0}, {"x_m": 200_000, "y_m": 0}]
KEYS = {"receivers": ["sx1301"], "devices.count": 2, "devices.radius_m": 100}
KEYS |= {"devices.centre": {"x_m": 0, "y_m": 0}, "gateways.sites": SITES}


def along(places_m):
    def process(device):
        yield device.env.timeout(10 * device.index)
        for x_m in places_m:
            device.x_m, device.y_m = x_m, 0
            yield device.env.timeout(20)
            yield device.send()

    return process


def test_it_leaves_one_gateway_and_reaches_another(traced):
    scenario = netsim.Scenario(KEYS | {"devices.confirmed": True, "devices.retries": 0})
    results, trace = traced(scenario, processes={"devices": along([1000, 100_000, 199_000])})
    own = trace[trace["device"] == 1]
    assert own["outcome"].tolist() == ["delivered", "out_of_range", "delivered"]
    assert own["gateway"].tolist()[::2] == [0, 1] and results.summary["downlinks_received"][0] == 4
    # 14 dBm, less 7.7 + 37.6·log10(1000) dB, over a floor of −117.03 dBm.
    assert own["snr_db"].tolist()[::2] == pytest.approx([10.53] * 2, abs=0.01)


def test_shadowing_changes_with_place_and_is_the_same_on_coming_back(traced):
    scenario = netsim.Scenario(KEYS | {"propagation.shadowing_db": 8, "devices.count": 1})
    _, trace = traced(scenario, processes={"devices": along([1000, -1000, 1000])})
    there, elsewhere, back = trace["snr_db"]
    assert there == back and abs(there - elsewhere) > 0.1


def test_class_c_cannot_follow_it_out_of_reach():
    def process(device):
        yield device.send()
        device.x_m = 199_000 if device.index else 150_000
        device.transmit(power_dbm=-100)
        yield device.env.timeout(0)

    keys = {"devices.device_class": "C", "devices.downlink_period_s": 300, "warmup_s": 10}
    plugins = netsim.Plugins(processes={"devices": process})
    row = netsim.run(netsim.Scenario(KEYS | keys), plugins=plugins).summary.iloc[0]
    assert row["down_missed_noise"] == row["down_sent"] > 5


@pytest.mark.parametrize("x_m", [math.nan, "far", np.inf, 1e12])
def test_a_place_that_is_none_is_refused(x_m):
    with pytest.raises(ValueError, match="x_m"):
        netsim.run(
            netsim.Scenario(KEYS), plugins=netsim.Plugins(processes={"devices": along([x_m])})
        )
