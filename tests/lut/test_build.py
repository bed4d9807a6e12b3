"""`lut build` and the commands that read its tables, as a user runs them."""

import dataclasses
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import phymodel
from lut.__main__ import main
from lut._batches import checkpoints_beside
from lut._building import calibration, grids
from lut._building.plan import Plan
from lut._checking import figures
from phymodel._format import Grid, read_table, write_table
from phymodel._loading import SHIPPED_PATH
from phymodel.runtime.workers import Workers

VERSION_1 = Path(__file__).parents[1] / "data" / "table_v1.parquet"
SMALL = "--sf 7 --phase-std-rad 0 --sir-db 3 --snr-db -8 --n-interfered 20"
TINY = f"{SMALL} --receiver coherent --offsets 21 --symbols 16"


@pytest.fixture
def lut(monkeypatch, capsys, tmp_path):
    """Run the command in this process, in an empty folder: its status and what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["lut", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture(scope="module")
def shipped():
    return read_table(SHIPPED_PATH)


@pytest.fixture
def computed_only(shipped, monkeypatch):
    """Builds leave out the grids that they only copy, which take most of a tiny one's time."""
    bare = dataclasses.replace(shipped[0], grids=())
    monkeypatch.setattr("lut._building.build.read_table", lambda path: (bare, shipped[1]))


def identity(path):
    return read_table(Path(path))[1]


@pytest.mark.slow
def test_the_three_methods(lut, shipped, monkeypatch):
    monkeypatch.setattr("lut._building.build.read_table", lambda path: shipped)
    fers = {}
    for method in ("exact", "approximation", "bound"):
        assert (
            lut(f"build {SMALL} --lambda-cfo 0 --method {method} --out {method} --workers 1")[0]
            == 0
        )
        case = {"sf": 7, "snr_db": -8, "sir_db": 3, "n_symbols": 20, "lambda_cfo": 0}
        tables = phymodel.load_tables(method)
        fers[method] = np.array(
            [tables.fer(**case, receiver=r) for r in ("coherent", "noncoherent")]
        )
    assert fers["exact"] == pytest.approx([0.072, 0.302], rel=0.03)  # paper_curves.csv
    assert fers["approximation"][0] == pytest.approx(0.063, rel=0.03)  # an independent evaluation
    assert all(fers["bound"] < fers["approximation"]) and all(fers["approximation"] < fers["exact"])

    info = json.loads(lut("info approximation --json")[1])
    assert (info["format_version"], info["method"], info["seed"]) == (3, "approximation", 0)
    assert info["parameters"].items() >= {"k": 5, "epsilon": 0.2, "rho": np.pi / 2}.items()
    assert "method: bound\nparameters:\n" in lut("info bound")[1]


@pytest.mark.slow
def test_a_small_build_at_sf5_copies_the_grids_of_other_sfs(lut, shipped, monkeypatch):
    monkeypatch.setattr("lut._building.build.read_table", lambda path: shipped)
    assert lut(f"build {TINY.replace('--sf 7', '--sf 5')} --lambda-cfo 0 --workers 1")[0] == 0
    case = {"sf": 5, "snr_db": 5, "n_symbols": 20, "receiver": "coherent"}
    case["interferers"] = [phymodel.Interferer(-1, 21, -5, sf=6)]
    simulated = phymodel.simulate_frame_fer(**case, frames=4000).fer
    assert 0.1 < simulated < 0.9
    found = phymodel.load_tables("fer.parquet").frame_fer(**case)
    assert found == pytest.approx(simulated, abs=0.03)


@pytest.mark.slow
def test_one_seed_gives_one_table_on_any_workers(lut, dask_cluster, computed_only):
    places = [
        "--workers 1",
        "--workers 2",
        f"--scheduler {dask_cluster.address}",
        "--seed 1 --workers 1",
    ]
    for number, place in enumerate(places):
        assert lut(f"build {TINY} --out {number}.parquet {place}")[0] == 0
    one, two, cluster, other_seed = (identity(f"{number}.parquet") for number in range(4))
    assert one == two == cluster != other_seed


def test_a_worker_with_edited_code_is_refused(lut, edited_worker, tmp_path):
    status, printed = lut(f"build {TINY} --scheduler {edited_worker}")
    assert status == 2 and "has other code" in printed
    assert not list(tmp_path.iterdir())


def test_a_second_build_of_one_table_is_refused(lut, tmp_path):
    with checkpoints_beside(Path("fer.parquet"), Workers(1)):
        status, printed = lut(f"build {TINY} --workers 1")
    assert status == 2 and "another command is writing to fer.parquet.partial" in printed
    assert not list(tmp_path.iterdir())


def test_a_damaged_checkpoint_is_computed_again(tmp_path):
    calls = []

    def compute(task):
        calls.append(task)
        return {"values": np.arange(2000.0)}

    with checkpoints_beside(tmp_path / "t", Workers(1)) as checkpoints:
        for _ in range(2):
            checkpoints.run("Test", compute, [1])
        (kept,) = tmp_path.glob("t.partial/*.npz")
        # The zip format's own checksum misses this, as the array is then not read to its end.
        kept.write_bytes(kept.read_bytes().replace(b"(2000,)", b"(1000,)"))
        (result,) = checkpoints.run("Test", compute, [1])
    assert (len(calls), len(result["values"])) == (2, 2000)


@pytest.mark.slow
def test_a_killed_build_keeps_the_old_table_and_resumes(lut, tmp_path, computed_only):
    line = f"build {TINY} --lambda-cfo 0:0.5:0.1 --workers 1 --overwrite --out"
    (tmp_path / "fer.parquet").write_bytes(b"the old table")
    with subprocess.Popen([sys.executable, "-m", "lut", *line.split(), "fer.parquet"]) as process:
        while process.poll() is None and not list(tmp_path.glob("*.partial/[0-9a-f]*.npz")):
            time.sleep(0.005)
        process.kill()
    assert (tmp_path / "fer.parquet").read_bytes() == b"the old table"

    status, printed = lut(f"{line} fer.parquet")
    assert status == 0 and "kept from before" in printed
    lut(f"{line} whole.parquet")
    assert identity("fer.parquet") == identity("whole.parquet")
    assert not list(tmp_path.glob("*.partial"))


@pytest.mark.parametrize(
    ("interferer", "interferer_sf"),
    [("data", 7), ("preamble", 7), ("data", 9), ("preamble", 9), ("data", 5)],
)
def test_the_shipped_grids_come_from_this_code(shipped, interferer, interferer_sf):
    """One SIR and SNR of each kind of grid, as a value hardly depends on its neighbours."""
    (axes, hazard), *_ = (
        grid
        for grid in shipped[0].grids
        if (grid.axes.interferer, grid.axes.sf, grid.axes.interferer_sf)
        == (interferer, 7, interferer_sf)
    )
    assert axes in Plan().grids()
    sir, snr = (
        axes.sir_db.index(0 if interferer_sf == 7 else -13),
        axes.snr_db.index(4.5 if (interferer, interferer_sf) == ("data", 7) else 4),
    )
    point = type(axes)(
        **{**vars(axes), "sir_db": axes.sir_db[sir:][:1], "snr_db": axes.snr_db[snr:][:1]}
    )
    task = grids.tasks_for(Plan(), [point])[0]
    fresh = grids.compute(task)[grids.name_of(axes)][:, : len(axes.n_interfered), 0, 0]
    np.testing.assert_allclose(hazard[:, 0, :, sir, snr], fresh, rtol=0.005)


def test_the_fit_recovers_known_constants(shipped):
    contents = shipped[0]
    tasks = calibration.tasks_for(contents, seed=0, cases_per_kind=6)
    fers = [np.array([phymodel.frame_fer(**case.uncoded) for case in t.cases]) for t in tasks]
    counts = [{"lost": 1e6 * fer, "frames": np.full(fer.size, 1e6)} for fer in fers]
    for receiver, fit in calibration.calibrated(contents, tasks, counts).calibration.items():
        known = contents.calibration[receiver]
        assert (fit.leak, fit.other_sf_leak) == pytest.approx(
            (known.leak, known.other_sf_leak), abs=0.03
        )


@pytest.mark.slow
def test_verify_passes_a_good_table_and_fails_a_wrong_one(lut):
    status, printed = lut("verify --points 8 --collisions 0 --packets 1 --frames 900 --workers 1")
    assert status == 0 and "one interferer" in printed and "per: noise" in printed
    assert "SF7, SF8, SF9, SF10, SF11, SF12\n" in printed and "\nSF5, SF6\n" in printed

    contents = read_table(VERSION_1)[0]
    grids = [
        Grid(axes, hazard * (1 if axes.interferer == "none" else 2))
        for axes, hazard in contents.grids
    ]
    wrong = type(contents)(tuple(grids), contents.calibration, contents.provenance)
    write_table("wrong.parquet", wrong, [grid.hazard for grid in grids])
    status, printed = lut("verify wrong.parquet --points 8 --frames 500 --workers 1")
    assert status == 1 and "MISS" in printed


@pytest.mark.slow
def test_figures(lut, tmp_path, monkeypatch):
    painter = figures._Painter  # The markers are not judged here, so they may be rough.
    monkeypatch.setattr(figures, "_Painter", lambda tables, _, seed: painter(tables, 20, seed))
    assert lut("figures out --frames 100")[0] == 0
    assert len(list(tmp_path.glob("out/*.png"))) == 10
    assert "exists" in lut("figures out")[1]


def test_a_csv_slice(lut):
    assert (
        lut("export --format csv out --sf 7,9 --sir-db 3,inf --snr-db -12:-8:2 --lambda-cfo 0")[0]
        == 0
    )
    rows = pd.read_csv("out/fer.csv")
    assert len(rows) == 2 * 2 * 2 * 3
    row = rows.query("sf == 7 and receiver == 'coherent' and sir_db == 3 and snr_db == -8")
    assert row.fer.item() == pytest.approx(0.072, rel=0.03)  # paper_curves.csv


def test_a_csv_slice_of_packets(lut):
    line = "export --format csv out --phy-bytes 22 --coding-rate 4/5,4/8 --snr-db -9 --sir-db 0,inf"
    assert lut(line)[0] == 0
    rows = pd.read_csv("out/per.csv").query("receiver == 'noncoherent'").set_index("sir_db")
    assert rows.per[np.inf].tolist() == pytest.approx([0.25, 0.015], rel=0.1)  # 3,000 packets
    assert rows.n_interfered[0].tolist() == [43, 64] and rows.per[0].min() > 0.5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("build --sf 13", "sf must be 5 to 12, got 13"),
        ("build --sf 7.5", "--sf takes whole numbers"),
        ("build --sir-db 3:0:1", "--sir-db needs a rising range"),
        ("build --sir-db 0:1e9:1", "at most 10000 steps"),
        ("build --snr-db low", "--snr-db takes numbers and ranges"),
        ("build --snr-db nan", "snr_db must be -60 to 60, got nan"),
        ("build --lambda-cfo 0.7", "lambda_cfo must be 0 to 0.5"),
        ("build --receiver magic", "receiver must be"),
        ("build --method magic", "method must be exact, bound or approximation"),
        ("build --k 3", "--k has no effect on --method exact"),
        ("build --method approximation --k 4", "k must be odd"),
        ("build --sir-db -50:50:0.5 --snr-db -50:50:0.5", "rows; the limit is 100,000,000"),
        ("build --sir-db 0 --recalibrate", "--recalibrate needs the default axes"),
        ("build --workers 0", "workers must be 1 to"),
        ("build --out old", "old exists; choose another path or pass --overwrite"),
        ("info old", "old is not a phymodel table"),
        ("info missing", "missing: No such file"),
        ("export --format xls out", "--format must be cpp, ns3, flora or csv"),
        ("export --format cpp out --sf 7", "exports the whole table"),
        ("export --format csv out --sir-db 0:50:0.01 --snr-db 0:50:0.01", "the limit is 1,000,000"),
        ("export --format csv out --coding-rate 4/8", "--coding-rate needs --phy-bytes"),
        ("export --format csv out --phy-bytes 9 --coding-rate 4/9", "coding_rate must be"),
        ("export --format csv out --phy-bytes 1 --n-interfered 90", "the packet's 13 symbols"),
        ("export --format csv out --n-symbols 5 --n-interfered 9", "must not exceed n_symbols"),
    ],
)
def test_refusals_name_the_cause_and_write_nothing(lut, tmp_path, line, message):
    (tmp_path / "old").write_text("kept")
    status, printed = lut(line)
    assert status == 2 and message in printed
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
