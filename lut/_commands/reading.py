"""The subcommands that describe a table, or write it in another format."""

import json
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
    Sfs,
    Sirs,
    Snrs,
    TableArgument,
    TableOption,
    typed_word,
)


def info(
    table: TableArgument = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON, and not plain text.")] = False,
) -> None:
    """Print how a table was made, and the nodes of its axes.

    \b
    Example:
      lut info small.parquet
    """
    description = phymodel.load_tables(table).info
    if as_json:
        print(json.dumps(description, indent=2))
    else:
        _print_tree(description)


def export(
    folder: Annotated[Path, Argument(help="The folder to write the files to.")],
    file_format: Annotated[
        str, Option("--format", help="What to write: cpp, ns3, flora or csv.", callback=typed_word)
    ],
    table: TableOption = None,
    sf: Sfs = None,
    receiver: Receivers = None,
    phase_std_rad: Phases = None,
    lambda_cfo: Cfos = None,
    n_interfered: Lengths = None,
    sir_db: Sirs = None,
    snr_db: Snrs = None,
    n_symbols: Annotated[
        str | None, Option(help="For fer.csv: frame lengths, in symbols.", show_default="20")
    ] = None,
    phy_bytes: Annotated[
        str | None, Option(help="Packet sizes in bytes. With these, per.csv is written.")
    ] = None,
    coding_rate: Annotated[
        str | None, Option(help="For per.csv: coding rates, such as 4/5,4/8.", show_default="4/5")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Export a table for C++, ns-3, FLoRa, MATLAB or a spreadsheet.

    --format cpp writes a C++17 header, the tables that it reads, and a CMakeLists.txt for the
    target phymodel::phymodel. A CMakeLists.txt that you wrote or edited is kept, even with
    --overwrite.

    --format ns3 and --format flora write a whole module for that simulator, with the header and the
    tables in it. --overwrite replaces each of its files.

    --format csv writes fer.csv, with a frame error rate for each combination of the values that the
    options from --sf on give. Each takes a list with commas, whose entries may be ranges
    FIRST:LAST:STEP, on the table's nodes or between them. The default is SF7, 20 symbols that are
    all interfered, both receivers, no phase error and the average carrier offset, at the table's
    own SIRs and SNRs. With --phy-bytes it writes per.csv instead, with the loss of packets after
    decoding, and the interferer covers a packet's last symbols.

    \b
    Examples:
      lut export --format cpp external/phymodel
      lut export --format ns3 contrib/phymodel
      lut export --format flora phymodel
      lut export --format csv out --sf 7,9 --sir-db 0,3,inf --snr-db -20:0:0.5
      lut export --format csv out --phy-bytes 22 --coding-rate 4/5,4/8
    """
    from lut._export import cpp, csv, flora, ns3
    from lut._flags import parse_axes

    axes = parse_axes(
        sf=sf,
        receiver=receiver,
        phase_std_rad=phase_std_rad,
        lambda_cfo=lambda_cfo,
        n_interfered=n_interfered,
        sir_db=sir_db,
        snr_db=snr_db,
        n_symbols=n_symbols,
        phy_bytes=phy_bytes,
        coding_rate=coding_rate,
    )
    whole_table = {"cpp": cpp.export, "ns3": ns3.export, "flora": flora.export}
    if file_format == "csv":
        paths = [csv.export(folder, table, axes, overwrite)]
    elif file_format not in whole_table:
        raise ValueError(f"--format must be {', '.join(whole_table)} or csv, got {file_format!r}")
    elif axes:
        raise ValueError(f"axes choose a CSV slice; --format {file_format} exports the whole table")
    else:
        paths = whole_table[file_format](folder, table, overwrite)
        cmake = folder / cpp.CMAKE_NAME
        if file_format == "cpp" and cmake not in paths:
            print(f"Kept your {cmake}. For our CMake target, export to a folder of its own.")
    for path in paths:
        print(f"Wrote {path}")


def _print_tree(tree: dict[str, Any], indent: str = "") -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            print(f"{indent}{name}:")
            _print_tree(value, indent + "  ")
        elif isinstance(value, list):
            print(f"{indent}{name}: {' '.join(map(_node_text, value))}")
        else:
            print(f"{indent}{name}: {value}")


def _node_text(node: float | str | None) -> str:
    if node is None:
        return "average"  # of the carrier offsets
    return node if isinstance(node, str) else f"{node:g}"
