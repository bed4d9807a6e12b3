"""The `phymodel` command: loss rates, airtime and the receiver from the shell."""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import phymodel
from phymodel import _checks as check
from phymodel._modem.receiver import packets_in
from phymodel._modem.recording import open_recording
from phymodel._modem.resampling import Rates
from phymodel.runtime.commands import command_group, run_command

app = command_group(
    "phymodel",
    """LoRa loss rates and airtime, and a receiver for recordings.

    \b
    Example:
      phymodel fer --sf 7 --snr-db -8 --sir-db 3 --n-symbols 20
    """,
)

_AS_TYPED = "Also as SF7, or as DR5: a data rate of EU868."
_Sf = Annotated[str, Option(help=f"Spreading factor, 7 to 12. {_AS_TYPED}")]
_Snr = Annotated[float, Option(help="Signal over noise in the LoRa bandwidth.")]
_Sir = Annotated[float, Option(help="Signal over one interferer.")]
_Cfo = Annotated[float | None, Option(help="Its carrier offset in bins.", show_default="averaged")]
_Receiver = Annotated[str, Option(help="noncoherent or coherent.", callback=check.typed_word)]
_Phase = Annotated[float, Option(help="Coherent phase error, 0 to 0.4.")]
_Tables = Annotated[Path | None, Option(help="A table from `lut build`.", show_default="shipped")]
_Bytes = Annotated[int, Option(help="PHY payload: LoRaWAN adds 13 to the application's.")]
_Bandwidth = Annotated[float, Option(help="Bandwidth.")]
_Rate = Annotated[str, Option(help="4/5, 4/6, 4/7 or 4/8.", callback=check.typed_word)]
_Crc = Annotated[bool, Option(help="Downlinks carry none.")]
_Header = Annotated[bool, Option(help="LoRaWAN frames have one.")]
_Ldro = Annotated[bool | None, Option(help="Low-data-rate optimisation.", show_default="automatic")]


@app.command()
def per(
    sf: _Sf,
    phy_bytes: _Bytes,
    snr_db: _Snr,
    coding_rate: _Rate = "4/5",
    sir_db: _Sir = math.inf,
    start: Annotated[
        float, Option(help="Where it starts, in symbols after the packet's preamble.")
    ] = 0.0,
    end: Annotated[
        float | None, Option(help="Where it ends.", show_default="with the packet")
    ] = None,
    interferer_sf: Annotated[str | None, Option(help="Its SF.", show_default="the same")] = None,
    lambda_cfo: _Cfo = None,
    preamble_symbols: Annotated[float, Option(help="Its preamble: 12.25 in LoRaWAN.")] = 0.0,
    receiver: _Receiver = "noncoherent",
    phase_std_rad: _Phase = 0.0,
    bandwidth_hz: _Bandwidth = 125e3,
    crc: _Crc = True,
    explicit_header: _Header = True,
    ldro: _Ldro = None,
    tables: _Tables = None,
) -> None:
    """Print the chance that a packet is lost, after decoding.

    \b
    Example:
      phymodel per --sf 7 --phy-bytes 22 --snr-db -9 --coding-rate 4/8
    """
    packet: dict[str, Any] = {
        "sf": check.typed_sf("--sf", sf, bandwidth_hz),
        "phy_bytes": phy_bytes,
        "coding_rate": coding_rate,
        "bandwidth_hz": bandwidth_hz,
        "crc": crc,
        "explicit_header": explicit_header,
        "ldro": ldro,
    }
    end = max(phymodel.payload_symbols(**packet), start) if end is None else end
    other_sf = None
    if interferer_sf is not None:
        other_sf = check.typed_sf("--interferer-sf", interferer_sf, bandwidth_hz)
    other = phymodel.Interferer(start, end, sir_db, other_sf, lambda_cfo, preamble_symbols)
    if sir_db == math.inf and (start or interferer_sf or lambda_cfo or preamble_symbols):
        raise ValueError("the interferer needs --sir-db")
    rate = phymodel.load_tables(tables).per(
        **packet, snr_db=snr_db, interferers=[other], receiver=receiver, phase_std_rad=phase_std_rad
    )
    print(f"{rate:.6g}")


@app.command()
def fer(
    sf: _Sf,
    snr_db: _Snr,
    n_symbols: Annotated[int, Option(help="Symbols after the preamble, 1 to 1024.")],
    sir_db: Annotated[float, Option(help="Signal over one same-SF interferer.")] = math.inf,
    n_interfered: Annotated[
        float | None, Option(help="Symbols that the interferer covers.", show_default="all")
    ] = None,
    lambda_cfo: _Cfo = None,
    receiver: _Receiver = "noncoherent",
    phase_std_rad: _Phase = 0.0,
    tables: _Tables = None,
) -> None:
    """Print the chance that a frame has a wrong symbol, before any decoding.

    \b
    Example:
      phymodel fer --sf 7 --snr-db -8 --sir-db 3 --n-symbols 20 --receiver coherent
    """
    rate = phymodel.load_tables(tables).fer(
        sf=check.typed_sf("--sf", sf),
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
    sf: Annotated[str, Option(help=f"Spreading factor, 5 to 12. {_AS_TYPED}")],
    phy_bytes: _Bytes,
    bandwidth_hz: _Bandwidth = 125e3,
    coding_rate: _Rate = "4/5",
    preamble: Annotated[int, Option(help="Upchirps in the preamble.")] = 8,
    crc: _Crc = True,
    explicit_header: _Header = True,
    ldro: _Ldro = None,
) -> None:
    """Print a frame's time on air, in seconds.

    \b
    Example:
      phymodel airtime --sf 12 --phy-bytes 23
    """
    seconds = phymodel.airtime(
        sf=check.typed_sf("--sf", sf, bandwidth_hz),
        phy_bytes=phy_bytes,
        bandwidth_hz=bandwidth_hz,
        coding_rate=coding_rate,
        preamble=preamble,
        crc=crc,
        explicit_header=explicit_header,
        ldro=ldro,
    )
    print(f"{seconds:.9g}")


@app.command()
def receive(
    file: Annotated[Path, Argument(help="A .cf32 file, or a SigMF recording.")],
    sf: _Sf,
    oversampling: Annotated[
        float | None, Option(help="Samples a chip, 1 to 64.", show_default="from SigMF")
    ] = None,
    receiver: _Receiver = "noncoherent",
    bandwidth_hz: _Bandwidth = 125e3,
    carrier_hz: Annotated[
        float | None, Option(help="The channel's frequency.", show_default="SigMF's, or 868.1e6")
    ] = None,
    ldro: _Ldro = None,
) -> None:
    """Print the packets in a recording of one channel, as CSV. The channel must lie at 0 Hz.

    \b
    Example:
      phymodel receive stream.cf32 --sf 7 --oversampling 4 --receiver coherent
    """
    recording = open_recording(file)
    if recording.sample_hz is not None:
        stated = recording.sample_hz / float(check.bandwidth(bandwidth_hz))
        if oversampling is not None and not math.isclose(oversampling, stated, rel_tol=1e-6):
            raise ValueError(f"{file} has {stated:g} samples a chip, and not {oversampling:g}")
        oversampling = stated
    if oversampling is None:
        raise ValueError(f"{file} states no sample rate: give --oversampling, in samples a chip")
    carrier_hz = (recording.carrier_hz or 868.1e6) if carrier_hz is None else carrier_hz
    number = check.typed_sf("--sf", sf, bandwidth_hz)
    rates = Rates.checked(number, oversampling, bandwidth_hz, carrier_hz)
    check.is_coherent(receiver)
    print("start_s,cfo_hz,coding_rate,payload_hex")
    for one in packets_in(recording, rates, receiver=receiver, ldro=ldro):
        # The prefixes keep a spreadsheet from reading a rate as a date, or a payload as a number.
        print(
            f"{one.start_s:.7f},{one.cfo_hz:.1f},CR{one.coding_rate},0x{one.payload.hex()}",
            flush=True,
        )


def main() -> None:
    run_command(app)


if __name__ == "__main__":
    main()
