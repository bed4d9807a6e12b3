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
        str,
        Option(
            help="How the symbol error rate is computed: by the paper's exact expression, or by "
            "its lower bound or its approximation. Give exact, bound or approximation.",
            callback=typed_word,
        ),
    ] = "exact",
    k: Annotated[
        int | None,
        Option(
            help="For the approximation: the odd number of bins kept around each of the "
            "interferer's two peaks.",
            show_default="5",
        ),
    ] = None,
    epsilon: Annotated[
        float | None,
        Option(
            help="For the bound and the approximation: the step of the interferer's time offset, "
            "in chips.",
            show_default="0.2",
        ),
    ] = None,
    rho: Annotated[
        float | None,
        Option(
            help="For the bound and the approximation: the step of the interferer's phase, in rad.",
            show_default="pi/2",
        ),
    ] = None,
    offsets: Annotated[
        int,
        Option(help="How many time offsets of the interferer to draw for each SF and CFO."),
    ] = 377,
    symbols: Annotated[
        int, Option(help="How many pairs of interfering symbols to draw at each time offset.")
    ] = 128,
    recalibrate: Annotated[
        bool | None,
        Option(
            help="Also compute the grids for preambles, other SFs and decoding, and fit the rule "
            "for several interferers. Otherwise those are copied from the shipped table.",
            show_default="only if no axis is chosen",
        ),
    ] = None,
    seed: Seed = 0,
    workers: WorkerCount = None,
    scheduler: Annotated[
        str | None, Option(help="The address of a Dask scheduler, to run on its cluster.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compute a table of frame error rates, and write it as Parquet.

    The options from --sf to --snr-db choose the table's axes. Each takes a list with commas, whose
    entries may be ranges FIRST:LAST:STEP. An axis that you leave out is that of the shipped table,
    which `lut info` prints. With no axis chosen, the result equals the shipped table, and takes
    many minutes. If the command is killed, run it again, and it resumes.

    For a table that netsim or a radio will use, leave out --lambda-cfo, --n-interfered, --sir-db
    and --snr-db, since frames in a network meet all values of those.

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
    parameters: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    for name in parameters:
        if method == "exact" or (method == "bound" and name == "k"):
            raise ValueError(f"--{name} has no effect on --method {method}")
    axes = parse_axes(
        sf=sf,
        receiver=receiver,
        phase_std_rad=phase_std_rad,
        lambda_cfo=lambda_cfo,
        n_interfered=n_interfered,
        sir_db=sir_db,
        snr_db=snr_db,
    )
    plan = Plan(
        **axes,
        method=Method(method, **parameters),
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
    trials: Annotated[
        int, Option(help="How many preambles to simulate for each point at SF7.", min=10, max=10**6)
    ] = 2000,
    seed: Seed = 0,
    workers: WorkerCount = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate how often receivers miss a frame's preamble.

    This remakes phymodel's own file synchronisation.parquet, and takes many minutes. You need it
    only if you change the code of a receiver.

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
    cases: Annotated[
        int, Option(help="How many pairs of bands to simulate.", min=18, max=10**5)
    ] = 900,
    seed: Seed = 0,
    workers: WorkerCount = None,
    overwrite: Overwrite = False,
) -> None:
    """Fit the constants for other bands and for carrier sense.

    The first serve an interferer on another bandwidth or carrier. Both are fitted to simulations,
    and written as the source files that phymodel ships. You need this only if you change those
    rules, which docs/model.md and docs/gateways.md describe.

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
    """Make the model of a chip from its measured figures.

    The figures are sensitivities and SIR thresholds, in a CSV file. One sensitivity is enough, and
    what you leave out is derived, or borrowed from the SX1301. The file that is written serves
    phymodel.load_chip and netsim. docs/formats.md lists all quantities and columns.

    \b
    This bench.csv gives SF7's sensitivity, and the SIR that it needs under SF8:
      quantity,sf,interferer_sf,value
      sensitivity_dbm,7,,-124
      sir_db,7,8,-9

    \b
    Example:
      lut chip bench.csv --out mine.csv
    """
    from lut._measuring.chip import fitted_file
    from phymodel._internals import CHIP_PATHS, SHIPPED_PATH, chip_bytes

    source = CHIP_PATHS.get(figures, Path(figures))
    is_shipped = figures in CHIP_PATHS
    out = out or Path(source.name if is_shipped else "chip.csv")
    inputs = [table or SHIPPED_PATH]
    if not is_shipped:  # `make tables` refits a shipped chip's file in place.
        inputs.append(source)
    refuse_overwrite(out, overwrite=overwrite, inputs=inputs)
    text = fitted_file(figures, chip_bytes(source), phymodel.load_tables(table))
    with atomic_path(out) as temporary:
        temporary.write_bytes(text.encode())
    made = phymodel.load_chip(out)
    print(f"{made.name} receives SF{made.sfs[0]} to SF{made.sfs[-1]}, and meets each given figure.")
    if made.caveat:
        print(made.caveat)
    print(f"Wrote {out}")
