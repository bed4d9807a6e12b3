"""What a fit found. This is stored in the network's file, so that a report can be made later."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Self

import pandas as pd

from netsim._inputs.measured.network import Network

_TABLES = ("replay", "check")
_CHECK_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Findings:
    """What `fit` found in a log, and how well the fitted network reproduces that log.

    A network of format 1 was stored without findings, and gives the defaults.

    Attributes:
        first_s, last_s: The Unix times of the log's first and last frames.
        arrived: The number of messages that some gateway logged.
        summary: A few sentences that describe the log and its links.
        skipped: For each reason to skip a record of the log, how many were skipped.
        alone: For each gateway, the number of frames that no other gateway logged.
        replay, check: The tables of these names in `Fit`. A stored check has no `device` and no
            `sent`.
        agrees: Whether the replay reproduces the log.
        verdict: The sentences that say whether it does.
        notes: The remarks on what was read, and on what the log cannot tell.
        reading: Those of the `notes` that are on what was read.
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
        """The verdict if the replay does not reproduce the log, and else nothing."""
        return [] if self.agrees else self.verdict

    def kept_in(self, network: Network) -> Network:
        """Return the network with these findings, and with their warnings first in its limits."""
        check = self.check[["gateway", "measured", "predicted", "past"]].round(_CHECK_DIGITS)
        about = vars(self) | {"replay": _as_json(self.replay), "check": _as_json(check)}
        return dataclasses.replace(network, about=about, limits=(*self.warnings, *network.limits))

    @classmethod
    def of(cls, network: Network) -> Self:
        """Return the findings that were stored in this network."""
        names = [one.name for one in dataclasses.fields(cls)]
        values = {name: network.about[name] for name in names if name in network.about}
        for name in _TABLES:
            values[name] = _from_json(values.get(name, {}))
        return cls(**values)


def _as_json(table: pd.DataFrame) -> dict[Any, Any]:
    """Return a list for each column. JSON has no NaN, so None takes its place."""
    return table.astype(object).where(table.notna(), None).to_dict("list")


def _from_json(columns: dict[str, list[Any]]) -> pd.DataFrame:
    """Undo `_as_json`."""
    return pd.DataFrame(columns).apply(lambda one: one.astype(float) if one.isna().any() else one)
