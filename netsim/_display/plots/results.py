"""Which plots each kind of results has."""

from collections.abc import Iterator

import matplotlib as mpl
from matplotlib.figure import Figure

from netsim._display.plots.curves import against_keys, capacity_curves, differences
from netsim._display.plots.losses import loss_bars
from netsim._display.plots.maps import delivery_map, share_bars
from netsim._display.plots.style import STYLE
from netsim._display.tables import has_places, loss_rows
from netsim._results.contents import CapacityContents, Contents, RunContents, SweepContents


def draw(results: Contents) -> dict[str, Figure]:
    with mpl.rc_context(STYLE):
        figures = dict(_figures(results))
        if len(rows := loss_rows(results)):
            figures["losses"] = loss_bars(rows, results.metadata.get("keys", []))
        return figures


def _figures(results: Contents) -> Iterator[tuple[str, Figure]]:
    keys = results.metadata.get("keys", [])
    if isinstance(results, RunContents):
        if has_places(results):
            yield "map", delivery_map(results)
        else:
            yield "gateway_shares", share_bars(results)
    elif isinstance(results, SweepContents):
        yield "delivery", against_keys(results.summary, keys, "pdr", "delivery ratio")
        if len(results.differences):
            yield "differences", differences(results.differences, keys)
    elif isinstance(results, CapacityContents):
        if len(results.curve):
            yield "capacity", capacity_curves(results)
        summary = results.summary
        gains = summary[summary["receiver"] != summary["baseline"]]
        if keys and gains["gain"].notna().any():
            label = f"capacity over {gains['baseline'].iloc[0]}"
            yield "gain", against_keys(gains, keys, "gain", label, level=1)
