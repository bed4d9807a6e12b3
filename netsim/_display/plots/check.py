"""A fit's check: what it predicted against what was measured."""

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from netsim._display.plots.panels import new_figure
from netsim._display.plots.style import STYLE


def draw_check(check: pd.DataFrame) -> Figure:
    """A fit's shares of the later frames."""
    with mpl.rc_context(STYLE):
        figure = new_figure(5.6, 6.2)
        axes, size = figure.subplots(), max(min(4000 / max(len(check), 1), 40), 3)
        axes.axline((0, 0), slope=1, color="0.8", zorder=0)
        for label, rows, marker, colour in (
            ("a device at one gateway", check[check["gateway"] != ""], "o", "#0072B2"),
            ("a device", check[check["gateway"] == ""], "D", "#D55E00"),
        ):
            points = rows["predicted"], rows["measured"], size, colour
            axes.scatter(*points, marker=marker, alpha=0.7, linewidths=0, label=label)
        axes.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect="equal")
        axes.set(xlabel="Predicted from the earlier half", ylabel="Measured in the later half")
        axes.set_title("Share of frames delivered" if len(check) else "Too few frames to check")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
        if len(check):
            figure.legend(loc="outside lower center", ncols=2, markerscale=(40 / size) ** 0.5)
        return figure
