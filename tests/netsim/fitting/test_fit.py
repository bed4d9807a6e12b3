"""Fits to logs of known links, and what they predict under other settings."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

import netsim

QUIET_S = 1e4


def predicted(found, period_s, keys=None):
    keys = {"receivers": ["sx1301"], "duration_s": 800 * period_s, **(keys or {})}
    results = netsim.run(found.scenario.replace(keys | {"radio.duty_cycle": False}))
    return results.devices.set_index("name")["pdr"]


@pytest.fixture(scope="module")
def quiet(town, tmp_path_factory):
    network, path = town.random(30, 3, QUIET_S, shared_loss=0.03), tmp_path_factory.mktemp("log")
    network.log(200)[0].to_csv(path / "log.csv", index=False)
    return network, netsim.fit(path / "log.csv")


def test_it_finds_the_links_though_only_lucky_frames_are_logged(quiet):
    network, found = quiet
    links = found.links.query("logged > 40")
    rows = links["device"].str[1:].astype(int), links["gateway"].str[2:].astype(int)
    fitted_db = links.filter(like="at_").add(links["snr_db"], axis=0).to_numpy()
    assert np.median(abs(fitted_db - network.snr_db[rows])) < 0.4
    assert abs(np.mean(fitted_db - network.snr_db[rows])) < 0.3
    assert links["spread_db"].median() == pytest.approx(2.5, abs=0.15)
    assert links["loss"].median() == pytest.approx(0.05, abs=0.02)
    assert links["shared_loss"].median() == pytest.approx(0.03, abs=0.012)


def test_a_log_with_sf5_and_sf6_is_fitted_for_a_chip_that_has_them(town, written):
    """Each link lies at its SF's nominal SNR, so that noise takes many of its frames."""
    sfs = np.array([5, 6, 7] * 2)
    network = town((10 - 2.5 * sfs)[:, None, None] + np.zeros((6, 1, 3)), sfs, QUIET_S)
    log, delivery = network.log(400)
    found = netsim.fit(written(log))
    assert not found.skipped and found.links["sf"].tolist() == sfs.tolist()
    assert found.scenario["receivers"][0] == "sx1302"
    assert found.links["snr_db"].to_numpy() == pytest.approx(10 - 2.5 * sfs, abs=0.8)
    pdr = predicted(found, QUIET_S, {"receivers": ["sx1302"]})
    assert pdr.to_dict() == pytest.approx(delivery.to_dict(), abs=0.06)


def test_the_scenario_has_the_devices_own_habits(quiet):
    network, found = quiet
    devices = netsim.run(found.scenario.replace({"duration_s": 10})).devices.drop_duplicates("name")
    assert devices["sf"].tolist() == network.sf[devices["name"].str[1:].astype(int)].tolist()
    assert set(devices["payload_bytes"]) == {12}
    assert devices["period_s"].median() == pytest.approx(QUIET_S, rel=0.05)
    shares = found.links.query("logged > 100").filter(like="share_")
    assert shares.shape[1] == 3 and np.median(abs(shares - 1 / 3)) < 0.005


@pytest.mark.parametrize(
    ("change", "keys"),
    [({"sf": 7}, {"devices.sf": 7}), ({"gain_db": -6}, {"devices.power_dbm": 8})],
)
def test_it_predicts_another_sf_or_power(quiet, change, keys):
    network, found = quiet
    errors = predicted(found, QUIET_S, keys) - network.log(300, seed=2, **change)[1]
    assert errors.abs().mean() < 0.035


def test_its_own_check_is_on_frames_that_it_has_not_seen(quiet, town, written):
    errors = quiet[1].check[["predicted", "past"]].sub(quiet[1].check["measured"], axis=0).abs()
    assert errors["predicted"].mean() < min(errors["past"].mean(), 0.04)

    log = town(np.full((1, 2, 3), 5.0), np.array([7]), 600, loss=0).log(400)[0]
    half = log[(log["gateway"] == "gw0") | (log["time"] < log["time"].median())]
    found = netsim.fit(written(half))
    failed = found.check.set_index("gateway").loc["gw1"]
    assert failed["measured"] == 0 and failed["predicted"] > 0.95 and failed["past"] > 0.99
    assert any("silent at the log's start or end: gw1" in note for note in found.notes)


def test_the_logs_own_collisions_do_not_count_twice(town, written):
    network = town.random(60, 2, 10, snr_db=-5)
    log, delivery = network.log(150)
    found = netsim.fit(written(log))
    assert found.links["loss"].median() == pytest.approx(0.05, abs=0.03)
    for keys, truth in (({}, delivery), ({"devices.sf": 7}, network.log(150, sf=7, seed=2)[1])):
        errors = predicted(found, 10, keys) - truth
        assert abs(errors.mean()) < 0.015 and errors.abs().mean() < 0.04
    assert delivery.mean() < 0.88 and any("own traffic cost" in note for note in found.notes)


def test_links_with_few_frames_borrow_from_the_rest(town, written):
    network = town.random(60, 3, QUIET_S, spread_db=4)
    log = network.log(12)[0]
    found = netsim.fit(written(log))
    alone_db = log.groupby(["device", "gateway"])["snr_db"].std()
    assert (found.links["spread_db"] - 4).abs().mean() < (alone_db - 4).abs().mean() / 2
    errors = predicted(found, QUIET_S, {"devices.sf": 7}) - network.log(150, sf=7, seed=2)[1]
    assert errors.abs().mean() < 0.07


def test_a_strong_link_is_read_from_its_rssi(town, written):
    links_db = np.array([2.0, 25.0])[:, None, None] + np.zeros((1, 1, 3))
    log = town(links_db, np.array([7, 7]), QUIET_S).log(200)[0]
    assert netsim.fit(written(log)).links["snr_db"].tolist() == pytest.approx([2, 25], abs=0.6)
    blind = netsim.fit(written(log.drop(columns="rssi_dbm")))
    assert blind.links["snr_db"][1] > 11 and any("saturates" in note for note in blind.notes)


def test_a_weak_channel_is_told_from_one_that_is_not_used(town, written):
    links_db = np.array([[[0.0, 0, -12]], [[0, 0, 0]], [[0, 0, 0]]])
    network = town(links_db, np.array([7, 7, 7]), QUIET_S, loss=0)
    log, delivery = network.log(300)
    log.loc[log["device"] == "d0002", "frequency_mhz"] = 868.5
    found = netsim.fit(written(log))
    shares = found.links["share_868.5_mhz"].tolist()
    assert shares == pytest.approx([1 / 3, 1 / 3, 1], abs=0.03)
    assert delivery["d0000"] < 0.8 and abs(predicted(found, QUIET_S) - delivery).max() < 0.04
    assert predicted(found, QUIET_S, {"devices.sf": 10}).min() > 0.95


def test_names_stay_text(town, written, tmp_path):
    log = town(np.zeros((3, 4, 3)), np.array([7, 8, 9]), QUIET_S).log(30)[0]
    devices = ["=1+1", "007", "$x^$"]
    gateways = ['a" }]\n[radio] #\\', "12e3", "Total", "ü\x7f\x1b😀"]
    events = [
        {
            "time": row.time,
            "deviceInfo": {"devEui": devices[int(row.device[1:])]},
            "fCnt": row.counter,
            "rxInfo": [{"gatewayId": gateways[int(row.gateway[2:])], "snr": row.snr_db}],
            "txInfo": {"frequency": 868100000, "modulation": {"lora": {"spreadingFactor": row.sf}}},
        }
        for row in log.itertuples()
    ]
    (tmp_path / "log.json").write_text("\n".join(map(json.dumps, events)))
    found = netsim.fit(tmp_path / "log.json", out=tmp_path / "out")
    results = netsim.run(netsim.load_scenario(tmp_path / "out/scenario.toml", {"duration_s": 10}))
    assert set(results.devices["name"]) == set(devices)
    assert set(results.gateways["name"]) == set(gateways)
    assert "\x1b" not in repr(found) + repr(results)
    with (tmp_path / "out/links.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {row["device"] for row in csv.DictReader(file)} == {f"'{one}" for one in devices}


@pytest.mark.parametrize("rows", [1, 2, 5])
def test_a_tiny_log_fits_and_says_that_it_is_unchecked(town, written, tmp_path, rows):
    log = town(np.zeros((2, 1, 3)), np.array([7, 12]), 600).log(5)[0].head(rows)
    found = netsim.fit(written(log), out=tmp_path / "out")
    assert "The fit is not checked" in repr(found) and predicted(found, 600).min() > 0.8


def test_the_command_writes_a_scenario_and_overwrites_nothing_unasked(town, written, command):
    log = town(np.zeros((2, 1, 3)), np.array([7, 8]), 600).log(40)[0]
    path = written(log.rename(columns={"counter": "Nr"}))
    arguments = ("fit", path, "--out", "mine", "--column", "counter=Nr", "--power-dbm", "10")
    status, printed, _ = command(*arguments)
    assert status == 0 and "Assuming no change" in " ".join(printed.split())
    assert netsim.load_scenario("mine/scenario.toml")["devices.power_dbm"] == 10
    status, _, error = command(*arguments)
    assert status == 2 and "scenario.toml exists" in error
    assert command(*arguments, "--overwrite")[0] == 0
    status, _, error = command("fit", written(log.assign(snr_db=None), "bare.csv"))
    assert status == 2 and "SNR" in error


def test_a_network_of_format_1_opens(request):
    scenario = netsim.load_scenario(request.path.parent / "format_1/scenario.toml")
    devices = netsim.run(scenario.replace({"receivers": ["sx1301"]})).devices
    assert devices["name"].tolist() == ["d0000", "d0001"] and devices["sf"].tolist() == [7, 9]
    stored = pd.read_parquet(request.path.parent / "format_1/network.parquet").groupby("device")
    assert devices["link_snr_db"].tolist() == pytest.approx(stored["snr_db"].max().tolist())
    assert (devices["pdr"] > 0.9).all()
