"""What would a better gateway buy? This makes the tables and plots of docs/study.md.

    python examples/study/run.py [--demo] [--log FILE]

It resumes if it is stopped. Each part also runs alone: netsim capacity examples/study/city.toml
"""

import argparse
import itertools
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import alphawan
import check
import pandas as pd
import plots

import netsim

HERE = Path(__file__).parent
SYNCHRONISATION, SPREAD = "reception.synchronisation", "propagation.spread_db"
CHIPS, DETECTORS = ["sx1301", "sx1302"], ["noncoherent", "coherent"]
PHASE_ERROR_RAD = 0.1  # That of phymodel.receive, which the parallel receivers have built in.
CHECKED_SPREADS_DB, CHECKED_FRAMES = (8, 4, 0), 3000

# Each gain is the capacity of the first kind of gateway over that of the second.
GAINS = {
    "Coherence, single": ("coherent single", "noncoherent single"),
    "Coherence, parallel": ("coherent parallel", "noncoherent parallel"),
    "Parallel over SX1301": ("noncoherent parallel", "sx1301"),
    "Both over SX1301": ("coherent parallel", "sx1301"),
    "SX1302 over SX1301": ("sx1302", "sx1301"),
}
# The cases of the headline plot: the part of the study, and the value of its swept key.
HEADLINE_CASES = {
    "One gateway, all SFs (netsim init)": ("cell", None),
    "One channel, no power control": ("spread", 8),
    "One channel, with power control": ("spread", 4),
    "One channel, eight gateways": ("gateways", 8),
    "A town, 8 demodulators a gateway": ("city", 8),
    "The town, 64 demodulators": ("city", 64),
    "A real network, equal links": ("fitted", 0),
    "The same, varied links": ("fitted", 8),
}


def first_cell() -> netsim.Scenario:
    """The scenario that `netsim init` writes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cell.toml")
        subprocess.run(
            [sys.executable, "-m", "netsim", "init", path], check=True, stdout=subprocess.DEVNULL
        )
        return netsim.load_scenario(path, {"receivers": CHIPS + DETECTORS})


def parts(log: Path | None) -> Iterator[tuple[str, netsim.Scenario]]:
    """The name and the scenario of each part of the study."""
    yield "cell", first_cell()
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
        keys = {"receivers": CHIPS + DETECTORS, "propagation.shadowing_db": [0, 8]}
        yield "fitted", netsim.fit(log).scenario.replace(keys)


def capacities(scenario: netsim.Scenario, out: Path | None, **options: Any) -> pd.DataFrame:
    """The summary of `netsim.capacity`, indexed by the kind of `gateway` and any swept key."""
    keys_by_synchronisation = {
        "single": {"gateways.phase_std_rad": PHASE_ERROR_RAD},
        "parallel": {
            "gateways.phase_std_rad": 0,
            "receivers": DETECTORS,  # The chips and the threshold rules cannot be parallel.
            "duration_s": scenario["duration_s"] / 3,  # More devices give enough frames sooner.
        },
    }
    tables = []
    for synchronisation, keys in keys_by_synchronisation.items():
        part = scenario.replace({SYNCHRONISATION: synchronisation, **keys})
        folder = out / synchronisation if out else None
        found = netsim.capacity(part, out=folder, overwrite=True, **options)
        kinds = {detector: f"{detector} {synchronisation}" for detector in DETECTORS}
        rows = found.summary.assign(gateway=found.summary["receiver"].replace(kinds))
        tables.append(rows.set_index(["gateway", *found.metadata["keys"]]))
    return pd.concat(tables)


def headline_cases(found: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The rows of each case of the headline plot whose part was run."""
    return {
        label: found[part] if value is None else found[part].xs(value, level=1)
        for label, (part, value) in HEADLINE_CASES.items()
        if part in found
    }


def capacity_table(cases: dict[str, pd.DataFrame]) -> str:
    """A column for each case, with the devices that each kind of gateway serves, and the gains."""
    served = pd.DataFrame({label: rows["capacity"] for label, rows in cases.items()})
    lines = {}
    for name, (label, *_) in plots.GATEWAYS.items():
        if name in served.index:
            lines[label] = [f"{math.floor(count):,}" for count in served.loc[name]]
    for label, (new, old) in GAINS.items():
        lines[label] = [f"{gain:.2f}×" for gain in served.loc[new] / served.loc[old]]
    return markdown(list(cases), lines)


def by_swept_value(rows: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """A part's rows as cases, one for each value of its swept key."""
    if rows.index.nlevels == 1:
        return {"devices": rows}
    key = rows.index.names[1]
    return {f"{key} = {value:g}": own.droplevel(key) for value, own in rows.groupby(key)}


def load_table(predicted: pd.DataFrame) -> str:
    """AlphaWAN's delivery, and the range of our guesses with their mean error in points."""
    measured = alphawan.MEASURED
    lines = {"Measured": [*(f"{share:.2f}" for share in measured), ""]}
    for name in alphawan.RECEIVERS:
        rows, label = predicted.loc[name], plots.GATEWAYS[name][0]
        errors = 100 * rows["pdr"].sub(measured, level="users").abs().groupby("guess").mean()
        lines[label] = [*_ranges(rows["pdr"]), f"{errors.min():.0f} to {errors.max():.0f}"]
        no_demodulator = rows["lost_no_demodulator"] / rows["sent"]
        lines[f"{label}: share with no demodulator"] = [*_ranges(no_demodulator), ""]
    return markdown([*(f"{users:,} users" for users in measured.index), "Mean error"], lines)


def _ranges(shares: pd.Series) -> list[str]:
    """The lowest and the highest of the guesses, for each number of users."""
    return [f"{own.min():.2f} to {own.max():.2f}" for _, own in shares.groupby("users")]


def markdown(headings: list[str], lines: dict[str, list[str]]) -> str:
    """A table whose columns line up in a terminal too. `lines` has each row's label and cells."""
    rows = [["", *headings], *([label, *cells] for label, cells in lines.items())]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def demo(out: Path) -> None:
    """The three cases with one gateway, less precisely than in the study."""
    quick = {SPREAD: [4, 8], "receivers": CHIPS + DETECTORS}
    scenarios = {"cell": first_cell(), "spread": netsim.load_scenario(HERE / "spread.toml", quick)}
    found = {name: capacities(one, None, precision=0.1) for name, one in scenarios.items()}
    cases = headline_cases(found)
    worst = max(rows["precision"].max() for rows in found.values())
    headings = ("All SFs", "One channel", "With power control")
    print(
        f"Devices that one gateway serves at 90% delivery, within ±{worst:.0%}:\n\n"
        f"{capacity_table(dict(zip(headings, cases.values(), strict=True)))}\n\n"
        "The first column is the cell that `netsim init` writes. In the other two, each device\n"
        "sends at SF7 once a minute. A single receiver follows one frame at a time, as the SX1301\n"
        "and SX1302 do, and a parallel one follows several. docs/study.md has the whole study."
    )
    out.mkdir(parents=True, exist_ok=True)
    plots.gain_of_coherence(cases).savefig(out / "demo.png")
    print(f"The plot is {out / 'demo.png'}")


def study(log: Path | None, out: Path, images: Path, **where: Any) -> None:
    """Print every table and draw every plot. `where` holds the `workers` or the `scheduler`."""
    found = {}
    for name, scenario in parts(log):
        precision = 0.03 if name == "spread" else 0.05
        rows = capacities(scenario, out / name, precision=precision, max_seeds=400, **where)
        found[name] = rows
        table = capacity_table(by_swept_value(rows))
        print(f"\n## {name}, within ±{rows['precision'].max():.1%}\n\n{table}", flush=True)

    predicted = alphawan.predictions(**where)
    print(f"\n## AlphaWAN's load curve\n\n{load_table(predicted)}", flush=True)

    images.mkdir(parents=True, exist_ok=True)
    plots.gain_of_coherence(headline_cases(found)).savefig(images / "capacity.png")
    plots.against_gateways(found["gateways"]).savefig(images / "study_gateways.png")
    plots.load_curve(alphawan.MEASURED, predicted).savefig(images / "study_load.png")

    print("\n## The shares delivered at the capacities of parallel receivers\n")
    for spread_db, receiver in itertools.product(CHECKED_SPREADS_DB, DETECTORS):
        scenario = netsim.load_scenario(HERE / "spread.toml", {SPREAD: spread_db})
        devices = round(found["spread"].loc[(f"{receiver} parallel", spread_db), "capacity"])
        shares = check.delivery(scenario, receiver, devices, CHECKED_FRAMES)
        print(f"{spread_db} dB, {receiver}: {shares.round(3).to_dict()}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--demo", action="store_true", help="only one gateway, and roughly")
    parser.add_argument("--log", type=Path, help="a real network's log, whose capacity is added")
    parser.add_argument(
        "--out", type=Path, default=Path("results/study"), help="its results are overwritten"
    )
    parser.add_argument(
        "--images", type=Path, default=HERE.parents[1] / "docs" / "images", help="for the plots"
    )
    parser.add_argument("--workers", type=int, help="the number of local processes")
    parser.add_argument("--scheduler", help="a Dask scheduler's address")
    options = parser.parse_args()
    if options.demo:
        demo(options.out)
    else:
        where = {"workers": options.workers, "scheduler": options.scheduler}
        study(options.log, options.out, options.images, **where)


if __name__ == "__main__":
    main()
