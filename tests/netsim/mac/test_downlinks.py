"""Downlinks: their power, their fate at the device, and the application's own."""

import math

import pytest

import netsim
import phymodel

ACKED = {"devices.confirmed": True, "devices.retries": 0, "devices.traffic": "periodic"}
NOISE_DBM = -174 + 10 * math.log10(125e3) + 6


def ring(radius_m, **keys):
    """One device at a distance, with a gateway that hears it well."""
    place = {"devices.count": 1, "devices.radius_m": radius_m, "devices.inner_radius_m": radius_m}
    plain = {"receivers": ["aloha"], "gateways.antenna_gain_db": 30, "radio.duty_cycle": False}
    own = {key.replace("__", "."): value for key, value in keys.items()}
    return netsim.Scenario(place | plain | ACKED | {"duration_s": 600 * 1000} | own)


def metres_for(snr_db, eirp_dbm):
    return 10 ** ((eirp_dbm - NOISE_DBM - snr_db - 7.7) / 37.6)


def ack_loss(sf, snr_db):
    return phymodel.per(sf=sf, snr_db=snr_db, phy_bytes=12, crc=False, receiver="noncoherent")


@pytest.mark.parametrize(
    ("eirp_dbm", "keys"),
    [
        (16, {}),
        (10, {"gateways__power_dbm": 10, "devices__power_dbm": 2}),
        (13, {"devices__noise_figure_db": 9}),
        (21 - 6.02, {"radio__region": "US915"}),  # at 500 kHz
    ],
)
def test_rx1_goes_at_its_eirp_and_is_lost_as_phymodel_says(eirp_dbm, keys):
    row = netsim.run(ring(metres_for(-9.5, eirp_dbm), **keys)).summary.iloc[0]
    assert row["downlinks_sent"] == 1000
    assert 1 - row["downlinks_received"] / 1000 == pytest.approx(ack_loss(7, -9.5), abs=0.06)


@pytest.mark.parametrize(
    ("keys", "arrives"), [({}, True), ({"gateways__rx2_power_dbm": 16}, False)]
)
def test_rx2_goes_at_29_dbm(keys, arrives):
    keys = keys | {"gateways__duty_cycle": True, "devices__period_s": 4, "duration_s": 400}
    results = netsim.run(ring(metres_for(-15, 29), **keys))
    in_rx2 = results.gateways["downlinks_rx2"][0]
    assert in_rx2 > 20 and results.summary["downlinks_received"][0] == in_rx2 * arrives


@pytest.mark.parametrize(
    ("mhz", "late_s", "windows"),
    [(868.1, 0.01, [0, 1]), (868.3, 0.01, [1, 1]), (868.1, 0.1, [1, 1])],
)
def test_a_nearer_gateways_downlink_drowns_a_reply(tmp_path, traced, mhz, late_s, windows):
    # Each device stands by a gateway, but the first one's is all but deaf. The far gateway answers
    # it, while the near one answers the second device.
    (tmp_path / "a.csv").write_text("x_m,y_m\n100,0\n")
    (tmp_path / "b.csv").write_text("x_m,y_m\n-1,0\n")
    sites = [
        {"x_m": 0, "y_m": 0, "noise_figure_db": 50, "antenna_gain_db": -20},
        {"x_m": 1500, "y_m": 0},
    ]
    groups = {"groups.a.file": "a.csv", "groups.b.file": "b.csv", "groups.b.power_dbm": -20}
    keys = {"groups.a.channels_mhz": [868.1], "groups.b.channels_mhz": [mhz]}
    keys |= {"gateways.sites": sites, "receivers": ["aloha"], "duration_s": 10, **ACKED}

    def process(device):
        yield device.env.timeout(late_s * device.index)
        yield device.send()

    scenario = netsim.Scenario(groups | keys, folder=tmp_path)
    _, trace = traced(scenario, processes={"a": process, "b": process})
    assert trace["gateway"].tolist() == [1, 0]
    assert trace["window"].tolist() == windows


def test_class_a_waits_for_an_uplink_and_class_c_does_not(cell):
    keys = {"devices__count": 20, "devices__traffic": "periodic", "duration_s": 600_000}
    scenario = cell(**keys, devices__downlink_period_s=30_000, devices__downlink_bytes=10)
    a, c = (
        netsim.run(scenario.replace({"devices.device_class": name})).summary.iloc[0]
        for name in "ac"
    )
    assert a["down_generated"] == pytest.approx(400, abs=60)
    assert a["down_delay_s"] == pytest.approx(300, abs=35)
    assert a["down_delay_p95_s"] == pytest.approx(570, abs=25)
    airtime_s = phymodel.airtime(sf=12, phy_bytes=23, crc=False)
    assert c["down_delay_p95_s"] == pytest.approx(0.05 + airtime_s)
    assert a["down_pdr"] == 1 and c["down_pdr"] > 0.99
    assert c["energy_per_device_j"] == pytest.approx(600_000 * 9.9e-3 * 3.3, rel=0.001)


def test_class_a_gets_one_message_an_uplink(cell):
    keys = {"devices__count": 1, "devices__traffic": "periodic", "devices__downlink_period_s": 60}
    results = netsim.run(cell(**keys, duration_s=60_000))
    row = results.summary.iloc[0]
    assert row["downlinks_received"] == 100 and row["down_queued"] > 800
    assert "Application downlinks" in str(results)


def test_a_class_c_device_misses_what_comes_while_it_sends(cell):
    keys = {"devices__count": 1, "devices__device_class": "C", "devices__downlink_period_s": 100}
    scenario = cell(**keys, devices__period_s=20, devices__traffic="periodic", duration_s=200_000)
    row = netsim.run(scenario).summary.iloc[0]
    # The server waits for the windows that it knows of. It cannot know of an uplink to come.
    airtime_s = phymodel.airtime(sf=12, phy_bytes=22, crc=False)
    share = row["down_missed_device_busy"] / row["down_sent"]
    assert share == pytest.approx((airtime_s + 0.056576) / 20, abs=0.015)
    assert row["lost_gateway_transmitting"] == pytest.approx(
        row["down_missed_device_busy"], rel=0.2
    )


@pytest.mark.parametrize("rule", ["silence", "budget"])
def test_class_c_keeps_to_the_gateways_duty_cycle(cell, rule):
    keys = {"devices__count": 50, "devices__device_class": "C", "devices__downlink_period_s": 100}
    results = netsim.run(cell(**keys, radio__duty_cycle=True, radio__duty_cycle_rule=rule))
    assert 0.09 < results.gateways["transmit_share"][0] < 0.101
    assert results.gateways["downlinks_class_c"][0] == results.summary["down_sent"][0]


def test_a_message_must_fit_a_window(cell):
    with pytest.raises(ValueError, match="downlink_bytes must be 0 to 51 in a downlink at SF12"):
        cell(devices__device_class="C", devices__downlink_period_s=60, devices__downlink_bytes=52)
    keys = {"devices__downlink_period_s": 10, "devices__downlink_bytes": 200, "devices__count": 50}
    gateway = netsim.run(cell(**keys, gateways__duty_cycle=True)).gateways.iloc[0]
    assert gateway["downlinks_rx1"] > 0 == gateway["downlinks_rx2"]


def test_capacitys_unloaded_run_has_no_load_of_downlinks_either(cell):
    keys = {"devices__device_class": "C", "devices__downlink_period_s": 600, "duration_s": 600}
    scenario = cell(**keys, devices__count=20, devices__period_s=60)
    found = netsim.capacity(scenario, max_seeds=2, workers=1)
    assert found.summary["coverage"][0] > 0.999


@pytest.mark.parametrize(
    ("traffic", "load", "wait_s"),
    # The mean waits for a turn in M/D/1 with vacations, and in M/M/1.
    [("periodic", 0.1, 1800 / 0.9), ("periodic", 0.7, 1800 / 0.3), ("poisson", 0.5, 3600 / 0.5)],
)
def test_a_run_of_one_period_has_the_steady_delay_of_class_a(cell, traffic, load, wait_s):
    keys = {"radio__region": "US915", "radio__channels_mhz": None, "devices__traffic": traffic}
    keys |= {"devices__period_s": 360_000, "devices__downlink_period_s": 360_000 / load}
    results = netsim.run(cell(**keys, devices__count=20_000, duration_s=360_000))
    row = results.summary.iloc[0]
    assert row["down_delay_s"] == pytest.approx(100 * wait_s, rel=0.05)
    assert row["down_sent"] == pytest.approx(20_000 * load, rel=0.07)
    assert row["down_generated"] == pytest.approx(20_000 * load, rel=0.07)
    assert results.metadata["notes"] == []


@pytest.mark.slow
def test_a_short_run_has_the_steady_delay_of_class_c(cell):
    airtime_s, load = phymodel.airtime(sf=12, phy_bytes=22, crc=False), 0.7
    turn_s = 10 * airtime_s
    keys = {"devices__device_class": "C", "devices__downlink_period_s": 20 * turn_s / load}
    scenario = cell(**keys, devices__count=20, gateways__duty_cycle=True, duration_s=60)
    runs = netsim.sweep(scenario, seeds=300, workers=1).runs
    delay_s = (runs["down_delay_s"] * runs["down_delivered"]).sum() / runs["down_delivered"].sum()
    # M/D/1.
    assert delay_s == pytest.approx(airtime_s + turn_s * load / (2 * (1 - load)), rel=0.2)


def test_downlinks_count_when_they_go_and_those_left_behind_are_noted(notes_with):
    keys = {"devices.count": 200, "devices.device_class": "C", "devices.downlink_period_s": 600}
    keys |= {"duration_s": 14_400, "warmup_s": 10_800, "radio.duty_cycle_rule": "budget"}
    results = netsim.run(netsim.Scenario(keys | {"receivers": ["aloha"]}))
    row, airtime_s = results.summary.iloc[0], phymodel.airtime(sf=12, phy_bytes=22, crc=False)
    assert row["down_sent"] == results.gateways["downlinks_class_c"][0]
    assert row["down_sent"] == pytest.approx(360 / airtime_s * 60 / 61, abs=3)
    assert row["down_generated"] == row["down_sent"] + row["down_queued"]
    assert row["down_generated"] == pytest.approx(1200, rel=0.1)
    assert len(results.metadata["notes"]) == len(notes_with(results, "never sent")) == 1


@pytest.mark.parametrize(
    ("receiver", "snr_db", "fading", "heard"),
    [
        ("aloha", -7, "none", True),
        ("aloha", -8, "none", False),
        ("aloha", -10, "rayleigh", True),
        ("sx1301", -10, "none", True),
        ("sx1301", -13.4, "none", False),  # Detected, but not decoded.
    ],
)
def test_class_c_goes_only_to_devices_that_were_heard(
    notes_with, cell, receiver, snr_db, fading, heard
):
    keys = {"devices__device_class": "C", "devices__downlink_period_s": 600, "devices__count": 10}
    keys |= {"propagation__snr_db": snr_db, "propagation__fading": fading}
    results = netsim.run(cell(**keys, devices__period_s=1e9, receivers=[receiver]))
    row = results.summary.iloc[0]
    assert row["sent"] == 0 < row["down_generated"]
    assert row["down_sent"] == row["down_generated"] * heard
    assert bool(notes_with(results, "no gateway has heard")) != heard


@pytest.mark.parametrize("raw", [False, True])
def test_class_c_waits_for_the_first_frame_of_a_users_process(cell, raw):
    def process(device):
        yield device.env.timeout(1000 if device.index else 1e6)
        device.transmit() if raw else device.send()

    keys = {"devices__device_class": "C", "devices__downlink_period_s": 50, "devices__count": 2}
    results = netsim.run(cell(**keys), plugins=netsim.Plugins(processes={"devices": process}))
    silent, late = results.devices.iloc[0], results.devices.iloc[1]
    assert silent["down_sent"] == 0 == late["down_queued"]
    assert 600 < late["down_delay_p95_s"] < 1000
