"""The `phymodel` command: frame error rates and airtime from the shell."""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

import phymodel
from phymodel.runtime.commands import command_group, run_command

app = command_group(
    "phymodel",
    """LoRa frame error rates and airtime.

    \b
    Example:
      phymodel fer --sf 7 --snr-db -8 --sir-db 3 --n-symbols 20
    """,
)

_Sf = Annotated[int, Option(help="Spreading factor, 7 to 12.")]


@app.command()
def fer(
    sf: _Sf,
    snr_db: Annotated[float, Option(help="Signal over noise in the LoRa bandwidth.")],
    n_symbols: Annotated[int, Option(help="Symbols after the preamble, 1 to 1024.")],
    sir_db: Annotated[float, Option(help="Signal over one same-SF interferer.")] = math.inf,
    n_interfered: Annotated[
        float | None, Option(help="Symbols that the interferer covers.", show_default="all")
    ] = None,
    lambda_cfo: Annotated[
        float | None, Option(help="Its carrier offset in bins.", show_default="averaged")
    ] = None,
    receiver: Annotated[str, Option(help="noncoherent or coherent.")] = "noncoherent",
    phase_std_rad: Annotated[float, Option(help="Coherent phase error, 0 to 0.4.")] = 0.0,
    tables: Annotated[
        Path | None, Option(help="A table from `lut build`.", show_default="shipped")
    ] = None,
) -> None:
    """Print a frame error rate.

    \b
    Example:
      phymodel fer --sf 7 --snr-db -8 --sir-db 3 --n-symbols 20 --receiver coherent
    """
    rate = phymodel.load_tables(tables).fer(
        sf=sf,
        snr_db=snr_db,
        n_symbols=n_symbols,
        sir_db=sir_db,
        n_interfered=n_interfered,
        lambda_cfo=lambda_cfo,
        receiver=receiver,
        phase_std_rad=phase_std_rad,
    )
    print(f"{rate:.6g}")


@app.command()
def airtime(
    sf: Annotated[int, Option(help="Spreading factor, 5 to 12.")],
    phy_bytes: Annotated[int, Option(help="PHY payload: LoRaWAN adds 13 to the application's.")],
    bandwidth_hz: Annotated[float, Option(help="Bandwidth.")] = 125e3,
    coding_rate: Annotated[str, Option(help="4/5, 4/6, 4/7 or 4/8.")] = "4/5",
    preamble: Annotated[int, Option(help="Upchirps in the preamble.")] = 8,
    crc: Annotated[bool, Option(help="Downlinks carry none.")] = True,
    explicit_header: Annotated[bool, Option(help="LoRaWAN frames have one.")] = True,
    ldro: Annotated[
        bool | None, Option(help="Low-data-rate optimisation.", show_default="automatic")
    ] = None,
) -> None:
    """Print a frame's time on air, in seconds.

    \b
    Example:
      phymodel airtime --sf 12 --phy-bytes 23
    """
    seconds = phymodel.airtime(
        sf=sf,
        phy_bytes=phy_bytes,
        bandwidth_hz=bandwidth_hz,
        coding_rate=coding_rate,
        preamble=preamble,
        crc=crc,
        explicit_header=explicit_header,
        ldro=ldro,
    )
    print(f"{seconds:.9g}")


def main() -> None:
    run_command(app)


if __name__ == "__main__":
    main()
