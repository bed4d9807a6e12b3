"""Receive every frame in a stream, each by itself."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._codec import decode_rows, one_format, read_header
from phymodel._modem.decisions import Demodulator
from phymodel._modem.resampling import Rates, Source, Stream, Timing
from phymodel._modem.search import find_preambles
from phymodel._modem.synchronisation import FIRST_UPCHIRP, likely_timings
from phymodel._packet import FIRST_BLOCK_SYMBOLS, Packet

_REMEMBERED = 64


@dataclass(frozen=True, slots=True)
class Received:
    """A packet whose CRC holds.

    Attributes:
        start_s: When its preamble started, if that had eight upchirps.
        cfo_hz: Its carrier offset.
    """

    payload: bytes
    start_s: float
    coding_rate: str
    cfo_hz: float


def receive(
    samples: ArrayLike,
    *,
    sf: int,
    oversampling: float,
    receiver: str = "noncoherent",
    bandwidth_hz: float = 125e3,
    carrier_hz: float = 868.1e6,
    ldro: bool | None = None,
) -> list[Received]:
    """The packets in complex baseband at `oversampling` samples a chip, in time order.

    It finds frames of this SF that have an explicit header and a CRC, with any sync word, from
    crystals within ±20 ppm. It follows any number at once, and cancels none.
    """
    array = np.asarray(samples)
    if array.ndim != 1 or (array.size and array.dtype.kind != "c"):
        raise ValueError(
            "samples must be a flat array of complex numbers, "
            f"got {array.dtype} of shape {array.shape}"
        )
    rates = Rates.checked(sf, oversampling, bandwidth_hz, carrier_hz)
    return sorted(packets_in(array, rates, receiver, ldro), key=lambda packet: packet.start_s)


def packets_in(
    source: Source, rates: Rates, receiver: str, ldro: bool | None
) -> Iterator[Received]:
    """They come in time order, to within a few symbols."""
    coherent, stream = check.is_coherent(receiver), Stream(source, rates)
    known = one_format(rates.sf, 0, rates.bandwidth_hz, "4/5", True, True, ldro)
    symbol_s = rates.chips / rates.bandwidth_hz
    recent: list[Received] = []
    for rough in find_preambles(stream):
        for timing in likely_timings(stream, rough):
            packet = demodulate(stream, timing, coherent, known)
            if packet is None:
                continue
            # A preamble can be found twice, and another's downchirps can lead to a known frame.
            twins = (one for one in recent if one.payload == packet.payload)
            if all(abs(one.start_s - packet.start_s) > symbol_s for one in twins):
                recent = [*recent[-_REMEMBERED:], packet]
                yield packet
                break


def demodulate(stream: Stream, timing: Timing, coherent: bool, known: Packet) -> Received | None:
    demodulator, rates = Demodulator(stream, timing, coherent), stream.rates
    packet = read_header(demodulator.advance(FIRST_BLOCK_SYMBOLS), known)
    if packet is None or not packet.crc:
        return None
    payloads, accepted = decode_rows(demodulator.advance(int(packet.n_symbols))[None], packet)
    if not accepted[0]:
        return None
    start = timing.origin + FIRST_UPCHIRP * rates.chips * timing.samples_a_chip(rates)
    return Received(
        payload=payloads[0].tobytes(),
        start_s=float(start / rates.sample_hz),
        coding_rate=f"4/{packet.block_symbols}",
        cfo_hz=float(timing.cfo_bins * rates.bandwidth_hz / rates.chips),
    )
