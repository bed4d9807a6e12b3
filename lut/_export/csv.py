"""A slice of a table as CSV, for MATLAB and spreadsheets."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import phymodel
from phymodel.runtime.files import atomic_path, refuse_overwrite

FORMAT_VERSION = 1
MAX_ROWS = 1_000_000  # what a spreadsheet opens

_BROADCAST = ("phase_std_rad", "n_symbols", "n_interfered", "sir_db", "snr_db")


def export(folder: Path, tables: phymodel.Tables, axes: dict[str, Any], overwrite: bool) -> Path:
    """Write `fer.csv`, a row for each combination of `axes` that makes sense."""
    path = folder / "fer.csv"
    refuse_overwrite(path, overwrite=overwrite)
    held = tables.info["axes"]
    slices = []
    for sf, receiver, cfo in itertools.product(
        axes.get("sf", held["sf"][:1]),
        axes.get("receiver", held["receiver"]),
        axes.get("lambda_cfo", held["lambda_cfo"][-1:]),
    ):
        nodes = {
            "phase_std_rad": held["phase_std_rad"][:1],
            "n_symbols": [max(20, *axes.get("n_interfered", [0]))],
            "n_interfered": [math.nan],
            "sir_db": held["sir_db"],
            "snr_db": held.get(f"snr_db at SF{sf}", [0.0]),
        }
        nodes |= {name: axes[name] for name in _BROADCAST if name in axes}
        if receiver == "noncoherent" and len(axes.get("receiver", held["receiver"])) > 1:
            nodes["phase_std_rad"] = [0.0]
        slices.append(({"sf": sf, "receiver": receiver, "lambda_cfo": cfo}, nodes))
    rows = sum(math.prod(map(len, nodes.values())) for _, nodes in slices)
    if rows > MAX_ROWS:
        raise ValueError(f"this slice has {rows:,} rows; the limit is {MAX_ROWS:,}")

    frame = pd.concat([_rows(tables, fixed, nodes) for fixed, nodes in slices])
    frame = frame.assign(tables=f"id-{tables.identity}", format_version=FORMAT_VERSION)
    with atomic_path(path) as temporary:
        frame.to_csv(temporary, index=False, float_format="%.9g")
    return path


def _rows(tables: phymodel.Tables, fixed: dict[str, Any], nodes: dict[str, Any]) -> pd.DataFrame:
    mesh = np.meshgrid(*nodes.values(), indexing="ij")
    columns = {name: axis.ravel() for name, axis in zip(nodes, mesh, strict=True)}
    if np.isnan(columns["n_interfered"]).any():
        columns["n_interfered"] = columns["n_symbols"]
    return pd.DataFrame({**fixed, **columns, "fer": tables.fer(**fixed, **columns)})
