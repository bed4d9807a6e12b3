"""The examples of plugging in that need no other simulator."""

import re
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


@pytest.mark.parametrize(
    "name",
    [
        "own_adr",
        "listen_before_talk",
        "moving_tracker",
        "learning_sf",
        pytest.param("slotted", marks=pytest.mark.slow),
    ],
)
def test_each_rule_is_printed_beside_the_standard_one(name, capsys):
    runpy.run_path(str(EXAMPLES / "rules" / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    standard, own, *_ = map(float, re.findall(r"delivery (\S+?),?(?: |$)", printed, re.M))
    assert "standard" in printed.splitlines()[0] and 0 < standard < 1
    assert own > standard - 0.1 if name == "learning_sf" else own > standard


@pytest.fixture
def study(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "study")
    return runpy.run_path(str(EXAMPLES / "study" / "run.py"))


def published(label):
    """The numbers in the first row of docs/study.md that starts with `label`."""
    text = (EXAMPLES.parent / "docs" / "study.md").read_text("utf-8")
    return numbers_in_row(label, text)


def numbers_in_row(label, text):
    cells = re.search(rf"^\| \W*{label}\W*?\|(.*)", text, re.M)[1]
    return [float(number.replace(",", "")) for number in re.findall(r"\d[\d,.]*", cells)]


@pytest.mark.slow
def test_the_demo_agrees_with_the_study(study, tmp_path, capsys):
    study["demo"](tmp_path)
    printed = capsys.readouterr().out
    for label in ("SX1301", "SX1302", "Single, coherent", "Parallel, coherent"):
        assert numbers_in_row(label, printed) == pytest.approx(published(label)[:3], rel=0.1)
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_study_has_our_delivery_on_the_measured_load_curve(study):
    plan = study["alphawan"]._one_plan(250, range(10, 13))
    heaviest = plan.replace({"devices.count": 4000, "receivers": ["sx1302"]})
    *_, lowest, highest, _, _ = published("Our SX1302")
    assert lowest - 0.03 < netsim.run(heaviest).summary["pdr"][0] < highest + 0.03
