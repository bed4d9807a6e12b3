"""What a fit says of its log and of itself. It is kept in the network's file, for the report."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from netsim._inputs.measured.network import Network

_TABLES = ("replay", "check")
_CHECK_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Findings:
    """A network of format 1 has none of these, and gives the defaults.

    Attributes:
        first_s, last_s: The times of the log's first and last frames, since the epoch.
        arrived: The messages that some gateway logged.
        summary: The log and its links in a few sentences.
        skipped: What the log had beside uplinks, counted by reason.
        alone: By gateway, the frames that no other gateway logged.
        replay, check: As in `Fit`. A stored check has no `device` and no `sent`.
        agrees, verdict: Whether the replay reproduces the log, and the sentences that say so.
        notes: All others on what was read, and on what the log cannot tell.
        reading: Those of the notes that are on what was read.
    """

    first_s: float | None = None
    last_s: float | None = None
    arrived: int | None = None
    summary: str = ""
    skipped: dict[str, int] = field(default_factory=dict)
    alone: dict[str, int] = field(default_factory=dict)
    replay: pd.DataFrame = field(default_factory=pd.DataFrame)
    check: pd.DataFrame = field(default_factory=pd.DataFrame)
    agrees: bool = True
    verdict: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    reading: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        return [] if self.agrees else self.verdict

    def kept_in(self, network: Network) -> Network:
        """The network with these findings, and with their warnings first among its limits."""
        check = self.check[["gateway", "measured", "predicted", "past"]].round(_CHECK_DIGITS)
        about = vars(self) | {"replay": _as_json(self.replay), "check": _as_json(check)}
        return dataclasses.replace(network, about=about, limits=(*self.warnings, *network.limits))

    @classmethod
    def of(cls, network: Network) -> Self:
        about = network.about
        known = {one.name: about[one.name] for one in dataclasses.fields(cls) if one.name in about}
        return cls(**known | {name: _from_json(about.get(name, {})) for name in _TABLES})


def _as_json(table: pd.DataFrame) -> dict[Any, Any]:
    """A list for each column. JSON has no NaN, so that is null."""
    return table.astype(object).where(table.notna(), None).to_dict("list")


def _from_json(columns: dict[str, list[Any]]) -> pd.DataFrame:
    return pd.DataFrame(columns).apply(lambda one: one.astype(float) if one.isna().any() else one)
