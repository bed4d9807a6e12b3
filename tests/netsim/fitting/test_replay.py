"""A fit runs its own scenario, and says first if that does not reproduce the log.

The logs are of strong links that lose frames by a coin's toss, so each expected share is the
coin's chance, or is counted here from the log's rows.
"""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim._fitting.scenario import Draft

TODAY = {"receivers": ["sx1301"]}


def rows(device, chances, frames=400, period_s=3000, sf=7, first=0, seed=1):
    """`chances` has each gateway's. A device's first and last frames always arrive."""
    rng = np.random.default_rng([seed, first, *device.encode()])
    counter = first + np.arange(frames)
    sent = pd.DataFrame({"device": device, "counter": counter, "sf": sf, "frequency": 868.1})
    sent["time"] = (1.7e9 + period_s * (counter + rng.random())).round(2)
    ends = np.isin(counter, counter[[0, -1]])
    return pd.concat(
        sent.assign(gateway=name, snr=rng.normal(3, 1, frames).round(1))[
            (rng.random(frames) < chance) | ends
        ]
        for name, chance in chances.items()
    )


@pytest.fixture
def fitted(tmp_path):
    def fit(*parts, **options):
        pd.concat(parts).sort_values("time").to_csv(tmp_path / "log.csv", index=False)
        return netsim.fit(tmp_path / "log.csv", **options)

    return fit


@pytest.fixture
def wrong(monkeypatch):
    """Make the fit give the links that `query` finds another fixed loss."""

    def spoil(query, loss):
        right = Draft.network

        def network(*arguments, **options):
            found = right(*arguments, **options)
            links = found.links.copy()
            links.loc[links.eval(query), "loss"] = loss
            return dataclasses.replace(found, links=links)

        monkeypatch.setattr(Draft, "network", network)

    return spoil


def test_it_sets_the_scenario_beside_the_log_by_device_and_gateway(fitted):
    log = pd.concat([rows("a", {"g": 0.9, "h": 0.5}), rows("b", {"g": 0.7})])
    found = fitted(log)
    table = found.replay.set_index(["device", "gateway"])
    assert table.index.tolist() == [("", ""), ("a", ""), ("b", ""), ("", "g"), ("", "h")]
    arrived = log.drop_duplicates(["device", "counter"])["device"].value_counts()
    logged = [arrived.sum(), arrived["a"], arrived["b"], *log.groupby("gateway").size()]
    assert table["logged"].tolist() == logged
    assert table["sent"].tolist() == [800, 400, 400, 800, 400]
    assert table["replayed"].tolist() == pytest.approx([0.825, 0.95, 0.7, 0.8, 0.5], abs=0.05)
    assert table["error"]["", "h"] == pytest.approx(1.96 * (0.25 / 400) ** 0.5, rel=0.05)
    assert (table["replay_sent"] > 9 * table["sent"]).all() and not table["miss"].any()

    (line,) = [line for line in repr(found).splitlines() if "reproduce" in line]
    assert line.startswith("Replay: The scenario reproduces its log: it delivers")
    assert f"the log has {arrived.sum() * 1000 // 800 / 10}%" in line
    run = netsim.run(found.scenario.replace(TODAY))
    assert table["replayed"]["", ""] == pytest.approx(run.summary["pdr"][0], abs=0.01)
    assert "reproduce" not in repr(run)


def test_a_miss_is_said_first_and_goes_into_later_results(fitted, wrong, command):
    wrong("device == 'b'", 0.4)
    found = fitted(*(rows(name, {"g": 0.95}) for name in "abc"))
    warning = found.notes[0]
    assert warning.startswith("The scenario does not reproduce its log")
    assert "1 of 3 devices: b (" in warning and repr(found).startswith(f"Warning: {warning}\n")
    assert found.replay.query("miss")["device"].tolist() == ["", "b", ""]
    assert command("fit", "log.csv", "--out", "mine")[1].startswith(f"Warning: {warning[:60]}")

    scenario = netsim.load_scenario("mine/scenario.toml", TODAY | {"duration_s": 3e4})
    swept = netsim.sweep(scenario.replace({"devices.sf": [7, 8]}), seeds=1, workers=1)
    for results in (netsim.run(scenario), swept):
        assert f"Limit: {warning}" in repr(results)


def test_a_wrong_gateway_is_named_though_another_hides_it(fitted, wrong):
    wrong("gateway == 'h'", 0.6)
    found = fitted(rows("a", {"g": 1, "h": 0.8}), rows("b", {"g": 1, "h": 0.8}))
    assert found.replay.query("miss")["gateway"].tolist() == ["h"]
    assert "1 of 2 gateways: h (" in found.notes[0]


def test_three_points_are_a_miss_however_short_the_log(fitted, wrong):
    wrong("device == 'a'", 0.1)
    found = fitted(rows("a", {"g": 1}, frames=10))
    assert "may be chance" in found.notes[0] and "from a (" in found.notes[0]


def test_many_devices_with_few_frames_are_no_miss(fitted):
    found = fitted(*(rows(f"d{n}", {"g": 0.9}, frames=20, period_s=1e5) for n in range(150)))
    assert not found.replay["miss"].any()


def test_devices_are_weighted_as_in_the_log(fitted):
    """A tester sent for some hours of the log. In a run, it sends nearly all messages."""
    found = fitted(rows("tester", {"g": 0.5}, 300, 60), rows("meter", {"g": 1}, 900))
    assert found.replay["replayed"][0] == pytest.approx((150 + 900) / 1200, abs=0.025)
    assert "does not reproduce its log's total" in found.notes[0] and "tester" in found.notes[0]


def test_a_device_is_compared_at_the_sf_that_it_has_now(fitted):
    early, late = rows("a", {"g": 0.9}, 300, sf=9), rows("a", {"g": 0.9}, 200, first=300)
    found = fitted(early, late)
    assert found.replay[["sent", "logged"]].iloc[0].tolist() == [200, len(late)]
    assert "at the devices' present SFs" in repr(found)


def test_a_device_too_rare_for_the_run_is_left_out(fitted, monkeypatch):
    monkeypatch.setattr("netsim._fitting.validation._MOST_MESSAGES", 5000)
    found = fitted(rows("fast", {"g": 1}, 300, 10), rows("rare", {"g": 1}, 3, 1e8))
    table = found.replay.set_index(["device", "gateway"])
    assert np.isnan(table["replayed"]["rare", ""]) and not table["miss"].any()
    assert table["sent"]["", ""] == 300 and table["sent"]["rare", ""] == 3
