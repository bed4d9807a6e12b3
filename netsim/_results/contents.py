"""The tables and plots that the results of a run, a sweep and a capacity search have.

These classes hold only the data, so that the code that shows and stores results can take them. The
public `Results` and its subclasses add the methods, and document the tables.
"""

from dataclasses import dataclass, fields
from typing import Any

import pandas as pd

MAKER = "netsim, of phymodel"
"""Each plot's file carries this text, which tells it from a user's file of the same name."""


@dataclass(frozen=True, eq=False, repr=False)
class ResultContents:
    metadata: dict[str, Any]
    summary: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class RunContents(ResultContents):
    devices: pd.DataFrame
    gateways: pd.DataFrame
    sfs: pd.DataFrame
    groups: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class SweepContents(ResultContents):
    runs: pd.DataFrame
    differences: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class CapacityContents(ResultContents):
    curve: pd.DataFrame
    runs: pd.DataFrame


KINDS: dict[str, type[ResultContents]] = {
    "run": RunContents,
    "sweep": SweepContents,
    "capacity": CapacityContents,
}
"""The class for each value of `kind` in the results' metadata."""


def table_names(kind: type[ResultContents]) -> list[str]:
    """Return the names of the tables of this kind of results, with "summary" first."""
    return [field.name for field in fields(kind) if field.name != "metadata"]


def plot_names(kind: type[ResultContents]) -> tuple[str, ...]:
    """Return the names of the plots that this kind of results may have."""
    if issubclass(kind, SweepContents):
        return "delivery", "differences", "losses"
    if issubclass(kind, CapacityContents):
        return "capacity", "gain", "losses"
    return "map", "gateway_shares", "losses"
