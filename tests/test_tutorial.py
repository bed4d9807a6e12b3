"""The tutorial, step by step, from an empty folder."""

import re
import shlex
import sys
from pathlib import Path

import pytest

import netsim
from netsim.__main__ import main

TEXT = (Path(__file__).parents[1] / "docs" / "tutorial.md").read_text("utf-8")


def test_the_tutorial_runs_and_finds_what_it_says(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", TEXT, re.M | re.S):
        if language == "python":
            exec(block, {})
        elif language == "sh":
            arguments = shlex.split(block)
            alone = ["--workers", "1"] * (arguments[1] in ("sweep", "capacity"))
            monkeypatch.setattr(sys, "argv", [*arguments, *alone])
            with pytest.raises(SystemExit) as end:
                main()
            assert end.value.code == 0
        else:
            Path(re.search(rf"as `(\w+\.{language})`", TEXT)[1]).write_text(block, "utf-8")

    town, printed = netsim.load_results("results/town"), capsys.readouterr().out
    assert town.summary.filter(like="lost_").iloc[0].idxmax() == "lost_receiver_busy"
    assert town.sfs["battery_life_days"].iloc[0] > 3 * town.sfs["battery_life_days"].iloc[-1]
    assert all(words in printed for words in ("Messages lost, by cause", "By SF", "never sent"))
    assert Path("results/town/map.png").is_file()
    assert "90% delivery" in Path("results/capacity/report.html").read_text("utf-8")
