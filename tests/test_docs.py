"""Quick checks of the manual and of the commands' help. test_manual.py runs the pages."""

import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main

import netsim
import phymodel

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
COMMANDS = ("phymodel", "lut", "netsim")
LINK = r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)'
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def group(name):
    return typer.main.get_command(importlib.import_module(f"{name}.__main__").app)


def parsed_lines(text):
    """Parse each line that calls one of our commands. It is not run."""
    lines = [line.strip() for line in text.replace("\\\n", " ").splitlines()]
    calls = [shlex.split(line, comments=True) for line in lines if line.split(" ")[0] in COMMANDS]
    for name, subcommand, *arguments in calls:
        group(name).commands[subcommand].make_context(subcommand, arguments)
    return len(calls)


@each_page
def test_the_scenarios_of_a_page_that_name_no_file_are_valid(page, tmp_path):
    for scenario in blocks(page, "toml"):
        if "file" not in scenario:
            (tmp_path / "scenario.toml").write_text(scenario, "utf-8")
            assert netsim.load_scenario(tmp_path / "scenario.toml")["duration_s"] > 0


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(LINK, page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_a_version_and_a_valid_example(name):
    printed = subprocess.check_output([sys.executable, "-m", name, "--version"], text=True)
    assert printed == f"{name} {phymodel.__version__}\n"
    for command in (group(name), *group(name).commands.values()):
        examples = re.split("Examples?:", f"{command.help}\n{command.epilog or ''}")[1]
        assert parsed_lines(examples) > 0


def test_the_api_page_names_all_that_is_public():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    names = {*phymodel.__all__, *netsim.__all__} - {"__version__"}
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []
