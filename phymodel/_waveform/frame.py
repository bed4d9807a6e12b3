"""Send a frame through noise and interferers, at one sample a chip, and see whether it is lost.

The received samples are the frame's at the amplitude 1, plus each interferer's, plus white noise.
Each symbol is dechirped and transformed into the bins Y_k. The non-coherent receiver decides for
the largest |Y_k|, and the coherent one for the largest Re(Y_k·e^(−jφ)), where φ is its phase error.
The frame's timing and carrier are known, as in the paper's section "Coherent LoRa Detection".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import Floats, Integers
from phymodel._codec import decode_rows, encode_rows, read_header
from phymodel._interferers import LORAWAN_PREAMBLE_SYMBOLS, Records
from phymodel._packet import FIRST_BLOCK_SYMBOLS, Packet, fine_sync_symbols
from phymodel._waveform import preamble_detector as detector
from phymodel._waveform.band import OWN_BAND, Band, InterfererDraws, add_received
from phymodel._waveform.chirps import add_wanted, upchirp_of
from phymodel._waveform.noise import white_noise

SYMBOLS_AT_A_TIME = 16
"""Frames advance this many symbols at a time, so that the rest of a lost one is not simulated."""

_PREAMBLE_UPCHIRPS = 8
_LIMIT_DB = 200  # Beyond this ratio, single precision no longer sees the weaker signal anyway.

_Decide = Callable[[Integers, int, Integers], Integers]
"""A channel with its receiver. It gives the symbols decided for `sent[trial, symbol]`, whose
first symbol has the given index in the frame, in the trials of the given numbers."""


@dataclass(frozen=True)
class SimulatedFrame:
    """A wanted frame with its interferers and its receiver, ready to be sent any number of times.

    Attributes:
        sf, snr_db, n_symbols, phase_std_rad: As for `simulate_fer`.
        coherent: Whether the receiver is.
        interferers: `INTERFERER` records.
        timing: Where each interferer falls in a trial. "exact" is as given. "jittered" moves it by
            up to half a symbol either way, and "moved" does that only if it overlaps the symbols
            after the preamble. "gated" is the paper's model: its symbols have a uniform offset, but
            it is heard exactly from its start to its end.
        preamble_phase: Whether the coherent receiver estimates the phase from the upchirps.
        packet: The format of the random payload that the frame carries. With None it carries random
            symbols, and any wrong one loses it.
        bands: The band of each interferer. It is empty if all are on the frame's own.
    """

    sf: int
    snr_db: float
    n_symbols: int
    phase_std_rad: float
    coherent: bool
    interferers: Records
    timing: Literal["exact", "moved", "jittered", "gated"]
    preamble_phase: bool = False
    packet: Packet | None = None
    bands: tuple[Band, ...] = ()

    def lost(self, rng: np.random.Generator, trials: int) -> NDArray[np.bool_]:
        """Whether each of `trials` frames is lost: after decoding, or else to any wrong symbol."""
        return self._lost(rng, self._draw_all(rng, trials), trials, self.n_symbols)

    def is_lost(self, seed: int, header_only: bool) -> bool:
        """Send the frame once. With one seed, its header has the same fate whatever follows it."""
        drawn = self._draw_all(np.random.default_rng(seed), 1)
        judged = FIRST_BLOCK_SYMBOLS if header_only else self.n_symbols
        return bool(self._lost(np.random.default_rng([seed, 1]), drawn, 1, judged)[0])

    def is_missed(self, seed: int) -> bool:
        """Whether the preamble is missed, among the same interferers as in `is_lost`."""
        drawn = self._draw_all(np.random.default_rng(seed), 1)
        rng = np.random.default_rng([seed, 2])
        return bool(self._missed(rng, drawn, 1, np.zeros(1), np.array([self.snr_db])).item())

    def count_missed(
        self, rng: np.random.Generator, trials: int, sirs_db: Floats, snrs_db: Floats
    ) -> Integers:
        """Count missed preambles as `[SIR, SNR]`. Each of `sirs_db` is added to every SIR."""
        return self._missed(rng, self._draw_all(rng, trials), trials, sirs_db, snrs_db)

    def _missed(
        self,
        rng: np.random.Generator,
        drawn: list[InterfererDraws],
        trials: int,
        sirs_db: Floats,
        snrs_db: Floats,
    ) -> Integers:
        n = 2**self.sf
        others = np.zeros((trials, detector.SYMBOLS * n), np.complex64)
        first_chip = round((detector.FIRST_SYMBOL - fine_sync_symbols(self.sf)) * n)
        _add_interferers(others, first_chip, drawn, np.arange(trials))
        # White noise is as white in the bins, and √N times as strong.
        noise = white_noise(rng, (trials, detector.SYMBOLS, n), math.sqrt(n))
        levels = (np.array([_amplitude(db) for db in dbs]) for dbs in (sirs_db, snrs_db))
        own = detector.own_spectra(rng, trials, self.sf)
        return detector.count_missed(own, detector.spectra_of(others, self.sf), noise, *levels)

    def _lost(
        self, rng: np.random.Generator, drawn: list[InterfererDraws], trials: int, judged: int
    ) -> NDArray[np.bool_]:
        """Whether each trial is lost by its first `judged` symbols: all, or the header's."""
        decide = self._channel(rng, drawn, trials)
        if self.packet is not None:
            return self._undecoded(rng, decide, trials, judged, self.packet)
        alive = np.arange(trials)
        for first in range(0, judged, SYMBOLS_AT_A_TIME):
            size = (alive.size, min(SYMBOLS_AT_A_TIME, self.n_symbols - first))
            sent = rng.integers(2**self.sf, size=size)
            alive = alive[(decide(sent, first, alive) == sent)[:, : judged - first].all(axis=1)]
            if not alive.size:
                break
        lost = np.ones(trials, dtype=np.bool_)
        lost[alive] = False
        return lost

    def _undecoded(
        self, rng: np.random.Generator, decide: _Decide, trials: int, judged: int, packet: Packet
    ) -> NDArray[np.bool_]:
        """Whether each trial's packet fails to decode or, if only that is `judged`, its header."""
        payloads = rng.integers(256, size=(trials, packet.phy_bytes), dtype=np.uint8)
        sent = encode_rows(payloads, packet)
        decided = sent.copy()
        for first in range(0, judged, SYMBOLS_AT_A_TIME):
            part = slice(first, first + SYMBOLS_AT_A_TIME)
            decided[:, part] = decide(sent[:, part].copy(), first, np.arange(trials))
        lost = (decided != sent)[:, :judged].any(axis=1)  # Only these trials need decoding.
        if judged < self.n_symbols:
            headers = (read_header(row, packet) for row in decided[lost])
            lost[lost] = [packet.explicit_header and header != packet for header in headers]
        elif lost.any():
            decoded, accepted = decode_rows(decided[lost], packet)
            lost[lost] = ~accepted | (decoded != payloads[lost]).any(axis=1)
        return lost

    def _draw_all(self, rng: np.random.Generator, trials: int) -> list[InterfererDraws]:
        bands = self.bands or [OWN_BAND] * self.interferers.size
        return [
            self._draw(rng, trials, band, *fields)
            for band, fields in zip(bands, self.interferers.tolist(), strict=True)
        ]

    def _channel(
        self, rng: np.random.Generator, drawn: list[InterfererDraws], trials: int
    ) -> _Decide:
        """Receive the preamble if the phase is estimated from it, and give the receiver."""
        n = 2**self.sf
        # The channel's phase is 0, since only phases relative to it matter.
        estimate = np.zeros(trials)
        if self.preamble_phase:
            upchirps = np.zeros((trials, _PREAMBLE_UPCHIRPS), dtype=np.int64)
            first_chip = -round((LORAWAN_PREAMBLE_SYMBOLS + fine_sync_symbols(self.sf)) * n)
            bins = self._receive(rng, upchirps, first_chip, drawn, np.arange(trials))
            estimate = np.angle(bins[:, :, 0].sum(axis=1)).astype(np.float64)

        def decide(sent: Integers, first_symbol: int, which: Integers) -> Integers:
            bins = self._receive(rng, sent, first_symbol * n, drawn, which)
            if not self.coherent:
                return np.abs(bins).argmax(axis=2)
            if self.preamble_phase or self.phase_std_rad:
                error = estimate[which, None] + rng.normal(0, self.phase_std_rad, sent.shape)
                bins *= np.exp(-1j * error).astype(np.complex64)[:, :, None]
            return bins.real.argmax(axis=2)

        return decide

    def _draw(
        self,
        rng: np.random.Generator,
        trials: int,
        band: Band,
        start: float,
        end: float,
        sir_db: float,
        sf: int,
        lambda_cfo: float,
        preamble_symbols: float,
    ) -> InterfererDraws:
        """Draw an interferer's time offset, carrier offset, phase and data for each trial.

        The arguments after `band` are the fields of its `INTERFERER` record.
        """
        n, other_n = 2**self.sf, 2**sf
        shift, cfo, phase = rng.random((3, trials))
        timing = np.empty((trials, 5))  # Its columns are those of `add_interferer`.
        timing[:, :3] = start, start, end
        if self.timing == "gated":
            timing[:, 0] -= shift
        elif self.timing == "jittered" or (
            self.timing == "moved" and min(end, self.n_symbols) > max(start, 0)
        ):
            timing[:, :3] += shift[:, None] - 0.5
        timing[:, :3] *= n
        timing[:, 3] = (cfo if math.isnan(lambda_cfo) else math.fmod(lambda_cfo, n)) / n
        timing[:, 4] = phase
        heard_symbols = min(end - start, self.n_symbols + LORAWAN_PREAMBLE_SYMBOLS) + 1
        other_symbols = math.ceil(heard_symbols * band.width * n / other_n) + 1
        data = rng.integers(other_n, size=(trials, other_symbols))
        return InterfererDraws(
            _amplitude(sir_db), other_n, float(preamble_symbols), timing, data, band
        )

    def _receive(
        self,
        rng: np.random.Generator,
        sent: Integers,
        first_chip: int,
        drawn: list[InterfererDraws],
        trials: Integers,
    ) -> NDArray[np.complex64]:
        """The DFT bins `[trial, symbol, bin]` of the symbols `sent`."""
        from scipy import fft  # Table lookups never need it, and should start quickly.

        upchirp = upchirp_of(self.sf)
        shape = (len(sent), sent.shape[1] * upchirp.size)
        samples = white_noise(rng, shape, _amplitude(self.snr_db))
        add_wanted(samples, upchirp, sent)
        _add_interferers(samples, first_chip, drawn, trials)
        symbols = samples.reshape(*sent.shape, upchirp.size)
        symbols *= upchirp.conj()
        return fft.fft(symbols, overwrite_x=True)


def _add_interferers(
    samples: NDArray[np.complex64], first_chip: int, drawn: list[InterfererDraws], trials: Integers
) -> None:
    for one in drawn:
        add_received(samples, first_chip, one.only(trials))


def _amplitude(below_wanted_db: float) -> float:
    """The amplitude of a signal that is so many dB weaker than the wanted frame."""
    return 10 ** (-min(max(float(below_wanted_db), -_LIMIT_DB), _LIMIT_DB) / 20)
