"""The netsim command."""

import errno
import io
import json
import math
import re
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import netsim
from netsim.__main__ import app


def test_a_name_that_the_terminal_lacks_is_printed_escaped(command):
    scenario = "receivers = ['aloha']\ngroups.'Łódź'.sf = 'adr'\nduration_s = 10\n"
    Path("s.toml").write_text(scenario, "utf-8")
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)) as pipe:
        assert command("run", "s.toml")[0] == 0
    assert rb"\u0141\xf3d\u017a" in pipe.buffer.getvalue()


def test_a_first_run_fits_one_screen_and_the_rest_is_under_details(command):
    command("init", "c.toml")
    brief, whole = (command("run", "c.toml", *flag)[1] for flag in ([], ["--details"]))
    lines = brief.splitlines()
    assert len(lines) <= 30 and max(map(len, lines)) <= 100
    assert brief.count("receiver  ") == 1 and "hole" not in brief.lower()
    for part in ("Holes", "Messages lost, by cause", "By SF", "extrapolated for devices nearer"):
        assert part in whole and part not in brief


def test_the_answer_has_left_before_the_plots_are_drawn(command, monkeypatch):
    pipe, seen = io.TextIOWrapper(io.BytesIO(), "utf-8"), []
    monkeypatch.setattr(
        netsim.Results, "figures", lambda self: seen.append(pipe.buffer.getvalue()) or {}
    )
    Path("s.toml").write_text("receivers = ['aloha']\nduration_s = 10")
    with redirect_stdout(pipe):
        assert command("run", "s.toml", "--out", "r")[0] == 0
    pipe.flush()
    assert b"Messages delivered" in seen[0]
    assert pipe.buffer.getvalue().removeprefix(seen[0]).strip() == b"Results are in r"


def test_a_failure_to_save_is_an_error_though_the_answer_was_shown(command, monkeypatch):
    def fill_the_disk(self):
        raise OSError(errno.ENOSPC, "No space left on device", "r/map.png")

    monkeypatch.setattr(netsim.Results, "figures", fill_the_disk)
    Path("s.toml").write_text("receivers = ['aloha']\nduration_s = 10")
    status, out, errors = command("run", "s.toml", "--out", "r", "--trace", "t.parquet")
    assert status == 2 and errors.endswith("error: r/map.png: No space left on device\n")
    assert "Messages delivered" in out and "Results are in" not in out
    assert [path.name for path in Path().iterdir()] == ["s.toml"]


def test_results_are_saved_though_nobody_reads_the_answer(command, monkeypatch):
    def find_no_reader(*_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    monkeypatch.setattr("netsim._commands._show_results", find_no_reader)
    monkeypatch.setattr(netsim.Results, "figures", lambda self: {})
    Path("s.toml").write_text("receivers = ['aloha']\nduration_s = 10")
    command("run", "s.toml", "--out", "r", "--trace", "t.parquet")
    assert Path("t.parquet").is_file() and len(netsim.load_results("r").summary) == 1


@pytest.mark.parametrize("pieces", ["devices.count=[500, 1000]", "devices.centre={ x_m = 0 }"])
def test_a_list_without_quotes_is_told_to_get_them(command, pieces):
    status, _, errors = command("sweep", "s.toml", "--set", *pieces.split())
    assert status == 2 and "put a list or a table in quotes" in errors


def test_a_note_that_matters_is_on_the_first_screen(command):
    Path("s.toml").write_text("devices = { count = 20, sf = 'adr' }\nenergy.battery_mah = 2400")
    out = command("run", "s.toml")[1]
    assert out.count("had not settled") == 1 and "battery days" in out
    assert max(map(len, out.splitlines())) <= 100


@pytest.mark.slow
def test_a_first_capacity_leads_with_the_gain_that_the_study_has_for_its_cell(command):
    command("init", "c.toml")
    out = command("capacity", "c.toml", "--workers", 1)[1]
    lead = re.match(
        r"Coherence alone: coherent serves (\S+) times .* interval (\S+) to (\S+)\)", out
    )
    study = (Path(__file__).parents[2] / "docs" / "study.md").read_text("utf-8")
    published = re.search(r"Gain of coherence, single\W+(\d\.\d+)", study)
    assert float(lead[2]) - 0.01 <= float(published[1]) <= float(lead[3]) + 0.01
    assert "(single)" in out and "ideal" not in out and "headroom" not in out


@pytest.mark.slow
def test_a_newcomers_first_commands(command):
    assert command("init")[0] == 0
    assert "pass --overwrite" in command("init")[2]
    small = ("scenario.toml", "--set", "devices.count=50")
    status, out, _ = command("run", *small, "--details", "--out", "r", "--trace", "r/t.parquet")
    assert (status, out.count("Note")) == (0, 2)
    assert "within the models' uncertainty" in out and "extrapolated for devices nearer" in out
    assert {"map.png", "losses.png", "t.parquet"} < {path.name for path in Path("r").iterdir()}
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
    monkeypatch.setattr("netsim._commands._QUIET_S", math.inf)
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
