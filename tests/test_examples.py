"""The examples of plugging in. The ns-3 one needs that simulator, so only its twin runs here."""

import runpy
from functools import partial
from pathlib import Path

import pytest

import netsim

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_lorasim_style_simulator_agrees_with_netsim():
    example = runpy.run_path(str(EXAMPLES / "lorasim_style.py"))
    scenario = netsim.load_scenario(
        EXAMPLES / "lorasim.toml",
        {"devices.count": 300, "duration_s": 100_000, "receivers": ["coherent", "noncoherent"]},
    )
    for row in netsim.run(scenario).summary.itertuples():
        check = partial(example["phymodel_check"], receiver=row.receiver)
        assert example["delivery_ratio"](check, 300, 25_000) == pytest.approx(row.pdr, abs=0.02)
