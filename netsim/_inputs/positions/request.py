"""What a scenario says of how to read one of its lists."""

from collections.abc import Sequence
from typing import NamedTuple

from netsim._inputs.positions.columns import Columns


class Request(NamedTuple):
    """The keys of the scenario's `table`, such as "groups.meters".

    `flat` is whether the scenario's other lists are in plain metres.
    """

    table: str
    region: str
    encoding: str | None = None
    crs: str | None = None
    sheet: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    skip_unplaced: bool = False
    flat: bool = False
    within: tuple[tuple[str, float], ...] | None = None

    @property
    def kind(self) -> str:
        return "gateways" if self.table == "gateways" else "devices"

    def columns_of(self, headings: Sequence[str]) -> Columns:
        return Columns(headings, self.kind, dict(self.columns), self.crs)

    def is_header(self, headings: Sequence[str]) -> bool:
        return bool(self.columns_of(headings).pairs())
