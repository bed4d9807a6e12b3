"""The subcommands of netsim. Each parses its arguments, calls the library and prints.

Each imports what does its work only when it runs, so that `--help` answers at once.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import netsim
from phymodel.runtime.commands import progress
from phymodel.runtime.files import atomic_path, refuse_overwrite
from phymodel.runtime.imports import importing

_QUIET_S = 2.0
"""Work that ends sooner than this shows no progress."""
_LOG_EVERY_S = 5.0
_INTERRUPTED = 130
"""The status with which shells report a command that Ctrl-C has stopped."""


def _refuse_split_lists(assignments: list[str] | None) -> list[str] | None:
    """Refuse a value of `--set` that the shell has cut at a space, for lack of quotes."""
    for assignment in assignments or ():
        value = assignment.partition("=")[2]
        if value.startswith(("[", "{")) and value.endswith((",", "[", "{")):
            raise ValueError(
                f"--set {assignment!r:.80} is cut short; put a list or a table in quotes, as in "
                '--set "devices.count=[500, 1000]"'
            )
    return assignments


# The arguments and options that several commands take

ScenarioFile = Annotated[
    Path, Argument(metavar="SCENARIO", help="The scenario, a TOML file. netsim init writes one.")
]
Assignments = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        callback=_refuse_split_lists,
        help="Give a key of the scenario another value, as in devices.count=500. A list needs "
        'brackets and quotes, as in "receivers=[sx1301, sx1302]". Repeat as needed.',
    ),
]
AsJson = Annotated[
    bool, Option("--json", help="Print the summary table as JSON, in place of the text.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output that exists already.")]
ExperimentFolder = Annotated[
    Path | None,
    Option(
        metavar="FOLDER",
        help="Where to keep the results, and each run as it finishes. Default: a folder in "
        "results/ that is named after the scenario.",
    ),
]
FormatsFlag = Annotated[
    list[str] | None,
    Option(
        "--format",
        metavar="LIST",
        help="Tables are saved as Parquet and plots as PNG. Add any of csv (tables), pdf or svg "
        "(plots) and html (a report), as in csv,html.",
    ),
]
WorkersFlag = Annotated[
    int | None, Option(help="How many processes to use. Default: up to one for each core.")
]
Scheduler = Annotated[
    str | None,
    Option(
        metavar="ADDRESS",
        help="Run on the Dask cluster whose scheduler has this address, as in tcp://HOST:8786.",
    ),
]


def init(
    path: Annotated[Path, Argument(help="The file to write.")] = Path("scenario.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scenario to start from.

    A scenario describes a network: its devices, gateways, traffic and propagation. This one has one
    gateway in a town. Edit it, and give it to run, sweep or capacity.

    \b
    Example:
      netsim init city.toml
    """
    refuse_overwrite(path, overwrite=overwrite)
    with atomic_path(path) as temporary:
        temporary.write_bytes(files("netsim._inputs").joinpath("template.toml").read_bytes())
    print(f"Wrote {path}. Next: netsim run {path}")


def fit(
    logs: Annotated[
        list[Path],
        Argument(
            metavar="LOG...",
            help="Logs of uplinks, as files or folders: from ChirpStack, The Things Stack or "
            "Helium, or in CSV.",
        ),
    ],
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER",
            help="Where to write scenario.toml and its fitted links. Without it, nothing is saved.",
        ),
    ] = None,
    power_dbm: Annotated[
        float | None,
        Option(help="The power (EIRP) that the devices sent with, in dBm. Default: 14."),
    ] = None,
    region: Annotated[
        str | None,
        Option(help="The LoRaWAN region, such as US915. Default: the log's, or else EU868."),
    ] = None,
    columns: Annotated[
        list[str] | None,
        Option(
            "--column",
            metavar="MEANING=HEADING",
            help="Say what a CSV column holds if its heading is not recognised, as in "
            "counter=Seq. Repeat as needed.",
        ),
    ] = None,
    day_first: Annotated[
        bool | None,
        Option(
            "--day-first/--month-first",
            help="Whether a date such as 01/02/2024 is 1 February or 2 January.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Make a scenario of a real network from its logs.

    Each link from a device to a gateway is fitted to the logged frames. The scenario is then run,
    to check that it reproduces the log.

    \b
    Example:
      netsim fit march.ndjson.gz april.ndjson.gz --out mine
    """
    with importing(for_good=True):
        from netsim._display.fit_text import one_screen
        from netsim._fitting.fit import findings_of

    headings = {}
    for column in columns or ():
        meaning, equals, heading = column.partition("=")
        if not equals:
            raise ValueError(f"--column takes meaning=heading, such as counter=Seq, got {column!r}")
        headings[meaning] = heading
    with _progress_bar("bytes read") as show_progress:
        fitted = netsim.fit(
            logs,
            out=out,
            overwrite=overwrite,
            power_dbm=power_dbm,
            region=region,
            columns=headings,
            day_first=day_first,
            progress=show_progress,
        )
    print(one_screen(fitted.links, findings_of(fitted)), end="\n\n")
    if out:
        print(f"Wrote {out / 'scenario.toml'}. Next: netsim run {out / 'scenario.toml'}")
        print(f"For a page with every device and gateway: netsim report {out}")
    else:
        print("Add --out FOLDER to keep the scenario.")


def run(
    file: ScenarioFile,
    assignments: Assignments = None,
    target: Annotated[
        float | None,
        Option(
            help="A share of messages that must arrive, such as 0.98. The answer then says whether "
            "it is met, and where it is missed the most."
        ),
    ] = None,
    details: Annotated[
        bool, Option("--details", help="Print the further tables, and every note.")
    ] = False,
    as_json: AsJson = False,
    out: Annotated[
        Path | None,
        Option(
            metavar="FOLDER", help="Where to save the tables and plots. Without it, none are saved."
        ),
    ] = None,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="Record every frame in this Parquet file.")
    ] = None,
    formats: FormatsFlag = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a scenario once with each of its receivers.

    It prints the share of messages that arrive, and what most of the others are lost to.

    \b
    Example:
      netsim run city.toml --set devices.count=500 --out results/city --format csv,pdf
    """
    with importing(for_good=True):
        from netsim._inputs.scenario import inputs_of
        from netsim._storage.folder import checked_formats, locked_folder

        simulate = netsim.run

    scenario, wanted = _scenario(file, assignments), checked_formats(formats or ())
    if wanted and not out:
        raise ValueError("--format needs --out, the folder to write to")
    inputs = inputs_of(scenario).paths()
    with ExitStack() as stack:
        folder = stack.enter_context(locked_folder(out, inputs)) if out else None
        if folder:
            folder.check(netsim.RunResults, wanted, overwrite)
        if trace:
            if folder:
                folder.check_beside(trace)
            refuse_overwrite(trace, overwrite=overwrite, inputs=inputs)
            # An old trace is replaced only once the results that go with it are.
            trace = stack.enter_context(atomic_path(trace))
        with _progress_bar("simulated seconds") as show_progress:
            results = simulate(scenario, target=target, trace=trace, progress=show_progress)
        # The answer is printed before the slow plots are drawn. If the pipe that it goes to has
        # closed, as after `| head`, the results are still saved.
        with suppress(BrokenPipeError):
            _show_results(results, as_json, details)
        if folder:
            folder.save(results, results.figures, wanted)
    if out:
        _show_folder(out, as_json)


def sweep(
    file: ScenarioFile,
    assignments: Assignments = None,
    seeds: Annotated[
        int, Option(help="How many times to run each combination, each with another random seed.")
    ] = 5,
    as_json: AsJson = False,
    out: ExperimentFolder = None,
    formats: FormatsFlag = None,
    overwrite: Overwrite = False,
    workers: WorkersFlag = None,
    scheduler: Scheduler = None,
) -> None:
    """Compare the values that a scenario lists for its keys.

    Give any key a list of values, in the file or with --set. Every combination is simulated with
    each receiver, and the results are means with 95% intervals. If the command is stopped, run it
    again: it does only what is missing.

    \b
    Example:
      netsim sweep city.toml --set "devices.count=[500, 1000, 2000]" --seeds 10
      netsim sweep town.toml --set "gateways.without=[[], [Hill], [Depot]]"
    """
    with importing(for_good=True):
        experiment = netsim.sweep
    _run_experiment(
        experiment,
        _scenario(file, assignments),
        {"seeds": seeds},
        out,
        as_json,
        formats=formats or (),
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
    )


def capacity(
    file: ScenarioFile,
    assignments: Assignments = None,
    target: Annotated[
        float, Option(help="The share of messages that must arrive, between 0 and 1.")
    ] = 0.9,
    precision: Annotated[
        float,
        Option(
            help="Runs with new random seeds are added until each capacity's 95% interval is this "
            "narrow: 0.05 means within 5% to either side."
        ),
    ] = 0.05,
    max_seeds: Annotated[
        int, Option(help="The most seeds to use, even if the precision is not reached.")
    ] = 100,
    max_devices: Annotated[int, Option(help="The most devices to try.")] = 200_000,
    baseline: Annotated[
        str | None,
        Option(
            metavar="RECEIVER",
            help="The receiver that the others are compared with. Default: sx1301 if the scenario "
            "has it, or else noncoherent, or else its last.",
        ),
    ] = None,
    as_json: AsJson = False,
    out: ExperimentFolder = None,
    formats: FormatsFlag = None,
    overwrite: Overwrite = False,
    workers: WorkersFlag = None,
    scheduler: Scheduler = None,
) -> None:
    """Find how many devices a network serves, with each receiver.

    Devices are added until only the target share of their messages arrives. If the scenario has
    both the coherent and the noncoherent receiver, the answer begins with the gain of coherence.
    If the command is stopped, run it again: it does only what is missing.

    \b
    Example:
      netsim capacity city.toml --target 0.95 --out results/city
      netsim capacity city.toml --set "reception.synchronisation=[single, parallel]"
    """
    options: dict[str, Any] = {
        "target": target,
        "precision": precision,
        "max_seeds": max_seeds,
        "max_devices": max_devices,
    }
    if baseline is not None:
        options["baseline"] = baseline
    with importing(for_good=True):
        experiment = netsim.capacity
    _run_experiment(
        experiment,
        _scenario(file, assignments),
        options,
        out,
        as_json,
        formats=formats or (),
        overwrite=overwrite,
        workers=workers,
        scheduler=scheduler,
    )


def report(
    folder: Annotated[
        Path,
        Argument(
            help="The --out folder of a run, sweep, capacity or fit. If it holds both results and "
            "a fit, give FOLDER/network.parquet to report on the fit."
        ),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="The page to write. Default: report.html in FOLDER."),
    ] = None,
    formats: Annotated[
        list[str] | None,
        Option(
            "--format",
            metavar="LIST",
            help="What to write: any of html (the page), csv (tables), and pdf, svg or png "
            "(plots), as in csv,pdf. Default: html.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Turn saved results or a fit into one HTML page.

    The page needs no other file, so it can be sent on as it is. With --format, saved results can
    also be written as CSV tables and as plots. Nothing is simulated again.

    \b
    Example:
      netsim report results/city
      netsim report results/city --format csv,pdf
    """
    with importing(for_good=True):
        from netsim._storage.fits import NETWORK_FILE, holds_fit
        from netsim._storage.folder import checked_formats
        from netsim._storage.results import holds_results

    wanted = checked_formats(formats or ()) or {"html"}
    if "parquet" in wanted:
        raise ValueError("the tables are in Parquet already; leave it out of --format")
    if folder.name == NETWORK_FILE and not folder.is_dir():
        written = [_report_fit(folder.parent, out, wanted, overwrite)]
    elif holds_fit(folder) and not holds_results(folder):
        written = [_report_fit(folder, out, wanted, overwrite)]
    else:
        written = _report_results(folder, out, wanted, overwrite)
    for path in written:
        print(f"Wrote {path}")


def _scenario(file: Path, assignments: list[str] | None) -> "netsim.Scenario":
    """The scenario in the file, with the values of `--set` in place of its own."""
    from netsim._inputs.keys import known_key, parse_assignment

    pairs = map(parse_assignment, assignments or [])
    return netsim.load_scenario(file, {known_key(key): value for key, value in pairs})


def _run_experiment(
    experiment: Callable[..., Any],
    scenario: "netsim.Scenario",
    options: dict[str, Any],
    out: Path | None,
    as_json: bool,
    **execution: Any,
) -> None:
    """Call `netsim.sweep` or `netsim.capacity`, print its results, and exit with 1 if a run failed.

    `options` are the arguments that change the results, and `execution` holds those that do not.
    The default folder is named after a fingerprint of the scenario and the `options`, so the same
    command finds its finished runs again.
    """
    from netsim._inputs.scenario import inputs_of
    from netsim._results.provenance import describe

    kind = experiment.__name__
    fingerprint = describe(kind, inputs_of(scenario), **options)["fingerprint"]
    out = out or Path("results", f"{Path(scenario.name).stem}-{kind}-{fingerprint[:8]}")
    how_to_resume = f"Finished runs are kept in {out}; the same command resumes."
    try:
        with _progress_bar("runs") as show_progress:
            results = experiment(scenario, **options, **execution, out=out, progress=show_progress)
    except KeyboardInterrupt:
        print(f"Stopped. {how_to_resume}", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    except ConnectionError as error:
        if not (out / "finished").is_dir():
            raise
        raise ConnectionError(f"{error}. {how_to_resume}") from None
    _show_results(results, as_json)
    _show_folder(out, as_json)
    if (results.runs["error"] != "").any():
        raise typer.Exit(1)


def _report_fit(folder: Path, page: Path | None, formats: set[str], overwrite: bool) -> Path:
    from netsim._storage.fits import report_fit

    if formats != {"html"}:
        raise ValueError(
            "a fit's report is the page alone, so leave --format out; "
            f"its links are in {folder / 'links.csv'}"
        )
    return report_fit(folder, page, overwrite)


def _report_results(
    folder: Path, page: Path | None, formats: set[str], overwrite: bool
) -> list[Path]:
    """Write the formats into the folder, and the report as `page` if that is given.

    Nothing is written until it is known that no file is in the way of any of them.
    """
    from netsim._storage.folder import locked_folder

    in_folder = formats - {"html"} if page else formats
    with ExitStack() as stack:
        locked = (
            stack.enter_context(locked_folder(folder)) if in_folder and folder.is_dir() else None
        )
        results = netsim.load_results(folder)
        names = locked.names_to_add(results, in_folder, overwrite) if locked else []
        written = []
        if page:
            if page.resolve() in [(folder / name).resolve() for name in names]:
                raise ValueError(f"{page} is a name that --format writes too; choose another")
            results.report(page, overwrite=overwrite)
            written.append(page)
        if locked:
            written += locked.add(results, results.figures, in_folder, overwrite)
    return written


def _show_results(results: "netsim.Results", as_json: bool, details: bool = True) -> None:
    """Print the results, and flush them so that a pipe gets them at once too."""
    from netsim._display.terminal import one_screen

    if as_json:
        rows = results.summary.astype(object).where(results.summary.notna(), None)
        print(json.dumps(rows.to_dict("records"), indent=2))
        for note in results.metadata["notes"]:
            print(f"Note: {note}", file=sys.stderr)
    elif isinstance(results, netsim.RunResults) and not details:
        print(one_screen(results))
    else:
        print(results)
    sys.stdout.flush()


def _show_folder(out: Path, as_json: bool) -> None:
    print(f"Results are in {out}", file=sys.stderr if as_json else sys.stdout)


@contextmanager
def _progress_bar(label: str) -> Iterator[Callable[[float, float], None]]:
    """Give a function of the work done and its total, which shows the progress.

    Nothing is shown until the work has lasted a while. A log gets a line only now and then.
    """
    pause_s = 0 if sys.stderr.isatty() else _LOG_EVERY_S
    next_s = time.monotonic() + _QUIET_S

    def show_if_due(done: float, total: float) -> None:
        nonlocal next_s
        if time.monotonic() >= next_s:
            next_s = time.monotonic() + pause_s
            show(done, total)

    with progress(label) as show:
        yield show_if_due
