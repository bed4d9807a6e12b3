"""When does a coherent gateway pay? This makes the figures and tables of docs/study.md.

    python examples/study/run.py

It resumes if it is stopped. Each part also runs alone: netsim capacity examples/study/adr.toml
"""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import netsim

HERE = Path(__file__).parent
DEMO = {"power_control": "Equal received powers", "no_power_control": "No power control"}
PARTS = ("spread", "adr", "phase", "gateways")
LINES = {
    "coherent": ("ideal coherent", "#0072B2"),
    "noncoherent": ("ideal non-coherent", "#D55E00"),
    "sx1301": ("SX1301, today's gateway", "#000000"),
    "capture": ("LoRaSim's threshold", "#009E73"),
    "energy_goursaud": ("ns-3's threshold", "#E69F00"),
}
CAPACITY = "devices at 90% delivery"
GAIN = "coherent over non-coherent"
SPREAD = "propagation.spread_db"


def two_panels() -> tuple[Figure, Axes, Axes]:
    figure = Figure((10, 3.8), dpi=100, layout="constrained")
    left, right = figure.subplots(1, 2)
    for axes in (left, right):
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, left, right


def errors(rows: pd.DataFrame, name: str) -> list[pd.Series]:
    return [rows[name] - rows[f"{name}_low"], rows[f"{name}_high"] - rows[name]]


def line(axes: Axes, rows: pd.DataFrame, key: str, name: str, label: str, colour: str) -> None:
    axes.errorbar(
        rows[key],
        rows[name],
        errors(rows, name),
        fmt="o-",
        ms=3,
        capsize=2,
        label=label,
        color=colour,
    )


def lines_by_receiver(axes: Axes, rows: pd.DataFrame, key: str, name: str) -> None:
    for receiver, part in rows.groupby("receiver", sort=False):
        line(axes, part, key, name, *LINES[receiver])
    axes.legend(frameon=False)


def gains(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[summary["receiver"] == "coherent"]


def headline(results: dict[str, netsim.CapacityResults]) -> Figure:
    figure, *panels = two_panels()
    for axes, (name, title) in zip(panels, DEMO.items(), strict=True):
        summary = results[name].summary
        lines_by_receiver(axes, results[name].curve, "count", "pdr")
        axes.axhline(0.9, color="grey", linestyle="--", linewidth=0.8)
        axes.plot(summary["capacity"], [0.9] * len(summary), "kD", ms=4, zorder=3)
        axes.set_title(title)
        axes.set(xlabel="devices on one channel", ylabel="delivery ratio", ylim=(0.75, 1))
        axes.set_xlim(0, 1.3 * summary["capacity"].max())
    panels[0].get_legend().remove()
    return figure


def against(summary: pd.DataFrame, key: str, label: str) -> Figure:
    figure, left, right = two_panels()
    lines_by_receiver(left, summary, key, "capacity")
    line(right, gains(summary), key, "gain", *LINES["coherent"])
    right.axhline(1, color="grey", linewidth=0.8)
    left.set(xlabel=label, ylabel=CAPACITY, ylim=(0, None))
    right.set(xlabel=label, ylabel=GAIN)
    return figure


def against_phase(summary: pd.DataFrame) -> Figure:
    figure, left, right = two_panels()
    key, label = "gateways.phase_std_rad", "standard deviation of the phase error (rad)"
    lines_by_receiver(left, summary[summary[SPREAD] == 0], key, "capacity")
    shades = ("#0072B2", "#56B4E9", "#555555")
    for (spread_db, rows), colour in zip(gains(summary).groupby(SPREAD), shades, strict=True):
        line(right, rows, key, "gain", f"spread of {spread_db:g} dB", colour)
    right.axhline(1, color="grey", linewidth=0.8)
    right.legend(frameon=False)
    left.set(xlabel=label, ylabel=f"{CAPACITY}, equal powers", ylim=(0, None))
    right.set(xlabel=label, ylabel=GAIN)
    return figure


def with_adr(summary: pd.DataFrame) -> Figure:
    figure, *panels = two_panels()
    for axes, (fading, rows) in zip(panels, summary.groupby("propagation.fading"), strict=True):
        for place, (receiver, bars) in enumerate(rows.groupby("receiver", sort=False)):
            label, colour = LINES[receiver]
            x = [case + 0.27 * (place - 1) for case in range(len(bars))]
            axes.bar(
                x, bars["capacity"], 0.25, yerr=errors(bars, "capacity"), label=label, color=colour
            )
        axes.set_xticks([0, 1], ["full power", "ADR"])
        axes.set(title={"none": "No fading", "rician": "Rician fading, K = 10 dB"}[fading])
        axes.set(ylabel=CAPACITY, ylim=(0, 1.1 * summary["capacity_high"].max()), axisbelow=True)
    panels[1].legend(frameon=False)
    return figure


def markdown(results: netsim.CapacityResults) -> str:
    keys, rows = results.metadata["keys"], []
    for point, part in results.summary.groupby(keys, sort=False):
        gain = gains(part).iloc[0]
        row = dict(zip(keys, point, strict=True))
        row["spread (dB)"] = f"{gain['snr_spread_db']:.1f}"
        row |= {one.receiver: f"{one.capacity // 1:,.0f}" for one in part.itertuples()}
        row["gain"] = f"{gain['gain']:.2f} ({gain['gain_low']:.2f} to {gain['gain_high']:.2f})"
        rows.append(row)
    lines = [rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--out", type=Path, default=Path("results/study"), help="is overwritten")
    parser.add_argument("--images", type=Path, default=HERE.parents[1] / "docs" / "images")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    options = parser.parse_args()

    paths = [HERE.parent / f"{name}.toml" for name in DEMO] + [HERE / f"{n}.toml" for n in PARTS]
    results = {}
    for path in paths:
        print(f"\n## {path.stem}\n", flush=True)
        results[path.stem] = found = netsim.capacity(
            netsim.load_scenario(path),
            precision=0.03 if path.stem in PARTS else 0.05,
            out=options.out / path.stem,
            overwrite=True,
            scheduler=options.scheduler,
        )
        print(markdown(found) if path.stem in PARTS else found, *found.metadata["notes"], sep="\n")

    spread, adr, phase, gateways = (results[name].summary for name in PARTS)
    figures = {
        "capacity": headline(results),
        "study_spread": against(spread, SPREAD, "standard deviation of received power (dB)"),
        "study_adr": with_adr(adr),
        "study_phase": against_phase(phase),
        "study_gateways": against(gateways, "gateways.count", "gateways"),
    }
    options.images.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(options.images / f"{name}.png")


if __name__ == "__main__":
    main()
