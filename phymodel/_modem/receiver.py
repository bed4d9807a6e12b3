"""Receive every frame in a stream: search for preambles, synchronise to each, and decode it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from phymodel import _checks as check
from phymodel._codec import decode_rows, one_format, parities_fit, read_header
from phymodel._interferers import DOWNCHIRP_SYMBOLS
from phymodel._modem.decisions import Demodulator
from phymodel._modem.front_end import tuned, wide_rates
from phymodel._modem.resampling import FIRST_UPCHIRP, Rates, Source, Stream, Timing
from phymodel._modem.search import find_preambles
from phymodel._modem.synchronisation import likely_timings
from phymodel._modem.tally import (
    FrameOutcome,
    FrameTally,
    holds_cut_preamble,
    holds_preamble,
    is_sidelobe,
)
from phymodel._packet import FIRST_BLOCK_SYMBOLS, Packet
from phymodel._pickles import with_defaults_for_old_pickles

_REMEMBERED_PACKETS = 65  # A new packet is compared with so many of the latest, to drop repeats.
_UPCHIRPS_END_SYMBOLS = 5  # The search puts a frame's origin up to so far after its last upchirp.


@with_defaults_for_old_pickles
@dataclass(frozen=True, slots=True)
class Received:
    """A packet that `receive` decoded.

    Attributes:
        payload: The PHY payload, of 0 to 255 bytes.
        start_s: When its preamble started, in seconds from the first sample. It is worked back from
            the downchirps as if there were eight upchirps, so a longer preamble started earlier.
        coding_rate: The rate that its header states, "4/5" to "4/8".
        cfo_hz: How far its carrier lay above the channel's frequency during its preamble, in Hz.
        crc: True if it has a CRC, which then holds. If it has none, its payload may be wrong.

    Source:
        Our own receiver, described in docs/receiver.md.

    Example:
        >>> import phymodel
        >>> burst = phymodel.Burst(payload=b"hello", start_s=0.01, snr_db=10, coding_rate="4/7")
        >>> samples = phymodel.transmit([burst], sf=7, oversampling=2)
        >>> (packet,) = phymodel.receive(samples, sf=7, oversampling=2)
        >>> packet.payload, round(packet.start_s, 4), packet.coding_rate, packet.crc
        (b'hello', 0.01, '4/7', True)
    """

    payload: bytes
    start_s: float
    coding_rate: str
    cfo_hz: float
    crc: bool = True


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
    """Find and decode the LoRa frames of one spreading factor in complex baseband samples.

    The receiver finds frames that have an explicit header, any sync word and six or more upchirps,
    and whose carrier is within a quarter of the bandwidth of the channel's frequency. It measures
    each frame's time and carrier offsets, and tracks them from symbol to symbol. It follows any
    number of overlapping frames, each by itself: it subtracts none from the samples.

    Args:
        samples: A flat array of finite complex samples, at any scale.
        sf: The spreading factor, 7 to 12.
        oversampling: The sample rate over the bandwidth, 1 to 8192. It need not be whole.
        receiver: "noncoherent" decides for the DFT bin of the largest magnitude. "coherent" also
            uses the phase that it tracks.
        bandwidth_hz: The LoRa bandwidth in Hz, 7,800 to 500,000.
        carrier_hz: The channel's frequency in Hz, 1e6 to 1e11. It only gives the first guess of
            a transmitter's clock error from its carrier offset, since one crystal drives both.
        ldro: Whether the frames use the low-data-rate optimisation. None means that they do if a
            symbol lasts over 16 ms. A frame with no CRC is read with the other setting if its
            parity checks fail with this one.
        offset_hz: How far the channel lies above the centre of the samples' band, in Hz. The whole
            channel must lie within that band.
        inverted: Whether the chirps are inverted, as in LoRaWAN downlinks.
        require_crc: Whether to leave out frames that carry no CRC.

    Returns:
        A `Received` for each packet, in the order of their starts. A frame whose header or CRC
        fails is left out.

    Raises:
        ValueError: If an argument is out of range, or a sample is NaN or infinite.

    Source:
        Our own method, described with its measured losses in docs/receiver.md.

    Example:
        >>> import phymodel
        >>> first = phymodel.Burst(payload=b"first", start_s=0.010, snr_db=10, crystal_ppm=12)
        >>> second = phymodel.Burst(payload=b"second", start_s=0.0352, snr_db=10, crystal_ppm=-7)
        >>> samples = phymodel.transmit([first, second], sf=7, oversampling=4, seed=1)
        >>> for packet in phymodel.receive(samples, sf=7, oversampling=4, receiver="coherent"):
        ...     print(packet.payload, f"at {packet.start_s:.4f} s, {packet.cfo_hz / 1e3:+.1f} kHz")
        b'first' at 0.0100 s, +10.4 kHz
        b'second' at 0.0352 s, -6.1 kHz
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
    tally: FrameTally | None = None,
    during_s: tuple[float, float] | None = None,
) -> Iterator[Received]:
    """Yield the packets of `receive` as they are decoded, in time order to within a few symbols.

    With a `tally`, the frames that fail are examined too, and every frame is counted in it.
    `during_s` limits the search for preambles to the time between two instants.
    """
    source, rates = tuned(source, rates, offset_hz=offset_hz, inverted=inverted)
    coherent, stream = check.is_coherent(receiver), Stream(source, rates)
    known = header_format(rates.sf, rates.bandwidth_hz, ldro)
    require_crc = check.flag("require_crc", require_crc)
    recent: deque[Received] = deque(maxlen=_REMEMBERED_PACKETS)
    data_end = 0.0
    for rough in find_preambles(stream, during_s):
        # The padding of a frame's last block repeats one symbol, and so looks like upchirps.
        after_data = rough.origin - _UPCHIRPS_END_SYMBOLS * rates.symbol_samples > data_end
        if tally and after_data and holds_cut_preamble(stream, rough):
            tally.add(stream, rough, FrameOutcome.CUT_BEFORE_HEADER)
        for timing in likely_timings(stream, rough):
            attempt = _Attempt(stream, timing, coherent, known)
            packet, data_end = attempt.packet(require_crc), max(data_end, attempt.data_end())
            if packet is None:
                if tally and attempt.is_on_a_frame():
                    tally.add(stream, timing, attempt.failure())
            elif not _is_repeat(packet, recent, rates):
                recent.append(packet)
                if tally:
                    tally.add(stream, timing, FrameOutcome.PACKET)
                # Undoing an inversion mirrors the band, and the offset is given as it was recorded.
                yield replace(packet, cfo_hz=-packet.cfo_hz) if inverted else packet
                break


def header_format(sf: int, bandwidth_hz: float, ldro: bool | None) -> Packet:
    """The format that is known before a header is read: the SF and the LDRO. The rest is filler."""
    return one_format(sf, 0, bandwidth_hz, "4/5", True, True, ldro)


def demodulate(stream: Stream, timing: Timing, coherent: bool, known: Packet) -> Received | None:
    """Decode the frame at one timing, or give None. `known` gives the SF and the LDRO."""
    return _Attempt(stream, timing, coherent, known).packet(require_crc=True)


def _is_repeat(packet: Received, recent: deque[Received], rates: Rates) -> bool:
    """A preamble can be found twice, and another frame's downchirps can lead to a known frame."""
    symbol_s = rates.chips / rates.bandwidth_hz
    return any(
        earlier.payload == packet.payload and abs(earlier.start_s - packet.start_s) <= symbol_s
        for earlier in recent
    )


class _Attempt:
    """The decoding of a frame at one timing: its header at once, and its payload on demand."""

    def __init__(self, stream: Stream, timing: Timing, coherent: bool, known: Packet) -> None:
        self._stream, self._timing = stream, timing
        self._demodulator = Demodulator(stream, timing, coherent)
        self._first_block = self._demodulator.advance(FIRST_BLOCK_SYMBOLS)
        self._stated = read_header(self._first_block, known)
        # One in 512 blocks of noise passes a header's own checks. Hardly any also fits its code.
        self._sure_header = self._stated is not None and parities_fit(
            self._first_block, known.sf, known.first_codewords, FIRST_BLOCK_SYMBOLS
        )

    def packet(self, require_crc: bool) -> Received | None:
        """The packet, or None if its header or payload fails or a required CRC is missing."""
        stated, rates = self._stated, self._stream.rates
        if stated is None or (not stated.crc and (require_crc or not self._sure_header)):
            return None
        payload = self._payload(stated)
        if payload is None and not stated.crc:
            payload = self._payload(stated._replace(ldro=not stated.ldro))
        if payload is None:
            return None
        return Received(
            payload=payload,
            start_s=float(self._sample_at(FIRST_UPCHIRP) / rates.sample_hz),
            coding_rate=f"4/{stated.block_symbols}",
            cfo_hz=float(self._timing.cfo_bins * rates.bandwidth_hz / rates.chips),
            crc=stated.crc,
        )

    def is_on_a_frame(self) -> bool:
        """Whether a frame is really there, although no packet came of it."""
        found = self._sure_header or holds_preamble(self._stream, self._timing)
        return found and not is_sidelobe(self._stream, self._timing)

    def failure(self) -> FrameOutcome:
        """Say why there was no packet. That takes decoding the payload in the other ways."""
        stated = self._stated
        if stated is None or not self._sure_header:
            cut = self._is_cut(FIRST_BLOCK_SYMBOLS)
            return FrameOutcome.CUT_BEFORE_HEADER if cut else FrameOutcome.NO_HEADER
        if not stated.crc and self.packet(require_crc=False):
            return FrameOutcome.NO_CRC
        if stated.crc and self._payload(stated._replace(ldro=not stated.ldro)) is not None:
            return FrameOutcome.OTHER_LDRO
        return (
            FrameOutcome.CUT_AFTER_HEADER
            if self._is_cut(stated.n_symbols)
            else FrameOutcome.BAD_PAYLOAD
        )

    def data_end(self) -> float:
        """The sample at which the header says that the frame ends, or 0 if there is no header."""
        if self._stated is None or not self._sure_header:
            return 0.0
        return self._sample_at(DOWNCHIRP_SYMBOLS + int(self._stated.n_symbols))

    def _payload(self, stated: Packet) -> bytes | None:
        """The payload in this format, if its CRC holds or, with none, most parity checks do."""
        symbols = self._demodulator.advance(int(stated.n_symbols))[: stated.n_symbols]
        payloads, accepted = decode_rows(symbols[None], stated)
        if stated.crc:
            sound = accepted[0]
        else:
            later = symbols[FIRST_BLOCK_SYMBOLS:]
            sound = parities_fit(later, stated.sf, stated.later_codewords, stated.block_symbols)
        return payloads[0].tobytes() if sound else None

    def _is_cut(self, n_symbols: int) -> bool:
        """Whether the samples end before the middle of the last of so many data symbols."""
        return self._sample_at(DOWNCHIRP_SYMBOLS + n_symbols - 0.5) > len(self._stream.source)

    def _sample_at(self, symbols: float) -> float:
        """The sample that lies so many symbols after the start of the downchirps."""
        rates = self._stream.rates
        return self._timing.origin + symbols * rates.chips * self._timing.samples_a_chip(rates)
