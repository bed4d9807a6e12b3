"""What would a better gateway buy? This makes the tables and plots of docs/study.md.

    python examples/study/run.py [--demo]

It resumes if it is stopped. Each part also runs alone: netsim capacity examples/study/adr.toml
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import check
import pandas as pd
import plots

import netsim

HERE = Path(__file__).parent
PARTS = ("spread", "coding", "adr", "gateways", "city", "phase")
SYNCHRONISATION, SPREAD = "reception.synchronisation", "propagation.spread_db"
CHECKS = (("spread", 8, 2000), ("spread", 0, 3000), ("coding", 0, 800))  # with spread and frames
PAPERS = ["noncoherent", "coherent"]


def capacities(scenario: netsim.Scenario, out: Path | None, **options: Any) -> pd.DataFrame:
    """A row for each `gateway` and point. Only the paper's receivers need each synchronisation."""
    kinds = scenario[SYNCHRONISATION]
    parts = {"ideal": scenario}
    if isinstance(kinds, list):
        rest = {SYNCHRONISATION: kinds[1:], "receivers": PAPERS}
        if not scenario["warmup_s"]:  # They serve more devices, and so gather frames sooner.
            rest["duration_s"] = scenario["duration_s"] / 3
        parts = {
            kinds[0]: scenario.replace({SYNCHRONISATION: kinds[0]}),
            "rest": scenario.replace(rest),
        }
    tables = []
    for name, part in parts.items():
        found = netsim.capacity(part, out=out and out / name, overwrite=True, **options)
        rows, keys = found.summary, [k for k in found.metadata["keys"] if k != SYNCHRONISATION]
        full_names = rows["receiver"] + " " + rows.get(SYNCHRONISATION, name)
        rows["gateway"] = full_names.where(rows["receiver"].isin(PAPERS), rows["receiver"])
        tables.append(rows.set_index(["gateway", *keys]))
    return pd.concat(tables)


def table(rows: pd.DataFrame) -> str:
    """In Markdown: the devices served, and then what each step buys."""
    served = rows["capacity"].unstack("gateway").T
    points = served.columns.to_frame().astype(str).agg(" ".join, axis=1)
    lines = {" ".join(key.rpartition(".")[2] for key in served.columns.names): list(points)}
    lines["---"] = ["---"] * served.shape[1]
    for name, (label, *_) in plots.GATEWAYS.items():
        if name in served.index:
            lines[label] = [f"{count:,.0f}" for count in served.loc[name]]
    for label, (new, old) in plots.GAINS.items():
        if {new, old} <= set(served.index):
            lines[label] = [f"{gain:.2f}×" for gain in served.loc[new] / served.loc[old]]
    width = max(map(len, lines))
    return "\n".join(
        f"| {label:{width}} | {' | '.join(f'{cell:>6}' for cell in cells)} |"
        for label, cells in lines.items()
    )


def demo(out: Path) -> None:
    """The two ends of the first part, with two seeds."""
    quick = {SPREAD: [0, 8], "duration_s": 1800, "receivers": ["sx1301", *PAPERS]}
    rows = capacities(
        netsim.load_scenario(HERE / "spread.toml", quick),
        None,
        max_seeds=2,
        max_devices=1500,
        workers=1,
    )
    print("Devices that one channel serves at 90% delivery, each sending once a minute.")
    print(
        "Received powers spread by 0 dB under perfect power control, and by about 8 dB with none.\n"
    )
    print(table(rows))
    print(
        "\nA single receiver follows one frame at a time, as today's do. A parallel one finds and"
    )
    print("follows all. An ideal one is told where they are, and cannot be built.")
    print("These are from two short seeds, and can be 15% off. docs/study.md has them to 3%.")
    out.mkdir(parents=True, exist_ok=True)
    plots.headline(rows).savefig(out / "demo.png")
    print(f"The plot is {out / 'demo.png'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--demo", action="store_true", help="only the headline, and roughly")
    parser.add_argument("--out", type=Path, default=Path("results/study"), help="is overwritten")
    parser.add_argument("--images", type=Path, default=HERE.parents[1] / "docs" / "images")
    parser.add_argument("--workers", type=int, help="local processes")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    options = parser.parse_args()
    if options.demo:
        demo(options.out)
        return

    found, where = {}, {"workers": options.workers, "scheduler": options.scheduler}
    for name in PARTS:
        scenario = netsim.load_scenario(HERE / f"{name}.toml")
        goal = {"precision": 0.03} if name == "spread" else {"precision": 0.05, "max_seeds": 30}
        found[name] = rows = capacities(scenario, options.out / name, **goal, **where)
        worst = rows["precision"].max()
        print(f"\n## {name}, within ±{worst:.1%}\n\n{table(rows)}", flush=True)
    options.images.mkdir(parents=True, exist_ok=True)
    for name, figure in plots.of_the_study(found).items():
        figure.savefig(options.images / f"{name}.png")

    print("\n## The shares delivered at the capacities of parallel receivers\n")
    for (name, spread_db, frames), receiver in itertools.product(CHECKS, PAPERS):
        scenario = netsim.load_scenario(HERE / f"{name}.toml", {SPREAD: spread_db})
        devices = round(found[name].loc[(f"{receiver} parallel", spread_db), "capacity"])
        shares = check.delivery(scenario, receiver, devices, frames)
        print(f"{name}, {spread_db} dB, {receiver}: {shares.round(3).to_dict()}", flush=True)


if __name__ == "__main__":
    main()
