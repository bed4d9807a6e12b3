"""Add an interferer as the receiver hears it: whole on the frame's own band, or else filtered.

The receiver's filter is a brick wall of the wanted frame's bandwidth. An interferer on another band
is sampled fast enough not to alias, and transformed. The bins within the filter are transformed
back, which leaves one sample a chip.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from phymodel._checks import Floats, Integers
from phymodel._waveform.chirps import add_interferer

# So many more chips at each end are tapered, so that the DFT's wrap does not ring into the rest.
_GUARD_CHIPS = 128
_BATCH_SAMPLES = 2**17
# A neighbour's alias is kept so many times as far from the filter as the neighbour itself. Leakage
# falls about with the cube of the gap, so the alias is at least 15 dB weaker.
_ALIAS_GAPS = 5
MAX_OVERSAMPLING = 64


class Band(NamedTuple):
    """An interferer's bandwidth and its channel's offset, both in bandwidths of the wanted frame.

    `inverted` says whether its chirps run the other way from the wanted frame's.
    """

    width: float
    offset: float
    inverted: bool

    @property
    def gap(self) -> float:
        """The distance from its edge to the filter's edge. It is negative if the two overlap."""
        return abs(self.offset) - (1 + self.width) / 2

    @property
    def oversampling(self) -> int:
        """The samples a chip at which to simulate it, so that its first alias misses the filter.

        The alias stays half of the wider bandwidth away. A neighbour is heard only by the skirt of
        its spectrum, so its alias must be several times as far away as it is itself.
        """
        clear = max(1, self.width) / 2 + _ALIAS_GAPS * max(self.gap, 0)
        return math.ceil(abs(self.offset) + (1 + self.width) / 2 + clear)


OWN_BAND = Band(1.0, 0.0, False)


class InterfererDraws(NamedTuple):
    """One interferer with its random draws for all trials, as the arguments of `add_interferer`.

    `timing` is in chips of the wanted frame. Its carrier offset leaves out that of the `band`.
    """

    amplitude: float
    n: int
    preamble_symbols: float
    timing: Floats
    data: Integers
    band: Band

    def only(self, trials: Integers | slice) -> Self:
        """The draws of these trials alone."""
        return self._replace(timing=self.timing[trials], data=self.data[trials])


def add_received(
    samples: NDArray[np.complex64], first_chip: int, interferer: InterfererDraws
) -> None:
    """Add what is heard of the interferer to `samples[trial, chip]`, from `first_chip` on."""
    if interferer.band == OWN_BAND:
        _add_sampled(samples, first_chip, interferer, 1)
        return
    batch = math.ceil(_BATCH_SAMPLES / (samples.shape[1] * interferer.band.oversampling))
    for first in range(0, len(samples), batch):
        trials = slice(first, first + batch)
        samples[trials] += _filtered(first_chip, samples.shape[1], interferer.only(trials))


def _filtered(first_chip: int, chips: int, interferer: InterfererDraws) -> NDArray[np.complex64]:
    """What passes the filter during so many chips, as `[trial, chip]`."""
    from scipy import fft

    rate, padded = interferer.band.oversampling, chips + 2 * _GUARD_CHIPS
    wide = np.zeros((len(interferer.timing), padded * rate), np.complex64)
    _add_sampled(wide, first_chip - _GUARD_CHIPS, interferer, rate)
    taper = np.sin(np.linspace(0, np.pi / 2, _GUARD_CHIPS * rate, dtype=np.float32)) ** 2
    wide[:, : taper.size] *= taper
    wide[:, -taper.size :] *= taper[::-1]
    spectrum = fft.fft(wide, norm="forward", overwrite_x=True)
    passed = np.hstack((spectrum[:, : padded // 2], spectrum[:, -padded // 2 :]))
    return fft.ifft(passed, norm="forward", overwrite_x=True)[:, _GUARD_CHIPS:-_GUARD_CHIPS]


def _add_sampled(
    samples: NDArray[np.complex64], first_chip: int, interferer: InterfererDraws, rate: int
) -> None:
    """Add the unfiltered interferer to samples that are `rate` to a chip."""
    amplitude, n, preamble, timing, data, (width, offset, inverted) = interferer
    # The three times go from chips to samples, and the carrier from cycles a chip to a sample.
    timing = (timing + np.array([0, 0, 0, offset, 0])) * (rate, rate, rate, 1 / rate, 1)
    first = first_chip * rate
    add_interferer(samples, first, amplitude, n, preamble, timing, data, width / rate, inverted)
