"""The subcommands that compute the files which phymodel ships."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import phymodel
from lut._commands.options import (
    Cfos,
    Lengths,
    Overwrite,
    Phases,
    Receivers,
    Seed,
    Sfs,
    Sirs,
    Snrs,
    TableOption,
    WorkerCount,
    typed_word,
)
from phymodel.runtime.files import atomic_path, refuse_overwrite
from phymodel.runtime.workers import Workers


def build(
    out: Annotated[Path, Option(help="The Parquet file to write.")] = Path("fer.parquet"),
    sf: Sfs = None,
    receiver: Receivers = None,
    phase_std_rad: Phases = None,
    lambda_cfo: Cfos = None,
    n_interfered: Lengths = None,
    sir_db: Sirs = None,
    snr_db: Snrs = None,
    method: Annotated[
        str, Option(help="exact, or the paper's bound or approximation.", callback=typed_word)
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
    seed: Seed = 0,
    workers: WorkerCount = None,
    scheduler: Annotated[str | None, Option(help="Address of a Dask scheduler.")] = None,
    overwrite: Overwrite = False,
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
    from lut._flags import parse_axes
    from lut._model.ensemble import Method
    from phymodel._internals import SHIPPED_PATH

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
    refuse_overwrite(out, overwrite=overwrite, inputs=[] if plan.recalibrate else [SHIPPED_PATH])
    with Workers(workers, scheduler) as pool:
        run_build(plan, out, pool)
    print(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB)")


def measure(
    out: Annotated[Path, Option(help="The Parquet file to write.")] = Path(
        "synchronisation.parquet"
    ),
    trials: Annotated[int, Option(help="Preambles a point at SF7.", min=10, max=10**6)] = 2000,
    seed: Seed = 0,
    workers: WorkerCount = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure how often receivers miss a frame, as the shipped synchronisation.parquet has it.

    \b
    Example:
      lut measure --out synchronisation.parquet
    """
    from lut._measuring.synchronisation import measure as run_measure
    from phymodel._internals import SHIPPED_PATH

    refuse_overwrite(out, overwrite=overwrite, inputs=[SHIPPED_PATH])
    with Workers(workers) as pool:
        run_measure(out, trials, seed, pool)
    print(f"Wrote {out}")


def constants(
    out: Annotated[Path, Option(help="The Python module to write.")] = Path("fitted.py"),
    header: Annotated[Path, Option(help="The C++ header to write.")] = Path("fitted.hpp"),
    cases: Annotated[int, Option(help="Pairs of bands to simulate.", min=18, max=10**5)] = 900,
    seed: Seed = 0,
    workers: WorkerCount = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit the shipped constants of the rule for other bands and of carrier sense, by simulation.

    \b
    Example:
      lut constants --out fitted.py --header fitted.hpp
    """
    from lut._measuring.constants import remake
    from phymodel._internals import SHIPPED_PATH

    if out.resolve() == header.resolve():
        raise ValueError(f"--out and --header must be two files, got {out} for both")
    refuse_overwrite(out, header, overwrite=overwrite, inputs=[SHIPPED_PATH])
    with Workers(workers) as pool:
        print(*remake(out, header, cases, seed, pool), sep="\n")
    print(f"Wrote {out} and {header}")


def chip(
    figures: Annotated[
        str, Argument(help="A CSV file of your chip's figures, or the name of a shipped chip.")
    ] = "sx1301",
    out: Annotated[
        Path | None,
        Option(help="The CSV file to write.", show_default="chip.csv, or the shipped chip's name"),
    ] = None,
    table: TableOption = None,
    overwrite: Overwrite = False,
) -> None:
    """Make the file of a chip from its sensitivities and SIR thresholds, for load_chip and netsim.

    The figures need the header quantity,sf,interferer_sf,value and rows such as
    sensitivity_dbm,7,,-124 or sir_db,7,8,-9. docs/gateways.md has the other columns.

    \b
    Example:
      lut chip bench.csv --out mine.csv
    """
    from lut._measuring.chip import fitted_file
    from phymodel._internals import CHIP_PATHS, SHIPPED_PATH, chip_bytes

    source = CHIP_PATHS.get(figures, Path(figures))
    out = out or Path(source.name if figures in CHIP_PATHS else "chip.csv")
    shipped = figures in CHIP_PATHS  # `make tables` refits those in place.
    inputs = [table or SHIPPED_PATH] if shipped else [table or SHIPPED_PATH, source]
    refuse_overwrite(out, overwrite=overwrite, inputs=inputs)
    text = fitted_file(figures, chip_bytes(source), phymodel.load_tables(table))
    with atomic_path(out) as temporary:
        temporary.write_bytes(text.encode())
    made = phymodel.load_chip(out)
    print(f"{made.name} receives SF{made.sfs[0]} to SF{made.sfs[-1]}, and meets each given figure.")
    if made.caveat:
        print(made.caveat)
    print(f"Wrote {out}")
