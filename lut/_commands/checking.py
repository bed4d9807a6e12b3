"""The subcommands that check the tables and the receiver against simulation and recordings."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import phymodel
from lut._commands.options import Overwrite, Seed, TableArgument, TableOption, WorkerCount
from phymodel.runtime.files import refuse_overwrite
from phymodel.runtime.workers import Workers


def verify(
    table: TableArgument = None,
    points: Annotated[
        int,
        Option(
            help="How many random cases of `fer`, with one interferer, to try.", min=1, max=10**5
        ),
    ] = 100,
    collisions: Annotated[
        int | None,
        Option(
            help="How many random cases of `frame_fer`, with several interferers, to try.",
            show_default="70, or 0 for a table that copied its collision rule",
            min=0,
            max=10**5,
        ),
    ] = None,
    packets: Annotated[
        int | None,
        Option(
            help="How many random cases of `per`, with decoding, to try.",
            show_default="as --collisions",
            min=0,
            max=10**5,
        ),
    ] = None,
    streams: Annotated[
        int | None,
        Option(
            help="How many frames to send through `phymodel.receive` in each ALOHA test.",
            show_default="1000, or 0 with a TABLE, --collisions or --packets",
            min=0,
            max=10**6,
        ),
    ] = None,
    frames: Annotated[
        int, Option(help="How many frames to simulate for each point at SF7.", min=100, max=10**7)
    ] = 6000,
    seed: Seed = 1,
    workers: WorkerCount = None,
) -> None:
    """Check a table against fresh simulation, at random points.

    Each point is simulated sample by sample. The report gives the errors, and marks each limit as
    ok or MISS. If one is missed, the exit status is 1. SF5 and SF6 get as many points again, and
    are judged apart from the others. With the defaults, this takes several minutes.

    \b
    Example:
      lut verify --points 200 --seed 7
    """
    from lut._checking import receiver_report
    from lut._checking.verify import compare, draw_points, report, sf_groups

    tables = phymodel.load_tables(table)
    if streams is None:
        streams = 1000 if table is None and collisions is None and packets is None else 0
    if collisions is None:
        collisions = 70 if tables.info["collision_rule"] == "computed" else 0
    packets = collisions if packets is None else packets
    verdicts = []
    with Workers(workers) as pool:
        for sfs in sf_groups(tables):
            drawn = draw_points(tables, sfs, points, collisions, packets, frames, seed)
            comparison = compare(drawn, pool)
            title = ", ".join(f"SF{sf}" for sf in sfs)
            print(title, report(comparison, drawn), "", sep="\n", flush=True)
            verdicts += [held for _, held in comparison.checks()]
        if streams:
            lines, held = receiver_report.in_aloha(receiver_report.Bench(pool, streams, seed))
            print("Delivery on ALOHA streams", *lines, sep="\n")
            verdicts.append(held)
    if not all(verdicts):
        raise typer.Exit(1)


def receiver(
    frames: Annotated[
        int, Option(help="How many frames to simulate for each point at SF7.", min=8, max=10**6)
    ] = 1000,
    seed: Seed = 1,
    workers: WorkerCount = None,
) -> None:
    """Measure the software receiver on simulated signals.

    This prints three tables on `phymodel.receive`: its loss in noise, the error of its tracked
    phase, and its loss with oscillators that drift or have phase noise. It takes several minutes.

    \b
    Example:
      lut receiver --frames 500
    """
    from lut._checking.receiver_report import Bench, report

    with Workers(workers) as pool:
        for line in report(Bench(pool, frames, seed)):
            print(line, flush=True)


def recordings(
    folder: Annotated[
        Path, Argument(help="The folder with recordings.csv and the files that it lists.")
    ],
    out: Annotated[Path, Option(help="The PNG file to write.")] = Path("recordings.png"),
    frames: Annotated[
        int,
        Option(
            help="How many trials to make for a set of short frames. Long ones get fewer.",
            min=10,
            max=10**6,
        ),
    ] = 2500,
    seed: Seed = 1,
    workers: WorkerCount = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the software receiver on recordings of real frames.

    This adds noise to the recorded frames, and plots both receivers' loss against the SNR, beside
    what `phymodel.per` predicts. Files such as a_1.cf32 and a_2.cf32 are one set, whose frames are
    also tried two at once.

    \b
    recordings.csv has a row for each file, with these columns:
      file, source        its name, and who recorded it
      rate_hz             its sample rate
      sf, bandwidth_hz    the frames' spreading factor and bandwidth
      ldro, crc           1 or 0: low-data-rate optimisation, and a CRC
      payload_hex         the bytes that each frame carries
      carrier_hz          optional: the channel's frequency, 868.1e6 by default
      offset_hz           optional: the channel's offset from the file's centre
      frames              optional: how many frames the file holds

    \b
    Example:
      lut recordings recordings --out plot.png
    """
    from lut._checking.recordings import report
    from lut._checking.recordings.catalogue import CATALOGUE_NAME, read_catalogue
    from lut._checking.recordings.frames import sets_of
    from lut._checking.recordings.trials import Trials

    if out.suffix.lower() != ".png":
        raise ValueError(f"--out must end in .png, got {out}")
    refuse_overwrite(out, overwrite=overwrite, inputs=[folder / CATALOGUE_NAME])
    entries = read_catalogue(folder)
    refuse_overwrite(out, overwrite=overwrite, inputs=[entry.path for entry in entries])
    with Workers(workers) as pool:
        sets, notes = sets_of(entries)
        print(*notes, "SNRs are in the LoRa bandwidth, and ± is one standard error.", sep="\n")
        measured = []
        for name, recorded in sets.items():
            measured.append(report.measure(name, recorded, Trials(pool, frames, seed)))
            print("", *report.lines_of(measured[-1]), sep="\n", flush=True)
    report.draw(out, measured)
    print(f"\nWrote {out}")


def figures(
    folder: Annotated[Path, Argument(help="The folder for the PNG files.")] = Path("figures"),
    table: TableOption = None,
    frames: Annotated[
        int, Option(help="How many frames to simulate for each marker at SF7.", min=100, max=10**7)
    ] = 10_000,
    seed: Seed = 0,
    overwrite: Overwrite = False,
) -> None:
    """Redraw the paper's figures from a table.

    This writes ten PNG files: the paper's Figures 3 to 9, the symbol error rate in noise alone, and
    two of packet losses after decoding. Lines come from the table, and markers from a simulation of
    every sample. The markers take minutes, so lower --frames for a quick look. A table of your own
    must cover every figure's curves, as one does that `lut build` made with no axis chosen.

    \b
    Example:
      lut figures figures --frames 2000
    """
    from lut._checking.figures import draw_figures

    for path in draw_figures(folder, table, frames, seed, overwrite):
        print(f"Wrote {path}")
