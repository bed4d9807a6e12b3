"""Random streams for `phymodel.receive`, and what it makes of a frame whose truth is known."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

import phymodel
from phymodel import Burst
from phymodel._internals import (
    FIRST_UPCHIRP,
    LORAWAN_PREAMBLE_SYMBOLS,
    MIDDLE,
    Floats,
    Rates,
    Samples,
    Stream,
    Timing,
    demodulate,
    find_preambles,
    likely_timings,
    one_format,
)

OVERSAMPLING = 4
_CRYSTAL_PPM = 10  # netsim's default. Frames whose carriers differ more interfere less.
_DRIFTS_HZ_PER_S = (10, 80)  # as in recordings of real transmitters


def rates_of(sf: int) -> Rates:
    return Rates(sf, OVERSAMPLING, 125e3, 868.1e6)


def seconds(symbols: float, sf: int) -> float:
    return float(symbols * 2**sf / rates_of(sf).bandwidth_hz)


def burst_at(
    rng: np.random.Generator, start: float, sf: int, snr_db: float, size: int, **fields: Any
) -> Burst:
    """A random packet, phase, crystal and drift. `start` is in symbols."""
    drift = rng.choice([-1, 1]) * np.exp(rng.uniform(*np.log(_DRIFTS_HZ_PER_S)))
    fields.setdefault("doppler_hz_per_s", drift)
    fields.setdefault("crystal_ppm", rng.uniform(-_CRYSTAL_PPM, _CRYSTAL_PPM))
    fields |= {"payload": rng.bytes(size), "phase_rad": rng.uniform(0, 2 * np.pi)}
    return Burst(start_s=seconds(start, sf), snr_db=float(snr_db), **fields)


def collisions_of(groups: Sequence[Sequence[Burst]], sf: int) -> dict[str, Floats]:
    """The columns of `per_batch` for the first of each group under the rest, and their `counts`."""
    pairs = [(group[0], other) for group in groups for other in group[1:]]
    delay = np.array([other.start_s - own.start_s for own, other in pairs]) / seconds(1, sf)
    sizes = [len(other.payload) for _, other in pairs]
    return {
        "snr_db": np.array([group[0].snr_db for group in groups]),
        "counts": np.array([len(group) - 1 for group in groups]),
        "start": delay - LORAWAN_PREAMBLE_SYMBOLS,
        "end": delay + phymodel.payload_symbols(sf=sf, phy_bytes=sizes),
        "sir_db": np.array([own.snr_db - other.snr_db for own, other in pairs]),
    }


class Listener:
    """The receiver's own steps, spared the preambles and the timings that lead to other frames."""

    def __init__(self, samples: Samples, rates: Rates) -> None:
        self.stream = Stream(samples, rates)
        self._rough = list(find_preambles(self.stream))
        self._origins = np.array([rough.origin for rough in self._rough])

    @classmethod
    def to(cls, bursts: Sequence[Burst], sf: int, rng: np.random.Generator) -> Self:
        seed = int(rng.integers(2**63))
        samples = phymodel.transmit(bursts, sf=sf, oversampling=OVERSAMPLING, seed=seed)
        return cls(samples, rates_of(sf))

    def timing_of(self, burst: Burst) -> Timing | None:
        """The receiver's timing of this frame, if it finds one within half a chip and bin."""
        rates = self.stream.rates
        true = Timing(0, 1e-6 * burst.crystal_ppm / rates.clock_error_per_bin)
        origin = (
            burst.start_s * rates.sample_hz
            - FIRST_UPCHIRP * rates.chips * true.samples_a_chip(rates)
        )
        drifted = burst.doppler_hz_per_s * seconds(1, rates.sf) ** 2 * (MIDDLE - FIRST_UPCHIRP)
        true = true._replace(cfo_bins=true.cfo_bins + drifted)
        late_chips = (self._origins - origin) / rates.oversampling
        tones = (late_chips + true.cfo_bins + rates.chips / 2) % rates.chips - rates.chips / 2
        for index in np.flatnonzero((abs(late_chips) < 5 * rates.chips) & (abs(tones) < 3)):
            for timing in likely_timings(self.stream, self._rough[index]):
                late = (timing.origin - origin) / rates.oversampling
                if max(abs(late), abs(timing.cfo_bins - true.cfo_bins)) < 0.5:
                    return timing
        return None

    def decodes(self, burst: Burst, timing: Timing | None, receiver: str) -> bool:
        known = one_format(
            self.stream.rates.sf, 0, self.stream.rates.bandwidth_hz, "4/5", True, True, None
        )
        packet = timing and demodulate(self.stream, timing, receiver == "coherent", known)
        return packet is not None and packet.payload == burst.payload
