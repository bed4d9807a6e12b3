"""Export a slice of a table as CSV, for MATLAB and spreadsheets."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import phymodel
from phymodel.runtime.files import atomic_path, refuse_overwrite

FORMAT_VERSION = 1
MAX_ROWS = 1_000_000  # A spreadsheet opens no more than about this.

# The lookups take arrays for these axes. For each value of the others, they are called anew.
_BROADCAST = ("phase_std_rad", "n_symbols", "phy_bytes", "n_interfered", "sir_db", "snr_db")


def export(folder: Path, table: Path | None, axes: dict[str, Any], overwrite: bool) -> Path:
    """Write a row for each combination of `axes`: to `per.csv` for packets, else to `fer.csv`."""
    coded = "phy_bytes" in axes
    if coded and "n_symbols" in axes:
        raise ValueError("give --phy-bytes for packets or --n-symbols for frames, not both")
    if "coding_rate" in axes and not coded:
        raise ValueError("--coding-rate needs --phy-bytes")
    path = folder / ("per.csv" if coded else "fer.csv")
    refuse_overwrite(path, overwrite=overwrite, inputs=[table] if table else [])
    tables = phymodel.load_tables(table)
    table_axes = tables.info["axes"]
    choices = {
        "sf": axes.get("sf", [7] if 7 in table_axes["sf"] else table_axes["sf"][:1]),
        "receiver": axes.get("receiver", table_axes["receiver"]),
        "lambda_cfo": axes.get("lambda_cfo", table_axes["lambda_cfo"][-1:]),
    }
    if coded:
        choices["coding_rate"] = axes.get("coding_rate", ["4/5"])
    slices = []
    for values in itertools.product(*choices.values()):
        fixed = dict(zip(choices, values, strict=True))
        nodes = {
            "phase_std_rad": table_axes["phase_std_rad"][:1],
            "phy_bytes" if coded else "n_symbols": [max(20, *axes.get("n_interfered", [0]))],
            "n_interfered": [math.nan],  # This stands for all of the frame's symbols.
            "sir_db": table_axes["sir_db"],
            "snr_db": table_axes.get(f"snr_db at SF{fixed['sf']}", [0.0]),
        }
        nodes |= {name: axes[name] for name in _BROADCAST if name in axes}
        if fixed["receiver"] == "noncoherent" and len(choices["receiver"]) > 1:
            nodes["phase_std_rad"] = [0.0]
        slices.append((fixed, nodes))
    rows = sum(math.prod(map(len, nodes.values())) for _, nodes in slices)
    if rows > MAX_ROWS:
        raise ValueError(f"this slice has {rows:,} rows; the limit is {MAX_ROWS:,}")

    frame = pd.concat([_rows(tables, fixed, nodes) for fixed, nodes in slices])
    frame = frame.assign(tables=f"id-{tables.identity}", format_version=FORMAT_VERSION)
    with atomic_path(path) as temporary:
        frame.to_csv(temporary, index=False, float_format="%.9g")
    return path


def _rows(tables: phymodel.Tables, fixed: dict[str, Any], nodes: dict[str, Any]) -> pd.DataFrame:
    """Look up every combination of the `nodes`, with the `fixed` arguments."""
    mesh = np.meshgrid(*nodes.values(), indexing="ij")
    columns = {name: axis.ravel() for name, axis in zip(nodes, mesh, strict=True)}
    coded = "phy_bytes" in columns
    if coded:
        packet = {"sf": fixed["sf"], "coding_rate": fixed["coding_rate"]}
        columns["n_symbols"] = phymodel.payload_symbols(phy_bytes=columns["phy_bytes"], **packet)
    if np.isnan(columns["n_interfered"]).any():
        columns["n_interfered"] = columns["n_symbols"]
    rows = {**fixed, **columns}
    rate = {"per": _per(tables, **rows)} if coded else {"fer": tables.fer(**rows)}
    return pd.DataFrame(rows | rate)


def _per(tables: phymodel.Tables, n_symbols: Any, n_interfered: Any, **packet: Any) -> Any:
    """Look up the loss of packets whose last `n_interfered` symbols one interferer covers."""
    if ((n_interfered < 0) | (n_interfered > n_symbols)).any():
        raise ValueError(f"n_interfered must be 0 to the packet's {n_symbols.min()} symbols")
    offsets = np.arange(n_symbols.size + 1)
    return tables.per_batch(
        **packet, offsets=offsets, start=n_symbols - n_interfered, end=n_symbols
    )
