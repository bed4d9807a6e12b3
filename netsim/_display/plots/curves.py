"""The curves of a sweep or a capacity search."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from netsim._display.numbers import WHOLE, cell, percent
from netsim._display.plots.panels import colours_of, draw_means, panels, say_why_empty, shortened
from netsim._display.tables import capacity_cell
from netsim._results.contents import CapacityContents

_MAX_PAIRS = 6
_LEGEND_INCHES = 2.4


def against_keys(
    rows: pd.DataFrame, keys: list[str], name: str, label: str, level: float | None = None
) -> Figure:
    """The key with the most values runs along x; the others make panels."""
    across = max(keys, key=lambda key: rows[key].nunique(), default="receiver")
    others = [key for key in keys if key != across]
    figure, parts = panels(rows, others, (5.2, 3.8), unsent=name == "pdr")
    if rows[name].isna().all():
        for panel in parts:
            panel.label(across, label)
            say_why_empty(panel.axes, "No message was sent")
        return figure
    numeric = rows[across].dtype.kind in "if"
    colours = colours_of(rows["receiver"])
    for panel in parts:
        axes = panel.axes
        for receiver, line in panel.rows.groupby("receiver", sort=False):
            line = line.sort_values(across) if numeric else line
            x = line[across] if numeric else line[across].astype(str).map(shortened)
            x = x if keys else x.str.replace(" − ", "\n− ")
            draw_means(panel, x, line, name, colours[receiver], "o-" if numeric else "o")
        if level is not None:
            axes.axhline(level, color="grey", linewidth=0.8)
        panel.label(across, label)
        axes.grid(alpha=0.3)
        if not numeric:
            _spread_names(panel.strip or axes, rows[across].astype(str).unique())
    if keys:
        figure.set_figwidth(figure.get_figwidth() + _LEGEND_INCHES)
        top_right = max(parts, key=lambda panel: panel.axes.get_position().x1)
        _legend(top_right.axes, colours, {one: one for one in colours})
    if name == "pdr" and rows[name].max() == 0:
        parts[0].axes.set_ylim(-0.02, 1.02)  # By itself it would centre on 0.
    places = rows.loc[rows[name].notna(), across]
    if numeric and places.max() >= 50 * places.min() > 0:
        _log_x(parts[0].axes)
    elif places.dtype.kind == "i":
        parts[0].axes.locator_params("x", integer=True)
    return figure


def differences(pairs: pd.DataFrame, keys: list[str]) -> Figure:
    """A line for each pair of receivers, or if those are many, for each pair with the first."""
    named = pairs.assign(receiver=pairs["receiver"] + " − " + pairs["baseline"])
    if named["receiver"].nunique() > _MAX_PAIRS:
        named = named[pairs["receiver"] == pairs["receiver"].iloc[0]]
    return against_keys(named, keys, "difference", "difference in delivery ratio", level=0)


def capacity_curves(results: CapacityContents) -> Figure:
    keys, target = results.metadata["keys"], results.metadata["options"]["target"]
    curve, colours = results.curve, colours_of(results.summary["receiver"])
    width, height = (5.2, 3.8) if keys else (7, 4.4)
    figure, parts = panels(curve, keys, (width + _LEGEND_INCHES, height), unsent=True)
    for panel in parts:
        rows, axes, _ = panel
        answers = results.summary[(results.summary[keys] == rows[keys].iloc[0]).all(axis=1)]
        labels = {}
        for receiver, line in rows.groupby("receiver", sort=False):
            draw_means(panel, line["count"], line, "pdr", colours[receiver], "o-")
            answer = answers.set_index("receiver").loc[receiver]
            labels[receiver] = f"{receiver}: {_capacity_label(answer)}"
            style: Any = {"color": colours[receiver], "markeredgecolor": "white", "zorder": 3}
            axes.plot(answer["capacity"], target, "D", **style)
        axes.axhline(target, color="grey", linestyle="--", linewidth=0.8)
        panel.label("devices", "delivery ratio")
        axes.grid(alpha=0.3)
        title = f"Capacity at {percent(target)} delivery"
        _legend(axes, colours, labels, title)

    shown, axes = pd.concat(panel.rows for panel in parts), parts[0].axes
    floor = max(shown["pdr"].min(), target - 3 * max(1 - target, 0.02), 0)
    axes.set_ylim(min(floor, target) - 0.01, 1.002)
    widest = shown.loc[shown["pdr"] >= floor, "count"].max()
    right = 1.05 * np.fmin(1.5 * widest, shown["count"].max())
    if results.summary["capacity"].max() >= 10 * results.summary["capacity"].min():
        _log_x(axes)
        axes.set_xlim(shown["count"].min() / 1.2, right)
    else:
        axes.set_xlim(0, right)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    return figure


def _capacity_label(answer: Any) -> str:
    if answer["status"] == "found":
        return f"{cell(answer['capacity'], WHOLE)} devices"
    return capacity_cell(answer)


def _spread_names(axes: Axes, names: Any) -> None:
    axes.set_xlim(-0.5, len(names) - 0.5)
    if len(names) * max(map(len, names)) > 60:
        axes.tick_params("x", labelrotation=90 if len(names) > 4 else 20, labelsize="small")


def _legend(axes: Axes, colours: dict[str, str], labels: dict[str, str], title: str = "") -> None:
    """Swatches beside the axes, where they neither hide data nor pass for it."""
    swatches = [Patch(color=colours[name]) for name in labels]
    beside: Any = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    axes.legend(swatches, labels.values(), handlelength=0.8, title=title, **beside)


def _log_x(axes: Axes) -> None:
    axes.set_xscale("log")
    if axes.dataLim.x1 < 1000 * axes.dataLim.minposx:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
