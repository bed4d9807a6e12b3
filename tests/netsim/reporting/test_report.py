"""The report is one safe page that needs nothing else."""

import os
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import netsim

NAME = '<img src=x onerror="title=1"> $\\frac{$ =1+1'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def pages(cell, tmp_path_factory):
    """Reports with markup in the name of a group, a gateway and a swept key."""
    folder = tmp_path_factory.mktemp("pages")
    sites = [{"name": NAME, "x_m": 0, "y_m": 0}]
    scenario = cell(gateways__sites=sites, duration_s=60).replace({f"groups.{NAME}.sf": 7})
    netsim.run(scenario).report(folder / "run.html")
    swept = scenario.replace({f"groups.{NAME}.sf": [7, 8]})
    netsim.sweep(swept, seeds=2, workers=1).report(folder / "sweep.html")
    return folder


def check_page(html):
    page = Page(html)
    assert NAME in page.text
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 2
    assert all(source.startswith("data:image/png;base64,") for source in sources)
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    places = [page.text.index(part) for part in ("deliver", "Plots", "Loss causes", "duration_s")]
    assert places == sorted(places)


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_the_report_is_self_contained_and_names_stay_text(pages, kind):
    check_page((pages / f"{kind}.html").read_text(encoding="utf-8"))


@pytest.mark.slow
def test_the_report_is_the_same_in_a_browser(pages, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        f"--user-data-dir={tmp_path}",
    ]  # fmt: skip
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, "--dump-dom", (pages / "run.html").as_uri()]
    html = subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout
    assert "<title>Simulation: scenario</title>" in html
    check_page(html)
