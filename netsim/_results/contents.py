"""What results of the three kinds hold. `Results` adds what users do with them."""

from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

MAKER = "netsim, of phymodel"
"""Each plot names its maker, which tells it from a user's file of the same name."""


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    metadata: dict[str, Any]
    summary: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class RunContents(Contents):
    devices: pd.DataFrame
    gateways: pd.DataFrame
    sfs: pd.DataFrame
    groups: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class SweepContents(Contents):
    runs: pd.DataFrame
    differences: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class CapacityContents(Contents):
    curve: pd.DataFrame
    runs: pd.DataFrame


KINDS: dict[str, type[Contents]] = {
    "run": RunContents,
    "sweep": SweepContents,
    "capacity": CapacityContents,
}


def table_names(kind: type[Contents]) -> list[str]:
    return [field.name for field in fields(kind) if field.name != "metadata"]


def plot_names(kind: type[Contents]) -> tuple[str, ...]:
    if issubclass(kind, SweepContents):
        return "delivery", "differences", "losses"
    if issubclass(kind, CapacityContents):
        return "capacity", "gain", "losses"
    return "map", "gateway_shares", "losses"
