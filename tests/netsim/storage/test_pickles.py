"""Pickles of earlier releases. That of a scenario was written by commit b6736d4."""

import pickle
from pathlib import Path

import netsim

STORED = Path(__file__).parents[1] / "format_1"


def test_a_pickled_scenario_gains_the_keys_of_today(tmp_path):
    (tmp_path / "g.csv").write_text("name,lat,lon\na,47.0,8.0\nb,47.01,8.02\n")
    keys = {"devices.count": 50, "gateways.file": "g.csv", "groups.a.sf": 9}
    old = pickle.loads((STORED / "scenario.pickle").read_bytes())
    new = netsim.Scenario(keys, folder=tmp_path)
    assert old.to_dict() == new.to_dict()
    assert netsim.run(old).devices.equals(netsim.run(new).devices)


def test_pickled_results_open_under_their_former_module():
    results = netsim.load_results(STORED / "run")
    data = pickle.dumps(results, protocol=0)  # It has names as plain lines.
    former = data.replace(netsim.RunResults.__module__.encode(), b"netsim._stored")
    assert former != data
    assert str(pickle.loads(former)) == str(results)
