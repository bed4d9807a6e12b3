"""Pickles of scenarios and results.

Commit b6736d4 wrote scenario.pickle, and commit 29abb5a wrote scenario_29abb5a.pickle.
scenario_2.pickle is the latter in version 2. Commit a1864c2 wrote scenario_a1864c2.pickle.
"""

import copy
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import netsim
from netsim import _renamed
from netsim._inputs.scenario import inputs_of

STORED = Path(__file__).parents[1] / "format_1"
GATEWAYS = "name,lat,lon\na,47.0,8.0\nb,47.01,8.02\n"
LATER_KEYS = {
    "duration_s": 600,
    "receivers": ["sx1301"],
    "gateways": {"file": "g.csv", "within": {"latitude": 47, "longitude": 8, "radius_m": 9000}},
    "groups": {"a": {"count": 30, "sf": "adr"}, "b": {"count": 20, "confirmed": True}},
}
SAMPLES = {
    "scenario.pickle": {"devices.count": 50, "gateways.file": "g.csv", "groups.a.sf": 9},
    "scenario_a1864c2.pickle": {"devices.count": 50, "gateways.file": "g.csv", "groups.a.sf": 9},
    "scenario_29abb5a.pickle": LATER_KEYS,
    "scenario_2.pickle": LATER_KEYS,
}


class Study(netsim.Scenario):
    pass


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "g.csv").write_text(GATEWAYS)
    return tmp_path


def test_a_pickle_names_only_the_public_class_and_needs_no_file(folder):
    (folder / "s.toml").write_text("gateways.file = 'g.csv'")
    scenario = netsim.load_scenario(folder / "s.toml", {"devices.count": np.arange(5, 7)})
    data = pickle.dumps(scenario, protocol=3)  # It has each class's name in one instruction.
    named = [name for code, name, _ in pickletools.genops(data) if "GLOBAL" in code.name]
    assert named == ["netsim Scenario"]
    for path in list(folder.iterdir()):
        path.unlink()
    loaded = pickle.loads(data)
    assert (loaded.name, loaded.to_dict()) == ("s.toml", scenario.to_dict())
    assert inputs_of(loaded).gateway_positions().names == ["a", "b"]
    assert inputs_of(loaded).paths() == [folder / "s.toml", folder / "g.csv"]


def test_a_pickle_of_a_later_version_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("netsim._inputs.scenario._PICKLE_VERSION", 3)
        data = pickle.dumps(netsim.Scenario())
    with pytest.raises(ValueError, match="format version 3, and this netsim reads up to 2"):
        pickle.loads(data)


def test_copies_check_nothing_anew_and_all_keep_what_a_user_has_added():
    study = Study({"devices.count": 5})
    study.tags = ["first"]
    shallow, deep, loaded = (
        copy.copy(study),
        copy.deepcopy(study),
        pickle.loads(pickle.dumps(study)),
    )
    assert inputs_of(shallow) is inputs_of(deep) is inputs_of(study)
    study.tags.append("second")
    study.name = "renamed"
    assert (shallow.tags, deep.tags, loaded.tags) == (["first", "second"], ["first"], ["first"])
    assert {(type(one), one.name) for one in (shallow, deep, loaded)} == {(Study, "scenario")}


@pytest.mark.parametrize("sample", ["scenario.pickle", "scenario_29abb5a.pickle"])
def test_an_old_pickle_loads_when_every_private_module_has_moved(folder, monkeypatch, sample):
    """The pickle and our list are given names that no module has, which comes to the same."""
    moved = {module.replace("m._", "m.x"): names for module, names in _renamed._DISCARDED.items()}
    monkeypatch.setattr(_renamed, "_DISCARDED", moved)
    data = (STORED / sample).read_bytes().replace(b"netsim._", b"netsim.x")
    data = data.replace(b"netsim.xinputs.scenario", b"netsim._inputs.scenario")  # the public class
    try:
        _renamed.keep_old_names()
        old = pickle.loads(data)
    finally:
        for name in [name for name in sys.modules if name.startswith("netsim.x")]:
            del sys.modules[name]
    assert old.to_dict() == netsim.Scenario(SAMPLES[sample], folder=folder).to_dict()


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_pickled_scenario_gains_the_keys_of_today(folder, sample):
    old = pickle.loads((STORED / sample).read_bytes())
    new = netsim.Scenario(SAMPLES[sample], folder=folder)
    assert old.to_dict() == new.to_dict()
    assert netsim.run(old).devices.equals(netsim.run(new).devices)


@pytest.mark.parametrize("sample", ["scenario.pickle", "scenario_29abb5a.pickle"])
def test_an_old_pickle_loads_in_a_program_that_has_imported_nothing(sample):
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['gateways.file'])"
    data = (STORED / sample).read_bytes()
    assert subprocess.check_output([sys.executable, "-c", code], input=data).strip() == b"g.csv"


@pytest.mark.parametrize("module", [b"netsim._results.stored", b"netsim._stored"])
def test_pickled_results_open_under_their_former_module(module):
    """Commits a1864c2 and b6736d4 had the classes in these modules."""
    results = netsim.load_results(STORED / "run")
    data = pickle.dumps(results, protocol=0)  # It has names as plain lines.
    former = data.replace(netsim.RunResults.__module__.encode(), module)
    assert former != data
    assert str(pickle.loads(former)) == str(results)
