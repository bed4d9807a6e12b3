"""Sweeps: their rows, their workers, and how they resume."""

import contextlib
import math
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import netsim

SWEPT = """
duration_s = 600
receivers = ["coherent", "aloha"]
radio.channels_mhz = [868.1]
devices = { count = [100, 300], period_s = 60, confirmed = [false, true], retries = 0 }
gateways.file = "g.csv"
"""
SEEDS = 3
RUNS = 2 * 2 * 2 * SEEDS


@pytest.fixture(scope="module")
def swept_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    (folder / "g.csv").write_text("x_m,y_m\n-500,0\n500,0\n")
    (folder / "swept.toml").write_text(SWEPT)
    return folder / "swept.toml"


@pytest.fixture(scope="module")
def expected(swept_file):
    return netsim.sweep(netsim.load_scenario(swept_file), seeds=SEEDS, workers=1)


def assert_same(one, other):
    assert one.metadata == other.metadata
    for name in ("summary", "runs", "differences"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def new_runs(scenario, **options):
    """How many simulations a sweep had to do."""
    calls = []
    netsim.sweep(scenario, workers=1, progress=lambda *_: calls.append(1), **options)
    return len(calls)


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(netsim.Results, "figures", lambda self: {})


def test_each_row_is_the_run_of_its_point(swept_file, expected):
    assert len(expected.runs) == RUNS
    point = {"devices.count": 300, "devices.confirmed": True, "seed": 2}
    alone = netsim.run(netsim.load_scenario(swept_file, point)).summary
    rows = expected.runs[(expected.runs[list(point)] == pd.Series(point)).all(axis=1)]
    pd.testing.assert_frame_equal(rows[alone.columns].reset_index(drop=True), alone)


def test_intervals_are_students_and_differences_are_paired(expected):
    first = expected.runs.head(2 * SEEDS).pivot(index="seed", columns="receiver", values="pdr")
    mean = stats.ttest_1samp(first["aloha"], 0).confidence_interval()
    assert tuple(expected.summary[["pdr_low", "pdr_high"]].iloc[1]) == pytest.approx(mean)
    paired = stats.ttest_rel(first["coherent"], first["aloha"]).confidence_interval()
    row = expected.differences.iloc[0]
    assert (row["receiver"], row["baseline"]) == ("coherent", "aloha")
    assert (row["difference_low"], row["difference_high"]) == pytest.approx(paired)


def test_one_seed_has_no_interval(cell):
    summary = netsim.sweep(cell(devices__count=10), seeds=1, workers=1).summary
    assert math.isnan(summary["pdr_low"][0])


@pytest.mark.slow
def test_a_cluster_gives_the_same_even_if_it_loses_a_worker(swept_file, expected, dask_cluster):
    scenario = netsim.load_scenario(swept_file)
    away = swept_file.with_name("g.csv").rename(swept_file.with_name("away"))
    try:
        assert_same(netsim.sweep(scenario, seeds=SEEDS, scheduler=dask_cluster.address), expected)

        def kill_midway(done, total):
            if done == total // 3:
                dask_cluster.kill_a_worker()

        after = netsim.sweep(
            scenario, seeds=SEEDS, scheduler=dask_cluster.address, progress=kill_midway
        )
    finally:
        away.rename(swept_file.with_name("g.csv"))
    assert len(dask_cluster.workers) == 1
    assert_same(after, expected)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
@pytest.mark.slow
def test_two_workers_killed_midway_resume_to_the_same(swept_file, expected, tmp_path, no_plots):
    options = ["--seeds", str(SEEDS), "--workers", "2", "--out", tmp_path]
    process = subprocess.Popen([sys.executable, "-m", "netsim", "sweep", swept_file, *options])
    try:
        while len(list(tmp_path.glob("finished/[!.]*"))) < RUNS // 3:
            assert process.poll() is None
            time.sleep(0.005)
    finally:
        process.kill()
    assert process.wait() == -signal.SIGKILL
    kept = len(list(tmp_path.glob("finished/[!.]*")))
    assert new_runs(netsim.load_scenario(swept_file), seeds=SEEDS, out=tmp_path) == RUNS - kept
    assert_same(netsim.load_results(tmp_path), expected)


def test_only_what_is_missing_or_stale_is_run(cell, tmp_path, no_plots):
    def scenario(**keys):
        return cell(duration_s=10, gateways__file=tmp_path / "g.csv", **keys)

    options = {"seeds": 2, "out": tmp_path / "out", "overwrite": True}
    (tmp_path / "g.csv").write_text("x_m,y_m\n0,0\n")
    assert new_runs(scenario(), **options) == 2
    assert new_runs(scenario(), **options) == 0
    next((tmp_path / "out" / "finished").iterdir()).write_text('{"finger')
    assert new_runs(scenario(), **options) == 1
    assert new_runs(scenario(), **options | {"seeds": 3}) == 1
    assert new_runs(scenario(receivers=["aloha", "capture"]), **options) == 2
    assert new_runs(scenario(devices__count=[1000, 500]), **options) == 2
    assert new_runs(scenario(energy__supply_v=3), **options) == 2
    (tmp_path / "g.csv").write_text("x_m,y_m\n1,0\n")
    assert new_runs(scenario(), **options) == 2


@pytest.mark.parametrize(
    ("key", "values", "runs"),
    [
        ("reception.synchronisation", ["single", "parallel"], 6),
        ("reception.decoding", [True, False], 6),
        ("reception.sync_symbols", [0, 6], 6),
        ("gateways.phase_std_rad", [0.0, 0.4], 5),
    ],
)
def test_a_receiver_that_does_not_read_a_swept_key_runs_once(cell, key, values, runs):
    """What it gives at the second value is what a run of its own gives there."""
    devices = {"count": 100, "period_s": 10, "confirmed": True, "retries": 0}
    receivers = ["sx1301", "capture", "noncoherent", "coherent"]
    scenario = cell(
        receivers=receivers, duration_s=30, devices=devices, propagation__snr_db=-6
    ).replace({"propagation.spread_db": 3, key: values})
    assert new_runs(scenario, seeds=1) == runs
    alone = netsim.run(scenario.replace({key: values[1]})).summary
    rows = netsim.sweep(scenario, seeds=1, workers=1).runs.tail(len(receivers))
    pd.testing.assert_frame_equal(rows[alone.columns].reset_index(drop=True), alone)


def test_receivers_share_the_deployment_of_a_seed(cell):
    calls = []

    def loss_db(links):
        calls.append(1)
        return 100.0

    scenario = cell(duration_s=10, propagation__model="log_distance")
    options = {"seeds": 2, "workers": 1, "plugins": netsim.Plugins(path_loss=loss_db)}
    netsim.sweep(scenario, **options)
    for_one = len(calls)
    netsim.sweep(scenario.replace({"receivers": ["aloha", "capture", "coherent"]}), **options)
    assert len(calls) == 2 * for_one


@pytest.mark.parametrize(("duration_s", "sent_away"), [(10, 0), (1e7, 2)])
def test_workers_are_started_only_for_work_that_is_worth_it(
    cell, monkeypatch, duration_s, sent_away
):
    def pretend(self, function, tasks):
        given.extend(tasks)
        return [(index, RuntimeError("not run")) for index in range(len(tasks))]

    given = []
    monkeypatch.setattr("phymodel.runtime.workers.Workers.map", pretend)
    with contextlib.suppress(ValueError):
        netsim.sweep(cell(duration_s=duration_s), seeds=2)
    assert len(given) == sent_away


def test_a_kept_run_with_a_changed_digit_is_run_again(cell, tmp_path, no_plots):
    scenario = cell(duration_s=10, devices__count=70)
    assert new_runs(scenario, seeds=1, out=tmp_path) == 1
    (kept,) = (tmp_path / "finished").iterdir()
    kept.write_text(kept.read_text().replace('"devices": 70', '"devices": 71'))
    assert new_runs(scenario, seeds=1, out=tmp_path) == 1
    assert netsim.load_results(tmp_path).runs["devices"].tolist() == [70]


def test_a_worker_with_edited_code_is_refused(cell, tmp_path, edited_worker):
    with pytest.raises(ValueError, match="has other code"):
        netsim.sweep(cell(duration_s=10), seeds=1, scheduler=edited_worker, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_other_tables_are_not_taken_for_the_same(cell, tmp_path, no_plots, monkeypatch):
    assert new_runs(cell(duration_s=10), seeds=1, out=tmp_path) == 1
    monkeypatch.setattr("phymodel.Tables.identity", "rebuilt")
    assert new_runs(cell(duration_s=10), seeds=1, out=tmp_path, overwrite=True) == 1


def test_another_experiments_results_are_not_overwritten_unasked(cell, tmp_path, no_plots):
    for _ in range(2):
        netsim.sweep(cell(duration_s=10), seeds=1, workers=1, out=tmp_path)
    with pytest.raises(FileExistsError, match="--overwrite"):
        netsim.sweep(cell(duration_s=11), seeds=1, workers=1, out=tmp_path)


def test_a_failing_run_is_reported_and_the_rest_are_kept(cell):
    def fails_on_sf8(frames):
        if 8 in frames.sf:
            raise RuntimeError("no SF8 here")
        return np.zeros(len(frames.sf))

    plugins = netsim.Plugins(receivers={"mine": fails_on_sf8})
    results = netsim.sweep(
        cell(devices__sf=[7, 8], duration_s=60), seeds=2, workers=1, plugins=plugins
    )
    assert results.summary["seeds"].tolist() == [2, 2, 2, 0]
    assert results.metadata["notes"] == [
        "2 of 8 runs failed, first at devices.sf = 8, receiver = mine, seed = 1, "
        "with RuntimeError: no SF8 here"
    ]
    assert set(results.figures()) == {"delivery", "differences", "losses"}


def test_values_of_mixed_kinds_and_lists_become_text(cell, tmp_path):
    scenario = cell(
        duration_s=10, devices__sf=[7, "link_budget"], radio__channels_mhz=[[868.1], [868.1, 868.3]]
    )
    netsim.sweep(scenario, seeds=1, workers=1, out=tmp_path)
    runs = pd.read_parquet(tmp_path / "runs.parquet")
    assert set(runs["devices.sf"]) == {"7", "link_budget"}
    assert set(runs["radio.channels_mhz"]) == {"[868.1]", "[868.1, 868.3]"}


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"devices__count": range(1, 201), "duration_s": range(1, 101)}, {}, "20,000 combinations"),
        ({"devices__count": range(1, 21)}, {"seeds": 10_000}, "200,000 runs; the limit is 100,000"),
        ({"duration_s": 1e9}, {"seeds": 100}, "uplinks; the limit is 1e"),
        ({"devices__sf": [7, 12], "devices__payload_bytes": 60}, {}, "0 to 51 at SF12"),
        ({}, {"seeds": 0}, "seeds must be 1 to 10000, got 0"),
        ({}, {"plugins": netsim.Plugins(path_loss=len), "out": "unused"}, "cannot be kept"),
    ],
)
def test_a_sweep_that_cannot_be_meant_is_refused_before_it_starts(cell, keys, options, message):
    with pytest.raises(ValueError, match=message):
        netsim.sweep(cell(**keys), progress=pytest.fail, **options)


def test_a_note_that_holds_at_only_some_points_says_where(cell, notes_with):
    keys = {"devices__sf": [7, "adr"], "devices__count": [5, 6], "receivers": ["noncoherent"]}
    results = netsim.sweep(cell(**keys), seeds=1, workers=1)
    (unsettled,), (ideal,) = (notes_with(results, words) for words in ("not settled", "ideal"))
    assert unsettled.startswith("With devices.sf = adr: The run had not settled")
    assert ideal.startswith("With ideal synchronisation")


@pytest.mark.parametrize(("without", "noted"), [(["a", "b"], True), ([["a"], ["b"]], False)])
def test_a_plain_list_of_gateways_is_not_taken_for_an_axis(cell, notes_with, without, noted):
    sites = [{"name": name, "x_m": 10 * place, "y_m": 0} for place, name in enumerate("abc")]
    scenario = cell(gateways__sites=sites, gateways__without=without, duration_s=10)
    results = netsim.sweep(scenario, seeds=1, workers=1)
    assert bool(notes_with(results, "To leave out each in turn")) == noted
