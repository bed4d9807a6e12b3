"""The examples of plugging in. The ns-3 one needs that simulator, so only its twin runs here."""

import runpy
from pathlib import Path

import pytest

import netsim

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
def test_the_lorasim_style_simulator_agrees_with_netsim():
    example = runpy.run_path(str(EXAMPLES / "lorasim_style.py"))
    scenario = netsim.load_scenario(
        EXAMPLES / "lorasim.toml",
        {"devices.count": 300, "duration_s": 100_000, "receivers": ["sx1301", "coherent"]},
    )
    for row in netsim.run(scenario).summary.itertuples():
        gateway = example["PhymodelGateway"](receiver=row.receiver)
        assert example["delivery_ratio"](gateway, 300, 20_000) == pytest.approx(row.pdr, abs=0.02)
