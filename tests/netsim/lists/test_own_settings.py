"""Devices whose rows give their own SF, period, payload and power."""

import pytest

import netsim
from netsim._experiments.search import Goal, Search
from netsim._inputs.scenario import inputs_of

ORIGIN = "x_m,y_m\n0,0\n"


def test_rows_send_at_their_own_rate_and_period(scenario_of):
    text = "name,x_m,y_m,sf,period_s\nnear,100,0,7,60\nfar,4500,0,12,200\n"
    devices = netsim.run(scenario_of(ORIGIN, text, devices__traffic="periodic")).devices
    assert devices[["sf", "sent", "delivered"]].values.tolist() == [[7, 20, 20], [12, 6, 6]]


def test_spellings_and_empty_cells(world):
    text = "x,y,spreadingFactor,Data Rate,Period (s),payloadBytes,TX power [dBm]\n"
    text += "1000,0,SF9,,60,20,4\n1000,0,,0,,,\n1000,0,,,NA,,\n1000,0,dr3,SF7BW125,,,\n"
    found = world(ORIGIN, text, devices__sf=8, radio__region="US915")
    assert found.devices[["sf", "period_s", "payload_bytes", "power_dbm"]].values.tolist() == [
        [9, 60, 20, 4],
        [10, 600, 9, 14],
        [8, 600, 9, 14],
        [7, 600, 9, 14],
    ]
    assert found.devices["link_snr_db"].diff()[1] == pytest.approx(10, abs=1e-4)
    assert "sf in 3, period_s in 1, payload_bytes in 1, power_dbm in 1 of 4 rows" in found.notes


def test_doubtful_columns_are_named_and_any_may_be_declined(world):
    text = "x,y,sf,interval,power,payload,confirmed\n9,9,12,15,battery,0A0B,yes\n"
    found = world(ORIGIN, text, devices__columns={"sf": ""})
    assert found.devices[["sf", "period_s"]].values.tolist() == [[7, 600]]
    for words in (
        "call it period_s",
        "call it power_dbm",
        "call it payload_bytes",
        "key confirmed",
    ):
        assert words in found.notes


@pytest.mark.parametrize(
    ("columns", "cells", "keys", "message"),
    [
        ("sf", "13", {}, "sf must be 5 to 12"),
        ("sf", "7.5", {}, "sf must be 5 to 12"),
        ("sf", "12", {"radio__region": "US915"}, "sf must be one of 5, 6, 7, 8, 9, 10 in US915"),
        ("dr", "6", {}, "rate at 250 kHz"),
        ("sf,dr", "7,0", {}, "two columns give sf"),
        ("sf,payload_bytes", "12,52", {}, "payload_bytes must be 0 to 51 at SF12"),
        ("sf", "12", {"devices__payload_bytes": 99}, "devices.payload_bytes must be 0 to 51"),
        ("payload_bytes", "52", {"devices__sf": 12}, "payload_bytes must be 0 to 51"),
        ("power_dbm", "20", {}, "power_dbm must be at most 16 in EU868"),
        ("period_s", "0", {}, "period_s must be at least 0.01"),
        ("period_s", "5", {"devices__jitter_s": 10}, "at least devices.jitter_s"),
        ("sf", "12", {"devices__downlink_period_s": 9, "devices__downlink_bytes": 99}, "0 to 51"),
    ],
)
def test_a_row_is_checked_as_the_keys_are(scenario_of, columns, cells, keys, message):
    with pytest.raises(ValueError, match=f"devices: line 3.*{message}"):
        scenario_of(ORIGIN, f"x,y,{columns}\n1,1\n2,2,{cells}\n", **keys)


@pytest.mark.parametrize(
    ("rule", "sfs"), [("link_budget", [10, 12, 9, 7, 12]), ("adr", [10, 12, 9, 12, 12])]
)
def test_the_rules_for_the_sf_go_by_each_row(world, rule, sfs):
    text = "x,y,sf,payload_bytes,power_dbm\n9,0,10\n9000,0,,9\n9000,0,,115\n1000,0\n1000,0,,,-20\n"
    found = world(ORIGIN, text, devices__sf=rule)
    assert found.devices["sf"].tolist() == sfs
    assert "payload of some of the devices is too long for any SF above 9" in found.notes


def test_a_slower_row_keeps_more_paths(world):
    found = world("x,y\n0,0\n10000,0\n", "x,y,sf\n1,0,7\n1,0,12\n")
    assert found.paths.counts.tolist() == [1, 2]


def test_limits_and_notes_go_by_the_rows(world):
    with pytest.raises(ValueError, match="uplinks; the limit is"):
        world(ORIGIN, "x,y,period_s\n1,1,0.01\n", duration_s=1e9)
    found = world(ORIGIN, "name,x,y,power_dbm\nloud,1,1,27\n", radio__region="US915")
    assert "line 2 (loud): power_dbm is 27 dBm, over US915's cap" in found.notes


def test_a_process_sends_the_payload_of_its_row(scenario_of, traced):
    def process(device):
        yield device.send(3)
        yield device.send()
        device.transmit()

    scenario = scenario_of(ORIGIN, "x,y,payload_bytes\n1,1,40\n")
    assert traced(scenario, processes={"devices": process})[1]["payload_bytes"].tolist() == [
        3,
        40,
        40,
    ]


def test_the_unloaded_run_of_capacity_slows_listed_devices_too(scenario_of, tmp_path):
    (tmp_path / "d.csv").write_text("x,y,period_s\n1,1,10\n2,2,\n")
    scenario = scenario_of(ORIGIN, groups__listed={"file": "d.csv"}, groups__placed={"count": 5})
    search = Search(inputs_of(scenario), ["aloha"], Goal(0.9, 0.1, 2, 2, 100))
    unloaded = search.growth.unloaded().replace({"seed": 2})
    assert unloaded.settings.duration_s > 1200
    assert unloaded.uplinks()["listed"] == pytest.approx(1200 / 10 + 1200 / 600)
