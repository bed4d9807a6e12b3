"""Frames as network simulators hold them, in seconds and dBm, turned into the model's terms."""

import functools
import math
import struct
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from phymodel import _checks as check
from phymodel._airtime import SYNC_SYMBOLS
from phymodel._checks import LARGEST, is_scalar_in
from phymodel._interferers import Wanted, wanted_frames, wanted_packets
from phymodel._packet import CODING_RATES, MAX_BYTES, Packet, check_format, fine_sync_symbols
from phymodel._pickles import with_defaults_for_old_pickles
from phymodel.runtime.compiled import inlined

SIGNAL = np.dtype(
    [
        ("start_s", "f8"),
        ("end_s", "f8"),
        ("rssi_dbm", "f8"),
        ("frequency_hz", "f8"),
        ("bandwidth_hz", "f8"),
        ("symbol_s", "f8"),
        ("sf", "i8"),
        ("preamble", "i8"),  # The number of upchirps.
        ("sync_word", "i8"),
        ("inverted", "i8"),
    ]
)
"""A `Transmission` as the kernels read it, without its packet."""

# The first four fields of a `SIGNAL` differ from frame to frame. The other six are its format.
_pack_arrival = struct.Struct("dddd").pack
_pack_format = struct.Struct("ddqqqq").pack

ANY_SYNC_WORD = -1
FREQUENCIES_HZ = (1e6, 1e11)

_THERMAL_DBM_HZ = -174.0
_MAX_UPCHIRPS = 65535
_ROUNDING_S = 1.001e-3  # Firmware and simulators count airtime in whole milliseconds.
# This is longer than any formula's airtime, but catches milliseconds that were given as seconds.
_LONGEST_SYMBOLS = 4096

# The list of warning filters that was in force when a frame's length last drew a warning.
_filters_at_warning: object = None


@with_defaults_for_old_pickles
@dataclass(frozen=True, slots=True, kw_only=True)
class Transmission:
    """A frame as one receiver hears it, for the radios, `transmission_per` and `transmission_fer`.

    The times decide what the frame overlaps, and the packet decides how it is decoded. If the times
    are not that packet's airtime, its symbols are spread over them. A difference of more than both
    1 ms and half a symbol draws a warning, once in a run.

    Args:
        start_s: When its preamble starts, in seconds.
        end_s: When its last symbol ends, in seconds.
        rssi_dbm: Its power at the receiver, without the noise, in dBm.
        sf: The spreading factor, 5 to 12.
        bandwidth_hz: 7,800 to 500,000 Hz.
        frequency_hz: The carrier, 1e6 to 1e11 Hz.
        preamble: The number of upchirps in the preamble, 1 to 65,535.
        phy_bytes: The PHY payload, 0 to 255 bytes. None means the largest of the sizes whose
            airtime is nearest to the frame's.
        coding_rate: "4/5", "4/6", "4/7" or "4/8".
        crc, explicit_header: Whether the packet has a CRC, and whether it has a header.
        ldro: Low-data-rate optimisation. None turns it on for symbols of over 16 ms.
        sync_word: 0 to 255. None means whichever the radio listens for.
        inverted: Whether its chirps sweep the other way, as in LoRaWAN's downlinks.

    Raises:
        ValueError: If an argument is out of range, or `end_s` is not after `start_s`.

    Source:
        docs/plugging-in.md, "Frames".

    Example:
        >>> import phymodel
        >>> packet = {"sf": 7, "phy_bytes": 22}
        >>> end_s = phymodel.airtime(**packet)
        >>> frame = phymodel.Transmission(start_s=0, end_s=end_s, rssi_dbm=-126, **packet)
        >>> round(phymodel.transmission_per(wanted=frame, others=[]), 2)
        0.23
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
    sync_word: int | None = None
    inverted: bool = False

    def __post_init__(self) -> None:
        if not (
            is_scalar_in(self.start_s, -LARGEST, LARGEST)
            and is_scalar_in(self.end_s, -LARGEST, LARGEST)
            and is_scalar_in(self.rssi_dbm, -LARGEST, LARGEST)
            and is_scalar_in(self.frequency_hz, *FREQUENCIES_HZ)
        ):
            levels = {name: getattr(self, name) for name in ("start_s", "end_s", "rssi_dbm")}
            check.single("a Transmission", **levels, frequency_hz=self.frequency_hz)
            for name, value in levels.items():
                check.finite(name, value)
            check.within("frequency_hz", self.frequency_hz, *FREQUENCIES_HZ)
        if not self.start_s < self.end_s:
            raise ValueError(f"end_s must lie after start_s = {self.start_s}, got {self.end_s}")
        _format_of(self)


class _Format(NamedTuple):
    """The checked settings that many frames share.

    Attributes:
        packed: The bytes of the last six fields of a `SIGNAL`.
        symbols_before_data: The whole preamble, and at SF5 and SF6 the fine-sync symbols too.
        coding: The arguments of `Packet.checked` that follow `phy_bytes`.
    """

    packed: bytes
    sf: int
    symbol_s: float
    symbols_before_data: float
    phy_bytes: int | None
    coding: tuple[float, str, bool, bool, bool | None]


def _require_transmission(frame: Transmission) -> Transmission:
    if not isinstance(frame, Transmission):
        raise ValueError(f"frames must each be a Transmission, got {frame!r:.60}")
    return frame


def _format_of(frame: Transmission) -> _Format:
    return _checked_format(
        frame.sf, frame.preamble, frame.sync_word, frame.inverted, frame.phy_bytes,
        frame.bandwidth_hz, frame.coding_rate, frame.crc, frame.explicit_header, frame.ldro,
    )  # fmt: skip


@check.cached_for_scalars
def _checked_format(
    sf: int,
    preamble: int,
    sync_word: int | None,
    inverted: bool,
    phy_bytes: int | None,
    bandwidth_hz: float,
    coding_rate: str,
    crc: bool,
    explicit_header: bool,
    ldro: bool | None,
) -> _Format:
    check.single(
        "a Transmission", sf=sf, preamble=preamble, phy_bytes=phy_bytes, bandwidth_hz=bandwidth_hz
    )
    sf, bandwidth_hz = int(check.spreading_factor(sf)), float(check.bandwidth(bandwidth_hz))
    preamble = int(check.whole("preamble", preamble, 1, _MAX_UPCHIRPS))
    size = None if phy_bytes is None else int(check.whole("phy_bytes", phy_bytes, 0, MAX_BYTES))
    check_format(coding_rate, crc, explicit_header, ldro)
    ldro = None if ldro is None else bool(ldro)
    symbol_s = 2**sf / bandwidth_hz
    word, inverted = sync_word_code(sync_word), check.flag("inverted", inverted)
    return _Format(
        packed=_pack_format(bandwidth_hz, symbol_s, sf, preamble, word, inverted),
        sf=sf,
        symbol_s=symbol_s,
        symbols_before_data=preamble + SYNC_SYMBOLS + fine_sync_symbols(sf),
        phy_bytes=size,
        coding=(bandwidth_hz, coding_rate, bool(crc), bool(explicit_header), ldro),
    )


def sync_word_code(sync_word: int | None) -> int:
    """Check a sync word, and give it as the kernels read it."""
    if sync_word is None:
        return ANY_SYNC_WORD
    check.single("a frame", sync_word=sync_word)
    return int(check.whole("sync_word", sync_word, 0, 255))


def as_wanted(frame: Transmission, receiver: str, decoding: bool = True) -> tuple[bytes, Wanted]:
    """Give the bytes of a frame's `SIGNAL`, and the frame as the wanted one of a lookup.

    For a receiver that is `decoding`, the wanted frame is a packet. Otherwise it is only a number
    of symbols.
    """
    form = _format_of(_require_transmission(frame))
    duration_s = float(frame.end_s) - float(frame.start_s)
    symbols = duration_s / form.symbol_s - form.symbols_before_data
    most = _LONGEST_SYMBOLS if decoding else check.MAX_SYMBOLS
    if not 0.5 < symbols <= most + 0.5:
        raise ValueError(
            f"a frame must have 1 to {most} symbols after its preamble, got {symbols:.0f}: "
            "are start_s and end_s in seconds, with the preamble between them?"
        )
    if not decoding:
        return _signal(frame, form), wanted_frames(receiver, form.sf, round(symbols))
    packet = _packet_of(form, round(symbols), receiver)
    if not _fits(form, packet, symbols):
        _warn_of_length(frame, packet, symbols)
    return _signal(frame, form), packet


def _fits(form: _Format, packet: Wanted, symbols: float) -> bool:
    """Whether so many symbols after the preamble are the packet's length, but for rounding."""
    excess = abs(symbols - packet.n_symbols)
    return excess <= 0.5 or excess * form.symbol_s <= _ROUNDING_S


def _warn_of_length(frame: Transmission, packet: Wanted, symbols: float) -> None:
    """Warn that a frame's times are not its packet's airtime, once in a run.

    Python would show the warning again for each new text, and the text differs with the length.
    `warnings.catch_warnings` installs a new list of filters, so the warning comes again inside it.
    """
    global _filters_at_warning
    if _filters_at_warning is warnings.filters:
        return
    form, size = _format_of(frame), f"{packet.columns['phy_bytes']} bytes"
    if form.phy_bytes is None:
        size = f"the nearest size, {size}"
    airtime_ms = 1e3 * (form.symbols_before_data + packet.n_symbols) * form.symbol_s
    advice = "Check your airtime against phymodel.airtime"
    if settings := _settings_that_explain(frame, symbols, packet.receiver):
        advice = f"Setting {' or '.join(settings)} would explain this length. {advice}"
    warnings.warn(
        f"a frame lasts {symbols:.4g} symbols after its preamble, where {size} at SF{form.sf} and "
        f"rate {frame.coding_rate} take {packet.n_symbols} symbols ({airtime_ms:g} ms in all). "
        f"Its times decide the overlaps, and the packet the coding. {advice}; later frames get no "
        "warning.",
        stacklevel=4,
    )
    _filters_at_warning = warnings.filters


def _settings_that_explain(frame: Transmission, symbols: float, receiver: str) -> list[str]:
    """List each change of one setting, such as "ldro=True", that would make the length right."""
    changes: list[tuple[str, Any]] = [("ldro", True), ("ldro", False)]
    changes += [("coding_rate", rate) for rate in CODING_RATES]
    changes += [("explicit_header", not frame.explicit_header), ("crc", not frame.crc)]
    settings = []
    for name, value in changes:
        form = _format_of(replace(frame, **{name: value}))
        if _fits(form, _packet_of(form, round(symbols), receiver), symbols):
            settings.append(f"{name}={value!r}")
    return settings


def overlapping_signals(wanted: Transmission, others: Iterable[Transmission]) -> list[bytes]:
    """The bytes of a `SIGNAL` for each other frame that is on the air with the wanted one."""
    signals, start_s, end_s = [], wanted.start_s, wanted.end_s
    for other in others:
        _require_transmission(other)
        if other.end_s > start_s and other.start_s < end_s and other is not wanted:
            signals.append(_signal(other, _format_of(other)))
    return signals


def _signal(frame: Transmission, form: _Format) -> bytes:
    arrival = _pack_arrival(frame.start_s, frame.end_s, frame.rssi_dbm, frame.frequency_hz)
    return arrival + form.packed


@functools.lru_cache(maxsize=2**14)
def _packet_of(form: _Format, n_symbols: int, receiver: str) -> Wanted:
    """A frame's packet. With no size given, it is the largest whose length is nearest."""
    size = form.phy_bytes
    if size is None:
        lengths = Packet.checked(form.sf, np.arange(MAX_BYTES + 1), *form.coding).n_symbols
        misfits = abs(lengths - n_symbols)
        size = int(np.flatnonzero(misfits == misfits.min())[-1])
    return wanted_packets(receiver, form.sf, size, *form.coding)


@inlined
def noise_dbm(bandwidth_hz: float, noise_figure_db: Any) -> Any:
    """The noise at a receiver, in dBm: −174 dBm/Hz over the bandwidth, plus its noise figure."""
    return _THERMAL_DBM_HZ + 10 * math.log10(bandwidth_hz) + noise_figure_db
