"""Each device's chance of delivery, the holes, and the map that shows them."""

import dataclasses
import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim._results.chances import delivery_chances
from netsim._results.holes import holes

VILLAGE = {"latitude": 47.0, "longitude": 8.12}
TOWN = {
    "receivers": ["sx1301"],
    "duration_s": 3 * 7200,
    "gateways.sites": [
        {"name": "Hill $x^$", "latitude": 47.01, "longitude": 8.0},
        {"name": "東京", "latitude": 46.99, "longitude": 8.0},
    ],
    "devices": {"period_s": 7200, "sf": "link_budget", "radius_m": 2500},
    "groups.town": {"count": 3000, "centre": {"latitude": 47.0, "longitude": 8.0}},
    "groups.village": {"count": 60, "centre": VILLAGE, "radius_m": 300},
    "propagation": {"model": "okumura_hata", "shadowing_db": 4, "fading": "rayleigh"},
}


@pytest.fixture(scope="module")
def town():
    """Three messages from each device. The village lies 9 km out, where SF12 reaches 5 km."""
    return netsim.run(netsim.Scenario(TOWN), target=0.98)


def texts(axes):
    return [text.get_text() for text in axes.texts]


def test_three_messages_each_give_the_chances_of_a_long_run(town):
    truth = netsim.run(netsim.Scenario(TOWN | {"duration_s": 200 * 7200})).devices["pdr"]
    chance, luck = town.devices["chance"], town.devices["pdr"]
    assert (chance - truth).std() < min(0.03, (luck - truth).std() / 3)
    unlucky = (luck < 0.7) & (truth > 0.97)
    assert unlucky.sum() > 20 and chance[unlucky].min() > 0.9
    assert (truth < 0.5).sum() > 20 and chance[truth < 0.5].max() < 0.8
    reached = town.summary["devices_at_target"][0]
    assert reached == pytest.approx((truth >= 0.98).sum(), abs=0.1 * len(truth))


def alike(sent, delivered, link_snr_db=10.0):
    columns = {"sent": sent, "delivered": delivered, "link_snr_db": link_snr_db}
    return pd.DataFrame(columns | {"group": "devices", "sf": 7})


def test_like_devices_share_their_luck_until_their_own_messages_tell_them_apart():
    rng = np.random.default_rng(1)
    assert delivery_chances(alike(3, rng.binomial(3, 0.95, 5000))) == pytest.approx(0.95, abs=0.02)
    truth = rng.choice([0.6, 0.99], 200)
    assert delivery_chances(alike(5000, rng.binomial(5000, truth))) == pytest.approx(
        truth, abs=0.03
    )


@pytest.mark.parametrize("others", [2001, 150_001])
def test_a_lone_device_out_of_range_stays_a_hole(others):
    delivered = np.append(np.random.default_rng(1).binomial(3, 0.99, others), 0)
    assert delivery_chances(alike(3, delivered, [10.0] * others + [-30.0]))[-1] < 0.5


def test_a_chance_is_unknown_if_no_like_device_sent():
    devices = alike([3, 0, 0], [3, 0, 0], [10.0, 10.0, -30.0])
    assert delivery_chances(devices) == pytest.approx([1, 1, math.nan], nan_ok=True)
    assert np.isnan(delivery_chances(alike([0, 0], 0))).all()


def test_a_gateway_at_the_first_hole_fills_it(town):
    hole = holes(town).iloc[0]
    place = {side: float(hole[side]) for side in VILLAGE}
    assert place == pytest.approx(VILLAGE, abs=0.003)
    assert f"1  {hole['latitude']:.5f}    {hole['longitude']:.5f}" in str(town)
    mended = netsim.run(
        netsim.Scenario(TOWN | {"gateways.sites": [*TOWN["gateways.sites"], place]})
    )
    before, after = (one.devices.query("group == 'village'")["chance"] for one in (town, mended))
    assert before.mean() < 0.6 and after.min() > 0.98


@pytest.mark.filterwarnings("error")
def test_the_map_colours_chances_and_names_gateways_and_holes(town, tmp_path):
    axes = town.figures()["map"].axes[0]
    assert sorted(texts(axes)) == ["1", "2", "3", "Hill $x^$", "gateway 1"]
    dots = axes.collections[0]
    assert dots.get_array().tolist() == sorted(town.devices["chance"], reverse=True)
    assert len({dots.to_rgba(chance) for chance in (0.89, 0.9, 0.9798, 0.98)}) == 4
    town.save(tmp_path, formats="html")
    html = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<td>東京</td>" in html and html.index("<h3>Holes") < html.index("<details>")
    assert set(re.findall("<th>(.*?)<", html)) <= set(re.findall("<dt>(.*?)<", html))


def test_names_that_would_overlap_are_left_out(cell):
    sites = [{"name": f"mast {n}", "x_m": n, "y_m": 0} for n in range(50)]
    results = netsim.run(cell(gateways__sites=sites, devices__count=20))
    assert 2 <= len(texts(results.figures()["map"].axes[0])) <= 4  # One fits on each side.


@pytest.mark.parametrize(
    ("pdr", "sent", "words"),
    [
        (0.9798, 10**7, "The network misses 98% delivery with sx1301.\n"),
        (0.98, 1000, "The network meets 98% delivery with sx1301. The margin is so small"),
    ],
)
def test_the_first_line_says_whether_the_target_is_met(town, pdr, sent, words):
    results = dataclasses.replace(town, summary=town.summary.assign(pdr=pdr, sent=sent))
    assert str(results).startswith(words)


def test_the_command_takes_a_target(command):
    Path("s.toml").write_text('receivers = ["aloha"]\ndevices.count = 1')
    _, out, _ = command("run", "s.toml", "--target", 0.98, "--json")
    assert json.loads(out)[0]["devices_at_target"] == 1
    status, _, errors = command("run", "s.toml", "--target", 98)
    assert status == 2 and "target must be a share between 0 and 1, got 98" in errors


@pytest.mark.filterwarnings("error")
def test_without_positions_the_gateways_shares_replace_the_map(town, tmp_path):
    nowhere = {"x_m": math.nan, "y_m": math.nan}
    results = dataclasses.replace(
        town,
        summary=town.summary.assign(transmissions=1000),
        devices=town.devices.assign(**nowhere),
        gateways=town.gateways.assign(**nowhere, decoded=[250, 500]),
    )
    results.save(tmp_path, formats="html")
    assert {path.stem for path in tmp_path.glob("*.png")} == {"gateway_shares", "losses"}
    (axes,) = results.figures()["gateway_shares"].axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["gateway 1", "Hill $x^$"]
    assert [bar.get_width() for bar in axes.patches] == [0.5, 0.25]
    assert "Hill $x^$            25.0%" in str(results) and "Holes" not in str(results)
