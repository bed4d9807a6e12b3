"""The netsim command."""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import netsim
from netsim._inputs.keys import known_key, parse_assignment
from netsim._inputs.scenario import inputs_of
from netsim._results.provenance import describe
from netsim._storage.folder import checked_formats, held
from netsim._types import Progress
from phymodel.runtime.commands import command_group, progress, run_command
from phymodel.runtime.files import atomic_path, refuse_overwrite

_QUIET_S = 2.0
_LOG_EVERY_S = 5.0

app = command_group(
    "netsim",
    """Simulate LoRaWAN networks.

\b
Example:
  netsim init city.toml
  netsim run city.toml --set devices.count=500
  netsim capacity city.toml""",
)

_File = Annotated[Path, Argument(metavar="SCENARIO", help="A TOML file; netsim init writes one.")]
_Set = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Replace a key of the scenario. Repeat as needed."),
]
_Json = Annotated[bool, Option("--json", help="Print the summary as JSON.")]
_Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is in the way.")]
_Store = Annotated[
    Path | None,
    Option(help="The folder for results and finished runs. Default: a new one in results/."),
]
_Formats = Annotated[
    list[str] | None,
    Option(
        "--format",
        metavar="LIST",
        help="Also write any of csv (tables), pdf or svg (plots) and html (the report).",
    ),
]
_Workers = Annotated[int | None, Option(help="Local processes. Default: one for each core.")]
_Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
]


@app.command()
def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
    overwrite: _Overwrite = False,
) -> None:
    """Write a commented scenario to start from.

    \b
    Example:
      netsim init city.toml
    """
    refuse_overwrite(path, overwrite=overwrite)
    with atomic_path(path) as temporary:
        temporary.write_bytes(files("netsim._inputs").joinpath("template.toml").read_bytes())
    print(f"Wrote {path}. Next: netsim run {path}")


@app.command()
def fit(
    logs: Annotated[
        list[Path],
        Argument(
            metavar="LOG...", help="Uplinks from ChirpStack, The Things Stack or Helium, or in CSV."
        ),
    ],
    out: Annotated[Path | None, Option(help="A folder for scenario.toml and its network.")] = None,
    power_dbm: Annotated[
        float | None, Option(help="The EIRP that the devices sent with. Default: 14.")
    ] = None,
    region: Annotated[str | None, Option(help="Default: as the log shows, or else EU868.")] = None,
    columns: Annotated[
        list[str] | None,
        Option("--column", metavar="MEANING=HEADING", help="A CSV's heading. Repeat as needed."),
    ] = None,
    day_first: Annotated[
        bool | None, Option("--day-first/--month-first", help="For dates such as 01/02/2024.")
    ] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Fit a real network's links to its logs, and write a scenario of it.

    \b
    Example:
      netsim fit march.ndjson.gz april.ndjson.gz --out mine
    """
    if bad := [one for one in columns or () if "=" not in one]:
        raise ValueError(f"--column takes meaning=heading, such as counter=Seq, got {bad[0]!r}")
    reading: dict[str, Any] = {"region": region, "day_first": day_first}
    reading["columns"] = dict(one.split("=", 1) for one in columns or ())
    with _progress("bytes read") as report:
        found = netsim.fit(
            logs, out=out, overwrite=overwrite, power_dbm=power_dbm, progress=report, **reading
        )
    print(found)
    path = out and out / "scenario.toml"
    print(
        f"Wrote {path}. Next: netsim run {path}" if out else "Add --out DIR to keep the scenario."
    )


@app.command()
def run(
    file: _File,
    assignments: _Set = None,
    target: Annotated[
        float | None, Option(help="Say whether this delivery ratio is met, and where it is not.")
    ] = None,
    as_json: _Json = False,
    out: Annotated[Path | None, Option(help="A folder for the tables and plots.")] = None,
    trace: Annotated[Path | None, Option(help="A Parquet file for every frame.")] = None,
    formats: _Formats = None,
    overwrite: _Overwrite = False,
) -> None:
    """Simulate a scenario once with each receiver.

    \b
    Example:
      netsim run city.toml --set devices.count=500 --out results/city --format csv,pdf
    """
    scenario, wanted = _scenario(file, assignments), checked_formats(formats or ())
    if wanted and not out:
        raise ValueError("--format needs --out, the folder to write to")
    with ExitStack() as stack:
        if folder := out and stack.enter_context(held(out)):
            folder.check(netsim.RunResults, wanted, overwrite)
        if trace:
            if folder:
                folder.check_beside(trace)
            refuse_overwrite(trace, overwrite=overwrite)
            # An old trace is replaced only once the results that go with it are.
            trace = stack.enter_context(atomic_path(trace))
        with _progress("simulated seconds") as report:
            results = netsim.run(scenario, target=target, trace=trace, progress=report)
        if folder:
            folder.save(results, results.figures, wanted)
    _show(results, as_json, out)


@app.command()
def sweep(
    file: _File,
    assignments: _Set = None,
    seeds: Annotated[int, Option(help="Seeds for each point.")] = 5,
    as_json: _Json = False,
    out: _Store = None,
    formats: _Formats = None,
    overwrite: _Overwrite = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
) -> None:
    """Simulate every combination of a scenario's lists of values.

    If it is stopped, the same command does only what is missing.

    \b
    Example:
      netsim sweep city.toml --set "devices.count=[500, 1000, 2000]" --seeds 10
    """
    shared: dict[str, Any] = {"overwrite": overwrite, "workers": workers, "scheduler": scheduler}
    shared["formats"] = formats or ()
    _experiment(netsim.sweep, _scenario(file, assignments), {"seeds": seeds}, out, as_json, shared)


@app.command()
def capacity(
    file: _File,
    assignments: _Set = None,
    target: Annotated[float, Option(help="The delivery ratio to keep.")] = 0.9,
    precision: Annotated[
        float, Option(help="Add seeds until each 95% interval is within this share of its value.")
    ] = 0.05,
    max_seeds: Annotated[int, Option(help="Stop adding seeds here.")] = 100,
    max_devices: Annotated[int, Option(help="Stop adding devices here.")] = 200_000,
    as_json: _Json = False,
    out: _Store = None,
    formats: _Formats = None,
    overwrite: _Overwrite = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
) -> None:
    """Find the most devices that keep a delivery ratio, and the headroom, for each receiver.

    If it is stopped, the same command does only what is missing.

    \b
    Example:
      netsim capacity city.toml --target 0.95 --out results/city
    """
    goal = {
        "target": target,
        "precision": precision,
        "max_seeds": max_seeds,
        "max_devices": max_devices,
    }
    shared: dict[str, Any] = {"overwrite": overwrite, "workers": workers, "scheduler": scheduler}
    shared["formats"] = formats or ()
    _experiment(netsim.capacity, _scenario(file, assignments), goal, out, as_json, shared)


@app.command()
def report(
    folder: Annotated[Path, Argument(help="The results of run, sweep or capacity.")],
    out: Annotated[Path | None, Option(help="The page. Default: report.html in FOLDER.")] = None,
    formats: Annotated[
        list[str] | None,
        Option(
            "--format",
            metavar="LIST",
            help="Any of html (the page), csv (tables), and pdf, svg or png (plots). "
            "Default: html.",
        ),
    ] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Turn results into one self-contained HTML page, or into CSV tables and vector plots.

    \b
    Example:
      netsim report results/city
      netsim report results/city --format csv,pdf
    """
    wanted = checked_formats(formats or ()) or {"html"}
    if "parquet" in wanted:
        raise ValueError("the tables are in Parquet already; leave it out of --format")
    in_folder = wanted - {"html"} if out else wanted
    written = []
    with ExitStack() as stack:
        place = stack.enter_context(held(folder)) if in_folder and folder.is_dir() else None
        results = netsim.load_results(folder)
        if out:
            results.report(out, overwrite=overwrite)
            written.append(out)
        if place:
            written += place.add(results, results.figures, in_folder, overwrite)
    for path in written:
        print(f"Wrote {path}")


def _scenario(file: Path, assignments: list[str] | None) -> netsim.Scenario:
    pairs = map(parse_assignment, assignments or [])
    return netsim.load_scenario(file, {known_key(key): value for key, value in pairs})


def _experiment(
    experiment: Callable[..., Any],
    scenario: netsim.Scenario,
    options: dict[str, Any],
    out: Path | None,
    as_json: bool,
    shared: dict[str, Any],
) -> None:
    """The default folder is named by what is run, so that the same command finds it again."""
    kind = experiment.__name__
    fingerprint = describe(kind, inputs_of(scenario), **options)["fingerprint"]
    out = out or Path("results", f"{Path(scenario.name).stem}-{kind}-{fingerprint[:8]}")
    try:
        with _progress("runs") as report:
            results = experiment(scenario, **options, **shared, out=out, progress=report)
    except KeyboardInterrupt:
        print(
            f"Stopped. Finished runs are kept in {out}; the same command resumes.", file=sys.stderr
        )
        raise typer.Exit(130) from None
    except ConnectionError as error:
        if not (out / "finished").is_dir():
            raise
        raise ConnectionError(
            f"{error}. Finished runs are kept in {out}; the same command resumes."
        ) from None
    _show(results, as_json, out)
    if (results.runs["error"] != "").any():
        raise typer.Exit(1)


def _show(results: netsim.Results, as_json: bool, out: Path | None) -> None:
    if as_json:
        rows = results.summary.astype(object).where(results.summary.notna(), None)
        print(json.dumps(rows.to_dict("records"), indent=2))
        for note in results.metadata["notes"]:
            print(f"Note: {note}", file=sys.stderr)
    else:
        print(results)
    if out:
        print(f"Results are in {out}", file=sys.stderr if as_json else sys.stdout)


@contextmanager
def _progress(label: str) -> Iterator[Progress]:
    """Shown only once the work has lasted a while, and seldom in a log."""
    pause_s, next_s = 0 if sys.stderr.isatty() else _LOG_EVERY_S, time.monotonic() + _QUIET_S

    def report(done: float, total: float) -> None:
        nonlocal next_s
        if time.monotonic() >= next_s:
            next_s = time.monotonic() + pause_s
            show(done, total)

    with progress(label) as show:
        yield report


def main() -> None:
    run_command(app)


if __name__ == "__main__":
    main()
