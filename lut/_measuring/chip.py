"""Fit the SX1301's offsets: each moves one of our thresholds onto the measured one."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

import phymodel
from phymodel._internals import LORAWAN_PREAMBLE_SYMBOLS, Floats, noise_dbm, read_rows
from phymodel.gateway import Reception, Stage
from phymodel.runtime.files import atomic_path

# The data sheet's sensitivity is for 10% of 32-byte packets. Eigner lost 1% of 20-byte packets to
# a second one that starts anywhere within them. Neither gives a rate, nor Eigner an SNR.
_SHEET_LOSS, _SHEET_BYTES, _NOISE_FIGURE_DB = 0.1, 32, 6.0
_PAIR_LOSS, _PAIR_BYTES, _PAIR_SNR_DB = 0.01, 20, 20.0
_DELAYS = 400


def sensitivity_dbm(reception: Reception, sf: int) -> float:
    """The level at which a receiver meets the data sheet's test."""
    lone = {"sf": sf, "phy_bytes": _SHEET_BYTES, "offsets": [0, 0], "start": [], "end": []}

    def excess(snr_db: float) -> float:
        return _lost(reception, **lone, sir_db=[], snr_db=snr_db)[0] - _SHEET_LOSS

    return optimize.brentq(excess, -35, 5, xtol=1e-3) + noise_dbm(125e3, _NOISE_FIGURE_DB)


def threshold_db(reception: Reception, sf: int, other_sf: int) -> float:
    """The SIR at which it meets Eigner's test. Takeovers need an SIR under 0, and are left out."""
    symbols = phymodel.payload_symbols(sf=[sf, other_sf], phy_bytes=_PAIR_BYTES)
    own, other = symbols + LORAWAN_PREAMBLE_SYMBOLS
    start = (np.arange(_DELAYS) + 0.5) / _DELAYS * own - LORAWAN_PREAMBLE_SYMBOLS
    pairs: dict[str, Any] = {"sf": sf, "phy_bytes": _PAIR_BYTES, "snr_db": _PAIR_SNR_DB}
    pairs |= {"offsets": np.arange(_DELAYS + 1), "preamble_symbols": LORAWAN_PREAMBLE_SYMBOLS}
    pairs |= {
        "start": start,
        "end": start + other * 2.0 ** (other_sf - sf),
        "interferer_sf": other_sf,
    }

    def excess(sir_db: float) -> float:
        return _lost(reception, **pairs, sir_db=sir_db).mean() - _PAIR_LOSS

    return float(optimize.brentq(excess, -45, 15, xtol=1e-3))


def write_offsets(path: Path, tables: phymodel.Tables) -> None:
    """The shipped measurements, with their offsets fitted anew."""
    plain = Reception(receiver="noncoherent", synchronisation="single", tables=tables)
    rows = read_rows()
    for row in rows:
        sf, other = int(row["sf"]), row["interferer_sf"]
        ours = threshold_db(plain, sf, int(other)) if other else sensitivity_dbm(plain, sf)
        row["offset_db"] = f"{ours - float(row['measured']):.2f}"
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def _lost(reception: Reception, **batch: Any) -> Floats:
    missed, lost = (reception.loss_chances(s, **batch) for s in (Stage.PREAMBLE, Stage.FRAME))
    return missed + (1 - missed) * lost
