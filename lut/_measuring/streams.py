"""Make random streams of samples, and run the steps of `phymodel.receive` on frames in them."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

import phymodel
from phymodel import Burst
from phymodel._internals import (
    FIRST_UPCHIRP,
    LORAWAN_PREAMBLE_SYMBOLS,
    UPCHIRPS_MIDDLE,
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
_DRIFTS_HZ_PER_S = (10, 80)  # Recordings of real transmitters show this range.
# A preamble that the search finds may be a given frame's if it is this near in time and in tone.
_NEAR_SYMBOLS, _NEAR_BINS = 5, 3


def rates_of(sf: int) -> Rates:
    """Give the rates of these streams: a channel of 125 kHz at 868.1 MHz."""
    return Rates(sf, OVERSAMPLING, 125e3, 868.1e6)


def seconds(symbols: float, sf: int) -> float:
    """Convert a number of symbols into seconds."""
    return float(symbols * 2**sf / rates_of(sf).bandwidth_hz)


def random_burst(
    rng: np.random.Generator, start: float, sf: int, snr_db: float, phy_bytes: int, **fields: Any
) -> Burst:
    """Draw a frame that starts `start` symbols into the stream.

    Its payload and phase are random. So are its crystal's error and its carrier's drift, unless
    `fields`, which are further fields of the `Burst`, give them.
    """
    drift = rng.choice([-1, 1]) * np.exp(rng.uniform(*np.log(_DRIFTS_HZ_PER_S)))
    fields.setdefault("doppler_hz_per_s", drift)
    fields.setdefault("crystal_ppm", rng.uniform(-_CRYSTAL_PPM, _CRYSTAL_PPM))
    fields |= {"payload": rng.bytes(phy_bytes), "phase_rad": rng.uniform(0, 2 * np.pi)}
    return Burst(start_s=seconds(start, sf), snr_db=float(snr_db), **fields)


def collisions_of(groups: Sequence[Sequence[Burst]], sf: int) -> dict[str, Floats]:
    """Describe groups of frames as `per_batch` takes them.

    The first frame of a group is the wanted one, and the rest interfere with it. `snr_db` and
    `counts`, its number of interferers, have an entry for each group. `start`, `end` and `sir_db`
    have one for each interferer, with times in symbols from the wanted frame's symbol 0.
    """
    pairs = [(group[0], other) for group in groups for other in group[1:]]
    delay = np.array([other.start_s - wanted.start_s for wanted, other in pairs]) / seconds(1, sf)
    sizes = [len(other.payload) for _, other in pairs]
    return {
        "snr_db": np.array([group[0].snr_db for group in groups]),
        "counts": np.array([len(group) - 1 for group in groups]),
        "start": delay - LORAWAN_PREAMBLE_SYMBOLS,
        "end": delay + phymodel.payload_symbols(sf=sf, phy_bytes=sizes),
        "sir_db": np.array([wanted.snr_db - other.snr_db for wanted, other in pairs]),
    }


class InformedReceiver:
    """The steps of `phymodel.receive`, run only for a frame whose true timing is known.

    It searches the whole stream as the receiver does. The truth only spares it the preambles and
    the timings that lead to other frames, and tells a missed frame from one that fails to decode.
    """

    def __init__(self, samples: Samples, rates: Rates) -> None:
        self.stream = Stream(samples, rates)
        self._preambles = list(find_preambles(self.stream))
        self._origins = np.array([found.origin for found in self._preambles])

    @classmethod
    def hearing(cls, bursts: Sequence[Burst], sf: int, rng: np.random.Generator) -> Self:
        """Transmit these frames in noise, and search the stream for preambles."""
        seed = int(rng.integers(2**63))
        samples = phymodel.transmit(bursts, sf=sf, oversampling=OVERSAMPLING, seed=seed)
        return cls(samples, rates_of(sf))

    def timing_of(self, burst: Burst) -> Timing | None:
        """Return the receiver's timing of the frame, if it is within half a chip and half a bin."""
        rates = self.stream.rates
        truth = Timing(0, 1e-6 * burst.crystal_ppm / rates.clock_error_per_bin)
        origin = (
            burst.start_s * rates.sample_hz
            - FIRST_UPCHIRP * rates.chips * truth.samples_a_chip(rates)
        )
        drift = burst.doppler_hz_per_s * seconds(1, rates.sf) ** 2
        drifted = drift * (UPCHIRPS_MIDDLE - FIRST_UPCHIRP)
        truth = truth._replace(cfo_bins=truth.cfo_bins + drifted)
        late_chips = (self._origins - origin) / rates.oversampling
        # After dechirping, a delay and a carrier offset both move an upchirp's tone.
        tones = (late_chips + truth.cfo_bins + rates.chips / 2) % rates.chips - rates.chips / 2
        is_near = (abs(late_chips) < _NEAR_SYMBOLS * rates.chips) & (abs(tones) < _NEAR_BINS)
        for index in np.flatnonzero(is_near):
            for timing in likely_timings(self.stream, self._preambles[index]):
                late = (timing.origin - origin) / rates.oversampling
                if max(abs(late), abs(timing.cfo_bins - truth.cfo_bins)) < 0.5:
                    return timing
        return None

    def decodes(self, burst: Burst, timing: Timing, receiver: str) -> bool:
        """Tell whether the named receiver, given this timing, gets the frame's payload right."""
        # The header states the rest of the format. Only the SF and the bandwidth matter here.
        known = one_format(
            self.stream.rates.sf, 0, self.stream.rates.bandwidth_hz, "4/5", True, True, None
        )
        packet = demodulate(self.stream, timing, receiver == "coherent", known)
        return packet is not None and packet.payload == burst.payload
