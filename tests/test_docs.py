"""The code in the README, the docs and the commands' help."""

import doctest
import importlib
import re
import shlex
import shutil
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
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def group(name):
    return typer.main.get_command(importlib.import_module(f"{name}.__main__").app)


def parsed_lines(text):
    """Parse each line that calls one of our commands. Many take minutes, so none is run."""
    lines = [line.strip() for line in text.replace("\\\n", " ").splitlines()]
    calls = [shlex.split(line, comments=True) for line in lines if line.split(" ")[0] in COMMANDS]
    for name, subcommand, *arguments in calls:
        group(name).commands[subcommand].make_context(subcommand, arguments)
    return len(calls)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if p.stem != "planning"], ids=lambda p: p.name)
def test_the_code_of_a_page_runs(page, folder):
    namespace = {"__name__": "__main__"}
    for code in blocks(page, "python"):
        exec(compile(code, page.name, "exec"), namespace)
    for scenario in blocks(page, "toml"):
        (folder / "scenario.toml").write_text(scenario, "utf-8")
        netsim.load_scenario(folder / "scenario.toml")
    for shell in blocks(page, "sh"):
        parsed_lines(shell)
    session = "\n".join(blocks(page, "pycon"))
    examples = doctest.DocTestParser().get_doctest(session, namespace, page.name, None, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples).failed


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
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
