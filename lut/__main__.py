"""The `lut` command."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import phymodel
from lut._flags import parse_axes
from phymodel._internals import check
from phymodel.runtime.commands import command_group, run_command
from phymodel.runtime.files import refuse_overwrite
from phymodel.runtime.workers import Workers

app = command_group(
    "lut",
    """Compute, check, plot and export FER tables.

    \b
    Example:
      lut info
    """,
)

_Table = Annotated[Path | None, Argument(help="A table file.", show_default="the shipped one")]
_TableOption = Annotated[Path | None, Option(help="A table file.", show_default="the shipped one")]
_Overwrite = Annotated[bool, Option("--overwrite", help="Replace what is there.")]
_Workers = Annotated[int | None, Option(help="Local processes.", show_default="one per core")]
_Seed = Annotated[int, Option(help="Seed of every random draw.", min=0, max=2**32 - 1)]
_Sfs = Annotated[
    str | None, Option(help="Spreading factors, such as 7,9 or 7:12:1, SF7, or DR5 of EU868.")
]
_Receivers = Annotated[str | None, Option(help="noncoherent, coherent or both.")]
_Phases = Annotated[str | None, Option(help="Coherent phase errors, 0 to 0.4.")]
_Cfos = Annotated[str | None, Option(help="Carrier offsets, 0 to 0.5, and `average`.")]
_Lengths = Annotated[str | None, Option(help="Interfered symbols F_I, 1 to 1024.")]
_Sirs = Annotated[str | None, Option(help="SIRs, such as 0,3 or -6:10:0.5.")]
_Snrs = Annotated[str | None, Option(help="SNRs, such as -14:0:0.5.")]


@app.command()
def build(
    out: Annotated[Path, Option(help="The Parquet file to write.")] = Path("fer.parquet"),
    sf: _Sfs = None,
    receiver: _Receivers = None,
    phase_std_rad: _Phases = None,
    lambda_cfo: _Cfos = None,
    n_interfered: _Lengths = None,
    sir_db: _Sirs = None,
    snr_db: _Snrs = None,
    method: Annotated[
        str, Option(help="exact, or the paper's bound or approximation.", callback=check.typed_word)
    ] = "exact",
    k: Annotated[int | None, Option(help="Approximation: bins a peak.", show_default="5")] = None,
    epsilon: Annotated[
        float | None, Option(help="Bound, approximation: step of tau, chips.", show_default="0.2")
    ] = None,
    rho: Annotated[
        float | None, Option(help="Bound, approximation: step of omega, rad.", show_default="pi/2")
    ] = None,
    offsets: Annotated[int, Option(help="Time offsets sampled for each SF and CFO.")] = 377,
    symbols: Annotated[int, Option(help="Interfering symbols sampled at each offset.")] = 128,
    recalibrate: Annotated[
        bool | None,
        Option(
            help="Compute the grids for preambles, other SFs and decoding and fit the collision "
            "rule, rather than copy them from the shipped tables.",
            show_default="only if no axis is chosen",
        ),
    ] = None,
    seed: _Seed = 0,
    workers: _Workers = None,
    scheduler: Annotated[str | None, Option(help="Address of a Dask scheduler.")] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Compute a table. With no axis chosen it equals the shipped one, and takes many minutes.

    An axis is a list with commas, whose entries may be ranges FIRST:LAST:STEP. After a kill, the
    same command resumes.

    \b
    Example:
      lut build --out small.parquet --sf 7 --lambda-cfo 0 --sir-db 0:6:1 --snr-db -12:0:1
    """
    from lut._building.build import build as run_build
    from lut._building.plan import Plan
    from lut._model.ensemble import Method

    given = {"k": k, "epsilon": epsilon, "rho": rho}
    steps: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    for name in steps:
        if method == "exact" or (method == "bound" and name == "k"):
            raise ValueError(f"--{name} has no effect on --method {method}")
    axes = parse_axes(sf, receiver, phase_std_rad, lambda_cfo, n_interfered, sir_db, snr_db)
    plan = Plan(
        **axes,
        method=Method(method, **steps),
        offsets=offsets,
        symbols=symbols,
        seed=seed,
        recalibrate=not axes if recalibrate is None else recalibrate,
    )
    refuse_overwrite(out, overwrite=overwrite)
    with Workers(workers, scheduler) as pool:
        run_build(plan, out, pool)
    print(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB)")


@app.command()
def measure(
    out: Annotated[Path, Option(help="The Parquet file to write.")] = Path(
        "synchronisation.parquet"
    ),
    trials: Annotated[int, Option(help="Preambles a point at SF7.", min=10, max=10**6)] = 2000,
    seed: _Seed = 0,
    workers: _Workers = None,
    overwrite: _Overwrite = False,
) -> None:
    """Measure how often receivers miss a frame, as the shipped synchronisation.parquet has it.

    \b
    Example:
      lut measure --out synchronisation.parquet
    """
    from lut._measuring.measure import measure as run_measure

    refuse_overwrite(out, overwrite=overwrite)
    with Workers(workers) as pool:
        run_measure(out, trials, seed, pool)
    print(f"Wrote {out}")


@app.command()
def chip(
    out: Annotated[Path, Option(help="The CSV file to write.")] = Path("sx1301.csv"),
    table: _TableOption = None,
    overwrite: _Overwrite = False,
) -> None:
    """Fit the offsets of the sx1301 receiver to its published measurements.

    \b
    Example:
      lut chip --out sx1301.csv
    """
    from lut._measuring.chip import write_offsets

    refuse_overwrite(out, overwrite=overwrite)
    write_offsets(out, phymodel.load_tables(table))
    print(f"Wrote {out}")


@app.command()
def info(
    table: _Table = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Print a table's format version, method, parameters, seed and axes.

    \b
    Example:
      lut info small.parquet
    """
    description = phymodel.load_tables(table).info
    if as_json:
        print(json.dumps(description, indent=2))
    else:
        _print_tree(description)


@app.command()
def verify(
    table: _Table = None,
    points: Annotated[int, Option(help="Random points for `fer`.", min=1, max=10**5)] = 100,
    collisions: Annotated[
        int | None,
        Option(
            help="Random cases for `frame_fer`.",
            show_default="70, or 0 for a table that copied its collision rule",
            min=0,
            max=10**5,
        ),
    ] = None,
    packets: Annotated[
        int | None,
        Option(help="Random cases for `per`.", show_default="as --collisions", min=0, max=10**5),
    ] = None,
    streams: Annotated[
        int | None,
        Option(
            help="Frames in each ALOHA stream for `receive`, against the tables for parallel.",
            show_default="1000, or 0 with a table or a count of cases",
            min=0,
            max=10**6,
        ),
    ] = None,
    frames: Annotated[int, Option(help="Frames a point at SF7.", min=100, max=10**7)] = 6000,
    seed: _Seed = 1,
    workers: _Workers = None,
) -> None:
    """Compare a table with fresh simulation at random points. A miss exits with status 1.

    \b
    Example:
      lut verify --points 200 --seed 7
    """
    from lut._checking import receiver_report
    from lut._checking.verify import compare, draw_points, report

    tables = phymodel.load_tables(table)
    if streams is None:
        streams = 1000 if table is None and collisions is None and packets is None else 0
    if collisions is None:
        collisions = 70 if tables.info["collision_rule"] == "computed" else 0
    packets = collisions if packets is None else packets
    drawn = draw_points(tables, points, collisions, packets, frames, seed)
    with Workers(workers) as pool:
        comparison = compare(drawn, pool)
        print(report(comparison, drawn), flush=True)
        verdicts = [held for _, held in comparison.checks()]
        if streams:
            lines, held = receiver_report.in_aloha(receiver_report.Bench(pool, streams, seed))
            print("", "Delivery on ALOHA streams", *lines, sep="\n")
            verdicts.append(held)
    if not all(verdicts):
        raise typer.Exit(1)


@app.command()
def receiver(
    frames: Annotated[int, Option(help="Frames a point at SF7.", min=8, max=10**6)] = 1000,
    seed: _Seed = 1,
    workers: _Workers = None,
) -> None:
    """Measure `phymodel.receive` in noise, its phase error, and what a poor oscillator costs it.

    \b
    Example:
      lut receiver --frames 500
    """
    from lut._checking.receiver_report import Bench, report

    with Workers(workers) as pool:
        for line in report(Bench(pool, frames, seed)):
            print(line, flush=True)


@app.command()
def recordings(
    folder: Annotated[Path, Argument(help="Holds recordings.csv and the files that it lists.")],
    out: Annotated[Path, Option(help="The PNG file to write.")] = Path("recordings.png"),
    frames: Annotated[
        int, Option(help="Trials for a set at SF7. Long frames get fewer.", min=10, max=10**6)
    ] = 2500,
    seed: _Seed = 1,
    workers: _Workers = None,
    overwrite: _Overwrite = False,
) -> None:
    """Add noise to recorded frames, and plot both receivers' loss against SNR beside `per`.

    recordings.csv has the columns file, source, rate_hz, sf, bandwidth_hz, ldro and crc (0 or 1),
    and payload_hex. It may have carrier_hz, frames, and offset_hz for a channel off the centre.
    Files such as a_1.cf32 and a_2.cf32 are one set, whose frames are also tried two at once.

    \b
    Example:
      lut recordings recordings --out plot.png
    """
    from lut._checking.recordings import report
    from lut._checking.recordings.catalogue import read_catalogue
    from lut._checking.recordings.frames import sets_of
    from lut._checking.recordings.trials import Trials

    if out.suffix.lower() != ".png":
        raise ValueError(f"--out must end in .png, got {out}")
    refuse_overwrite(out, overwrite=overwrite)
    with Workers(workers) as pool:
        sets, notes = sets_of(read_catalogue(folder))
        print(*notes, "SNRs are in the LoRa bandwidth, and ± is one standard error.", sep="\n")
        measured = []
        for name, own in sets.items():
            measured.append(report.measure(name, own, Trials(pool, frames, seed)))
            print("", *report.lines_of(measured[-1]), sep="\n", flush=True)
    report.draw(out, measured)
    print(f"\nWrote {out}")


@app.command()
def figures(
    folder: Annotated[Path, Argument(help="Where the PNG files go.")] = Path("figures"),
    table: _TableOption = None,
    frames: Annotated[int, Option(help="Frames a marker at SF7.", min=100, max=10**7)] = 10_000,
    seed: _Seed = 0,
    overwrite: _Overwrite = False,
) -> None:
    """Draw the paper's results and packet losses: table curves over simulated markers.

    \b
    Example:
      lut figures figures --frames 2000
    """
    from lut._checking.figures import draw_figures

    for path in draw_figures(folder, phymodel.load_tables(table), frames, seed, overwrite):
        print(f"Wrote {path}")


@app.command()
def export(
    folder: Annotated[Path, Argument(help="Where the files go.")],
    file_format: Annotated[str, Option("--format", help="cpp or csv.", callback=check.typed_word)],
    table: _TableOption = None,
    sf: _Sfs = None,
    receiver: _Receivers = None,
    phase_std_rad: _Phases = None,
    lambda_cfo: _Cfos = None,
    n_interfered: _Lengths = None,
    sir_db: _Sirs = None,
    snr_db: _Snrs = None,
    n_symbols: Annotated[str | None, Option(help="Frame lengths F.", show_default="20")] = None,
    phy_bytes: Annotated[
        str | None, Option(help="Packet sizes: write per.csv, the losses after decoding.")
    ] = None,
    coding_rate: Annotated[
        str | None, Option(help="For per.csv: rates, such as 4/5,4/8.", show_default="4/5")
    ] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Write a C++17 header with its table file, or a slice of a table as CSV.

    With the header comes a CMakeLists.txt for the target phymodel::phymodel. One that you wrote or
    edited is kept, even with --overwrite.

    The axes choose the CSV slice, on the grid or off it. By default it is SF7, 20 symbols all
    interfered, both receivers, no phase error and the average carrier offset, at the table's own
    SIRs and SNRs. With --phy-bytes, the interferer covers a packet's last symbols.

    \b
    Examples:
      lut export --format cpp external/phymodel
      lut export --format csv out --sf 7,9 --sir-db 0,3,inf --snr-db -20:0:0.5
      lut export --format csv out --phy-bytes 22 --coding-rate 4/5,4/8
    """
    from lut._export import cpp, csv

    frame = (n_symbols, phy_bytes, coding_rate)
    axes = parse_axes(sf, receiver, phase_std_rad, lambda_cfo, n_interfered, sir_db, snr_db, *frame)
    if file_format == "csv":
        paths = [csv.export(folder, phymodel.load_tables(table), axes, overwrite)]
    elif file_format != "cpp":
        raise ValueError(f"--format must be cpp or csv, got {file_format!r}")
    elif axes:
        raise ValueError("axes choose a CSV slice; --format cpp exports the whole table")
    else:
        paths = cpp.export(folder, table, overwrite)
        if (cmake := folder / cpp.CMAKE_NAME) not in paths:
            print(f"Kept your {cmake}. For our CMake target, export to a folder of its own.")
    for path in paths:
        print(f"Wrote {path}")


def _print_tree(tree: dict[str, Any], indent: str = "") -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            print(f"{indent}{name}:")
            _print_tree(value, indent + "  ")
        elif isinstance(value, list):
            nodes = (
                "average" if v is None else v if isinstance(v, str) else f"{v:g}" for v in value
            )
            print(f"{indent}{name}: {' '.join(nodes)}")
        else:
            print(f"{indent}{name}: {value}")


def main() -> None:
    run_command(app)


if __name__ == "__main__":
    main()
