"""The report is one safe page that needs nothing else."""

import csv
import os
import re
import shutil
import subprocess
from html import escape
from html.parser import HTMLParser

import pytest

import netsim
from netsim._storage.fits import report_fit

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
    """Reports with markup in the name of a group, a gateway, a device and a swept key."""
    folder = tmp_path_factory.mktemp("pages")
    sites = [{"name": name, "x_m": 0, "y_m": 0} for name in (NAME, "W" * 40)]
    scenario = cell(gateways__sites=sites, duration_s=60).replace({f"groups.{NAME}.sf": 7})
    netsim.run(scenario).report(folder / "run.html")
    swept = scenario.replace({f"groups.{NAME}.sf": [7, 8]})
    netsim.sweep(swept, seeds=2, workers=1).report(folder / "sweep.html")
    with (folder / "log.csv").open("w", newline="") as file:
        gateways = (NAME, "0123456789abcdef" * 2)
        frames = ((n, at) for n in range(60) for at in gateways)
        rows = ((1_700_000_000 + 600 * n, NAME, n, 7, at, n % 5) for n, at in frames)
        csv.writer(file).writerows([("time", "device", "counter", "sf", "gateway", "snr"), *rows])
    netsim.fit(folder / "log.csv", out=folder / "fit")
    report_fit(folder / "fit", folder / "fit.html", overwrite=False)
    return folder


def check_page(html, parts=("deliver", "Plots", "Loss causes", "duration_s")):
    page = Page(html)
    assert NAME in page.text
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 2
    assert all(source.startswith("data:image/png;base64,") for source in sources)
    assert not {"script", "link", "a"} & {tag for tag, _ in page.tags}
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_the_report_is_self_contained_and_names_stay_text(pages, kind):
    check_page((pages / f"{kind}.html").read_text(encoding="utf-8"))


def test_so_is_a_fits_report(pages):
    parts = ("reproduce", "First frame", "Replay", "Check", "weakest", "What the log cannot tell")
    check_page((pages / "fit.html").read_text(encoding="utf-8"), parts)


def in_browser(path, profile):
    """The document as Chromium has it once it has loaded."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
        "--disable-background-networking", "--disable-component-update",
        f"--user-data-dir={profile}",
    ]  # fmt: skip
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    command = [browser, *flags, "--dump-dom", path.as_uri()]
    return subprocess.run(
        command, capture_output=True, encoding="utf-8", timeout=120, check=True
    ).stdout


@pytest.mark.slow
def test_the_report_is_the_same_in_a_browser(pages, tmp_path):
    html = in_browser(pages / "run.html", tmp_path)
    assert "<title>Simulation: scenario</title>" in html
    check_page(html)


@pytest.mark.slow
def test_nothing_is_cut_off_in_a_window_of_any_width(pages, tmp_path):
    """Each page is in frames of many widths, and a script counts what is wider than its box.

    It also counts the pictures that are too small for their text, which is 10 points of 4.6 inches.
    """
    documents = [path.read_text("utf-8") for path in sorted(pages.glob("*.html"))]
    opened = [escape(one.replace("<details>", "<details open>")) for one in documents]
    script = """onload = () => {
        let cut = 0, seen = 0;
        for (const frame of document.querySelectorAll("iframe"))
            for (let width = 320; width <= 1440; width += 16) {
                frame.width = width;
                for (const box of frame.contentDocument.querySelectorAll("html, .table")) {
                    seen += 1;
                    cut += box.scrollWidth > box.clientWidth;
                }
                for (const picture of frame.contentDocument.images)
                    cut += width >= 384 && picture.width * 10 / (4.6 * 72) < 10;
            }
        document.title = `${cut} of ${seen}`;
    }"""
    frames = "".join(f'<iframe srcdoc="{one}"></iframe>' for one in opened)
    (tmp_path / "frames.html").write_text(f"<script>{script}</script>{frames}", "utf-8")
    html = in_browser(tmp_path / "frames.html", tmp_path / "profile")
    cut, seen = map(int, re.search(r"<title>(\d+) of (\d+)", html).groups())
    boxes = sum(1 + one.count("<table>") for one in documents)
    assert (cut, seen) == (0, boxes * len(range(320, 1441, 16)))
