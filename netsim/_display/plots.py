"""The plots of each kind of results."""

import io
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from netsim._display.maps import delivery_map, share_bars
from netsim._display.numbers import percent
from netsim._display.panels import colours_of, draw_means, new_figure, panels, shortened
from netsim._display.text import cause_name, has_places, loss_rows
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
    "legend.edgecolor": "0.6",
    "legend.framealpha": 1,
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


def draw_check(check: pd.DataFrame) -> Figure:
    """A fit's shares of the later frames."""
    with mpl.rc_context(_STYLE):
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
        figure.legend(loc="outside lower center", ncols=2, markerscale=(40 / size) ** 0.5)
        return figure


def write_plot(path: Path, figure: Figure) -> None:
    path.write_bytes(encoded(figure, path.suffix[1:]))


def encoded(figure: Figure, form: str) -> bytes:
    """As "png", "pdf" or "svg"."""
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # A letter of a user's that the font lacks is drawn as a box, and the tables have it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(buffer, format=form, metadata=_METADATA[form])
    return buffer.getvalue()


def _figures(results: Contents) -> Iterator[tuple[str, Figure]]:
    keys = results.metadata.get("keys", [])
    if isinstance(results, RunContents):
        if has_places(results):
            yield "map", delivery_map(results)
        else:
            yield "gateway_shares", share_bars(results)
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
        if keys:
            _legend(axes, colours, {one: one for one in panel.rows["receiver"]})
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
        labels = {}
        for receiver, line in rows.groupby("receiver", sort=False):
            draw_means(panel, line["count"], line, "pdr", colours[receiver], "o-")
            found = answers.set_index("receiver")["capacity"][receiver]
            labels[receiver] = (
                receiver if math.isnan(found) else f"{receiver}: {found // 1:,.0f} devices"
            )
            axes.plot(
                found, target, "D", color=colours[receiver], markeredgecolor="white", zorder=3
            )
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


def _legend(axes: Axes, colours: dict[str, str], labels: dict[str, str], title: str = "") -> None:
    """Swatches in a frame, since a point with an interval would pass for data."""
    swatches = [Patch(color=colours[name]) for name in labels]
    axes.legend(swatches, labels.values(), handlelength=0.8, title=title)


def _log_x(axes: Axes) -> None:
    axes.set_xscale("log")
    if axes.dataLim.x1 < 1000 * axes.dataLim.minposx:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
