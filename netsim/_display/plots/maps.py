"""Where a run's messages arrive: on a map, or by gateway if there are no positions."""

import itertools
from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from netsim._display.numbers import PERCENT, cell, cells, percent
from netsim._display.plots.panels import (
    FONT_PT,
    LINE_IN,
    MAX_BARS,
    Chart,
    Panel,
    can_draw,
    colours_of,
    column_of,
    in_hundredths,
    note_on_cut,
    row_chart,
    width_in,
    wrapped,
)
from netsim._display.tables import gateway_shares
from netsim._results.contents import RunContents
from netsim._results.holes import holes, placed_devices, target_of

_BANDS = (0.0, 0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0)
"""The ends of the bands of chance that each have a colour. The target is added to them."""
_UNKNOWN_COLOUR = "0.7"
_MAP_HEIGHT_IN = 4.3
_LEAST_SIDE_PT = 250
"""Labels are placed before the layout fixes the map's side, which is at least this long."""
_MARGIN = 0.04
_MAX_DOTS = 30_000
_FEW_GATEWAYS = 20
_NAMES_AMONG_MANY = 5
"""Of more than a few gateways, only so many are named, or the names would hide the map."""
_NAME_WIDTH_IN = 1.4
_SMALL_HOLE = 0.08
"""A circle's radius, as a share of the map's side, under which its number would hide too much."""
_HOLE_NUMBER_PT, _LABEL_GAP_PT = 12, 5
_HALO: Any = {"path_effects": [withStroke(linewidth=3, foreground="white")], "zorder": 5}


def delivery_map(results: RunContents) -> Figure:
    """A map for each receiver of the devices' chances of delivery, the gateways and the holes."""
    target, devices, found = target_of(results), placed_devices(results), holes(results)
    gateways = results.gateways.dropna(subset=["x_m", "y_m"])
    ratios = results.summary.set_index("receiver")["pdr"]
    square = _square_around(devices, gateways, found)
    bands = sorted({*_BANDS, target})
    shading = {"cmap": _band_colours(bands, target), "norm": BoundaryNorm(bands, len(bands) - 1)}

    def panel(receiver: str) -> list[Panel]:
        own_devices = devices[devices["receiver"] == receiver]
        own_gateways = gateways[gateways["receiver"] == receiver]
        own_holes = found[found["receiver"] == receiver] if len(found) else found

        def draw_map(axes: Axes) -> None:
            _draw_devices(axes, own_devices, shading)
            axes.set(xlim=square.intervalx, ylim=square.intervaly, aspect="equal")
            axes.set(xlabel="km east", ylabel="km north")
            axes.locator_params(nbins=5)
            labels = _Labels(axes, square)
            _draw_holes(axes, own_holes, labels)
            _draw_gateways(axes, own_gateways, labels)

        title = [f"{receiver}: {cell(ratios[receiver], PERCENT)} of messages delivered"]
        legend = list(_map_legend(bands, shading["cmap"], own_devices, own_holes))
        note = f"Each device's chance of delivery, blue from {percent(target)}"
        return [Panel(title, [Chart(draw_map, _MAP_HEIGHT_IN)], legend, note)]

    return column_of(list(devices["receiver"].unique()), panel)


def gateway_bars(results: RunContents) -> Figure:
    """For each receiver, the share of all frames that each gateway decoded, the largest first."""
    rows = gateway_shares(results)
    order = rows.groupby("gateway")["share"].max().fillna(0).nlargest(MAX_BARS).index
    colours, longest = colours_of(rows["receiver"]), np.fmax(rows["share"].max(), 0.01)

    def panel(receiver: str) -> list[Panel]:
        own = rows[rows["receiver"] == receiver]
        shown = own.set_index("gateway", drop=False).loc[order]

        def draw_bars(axes: Axes) -> None:
            shares = shown["share"]
            bars = axes.barh(range(len(shown)), shares.fillna(0), 0.7, color=colours[receiver])
            axes.bar_label(bars, cells(shares, PERCENT), padding=3)
            axes.set(xlim=(0, 1.35 * longest), xlabel="share of all frames sent")
            ticks = MaxNLocator(3, steps=[1, 2, 5, 10]).tick_values(0, longest)
            axes.set_xticks([tick for tick in ticks if tick <= 1.35 * longest])
            axes.xaxis.set_major_formatter(in_hundredths())

        title = [f"{receiver}: frames that each gateway decoded"]
        chart = row_chart(_gateway_names(shown), draw_bars, LINE_IN)
        return [Panel(title, [chart], note=note_on_cut(len(own)))]

    return column_of(list(colours), panel)


def _square_around(devices: pd.DataFrame, gateways: pd.DataFrame, found: pd.DataFrame) -> Bbox:
    """The map's extent in km, which holds every device, gateway and hole's circle.

    It is a square, since devices along a road would otherwise leave a sliver of a map.
    """
    corners = [_places_km(devices), _places_km(gateways)]
    if len(found):
        centres, radii = _places_km(found), found[["radius_m"]].to_numpy() / 1e3
        corners += [centres - radii, centres + radii]
    places = np.concatenate(corners)
    low, high = places.min(axis=0), places.max(axis=0)
    side = max(high - low) or 1.0  # Everything may stand on one spot.
    middle, reach = (low + high) / 2, side * (0.5 + _MARGIN)
    return Bbox([middle - reach, middle + reach])


def _band_colours(bands: list[float], target: float) -> Any:
    """Warm colours under the target and blue from it upwards, which the colour-blind tell apart."""
    under = bands.index(target)
    warm = mpl.colormaps["YlOrRd"](np.linspace(1, 0.3, under))
    blue = mpl.colormaps["Blues"](np.linspace(0.2, 0.75, len(bands) - 1 - under))
    return ListedColormap([*warm, *blue]).with_extremes(bad=_UNKNOWN_COLOUR)


def _map_legend(
    bands: list[float], colours: Any, devices: pd.DataFrame, found: pd.DataFrame
) -> Iterator[Artist]:
    ends = [percent(end).replace(".0%", "%") for end in bands]
    for band, (low, high) in enumerate(itertools.pairwise(ends)):
        yield Patch(color=colours(band), label=f"{low.removesuffix('%')}–{high}")
    if devices["chance"].isna().any():
        yield Patch(color=_UNKNOWN_COLOUR, label="unknown")
    symbol: Any = {"color": "black", "linestyle": "", "markersize": 8}
    yield Line2D([], [], marker="^", label="gateway", **symbol)
    if len(found):
        yield Line2D([], [], marker="o", markerfacecolor="none", label="worst holes", **symbol)


def _draw_devices(axes: Axes, devices: pd.DataFrame, shading: dict[str, Any]) -> None:
    # The worst are drawn last, so that no hole is covered up.
    devices = devices.sort_values("chance", ascending=False, na_position="first")
    (east, north), chances = _places_km(devices).T, devices["chance"]
    if len(devices) > _MAX_DOTS:
        axes.hexbin(east, north, chances, gridsize=60, linewidths=0.2, **shading)
    else:
        area_pt2 = np.clip(55_000 / len(devices), 2, 20)
        axes.scatter(east, north, area_pt2, chances, linewidths=0, plotnonfinite=True, **shading)


class _Labels:
    """Writes labels beside places on a map, within its edges and clear of each other."""

    def __init__(self, axes: Axes, square: Bbox) -> None:
        self._axes, self._square = axes, square
        self._taken: list[Bbox] = []

    def add(self, text: str, place_km: Any, size_pt: float, needed: bool = False) -> bool:
        """Write a label above its place, or else below or beside it. Say whether there was room.

        A label that is `needed` is bold, is tried on the place itself first, and is never left out.
        """
        place = (place_km - self._square.min) / self._square.size * _LEAST_SIDE_PT
        size = np.array([72 * width_in(text, size_pt) + 4, size_pt + 3])
        directions = [(0, 1), (0, -1), (1, 0), (-1, 0)]
        if needed:
            directions.insert(0, (0, 0))
        middles = place + np.array(directions) * (size / 2 + _LABEL_GAP_PT)
        middles = middles.clip(size / 2, _LEAST_SIDE_PT - size / 2)
        boxes = [Bbox([middle - size / 2, middle + size / 2]) for middle in middles]
        free = [box for box in boxes if not box.count_overlaps(self._taken)]
        if not needed:  # At the map's edge, a box may have been pushed back over the triangle.
            free = [box for box in free if not box.contains(*place)]
            if not free:
                return False
        box = (free or boxes)[0]
        self._taken.append(box)
        offset = tuple(box.min + size / 2 - place)
        style: Any = {"ha": "center", "va": "center", "weight": "bold" if needed else "normal"}
        label = self._axes.annotate(
            text, place_km, offset, textcoords="offset points", size=size_pt, **style, **_HALO
        )
        label.set_annotation_clip(False)
        label.set_in_layout(False)
        return True


def _draw_holes(axes: Axes, found: pd.DataFrame, labels: _Labels) -> None:
    for _, hole in found.iterrows():
        centre_km = np.array([hole["x_m"], hole["y_m"]]) / 1e3
        radius_km = hole["radius_m"] / 1e3
        # The circle lies over the labels, so that no name hides a small hole.
        axes.add_artist(Circle(tuple(centre_km), radius_km, fill=False, zorder=6))
        side_km = np.ptp(axes.get_xlim())
        rise_km = radius_km + _MARGIN * side_km if radius_km < _SMALL_HOLE * side_km else 0
        labels.add(str(hole["hole"]), np.add(centre_km, (0, rise_km)), _HOLE_NUMBER_PT, needed=True)


def _draw_gateways(axes: Axes, sites: pd.DataFrame, labels: _Labels) -> None:
    """Names go first to the gateways that the network needs most, and only where they fit."""
    is_few = len(sites) < _FEW_GATEWAYS
    triangles: Any = {"color": "black", "marker": "^", "edgecolors": "white", "linewidths": 0.5}
    east, north = _places_km(sites).T
    axes.scatter(east, north, s=70 if is_few else 24, zorder=4, **triangles)
    if not is_few:
        sites = sites[sites["name"] != ""]
    sites = sites.sort_values("decoded_only_here", ascending=False, kind="stable")
    written = 0
    for name, place_km in zip(_gateway_names(sites), _places_km(sites), strict=True):
        if labels.add(wrapped(name, _NAME_WIDTH_IN, 1), place_km, FONT_PT):
            written += 1
        if not is_few and written == _NAMES_AMONG_MANY:
            break


def _gateway_names(sites: pd.DataFrame) -> list[str]:
    """A gateway goes by its number if it has no name, or one that the font cannot draw."""
    return [
        name if name and can_draw(name) else f"gateway {number}"
        for number, name in zip(sites["gateway"], sites["name"], strict=True)
    ]


def _places_km(rows: pd.DataFrame) -> Any:
    """An array with a row of east and north for each of these rows."""
    return rows[["x_m", "y_m"]].to_numpy(float) / 1e3
