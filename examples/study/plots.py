"""The study's plots. Each takes capacities that are indexed by gateway and by the swept keys."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

_ORANGE, _BLUE = "#D55E00", "#0072B2"
GATEWAYS = {
    "sx1301": ("SX1301, today's gateway", "#000000", "-"),
    "noncoherent single": ("Single, non-coherent", _ORANGE, "--"),
    "coherent single": ("Single, coherent", _BLUE, "--"),
    "noncoherent parallel": ("Parallel, non-coherent", _ORANGE, "-"),
    "coherent parallel": ("Parallel, coherent", _BLUE, "-"),
    "noncoherent ideal": ("Ideal, non-coherent", _ORANGE, ":"),
    "coherent ideal": ("Ideal, coherent", _BLUE, ":"),
    "capture": ("LoRaSim's threshold", "#009E73", "-"),
    "energy_goursaud": ("ns-3's threshold", "#E69F00", "-"),
    "energy_croce": ("ns-3's with Croce's matrix", "#CC79A7", "-"),
}
GAINS = {
    "Coherence alone": ("coherent single", "noncoherent single"),
    "Several frames at once": ("noncoherent parallel", "sx1301"),
    "Both": ("coherent parallel", "sx1301"),
}
_RULES = ("capture", "energy_goursaud", "energy_croce")
_CAPACITY = "devices at 90% delivery"


def of_the_study(found: dict[str, pd.DataFrame]) -> dict[str, Figure]:
    return {
        "capacity": headline(found["spread"]),
        "study_spread": _against_spread(found["spread"]),
        "study_gateways": _against_gateways(found["gateways"]),
    }


def headline(rows: pd.DataFrame) -> Figure:
    figure = Figure((10, 3.4), dpi=100, layout="constrained")
    titles = {8: "No power control: powers spread by 8 dB", 0: "Perfect power control"}
    names = [name for name in GATEWAYS if name not in _RULES]
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, (spread_db, title) in zip(panels, titles.items(), strict=True):
        served = rows["capacity"].xs(spread_db, level=1)[names]
        labels, colours, _ = zip(*(GATEWAYS[name] for name in names), strict=True)
        bars = axes.barh(labels, served, color=colours)
        for bar in bars[-2:]:  # The ideal ones cannot be built.
            bar.set_alpha(0.3)
        axes.bar_label(bars, [f"{n:,.0f} ({n / served['sx1301']:.1f}×)" for n in served], padding=3)
        axes.set(title=title, xlabel=f"{_CAPACITY}, on one channel")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    panels[0].set_xlim(0, 1.3 * rows["capacity"].max())
    return figure


def _against_spread(rows: pd.DataFrame) -> Figure:
    figure = Figure((10, 3.8), dpi=100, layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    _lines(left, rows, [name for name in GATEWAYS if name not in _RULES])
    _lines(right, rows, ["sx1301", *_RULES])
    left.set(title="Gateways", ylabel=_CAPACITY)
    right.set(title="Threshold rules")
    right.set_yticks([50, 100, 200, 500, 1000])
    figure.supxlabel("standard deviation of the received power (dB)", fontsize="medium")
    return figure


def _against_gateways(rows: pd.DataFrame) -> Figure:
    figure = Figure((8, 3.8), dpi=100, layout="constrained")
    axes = figure.subplots()
    _lines(axes, rows, [name for name in GATEWAYS if name in rows.index and "ideal" not in name])
    axes.set(
        xlabel="gateways", ylabel=_CAPACITY, xticks=[1, 2, 4, 8], yticks=[100, 300, 1000, 3000]
    )
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _lines(axes: Axes, rows: pd.DataFrame, names: list[str]) -> None:
    for name in names:
        own, (label, colour, style) = rows.loc[name], GATEWAYS[name]
        errors = np.abs(own[["capacity_low", "capacity_high"]].T - own["capacity"])
        axes.errorbar(own.index, own["capacity"], errors, ls=style, label=label, color=colour)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(ScalarFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize="small")
