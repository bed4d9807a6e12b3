"""Frames as network simulators hold them, in seconds and dBm, turned into the model's terms."""

import functools
import math
import struct
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from phymodel import _checks as check
from phymodel._airtime import SYNC_SYMBOLS
from phymodel._checks import LARGEST, is_plain
from phymodel._packet import MAX_BYTES, Packet, check_format
from phymodel._wanted import Wanted, wanted_frames, wanted_packets
from phymodel.runtime.compiled import inlined

SIGNAL = np.dtype(
    [(name, "f8") for name in ("start_s", "end_s", "rssi_dbm", "frequency_hz")]
    + [("bandwidth_hz", "f8"), ("symbol_s", "f8"), ("sf", "i8"), ("preamble", "i8")]
)
"""What kernels know of a `Transmission`, but for its packet."""

_pack_air, _pack_form = struct.Struct("dddd").pack, struct.Struct("ddqq").pack
_THERMAL_DBM_HZ = -174.0
_FREQUENCIES_HZ = (1e6, 1e11)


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
        if not (
            is_plain(self.start_s, -LARGEST, LARGEST)
            and is_plain(self.end_s, -LARGEST, LARGEST)
            and is_plain(self.rssi_dbm, -LARGEST, LARGEST)
            and is_plain(self.frequency_hz, *_FREQUENCIES_HZ)
        ):
            levels = {name: getattr(self, name) for name in ("start_s", "end_s", "rssi_dbm")}
            check.single("a Transmission", **levels, frequency_hz=self.frequency_hz)
            for name, value in levels.items():
                check.finite(name, value)
            check.within("frequency_hz", self.frequency_hz, *_FREQUENCIES_HZ)
        if not self.start_s < self.end_s:
            raise ValueError(f"end_s must lie after start_s = {self.start_s}, got {self.end_s}")
        _form_of(self)


class _Form(NamedTuple):
    """A frame's checked settings: the second part of its `SIGNAL`, and its packet's `coding`."""

    packed: bytes
    sf: int
    symbol_s: float
    preamble_symbols: float
    phy_bytes: int | None
    coding: tuple[float, str, bool, bool, bool | None]


def _checked(frame: Transmission) -> Transmission:
    if not isinstance(frame, Transmission):
        raise ValueError(f"frames must each be a Transmission, got {frame!r:.60}")
    return frame


def _form_of(frame: Transmission) -> _Form:
    return _form(
        frame.sf, frame.preamble, frame.phy_bytes,
        frame.bandwidth_hz, frame.coding_rate, frame.crc, frame.explicit_header, frame.ldro,
    )  # fmt: skip


@check.remembered
def _form(
    sf: int,
    preamble: int,
    phy_bytes: int | None,
    bandwidth_hz: float,
    coding_rate: str,
    crc: bool,
    explicit_header: bool,
    ldro: bool | None,
) -> _Form:
    check.single(
        "a Transmission", sf=sf, preamble=preamble, phy_bytes=phy_bytes, bandwidth_hz=bandwidth_hz
    )
    sf, bandwidth_hz = int(check.spreading_factor(sf)), float(check.bandwidth(bandwidth_hz))
    preamble, symbol_s = int(check.whole("preamble", preamble, 1, 65535)), 2**sf / bandwidth_hz
    size = None if phy_bytes is None else int(check.whole("phy_bytes", phy_bytes, 0, MAX_BYTES))
    check_format(coding_rate, crc, explicit_header, ldro)
    ldro = None if ldro is None else bool(ldro)
    coding = (bandwidth_hz, coding_rate, bool(crc), bool(explicit_header), ldro)
    packed = _pack_form(bandwidth_hz, symbol_s, sf, preamble)
    return _Form(packed, sf, symbol_s, preamble + SYNC_SYMBOLS, size, coding)


def as_wanted(frame: Transmission, receiver: str, decoded: bool = True) -> tuple[bytes, Wanted]:
    """Its `SIGNAL`, and its packet, or if it is not `decoded`, its symbols."""
    form = _form_of(_checked(frame))
    symbols = (float(frame.end_s) - float(frame.start_s)) / form.symbol_s - form.preamble_symbols
    if not 0.5 < symbols <= check.MAX_SYMBOLS + 0.5:
        raise ValueError(
            f"a frame must have 1 to {check.MAX_SYMBOLS} symbols after its preamble, got "
            f"{symbols:.0f}: are start_s and end_s in seconds, with the preamble between them?"
        )
    if not decoded:
        return _signal(frame, form), wanted_frames(receiver, form.sf, round(symbols))
    return _signal(frame, form), _packet(form, round(symbols), receiver)


def signals_meeting(wanted: Transmission, others: Iterable[Transmission]) -> list[bytes]:
    """The `SIGNAL`s of the others that are on the air with it."""
    signals, start_s, end_s = [], wanted.start_s, wanted.end_s
    for other in others:
        if _checked(other).end_s > start_s and other.start_s < end_s and other is not wanted:
            signals.append(_signal(other, _form_of(other)))
    return signals


def _signal(frame: Transmission, form: _Form) -> bytes:
    return _pack_air(frame.start_s, frame.end_s, frame.rssi_dbm, frame.frequency_hz) + form.packed


@functools.lru_cache(maxsize=2**14)
def _packet(form: _Form, n_symbols: int, receiver: str) -> Wanted:
    """A length that fits no packet means that the caller's airtime assumed another format."""
    sizes = np.arange(MAX_BYTES + 1) if form.phy_bytes is None else np.array([form.phy_bytes])
    packet = Packet.checked(form.sf, sizes, *form.coding)
    if n_symbols not in packet.n_symbols:
        held = "no packet" if form.phy_bytes is None else f"not a packet of {form.phy_bytes} bytes"
        raise ValueError(
            f"{n_symbols} symbols after the preamble are {held} at SF{form.sf} and rate "
            f"4/{packet.block_symbols}: give the phy_bytes, coding_rate, crc, explicit_header, "
            "ldro and preamble from which its airtime came"
        )
    size = int(sizes[packet.n_symbols == n_symbols][-1])
    return wanted_packets(receiver, form.sf, size, *form.coding)


@inlined
def noise_dbm(bandwidth_hz: float, noise_figure_db: Any) -> Any:
    return _THERMAL_DBM_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db
