"""What would a better gateway buy? This makes the tables and plots of docs/study.md.

    python examples/study/run.py [--demo] [--log FILE]

It resumes if it is stopped. Each part also runs alone: netsim capacity examples/study/city.toml
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import check
import pandas as pd
import plots

import netsim

HERE = Path(__file__).parent
SYNCHRONISATION, SPREAD = "reception.synchronisation", "propagation.spread_db"
PAPERS = ["noncoherent", "coherent"]
TRACKER_RAD = 0.1  # The phase error of phymodel.receive, which "parallel" already holds.
CHECKED_SPREADS_DB, CHECKED_FRAMES = (8, 4, 0), 3000


def parts(log: Path | None) -> Iterator[tuple[str, netsim.Scenario]]:
    for name in ("spread", "gateways", "city"):
        yield name, netsim.load_scenario(HERE / f"{name}.toml")
    ends = {"gateways.count": [1, 8], "propagation.model": "log_distance"}
    varying = netsim.load_scenario(HERE / "gateways.toml", ends)
    yield "log_distance", varying
    spreads = ("shadowing_db", "channel_spread_db", "frame_spread_db")
    yield "steady", varying.replace({f"propagation.{key}": 0 for key in spreads})
    wider = {"gateways.count": 8, "devices.radius_m": [1500, 2500]}
    yield "wider", netsim.load_scenario(HERE / "gateways.toml", wider)
    if log:
        keys = {SYNCHRONISATION: ["single", "parallel"], "propagation.shadowing_db": [0, 8]}
        yield "fitted", netsim.fit(log).scenario.replace(keys)


def capacities(scenario: netsim.Scenario, out: Path | None, **options: Any) -> pd.DataFrame:
    """A row for each `gateway` and point. Only the paper's receivers can be parallel."""
    tables = []
    for name, keys in (
        ("single", {"gateways.phase_std_rad": TRACKER_RAD}),
        # These serve more devices, and so gather frames sooner.
        ("parallel", {"receivers": PAPERS, "duration_s": scenario["duration_s"] / 3}),
    ):
        part = scenario.replace({SYNCHRONISATION: name, **keys})
        found = netsim.capacity(part, out=out and out / name, overwrite=True, **options)
        rows = found.summary
        rows["gateway"] = rows["receiver"].where(
            ~rows["receiver"].isin(PAPERS), rows["receiver"] + f" {name}"
        )
        tables.append(rows.set_index(["gateway", *found.metadata["keys"]]))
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
    """The first part, with two seeds."""
    quick = {SPREAD: [0, 4, 8], "duration_s": 1800, "receivers": ["sx1301", *PAPERS]}
    scenario = netsim.load_scenario(HERE / "spread.toml", quick)
    rows = capacities(scenario, None, max_seeds=2, max_devices=1500, workers=1)
    print(
        "Devices that one channel serves at 90% delivery, each sending once a minute. Received\n"
        "powers spread by about 8 dB with no power control, and by 4 dB with it on real links.\n\n"
        f"{table(rows)}\n\n"
        "A single receiver follows one frame at a time, and a parallel one all.\n"
        "These are from two short seeds, and can be 15% off. docs/study.md has them to 3%."
    )
    out.mkdir(parents=True, exist_ok=True)
    plots.headline(rows).savefig(out / "demo.png")
    print(f"The plot is {out / 'demo.png'}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--demo", action="store_true", help="only the headline, and roughly")
    parser.add_argument("--log", type=Path, help="of a real network, whose capacity is added")
    parser.add_argument("--out", type=Path, default=Path("results/study"), help="is overwritten")
    parser.add_argument("--images", type=Path, default=HERE.parents[1] / "docs" / "images")
    parser.add_argument("--workers", type=int, help="local processes")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    options = parser.parse_args()
    if options.demo:
        demo(options.out)
        return

    found, where = {}, {"workers": options.workers, "scheduler": options.scheduler}
    for name, scenario in parts(options.log):
        goal = {"precision": 0.03 if name == "spread" else 0.05, "max_seeds": 400}
        found[name] = rows = capacities(scenario, options.out / name, **goal, **where)
        worst = rows["precision"].max()
        print(f"\n## {name}, within ±{worst:.1%}\n\n{table(rows)}", flush=True)
    options.images.mkdir(parents=True, exist_ok=True)
    for name, figure in plots.of_the_study(found).items():
        figure.savefig(options.images / f"{name}.png")

    print("\n## The shares delivered at the capacities of parallel receivers\n")
    for spread_db, receiver in itertools.product(CHECKED_SPREADS_DB, PAPERS):
        scenario = netsim.load_scenario(HERE / "spread.toml", {SPREAD: spread_db})
        devices = round(found["spread"].loc[(f"{receiver} parallel", spread_db), "capacity"])
        shares = check.delivery(scenario, receiver, devices, CHECKED_FRAMES)
        print(f"{spread_db} dB, {receiver}: {shares.round(3).to_dict()}", flush=True)


if __name__ == "__main__":
    main()
