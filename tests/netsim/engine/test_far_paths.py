"""Paths that are too weak to matter are left out."""

import pytest

import netsim
from netsim._world import paths


@pytest.mark.parametrize(
    "keys",
    [
        {"devices.period_s": 30},
        {"devices.period_s": 100, "propagation.fading": "rayleigh", "receivers": ["sx1301"]},
    ],
)
def test_far_paths_are_left_out_at_no_cost_in_delivery(keys, monkeypatch):
    city = {"devices.count": 6000, "devices.radius_m": 15_000, "gateways.count": 45}
    city |= {"devices.sf": "link_budget", "propagation.shadowing_db": 6, "duration_s": 60}
    scenario = netsim.Scenario(city | {"receivers": ["coherent"]} | keys)
    sparse = netsim.run(scenario)
    monkeypatch.setattr(paths, "_MARGIN_DB", 1000)
    dense = netsim.run(scenario)
    assert sparse.summary["pdr"][0] == pytest.approx(dense.summary["pdr"][0], abs=0.002)
    assert sparse.gateways["detected"].tolist() == dense.gateways["detected"].tolist()
    assert not sparse.gateways.equals(dense.gateways)


def test_too_many_strong_paths_are_refused(cell, monkeypatch):
    monkeypatch.setattr(paths, "MAX_PATHS", 1999)
    with pytest.raises(ValueError, match="over 1,999 paths are strong enough to matter"):
        netsim.run(cell(gateways__count=2))
