"""Send frames through noise and interferers, then dechirp, transform and decide."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import Floats, Integers
from phymodel._codec import decode_rows, encode_rows
from phymodel._interferers import LORAWAN_PREAMBLE_SYMBOLS, Records
from phymodel._packet import Packet
from phymodel._waveform.chirps import add_interferer, add_wanted

BLOCK_SYMBOLS = 16
"""Frames advance this many symbols at a time, so that lost ones stop costing."""

_PREAMBLE_UPCHIRPS = 8
_LIMIT_DB = 200  # Past it, single precision no longer sees the weaker signal anyway.


class _Drawn(NamedTuple):
    """One interferer's random draws, for all trials; the arguments of `add_interferer`."""

    amplitude: float
    n: int
    preamble_symbols: float
    timing: Floats
    data: Integers


@dataclass(frozen=True)
class Link:
    """A wanted frame, its interferers (`INTERFERER` records) and the receiver.

    `timing` says where an interferer falls: `exact`ly as given; `moved` by up to half a symbol
    either way; or `gated`, on the air throughout at a uniform offset but heard only as given.
    With a `packet`, the frame carries a random payload in that format.
    """

    sf: int
    snr_db: float
    n_symbols: int
    phase_std_rad: float
    coherent: bool
    interferers: Records
    timing: Literal["exact", "moved", "gated"]
    preamble_phase: bool = False
    packet: Packet | None = None

    def lost(self, rng: np.random.Generator, trials: int) -> NDArray[np.bool_]:
        """Whether each of `trials` frames is lost: after decoding, or else to any wrong symbol."""
        if self.packet is not None:
            return self.errors(rng, trials)[1]
        decide, alive = self._channel(rng, trials), np.arange(trials)
        for first in range(0, self.n_symbols, BLOCK_SYMBOLS):
            size = (alive.size, min(BLOCK_SYMBOLS, self.n_symbols - first))
            sent = rng.integers(2**self.sf, size=size)
            alive = alive[(decide(sent, first, alive) == sent).all(axis=1)]
            if not alive.size:
                break
        lost = np.ones(trials, dtype=np.bool_)
        lost[alive] = False
        return lost

    def errors(
        self, rng: np.random.Generator, trials: int
    ) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Whether each of `trials` packets has a wrong symbol, and whether it is lost."""
        assert self.packet is not None
        payloads = rng.integers(256, size=(trials, self.packet.phy_bytes), dtype=np.uint8)
        sent = encode_rows(payloads, self.packet)
        decide, decided = self._channel(rng, trials), np.empty_like(sent)
        for first in range(0, self.n_symbols, BLOCK_SYMBOLS):
            part = slice(first, first + BLOCK_SYMBOLS)
            decided[:, part] = decide(sent[:, part].copy(), first, np.arange(trials))
        damaged = (decided != sent).any(axis=1)
        lost = damaged.copy()
        if damaged.any():
            decoded, accepted = decode_rows(decided[damaged], self.packet)
            lost[damaged] = ~accepted | (decoded != payloads[damaged]).any(axis=1)
        return damaged, lost

    def _channel(
        self, rng: np.random.Generator, trials: int
    ) -> Callable[[Integers, int, Integers], Integers]:
        """Draw what stays fixed over a frame. The result decides symbols of some of the trials."""
        n = 2**self.sf
        drawn = [self._draw(rng, trials, *one) for one in self.interferers.tolist()]
        # The channel's phase is 0, since only phases relative to it matter.
        estimate = np.zeros(trials)
        if self.preamble_phase:
            upchirps = np.zeros((trials, _PREAMBLE_UPCHIRPS), dtype=np.int64)
            first_chip = -round(LORAWAN_PREAMBLE_SYMBOLS * n)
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
        start: float,
        end: float,
        sir_db: float,
        sf: int,
        lambda_cfo: float,
        preamble_symbols: float,
    ) -> _Drawn:
        n, own_n = 2**self.sf, 2**sf
        shift, cfo, phase = rng.random((3, trials))
        timing = np.empty((trials, 5))
        timing[:, :3] = start, start, end
        if self.timing == "gated":
            timing[:, 0] -= shift
        elif self.timing == "moved" and min(end, self.n_symbols) > max(start, 0):
            timing[:, :3] += shift[:, None] - 0.5
        timing[:, :3] *= n
        timing[:, 3] = (cfo if math.isnan(lambda_cfo) else math.fmod(lambda_cfo, n)) / n
        timing[:, 4] = phase
        heard = min(end - start, self.n_symbols + LORAWAN_PREAMBLE_SYMBOLS) + 1
        data = rng.integers(own_n, size=(trials, math.ceil(heard * n / own_n) + 1))
        return _Drawn(_amplitude(sir_db), own_n, float(preamble_symbols), timing, data)

    def _receive(
        self,
        rng: np.random.Generator,
        sent: Integers,
        first_chip: int,
        drawn: list[_Drawn],
        trials: Integers,
    ) -> NDArray[np.complex64]:
        """The DFT bins `[trial, symbol, bin]` of the symbols `sent`."""
        from scipy import fft  # Table lookups never need it, and should start quickly.

        upchirp = _upchirp(self.sf)
        shape = (len(sent), sent.shape[1] * upchirp.size)
        noise = rng.standard_normal((*shape, 2), dtype=np.float32)
        noise *= np.float32(_amplitude(self.snr_db) / math.sqrt(2))
        samples = noise.view(np.complex64).reshape(shape)
        add_wanted(samples, upchirp, sent)
        for amplitude, n, preamble, timing, data in drawn:
            add_interferer(
                samples, first_chip, amplitude, n, preamble, timing[trials], data[trials]
            )
        symbols = samples.reshape(*sent.shape, upchirp.size)
        symbols *= upchirp.conj()
        return fft.fft(symbols, overwrite_x=True)


def _amplitude(below_wanted_db: float) -> float:
    return 10 ** (-min(max(float(below_wanted_db), -_LIMIT_DB), _LIMIT_DB) / 20)


@functools.cache
def _upchirp(sf: int) -> NDArray[np.complex64]:
    chip = np.arange(2**sf)
    return np.exp(2j * np.pi * (chip**2 / 2 ** (sf + 1) - chip / 2)).astype(np.complex64)
