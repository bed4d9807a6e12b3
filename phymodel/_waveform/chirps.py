"""Sample LoRa chirps from their continuous-time phase, with no filter.

At t chips into a symbol of N chips and of the value s, the phase in cycles is

    t²/2N + (s/N − 1/2)·t    for t < N − s,
    t²/2N + (s/N − 3/2)·t    after that, where the frequency has folded to the band's lower edge.

This is the signal of the paper's section "Coherent LoRa Detection". A downchirp has minus the phase
of s = 0.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import Floats, Integers
from phymodel._interferers import DOWNCHIRP_SYMBOLS
from phymodel.runtime.compiled import kernel

_SYNC_WORD = (24, 32)  # These symbols send 0x34, the sync word of public LoRaWAN networks.


@functools.cache
def upchirp_of(sf: int) -> NDArray[np.complex64]:
    """The symbol of the value 0, at one sample a chip."""
    chip = np.arange(2**sf)
    return np.exp(2j * np.pi * (chip**2 / 2 ** (sf + 1) - chip / 2)).astype(np.complex64)


@kernel
def add_wanted(
    samples: NDArray[np.complex64], upchirp: NDArray[np.complex64], sent: Integers
) -> None:
    """Add the symbols `sent[trial, symbol]` to `samples[trial, chip]`."""
    n, twice = upchirp.size, np.concatenate((upchirp, upchirp))
    for trial in range(sent.shape[0]):
        for symbol in range(sent.shape[1]):
            # A symbol is the upchirp shifted cyclically, and turned to start at phase 0.
            shift = sent[trial, symbol]
            turn = np.conj(upchirp[shift])
            out, shifted = samples[trial, symbol * n :], twice[shift:]
            for chip in range(n):
                out[chip] += shifted[chip] * turn


@kernel
def add_interferer(
    samples: NDArray[np.complex64],
    first_sample: int,
    amplitude: float,
    n: int,
    preamble_symbols: float,
    timing: Floats,
    data: Integers,
    step: float = 1.0,
    inverted: bool = False,
) -> None:
    """Add one interferer to each trial's samples.

    Args:
        samples: `[trial, sample]`, which begin at the sample `first_sample`.
        amplitude: The interferer's amplitude.
        n: The chips of one of its symbols.
        preamble_symbols: How many of its symbols are preamble: upchirps, the sync word and 2.25
            downchirps.
        timing: `[trial, 5]`. The first three are in samples: where its first symbol starts, and
            from where to where it is heard. Then come its carrier offset in cycles a sample, and
            its phase in cycles.
        data: `[trial, symbol]`, its data symbols. They repeat if there are too few.
        step: How many of its chips pass in one sample.
        inverted: Whether its chirps run the other way.
    """
    # These two are its age, in its own chips, when its data and its downchirps start.
    data_start = preamble_symbols * n
    downchirps_start = data_start - DOWNCHIRP_SYMBOLS * n
    for trial in range(samples.shape[0]):
        origin, heard_from, heard_to, carrier, phase = timing[trial]
        at = max(first_sample, math.ceil(max(heard_from, origin)))
        last = min(first_sample + samples.shape[1], math.ceil(heard_to))
        while at < last:  # Each pass adds one sweep, up to the next fold or the symbol's end.
            age = (at - origin) * step
            boundary = data_start if age >= data_start else downchirps_start
            index = math.floor((age - boundary) / n)
            time = age - boundary - index * n
            direction, value, length = -1.0 if inverted else 1.0, 0, float(n)
            if age >= data_start:
                value = data[trial, index % data.shape[1]]
            elif index >= 0:
                direction = -direction
                length = min(n, data_start - downchirps_start - index * n)
            elif index >= -len(_SYNC_WORD):
                value = _SYNC_WORD[index + len(_SYNC_WORD)]
            frequency = value / n - 0.5
            if time >= n - value:
                frequency -= 1
            else:
                length = min(length, n - value)
            count = min(max(math.ceil((length - time) / step), 1), last - at)
            _add_sweep(
                samples[trial, at - first_sample : at - first_sample + count],
                amplitude,
                direction * (time * time / (2 * n) + frequency * time) + carrier * at + phase,
                direction * step * ((time + step / 2) / n + frequency) + carrier,
                direction * step * step / n,
            )
            at += count


@kernel
def _add_sweep(
    samples: NDArray[np.complex64], amplitude: float, phase: float, step: float, sweep: float
) -> None:
    """Add a linear sweep, from its phase in cycles and that phase's first and second differences.

    Two complex products a sample take the place of a sine and a cosine.
    """
    value = amplitude * np.exp(2j * np.pi * phase)
    turn = np.exp(2j * np.pi * step)
    turn_of_turn = np.exp(2j * np.pi * sweep)
    for at in range(samples.size):
        samples[at] += value
        value *= turn
        turn *= turn_of_turn
