"""Paths that are too weak to matter are left out."""

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim._inputs.scenario import inputs_of
from netsim._world import paths, shadowing, survey
from netsim._world.deployment import deploy
from netsim._world.link_budget import LinkBudget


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


def towns(folder, devices=6000, gateways=150):
    """The keys of twelve unlike towns in 200 km of country, with farms that hear no gateway, a
    tower block of meters at one place, and hardware that differs from row to row."""
    rng = np.random.default_rng(5)
    centres_m, sizes_m = rng.uniform(-1e5, 1e5, (12, 2)), rng.uniform(500, 9000, (12, 1))

    def places(count):
        town = rng.integers(12, size=count)
        points = centres_m[town] + sizes_m[town] * rng.normal(size=(count, 2))
        points[: count // 10] = rng.uniform(-1.2e5, 1.2e5, (count // 10, 2))
        return pd.DataFrame(points, columns=["x_m", "y_m"])

    meters = places(devices)
    meters.iloc[-300:] = centres_m[0]
    meters.assign(
        power_dbm=rng.choice([2, 8, 14], devices),
        extra_loss_db=rng.choice([0, 0, 7, 25], devices),
        period_s=rng.choice([20, 100, 3000], devices),
    ).to_csv(folder / "meters.csv", index=False)
    sites = places(gateways).assign(
        height_m=rng.choice([5, 30, 200], gateways),
        antenna_gain_db=rng.uniform(0, 12, gateways),
        noise_figure_db=rng.uniform(2, 8, gateways),
    )
    keys = {"devices.file": "meters.csv", "gateways.sites": sites.to_dict("records")}
    keys |= {"devices.sf": "link_budget", "propagation.shadowing_db": 6}
    return keys | {"duration_s": 60, "receivers": ["sx1301"]}


@pytest.fixture
def surveyed(monkeypatch):
    """Say whether a city is large enough for a survey, whatever its size."""

    def choose(wanted):
        monkeypatch.setattr(survey, "_LEAST_DEVICES", 1 if wanted else np.inf)
        monkeypatch.setattr(survey, "_PAIRS_PER_DEVICE", 0)
        monkeypatch.setattr(survey, "_PAIRS_PER_TILE", 0)

    return choose


@pytest.fixture
def pairs(monkeypatch):
    """Counts the pairs whose SNR is computed, and those of which only the shadowing is drawn."""
    counts, snrs_db, largest_draws = (
        {"computed": 0, "drawn": 0},
        LinkBudget.snrs_db,
        shadowing.largest_draws,
    )

    def computed(budget, senders, gateways):
        counts["computed"] += len(senders) * len(gateways)
        return snrs_db(budget, senders, gateways)

    def drawn(devices, gateways):
        counts["drawn"] += len(devices) * len(gateways)
        return largest_draws(devices, gateways)

    monkeypatch.setattr(LinkBudget, "snrs_db", computed)
    monkeypatch.setattr(shadowing, "largest_draws", drawn)
    return counts


def world(keys, folder=".", **how):
    return deploy(inputs_of(netsim.Scenario(keys, folder=folder)), **how)


SCATTERED = {"groups.a.file": "meters.csv", "devices.file": None, "devices.radius_m": 4000}
SCATTERED |= {"groups.b.count": 3000, "groups.b.placement": "around_gateways", "groups.c.count": 1}


@pytest.mark.parametrize(
    ("keys", "driven"),
    [
        ({}, ()),
        ({}, ["devices"]),
        ({"propagation.shadowing_db": 0}, ()),
        ({"propagation.shadowing_db": 12, "devices.sf": 7}, ()),
        ({"propagation.model": "okumura_hata", "propagation.shadowing_db": 8}, ()),
        ({"devices.sf": "adr", "propagation.fading": "rayleigh"}, ()),
        ({"propagation.frame_spread_db": 3, "propagation.exponent": 4.5}, ()),
        ({"propagation.exponent": 10, "propagation.reference_loss_db": 60}, ()),  # All are deaf.
        (SCATTERED, ()),
    ],
)
def test_a_survey_finds_the_paths_of_a_visit_to_every_pair(tmp_path, surveyed, keys, driven):
    keys = {key: value for key, value in (towns(tmp_path) | keys).items() if value is not None}
    surveyed(False)
    full = world(keys, tmp_path, driven=driven)
    surveyed(True)
    found = world(keys, tmp_path, driven=driven)
    pd.testing.assert_frame_equal(found.devices, full.devices, check_exact=True)
    for name in ("records", "counts", "best", "lowest_db", "order"):
        assert np.array_equal(getattr(found.paths, name), getattr(full.paths, name)), name
    noise, full_noise = found.paths.far_noise, full.paths.far_noise
    assert abs(10 * np.log10((1 + noise) / (1 + full_noise))).max() < 0.0002
    assert np.isclose(noise, full_noise, rtol=0.05, atol=1e-9).mean() > 0.85
    assert noise.sum() == pytest.approx(full_noise.sum(), rel=0.01, abs=1e-9)


def test_a_survey_changes_no_delivery(tmp_path, surveyed):
    scenario = netsim.Scenario(
        towns(tmp_path) | {"propagation.fading": "rayleigh"}, folder=tmp_path
    )
    surveyed(False)
    full = netsim.run(scenario)
    surveyed(True)
    found = netsim.run(scenario)
    assert 0.2 < full.summary["pdr"][0] < 0.9
    assert found.summary["pdr"][0] == pytest.approx(full.summary["pdr"][0], abs=0.0002)
    assert found.gateways["detected"].tolist() == full.gateways["detected"].tolist()


@pytest.mark.parametrize("shadowing_db", [0, 6])
def test_a_survey_estimates_the_noise_of_a_crowd_that_it_does_not_visit(surveyed, shadowing_db):
    """All the noise at these gateways is from devices 20 km away or more."""
    sites = [{"x_m": x_m, "y_m": 0} for x_m in (0, 25_000, 40_000, 80_000, 300_000)]
    keys = {"devices.count": 40_000, "devices.radius_m": 5000, "devices.sf": 7}
    keys |= {"devices.centre": sites[0], "propagation.shadowing_db": shadowing_db}
    keys |= {"gateways.sites": sites + [sites[0]] * 35, "propagation.frame_spread_db": 1}
    surveyed(False)
    full = world(keys).paths.far_noise[1:5]
    surveyed(True)
    # The sum of 40,000 powers that are shadowed by 6 dB has a deviation of 1.2%.
    assert world(keys).paths.far_noise[1:5] == pytest.approx(full, rel=0.04)


def test_surveyed_links_stay_when_other_devices_and_gateways_go_or_change_places(
    tmp_path, surveyed
):
    def links(keys):
        made = world(keys, tmp_path)
        records = made.paths.records
        devices = made.devices["key"].to_numpy().repeat(made.paths.counts)
        table = {"device": devices, "gateway": made.gateway_keys[records["gateway"]]}
        strong = records["snr_db"] >= made.paths.lowest_db.repeat(made.paths.counts)
        return pd.DataFrame(table | {"snr_db": records["snr_db"]})[strong]

    surveyed(True)
    keys = towns(tmp_path) | {"devices.sf": 9}
    before = links(keys)
    pd.read_csv(tmp_path / "meters.csv", dtype=str)[-301:500:-1].to_csv(
        tmp_path / "fewer.csv", index=False
    )
    after = links(
        keys | {"devices.file": "fewer.csv", "gateways.sites": keys["gateways.sites"][:20:-1]}
    )
    stayed = before["device"].isin(after["device"]) & before["gateway"].isin(after["gateway"])
    assert len(after) > len(before) / 2
    assert set(after.itertuples(index=False)) == set(before[stayed].itertuples(index=False))


def grid(side):
    """So many gateways each way, 4 km apart, with 50 devices around each."""
    sites = [{"x_m": 4000 * x, "y_m": 4000 * y} for x in range(side) for y in range(side)]
    keys = {"gateways.sites": sites, "devices.count": 50 * side**2, "devices.sf": "link_budget"}
    return keys | {"devices.placement": "around_gateways", "propagation.shadowing_db": 3}


def test_a_larger_city_visits_hardly_more_pairs_for_each_device(pairs):
    """With 2.5 times the gateways, a smaller share of the devices is at the edge."""
    each = []
    for side in (24, 38):
        pairs.update(computed=0, drawn=0)
        devices = world(grid(side)).devices
        each.append(sum(pairs.values()) / len(devices))
    assert each[1] < 1.2 * each[0] < 24**2 / 2


def test_a_users_path_loss_is_asked_about_every_pair(surveyed, pairs):
    """Here the furthest gateway is the best."""
    surveyed(True)
    made = world(grid(5), path_loss=lambda links: 150 - links.distance_m / 1000)
    assert pairs == {"computed": 1250 * 25, "drawn": 0}
    assert np.isin(made.paths.best, [0, 4, 20, 24]).mean() > 0.4
