"""The paths of a device that has moved, and those between devices."""

import math

import numpy as np
import pytest
from scipy import stats

import netsim
from netsim._inputs.scenario import inputs_of
from netsim._world import shadowing
from netsim._world.deployment import deploy

NOISE_DBM = -174 + 10 * math.log10(125e3)
SITES = [{"x_m": 700 * number, "y_m": 300} for number in range(9)]


def world(path_loss=None, **keys):
    values = {"devices.count": 20} | {key.replace("__", "."): one for key, one in keys.items()}
    return deploy(inputs_of(netsim.Scenario(values)), path_loss, ["devices"])


def losses_db(made, device):
    x_m, y_m = made.devices[["x_m", "y_m"]].to_numpy().T
    return made.loss_between_db(device, x_m[device], y_m[device], np.arange(len(x_m)), x_m, y_m)


@pytest.mark.parametrize("model", ["log_distance", "okumura_hata", "fixed_snr"])
def test_a_device_that_has_not_moved_has_its_deployed_paths(model):
    keys = {"gateways__sites": SITES, "propagation__shadowing_db": 7.3, "devices__radius_m": 30_000}
    made = world(propagation__model=model, **keys)
    paths = made.paths
    for device, own in enumerate(np.split(paths.records, paths.counts.cumsum()[:-1])):
        snrs_db = made.snrs_db_at(device, *made.devices.loc[device, ["x_m", "y_m"]])
        kept = (snrs_db >= paths.lowest_db[device]) | (snrs_db == snrs_db.max())
        assert own["gateway"].tolist() == paths.order[kept[paths.order]].tolist()
        assert own["snr_db"].tolist() == snrs_db[own["gateway"]].tolist()


def test_a_moved_device_follows_the_path_loss():
    assert world().snrs_db_at(3, 0, 1000) == pytest.approx(14 - 7.7 - 3 * 37.6 - NOISE_DBM - 6)
    own = world(lambda links: links.device_y_m + 0 * links.distance_m, devices__radius_m=1)
    assert own.snrs_db_at(3, 0, 100) == pytest.approx(14 - 100 - NOISE_DBM - 6)


def test_shadowing_changes_with_place_and_is_the_same_on_coming_back():
    keys = {"propagation__shadowing_db": 8, "gateways__sites": [{"x_m": 0, "y_m": 0}] * 2000}
    made = world(propagation__model="fixed_snr", devices__radius_m=0, **keys)
    for x_m, y_m in [(0, 0), (25, 25), (-0.5, 49.5), (-1234, 5e6)]:
        here = made.snrs_db_at(0, x_m, y_m)
        assert stats.kstest(here, "norm", (10, 8)).pvalue > 0.001
        assert np.std(made.snrs_db_at(0, x_m + 1, y_m) - here) < 0.4
        for other in made.snrs_db_at(0, x_m, y_m + 100), made.snrs_db_at(1, x_m, y_m):
            assert abs(np.corrcoef(here, other)[0, 1]) < 4 / math.sqrt(2000)
        assert made.snrs_db_at(0, x_m, y_m).tolist() == here.tolist()


def test_shadowing_is_normal_into_its_tails():
    draws = shadowing.at_first(np.random.default_rng(1).integers(2**63, size=2000), np.arange(1000))
    for deviations in (1, 2, 3, 4):
        expected = draws.size * stats.norm.sf(deviations)
        for count in (draws > deviations).sum(), (draws < -deviations).sum():
            assert abs(count - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize("value", [math.nan, math.inf, -1e30])
def test_an_absurd_position_is_refused(value):
    with pytest.raises(ValueError, match=r"y_m must be -1e\+08 to 1e\+08, got"):
        world().snrs_db_at(0, 0, value)
    with pytest.raises(ValueError, match="x_m must be"):
        world().loss_between_db(0, 0, 0, np.array([1, 2]), [5, value], [0, 0])


@pytest.mark.parametrize("model", ["log_distance", "okumura_hata"])
def test_each_pair_of_devices_has_one_shadowing_both_ways(model):
    def matrix(shadowing_db):
        keys = {"propagation__model": model, "propagation__shadowing_db": shadowing_db}
        made = world(devices__count=60, **keys)
        return np.array([losses_db(made, device) for device in range(60)])

    shadowed = matrix(8)
    assert (shadowed == shadowed.T).all()
    pairs = (shadowed - matrix(0))[np.triu_indices(60, 1)]
    assert stats.kstest(pairs, "norm", (0, 8)).pvalue > 0.001


def test_the_loss_between_devices_follows_the_model():
    def at_1_km(made):
        return made.loss_between_db(0, 0, 0, np.array([1]), [600], [800]).item()

    assert at_1_km(world()) == pytest.approx(7.7 + 3 * 37.6)
    # Hata's urban formula, whose term for the mobile end is nearly 0 at 1.5 m.
    hata_db = 69.55 + 26.16 * math.log10(868.3) - 13.82 * math.log10(1.5)
    assert at_1_km(world(propagation__model="okumura_hata")) == pytest.approx(hata_db, abs=0.05)
    assert at_1_km(world(propagation__model="fixed_snr")) == pytest.approx(14 - NOISE_DBM - 6 - 10)
    assert at_1_km(world(lambda links: links.distance_m / links.gateway_height_m)) == 1000 / 1.5
    assert at_1_km(world(lambda links: 90)) == 90
    assert world().loss_between_db(0, 0, 0, np.zeros(0, int), [], []).shape == (0,)
