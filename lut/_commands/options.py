"""The arguments and options that several subcommands take."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

_TABLE_HELP = "A table's Parquet file, as `lut build` writes it."

TableArgument = Annotated[Path | None, Argument(help=_TABLE_HELP, show_default="the shipped table")]
TableOption = Annotated[Path | None, Option(help=_TABLE_HELP, show_default="the shipped table")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist already.")]
WorkerCount = Annotated[
    int | None, Option(help="How many processes to run here.", show_default="one per core")
]
Seed = Annotated[int, Option(help="The seed of every random draw.", min=0, max=2**32 - 1)]

Sfs = Annotated[
    str | None,
    Option(help="Spreading factors, such as 7,9 or 7:12:1. SF7 and EU868's DR5 also mean 7."),
]
Receivers = Annotated[str | None, Option(help="The receivers: noncoherent, coherent or both.")]
Phases = Annotated[
    str | None,
    Option(help="Standard deviations of the coherent receiver's phase error, from 0 to 0.4 rad."),
]
Cfos = Annotated[
    str | None,
    Option(
        help="Carrier frequency offsets of the interferer, from 0 to 0.5 DFT bins. The word "
        "average stands for the mean over all offsets."
    ),
]
Lengths = Annotated[
    str | None, Option(help="Numbers of symbols that the interferer covers, from 1 to 1024.")
]
Sirs = Annotated[
    str | None, Option(help="Signal-to-interference ratios in dB, such as 0,3 or -6:10:0.5.")
]
Snrs = Annotated[
    str | None, Option(help="Signal-to-noise ratios in dB, such as -9,-8 or -14:0:0.5.")
]


def typed_word(text: str) -> str:
    """Normalise a word that may be typed in any letter case. It serves as an option's callback."""
    from phymodel._internals import check

    return check.typed_word(text)
