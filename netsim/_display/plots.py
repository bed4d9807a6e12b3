"""The plots of each kind of results."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter, StrMethodFormatter

from netsim._display.text import loss_rows, point_name
from netsim._results.contents import CapacityContents, Contents, RunContents, SweepContents
from netsim._results.tables import loss_columns

_MAX_PANELS = 12
_MAX_BARS = 48
_MAX_LABEL = 70
# Okabe and Ito's colours, which stay apart for the colour-blind.
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_RECEIVERS = (
    "coherent",
    "noncoherent",
    "capture",
    "aloha",
    "energy_goursaud",
    "energy_croce",
    "sx1301",
)
_CAUSE_COLOURS = ("#999999", "#CC79A7", "#E69F00", "#56B4E9", "#D55E00", "#009E73")
_STYLE: Any = {
    "text.parse_math": False,  # A $ in a user's name stays a $.
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
}


def draw(results: Contents) -> dict[str, Figure]:
    with mpl.rc_context(_STYLE):
        figures = dict(_figures(results))
        if len(rows := loss_rows(results)):
            figures["losses"] = _losses(rows, results.metadata.get("keys", []))
        return figures


def _figures(results: Contents) -> Iterator[tuple[str, Figure]]:
    keys = results.metadata.get("keys", [])
    if isinstance(results, RunContents):
        yield "map", _map(results)
    elif isinstance(results, SweepContents):
        yield "delivery", _against_keys(results.summary, keys, "pdr", "delivery ratio")
        if len(pairs := results.differences):
            first = pairs[pairs["receiver"] == pairs["receiver"].iloc[0]]
            label = f"delivery ratio: {first['receiver'].iloc[0]} minus each"
            lines = first.assign(receiver=first["baseline"])
            yield "differences", _against_keys(lines, keys, "difference", label, level=0)
    elif isinstance(results, CapacityContents):
        if len(results.curve):
            yield "capacity", _capacity(results)
        summary = results.summary
        gains = summary[summary["receiver"] != summary["baseline"]]
        if keys and gains["gain"].notna().any():
            label = f"capacity over {gains['baseline'].iloc[0]}"
            yield "gain", _against_keys(gains, keys, "gain", label, level=1)


def _map(results: RunContents) -> Figure:
    figure, panels = _panels(results.devices, ["receiver"], (4.8, 4.6))
    lowest = min(math.floor(10 * np.nan_to_num(results.devices["pdr"].quantile(0.02))) / 10, 0.9)
    for axes, devices in panels:
        receiver = devices["receiver"].iloc[0]
        gateways = results.gateways[results.gateways["receiver"] == receiver]
        east_km, north_km = devices["x_m"] / 1e3, devices["y_m"] / 1e3
        drawn: Any
        shading: Any = {"cmap": "viridis", "vmin": lowest, "vmax": 1}
        if len(devices) > 3000:
            # Each cell's deliveries over its messages: one device's few say little.
            drawn = axes.hexbin(
                east_km,
                north_km,
                C=np.arange(len(devices)),
                reduce_C_function=_pooled(devices),
                gridsize=min(int(math.sqrt(len(devices) / 8)), 60),
                linewidths=0.2,
                **shading,
            )
        else:
            drawn = axes.scatter(east_km, north_km, c=devices["pdr"], s=14, linewidths=0, **shading)
        size = 70 if len(gateways) < 20 else 18
        axes.scatter(
            gateways["x_m"] / 1e3, gateways["y_m"] / 1e3, size, "red", marker="^",
            edgecolors="white", linewidths=0.5,
        )  # fmt: skip
        ratio = results.summary.set_index("receiver")["pdr"][receiver]
        axes.set(title=f"{receiver}: {ratio:.1%} delivered", xlabel="km east", ylabel="km north")
        axes.set_aspect("equal", adjustable="datalim")
    figure.colorbar(
        drawn,
        ax=[axes for axes, _ in panels],
        label="delivery ratio (triangles are gateways)",
        extend="min" if lowest else "neither",
        shrink=0.8,
    )
    return figure


def _pooled(devices: pd.DataFrame) -> Any:
    sent, delivered = devices["sent"].to_numpy(), devices["delivered"].to_numpy()
    return lambda rows: delivered[rows].sum() / (sent[rows].sum() or math.nan)


def _losses(rows: pd.DataFrame, keys: list[str]) -> Figure:
    shown = rows.head(_MAX_BARS)
    figure = _figure(8, 1.9 + 0.28 * len(shown))
    axes = figure.subplots()
    left = np.zeros(len(shown))
    for column, colour in zip(loss_columns(shown), _CAUSE_COLOURS, strict=False):
        shares = (shown[column] / shown["sent"]).fillna(0).to_numpy()
        label = column.removeprefix("lost_").replace("_", " ")
        axes.barh(range(len(shown)), shares, left=left, color=colour, label=label)
        left = left + shares
    names = shown[[*keys, "receiver"]].astype(str).agg(", ".join, axis=1).map(_shortened)
    if "count" in shown:
        names += shown["count"].map(" at {:,} devices".format)
    axes.set_yticks(range(len(shown)), names)
    axes.set(xlim=(0, max(1.05 * left.max(), 0.01)), ylim=(len(shown) - 0.5, -0.5))
    axes.set_xlabel("share of messages lost")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    cut = f" (the first {len(shown)} of {len(rows)})" if len(shown) < len(rows) else ""
    axes.set_title(_shortened(f"Loss causes by {', '.join([*keys, 'receiver'])}") + cut)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9)
    return figure


def _against_keys(
    rows: pd.DataFrame, keys: list[str], name: str, label: str, level: float | None = None
) -> Figure:
    """The key with the most values runs along x; the others make panels."""
    across = max(keys, key=lambda key: rows[key].nunique(), default="receiver")
    figure, panels = _panels(rows, [key for key in keys if key != across], (5.2, 3.8))
    numeric = rows[across].dtype.kind in "if"
    colours = _colours(rows)
    for axes, part in panels:
        lines = []
        for receiver, line in part.groupby("receiver", sort=False):
            line = line.sort_values(across) if numeric else line
            x = line[across] if numeric else line[across].astype(str).map(_shortened)
            lines.append(_line(axes, x, line, name, colours[receiver], joined=numeric))
        if level is not None:
            axes.axhline(level, color="grey", linewidth=0.8)
        places = part.loc[part[name].notna(), across]
        if numeric and places.max() >= 50 * places.min() > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.set(xlabel=across, ylabel=label)
        axes.grid(alpha=0.3)
        axes.legend(lines, part["receiver"].unique())
    return figure


def _capacity(results: CapacityContents) -> Figure:
    keys, target = results.metadata["keys"], results.metadata["options"]["target"]
    figure, panels = _panels(results.curve, keys, (5.2, 3.8) if keys else (7, 4.4))
    colours = _colours(results.summary)
    for axes, part in panels:
        answers = results.summary[(results.summary[keys] == part[keys].iloc[0]).all(axis=1)]
        lines, labels = [], []
        for receiver, line in part.groupby("receiver", sort=False):
            lines.append(_line(axes, line["count"], line, "pdr", colours[receiver], joined=True))
            found = answers.set_index("receiver")["capacity"][receiver]
            labels.append(
                receiver if math.isnan(found) else f"{receiver}: {found // 1:,.0f} devices"
            )
            axes.plot(
                found, target, "D", color=colours[receiver], markeredgecolor="white", zorder=3
            )
        axes.axhline(target, color="grey", linestyle="--", linewidth=0.8)
        floor = max(part["pdr"].min(), target - 3 * max(1 - target, 0.02), 0)
        axes.set(xlabel="devices", ylabel="delivery ratio", ylim=(min(floor, target) - 0.01, 1.002))
        widest = part.loc[part["pdr"] >= floor, "count"].max()
        axes.set_xlim(0, 1.05 * np.fmin(1.5 * widest, part["count"].max()))
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
        axes.grid(alpha=0.3)
        axes.legend(lines, labels, title=f"Capacity at {100 * target:g}% delivery")
    return figure


def _line(axes: Axes, x: Any, rows: pd.DataFrame, name: str, colour: str, joined: bool) -> Any:
    """Means with their 95% intervals."""
    errors = [(rows[name] - rows[f"{name}_low"]).abs(), (rows[f"{name}_high"] - rows[name]).abs()]
    form = "o-" if joined else "o"
    return axes.errorbar(x, rows[name], errors, fmt=form, color=colour, markersize=3, capsize=2)


def _panels(
    rows: pd.DataFrame, keys: list[str], size: tuple[float, float]
) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    """A panel for each combination of `keys`."""
    parts = [part for _, part in rows.groupby(keys, sort=False)] if keys else [rows]
    count = min(len(parts), _MAX_PANELS)
    columns = 2 if count == 4 else min(count, 3)
    lines = math.ceil(count / columns)
    figure = _figure(size[0] * columns + 0.8, size[1] * lines)
    panels = [(figure.add_subplot(lines, columns, n + 1), parts[n]) for n in range(count)]
    for axes, part in panels:
        axes.set_title("\n".join(_shortened(point_name(part.iloc[0], [key])) for key in keys))
    if count < len(parts):
        figure.suptitle(f"The first {count} of {len(parts)} panels")
    return figure, panels


def _figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=110, layout="constrained")


def _colours(rows: pd.DataFrame) -> dict[str, str]:
    """A built-in receiver has the same colour in every plot."""
    names = list(rows["receiver"].unique())
    fixed = {name: _PALETTE[place] for place, name in enumerate(_RECEIVERS) if name in names}
    spare = itertools.cycle(
        colour for colour in (*_PALETTE, "#999999") if colour not in fixed.values()
    )
    return {name: fixed.get(name) or next(spare) for name in names}


def _shortened(text: str) -> str:
    return text if len(text) <= _MAX_LABEL else f"{text[: _MAX_LABEL - 25]}…{text[-24:]}"
