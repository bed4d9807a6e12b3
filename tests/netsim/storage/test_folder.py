"""A folder of results is replaced whole, by one writer, and is refused if damaged."""

import errno
import itertools
import os
import random
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import netsim
from netsim._storage.folder import locked_folder

STORED = Path(__file__).parents[1] / "format_1"
RUN_TABLES = ("summary", "devices", "gateways", "sfs", "groups")
SCENARIO = "receivers = ['aloha']\nduration_s = 10\ndevices = { count = 9, period_s = 5 }\n"


@pytest.fixture(autouse=True)
def blank_plots(monkeypatch):
    def figures(results):
        name = "map" if isinstance(results, netsim.RunResults) else "delivery"
        return {name: Figure((0.1, 0.1))}

    monkeypatch.setattr(netsim.Results, "figures", figures)


@pytest.fixture(scope="module")
def old(cell):
    return netsim.run(cell(devices__count=3, duration_s=10))


@pytest.fixture(scope="module")
def new(cell):
    return netsim.sweep(cell(devices__count=4, duration_s=10), seeds=1, workers=1)


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def after_each_move(monkeypatch, action):
    move = Path.replace

    def moved(source, target):
        move(source, target)
        action()

    monkeypatch.setattr(Path, "replace", moved)


def test_a_kill_at_any_step_leaves_the_old_results_or_the_new(old, new, tmp_path, monkeypatch):
    folder, steps = tmp_path / "r", []
    old.save(folder)
    (folder / "mine.txt").write_text("kept")
    before = files_in(folder)
    with monkeypatch.context() as patch:
        skip = shutil.ignore_patterns("*.lock")
        after_each_move(
            patch,
            lambda: steps.append(shutil.copytree(folder, tmp_path / str(len(steps)), ignore=skip)),
        )
        new.save(folder, overwrite=True)
    assert len(steps) > 10
    for step in steps:
        results, files = (new, files_in(folder)) if step == steps[-1] else (old, before)
        pd.testing.assert_frame_equal(netsim.load_results(step).summary, results.summary)
        visible = {name: data for name, data in files_in(step).items() if name[0] != "."}
        assert visible.items() <= before.items() or visible.items() <= files_in(folder).items()
        with locked_folder(step):
            pass
        assert files_in(step) == files


@pytest.mark.parametrize("failing", range(11))
def test_a_file_that_cannot_be_moved_undoes_the_rest(old, new, tmp_path, monkeypatch, failing):
    """As on Windows, when a spreadsheet has one open."""
    old.save(tmp_path)
    before, move, calls = files_in(tmp_path), Path.replace, itertools.count()

    def moved(source, target):
        if next(calls) == failing:
            raise PermissionError(errno.EACCES, "in use", str(source))
        move(source, target)

    monkeypatch.setattr(Path, "replace", moved)
    with pytest.raises(PermissionError):
        new.save(tmp_path, overwrite=True)
    assert files_in(tmp_path) == before


def test_a_full_disk_names_the_file_and_keeps_the_old_results_and_trace(command):
    resource = pytest.importorskip("resource")
    Path("s.toml").write_text(SCENARIO)
    line = ("run", "s.toml", "--out", "r", "--trace", "r/trace.parquet", "--overwrite")
    assert command(*line)[0] == 0
    before, limits = files_in("r"), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        ended = command(*line, "--set", "devices.count=4000", "--set", "devices.period_s=9000")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    status, printed, error = ended
    assert (status, error) == (2, f"error: r/devices.parquet: {os.strerror(errno.EFBIG)}\n")
    assert printed.startswith("Messages delivered") and "Results are in" not in printed
    assert files_in("r") == before


@pytest.mark.parametrize("second", ["run s.toml", "sweep s.toml", "capacity s.toml"])
def test_a_second_writer_is_refused(cell, command, second):
    Path("s.toml").write_text(SCENARIO)
    ends = []

    def meanwhile(*_):
        ends.append(command(*second.split(), "--out", "r", "--overwrite"))

    first = netsim.sweep(cell(duration_s=10), seeds=1, workers=1, out="r", progress=meanwhile)
    ((status, _, errors),) = ends
    assert status == 2 and "another command is writing to r" in errors
    assert netsim.load_results("r").metadata == first.metadata


def test_our_files_are_renewed_or_removed_and_a_users_stay(command):
    Path("s.toml").write_text(SCENARIO)
    assert command("run", "s.toml", "--out", ".", "--trace", "trace.parquet")[0] == 0
    assert command("report", ".", "--format", "html,csv", "--format", "PDF,svg")[0] == 0
    for name in ("gateways.csv", "differences.csv", "gain.png", "losses.pdf", "curve.parquet"):
        Path(name).write_text("mine")
    before = files_in(".")
    line = ("sweep", "s.toml", "--seeds", 1, "--workers", 1, "--out", ".")
    assert "--overwrite" in command(*line)[2]
    assert command(*line, "--overwrite")[0] == 0
    after = {name: data for name, data in files_in(".").items() if "finished/" not in name}
    assert {name for name in after if after[name] == before.get(name)} == {
        *("s.toml", "trace.parquet"),
        *("gateways.csv", "differences.csv", "gain.png", "losses.pdf", "curve.parquet"),
    }
    assert {name for name in after if after[name] != before.get(name)} == {
        *("summary.parquet", "runs.parquet", "differences.parquet", "summary.csv", "runs.csv"),
        *("delivery.png", "delivery.pdf", "delivery.svg", "report.html"),
    }
    assert b"Sweep: " in after["report.html"]
    assert after["delivery.pdf"].startswith(b"%PDF") and b"<svg" in after["delivery.svg"]
    assert command("run", "s.toml", "--out", ".", "--overwrite")[0] == 0
    assert len(list(Path("finished").iterdir())) == 1


def test_a_users_csv_is_never_replaced(old, tmp_path):
    (tmp_path / "gateways.csv").write_text("x_m,y_m\n0,0\n")
    with pytest.raises(FileExistsError, match=r"gateways\.csv was not written by netsim"):
        old.save(tmp_path, formats="csv", overwrite=True)
    assert list(files_in(tmp_path)) == ["gateways.csv"]


def test_the_unsigned_plots_of_format_1_go_with_their_tables(new, tmp_path):
    folder = shutil.copytree(STORED / "run", tmp_path / "r")
    Figure((0.1, 0.1)).savefig(folder / "map.png")
    new.save(folder, overwrite=True)
    assert {name.split(".")[0] for name in files_in(folder)} == {
        *("summary", "runs", "differences", "delivery")
    }


def test_no_flipped_bit_loads(old, tmp_path):
    old.save(tmp_path)
    rng = random.Random(1)
    for name in RUN_TABLES:
        path = tmp_path / f"{name}.parquet"
        whole = path.read_bytes()
        places = rng.sample(range(len(whole)), 300 if name == "summary" else 10)
        for place in (*places, whole.rindex(b"sealed-"), whole.rindex(b"netsim_checksum")):
            damaged = bytearray(whole)
            damaged[place] ^= 1 << rng.randrange(8)
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match=f"{name}.parquet is damaged"):
                netsim.load_results(tmp_path)
        path.write_bytes(whole)


def test_a_table_under_anothers_name_is_refused(old, tmp_path):
    old.save(tmp_path)
    shutil.copy(tmp_path / "sfs.parquet", tmp_path / "groups.parquet")
    with pytest.raises(ValueError, match=r"groups\.parquet is damaged"):
        netsim.load_results(tmp_path)
