"""Where a run's messages arrive: on a map, or by gateway if there are no positions."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter
from matplotlib.transforms import Bbox

from netsim._display.numbers import PERCENT, cell, cells, percent
from netsim._display.plots.panels import colours_of, new_figure, panels
from netsim._display.tables import gateway_shares
from netsim._results.contents import RunContents
from netsim._results.holes import holes, placed_devices, target_of

_BANDS = (0.0, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0)
_SIDE_INCHES = 5.6
_MAX_DOTS = 30_000
_MAX_NAMES, _MAX_NAME = 30, 24
_NAME_POINTS = 8
_HALO: Any = {"path_effects": [withStroke(linewidth=2.5, foreground="white")], "zorder": 5}


def delivery_map(results: RunContents) -> Figure:
    target, found = target_of(results), holes(results)
    figure, maps = panels(placed_devices(results), ["receiver"], (_SIDE_INCHES + 0.4, _SIDE_INCHES))
    bands = sorted({*_BANDS, target})
    shading = {"cmap": _colours(bands, target), "norm": BoundaryNorm(bands, len(bands) - 1)}
    gateways = results.gateways.dropna(subset=["x_m", "y_m"]).groupby("receiver")
    for devices, axes, _ in maps:
        receiver = devices["receiver"].iloc[0]
        drawn, sites = _draw_devices(axes, devices, shading), gateways.get_group(receiver)
        size = 70 if len(sites) < 20 else 24
        axes.scatter(*_km(sites), size, "black", marker="^", edgecolors="white", linewidths=0.5)
        ratio = cell(results.summary.set_index("receiver")["pdr"][receiver], PERCENT)
        axes.set(title=f"{receiver}: {ratio} delivered", xlabel="km east", ylabel="km north")
        axes.set_aspect("equal")
    _make_square(maps[0].axes)
    for devices, axes, _ in maps:
        receiver = devices["receiver"].iloc[0]
        own = found[found["receiver"] == receiver] if len(found) else found
        _name_gateways(axes, gateways.get_group(receiver), _draw_holes(axes, own))
    figure.set_layout_engine("compressed")
    every = [panel.axes for panel in maps]
    scale = figure.colorbar(drawn, ax=every, label="chance of delivery", shrink=0.8)
    scale.set_ticks(bands, labels=[percent(end).replace(".0%", "%") for end in bands])
    key = "Triangles are gateways."
    key += f" Circles are the worst holes under {percent(target)}." if len(found) else ""
    figure.supxlabel(key, fontsize="small", color="0.35")
    return figure


def share_bars(results: RunContents) -> Figure:
    """Each gateway's decoded share of all frames, the largest first."""
    rows = gateway_shares(results)
    shares = rows.pivot(index="gateway", columns="receiver", values="share")
    order, colours = shares.max(axis=1).nlargest(_MAX_NAMES).index, colours_of(rows["receiver"])
    figure = new_figure(8, 1.6 + len(order) * (0.1 + 0.16 * len(colours)))
    axes, height = figure.subplots(), 0.8 / len(colours)
    for place, (receiver, colour) in enumerate(colours.items()):
        levels, own = np.arange(len(order)) + place * height - 0.4, shares.loc[order, receiver]
        bars = axes.barh(levels, own.fillna(0), height, align="edge", color=colour, label=receiver)
        axes.bar_label(bars, cells(own, PERCENT), padding=3, fontsize=_NAME_POINTS)
    named = rows.drop_duplicates("gateway").set_index("gateway", drop=False).loc[order]
    axes.set_yticks(range(len(order)), _names(named))
    cut = f" (the first {len(order)} of {len(shares)})" if len(order) < len(shares) else ""
    axes.margins(x=0.1)
    axes.set(xlim=(0, None), ylim=(len(order) - 0.5, -0.5), title=f"Frames by gateway{cut}")
    axes.set_xlabel("share of all frames that it decoded")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=4, fontsize=9, handlelength=0.8)
    return figure


def _colours(bands: list[float], target: float) -> Any:
    """Warm under the target and blue from it upwards, which the colour-blind tell apart too."""
    under = bands.index(target)
    warm = mpl.colormaps["YlOrRd"](np.linspace(1, 0.3, under))
    blue = mpl.colormaps["Blues"](np.linspace(0.2, 0.75, len(bands) - 1 - under))
    return ListedColormap([*warm, *blue]).with_extremes(bad="0.7")


def _draw_devices(axes: Axes, devices: pd.DataFrame, shading: dict[str, Any]) -> Any:
    if len(devices) > _MAX_DOTS:
        return axes.hexbin(*_km(devices), devices["chance"], gridsize=60, linewidths=0.2, **shading)
    # The worst are drawn last, so that no hole is covered up.
    devices = devices.sort_values("chance", ascending=False, na_position="first")
    size = np.clip(80_000 / len(devices), 2, 24)
    return axes.scatter(
        *_km(devices), size, devices["chance"], linewidths=0, plotnonfinite=True, **shading
    )


def _draw_holes(axes: Axes, found: pd.DataFrame) -> list[Bbox]:
    """Gives the boxes that their numbers take."""
    taken = []
    for hole in found.itertuples():
        at, number = (hole.x_m / 1e3, hole.y_m / 1e3), str(hole.hole)
        axes.add_artist(Circle(at, hole.radius_m / 1e3, fill=False, linestyle="--"))
        axes.annotate(
            number, at, (4, 4), textcoords="offset points", weight="bold", size=11, **_HALO
        )
        x, y = _in_points(axes, at)
        taken.append(Bbox.from_bounds(x + 4, y + 4, 8, 11))
    return taken


def _name_gateways(axes: Axes, sites: pd.DataFrame, taken: list[Bbox]) -> None:
    """Those that the network needs most come first, and a name that does not fit is left out."""
    sites = sites[sites["name"] != ""] if len(sites) > _MAX_NAMES else sites
    sites = sites.sort_values("decoded_only_here", ascending=False, kind="stable")
    names_left = _MAX_NAMES
    for name, *place in zip(_names(sites), *_km(sites), strict=True):
        at, width = (place[0], place[1]), 0.65 * _NAME_POINTS * len(name)
        x, y = _in_points(axes, at)
        for rise in (6, -7 - _NAME_POINTS):
            box = Bbox.from_bounds(x - width / 2, y + rise, width, _NAME_POINTS + 3)
            if names_left and not box.count_overlaps(taken):
                style: Any = {"textcoords": "offset points", "ha": "center", "size": _NAME_POINTS}
                axes.annotate(name, at, (0, rise), **style, **_HALO).set_in_layout(False)
                taken.append(box)
                names_left -= 1
                break


def _names(sites: pd.DataFrame) -> list[str]:
    """A gateway goes by its number if it has no name, or one that the font cannot draw."""
    letters = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    names = []
    for number, name in zip(sites["gateway"], sites["name"], strict=True):
        drawable = name.isprintable() and all(letters.get_char_index(ord(one)) for one in name)
        # Names that are numbered, and EUIs, differ at their ends.
        short = name if len(name) <= _MAX_NAME else f"{name[: _MAX_NAME - 9]}…{name[-8:]}"
        names.append(short if name and drawable else f"gateway {number}")
    return names


def _in_points(axes: Axes, at_km: tuple[float, float]) -> Any:
    """About where on the page, which is not laid out yet."""
    return np.array(at_km) / np.ptp(axes.get_xlim()) * 60 * _SIDE_INCHES


def _km(rows: pd.DataFrame) -> tuple[Any, Any]:
    return rows["x_m"] / 1e3, rows["y_m"] / 1e3


def _make_square(axes: Axes) -> None:
    """Or devices along a road would leave a sliver of a map."""
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    ends = limits.mean(axis=1, keepdims=True) + np.ptp(limits, axis=1).max() * np.array([-0.5, 0.5])
    axes.set(xlim=tuple(ends[0]), ylim=tuple(ends[1]))
