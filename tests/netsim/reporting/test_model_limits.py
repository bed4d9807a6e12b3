"""Notes for a run that leaves the range of a model."""

import math

import numpy as np
import pytest

import netsim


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
def test_leaving_a_models_range_is_noted(notes_with, keys, words):
    plain = netsim.Scenario({"receivers": ["aloha"], "devices.count": 3})
    assert notes_with(netsim.run(plain.replace(keys)), words)
    assert notes_with(netsim.sweep(plain.replace(keys), seeds=2, workers=1), words)[1:] == []
    assert netsim.run(plain).metadata["notes"] == []


@pytest.mark.parametrize(("slot_s", "noted"), [(0.06, True), (1e-9, False)])
def test_aligned_starts_are_noted(notes_with, cell, slot_s, noted):
    def process(device):
        for due_s in np.random.default_rng(device.seed).exponential(6, 30).cumsum():
            yield device.env.timeout(max(math.ceil(due_s / slot_s) * slot_s - device.env.now, 0))
            device.transmit()

    scenario = cell(devices__count=100, duration_s=60, receivers=["noncoherent"])
    results = netsim.run(scenario, plugins=netsim.Plugins(processes={"devices": process}))
    assert bool(notes_with(results, "aligned starts")) == noted
