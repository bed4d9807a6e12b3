"""What of the engine is compiled for a scenario, and what its cache depends on."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import netsim
from netsim._engine import engine
from netsim._engine.advance import advance
from phymodel.runtime import compiled
from phymodel.runtime._fingerprint import fingerprint

pytestmark = pytest.mark.skipif(not compiled.COMPILES, reason="nothing is compiled")

TOWN = {
    "receivers": ["sx1301", "coherent"],
    "duration_s": 600,
    "devices": {"count": 300, "period_s": 20, "nb_trans": 2},
    "radio": {"duty_cycle_rule": "budget"},
}


def engine_digest():
    return fingerprint(advance.py_func, (), compiled._OPTIONS)


def test_the_basic_engine_gives_the_numbers_of_the_complete_one(monkeypatch):
    taken, is_basic = [], engine._is_basic

    def recorded(state):
        taken.append(is_basic(state))
        return taken[-1]

    monkeypatch.setattr(engine, "_is_basic", recorded)
    basic = netsim.run(netsim.Scenario(TOWN))
    assert taken == [True, True]
    monkeypatch.setattr(engine, "_is_basic", lambda state: False)
    complete = netsim.run(netsim.Scenario(TOWN))
    pd.testing.assert_frame_equal(basic.summary, complete.summary, check_exact=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"devices.confirmed": True, "devices.nb_trans": 1},
        {"devices.sf": "adr"},
        {"devices.downlink_period_s": 60, "devices.device_class": "C"},
        {"receivers": ["aloha"]},
    ],
)
def test_the_basic_engine_refuses_what_it_lacks(monkeypatch, keys):
    monkeypatch.setattr(engine, "_is_basic", lambda state: True)
    with pytest.raises(RuntimeError, match="is needed, but was left out"):
        netsim.run(netsim.Scenario(TOWN).replace(keys))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("netsim._engine.budget.SLOT_S", 61.0),
        ("netsim._engine.draws.VERDICT", 7),  # It is read as an attribute of its module.
        ("netsim._engine.server.adr._STEP_DB", 2.0),  # Only optional steps read it.
        ("phymodel._gateway.verdicts._CLEAR_DB", 9.0),  # These come through phymodel.gateway.
        ("phymodel._gateway.rule.nominal_snr_db.__code__", (lambda sf: 9 - 2.5 * sf).__code__),
    ],
)
def test_an_edit_in_another_module_renews_the_engine(monkeypatch, name, value):
    before = engine_digest()
    monkeypatch.setattr(name, value)
    assert engine_digest() != before


def test_the_digest_is_the_same_whatever_else_is_loaded():
    code = (
        "from netsim._engine.advance import advance; from phymodel.runtime import compiled;"
        "print(compiled.fingerprint(advance.py_func, (), compiled._OPTIONS))"
    )
    for name in netsim.__all__:
        getattr(netsim, name)
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    alone = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment)
    assert alone.strip() == engine_digest()
