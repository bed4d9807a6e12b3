"""The plots of each kind of results."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from netsim._display.numbers import PERCENT, cell, percent
from netsim._display.panels import colours_of, draw_means, new_figure, panels, shortened
from netsim._display.text import cause_name, loss_rows
from netsim._results.contents import MAKER, CapacityContents, Contents, RunContents, SweepContents
from netsim._results.tables import LOSS_COLUMNS, loss_columns

_MAX_BARS = 48
_MAX_PAIRS = 6
_CAUSE_COLOURS = dict(
    zip(
        LOSS_COLUMNS,
        ("#999999", "#CC79A7", "#E69F00", "#56B4E9", "#D55E00", "#009E73"),
        strict=True,
    )
)
_STYLE: Any = {
    "text.parse_math": False,  # A $ in a user's name stays a $.
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.edgecolor": "none",
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": MAKER,  # With no date either, equal results give equal files.
}
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": MAKER},
    "pdf": {"Creator": MAKER, "CreationDate": None},
    "svg": {"Creator": MAKER, "Date": None},
}


def draw(results: Contents) -> dict[str, Figure]:
    with mpl.rc_context(_STYLE):
        figures = dict(_figures(results))
        if len(rows := loss_rows(results)):
            figures["losses"] = _losses(rows, results.metadata.get("keys", []))
        return figures


def write_plot(path: Path, figure: Figure) -> None:
    path.write_bytes(encoded(figure, path.suffix[1:]))


def encoded(figure: Figure, form: str) -> bytes:
    """As "png", "pdf" or "svg"."""
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE):
        figure.savefig(buffer, format=form, metadata=_METADATA[form])
    return buffer.getvalue()


def _figures(results: Contents) -> Iterator[tuple[str, Figure]]:
    keys = results.metadata.get("keys", [])
    if isinstance(results, RunContents):
        yield "map", _map(results)
    elif isinstance(results, SweepContents):
        yield "delivery", _against_keys(results.summary, keys, "pdr", "delivery ratio")
        if len(results.differences):
            yield "differences", _differences(results.differences, keys)
    elif isinstance(results, CapacityContents):
        if len(results.curve):
            yield "capacity", _capacity(results)
        summary = results.summary
        gains = summary[summary["receiver"] != summary["baseline"]]
        if keys and gains["gain"].notna().any():
            label = f"capacity over {gains['baseline'].iloc[0]}"
            yield "gain", _against_keys(gains, keys, "gain", label, level=1)


def _map(results: RunContents) -> Figure:
    figure, maps = panels(results.devices, ["receiver"], (4.8, 4.6))
    lowest = min(math.floor(10 * np.nan_to_num(results.devices["pdr"].quantile(0.02))) / 10, 0.9)
    for devices, axes, _ in maps:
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
        axes.set(
            title=f"{receiver}: {cell(ratio, PERCENT)} delivered",
            xlabel="km east",
            ylabel="km north",
        )
        axes.set_aspect("equal")
    _make_square(maps[0].axes)
    figure.set_layout_engine("compressed")
    figure.colorbar(
        drawn,
        ax=[panel.axes for panel in maps],
        label="delivery ratio (triangles are gateways)",
        extend="min" if lowest else "neither",
        shrink=0.8,
    )
    return figure


def _make_square(axes: Axes) -> None:
    """Or devices along a road would leave a sliver of a map."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    ends = limits.mean(axis=1, keepdims=True) + np.ptp(limits, axis=1).max() * np.array([-0.5, 0.5])
    axes.set(xlim=tuple(ends[0]), ylim=tuple(ends[1]))


def _pooled(devices: pd.DataFrame) -> Any:
    sent, delivered = devices["sent"].to_numpy(), devices["delivered"].to_numpy()
    return lambda rows: delivered[rows].sum() / (sent[rows].sum() or math.nan)


def _losses(rows: pd.DataFrame, keys: list[str]) -> Figure:
    shown = rows.head(_MAX_BARS)
    figure = new_figure(8, 1.9 + 0.28 * len(shown))
    axes = figure.subplots()
    left = np.zeros(len(shown))
    for column in loss_columns(shown):
        shares = (shown[column] / shown["sent"]).fillna(0).to_numpy()
        label, colour = cause_name(column), _CAUSE_COLOURS[column]
        axes.barh(range(len(shown)), shares, left=left, color=colour, label=label)
        left = left + shares
    names = shown[[*keys, "receiver"]].astype(str).agg(", ".join, axis=1).map(shortened)
    if "count" in shown:
        names += shown["count"].map(" at {:,} devices".format)
    axes.set_yticks(range(len(shown)), names)
    axes.set(xlim=(0, max(1.05 * left.max(), 0.01)), ylim=(len(shown) - 0.5, -0.5))
    axes.set_xlabel("share of messages lost")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    cut = f" (the first {len(shown)} of {len(rows)})" if len(shown) < len(rows) else ""
    axes.set_title(shortened(f"Loss causes by {', '.join([*keys, 'receiver'])}") + cut)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9)
    return figure


def _differences(pairs: pd.DataFrame, keys: list[str]) -> Figure:
    """A line for each pair of receivers, or if those are many, for each pair with the first."""
    named = pairs.assign(receiver=pairs["receiver"] + " − " + pairs["baseline"])
    if named["receiver"].nunique() > _MAX_PAIRS:
        named = named[pairs["receiver"] == pairs["receiver"].iloc[0]]
    return _against_keys(named, keys, "difference", "difference in delivery ratio", level=0)


def _against_keys(
    rows: pd.DataFrame, keys: list[str], name: str, label: str, level: float | None = None
) -> Figure:
    """The key with the most values runs along x; the others make panels."""
    across = max(keys, key=lambda key: rows[key].nunique(), default="receiver")
    others = [key for key in keys if key != across]
    figure, parts = panels(rows, others, (5.2, 3.8), unsent=name == "pdr")
    numeric = rows[across].dtype.kind in "if"
    colours = colours_of(rows["receiver"])
    for panel in parts:
        axes, lines = panel.axes, []
        for receiver, line in panel.rows.groupby("receiver", sort=False):
            line = line.sort_values(across) if numeric else line
            x = line[across] if numeric else line[across].astype(str).map(shortened)
            x = x if keys else x.str.replace(" − ", "\n− ")
            lines.append(
                draw_means(panel, x, line, name, colours[receiver], "o-" if numeric else "o")
            )
        if level is not None:
            axes.axhline(level, color="grey", linewidth=0.8)
        panel.label(across, label)
        axes.grid(alpha=0.3)
        if keys:
            axes.legend(lines, panel.rows["receiver"].unique())
        if not numeric:
            _spread_names(panel.strip or axes, rows[across].astype(str).unique())
    places = rows.loc[rows[name].notna(), across]
    if numeric and places.max() >= 50 * places.min() > 0:
        _log_x(parts[0].axes)
    elif places.dtype.kind == "i":
        parts[0].axes.locator_params("x", integer=True)
    return figure


def _spread_names(axes: Axes, names: Any) -> None:
    axes.set_xlim(-0.5, len(names) - 0.5)
    if len(names) * max(map(len, names)) > 60:
        axes.tick_params("x", labelrotation=90 if len(names) > 4 else 20, labelsize="small")


def _capacity(results: CapacityContents) -> Figure:
    keys, target = results.metadata["keys"], results.metadata["options"]["target"]
    curve, colours = results.curve, colours_of(results.summary["receiver"])
    figure, parts = panels(curve, keys, (5.2, 3.8) if keys else (7, 4.4), unsent=True)
    for panel in parts:
        rows, axes, _ = panel
        answers = results.summary[(results.summary[keys] == rows[keys].iloc[0]).all(axis=1)]
        lines, labels = [], []
        for receiver, line in rows.groupby("receiver", sort=False):
            lines.append(draw_means(panel, line["count"], line, "pdr", colours[receiver], "o-"))
            found = answers.set_index("receiver")["capacity"][receiver]
            labels.append(
                receiver if math.isnan(found) else f"{receiver}: {found // 1:,.0f} devices"
            )
            axes.plot(
                found, target, "D", color=colours[receiver], markeredgecolor="white", zorder=3
            )
        axes.axhline(target, color="grey", linestyle="--", linewidth=0.8)
        panel.label("devices", "delivery ratio")
        axes.grid(alpha=0.3)
        axes.legend(lines, labels, title=f"Capacity at {percent(target)} delivery")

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


def _log_x(axes: Axes) -> None:
    axes.set_xscale("log")
    if axes.dataLim.x1 < 1000 * axes.dataLim.minposx:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
