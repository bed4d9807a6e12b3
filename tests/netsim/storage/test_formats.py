"""Results as they are saved, and as earlier releases saved them."""

import json
import shutil
import struct
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq
import pytest

import netsim
import phymodel

STORED = Path(__file__).parents[1] / "format_1"


def rewrite(path, **changes):
    table = pq.read_table(path)
    metadata = json.loads(table.schema.metadata[b"netsim"]) | changes
    pq.write_table(table.replace_schema_metadata({"netsim": json.dumps(metadata)}), path)


def change_a_pdr(path):
    """Its first copy in the file is the value itself; the later ones are the column's range."""
    pdr = struct.pack("<d", pd.read_parquet(path)["pdr"][0])
    path.write_bytes(path.read_bytes().replace(pdr, struct.pack("<d", 0.5), 1))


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
