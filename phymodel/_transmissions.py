"""Frames as network simulators hold them, in seconds and dBm, turned into the model's terms."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from phymodel import _checks as check
from phymodel._airtime import SYNC_SYMBOLS
from phymodel._interferers import Interferer
from phymodel._packet import MAX_BYTES, Packet, check_format

_THERMAL_DBM_HZ = -174.0
_SAME_CHANNEL = 0.25  # of the bandwidth: the carrier offset that LoRa receivers tolerate


@dataclass(frozen=True, slots=True, kw_only=True)
class Transmission:
    """A frame as one gateway hears it, from the start of its preamble of `preamble` upchirps.

    The fields from `phy_bytes` on are those of `airtime`, and matter only to a frame that is
    decoded. With `phy_bytes=None` it holds the most that fits its length.
    """

    start_s: float
    end_s: float
    rssi_dbm: float
    sf: int
    bandwidth_hz: float = 125e3
    frequency_hz: float = 868.1e6
    preamble: int = 8
    phy_bytes: int | None = None
    coding_rate: str = "4/5"
    crc: bool = True
    explicit_header: bool = True
    ldro: bool | None = None

    def __post_init__(self) -> None:
        check.finite("start_s", self.start_s)
        check.finite("end_s", self.end_s)
        if not self.start_s < self.end_s:
            raise ValueError(f"end_s must lie after start_s = {self.start_s}, got {self.end_s}")
        check.finite("rssi_dbm", self.rssi_dbm)
        check.spreading_factor(self.sf)
        check.bandwidth(self.bandwidth_hz)
        check.within("frequency_hz", self.frequency_hz, 1e6, 1e11)
        check.whole("preamble", self.preamble, 1, 65535)
        if self.phy_bytes is not None:
            check.whole("phy_bytes", self.phy_bytes, 0, MAX_BYTES)
        check_format(self.coding_rate, self.crc, self.explicit_header, self.ldro)


def frame_arguments(
    wanted: Transmission, others: Iterable[Transmission], noise_figure_db: float
) -> dict[str, Any]:
    """`sf`, `snr_db`, `n_symbols` and `interferers`, for `frame_fer`."""
    check.within("noise_figure_db", noise_figure_db, 0, 100)
    _check_type(wanted)
    symbol_s, origin_s = _timing(wanted)
    n_symbols = round((wanted.end_s - origin_s) / symbol_s)
    if not 1 <= n_symbols <= check.MAX_SYMBOLS:
        raise ValueError(
            f"a frame must have 1 to {check.MAX_SYMBOLS} symbols after its preamble, got "
            f"{n_symbols}: are start_s and end_s in seconds, with the preamble between them?"
        )
    return {
        "sf": wanted.sf,
        "snr_db": wanted.rssi_dbm - noise_dbm(wanted.bandwidth_hz, noise_figure_db),
        "n_symbols": n_symbols,
        "interferers": interferers_of(wanted, (o for o in others if o is not wanted), origin_s),
    }


def interferers_of(
    wanted: Transmission, others: Iterable[Transmission], from_s: float
) -> list[Interferer]:
    """Those on the wanted frame's band between `from_s` and its end."""
    symbol_s, origin_s = _timing(wanted)
    return [
        Interferer(
            start=(other.start_s - origin_s) / symbol_s,
            end=(other.end_s - origin_s) / symbol_s,
            sir_db=wanted.rssi_dbm - other.rssi_dbm,
            sf=other.sf,
            preamble_symbols=other.preamble + SYNC_SYMBOLS,
        )
        for other in map(_check_type, others)
        if other.end_s > from_s and other.start_s < wanted.end_s and shares_band(wanted, other)
    ]


def noise_dbm(bandwidth_hz: float, noise_figure_db: float) -> float:
    return _THERMAL_DBM_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db


def _timing(frame: Transmission) -> tuple[float, float]:
    """The length of a symbol, and the time of the first after the preamble."""
    symbol_s = 2**frame.sf / frame.bandwidth_hz
    return symbol_s, frame.start_s + (frame.preamble + SYNC_SYMBOLS) * symbol_s


def _check_type(frame: Transmission) -> Transmission:
    if not isinstance(frame, Transmission):
        raise ValueError(f"frames must each be a Transmission, got {frame!r:.60}")
    return frame


def packet_arguments(
    wanted: Transmission, others: Iterable[Transmission], noise_figure_db: float
) -> dict[str, Any]:
    """The arguments of `per`, but for the receiver's."""
    arguments = frame_arguments(wanted, others, noise_figure_db)
    names = ("bandwidth_hz", "coding_rate", "crc", "explicit_header", "ldro")
    form = {name: getattr(wanted, name) for name in names}
    size = _size(arguments.pop("n_symbols"), wanted.phy_bytes, wanted.sf, *form.values())
    return arguments | form | {"phy_bytes": size}


@functools.lru_cache(maxsize=1024)
def _size(n_symbols: int, phy_bytes: int | None, sf: int, *form: Any) -> int:
    """A length that fits no packet means that the caller's airtime assumed another format."""
    sizes = np.arange(MAX_BYTES + 1) if phy_bytes is None else np.array([phy_bytes])
    packet = Packet.checked(sf, sizes, *form)
    if n_symbols not in packet.n_symbols:
        held = "no packet" if phy_bytes is None else f"not a packet of {phy_bytes} bytes"
        raise ValueError(
            f"{n_symbols} symbols after the preamble are {held} at SF{sf} and rate "
            f"4/{packet.block_symbols}: give the phy_bytes, coding_rate, crc, explicit_header, "
            "ldro and preamble from which its airtime came"
        )
    return int(sizes[packet.n_symbols == n_symbols][-1])


def shares_band(wanted: Transmission, other: Transmission) -> bool:
    apart_hz = abs(other.frequency_hz - wanted.frequency_hz)
    if apart_hz >= (wanted.bandwidth_hz + other.bandwidth_hz) / 2:
        return False
    if other.bandwidth_hz != wanted.bandwidth_hz or apart_hz > _SAME_CHANNEL * wanted.bandwidth_hz:
        first, second = (
            f"{one.bandwidth_hz / 1e3:g} kHz at {one.frequency_hz / 1e6:g} MHz"
            for one in (wanted, other)
        )
        raise ValueError(f"bands that overlap in part are not modelled, got {first} and {second}")
    return True
