"""Fits to logs of CampusIoT/datasets and oliveiraleo/LoRa-RSSI-dataset-outdoor."""

import pandas as pd
import pytest

import netsim

TODAY = {"receivers": ["sx1301"]}


def test_a_run_gives_each_gateway_its_logged_share(outside):
    found = netsim.fit(outside("logs/sainteynard_steady.ndjson.gz"))
    results = netsim.run(found.scenario.replace(TODAY))
    shares = results.gateways.set_index("name")["decoded"] / results.summary["sent"][0]
    logged = found.links.set_index("gateway")["logged"] / 6924
    assert (shares - logged).abs().max() < 0.015
    assert results.summary["pdr"][0] == pytest.approx(6880 / 6924, abs=0.002)


def test_lyon_at_sf12_predicts_its_other_settings(outside):
    scenario = netsim.fit(outside("logs/lyon_sf12.csv")).scenario.replace(TODAY)
    others = pd.read_csv(outside("logs/lyon_delivery.csv")).query("sf < 12 or power_dbm < 14")
    errors = []
    for (sf, power_dbm), rows in others.set_index("device").groupby(["sf", "power_dbm"]):
        keys = {"devices.sf": sf, "devices.power_dbm": power_dbm}
        delivery = netsim.run(scenario.replace(keys)).devices.set_index("name")["pdr"]
        errors.append(delivery - rows["received"] / rows["sent"])
    assert pd.concat(errors).abs().mean(skipna=False) < 0.07


@pytest.mark.parametrize("name", ["things_stack.ndjson.gz", "gateway_export.csv.gz"])
def test_a_run_gives_a_device_at_one_sf_its_logged_delivery(outside, name):
    found = netsim.fit(outside(f"logs/{name}"))
    decoded = netsim.run(found.scenario.replace(TODAY))
    shares = decoded.gateways.set_index("name")["decoded"] / decoded.summary["sent"][0]
    links = found.links.set_index("gateway")
    assert (shares - links["logged"] / links["sent"]).abs().max() < 0.02
