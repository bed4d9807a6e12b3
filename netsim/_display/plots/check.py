"""A fit's two tests of itself, the check and the replay: its delivery against the log's."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from netsim._display.plots.panels import Chart, Panel, empty_chart, figure_of, in_hundredths

_HEIGHT_IN = 4.3
_EQUAL_LINE: Any = {"color": "0.7", "linewidth": 1}


def draw_check(check: pd.DataFrame) -> Figure:
    """The delivery in the log's later half, against what a fit to its earlier half predicts."""
    return _against_the_log(
        check.rename(columns={"predicted": "modelled"}),
        title="Check: the share of frames delivered",
        x_label="predicted from the log's earlier half",
        y_label="measured in the log's later half",
        gateway_label="a device at one gateway",
    )


def draw_replay(replay: pd.DataFrame) -> Figure:
    """The delivery of each device and gateway in the log, against that in the fitted scenario."""
    rows = replay[(replay["device"] != "") | (replay["gateway"] != "")]
    return _against_the_log(
        rows.rename(columns={"replayed": "modelled"}),
        title="Replay: the share of frames delivered",
        x_label="in the scenario",
        y_label="in the log",
        gateway_label="a gateway",
    )


def _against_the_log(
    rows: pd.DataFrame, *, title: str, x_label: str, y_label: str, gateway_label: str
) -> Figure:
    """The column `measured` against `modelled`, with a ring around each row that is a `miss`.

    `gateway_label` is the legend's name for the rows that name a gateway.
    """
    if rows.empty:
        return figure_of(Panel([title], [empty_chart("Too few frames to check")]))
    size_pt = np.clip(60 / np.sqrt(len(rows)), 2, 6)
    dots: Any = {"markersize": size_pt, "alpha": 0.7, "markeredgewidth": 0}
    rings: Any = {"markersize": 2 * size_pt, "markerfacecolor": "none"}
    kinds = [
        (gateway_label, rows[rows["gateway"] != ""], dots | {"marker": "o", "color": "#0072B2"}),
        ("a device", rows[rows["gateway"] == ""], dots | {"marker": "D", "color": "#D55E00"}),
    ]
    if "miss" in rows and rows["miss"].any():
        kinds.append(("a miss", rows[rows["miss"]], rings | {"marker": "o", "color": "black"}))

    def draw_points(axes: Axes) -> None:
        axes.axline((0, 0), slope=1, zorder=0, **_EQUAL_LINE)
        for _, points, style in kinds:
            axes.plot(points["modelled"], points["measured"], linestyle="", **style)
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal")
        axes.set(xlabel=x_label, ylabel=y_label)
        axes.xaxis.set_major_formatter(in_hundredths())
        axes.yaxis.set_major_formatter(in_hundredths())

    legend: list[Artist] = [
        Line2D([], [], linestyle="", label=label, **style | {"markersize": 7})
        for label, _, style in kinds
    ]
    legend.append(Line2D([], [], label="exact agreement", **_EQUAL_LINE))
    return figure_of(Panel([title], [Chart(draw_points, _HEIGHT_IN)], legend))
