"""Receive every frame in a stream, each by itself."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._codec import decode_rows, one_format, parities_fit, read_header
from phymodel._modem.decisions import Demodulator
from phymodel._modem.front_end import tuned, wide_rates
from phymodel._modem.resampling import FIRST_UPCHIRP, Rates, Source, Stream, Timing
from phymodel._modem.search import find_preambles
from phymodel._modem.synchronisation import likely_timings
from phymodel._packet import FIRST_BLOCK_SYMBOLS, Packet

_REMEMBERED = 64
_TRIED_OTHERWISE = 4


@dataclass(frozen=True, slots=True)
class Received:
    """A packet that was decoded.

    Attributes:
        start_s: When its preamble started, if that had eight upchirps.
        cfo_hz: Its carrier offset, in its preamble.
        crc: Whether it has a CRC, which then holds. If not, its payload may be wrong.
    """

    payload: bytes
    start_s: float
    coding_rate: str
    cfo_hz: float
    crc: bool = True


@dataclass
class Tally:
    """How far frames got: to a synchronised preamble, and to a valid header.

    Of the latter, some were dropped as `without_crc`, and some `failed` their CRC or, with none,
    their parities. The first few of those are tried with the `other_ldro`.
    """

    preambles: int = 0
    headers: int = 0
    without_crc: int = 0
    failed: int = 0
    other_ldro: int = 0


def receive(
    samples: ArrayLike,
    *,
    sf: int,
    oversampling: float,
    receiver: str = "noncoherent",
    bandwidth_hz: float = 125e3,
    carrier_hz: float = 868.1e6,
    ldro: bool | None = None,
    offset_hz: float = 0.0,
    inverted: bool = False,
    require_crc: bool = True,
) -> list[Received]:
    """The packets in complex baseband at `oversampling` samples a chip, in time order.

    It finds frames of this SF that have an explicit header, with any sync word and six or more
    upchirps, within a quarter of the bandwidth of the channel at `offset_hz`. It follows any number
    at once, and cancels none. Frames with no CRC are left out unless `require_crc` is False. Such a
    frame is read with whichever `ldro` its parities fit.
    """
    array = np.asarray(samples)
    if array.ndim != 1 or (array.size and array.dtype.kind != "c"):
        raise ValueError(
            "samples must be a flat array of complex numbers, "
            f"got {array.dtype} of shape {array.shape}"
        )
    packets = packets_in(
        array,
        wide_rates(sf, oversampling, bandwidth_hz, carrier_hz),
        receiver=receiver,
        ldro=ldro,
        offset_hz=offset_hz,
        inverted=inverted,
        require_crc=require_crc,
    )
    return sorted(packets, key=lambda packet: packet.start_s)


def packets_in(
    source: Source,
    rates: Rates,
    *,
    receiver: str,
    ldro: bool | None,
    offset_hz: float,
    inverted: bool,
    require_crc: bool = True,
    tally: Tally | None = None,
) -> Iterator[Received]:
    """They come in time order, to within a few symbols."""
    source, rates = tuned(source, rates, offset_hz=offset_hz, inverted=inverted)
    coherent, stream = check.is_coherent(receiver), Stream(source, rates)
    known = one_format(rates.sf, 0, rates.bandwidth_hz, "4/5", True, True, ldro)
    require_crc, tally = check.flag("require_crc", require_crc), tally or Tally()
    symbol_s = rates.chips / rates.bandwidth_hz
    recent: list[Received] = []
    for rough in find_preambles(stream):
        for attempt, timing in enumerate(likely_timings(stream, rough)):
            tally.preambles += attempt == 0
            packet = demodulate(stream, timing, coherent, known, require_crc, tally)
            if packet is None:
                continue
            # A preamble can be found twice, and another's downchirps can lead to a known frame.
            repeats = (one for one in recent if one.payload == packet.payload)
            if all(abs(one.start_s - packet.start_s) > symbol_s for one in repeats):
                recent = [*recent[-_REMEMBERED:], packet]
                yield replace(packet, cfo_hz=-packet.cfo_hz) if inverted else packet
                break


def demodulate(
    stream: Stream,
    timing: Timing,
    coherent: bool,
    known: Packet,
    require_crc: bool = True,
    tally: Tally | None = None,
) -> Received | None:
    demodulator, rates = Demodulator(stream, timing, coherent), stream.rates
    header = demodulator.advance(FIRST_BLOCK_SYMBOLS)
    packet = read_header(header, known)
    # With no CRC to follow, a header's own few check bits would let noise through.
    blocks = (rates.sf, known.first_codewords, FIRST_BLOCK_SYMBOLS)
    if packet is None or not (packet.crc or parities_fit(header, *blocks)):
        return None
    tally = tally or Tally(failed=_TRIED_OTHERWISE)  # With nobody to tell, nothing else is tried.
    tally.headers += 1
    if require_crc and not packet.crc:
        tally.without_crc += 1
        return None
    payload, other = _payload(demodulator, packet), packet._replace(ldro=not packet.ldro)
    if payload is None and not packet.crc:
        payload = _payload(demodulator, other)
    if payload is None:
        tally.failed += 1
        if tally.failed <= _TRIED_OTHERWISE:
            tally.other_ldro += _payload(demodulator, other) is not None
        return None
    start = timing.origin + FIRST_UPCHIRP * rates.chips * timing.samples_a_chip(rates)
    return Received(
        payload=payload,
        start_s=float(start / rates.sample_hz),
        coding_rate=f"4/{packet.block_symbols}",
        cfo_hz=float(timing.cfo_bins * rates.bandwidth_hz / rates.chips),
        crc=packet.crc,
    )


def _payload(demodulator: Demodulator, packet: Packet) -> bytes | None:
    """None unless its CRC holds or, if it has none, its parities mostly do."""
    symbols = demodulator.advance(int(packet.n_symbols))[: packet.n_symbols]
    payloads, accepted = decode_rows(symbols[None], packet)
    blocks = (packet.sf, packet.later_codewords, packet.block_symbols)
    sound = accepted[0] if packet.crc else parities_fit(symbols[FIRST_BLOCK_SYMBOLS:], *blocks)
    return payloads[0].tobytes() if sound else None
