"""The study's plots. Each takes capacities that are indexed by gateway and by the swept keys."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

_ORANGE, _BLUE = "#D55E00", "#0072B2"
GATEWAYS = {
    "sx1301": ("SX1301, today's gateway", "#000000", "-"),
    "noncoherent single": ("Single, non-coherent", _ORANGE, "--"),
    "coherent single": ("Single, coherent", _BLUE, "--"),
    "noncoherent parallel": ("Parallel, non-coherent", _ORANGE, "-"),
    "coherent parallel": ("Parallel, coherent", _BLUE, "-"),
    "capture": ("LoRaSim's threshold", "#009E73", "-"),
    "energy_goursaud": ("ns-3's threshold", "#E69F00", "-"),
}
GAINS = {
    "Coherence alone": ("coherent single", "noncoherent single"),
    "Several frames at once": ("noncoherent parallel", "sx1301"),
    "Both": ("coherent parallel", "sx1301"),
}
_RULES = ("capture", "energy_goursaud")
_CAPACITY = "devices at 90% delivery"


def of_the_study(found: dict[str, pd.DataFrame]) -> dict[str, Figure]:
    return {
        "capacity": headline(found["spread"]),
        "study_gateways": _against_gateways(found["gateways"]),
    }


def headline(rows: pd.DataFrame) -> Figure:
    figure = Figure((11, 3), dpi=100, layout="constrained")
    titles = {
        8: "No power control:\npowers spread by 8 dB",
        4: "Power control on real links:\n4 dB",
        0: "Equal powers, as in theory:\n0 dB",
    }
    names = [name for name in GATEWAYS if name not in _RULES]
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for axes, (spread_db, title) in zip(panels, titles.items(), strict=True):
        served = rows["capacity"].xs(spread_db, level=1)[names]
        labels, colours, _ = zip(*(GATEWAYS[name] for name in names), strict=True)
        bars = axes.barh(labels, served, color=colours)
        axes.bar_label(bars, [f"{n:,.0f} ({n / served['sx1301']:.1f}×)" for n in served], padding=3)
        axes.set_title(title, fontsize="medium")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    panels[0].set_xlim(0, 1.5 * rows["capacity"].max())
    figure.supxlabel(f"{_CAPACITY}, on one channel", fontsize="medium")
    return figure


def _against_gateways(rows: pd.DataFrame) -> Figure:
    figure = Figure((8, 3.8), dpi=100, layout="constrained")
    axes = figure.subplots()
    for name, (label, colour, style) in GATEWAYS.items():
        own = rows.loc[name]
        errors = np.abs(own[["capacity_low", "capacity_high"]].T - own["capacity"])
        axes.errorbar(own.index, own["capacity"], errors, ls=style, label=label, color=colour)
    axes.set(xlabel="gateways", ylabel=_CAPACITY, yscale="log")
    axes.set(xticks=[1, 2, 4, 8], yticks=[100, 300, 1000, 3000])
    axes.yaxis.set_major_formatter(ScalarFormatter())
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure
