"""The `phymodel` command: loss rates, airtime and the receiver from the shell."""

import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import phymodel
from phymodel import _checks as check
from phymodel.runtime.commands import command_group, run_command
from phymodel.runtime.imports import importing

app = command_group(
    "phymodel",
    """LoRa loss rates and airtime, and a receiver for recordings.

    \b
    Example:
      phymodel fer --sf 7 --snr-db -8 --sir-db 3 --n-symbols 20
    """,
)

_AS_TYPED = "It may be written as SF7, or as a data rate of EU868 such as DR5."
_Sf = Annotated[str, Option(help=f"Spreading factor, 5 to 12. {_AS_TYPED}")]
_Snr = Annotated[float, Option(help="The frame's power over the noise in its bandwidth.")]
_Sir = Annotated[float, Option(help="The frame's power over that of one interferer.")]
_Cfo = Annotated[
    float | None,
    Option(help="The interferer's carrier offset, in DFT bins.", show_default="averaged"),
]
_Receiver = Annotated[str, Option(help="noncoherent or coherent.", callback=check.typed_word)]
_Phase = Annotated[
    float, Option(help="The standard deviation of the coherent receiver's phase error, 0 to 0.4.")
]
_Tables = Annotated[Path | None, Option(help="A table from `lut build`.", show_default="shipped")]
_Bytes = Annotated[
    int, Option(help="The PHY payload, 0 to 255. LoRaWAN adds 13 to the application's.")
]
_Bandwidth = Annotated[float, Option(help="The LoRa bandwidth, 7800 to 500000.")]
_CodingRate = Annotated[str, Option(help="4/5, 4/6, 4/7 or 4/8.", callback=check.typed_word)]
_Crc = Annotated[bool, Option(help="Whether the payload has a CRC. Downlinks have none.")]
_Header = Annotated[bool, Option(help="Whether there is a header. LoRaWAN frames have one.")]
_Ldro = Annotated[
    bool | None,
    Option(help="Low-data-rate optimisation.", show_default="on for symbols over 16 ms"),
]


@app.command()
def per(
    sf: _Sf,
    phy_bytes: _Bytes,
    snr_db: _Snr,
    coding_rate: _CodingRate = "4/5",
    sir_db: _Sir = math.inf,
    start: Annotated[
        float, Option(help="When the interferer starts, in symbols after the packet's preamble.")
    ] = 0.0,
    end: Annotated[
        float | None, Option(help="When the interferer ends.", show_default="with the packet")
    ] = None,
    interferer_sf: Annotated[
        str | None, Option(help="The interferer's SF.", show_default="the same")
    ] = None,
    lambda_cfo: _Cfo = None,
    preamble_symbols: Annotated[
        float, Option(help="The interferer's preamble: 12.25 in LoRaWAN.")
    ] = 0.0,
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
    rate = _load_tables(tables).per(
        **packet, snr_db=snr_db, interferers=[other], receiver=receiver, phase_std_rad=phase_std_rad
    )
    print(f"{rate:.6g}")


@app.command()
def fer(
    sf: _Sf,
    snr_db: _Snr,
    n_symbols: Annotated[int, Option(help="Symbols after the preamble, 1 to 1024.")],
    sir_db: Annotated[
        float, Option(help="The frame's power over that of one interferer of its SF.")
    ] = math.inf,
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
    rate = _load_tables(tables).fer(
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
    sf: _Sf,
    phy_bytes: _Bytes,
    bandwidth_hz: _Bandwidth = 125e3,
    coding_rate: _CodingRate = "4/5",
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
    file: Annotated[Path, Argument(help="Raw samples (.cf32, .cu8, .cs8, .cs16), WAV or SigMF.")],
    sf: Annotated[str, Option(help=f"Spreading factor, 7 to 12. {_AS_TYPED}")],
    rate_hz: Annotated[
        float | None, Option(help="Samples a second.", show_default="the file's")
    ] = None,
    oversampling: Annotated[
        float | None,
        Option(help="In place of --rate-hz: the sample rate over the bandwidth, 1 to 8192."),
    ] = None,
    format: Annotated[
        str | None,
        Option(
            help="The encoding of raw samples: cf32, cu8, cs8, cs16 or cf64.",
            show_default="the suffix",
        ),
    ] = None,
    receiver: _Receiver = "noncoherent",
    bandwidth_hz: _Bandwidth = 125e3,
    carrier_hz: Annotated[
        float | None, Option(help="The channel's frequency.", show_default="the file's, or 868.1e6")
    ] = None,
    offset_hz: Annotated[
        float | None,
        Option(
            help="How far the channel lies above the recording's centre.",
            show_default="from --carrier-hz and the file's tuning, or 0",
        ),
    ] = None,
    inverted: Annotated[bool, Option(help="Inverted chirps, as in downlinks.")] = False,
    ldro: _Ldro = None,
    require_crc: Annotated[
        bool, Option(help="Leave out frames with no CRC. Otherwise a column marks them.")
    ] = True,
) -> None:
    """Print the packets on one channel of a recording, as CSV.

    What was read and found goes to standard error. If no packet was, other settings are tried on
    parts of the recording, and any that give a frame are named.

    \b
    Examples:
      phymodel receive stream.cf32 --sf 7 --oversampling 4 --receiver coherent
      phymodel receive dongle.cu8 --sf 9 --rate-hz 2.4e6 --offset-hz -200e3
      phymodel receive band.sigmf --sf 12 --carrier-hz 869.525e6 --inverted --no-require-crc
    """
    # These load numba and scipy, which the other commands start more quickly without.
    from phymodel._modem import advice
    from phymodel._modem.listening import ReceiveSettings, channels_in, packets_on
    from phymodel._modem.recording import open_recording
    from phymodel._modem.tally import FrameTally
    from phymodel._modem.trials import try_other_settings

    settings = ReceiveSettings(
        format=format,
        sf=check.typed_sf("--sf", sf, bandwidth_hz),
        bandwidth_hz=bandwidth_hz,
        rate_hz=rate_hz,
        oversampling=oversampling,
        carrier_hz=carrier_hz,
        offset_hz=offset_hz,
        inverted=inverted,
        ldro=ldro,
        require_crc=require_crc,
        receiver=receiver,
    )
    check.is_coherent(receiver)  # This refuses an unknown receiver before anything is printed.
    tally, unchecked = FrameTally(), 0
    with open_recording(file, format) as recording:
        channels = channels_in(recording, settings)
        _tell(advice.what_was_read(recording, channels))
        print("start_s,cfo_hz,coding_rate,payload_hex" + ("" if require_crc else ",crc"))
        for channel in channels:
            for packet in packets_on(channel, settings, tally):
                print(_csv_row(packet, with_crc_column=not require_crc), flush=True)
                if not packet.crc:
                    unchecked += 1
        _tell(advice.what_was_found(channels, settings, tally, unchecked))
        if advice.needs_trials(tally):
            results = try_other_settings(file, recording, settings)
            _tell(advice.what_the_trials_showed(settings, tally, results))


def _csv_row(packet: "phymodel.Received", with_crc_column: bool) -> str:
    # The prefixes keep a spreadsheet from reading a rate as a date, or bytes as a number.
    cells = [f"{packet.start_s:.7f}", f"{packet.cfo_hz:.1f}"]
    cells += [f"CR{packet.coding_rate}", f"0x{packet.payload.hex()}"]
    if with_crc_column:
        cells.append("ok" if packet.crc else "unchecked")
    return ",".join(cells)


def _load_tables(path: Path | None) -> "phymodel.Tables":
    """Read the table at this path or, with None, the shipped one."""
    with importing(for_good=True):
        load = phymodel.load_tables
    return load(path)


def _tell(lines: Iterable[str]) -> None:
    """Print to standard error, after the rows so far."""
    sys.stdout.flush()
    print(*lines, sep="\n", file=sys.stderr)


def main() -> None:
    run_command(app)


if __name__ == "__main__":
    main()
