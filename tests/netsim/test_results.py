"""Stored results, the report and the command."""

import io
import json
import math
import os
import shutil
import struct
import subprocess
from contextlib import redirect_stdout
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import netsim
import phymodel
from netsim.__main__ import app

STORED = Path(__file__).with_name("format_1")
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


def test_results_come_back_as_they_were_saved(cell, tmp_path, monkeypatch):
    monkeypatch.setattr(netsim.Results, "figures", lambda self: {})
    scenario = cell(devices__count=20, seed=7)
    results = netsim.run(scenario)
    results.save(tmp_path)
    loaded = netsim.load_results(tmp_path)
    for name in ("summary", "devices", "gateways", "sfs", "groups"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(results, name))
    assert (loaded.metadata["seed"], loaded.metadata["tables"]) == (
        7,
        phymodel.load_tables().identity,
    )
    again = netsim.run(netsim.Scenario(loaded.metadata["scenario"]))
    pd.testing.assert_frame_equal(again.devices, results.devices)
    with pytest.raises(FileExistsError):
        results.save(tmp_path)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("run", "Messages delivered with 20 devices"),
        ("sweep", "largest difference"),
        ("capacity", "serves"),
    ],
)
def test_results_of_format_1_still_open(kind, words, tmp_path):
    results = netsim.load_results(STORED / kind)
    for path in (STORED / kind).iterdir():
        pd.testing.assert_frame_equal(getattr(results, path.stem), pd.read_parquet(path))
    results.report(tmp_path / "page.html")
    assert words in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert words in str(results)


def test_a_trace_of_format_1_has_the_columns_of_todays(traced):
    stored = pd.read_parquet(STORED / "trace.parquet")
    _, trace = traced(netsim.load_scenario(STORED / "scenario.toml"))
    assert stored.dtypes.to_dict().items() <= trace.dtypes.to_dict().items()
    frames = stored[stored["counted"]].groupby("receiver", sort=False).size()
    assert frames.tolist() == netsim.load_results(STORED / "run").summary["transmissions"].tolist()


def test_a_scenario_of_format_1_still_runs():
    stored = netsim.load_results(STORED / "run")
    results = netsim.run(netsim.load_scenario(STORED / "scenario.toml"))
    assert results.summary["devices"].tolist() == stored.summary["devices"].tolist()
    assert set(stored.devices.columns) <= set(results.devices.columns)


def test_a_name_that_the_terminal_lacks_is_printed_escaped(command):
    scenario = "receivers = ['aloha']\ngroups.'Łódź'.sf = 'adr'\nduration_s = 10\n"
    Path("s.toml").write_text(scenario, "utf-8")
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)) as pipe:
        assert command("run", "s.toml")[0] == 0
    assert rb"\u0141\xf3d\u017a" in pipe.buffer.getvalue()


def rewrite(path, **changes):
    table = pq.read_table(path)
    metadata = json.loads(table.schema.metadata[b"netsim"]) | changes
    pq.write_table(table.replace_schema_metadata({"netsim": json.dumps(metadata)}), path)


def change_a_pdr(path):
    """Its first copy in the file is the value itself; the later ones are the column's range."""
    pdr = struct.pack("<d", pd.read_parquet(path)["pdr"][0])
    path.write_bytes(path.read_bytes().replace(pdr, struct.pack("<d", 0.5), 1))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("summary", lambda path: rewrite(path, format_version=2), "has format version 2"),
        (
            "summary",
            lambda path: pd.DataFrame({"a": [1]}).to_parquet(path),
            "not written by netsim",
        ),
        ("summary", Path.unlink, "has no summary.parquet"),
        ("sfs", lambda path: path.write_bytes(path.read_bytes()[:200]), "sfs.parquet is damaged"),
        ("summary", change_a_pdr, "summary.parquet is damaged"),
        ("sfs", lambda path: rewrite(path, fingerprint="other"), "from different runs"),
    ],
)
def test_damaged_or_newer_results_are_refused(tmp_path, name, damage, message):
    folder = shutil.copytree(STORED / "run", tmp_path / "run")
    damage(folder / f"{name}.parquet")
    with pytest.raises(ValueError, match=message):
        netsim.load_results(folder)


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


@pytest.mark.slow
def test_a_newcomers_first_commands(command):
    assert command("init")[0] == 0
    assert "pass --overwrite" in command("init")[2]
    small = ("scenario.toml", "--set", "devices.count=50")
    status, out, _ = command("run", *small, "--out", "r", "--trace", "r/trace.parquet")
    assert (status, out.count("Note")) == (0, 1) and "told where every frame is" in out
    assert {"map.png", "losses.png", "trace.parquet"} < {path.name for path in Path("r").iterdir()}
    assert command("run", *small, "--out", "r")[0] == 2
    assert command("report", "r")[:2] == (0, f"Wrote {Path('r', 'report.html')}\n")

    status, out, _ = command("capacity", *small, "--max-devices", 2, "--workers", 1, "--json")
    assert [(row["status"], row["capacity"]) for row in json.loads(out)] == [("limit", None)] * 3
    (folder,) = Path("results").iterdir()
    assert (folder / "capacity.png").is_file()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "absent.toml: No such file"),
        (["run", "s.toml", "--set", "devices.cout=5"], "did you mean devices.count?"),
        (["run", "s.toml", "--set", "devices.count"], "--set takes key=value"),
        (["run", "s.toml", "--set", "devices.count=[1,2]"], "use netsim sweep"),
        (["run", "s.toml", "--out", "s.toml"], "where a folder is needed"),
        (["run", "bad.toml"], "bad.toml: it is not valid TOML"),
        (["sweep", "s.toml", "--workers", "0"], "workers must be 1 to"),
        (["run", "s.toml", "--format", "csv"], "--format needs --out"),
        (["sweep", "s.toml", "--format", "csv,xls"], "a format must be one of csv, pdf"),
        (["run", "s.toml", "--out", "r", "--trace", "r/sfs.parquet"], "a name that results use"),
        (["report", "."], "not a folder of results"),
    ],
)
def test_bad_input_ends_in_one_line(command, arguments, message):
    Path("s.toml").write_text("")
    Path("bad.toml").write_text("[devices\n")
    status, out, errors = command(*arguments)
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert message in errors


@pytest.mark.parametrize(
    "arguments", [["run"], ["sweep", "--workers=1"], ["capacity", "--workers=1"]]
)
def test_a_lack_of_memory_ends_in_one_line(command, monkeypatch, arguments):
    simulate = netsim._run.simulate

    def only_small(deployment, *rest):
        if len(deployment.devices) > 1000:
            raise MemoryError("Unable to allocate")
        return simulate(deployment, *rest)

    monkeypatch.setattr("netsim._run.simulate", only_small)
    monkeypatch.setattr("netsim._commands.output._QUIET_S", math.inf)
    Path("s.toml").write_text("receivers = ['aloha']\nduration_s = 10\ndevices.count = 2000")
    status, out, errors = command(*arguments, "s.toml", "--out", "r")
    assert (status, out, errors.count("\n")) == (2, "", 1)
    assert "out of memory" in errors


def test_a_library_that_finds_no_memory_ends_in_one_line(command, monkeypatch):
    def load(*_):
        raise ImportError("_path.so: failed to map segment from shared object")

    monkeypatch.setattr(netsim, "load_scenario", load)
    status, _, errors = command("run", "s.toml")
    assert (status, errors.count("\n")) == (2, 1) and "out of memory" in errors


def test_a_failed_run_gives_status_1(command, monkeypatch):
    monkeypatch.setattr(netsim.Results, "figures", lambda self: {})
    Path("s.toml").write_text(
        "duration_s = 1\ndevices = { count = [1, 99999], sf = 12, period_s = 1 }"
    )
    status, out, _ = command("sweep", "s.toml", "--seeds", 1, "--workers", 1)
    assert status == 1
    assert "2 of 4 runs failed" in out


@pytest.mark.parametrize("name", [one.callback.__name__ for one in app.registered_commands])
def test_every_command_has_an_example(command, name):
    assert f"Example:\n    netsim {name} " in command(name, "--help")[1]
