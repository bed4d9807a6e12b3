"""The study's plots."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter, StrMethodFormatter

_ORANGE, _BLUE, _GREEN, _YELLOW = "#D55E00", "#0072B2", "#009E73", "#E69F00"
# Each kind of gateway, with its label, colour and style of line.
GATEWAYS = {
    "sx1301": ("SX1301", "#000000", "-"),
    "sx1302": ("SX1302", "#777777", ":"),
    "noncoherent single": ("Single, non-coherent", _ORANGE, "--"),
    "coherent single": ("Single, coherent", _BLUE, "--"),
    "noncoherent parallel": ("Parallel, non-coherent", _ORANGE, "-"),
    "coherent parallel": ("Parallel, coherent", _BLUE, "-"),
    "capture": ("LoRaSim's threshold rule", _GREEN, "-"),
    "energy_goursaud": ("ns-3's threshold rule", _YELLOW, "-"),
}
_SYNCHRONISATIONS = {
    "single": ("Gateways that follow one frame at a time, as today's do", _BLUE),
    "parallel": ("Gateways that follow several frames at once", _ORANGE),
}


def gain_of_coherence(cases: dict[str, pd.DataFrame]) -> Figure:
    """Bars of the devices that coherence adds. Each case has a row for each kind of gateway."""
    figure, axes = _figure(8, 1.7 + 0.55 * len(cases))
    for place, (synchronisation, (label, colour)) in enumerate(_SYNCHRONISATIONS.items()):
        rows = pd.DataFrame([case.loc[f"coherent {synchronisation}"] for case in cases.values()])
        added, low, high = (rows[f"coherence_gain{end}"] - 1 for end in ("", "_low", "_high"))
        heights = np.arange(len(cases)) + 0.38 * (place - 0.5)
        errors = [added - low, high - added]
        axes.barh(heights, added, 0.36, xerr=errors, color=colour, label=label, ecolor="0.2")
        for height, share, end in zip(heights, added, high.clip(lower=0), strict=True):
            axes.annotate(
                _signed_percent(share),
                (end, height),
                xytext=(4, 0),
                textcoords="offset points",
                va="center",
            )
    axes.set_yticks(range(len(cases)), list(cases))
    axes.invert_yaxis()
    axes.axvline(0, color="black", linewidth=0.8)
    axes.margins(x=0.12, y=0.02)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set_xlabel("more devices served at 90% delivery (lines: 95% intervals)")
    figure.suptitle("What a coherent gateway gains over a non-coherent one")
    figure.legend(loc="outside lower center", frameon=False)
    return figure


def against_gateways(rows: pd.DataFrame) -> Figure:
    """Capacity against the number of gateways. The rows are indexed by kind and by that number."""
    figure, axes = _figure(8, 3.8)
    for name, (label, colour, style) in GATEWAYS.items():
        own = rows.loc[name]
        errors = np.abs(own[["capacity_low", "capacity_high"]].T - own["capacity"])
        axes.errorbar(own.index, own["capacity"], errors, ls=style, label=label, color=colour)
    axes.set(xlabel="gateways", ylabel="devices served at 90% delivery", yscale="log")
    axes.set(xticks=[1, 2, 4, 8], yticks=[100, 300, 1000, 3000])
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def load_curve(measured: pd.Series, predicted: pd.DataFrame) -> Figure:
    """AlphaWAN's delivery against its users, over the range of our guesses for two receivers."""
    figure, axes = _figure(8, 3.8)
    for name, colour in (("sx1302", _BLUE), ("capture", _GREEN)):
        guesses = predicted.loc[name, "pdr"].unstack("guess")
        label = f"Predicted, six guesses:\n{GATEWAYS[name][0]}"
        lowest, highest = guesses.min(axis=1), guesses.max(axis=1)
        axes.fill_between(guesses.index, lowest, highest, color=colour, alpha=0.35, label=label)
    axes.plot(measured, "o-", color="black", label="Measured by AlphaWAN")
    axes.set(xlabel="users", ylabel="share of frames delivered", ylim=(0, 1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


def _signed_percent(share: float) -> str:
    percent = round(100 * share)
    return f"{percent:+}%".replace("-", "−") if percent else "0%"


def _figure(width_in: float, height_in: float) -> tuple[Figure, Axes]:
    figure = Figure((width_in, height_in), dpi=100, layout="constrained")
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes
